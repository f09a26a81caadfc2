"""Stability, Poinsot's construction and chaos."""
