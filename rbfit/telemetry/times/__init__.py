"""From dates, counts and durations to the time axis, and from the ends of a window to its rows."""
