"""Many independent fits, on this machine or on others."""
