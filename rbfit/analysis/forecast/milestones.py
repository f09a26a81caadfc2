"""The round angles that a drift has ahead of it."""

from collections.abc import Iterator

import numpy as np

from rbfit.analysis.forecast import crossings
from rbfit.analysis.forecast.subject import Subject
from rbfit.analysis.forecast.threshold import Crossing, crossing_of
from rbfit.models.drift.base import SlowModel
from rbfit.results.answer import verdict
from rbfit.results.findings import Milestone
from rbfit.results.result import Result

LEVEL = 0.95
# In degrees: on the way to a flat spin, and to a pure one.
_RISING, _FALLING = (60.0, 75.0), (10.0, 1.0, 0.1)


def milestones(result: Result, most: int = 2) -> Iterator[Crossing]:
    """When the last record reaches them, the furthest first."""
    if not isinstance(result.model, SlowModel) or verdict(result).tone == "bad" or "nutation" not in result.model.units:
        return
    about = Subject(result, None if result.changes else len(result.data) - 1, apart=True)
    first, last = np.degrees(about.curves(np.array([about.origin, about.span()]), ())["nutation"].value)
    mirrored = first > 90
    first, last = (180 - angle if mirrored else angle for angle in (first, last))
    ahead = [angle for angle in (_RISING if last > first else _FALLING) if (angle - last) * (last - first) > 0]
    for angle in ahead[1::-1][:most]:
        value = float(np.radians(180 - angle if mirrored else angle))
        found = crossings.find(about, "nutation", value, None, {*about.uncertain, "drag"})
        if found.time is not None:
            yield crossing_of(about, found, "nutation", value, LEVEL, [])


def last_milestone(result: Result) -> Milestone | None:
    if (crossing := next(milestones(result, 1), None)) is None:
        return None
    start = float(result.data[0 if result.changes else -1].time[0])
    low, high = crossing.robust_interval or crossing.interval or (None, None)
    times = (start + (np.inf if time is None else time) for time in (crossing.time, low or 0.0, high))
    return Milestone(float(result.data[-1].time[-1]), crossing.value, *times)
