"""How large residuals are beside the signal, and whether they look like noise at all."""

from typing import NamedTuple

import numpy as np

from rbfit.fitting.problem.losses import Loss

# Residuals below this share of the data are the arithmetic's own, and no evidence of anything.
EXACT = 1e-7
# Residuals above this share of the data's variance may be white only because the fit has missed the signal.
_EXPLAINED = 0.25


class Misfit(NamedTuple):
    """Mean squares over all measured values, each weighted as in the fit."""

    power: np.ndarray  # of the residuals
    lag_one: np.ndarray  # their autocorrelation
    points: np.ndarray
    signal: np.ndarray  # of the data about zero
    variation: np.ndarray  # and about each column's mean

    @classmethod
    def of(cls, residuals: np.ndarray, points: np.ndarray, signal: np.ndarray, variation: np.ndarray) -> "Misfit":
        """From residuals as column × sample."""
        total = np.vecdot(residuals, residuals).sum(axis=-1)
        neighbours = np.vecdot(residuals[..., 1:], residuals[..., :-1]).sum(axis=-1)
        return cls(total / points, neighbours / (total + 1e-300), points, signal, variation)

    @property
    def rounding(self) -> np.ndarray:
        """The mean square of residuals that are the arithmetic's own."""
        return EXACT**2 * self.signal

    @property
    def exact(self) -> np.ndarray:
        return self.power <= self.rounding

    @property
    def correlated(self) -> np.ndarray:
        return is_correlated(self.lag_one, self.points) & (self.power > self.rounding)

    @property
    def looks_like_noise(self) -> np.ndarray:
        return self.exact | (~is_correlated(self.lag_one, self.points) & (self.power < _EXPLAINED * self.variation))


def is_correlated(lag_one: np.ndarray, points: np.ndarray) -> np.ndarray:
    """White noise sets this off about once in a thousand records, or less."""
    return (lag_one > 0.1) & (lag_one > 3.0 / (points + 3) ** 0.5)


def exceeds_sigmas(chi_squared: np.ndarray | float, freedom: np.ndarray | float) -> np.ndarray:
    """Whether χ² lies beyond its 99.9% point (Wilson and Hilferty's cube-root approximation)."""
    spread = 2 / (9 * freedom)
    return np.cbrt(chi_squared / freedom) > 1 - spread + 3.09 * spread**0.5


def tamed(residuals: np.ndarray, loss: Loss) -> np.ndarray:
    """Residuals without the outliers that a robust loss discounts. Its weights put the noise at one."""
    return residuals if loss == "squared" else np.clip(residuals, -2.5, 2.5)
