"""The ground passes of a record that a slow model was fitted to by its raw readings."""

import numpy as np

from rbfit.models.drift.base import SlowModel
from rbfit.results.findings import Findings
from rbfit.telemetry.grouping import pass_rows

_REDUCED = frozenset({"nutation", "spin_rate", "precession_rate", "energy", "momentum"})


def is_slow_on_raw(result: Findings) -> bool:
    """Whether the fitted channels wobble, while the model follows only the drift."""
    return isinstance(result.model, SlowModel) and bool(result.residuals.keys() - _REDUCED)


def count_passes(result: Findings) -> int:
    times = [record.time for record in result.data]
    times = [np.concatenate(times)] if result.changes else times  # the arcs of one record
    return sum(len(pass_rows(time)) for time in times) if is_slow_on_raw(result) else 0
