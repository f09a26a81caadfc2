"""From one start to a minimum: fit a short span, and extend it as far as the prediction stays in step with the data."""

from typing import NamedTuple

import numpy as np

from rbfit.fitting.descent.run import FINE, ROUGH, Descent, descend, span_of
from rbfit.fitting.problem import losses
from rbfit.fitting.problem.noise.misfit import Misfit, tamed
from rbfit.fitting.problem.problem import Problem

_LOOK_AHEAD = 16  # a horizon grows by at most this factor at a time
_FIRST_DAMPING = 1e-4  # a start is further from its minimum than the end of a stage is
_LOST = 0.1  # of the signal's variance


class Minimum(NamedTuple):
    found: Descent
    approach: np.ndarray  # the point from which the fit of the whole record began


@np.errstate(over="ignore", invalid="ignore")  # a prediction beyond the fitted span may run away
def grow(
    problem: Problem,
    point: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    held: np.ndarray | None = None,
    give_up: float = np.inf,
    patient: bool = True,
) -> Minimum | None:
    """Fit ever more samples, from `counts` of each record to all.

    None if the cost is not finite or passes `give_up`, or, unless `patient`, once the fit has lost the data.
    """
    whole, evaluations, precision = problem.samples.counts, 0.0, ROUGH._replace(damping=_FIRST_DAMPING)
    staged = (counts < whole).any()
    # A solver does most of the way at a loose tolerance, even where there is only one stage.
    while (partial := bool((counts < whole).any())) or not problem.layout.closed_form:
        shown = np.minimum(_LOOK_AHEAD * counts, whole)
        stage = (precision if staged else ROUGH)._replace(onward=not partial)
        found = descend(problem, point, weights, stage, counts, shown, held)
        if not found.cost < 1.5 * give_up or (staged and not patient and has_lost_the_data(problem, found, counts)):
            return None
        if problem.effort.work > problem.effort.most and partial and found.misfit.correlated:
            return None
        if not partial:
            return finished(problem, found, point, evaluations, held)
        point, precision, evaluations = found.point, ROUGH, evaluations + float(found.evaluations)
        counts = np.array([_next_horizon(problem, found, i, counts[i], shown[i]) for i in range(len(counts))])
    return _candidate(descend(problem, point, weights, FINE, held=held), point, evaluations)


def finished(
    problem: Problem, rough: Descent, approach: np.ndarray, earlier: float = 0.0, held: np.ndarray | None = None
) -> Minimum | None:
    """The last descent, after one at a loose tolerance over the whole record."""
    # The solver's error, summed over its steps, stays a thousand times below the noise.
    steps = problem.effort.pace.get(problem.layout.method, 0.0) * span_of(problem, problem.samples.counts)
    relative_noise = np.sqrt(rough.misfit.power / max(float(rough.misfit.signal), 1e-300))
    problem.effort.tolerance = float(np.clip(1e-3 * relative_noise / max(steps, 100.0), 1e-11, 1e-8))
    found = descend(problem, rough.point, rough.weights, FINE, held=held)
    if not found.stalled and found.evaluations < FINE.iterations:  # it met its limit of steps, which a restart raises
        found = descend(problem, found.point, rough.weights, FINE, held=held)
    return _candidate(found, approach, earlier + float(rough.evaluations))


def _candidate(found: Descent, approach: np.ndarray, earlier: float) -> Minimum | None:
    if not np.isfinite(found.cost):
        return None
    return Minimum(found._replace(evaluations=earlier + found.evaluations), approach)


def best_first(candidates: list[Minimum]) -> list[Minimum]:
    return sorted(candidates, key=lambda candidate: float(candidate.found.cost))


def has_lost_the_data(problem: Problem, found: Descent, counts: np.ndarray) -> bool:
    """Whether the residuals of the first record's fitted samples are smooth, and a large part of the signal."""
    points = np.maximum(problem.samples.present[:, : counts[0]].sum(), 1)
    misfit = Misfit.of(tamed(found.residuals[:, : counts[0]], problem.loss), points, *found.misfit[-2:])
    return bool(misfit.correlated and misfit.power > _LOST * misfit.variation)


def _next_horizon(problem: Problem, found: Descent, record: int, fitted: int, shown: int) -> int:
    """The first sample at which the prediction is off by a fair share of the signal."""
    samples = problem.samples
    miss = 2 * losses.cost(problem.loss, found.residuals[:, samples.parts[record]][:, :shown]).sum(axis=0)
    swing = np.sqrt(samples.variation[record] / samples.counts[record]) * found.weights[record]
    limit = max(4 * miss[:fitted].mean(), 2 * losses.cost(problem.loss, 0.35 * swing).sum())
    width = max(3, fitted // 10)
    running = np.cumsum(miss[max(fitted - width, 0) :])
    off = ~(running[width:] - running[:-width] <= limit * width)
    reach = fitted + int(off.argmax()) if off.any() else shown
    reach = max(reach, fitted + 2 + fitted // 4)
    return int(samples.counts[record] if reach > 0.9 * samples.counts[record] else reach)
