"""The ground passes of a record that a slow model was fitted to by its raw readings."""

import numpy as np

from rbfit.models.drift.base import SlowModel
from rbfit.results.findings import Findings

_GAP = 20  # times the usual step
_REDUCED = frozenset({"nutation", "spin_rate", "precession_rate", "energy", "momentum"})


def is_slow_on_raw(result: Findings) -> bool:
    """Whether the fitted channels wobble, while the model follows only the drift."""
    return isinstance(result.model, SlowModel) and bool(result.residuals.keys() - _REDUCED)


def pass_rows(time: np.ndarray) -> list[np.ndarray]:
    """The rows between gaps. Evenly spaced beacons are one pass."""
    steps = np.diff(time)
    gaps = np.flatnonzero(steps > _GAP * np.median(steps)) if len(steps) else np.zeros(0, int)
    return np.split(np.arange(len(time)), gaps + 1)


def count_passes(result: Findings) -> int:
    return sum(len(pass_rows(record.time)) for record in result.data) if is_slow_on_raw(result) else 0
