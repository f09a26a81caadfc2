"""A craft that turns at its real spin rate, and its presets."""
