"""Fit differentiable rigid-body and energy-dissipation models to telemetry."""
