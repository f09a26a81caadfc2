"""Start values for a craft, from its telemetry."""
