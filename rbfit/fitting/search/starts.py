"""The points from which a search sets out: the user's values, and what the model's guide makes of the data."""

from collections.abc import Iterator

import numpy as np

from rbfit.errors import InputError
from rbfit.fitting.descent.run import SCREEN, descend
from rbfit.fitting.problem.problem import Problem, measured
from rbfit.guides.guide import guide_for
from rbfit.models.base import Start
from rbfit.models.integration.solve import refuse_too_many_turns
from rbfit.models.parameters import Known, Value

_TOO_MANY_TO_COUNT = 100  # turns, with hardly more values than unknowns


def given_values(problem: Problem) -> dict[str, Value]:
    """The user's start values and `Known` ones. A prior's mean stands in for a start."""
    values = {}
    for name, given in problem.coordinates.varied.items():
        if isinstance(given, Known):
            values[name] = given.value
        elif given.start is not None or given.prior is not None:
            values[name] = given.prior[0] if given.start is None and given.prior is not None else given.start
    return values


def given_point(problem: Problem) -> np.ndarray:
    """The user's values. What they leave out comes from the first start that the guide makes of each record."""
    given, values = given_values(problem), []
    for index, record in enumerate(problem.records):
        proposed: dict[str, Value] = {}
        if len(given) < len(problem.coordinates.varied):
            first = next(iter(guide_for(problem.unknowns.model(given, index)).starts(*measured(record))))
            proposed = (first if isinstance(first, Start) else first[0]).values
        values.append(_completed(problem, proposed | given))
    return checked(problem, problem.coordinates.point(values))


def _completed(problem: Problem, values: dict[str, Value]) -> dict[str, Value]:
    for name in problem.coordinates.varied.keys() - values.keys():
        if (declared := problem.unknowns.declared[name].start) is None:
            raise InputError(f"{problem.given.label} has no start for {name}; give one (--free {name}=START).")
        values[name] = declared
    return values


def first_point(problem: Problem) -> np.ndarray | None:
    """The guide's start for a whole record, or for each of a batch; NaN where it has none for that one."""
    samples, given = problem.samples, given_values(problem)
    if not problem.layout.closed_form:
        return None
    guide = guide_for(problem.unknowns.model(given))
    time, channels = samples.time.reshape(-1, samples.length), {}
    for name, width in samples.channels:
        if name == "quaternion":
            return None
        rows, columns = samples.rows_of(name)
        values = np.where(samples.present[..., columns, :], samples.values[..., rows, :], np.nan)
        values = values.reshape(len(time), width, -1)
        channels[name] = values[:, 0] if width == 1 else values.swapaxes(1, 2)
    found = guide.first_starts(np.maximum.accumulate(time, axis=-1), channels)
    if found is None or not problem.coordinates.varied.keys() <= {*found, *given}:
        return None
    return problem.coordinates.point([{**found, **given}], (len(time),)).reshape(*samples.batch, -1)


def starts(problem: Problem, weights: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Points and first horizons for one record: with the user's start values, and then without."""
    given, known = given_values(problem), _known_values(problem)

    def proposals(fixed: dict[str, Value]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for proposal in guide_for(problem.unknowns.model(fixed)).starts(*measured(problem.records[0])):
            yield from _screened(problem, weights, proposal, fixed)[:2]

    own = problem.given.values()  # a record's guide may have freed more, with a prior
    if any(own.get(name) is not None for name in given.keys() - known.keys()):
        yield next(proposals(given))
    yield from proposals(known)


def alias_starts(problem: Problem, weights: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The same for each count of wobbles that sparse samples allow."""
    known = _known_values(problem)
    proposals = guide_for(problem.unknowns.model(known)).aliases(*measured(problem.records[0]))
    return [one for proposal in proposals for one in _screened(problem, weights, proposal, known)[:1]]


def _known_values(problem: Problem) -> dict[str, Value]:
    return {name: given.value for name, given in problem.coordinates.varied.items() if isinstance(given, Known)}


def _screened(
    problem: Problem, weights: np.ndarray, proposal: Start | list[Start], fixed: dict[str, Value]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """A start as it is, or the members of a list after a few steps, best first."""
    if isinstance(proposal, Start):
        return [_placed(problem, proposal, fixed)]
    family = {point.tobytes(): (point, counts) for point, counts in (_placed(problem, s, fixed) for s in proposal)}
    screened = [
        (float(found.cost / counts.sum()), found.point, counts)
        for point, counts in family.values()
        for found in [descend(problem, point, weights, SCREEN, counts)]
    ]
    return [entry[1:] for entry in sorted(screened, key=lambda entry: entry[0])]


def _placed(problem: Problem, start: Start, fixed: dict[str, Value]) -> tuple[np.ndarray, np.ndarray]:
    coordinates, samples = problem.coordinates, problem.samples
    point = checked(problem, coordinates.point([_completed(problem, start.values | fixed)]))
    if start.horizon >= samples.time[-1]:
        return point, samples.counts
    # Rows in which only a sensor that is not fitted has a value count for nothing.
    least = int(np.searchsorted(samples.present.sum(axis=0).cumsum(), 2 * coordinates.free_count, "right")) + 2
    return point, np.minimum(max(int(np.searchsorted(samples.time, start.horizon, "right")), least), samples.counts)


def checked(problem: Problem, point: np.ndarray) -> np.ndarray:
    """The first start shows whether the record can be integrated at all."""
    samples = problem.samples
    if not problem.layout.closed_form and problem.effort.work == 0:
        turns = refuse_too_many_turns(problem.model_at(point), float(samples.time.max()))
        if turns > _TOO_MANY_TO_COUNT and samples.total <= 2 * problem.coordinates.free_count:
            raise InputError(
                f"{samples.length} samples are too few to follow the {turns:,.0f} or so turns that they span. "
                "Use a record with several samples in each turn, or a --window that has them."
            )
    return point
