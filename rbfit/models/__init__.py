"""Physics and its integration."""
