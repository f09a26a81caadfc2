"""What the errors of `Known` values add to the error bars."""

import numpy as np

from rbfit.fitting.covariance import Uncertainty
from rbfit.fitting.problem import FINE, Descent, Problem
from rbfit.fitting.quantities import Quantities

_WORTH_ADDING = 0.3  # of an error bar, which then grows by 4%


def with_assumed(
    problem: Problem, found: Descent, uncertain: Uncertainty, quantities: Quantities, gradients: np.ndarray
) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """The spread of the coordinates and of the quantities, with columns for the assumed values, and their names."""
    coordinates = problem.coordinates
    assumed = np.flatnonzero(~coordinates.free)
    sizes = coordinates.assumed_error[assumed] / coordinates.slopes(found.point)[assumed]
    spread = np.column_stack([uncertain.spread(), uncertain.response[:, assumed] * sizes])
    reported = gradients @ spread
    sources = [coordinates.owners[index] for index in assumed]
    errors = np.linalg.norm(reported, axis=1)
    for index, size in zip(assumed, sizes, strict=True):
        if size > 0 and not uncertain.null.size:
            bend = _curvature(problem, found, quantities, int(index), uncertain.response[:, index] * size)
            if np.isfinite(bend).all() and (np.abs(bend) > _WORTH_ADDING * errors).any():
                # It keeps the fitted motion as it is, so the coordinates, from which predictions come, get none of it.
                spread, reported = np.pad(spread, ((0, 0), (0, 1))), np.column_stack([reported, bend])
                sources.append(coordinates.owners[index])
    return spread, reported, tuple(sources)


def _curvature(problem: Problem, found: Descent, quantities: Quantities, index: int, step: np.ndarray) -> np.ndarray:
    """The second-order part of the scatter, from refits one error to either side.

    It is all there is where an estimate is stationary in the assumed value, as β is in A at A = 1.5 C.
    """
    coordinates = problem.coordinates
    held = np.arange(len(found.point)) == index
    ends = []
    for sign in (1, -1):
        point = found.point + sign * step
        point = np.where(held, point, np.clip(point, coordinates.space.lower, coordinates.space.upper))
        ends.append(problem.descend(point, found.weights, FINE, held=held))
    plus, minus, middle = (quantities.evaluate(problem, one.point, one.derived)[0] for one in (*ends, found))
    return (plus + minus - 2 * middle) / np.sqrt(2)
