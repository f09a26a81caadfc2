"""Losses of a residual that is in units of the noise: three by name, or any function that JAX can differentiate."""

from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError

Loss = str | Callable[[Array], Array]
Numbers = TypeVar("Numbers", np.ndarray, Array)

LOSSES = ("squared", "huber", "cauchy")
# Each keeps 95% of the squared loss's efficiency on Gaussian noise.
_HUBER, _CAUCHY = 1.345, 2.385
_NEAR_ZERO = 1e-4


def check_loss(loss: Loss) -> None:
    if callable(loss):
        _scaled(loss)
    elif loss not in LOSSES:
        raise InputError(f"unknown loss {loss!r}; choose from {', '.join(LOSSES)}, or pass a function of a residual.")


def cost(loss: Loss, r: Numbers) -> Numbers:
    """ρ(r), which is r²/2 near zero."""
    xp = _module(r)
    if callable(loss):
        return xp.asarray(_scaled(loss)[0](r))
    if loss == "huber":
        return xp.where(xp.abs(r) <= _HUBER, r * r / 2, _HUBER * (xp.abs(r) - _HUBER / 2))
    return _CAUCHY**2 / 2 * xp.log1p((r / _CAUCHY) ** 2) if loss == "cauchy" else r * r / 2


def weight(loss: Loss, r: Numbers) -> Numbers:
    """ρ'(r)/r, the weight of a sample in a reweighted least-squares step."""
    xp = _module(r)
    if callable(loss):
        away = xp.where(xp.abs(r) < _NEAR_ZERO, _NEAR_ZERO, r)
        return xp.asarray(_scaled(loss)[1](away)) / away
    if loss == "huber":
        return _HUBER / xp.maximum(xp.abs(r), _HUBER)
    return 1 / (1 + (r / _CAUCHY) ** 2) if loss == "cauchy" else xp.ones_like(r)


def curvature(loss: Loss, r: np.ndarray) -> np.ndarray:
    """ρ''(r)."""
    if callable(loss):
        return np.asarray(_scaled(loss)[2](r))
    if loss == "huber":
        return (np.abs(r) <= _HUBER).astype(float)
    return (1 - (r / _CAUCHY) ** 2) * weight(loss, r) ** 2 if loss == "cauchy" else np.ones_like(r)


def _module(r: np.ndarray | Array) -> ModuleType:
    return np if isinstance(r, np.ndarray) else jnp


@cache
def _scaled(loss: Callable[[Array], Array]) -> list[Callable[[np.ndarray | Array], Array]]:
    """The user's function in the form of ρ, and its first two derivatives."""

    def derivative(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda r: jax.jvp(function, (r,), (jnp.ones_like(r),))[1]

    probe = jnp.array([0.0, -_NEAR_ZERO, _NEAR_ZERO])
    try:
        with jax.ensure_compile_time_eval():
            (least, _, _), (_, *slopes) = (np.asarray(f(probe)).tolist() for f in (loss, derivative(loss)))
            bend = float(derivative(derivative(loss))(probe)[2])
    except (TypeError, ValueError) as error:
        raise InputError(
            "a loss takes an array of residuals and returns one of the same shape, as optax.huber_loss does, and is "
            f"written with jax.numpy. This one failed: {error}"
        ) from error
    if not (0 < bend < np.inf and np.allclose(slopes, [-bend * _NEAR_ZERO, bend * _NEAR_ZERO], rtol=0.01, atol=0)):
        raise InputError(
            "the error bars need a loss with a rounded minimum at a residual of zero, which this one lacks. In place "
            "of |r|, take optax.huber_loss or optax.log_cosh."
        )

    def rho(r: Array) -> Array:
        return (loss(r) - least) / bend

    return [jax.jit(function) for function in (rho, derivative(rho), derivative(derivative(rho)))]
