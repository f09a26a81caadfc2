"""What acts on a craft from outside."""
