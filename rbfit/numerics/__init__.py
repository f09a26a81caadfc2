"""Rotations, elliptic functions, smooth primitives and spectra: no model and no telemetry."""
