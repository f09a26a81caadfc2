"""A rigid craft with wheels, fitted by its balance of momentum along the measured turn."""
