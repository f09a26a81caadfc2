"""What telemetry shows of a craft."""
