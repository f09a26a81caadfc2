"""Profile-likelihood intervals, for parameters and derived quantities alike.

A point of the profile is the best fit with a stiff spring that pulls the quantity towards a target. The spring need
not hold it exactly: wherever the quantity ends, no other fit with that value is better.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtri, stdtrit

from rbfit.fitting.descent.run import LOOK, descend
from rbfit.fitting.problem import losses
from rbfit.fitting.refit import Refit
from rbfit.fitting.uncertainty.covariance import uncertainty
from rbfit.results.result import NOISE

_SPRING = 0.1  # its give, as a share of the distance to the target
_FURTHEST = 1e4  # standard errors, beyond which an end counts as open
_PRECISION = 2e-3  # of the critical distance
_MOST_POINTS = 40


class _Node(NamedTuple):
    target: float  # from the estimate, outwards
    reached: float
    distance: float  # the root of the rise in χ²
    coordinates: np.ndarray


def profile(refit: Refit, name: str, level: float) -> tuple[float | None, float | None]:
    """The values at which the best fit is worse by Student's t squared, in units of the noise's variance.

    Correlated noise and scatter between records raise that limit as they do the variance. `Known` errors add to each
    side in quadrature.
    """
    place, result = refit.place(name), refit.result
    value, gradient = refit.values[place], refit.gradients[place]
    if not np.isfinite(value):
        return None, None
    unbounded = uncertainty(refit.problem, refit.found, hold_active=False)
    textbook = float(np.linalg.norm(gradient @ unbounded.root) * np.sqrt(unbounded.variance))
    widening = np.linalg.norm(gradient @ unbounded.spread) / textbook * refit.scatter(name) if textbook else 1.0
    critical = widening * stdtrit(min(result.statistics.freedom, 1e12), (1 + level) / 2)
    assumed = np.linalg.norm([error for source, error in result.budget(name).items() if source != NOISE])
    limits = refit.domain(name)
    if result.errors[name] is not None and textbook <= 1e-12 * abs(value):  # the noise has no part in it
        halves: list[float | None] = [critical * textbook] * 2
    else:
        step = (
            critical * textbook if result.errors[name] else min(critical * textbook or np.inf, abs(value) / 4 or np.inf)
        )
        step = step if np.isfinite(step) else 1.0
        halves = [_half_width(refit, place, side, step, critical) for side in (-1, 1)]
    low, high = (
        None
        if half is None
        else float(np.clip(value + side * np.hypot(half, ndtri((1 + level) / 2) * assumed), *limits))
        for side, half in zip((-1, 1), halves, strict=True)
    )
    return low, high


def _half_width(refit: Refit, place: int, side: int, step: float, critical: float) -> float | None:
    """Walk outwards until the critical distance is passed, then close in on it."""
    inside, outside, target = _Node(0.0, 0.0, 0.0, refit.found.point), None, step
    for _ in range(_MOST_POINTS):
        point = _pulled(refit, place, side, target, inside.coordinates, critical)
        if abs(point.distance - critical) < _PRECISION * critical:
            return point.reached * critical / point.distance
        if point.distance > critical:
            outside = point
        elif outside is None and point.reached - inside.reached < 1e-3 * (target - inside.target):
            return max(point.reached, 0.0)  # a bound stops it
        else:
            inside = point
        if outside is None:
            if inside.reached > _FURTHEST * step:
                return None
            target *= min(critical / max(inside.distance, 1e-12) * (1.0 if inside.target == step else 1.5), 4.0)
        else:
            share = (critical - inside.distance) / (outside.distance - inside.distance)
            target = inside.target + np.clip(share, 0.02, 0.98) * (outside.target - inside.target)
    return None if outside is None else outside.reached


def _pulled(refit: Refit, place: int, side: int, target: float, start: np.ndarray, critical: float) -> _Node:
    problem, coordinates = refit.problem, refit.problem.coordinates
    free, space, unit = coordinates.free, coordinates.space, np.sqrt(refit.uncertain.variance)
    stiffness = critical / (_SPRING * target)

    def point_at(shift: np.ndarray) -> np.ndarray:
        point = start.copy()
        point[free] += shift
        return point

    @lru_cache(maxsize=1)
    def evaluate(key: bytes) -> tuple[np.ndarray, np.ndarray]:
        """Residuals whose squares add up to χ², with the spring's last; and their Jacobian."""
        point = point_at(np.frombuffer(key))
        found = descend(problem, point, refit.found.weights, LOOK)
        values, gradients = refit.quantities.evaluate(coordinates, found)
        residuals, rows = [], []
        if found.links is not None:
            residuals, rows = [found.links.root[:, -1]], [found.links.root[:, :-1]]
        for indices, part in zip(coordinates.indices, problem.samples.parts, strict=True) if not rows else ():
            block, present = found.rows[..., part], problem.samples.present[:, part]
            raw = block[-1][present]
            root = np.sign(raw) * np.sqrt(2 * losses.cost(problem.loss, raw))
            slope = np.divide(raw * losses.weight(problem.loss, raw), root, out=np.ones_like(raw), where=root != 0)
            rows.append(np.zeros((len(raw), len(point))))
            rows[-1][:, indices] = (block[:-1, present] * slope).T
            residuals.append(root)
        residuals.append((coordinates.physical(point) - space.prior_mean) * space.prior_weight)
        rows.append(np.diag(coordinates.slopes(point) * space.prior_weight))
        miss = side * (values[place] - refit.values[place]) - target
        jacobian = np.vstack([np.vstack(rows) / unit, side * stiffness * gradients[place]])
        return np.append(np.concatenate(residuals) / unit, stiffness * miss), np.nan_to_num(jacobian[:, free])

    # Beside a bound, the solver's first trust region is as small as the step by which it moves inside.
    sizes = np.linalg.norm(evaluate(np.zeros(free.sum()).tobytes())[1], axis=0)
    scale = np.minimum(1 / np.where(sizes > 0, sizes, 1.0), space.reach[free])
    lower, upper = (space.lower - start)[free] / scale, (space.upper - start)[free] / scale
    margin = np.minimum(1e-3, (upper - lower) / 4)
    solved = least_squares(
        lambda x: evaluate(((x - 1) * scale).tobytes())[0],
        1 + np.clip(0.0, lower + margin, upper - margin),
        lambda x: evaluate(((x - 1) * scale).tobytes())[1] * scale,
        (1 + lower, 1 + upper),
        ftol=1e-5 / (1 + 2 * refit.found.cost / unit**2),
        max_nfev=200,
    )
    rise = solved.fun[:-1] @ solved.fun[:-1] - 2 * refit.found.cost / unit**2
    reached = target + solved.fun[-1] / stiffness
    return _Node(target, float(reached), float(np.sqrt(max(rise, 0.0))), point_at((solved.x - 1) * scale))
