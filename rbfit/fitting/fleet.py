"""`fit_many`: independent fits of many records, on this machine's cores or on an executor."""

import os
import queue
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Any

from rbfit.errors import InputError
from rbfit.fitting.fit import checked_options, fit
from rbfit.fitting.problem import Progress
from rbfit.fitting.programs import BATCH
from rbfit.fitting.shortcut import fit_at_once, kind_of, takes_shortcut
from rbfit.models.base import Model
from rbfit.results.result import Result
from rbfit.telemetry import Telemetry, read

_FEWEST_FOR_A_BATCH = 8
_IN_FLIGHT = 64  # tasks on an executor whose size is not known

Task = list[tuple[int, Any]]


def fit_many(
    model: Model,
    datasets: Iterable[Any],
    *,
    optimizer: Any = "lm",
    loss: str = "squared",
    widen: bool = True,
    executor: Any = None,
    progress: Progress | None = None,
) -> list[Result]:
    """Fit each record on its own, and return the results in the same order.

    A record that cannot be fitted gives a result with `converged` False and the flag `failed`.

    Args:
        datasets: any iterable of what `fit` takes as data, or of file names. Lengths may differ.
        executor: a `concurrent.futures` executor or a Dask client. By default, threads use every core.
        optimizer, loss, widen, progress: as for `fit`.

    >>> import rbfit
    >>> good = rbfit.Telemetry(time=[0.0, 1.0, 2.0, 3.0], nutation=[0.100, 0.163, 0.267, 0.423])
    >>> [result.converged for result in rbfit.fit_many(rbfit.EnergySink(), [good, "missing.csv"])]
    [True, False]
    """
    if isinstance(datasets, Telemetry | str | os.PathLike) or not isinstance(datasets, Iterable):
        raise InputError("fit_many takes a list of records or file names; for one record, use rbfit.fit.")
    total = f" of {len(datasets)}" if isinstance(datasets, Sized) else ""
    settings = {"optimizer": optimizer, "loss": loss, "widen": widen}
    results: dict[int, Result] = {}
    for finished in fits_as_finished(model, datasets, settings, executor):
        results.update(finished)
        if progress:
            progress(f"{len(results)}{total} records")
    return [results[index] for index in range(len(results))]


def fits_as_finished(
    model: Model, datasets: Iterable[Any], settings: dict[str, Any], executor: Any = None
) -> Iterator[list[tuple[int, Result]]]:
    """Indices and results, a task at a time. Only a few tasks' records are held at once.

    A dataset may also be a function that returns one, and is then called where the fit runs.
    """
    options = checked_options(**settings)
    if not isinstance(model, Model):
        raise InputError(f"the model must be an instance such as rbfit.Rimrott(), not {model!r}.")
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor must be a concurrent.futures executor or a Dask client.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    pool = ThreadPoolExecutor(cores) if executor is None else executor
    numbered = enumerate(datasets)
    size = BATCH if takes_shortcut(model, options) else 1
    tasks = iter(lambda: list(islice(numbered, size)), [])
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    running: dict[int, tuple[Any, Task]] = {}

    def submit(task: Task) -> None:
        # Dask would otherwise hash the records, and merge tasks that look the same.
        extra = {"pure": False} if hasattr(pool, "scheduler_info") else {}
        future = pool.submit(partial(_run_task, model, task, settings), **extra)
        running[id(future)] = future, task
        future.add_done_callback(finished.put)

    try:
        for task in islice(tasks, 2 * cores if executor is None else _IN_FLIGHT):
            submit(task)
        while running:
            future, task = running.pop(id(finished.get()))
            try:
                results = future.result()
            except Exception as error:  # the worker itself died, so find the record that did it
                if len(task) > 1:
                    for entry in task:
                        submit([entry])
                    continue
                results = [(task[0][0], Result.failure(model, task[0][1], f"its worker failed: {error!r}", options))]
            for following in islice(tasks, 1):
                submit(following)
            yield results
    finally:
        for future, _ in running.values():
            future.cancel()
        if executor is None:
            pool.shutdown(wait=False)


def _run_task(model: Model, task: Task, settings: dict[str, Any]) -> list[tuple[int, Result]]:
    options = checked_options(**settings)
    results: dict[int, Result] = {}
    loaded: dict[int, Any] = {}

    def attempt(index: int, data: Any, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:  # a user's model may raise anything, and must not cost the other records
            results[index] = Result.failure(
                model, data, str(error) if isinstance(error, InputError) else repr(error), options
            )

    def load(index: int, source: Any) -> None:
        loaded[index] = (
            source() if callable(source) else read(source) if isinstance(source, str | os.PathLike) else source
        )

    def fit_one(index: int) -> None:
        results[index] = fit(model, loaded[index], **settings)

    for index, source in task:
        if isinstance(source, Telemetry):
            loaded[index] = source
        else:
            attempt(index, None, partial(load, index, source))
    for alike in _groups(loaded) if len(task) >= _FEWEST_FOR_A_BATCH else ():
        results.update(_batched(model, alike, options))
    for index in loaded.keys() - results.keys():
        attempt(index, loaded[index], partial(fit_one, index))
    return list(results.items())


def _groups(loaded: dict[int, Any]) -> Iterable[dict[int, Telemetry]]:
    """Single records that one program can serve."""
    groups: dict[Any, dict[int, Telemetry]] = defaultdict(dict)
    for index, data in loaded.items():
        record = data[0] if isinstance(data, list) and len(data) == 1 else data
        if isinstance(record, Telemetry):
            groups[kind_of(record)][index] = record
    return groups.values()


def _batched(model: Model, records: dict[int, Telemetry], options: dict[str, Any]) -> dict[int, Result]:
    try:
        found = fit_at_once(model, list(records.values()), options)
    except InputError:  # each record then gets the message from its own fit
        return {}
    return {index: result for index, result in zip(records, found, strict=False) if result is not None}
