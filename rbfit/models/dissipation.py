"""The two laws of internal loss, dh/dt = h × ω + γ h × (h × ω), that the full-rate and the averaged body share."""

from typing import Any, TypeVar

import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.base import Model
from rbfit.models.parameters import Free, Value, parameter
from rbfit.numerics.smooth import at_least

M = TypeVar("M", bound=Model)


def gamma_parameter() -> Value:
    return parameter("1/(N m s)", "constant dissipation coefficient", lower=0.0, optional=True, role="damping")


def beta_parameter() -> Value:
    return parameter(
        "W s^6", "Rimrott's damping coefficient, in place of gamma", lower=0.0, optional=True, role="damping"
    )


def exponent_parameter() -> Value:
    doc = "n, where the rate of a small nutation goes as the spin to the power n"
    return parameter("", doc, optional=True, start=2.0, span=4.0)


def reference_parameter() -> Value:
    doc = "with spin_exponent, the spin at which gamma holds; 1 rad/s if left out"
    return parameter("rad/s", doc, positive=True, optional=True)


def gamma_at(model: Any, moments: Array, momentum: Value) -> Value:
    """γ in a steady spin about axis 3, under the model's law."""
    if model.beta is not None:
        return model.beta * gamma_per_beta(moments, momentum)
    return (
        model.gamma if model.spin_exponent is None else model.gamma * by_exponent(model, (momentum / moments[2]) ** 2)
    )


def by_exponent(model: Any, squared_spin: Array) -> Array:
    reference = 1.0 if model.reference_spin is None else model.reference_spin
    return at_least(squared_spin / reference**2, 1e-30) ** (model.spin_exponent / 2 - 1)


def _laws(model: Model) -> int:
    return sum(getattr(model, name) is not None for name in ("gamma", "beta"))


def refuse_two_laws(model: Model) -> None:
    if _laws(model) > 1:
        raise InputError("gamma and beta belong to two different laws; give one of them.")
    if all(model.values()[name] is not None for name in ("beta", "spin_exponent")):
        raise InputError("the law with beta has a spin_exponent of 4. Another exponent goes with gamma.")


def both_laws(model: M) -> dict[str, M]:
    """The model under each law, by label, unless it names one."""
    if _laws(model) or model.values()["spin_exponent"] is not None:
        return {model.label: model}
    return {model.label: model, f"{model.label} (beta)": model.filled({"beta": Free()})}


def rate_per_gamma(moments: Array | np.ndarray, momentum: Value) -> Value:
    """The growth rate of a small nutation about axis 3 under γ = 1. It is negative where the nutation decays."""
    return momentum**2 * (1 / moments[2] - (1 / moments[0] + 1 / moments[1]) / 2)


def gamma_per_beta(moments: Array | np.ndarray, momentum: Value) -> Value:
    """In a steady spin about axis 3."""
    return (momentum / moments[2]) ** 2 / (moments[0] * moments[1])


def loss_start(moments: np.ndarray, momentum: float, rate: float) -> dict[str, float]:
    """The γ and the β under which a small nutation changes at about this rate."""
    gamma = abs(rate) / max(abs(rate_per_gamma(moments, momentum)), 0.1 * momentum**2 * np.ptp(1 / moments), 1e-300)
    return {"gamma": gamma, "beta": gamma / max(gamma_per_beta(moments, momentum), 1e-300)}
