"""Calendar times, as nanoseconds from 1970."""

import numpy as np


def format_date(instant_ns: int) -> str:
    return str(np.datetime64(instant_ns, "ns"))
