"""What is dropped from a record before any fit: empty and repeated rows, and cells that are no measurements."""
