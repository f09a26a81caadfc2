"""Following a mission: new passes for a saved fit, and whether a requirement is still met."""
