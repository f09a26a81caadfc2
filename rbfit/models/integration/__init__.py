"""From a model to its motion."""
