"""Losses of a residual that is in units of the noise. They take NumPy and JAX arrays alike."""

from typing import Any

import numpy as np

from rbfit.errors import InputError

LOSSES = ("squared", "huber", "cauchy")
# Each keeps 95% of the squared loss's efficiency on Gaussian noise.
_HUBER, _CAUCHY = 1.345, 2.385


def checked_loss(loss: str) -> str:
    if loss not in LOSSES:
        raise InputError(f"unknown loss {loss!r}; choose from {', '.join(LOSSES)}.")
    return loss


def cost(loss: str, r: Any, xp: Any = np) -> Any:
    """ρ(r), which is r²/2 near zero."""
    if loss == "huber":
        return xp.where(xp.abs(r) <= _HUBER, r * r / 2, _HUBER * (xp.abs(r) - _HUBER / 2))
    if loss == "cauchy":
        return _CAUCHY**2 / 2 * xp.log1p((r / _CAUCHY) ** 2)
    return r * r / 2


def weight(loss: str, r: Any, xp: Any = np) -> Any:
    """ρ'(r)/r, the weight of a sample in a reweighted least-squares step."""
    if loss == "huber":
        return _HUBER / xp.maximum(xp.abs(r), _HUBER)
    if loss == "cauchy":
        return 1 / (1 + (r / _CAUCHY) ** 2)
    return xp.ones_like(r)


def curvature(loss: str, r: np.ndarray) -> np.ndarray:
    """ρ''(r)."""
    if loss == "huber":
        return (np.abs(r) <= _HUBER).astype(float)
    if loss == "cauchy":
        return (1 - (r / _CAUCHY) ** 2) * weight(loss, r) ** 2
    return np.ones_like(r)
