"""Compiled programs, kept in memory and on disk. `programs` is the way in."""
