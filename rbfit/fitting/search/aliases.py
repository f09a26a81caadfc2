"""Samples too sparse to count the wobbles between them. Every count that the guide allows is followed to its end."""

import numpy as np

from rbfit.fitting.descent.run import ROUGH, descend
from rbfit.fitting.problem.problem import Problem
from rbfit.fitting.search.horizon import Minimum, best_first, grow
from rbfit.fitting.search.starts import alias_starts, given_values

_HOPELESS = 5.0  # times the best cost over the first samples
_AS_GOOD = 6.0  # in χ²
_FIRST = ROUGH._replace(damping=1e-4)  # a start is far from its minimum


def alias_minima(problem: Problem, weights: np.ndarray, most_work: float) -> list[Minimum]:
    """Best first. Of those that are equally good, that is the one nearest to the user's start values."""
    first = [
        (descend(problem, point, weights, _FIRST, counts), counts) for point, counts in alias_starts(problem, weights)
    ]
    first = sorted((one for one in first if np.isfinite(one[0].cost)), key=lambda one: float(one[0].cost))
    candidates: list[Minimum] = []
    for number, (found, counts) in enumerate(first, 1):
        is_hopeless = found.cost > _HOPELESS * first[0][0].cost + found.misfit.rounding * found.misfit.points
        if (candidates and is_hopeless) or (len(candidates) > 1 and problem.effort.work > most_work):
            break
        problem.tell(f"alias {number} of {len(first)}")
        best = float(candidates[0].found.cost) if candidates else np.inf
        if (candidate := grow(problem, found.point, counts, weights, give_up=best)) is not None:
            candidates = best_first([*candidates, candidate])
    if not candidates or not (given := given_values(problem)):
        return candidates
    coordinates, limit = problem.coordinates, candidates[0].found.cost * (1 + _AS_GOOD / problem.samples.total)

    def distance(candidate: Minimum) -> float:
        point = candidate.found.point
        if candidate.found.cost > limit:
            return np.inf
        return float(np.linalg.norm(coordinates.point([coordinates.values(point) | given]) - point))

    return sorted(candidates, key=distance)
