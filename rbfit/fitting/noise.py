"""How large the noise of each column is, and whether residuals look like noise at all."""

from typing import NamedTuple

import numpy as np

from rbfit.fitting.problem import Descent, Precision, Problem
from rbfit.fitting.thresholds import EXACT, is_correlated

_MAD_TO_SIGMA = 1.4826
_FEWEST_FOR_OWN_NOISE = 20
_REWEIGHTINGS = 12


class Texture(NamedTuple):
    """Sums over residuals along their last two axes, column and sample."""

    power: np.ndarray  # mean square
    lag_one: np.ndarray  # autocorrelation
    points: np.ndarray

    @classmethod
    def of(cls, residuals: np.ndarray, points: np.ndarray) -> "Texture":
        total = np.vecdot(residuals, residuals).sum(axis=-1)
        neighbours = np.vecdot(residuals[..., 1:], residuals[..., :-1]).sum(axis=-1)
        return cls(total / np.maximum(points, 1), neighbours / np.maximum(total, 1e-300), points)

    @property
    def correlated(self) -> np.ndarray:
        return is_correlated(self.lag_one, self.points)


def tamed(residuals: np.ndarray, loss: str) -> np.ndarray:
    """Residuals without the outliers that a robust loss discounts. Its weights put the noise at one."""
    return residuals if loss == "squared" else np.clip(residuals, -2.5, 2.5)


def texture(problem: Problem, found: Descent) -> Texture:
    residuals = tamed(found.residuals, problem.loss)
    return Texture.of(residuals.reshape(-1, problem.longest), problem.points.sum())


def signal_power(problem: Problem, weights: np.ndarray) -> tuple[float, float]:
    """The data's mean square about zero and about each column's mean, weighted as the residuals are."""
    share = weights * weights * problem.points / problem.points.sum()
    return float(np.vdot(problem.signal[0], share)), float(np.vdot(problem.signal[1], share))


def rounding_floor(problem: Problem, weights: np.ndarray) -> float:
    """The mean square of residuals that are the arithmetic's own."""
    return EXACT**2 * signal_power(problem, weights)[0]


def first_weights(problem: Problem) -> np.ndarray:
    """Column weights before any fit: from the data's own roughness, where sigmas are not given."""
    weights = np.ones(problem.points.shape)
    is_uniform = len(problem.channels) == 1 and not problem.has_sigma.any()
    if is_uniform and problem.loss == "squared" and not problem.coordinates.has_priors:
        return weights
    for name in problem.channel_names:
        columns = np.array(problem.column_channels) == name
        for index, record in enumerate(problem.records):
            if name in record.channels and name not in record.sigma:
                weights[index, columns] = 1 / _roughness(name, record.channels[name])
    return weights


def _roughness(name: str, values: np.ndarray) -> float:
    values = np.abs(values) if name == "quaternion" else values
    size = float(np.sqrt(np.nanmean(values**2))) or 1.0
    differences = np.diff(values, 3, axis=0) if len(values) > 6 else np.zeros(0)
    differences = differences[np.isfinite(differences)]
    if not differences.size:
        return 1e-2 * size
    return max(_MAD_TO_SIGMA * float(np.median(np.abs(differences))) / np.sqrt(20), 1e-4 * size)


def better_weights(problem: Problem, found: Descent) -> np.ndarray:
    """Column weights that put the residuals' scatter at one, where sigmas are not given.

    The axes of a channel share one estimate unless the worst has white residuals and they clearly differ: a model's
    misfit on one axis is no reason to ignore that axis.
    """
    residuals = found.residuals / found.weights[..., None]
    redundancy = 1 - problem.coordinates.free_count / problem.points.sum()
    weights = found.weights.copy()
    if redundancy <= 0:
        return weights
    names = np.array(problem.column_channels)
    for name in problem.channel_names:
        group = (names == name)[None] & ~problem.has_sigma & (problem.points > 0)
        sizes = (problem.points * group).sum(axis=1)
        apart = sizes[sizes > 0].min(initial=_FEWEST_FOR_OWN_NOISE) >= _FEWEST_FOR_OWN_NOISE
        pools = [group & (np.arange(len(group)) == i)[:, None] for i in range(len(group))] if apart else [group]
        for pool in filter(np.any, pools):
            scatter = _scatter(residuals[pool], problem.present[pool], problem.loss)
            floor = EXACT * np.sqrt(problem.signal[0][pool].mean()) or 1e-300
            weights[pool] = 1 / np.maximum(scatter / np.sqrt(redundancy), floor)
    return weights


def _scatter(residuals: np.ndarray, present: np.ndarray, loss: str) -> np.ndarray:
    points = present.sum(axis=-1)
    if loss == "squared":
        each = np.vecdot(residuals, residuals) / points
    else:
        each = np.array(
            [(_MAD_TO_SIGMA * np.median(np.abs(r[p]))) ** 2 for r, p in zip(residuals, present, strict=True)]
        )
    pooled = np.vdot(each, points) / points.sum()
    if len(each) > 1 and each.min() > 0 and points.min() >= _FEWEST_FOR_OWN_NOISE:
        bartlett = np.vdot(points, np.log(pooled / each)) * (1.0 if loss == "squared" else 0.37)
        worst = each.argmax()
        if bartlett > 12 + 2 * len(each) and not Texture.of(residuals[worst][None], points[worst]).correlated:
            return np.sqrt(each)
    return np.full(len(each), np.sqrt(pooled))


def settle(problem: Problem, found: Descent, precision: Precision) -> Descent:
    """Alternate between estimating the noise and fitting, until the weights stand still."""
    scale_matters = problem.loss != "squared" or problem.coordinates.has_priors or problem.has_sigma.any()
    if problem.has_sigma.all() or (found.weights.size == 1 and not scale_matters):
        return found
    evaluations = found.evaluations
    for _ in range(_REWEIGHTINGS):
        weights = better_weights(problem, found)
        change = np.log(weights / found.weights)[problem.points > 0]
        if (np.abs(change).max() if scale_matters else np.ptp(change)) < 1e-3:
            break
        found = problem.descend(found.point, weights, precision)
        evaluations += found.evaluations
    return found._replace(evaluations=evaluations)
