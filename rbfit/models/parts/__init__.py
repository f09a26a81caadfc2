"""What moves inside a craft."""
