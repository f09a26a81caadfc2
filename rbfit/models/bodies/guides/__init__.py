"""What a fit needs to know of a craft beside its equations."""
