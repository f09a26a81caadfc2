"""`fit_many`: independent fits of many records, on this machine's cores or on an executor."""

import os
import queue
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sized
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Any

from numpy.linalg import LinAlgError

from rbfit.errors import InputError
from rbfit.fitting.fit import fit, solve_batch
from rbfit.fitting.options import Optimizer, Options
from rbfit.fitting.problem.problem import Problem, Progress, checked_model, records_of
from rbfit.fitting.problem.samples import BATCH
from rbfit.models.base import Model
from rbfit.models.guide import Guide, guide_for
from rbfit.results.result import Result
from rbfit.telemetry import Telemetry, read

_FEWEST_FOR_A_BATCH = 8
_LONGEST_IN_A_BATCH = 4096
_IN_FLIGHT = 64  # tasks on an executor whose size is not known

Task = list[tuple[int, Any]]


def fit_many(
    model: Model,
    datasets: Iterable[Any],
    *,
    optimizer: str | Optimizer = "lm",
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
    options, guide = Options(**settings).checked(), guide_for(checked_model(model))
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor must be a concurrent.futures executor or a Dask client.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    pool = ThreadPoolExecutor(cores) if executor is None else executor
    numbered = enumerate(datasets)
    size = 1 if type(guide).first_starts is Guide.first_starts else BATCH
    tasks = iter(lambda: list(islice(numbered, size)), [])
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    running: dict[int, tuple[Any, Task]] = {}

    def submit(task: Task) -> None:
        # Dask would otherwise hash the records, and merge tasks that look the same.
        extra = {"pure": False} if hasattr(pool, "scheduler_info") else {}
        future = pool.submit(partial(_run_task, model, task, options), **extra)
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
                results = [
                    (task[0][0], Result.failure(model, task[0][1], f"its worker failed: {error!r}", options.as_saved()))
                ]
            for following in islice(tasks, 1):
                submit(following)
            yield results
    finally:
        for future, _ in running.values():
            future.cancel()
        if executor is None:
            pool.shutdown(wait=False)


def _run_task(model: Model, task: Task, options: Options) -> list[tuple[int, Result]]:
    results: dict[int, Result] = {}
    loaded: dict[int, Any] = {}

    def attempt(index: int, data: Any, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:  # a user's model may raise anything, and must not cost the other records
            results[index] = Result.failure(
                model, data, str(error) if isinstance(error, InputError) else repr(error), options.as_saved()
            )

    def load(index: int, source: Any) -> None:
        loaded[index] = (
            source() if callable(source) else read(source) if isinstance(source, str | os.PathLike) else source
        )

    def fit_one(index: int) -> None:
        results[index] = fit(model, loaded[index], **options._asdict())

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
    """Single records that can share a batch: with the same channels, and lengths within one power of two."""
    groups: dict[Hashable, dict[int, Telemetry]] = defaultdict(dict)
    for index, data in loaded.items():
        record = data[0] if isinstance(data, list) and len(data) == 1 else data
        if isinstance(record, Telemetry) and not record.source.segments:
            record = records_of(record)[0]
            groups[tuple(record.channels), tuple(record.sigma), (len(record.time) - 1).bit_length()][index] = record
    return [group for group in groups.values() if len(next(iter(group.values()))) <= _LONGEST_IN_A_BATCH]


def _batched(model: Model, records: dict[int, Telemetry], options: Options) -> dict[int, Result]:
    try:
        problem = Problem(model, list(records.values()), options.loss, options.noise, independent=True)
        found = solve_batch(problem, options)
    except (InputError, LinAlgError):  # each record then gets its result, or its message, from its own fit
        return {}
    return {index: result for index, result in zip(records, found, strict=True) if result is not None}
