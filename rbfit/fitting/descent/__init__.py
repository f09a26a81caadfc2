"""From a point to the nearest minimum: the one compiled program of a fit, and the call to it."""
