"""The HTML page, and the figures that draw on the analyses."""
