"""The three-axis body that loses energy at constant angular momentum."""

from collections.abc import Callable, Collection

import jax.numpy as jnp
from jax import Array

from rbfit.models.bodies.body import Body
from rbfit.models.bodies.nutation import HubTorque
from rbfit.models.dissipation import (
    beta_parameter,
    by_exponent,
    exponent_parameter,
    gamma_at,
    gamma_parameter,
    rate_per_gamma,
    reference_parameter,
    refuse_two_laws,
)
from rbfit.models.inertia import Inertia
from rbfit.models.parameters import Value
from rbfit.numerics.smooth import cross, dot


class DissipativeBody(Body):
    """A three-axis body that loses energy inside: dh/dt = h × ω + γ h × (h × ω).

    γ is the constant `gamma`, or `beta` · ω₃² / (I₁I₂), which is Rimrott's law where I₁ = I₂. With neither given, a fit
    estimates `gamma`. With `spin_exponent` n, γ is `gamma` · |ω₃ / `reference_spin`|ⁿ⁻².
    """

    name = "dissipative"
    equation = (
        "dh/dt = h × ω + γ h × (h × ω)\nh = Iω is the angular momentum; "
        "γ is gamma, times |ω₃ / reference_spin|^(spin_exponent − 2) if that is fitted, or beta · ω₃² / (I₁I₂)"
    )

    gamma: Value = gamma_parameter()
    beta: Value = beta_parameter()
    spin_exponent: Value = exponent_parameter()
    reference_spin: Value = reference_parameter()

    def validate(self) -> None:
        super().validate()
        refuse_two_laws(self)

    def needs(self, channels: Collection[str]) -> list[str]:
        return [*super().needs(channels), "gamma" if self.beta is None else "beta"]

    def _gamma(self, inertia: Inertia) -> Callable[[Array], Array]:
        """γ as a function of the rates."""
        axis = self.spin_axis()
        if self.spin_exponent is not None:
            return lambda rates: self.gamma * by_exponent(self, dot(rates, axis) ** 2)
        if self.beta is None:
            return lambda rates: self.gamma
        factor = self.beta * dot(axis, inertia.momentum(axis)) / _determinant(inertia.tensor)
        return lambda rates: factor * (rates[2] if self.axes is None else dot(rates, axis)) ** 2

    def hub_torque(self, inertia: Inertia) -> HubTorque:
        gamma = self._gamma(inertia)
        return lambda rates, momentum: gamma(rates) * cross(momentum, cross(momentum, rates))

    def observe(self, t: Array, y: Array) -> dict[str, Array]:
        observed, interior = super().observe(t, y), self.interior()
        rates, inner, *_ = self.split(y)
        gyroscopic = cross(interior.momentum_and_energy(rates, inner)[0], rates)
        power = self._gamma(interior.inertia)(rates) * dot(gyroscopic, gyroscopic)
        return observed | {"power": power + observed.get("power", 0.0)}

    def derived(self) -> dict[str, Array]:
        moments, momentum = self.numbered_moments(), self.initial_momentum()
        gamma = gamma_at(self, moments, momentum)
        rate = gamma * rate_per_gamma(moments, momentum)
        return {"rate": rate, "time_constant": 1 / jnp.abs(rate)} | super().derived()


def _determinant(matrix: Array) -> Array:
    return dot(matrix[0], cross(matrix[1], matrix[2]))
