"""Raw body rates for the slow models: passes, a first look at the body, and the wobble with its phase taken out."""
