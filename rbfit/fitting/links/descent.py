"""Levenberg–Marquardt on a likelihood whose links are integrated out, which no compiled program holds."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from rbfit.fitting.problem.coordinates import Coordinates, Space

Detail = TypeVar("Detail")
_ITERATIONS = 40
_MOST_DAMPING, _LEAST_DAMPING = 1e8, 1e-13


class Trial(NamedTuple, Generic[Detail]):
    point: np.ndarray
    normal: np.ndarray  # of the Jacobian and then the residuals, priors included
    detail: Detail

    @property
    def squares(self) -> float:
        return float(self.normal[-1, -1]) if np.isfinite(self.normal).all() else np.inf


def prior_rows(coordinates: Coordinates, space: Space, point: np.ndarray) -> np.ndarray:
    """A row for each prior: its slopes, and then its miss."""
    misses = (coordinates.physical(point) - space.prior_mean) * space.prior_weight
    return np.column_stack([np.diag(coordinates.slopes(point) * space.prior_weight), misses])[space.prior_weight > 0]


def moving_at(trial: Trial[Detail], space: Space) -> np.ndarray:
    """The coordinates that no bound holds back."""
    gradient = trial.normal[:-1, -1]
    return (space.lower < space.upper) & ~np.where(gradient > 0, trial.point <= space.lower, trial.point >= space.upper)


def minimise(
    evaluate: Callable[[np.ndarray], Trial[Detail]], best: Trial[Detail], space: Space, enough: float = 1e-3
) -> Trial[Detail]:
    """From `best`, until a full step would gain less than `enough` in χ²."""
    damping, caution = 1e-9, 4.0
    for _ in range(_ITERATIONS if np.isfinite(best.squares) else 0):
        point, promised = bounded_step(best, space, damping)
        if damping > _MOST_DAMPING or (
            promised < enough and (caution > 4 or bounded_step(best, space, 0.0)[1] < enough)
        ):
            break
        trial = evaluate(point)
        # A long step leaves the floor of a curved valley. Where others from its end promise to get back, take those.
        for _ in range(2):
            if not best.squares - promised / 2 < trial.squares < np.inf:
                break
            point, regained = bounded_step(trial, space, max(damping, promised / trial.squares * 1e-6))
            if not trial.squares - regained < best.squares - promised / 2:
                break
            trial = min(trial, evaluate(point), key=lambda one: one.squares)
        if (gain := best.squares - trial.squares) > 0:
            damping *= max(0.02, 1 - (2 * min(gain / max(promised, 1e-300), 1.0) - 1) ** 3)
            best, caution = trial, 4.0
            if gain < enough and damping < _LEAST_DAMPING:
                break
        else:
            damping, caution = max(damping, _LEAST_DAMPING) * caution, 2 * caution
    return best


def bounded_step(base: Trial[Detail], space: Space, damping: float) -> tuple[np.ndarray, float]:
    """The end of a damped step within the bounds, and what the linear model promises for it in χ²."""
    hessian, gradient = base.normal[:-1, :-1], base.normal[:-1, -1]
    diagonal = hessian.diagonal()
    scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    # The second term reins in a coordinate of almost no effect, which Marquardt's scaling would let run away.
    extra = max(damping, _LEAST_DAMPING) + (scale / space.reach) ** 2 * (1e-3 + 1e3 * damping * base.squares)
    low, high = space.lower - base.point, space.upper - base.point
    step, moving = np.zeros(len(scale)), moving_at(base, space)
    while True:
        free, pinned = scale * moving, step * ~moving
        matrix = hessian * free * free[:, None] + np.diag(extra + (free == 0))
        step = pinned - free * np.linalg.solve(matrix, (gradient + hessian @ pinned) * free)
        inside = np.clip(step, low, high)
        if not (crossing := moving & (inside != step)).any():
            break
        first = np.flatnonzero(crossing)[np.argmin(inside[crossing] / step[crossing])]
        step[first], moving[first] = inside[first], False
    step /= max(1.0, np.max(np.abs(step) / space.reach))
    point = np.where(step <= low, space.lower, np.where(step >= high, space.upper, base.point + step))
    return point, float(-step @ (2 * gradient + hessian @ step))
