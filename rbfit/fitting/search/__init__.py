"""From no start values to the best minimum."""
