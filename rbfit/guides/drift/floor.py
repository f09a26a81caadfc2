"""Rice's floor: the length of a small vector that is worked out from two noisy components never decays to zero."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

_FEWEST = 8  # samples that can show a floor
_NEAR = 3.5  # times the noise; above this, the mean is off by less than a seventh of the noise
# The mean and the standard deviation of Rice's distribution, in units of one component's noise.
_MEANS, _DEVIATIONS = (1.253, 1.549, 2.272, 3.173, 5.101, 10.05), (0.655, 0.776, 0.914, 0.967, 0.989, 0.997)


def rice_mean(length: Array, noise: ArrayLike) -> Array:
    """The mean measured length, σ √(π/2) L½(−length²/2σ²). For a long vector that is length + σ²/(2·length).

    A rational function with the same two limits stands in for the Bessel functions, and is within 1e-4 σ of them.
    """
    u = (length / noise) ** 2
    fading = (1 + u * (0.06087 + 0.01296 * u)) / (1 + u * (0.43945 + u * (0.08493 + 0.01296 * (np.pi - 2) * u)))
    return jnp.sqrt(u + 1 + (np.pi / 2 - 1) * fading) * noise


def measured_mean(angle: Array, noise: ArrayLike) -> Array:
    """What an angle reads on average. There is a floor at 0°, and its mirror image at 180°."""
    mirrored = angle > jnp.pi / 2
    mean = rice_mean(jnp.where(mirrored, jnp.pi - angle, angle), noise)
    return jnp.where(mirrored, jnp.pi - mean, mean)


def may_reach_floor(angle: np.ndarray) -> np.ndarray:
    """A quick test along the last axis, which passes every record in which `floor_of` finds a floor."""
    if angle.shape[-1] < _FEWEST:
        return np.zeros(angle.shape[:-1], bool)
    lowest = np.pi / 2 - np.fmax.reduce(np.abs(angle - np.pi / 2), axis=-1)
    return (lowest >= 0) & ~(lowest > 2 * np.fmax.reduce(np.abs(angle[..., 1:] - angle[..., :-1]), axis=-1))


def floor_of(angle: np.ndarray) -> float | None:
    """Roughly the noise of each component, if the angle comes near it and never crosses zero as signed noise would."""
    if not may_reach_floor(angle):
        return None
    folded = _folded(angle[np.isfinite(angle)])
    count = max(_FEWEST, len(folded) // 20)
    if len(folded) < count:
        return None
    sums = np.cumsum(np.append(0.0, folded))
    first = int(np.argmin(sums[count:] - sums[:-count]))
    lowest = folded[first : first + count]
    steps = np.diff(lowest)
    scatter = np.sqrt(np.mean(np.diff(steps) ** 2) / 6)
    if lowest.mean() >= _NEAR * scatter or np.count_nonzero(steps[1:] * steps[:-1] < 0) < 2:
        return None
    return float(min(lowest.mean() / _MEANS[0], scatter / _DEVIATIONS[0]))


def relative_scatter(angle: np.ndarray, noise: float) -> np.ndarray:
    """Each sample's standard deviation over `noise`, by its neighbours: its own value would bias a fit."""
    present = np.isfinite(angle)
    neighbours = np.ones(2 * min(max(3, len(angle) // 50), (len(angle) - 1) // 2) + 1)
    neighbours[len(neighbours) // 2] = 0.0
    total, count = (np.convolve(x, neighbours, "same") for x in (np.where(present, _folded(angle), 0.0), present))
    return rice_deviation(total / np.maximum(count, 1) / noise)


def rice_deviation(mean: np.ndarray) -> np.ndarray:
    """The standard deviation of a measured length that has this mean, both in units of one component's noise."""
    return np.interp(mean, _MEANS, _DEVIATIONS)


def floor_volume(mean: np.ndarray) -> np.ndarray:
    """What the floor adds to the log likelihood of such a length: the integral of 1 − deviation² over ln(noise)."""
    grid = np.geomspace(1e-3, _MEANS[-1], 200)
    beyond = np.cumsum((1 - rice_deviation(grid) ** 2)[::-1])[::-1] * np.log(grid[1] / grid[0])
    return np.interp(np.log(np.maximum(mean, grid[0])), np.log(grid), beyond - beyond[-1])


def _folded(angle: np.ndarray) -> np.ndarray:
    return np.minimum(angle, np.pi - angle)
