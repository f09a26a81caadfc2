"""Find the global minimum without start values.

A model proposes starts from the data. Each is fitted over a short horizon, which then grows as far as the prediction
stays in step with the data. The search ends at the first start whose residuals look like noise.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from rbfit.errors import InputError
from rbfit.fitting import losses, noise
from rbfit.fitting.one_call import start_samples
from rbfit.fitting.problem import FINE, ROUGH, SCREEN, Descent, Problem
from rbfit.fitting.thresholds import EXPLAINED
from rbfit.models.base import Start
from rbfit.models.guide import guide_for
from rbfit.models.integration.solve import refuse_too_many_turns
from rbfit.models.parameters import Free, Known

_LOOK_AHEAD = 16  # a horizon grows by at most this factor at a time
MOST_WORK = 1e7  # evaluated samples, after which no further start is tried
_FIRST_DAMPING = 1e-4  # a start is further from its minimum than the end of a stage is
_GAMBLE = ROUGH._replace(iterations=10, tolerance=1e-6, onward=True)
_TOO_MANY_TO_COUNT = 100  # turns, with hardly more values than unknowns
_LOST = 0.1  # of the signal's variance
_ENOUGH_AGREEMENT = 5  # starts that end at one minimum, after which no further one is tried


class Candidate(NamedTuple):
    found: Descent
    approach: np.ndarray  # the point from which the fit of the whole record began


def search(problem: Problem) -> list[Candidate]:
    """The minima that the starts lead to, best first."""
    weights = noise.first_weights(problem)
    if direct := _trust_the_start(problem, weights):
        return [direct]
    candidates: list[Candidate] = []
    lost: list[tuple[np.ndarray, np.ndarray]] = []
    for number, (point, counts) in enumerate(_starts(problem, weights)):
        problem.tell(f"start {number + 1}")
        best = candidates[0].found.cost if candidates else np.inf
        if (candidate := grow(problem, point, counts, weights, give_up=best, patient=False)) is None:
            lost.append((point, counts))
        else:
            # A Jacobian of a long record is large, so only the leaders keep theirs.
            candidates = _best_first([*candidates, candidate])[: 2 if problem.size > 1e5 else 8]
            if candidate is candidates[0] and looks_like_noise(problem, candidate.found):
                break
            lowest = candidates[0].found.cost
            if sum(other.found.cost <= lowest * (1 + 1e-5) for other in candidates) >= _ENOUGH_AGREEMENT:
                break
        if problem.work > MOST_WORK:
            break
    if not candidates or _has_lost_the_data(problem, candidates[0].found, problem.counts):
        # The model may not suit the data at all; find the least bad fit, to say so with.
        patient = filter(None, (grow(problem, *start, weights) for start in lost))
        candidates = _best_first([*candidates, *islice(patient, 1 if problem.work > MOST_WORK / 10 else 3)])
    if not candidates:
        raise InputError(
            f"{problem.given.label} gives no finite prediction from any start. Check the known values and their "
            "units, or give start values (--free NAME=START)."
        )
    return candidates


def _trust_the_start(problem: Problem, weights: np.ndarray) -> Candidate | None:
    """Where the user gave every start value, they may be good for the whole record, which saves the stages."""
    values = _known_values(problem) | chosen_starts(problem)
    if len(values) < len(problem.coordinates.varied):
        return None
    point = _checked(problem, problem.coordinates.point([values]))
    found = problem.descend(point, weights, _GAMBLE._replace(enough=0.02 * problem.points.sum()))
    if not (np.isfinite(found.cost) and looks_like_noise(problem, found)):
        return None
    return _finished(problem, found, point, found.evaluations)


def _finished(
    problem: Problem, rough: Descent, approach: np.ndarray, evaluations: int, held: np.ndarray | None = None
) -> Candidate | None:
    """The last descent, after one at a loose tolerance over the whole record."""
    power = noise.signal_power(problem, rough.weights)[0]
    problem.suit_tolerance(np.sqrt(noise.texture(problem, rough).power / max(power, 1e-300)))
    found = problem.descend(rough.point, rough.weights, FINE, held=held)
    if not found.stalled and found.evaluations < FINE.iterations:  # it met its limit of steps, which a restart raises
        found = problem.descend(found.point, rough.weights, FINE, held=held)
    return _candidate(found, approach, evaluations)


def _candidate(found: Descent, approach: np.ndarray, earlier: int) -> Candidate | None:
    if not np.isfinite(found.cost):
        return None
    return Candidate(found._replace(evaluations=earlier + found.evaluations), approach)


def _best_first(candidates: list[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda candidate: candidate.found.cost)


def looks_like_noise(problem: Problem, found: Descent) -> bool:
    texture = noise.texture(problem, found)
    power, variation = noise.signal_power(problem, found.weights)
    return bool(
        texture.power <= noise.EXACT**2 * power or (not texture.correlated and texture.power < EXPLAINED * variation)
    )


@np.errstate(over="ignore", invalid="ignore")  # a prediction beyond the fitted span may run away
def grow(
    problem: Problem,
    point: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    held: np.ndarray | None = None,
    give_up: float = np.inf,
    patient: bool = True,
) -> Candidate | None:
    """Fit ever more samples, from `counts` of each record to all.

    None if the cost is not finite or passes `give_up`, or, unless `patient`, once the fit has lost the data.
    """
    evaluations, precision = 0, ROUGH._replace(damping=_FIRST_DAMPING)
    staged = (counts < problem.counts).any()
    # A solver does most of the way at a loose tolerance, even where there is only one stage.
    while (partial := (counts < problem.counts).any()) or not problem.layout.closed_form:
        shown = np.minimum(_LOOK_AHEAD * counts, problem.counts)
        stage = (precision if staged else ROUGH)._replace(onward=not partial)
        found = problem.descend(point, weights, stage, counts, shown, held)
        if not found.cost < 1.5 * give_up or (staged and not patient and _has_lost_the_data(problem, found, counts)):
            return None
        evaluations += found.evaluations
        if not partial:
            return _finished(problem, found, point, evaluations, held)
        point, precision = found.point, ROUGH
        counts = np.array(
            [_next_horizon(problem, found, *record) for record in enumerate(zip(counts, shown, strict=True))]
        )
    return _candidate(problem.descend(point, weights, FINE, held=held), point, evaluations)


def _has_lost_the_data(problem: Problem, found: Descent, counts: np.ndarray) -> bool:
    """Whether the fitted samples' residuals are smooth, and a large part of the signal."""
    texture = noise.Texture.of(
        noise.tamed(found.residuals[0, :, : counts[0]], problem.loss), counts[0] * found.weights.shape[1]
    )
    return bool(texture.correlated and texture.power > _LOST * noise.signal_power(problem, found.weights)[1])


def _next_horizon(problem: Problem, found: Descent, record: int, counts: tuple[int, int]) -> int:
    """The first sample at which the prediction is off by a fair share of the signal."""
    fitted, shown = counts
    miss = 2 * losses.cost(problem.loss, found.residuals[record, :, :shown]).sum(axis=0)
    swing = np.sqrt(problem.signal[1][record]) * found.weights[record]
    limit = max(4 * miss[:fitted].mean(), 2 * losses.cost(problem.loss, 0.35 * swing).sum())
    width = max(3, fitted // 10)
    running = np.cumsum(miss[max(fitted - width, 0) :])
    off = ~(running[width:] - running[:-width] <= limit * width)
    reach = fitted + int(off.argmax()) if off.any() else shown
    reach = max(reach, fitted + 2 + fitted // 4)
    return int(problem.counts[record] if reach > 0.9 * problem.counts[record] else reach)


def chosen_starts(problem: Problem) -> dict[str, Any]:
    """The user's start values. A prior's mean stands in for one."""
    return {
        name: given.prior[0] if given.start is None and given.prior is not None else given.start
        for name, given in problem.coordinates.varied.items()
        if isinstance(given, Free) and (given.start is not None or given.prior is not None)
    }


def _known_values(problem: Problem) -> dict[str, Any]:
    return {name: given.value for name, given in problem.coordinates.varied.items() if isinstance(given, Known)}


def _checked(problem: Problem, point: np.ndarray) -> np.ndarray:
    """The first start shows whether the record can be integrated at all."""
    if not problem.layout.closed_form and problem.work == 0:
        turns = refuse_too_many_turns(problem.model_at(point), float(problem.measured(0)[0][-1]))
        if turns > _TOO_MANY_TO_COUNT and problem.points.sum() <= 2 * problem.coordinates.free_count:
            raise InputError(
                f"{problem.counts.sum()} samples are too few to follow the {turns:,.0f} or so turns that they span. "
                "Use a record with several samples in each turn, or a --window that has them."
            )
    return point


def _starts(problem: Problem, weights: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Points and first horizons for one record: with the user's start values, and then without."""
    time, channels = problem.measured(0)
    varied = problem.coordinates.varied
    known, chosen = _known_values(problem), chosen_starts(problem)

    def placed(start: Start, fixed: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        values = start.values | fixed
        for name in varied.keys() - values.keys():
            if problem.declared[name].start is None:
                raise InputError(f"{problem.given.label} has no start for {name}; give one (--free {name}=START).")
            values[name] = problem.declared[name].start
        point = _checked(problem, problem.coordinates.point([values]))
        if start.horizon >= time[-1]:
            return point, problem.counts
        least = 2 * problem.coordinates.free_count // len(problem.column_channels) + 2
        return point, np.minimum(max(int(np.searchsorted(time, start.horizon, "right")), least), problem.counts)

    def proposals(fixed: dict[str, Any], rows: Any = slice(None)) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        chosen_channels = {name: values[rows] for name, values in channels.items()}
        for proposal in guide_for(problem.templates[0].filled(fixed)).starts(time[rows], chosen_channels):
            if isinstance(proposal, Start):
                yield placed(proposal, fixed)
            elif proposal:
                family = {
                    point.tobytes(): (point, counts) for point, counts in (placed(one, fixed) for one in proposal)
                }
                screened = [
                    (found.cost / counts.sum(), found.point, counts)
                    for point, counts in family.values()
                    for found in [problem.descend(point, weights, SCREEN, counts)]
                ]
                yield from (entry[1:] for entry in sorted(screened, key=lambda entry: entry[0])[:2])

    if chosen:
        yield next(proposals(known | chosen))
    elif problem.layout.whole and problem.present.all():  # as the compiled start, so that both ways give one answer
        yield next(proposals(known, start_samples(np.float64(len(time)))))
    yield from proposals(known)
