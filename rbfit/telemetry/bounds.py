"""Windows of a record."""

import numpy as np

from rbfit.telemetry.record import Telemetry


def rows_between(data: Telemetry, start: float | str | None, stop: float | str | None) -> np.ndarray:
    a, b = (float(x) * data.source.clock.scale if isinstance(x, str) else x for x in (start, stop))
    return (data.time >= (-np.inf if a is None else a)) & (data.time <= (np.inf if b is None else b))


def parse_window(text: str, data: Telemetry) -> Telemetry:
    start, stop = text.split(":")
    return data.window(start or None, stop or None)
