"""Several models fitted to the same records, side by side."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from rbfit.compiling.threads import as_in_this_thread
from rbfit.fitting.problem.problem import Progress
from rbfit.models.base import Model
from rbfit.results.findings import LAW
from rbfit.results.result import ByName, Result

# In BIC: odds of 20 to 1, the usual mark of strong evidence.
DECISIVE = 6.0
BEYOND_DOUBT = 5 * DECISIVE
_NEGLIGIBLE = 0.05  # as a share of an error


def side_by_side(
    attempt: Callable[[Model], Result], models: Mapping[str, Model], progress: Progress | None = None
) -> dict[str, Result]:
    """`attempt` for each model. Compiling is most of the work, and it leaves Python's lock to the other threads."""

    def run(label: str) -> Result:
        if progress:
            progress(f"fitting {label}")
        return attempt(models[label])

    if len(models) < 2:
        return {label: run(label) for label in models}
    pool = ThreadPoolExecutor(min(len(models), os.cpu_count() or 1, 4))
    try:
        return dict(zip(models, pool.map(as_in_this_thread(run), models), strict=True))
    finally:
        pool.shutdown(cancel_futures=True)


def lead(best: Result, other: Result) -> float:
    """By how much `best` beats `other` in BIC. Correlated residuals hold fewer independent samples than BIC counts."""
    rho = max(best.statistics.lag_one, 0.0) if "correlated_residuals" in best.flags else 0.0
    gain = 2 * (best.statistics.log_likelihood - other.statistics.log_likelihood)
    return other.statistics.bic - best.statistics.bic - 2 * rho / (1 + rho) * gain


def covering(best: Result, other: Result, gap: float) -> Result:
    """`best` with errors of which two reach the estimates of `other`, unless its `gap` in BIC rules that out."""
    share = min(np.exp((DECISIVE - gap) / 4), 1.0) / 2
    if share < _NEGLIGIBLE or len(other.models) != len(best.models):
        return best
    differences = [
        share * (other.values[name] - value) if best.errors[name] and other.errors.get(name) else 0.0
        for name, value in best.values.items()
    ]
    errors = {
        name: error and float(np.hypot(error, more))
        for (name, error), more in zip(best.errors.items(), differences, strict=True)
    }
    if all((errors[name] or 0.0) < (1 + _NEGLIGIBLE) * error for name, error in best.errors.items() if error):
        return best
    # The parameters themselves, from which the fitted law's own forecast comes, get none of it.
    linear = best.linearisation._replace(spread=np.pad(best.linearisation.spread, ((0, 0), (0, 1))))
    spread = np.column_stack([best.spread, differences])
    return replace(best, errors=ByName(errors), spread=spread, sources=(*best.sources, LAW), linearisation=linear)
