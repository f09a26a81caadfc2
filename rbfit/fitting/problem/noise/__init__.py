"""How telemetry departs from the motion. A problem holds one of these models, and they can be exchanged."""
