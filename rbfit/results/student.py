"""From a standard error to the half width of a confidence interval."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike

from rbfit.errors import InputError


def checked_level(level: float) -> float:
    if not 0 < level < 1:
        raise InputError(f"the confidence level must lie between 0 and 1, such as 0.95, not {level}.")
    return level


def coverage_factor(level: float, freedom: float, noise_share: ArrayLike = 1.0) -> np.ndarray:
    """Student's t for a two-sided interval, with Welch and Satterthwaite's degrees of freedom.

    `freedom` is that of the noise's estimate, and `noise_share` the noise's part of the error over the whole of it.
    """
    effective = np.clip(freedom / np.maximum(np.power(noise_share, 4), 1e-12), 0.5, 1e12)
    inverse, least, most = 1 / effective, 1 / np.max(effective), 1 / np.min(effective)
    if most - least < 1e-9:
        return np.full(np.shape(effective), _student(checked_level(level), 1 / float(most)))
    log = Chebyshev.interpolate(
        lambda at: np.log([_student(checked_level(level), 1 / x) for x in at]), 16, [least, most]
    )
    return np.asarray(np.exp(log(inverse)))


@lru_cache(maxsize=256)
def _student(level: float, freedom: float) -> float:
    """Good to 1e-6 at the usual levels. SciPy has this, but takes longer to import than a prediction does to run.

    With t = √freedom · sinh u, the density of u goes with cosh u to the power −freedom.
    """
    reach = (25 - np.log1p(-level)) / freedom
    u = np.linspace(0, np.arcsinh(np.sqrt(np.expm1(2 * reach))), 8001)
    density = np.exp(-freedom * np.log1p(2 * np.sinh(u / 2) ** 2))
    tail = np.cumsum(density[::-1])[::-1] - density / 2 - u[1] / 12 * freedom * np.tanh(u) * density  # Euler–Maclaurin
    return float(np.sqrt(freedom) * np.sinh(np.interp(-np.log1p(-level), -np.log(tail / tail[0]), u)))
