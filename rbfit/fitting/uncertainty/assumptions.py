"""What the errors of `Known` values add to the error bars."""

import numpy as np

from rbfit.fitting.descent.run import FINE, Descent, descend
from rbfit.fitting.problem.problem import Problem
from rbfit.fitting.uncertainty.covariance import Uncertainty
from rbfit.fitting.uncertainty.quantities import Quantities

_WORTH_ADDING = 0.3  # of an error bar, which then grows by 4%


def assumed_moves(problem: Problem, found: Descent, uncertain: Uncertainty) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates of the `Known` values, and how one standard error of each moves the whole point."""
    coordinates = problem.coordinates
    assumed = np.flatnonzero(~coordinates.free)
    sizes = coordinates.assumed_error[assumed] / coordinates.slopes(found.point)[assumed]
    return assumed, uncertain.response[:, assumed] * sizes


def with_assumed(
    problem: Problem, found: Descent, uncertain: Uncertainty, quantities: Quantities, gradients: np.ndarray
) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """The spread of the coordinates and of the quantities, with columns for the assumed values, and their names."""
    coordinates = problem.coordinates
    assumed, moves = assumed_moves(problem, found, uncertain)
    spread = np.column_stack([uncertain.spread, moves])
    reported, sources = gradients @ spread, [coordinates.owners[index] for index in assumed]
    errors = np.linalg.norm(reported, axis=1)
    for index, move in zip(assumed, moves.T, strict=True):
        if move.any() and not uncertain.null.size:
            bend = _curvature(problem, found, quantities, int(index), move)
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
    for point in (found.point + step, found.point - step):
        inside = np.where(held, point, np.clip(point, coordinates.space.lower, coordinates.space.upper))
        ends.append(descend(problem, inside, found.weights, FINE, held=held))
    plus, minus, middle = (quantities.evaluate(coordinates, one)[0] for one in (*ends, found))
    return (plus + minus - 2 * middle) / np.sqrt(2)
