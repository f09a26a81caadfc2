"""From a minimum to estimates with error bars."""
