"""From estimates to the flags that say how far to trust them."""
