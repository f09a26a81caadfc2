"""Several models fitted to the same records, side by side."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

from rbfit.compiling.threads import as_in_this_thread
from rbfit.fitting.problem.problem import Progress
from rbfit.models.base import Model
from rbfit.results.result import Result

# In BIC: odds of 20 to 1, the usual mark of strong evidence.
DECISIVE = 6.0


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
