"""What one worker does: read and fit a few records, of which none can cost the others anything."""

import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence

from numpy.linalg import LinAlgError

from rbfit.errors import InputError
from rbfit.fitting.fit import fit_with, solve_batch
from rbfit.fitting.linked import linked_kind
from rbfit.fitting.options import Options
from rbfit.fitting.problem.problem import Problem, records_of
from rbfit.models.base import Model
from rbfit.results.result import Result
from rbfit.telemetry import Telemetry, read

Data = Telemetry | Sequence[Telemetry]
Dataset = Data | str | os.PathLike[str] | Callable[[], Data]  # a function is called where the fit runs
Task = list[tuple[int, Dataset]]
Finished = list[tuple[int, Result]]

_FEWEST_FOR_A_BATCH = 8
_LONGEST_IN_A_BATCH = 4096


def run_task(model: Model, options: Options, task: Task) -> Finished:
    results: dict[int, Result] = {}
    loaded: dict[int, Data] = {}

    def fail(index: int, error: Exception) -> None:
        message = str(error) if isinstance(error, InputError) else repr(error)
        results[index] = Result.failure(model, loaded.get(index), message, options.as_saved())

    for index, source in task:
        try:
            loaded[index] = source if isinstance(source, Telemetry) else _loaded(source)
        except Exception as error:  # a user's function may raise anything
            fail(index, error)
    for alike in _groups(loaded) if len(task) >= _FEWEST_FOR_A_BATCH else ():
        results.update(_batched(model, alike, options))
    for index in sorted(loaded.keys() - results.keys()):
        try:
            results[index] = fit_with(model, loaded[index], options)
        except Exception as error:  # and so may a user's model
            fail(index, error)
    return list(results.items())


def _loaded(source: Dataset) -> Data:
    return source() if callable(source) else read(source) if isinstance(source, str | os.PathLike) else source


def _groups(loaded: dict[int, Data]) -> Iterable[dict[int, Telemetry]]:
    """Single records that can share a batch: with the same channels, and lengths within one power of two."""
    groups: dict[Hashable, dict[int, Telemetry]] = defaultdict(dict)
    for index, data in loaded.items():
        record = data[0] if isinstance(data, list) and len(data) == 1 else data
        if isinstance(record, Telemetry) and len(record.time) <= _LONGEST_IN_A_BATCH and not record.source.segments:
            record = records_of(record)[0] if record.source.derived else record
            groups[tuple(record.channels), tuple(record.sigma), (len(record.time) - 1).bit_length()][index] = record
    return groups.values()


def _batched(model: Model, records: dict[int, Telemetry], options: Options) -> dict[int, Result]:
    try:
        if linked_kind(model, list(records.values())):
            return {}
        problem = Problem(model, list(records.values()), options.loss, options.noise, independent=True)
        found = solve_batch(problem, options)
    except (InputError, LinAlgError):  # each record then gets its result, or its message, from its own fit
        return {}
    return {index: result for index, result in zip(records, found, strict=True) if result is not None}
