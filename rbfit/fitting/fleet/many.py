"""`fit_many`: independent fits of many records, on this machine's cores or on an executor."""

import os
from collections import deque
from collections.abc import Iterable, Sized
from concurrent.futures import Executor
from itertools import count

from rbfit.errors import InputError
from rbfit.fitting.fleet.dispatch import ExecutorGone, fits_as_finished
from rbfit.fitting.fleet.tasks import Dataset
from rbfit.fitting.options import Optimizer, Options
from rbfit.fitting.problem.losses import Loss
from rbfit.fitting.problem.problem import Progress
from rbfit.models.base import Model
from rbfit.results.result import Result
from rbfit.telemetry import Telemetry


def fit_many(
    model: Model,
    datasets: Iterable[Dataset],
    *,
    optimizer: str | Optimizer = "lm",
    loss: Loss = "squared",
    widen: bool = True,
    start: str = "search",
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> list[Result]:
    """Fit each record on its own, and return the results in the same order.

    A record that cannot be fitted, or that was not reached because the cluster went away, gives a result with
    `converged` False and the flag `failed`, whose message says which.

    Args:
        datasets: any iterable of what `fit` takes as data, or of file names. Lengths may differ.
        executor: a `concurrent.futures` executor or a Dask client. By default, threads use every core.
        optimizer, loss, widen, start, progress: as for `fit`.

    >>> import rbfit
    >>> good = rbfit.Telemetry(time=[0.0, 1.0, 2.0, 3.0], nutation=[0.100, 0.163, 0.267, 0.423])
    >>> [result.converged for result in rbfit.fit_many(rbfit.EnergySink(), [good, "missing.csv"])]
    [True, False]
    """
    if isinstance(datasets, Telemetry | str | os.PathLike) or not isinstance(datasets, Iterable):
        raise InputError("fit_many takes a list of records or file names; for one record, use rbfit.fit.")
    total = f" of {len(datasets)}" if isinstance(datasets, Sized) else ""
    options, numbered = Options(optimizer, loss, widen, start), zip(datasets, numbers := count(), strict=False)
    results: dict[int, Result] = {}
    try:
        for finished in fits_as_finished(model, (one for one, _ in numbered), options, executor):
            results.update(finished)
            if progress:
                progress(f"{len(results)}{total} records")
    except ExecutorGone as error:
        if not results:
            raise
        unreached = Result.failure(model, None, f"not reached: {error} Fit this record again.", options.as_saved())
        deque(numbered, maxlen=0)  # only to count them
        return [results.get(index, unreached) for index in range(next(numbers))]
    return [results[index] for index in range(len(results))]
