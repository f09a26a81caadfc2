"""The three-axis body that loses energy at constant angular momentum."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.base import Channels, Start
from rbfit.models.bodies.body import Body, Response
from rbfit.models.bodies.starts.rates import MOMENTS
from rbfit.models.drift.starts import line_start
from rbfit.models.inertia import Inertia
from rbfit.models.parameters import Free, Value, parameter
from rbfit.numerics.smooth import cross, dot


def gamma_parameter() -> Any:
    return parameter("1/(N m s)", "constant dissipation coefficient", lower=0.0, optional=True)


def beta_parameter() -> Any:
    return parameter("W s^6", "Rimrott's damping coefficient, in place of gamma", lower=0.0, optional=True)


def refuse_two_laws(model: Any) -> None:
    if model.gamma is not None and model.beta is not None:
        raise InputError("gamma and beta belong to two different laws; give one of them.")


def both_laws(model: Any) -> dict[str, Any]:
    if model.gamma is not None or model.beta is not None:
        return {model.label: model}
    return {model.label: model, f"{model.label} (beta)": model.filled({"beta": Free()})}


def rate_per_gamma(moments: Any, momentum: Any) -> Any:
    """The growth rate of a small nutation about axis 3 under γ = 1. It is negative where the nutation decays."""
    return momentum**2 * (1 / moments[2] - (1 / moments[0] + 1 / moments[1]) / 2)


def gamma_per_beta(moments: Any, momentum: Any) -> Any:
    """In a steady spin about axis 3."""
    return (momentum / moments[2]) ** 2 / (moments[0] * moments[1])


def loss_start(moments: Any, momentum: float, rate: float) -> dict[str, float]:
    gamma = abs(rate) / max(abs(rate_per_gamma(moments, momentum)), 0.1 * momentum**2 * np.ptp(1 / moments), 1e-300)
    return {"gamma": gamma, "beta": gamma / max(gamma_per_beta(moments, momentum), 1e-300)}


class DissipativeBody(Body):
    """A three-axis body that loses energy inside: dh/dt = h × ω + γ h × (h × ω).

    γ is the constant `gamma`, or `beta` · ω₃² / (I₁I₂), which is Rimrott's law where I₁ = I₂. With neither given, a fit
    estimates `gamma`.
    """

    name = "dissipative"
    units: ClassVar[Mapping[str, str]] = {**Body.units, "power": "W", "rate": "1/s", "time_constant": "s"}
    dimensional = ("gamma", "beta")

    gamma: Value = gamma_parameter()
    beta: Value = beta_parameter()

    def validate(self) -> None:
        super().validate()
        refuse_two_laws(self)

    def needs(self, channels: Collection[str]) -> list[str]:
        return [*super().needs(channels), "gamma" if self.beta is None else "beta"]

    def contenders(self, channels: Collection[str]) -> dict[str, Self]:
        return both_laws(self) if super().contenders(channels) else {}

    def _gamma(self, inertia: Inertia) -> Any:
        """γ as a function of the rates."""
        if self.beta is None:
            return lambda rates: self.gamma
        axis = self.spin_axis()
        factor = self.beta * dot(axis, inertia.momentum(axis)) / _determinant(inertia.tensor)
        return lambda rates: factor * (rates[2] if self.axes is None else dot(rates, axis)) ** 2

    def response(self, inertia: Inertia) -> Response:
        gamma = self._gamma(inertia)

        def respond(rates: Array, internal: Array, torque: Array) -> tuple[Array, Array]:
            momentum = inertia.momentum(rates)
            gyroscopic = cross(momentum, rates)
            return inertia.rates(gyroscopic + gamma(rates) * cross(momentum, gyroscopic) + torque), internal

        return respond

    def observe(self, t: Array, y: Array) -> dict[str, Array]:
        inertia, rates = self.inertia_operator(), y[:3]
        gyroscopic = cross(inertia.momentum(rates), rates)
        return super().observe(t, y) | {"power": self._gamma(inertia)(rates) * dot(gyroscopic, gyroscopic)}

    def derived(self) -> dict[str, Array]:
        moments, momentum = self.numbered_moments(), self.initial_momentum()
        gamma = self.gamma if self.beta is None else self.beta * gamma_per_beta(moments, momentum)
        rate = gamma * rate_per_gamma(moments, momentum)
        return {"rate": rate, "time_constant": 1 / jnp.abs(rate)} | super().derived()

    def mechanism_starts(self, rigid: Start, time: np.ndarray, channels: Channels) -> Iterator[Start]:
        moments = np.array([rigid.values[name] for name in MOMENTS])
        if "rates" in channels or "quaternion" in channels:
            rates = [0.3 / max(time[-1], 1e-300)]
        else:
            rates = [rate for _, rate in line_start(self, time, channels, 1 if self.beta is None else 3)]
        for rate in rates:
            yield Start(rigid.values | loss_start(moments, rigid.values["H"], rate), rigid.horizon)


def _determinant(matrix: Array) -> Array:
    return dot(matrix[0], cross(matrix[1], matrix[2]))
