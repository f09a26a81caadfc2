"""Confidence intervals that need no symmetric error bar."""
