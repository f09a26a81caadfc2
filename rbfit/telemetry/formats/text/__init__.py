"""From bytes to the lines, header and cells of a text table."""
