"""From several tables, or from a row for each value, to one table."""
