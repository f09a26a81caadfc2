"""Symmetric tops, free and heavy."""
