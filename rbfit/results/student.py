"""From a standard error to the half width of a confidence interval."""

from statistics import NormalDist

import numpy as np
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
    z = NormalDist().inv_cdf((1 + checked_level(level)) / 2)
    if np.min(effective) < max(8 * z * z, 30):
        from scipy.special import stdtrit  # takes longer to import than a prediction does to run

        return np.asarray(stdtrit(effective, (1 + level) / 2))
    # Fisher's series in 1/freedom, good to 1e-7 here.
    terms = ([79, 776, 1482, -1920, -945], [3, 19, 17, -15], [5, 16, 3], [1, 1], [1])
    coefficients = [np.polyval(term, z * z) / size for term, size in zip(terms, (92160, 384, 96, 4, 1), strict=True)]
    return np.asarray(z * np.polyval(coefficients, 1 / effective))
