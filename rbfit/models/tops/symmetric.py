"""The free symmetric top, in closed form."""

from collections.abc import Collection, Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.models.base import Model
from rbfit.models.inertia import refuse_impossible_moments
from rbfit.models.parameters import Value, parameter
from rbfit.numerics import rotations
from rbfit.numerics.euler import ZXZ
from rbfit.numerics.smooth import angle_between, cross, dot, polar_angle, safe_norm

_AXIS = np.array([0.0, 0.0, 1.0])


class SymmetricTop(Model):
    """A torque-free body that is symmetric about its z axis, with its cones and precession rates.

    ω₁ = w sin(Ωt + ψ₀) and ω₂ = w cos(Ωt + ψ₀), with Ω = ω₃ (1 − C/A). Unless `attitude0` is given, the reference
    z axis lies along the angular momentum, so that the z-x-z angles are φ = tH/A, θ = ν and ψ = Ωt + ψ₀.

    >>> import rbfit
    >>> coin = rbfit.SymmetricTop(A=1.0, C=2.0, w0=[0.0, 0.01, 1.0])
    >>> round(float(coin.derived()["precession_rate"]), 3)
    2.0
    """

    name = "symmetric-top"
    equation = "ω₁ = w sin(Ωt + ψ₀), ω₂ = w cos(Ωt + ψ₀), ω₃ = constant\nΩ = ω₃ (1 − C/A)\nω is the body rate"
    units: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(("nutation", "body_cone", "space_cone", "phi", "theta", "psi"), "rad"),
        **dict.fromkeys(("rates", "spin_rate", "precession_rate", "relative_spin_rate"), "rad/s"),
        "energy": "J",
        "momentum": "N m s",
    }

    A: Value = parameter("kg m^2", "transverse moment of inertia", positive=True)
    C: Value = parameter("kg m^2", "axial moment of inertia", positive=True)
    w0: Value = parameter("rad/s", "initial body rates", size=3, initial=True)
    attitude0: Value = parameter(
        "rad", "initial attitude as a rotation vector", size=3, optional=True, initial=True, span=1.0
    )

    def validate(self) -> None:
        if moments := self.concrete("A", "C"):
            refuse_impossible_moments([moments[0], *moments], "A and C")

    def needs(self, channels: Collection[str]) -> list[str]:
        return super().needs(channels) + ["attitude0"] * ("quaternion" in channels)

    def moments(self) -> Array:
        return jnp.array([self.A, self.A, self.C])

    def principal_axes(self) -> Array:
        return jnp.eye(3)

    def initial_rates(self) -> Array:
        return jnp.asarray(self.w0)

    def _parts(self) -> tuple[Array, Array]:
        """ω is the precession h/A plus the relative spin Ω about the axis."""
        return self.moments() * self.w0 / self.A, self.w0[2] * (1 - jnp.asarray(self.C) / self.A)

    def initial_state(self) -> Array:
        if self.attitude0 is not None:
            attitude = rotations.from_rotation_vector(jnp.asarray(self.attitude0))
        else:
            nutation = angle_between(self._parts()[0], jnp.asarray(_AXIS))
            attitude = ZXZ.quaternion(jnp.array([0.0, nutation, polar_angle(self.w0[1], self.w0[0])]))
        return jnp.concatenate([self.initial_rates(), attitude])

    def state_scale(self) -> Array:
        return jnp.append(jnp.full(3, safe_norm(self.w0) + 1e-12), jnp.ones(4))

    def frequency(self) -> Array:
        return safe_norm(self.w0)

    def vector_field(self, t: Array, y: Array) -> Array:
        change = cross(self.moments() * y[:3], y[:3]) / self.moments()
        return jnp.concatenate([change, rotations.quaternion_rate(y[3:], y[:3])])

    def closed_form(self, t: Array) -> Array:
        precession, relative = self._parts()
        spun = rotations.about(_AXIS, relative * t)
        precessed = rotations.multiply(self.initial_state()[3:], rotations.from_rotation_vector(precession * t))
        rates = rotations.rotate(rotations.conjugate(spun), self.initial_rates())
        return jnp.concatenate([rates, rotations.multiply(precessed, spun)])

    def observe(self, t: Array, y: Array) -> dict[str, Array]:
        rates, attitude = y[:3], rotations.normalised(y[3:])
        momentum = self.moments() * rates
        return {
            "rates": rates,
            "quaternion": attitude,
            **dict(zip(("phi", "theta", "psi"), ZXZ.angles(attitude), strict=True)),
            "energy": dot(rates, momentum) / 2,
            "momentum": safe_norm(momentum),
        }

    def derived(self) -> dict[str, Array]:
        (precession, relative), rates, axis = self._parts(), self.initial_rates(), jnp.asarray(_AXIS)
        return {
            "inertia_ratio": jnp.asarray(self.C / self.A),
            "nutation": angle_between(precession, axis),
            "body_cone": angle_between(rates, axis),
            "space_cone": angle_between(rates, precession),
            "precession_rate": safe_norm(precession),
            "relative_spin_rate": relative,
        }
