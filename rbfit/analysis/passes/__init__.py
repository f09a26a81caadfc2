"""A long record as its passes and free stretches."""
