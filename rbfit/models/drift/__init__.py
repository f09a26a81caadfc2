"""Slow models, whose cost does not depend on the spin rate."""
