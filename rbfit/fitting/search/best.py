"""The best minimum with its weights settled, and the other minima that come near it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rbfit.errors import InputError
from rbfit.fitting.descent.run import FINE, LOOK, ROUGH, Descent, descend
from rbfit.fitting.descent.settling import settle
from rbfit.fitting.problem.problem import Problem
from rbfit.fitting.search.joint import joint_minima
from rbfit.fitting.search.single import minima
from rbfit.fitting.search.starts import given_point
from rbfit.guides.guide import guide_for
from rbfit.models.base import Model
from rbfit.models.parameters import Value
from rbfit.results.result import Result

_NEAR = 20.0  # in χ²
_FURTHER_DESCENTS = 3
_HOPELESS = 10.0  # times the best cost, for an alternative that still crawls after a rough descent


class Best(NamedTuple):
    found: Descent
    approach: np.ndarray  # the point from which the fit of the whole record began
    others: list[Descent]  # with the same weights


def search(problem: Problem, windows: Sequence[Result] = ()) -> Best:
    """`windows` are the records' own fits, if there are several."""
    (best, approach), *rest = joint_minima(problem, windows) if windows else minima(problem)
    best = _followed_to_its_end(problem, best)
    found, points = settle(problem, best), problem.samples.total
    others = [
        other if other.weights is found.weights else descend(problem, other.point, found.weights, FINE)
        for other, _ in rest
        if other.cost < best.cost * (1 + _NEAR / points)
    ]
    for alternative in _alternatives(problem, found):
        # Of two equally good solutions, the one that the start led to stays.
        if alternative.cost < found.cost * (1 - 1 / points) and not found.misfit.exact:
            found, alternative, approach = alternative, found, alternative.point
        others.append(alternative)
    return Best(_renumbered(problem, found), approach, [_renumbered(problem, other) for other in others])


def _followed_to_its_end(problem: Problem, found: Descent) -> Descent:
    """A fit that explains the data is worth more iterations than each candidate gets: its valley may be long."""
    for _ in range(_FURTHER_DESCENTS):
        if found.stalled or found.evaluations <= FINE.iterations or not found.misfit.looks_like_noise:
            break
        further = descend(problem, found.point, found.weights, FINE)
        found = further._replace(evaluations=found.evaluations + further.evaluations)
    return found


def at_given_start(problem: Problem) -> Best:
    """No search: the user's values as they are."""
    point = given_point(problem)
    found = descend(problem, point, problem.first_weights(), LOOK)
    if not np.isfinite(found.cost):
        label = problem.given.label
        raise InputError(f"{label} gives no finite prediction from the given values. Change them, or leave out start.")
    return Best(found, point, [])


def alternative_values(problem: Problem, model: Model) -> list[dict[str, Value]]:
    return guide_for(model).alternatives(problem.coordinates.estimated)


def _with(problem: Problem, found: Descent, changes: dict[str, Value]) -> np.ndarray:
    values = [problem.coordinates.values(found.point, record) | changes for record in range(len(problem.records))]
    return problem.coordinates.point(values)


def _alternatives(problem: Problem, found: Descent) -> Iterator[Descent]:
    for changes in alternative_values(problem, problem.model_at(found.point)):
        rough = descend(problem, _with(problem, found, changes), found.weights, ROUGH)
        if rough.stalled or rough.cost < _HOPELESS * found.cost:
            alternative = descend(problem, rough.point, found.weights, FINE)
            if np.isfinite(alternative.cost):
                yield alternative._replace(evaluations=rough.evaluations + alternative.evaluations)


def _renumbered(problem: Problem, found: Descent) -> Descent:
    """Bounds, priors or a law that singles out an axis can make the other numbers another model, which is not taken."""
    if not (changes := guide_for(problem.model_at(found.point)).renumbered(problem.coordinates.estimated)):
        return found
    same = descend(problem, _with(problem, found, changes), found.weights, FINE)
    is_same = abs(same.cost - found.cost) <= (0.1 * found.misfit.power + found.misfit.rounding * found.misfit.points)
    return same._replace(evaluations=found.evaluations + same.evaluations) if is_same else found
