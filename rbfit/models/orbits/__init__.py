"""A point mass under a central force."""
