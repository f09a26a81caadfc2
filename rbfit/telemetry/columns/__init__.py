"""From the headers and cells of a table to channels in SI units."""
