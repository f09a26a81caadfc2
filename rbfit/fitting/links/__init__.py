"""Segments joined by links: the algebra, the sizes of the process noise, and the descent that allows for them."""
