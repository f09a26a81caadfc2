"""The minima of one record. The search ends at the first start whose residuals look like noise."""

from itertools import islice

import numpy as np

from rbfit.errors import InputError
from rbfit.fitting.descent.run import FINE, LOOK, ROUGH, Precision, descend
from rbfit.fitting.problem.problem import Problem, measured
from rbfit.fitting.search.aliases import alias_minima
from rbfit.fitting.search.horizon import Minimum, best_first, finished, grow, has_lost_the_data
from rbfit.fitting.search.starts import checked, first_point, given_values, starts
from rbfit.models.integration.states import undefined_derivative

MOST_WORK = 1e7  # evaluated samples, after which no further start is tried
_GAMBLE = ROUGH._replace(iterations=10, tolerance=1e-6, onward=True)
_AS_GOOD = 6.0  # in χ²
_ENOUGH_AGREEMENT = 5  # starts that end at one minimum, after which no further one is tried


def first_try(problem: Problem, weights: np.ndarray) -> Minimum | None:
    """One descent over the whole record, or over each of a batch, where a start may be good for all of it."""
    if (point := first_point(problem)) is not None:
        return Minimum(descend(problem, point, weights, FINE), point)
    if problem.samples.batch or len(values := given_values(problem)) < len(problem.coordinates.varied):
        return None
    point = checked(problem, problem.coordinates.point([values]))
    found = descend(problem, point, weights, _GAMBLE._replace(enough=0.02 * float(problem.samples.total)))
    return finished(problem, found, point) if np.isfinite(found.cost) and found.misfit.looks_like_noise else None


def from_pooled(problem: Problem, weights: np.ndarray, precision: Precision = FINE) -> list[Minimum]:
    """The minimum that the records' pooled start leads to, if there is such a start."""
    given = given_values(problem)
    if not problem.pooled or not problem.coordinates.varied.keys() <= {*problem.pooled[0], *given}:
        return []
    point = checked(problem, problem.coordinates.point([values | given for values in problem.pooled]))
    found = descend(problem, point, weights, precision)
    if precision is FINE and not found.stalled:  # a small wobble ties the moments in a long, curved valley
        found = descend(problem, found.point, weights, precision)
    return [Minimum(found, point)] if np.isfinite(found.cost) else []


def minima(problem: Problem) -> list[Minimum]:
    """Those that the starts lead to, best first."""
    weights = problem.first_weights()
    if pooled := from_pooled(problem, weights, ROUGH):  # a search of its own would only find its noise
        return pooled
    if (first := first_try(problem, weights)) and np.isfinite(first.found.cost) and first.found.misfit.looks_like_noise:
        return [first]
    aliases = alias_minima(problem, weights, MOST_WORK)
    if aliases and aliases[0].found.misfit.looks_like_noise:
        return aliases
    found = _from_starts(problem, weights, aliases[:1])
    best, *others = best_first(aliases[1:] + found) if aliases else found
    return [best, *(other for other in others if not _is_repeat(other, best))]


def _is_repeat(candidate: Minimum, best: Minimum) -> bool:
    """Whether it lies within the best one's errors, and so is not worth a second descent with other weights."""
    moved = np.tensordot(candidate.found.point - best.found.point, best.found.rows[:-1], 1)
    return bool(np.sum(moved**2) < best.found.misfit.power)


def _from_starts(problem: Problem, weights: np.ndarray, candidates: list[Minimum]) -> list[Minimum]:
    lost: list[tuple[np.ndarray, np.ndarray]] = []
    likeliest: Minimum | None = None
    least, is_found = problem.guide.least_starts(*measured(problem.records[0])), False
    for number, (point, counts) in enumerate(starts(problem, weights)):
        problem.tell(f"start {number + 1}")
        best = float(candidates[0].found.cost) if candidates else np.inf
        if (candidate := grow(problem, point, counts, weights, give_up=best, patient=False)) is None:
            lost.append((point, counts))
        else:
            likeliest = likeliest or candidate
            # A Jacobian of a long record is large, so only the leaders keep theirs.
            candidates = best_first([*candidates, candidate])[: 2 if problem.samples.length > 1e5 else 8]
            is_found = bool(candidates[0].found.misfit.looks_like_noise) if candidate is candidates[0] else is_found
            lowest = candidates[0].found.cost
            if sum(other.found.cost <= lowest * (1 + 1e-5) for other in candidates) >= _ENOUGH_AGREEMENT:
                break
        if (is_found and number + 1 >= least) or problem.effort.work > min(MOST_WORK, problem.effort.most / 3):
            break
    if least > 1 and likeliest:
        # Of different solutions that are equally good, the guide's first stays: the slowest alias, for instance.
        is_as_good = likeliest.found.cost < candidates[0].found.cost * (1 + _AS_GOOD / problem.samples.total)
        if is_as_good and not _is_repeat(likeliest, candidates[0]):
            candidates = [likeliest, *(one for one in candidates if one is not likeliest)]
    if not candidates or has_lost_the_data(problem, candidates[0].found, problem.samples.counts):
        # The model may not suit the data at all; find the least bad fit, to say so with.
        patient = filter(None, (grow(problem, *start, weights) for start in lost))
        candidates = best_first([*candidates, *islice(patient, 1 if problem.effort.work > MOST_WORK / 10 else 3)])
    if not candidates:
        raise no_finite_start(problem, *(point for point, _ in lost[:1]))
    return candidates


def no_finite_start(problem: Problem, point: np.ndarray | None = None) -> InputError:
    """`point` is a start that failed, at which to look for the cause."""
    if problem.effort.work > problem.effort.most:
        return InputError(
            f"{problem.given.label} loses track of the data from each start tried, and was given up. "
            "Fit it by itself for a full search."
        )
    if point is not None:
        found = descend(problem, point, problem.first_weights(), LOOK)
        if np.isfinite(found.residuals).all() and np.isnan(found.rows).any():
            return InputError(undefined_derivative(problem.given.label))
    return InputError(
        f"{problem.given.label} gives no finite prediction from any start. Check the known values and their "
        "units, or give start values (--free NAME=START)."
    )
