"""The preset of a hub with a particle on a spring."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from rbfit.models.attachment import Attachment
from rbfit.models.bodies.damper import DamperBody
from rbfit.models.parts.spring_mass import Slider, SpringMass
from rbfit.numerics.smooth import cross, dot


class SpringDamperBody(Slider, DamperBody):
    """A rigid hub, and a particle that slides along `direction` from `position`, held by a spring and a dashpot.

    I1, I2 and I3 are the hub's own. By default the particle rests at `arm` on the x axis and slides along z.
    The derived `beta` is the coefficient of Rimrott's law that a light, stiff damper would give.
    """

    name = "spring-damper"
    equation = f"{DamperBody.equation}\n{SpringMass.equation}"
    units: ClassVar[Mapping[str, str]] = {**DamperBody.units, "displacement": "m", "beta": "W s^6", "omega_n": "rad/s"}

    def implied(self) -> tuple[Attachment, ...]:
        return (SpringMass.taken_from(self),)

    def reduced_mass(self) -> Array:
        return self.mass if self.hub_mass is None else self.mass * self.hub_mass / (self.mass + self.hub_mass)

    def _force_squared(self, wobble: Array, frequency: Array, spin: Array) -> Array:
        """The squared amplitude of the inertial force along the slide."""
        rest, slide = (self.in_numbered_axes(vector).astype(complex) for vector in self.geometry())
        steady = jnp.array([0.0, 0.0, spin], complex)
        acceleration = (
            cross(1j * frequency * wobble, rest)
            + cross(wobble, cross(steady, rest))
            + cross(steady, cross(wobble, rest))
        )
        force = self.reduced_mass() * dot(slide, acceleration)
        return force.real**2 + force.imag**2

    def dissipation(self, wobble: Array, frequency: Array, spin: Array) -> Array:
        across = 1 - self.in_numbered_axes(self.geometry()[1])[2] ** 2
        spring = self.stiffness - self.reduced_mass() * (frequency**2 + spin**2 * across)
        squared_speed = (
            frequency**2 * self._force_squared(wobble, frequency, spin) / (spring**2 + (self.damping * frequency) ** 2)
        )
        return self.damping * squared_speed / 2

    def critical_damping(self, spin: Array) -> Array:
        return 2 * jnp.sqrt(self.stiffness * self.reduced_mass())

    def derived(self) -> dict[str, Array]:
        moments = self.numbered_moments()
        A, C = (moments[0] + moments[1]) / 2, moments[2]
        wobble, frequency, spin, excess = self.small_wobble(jnp.array([A, A, C]))
        stiff_rate = (
            -self.damping
            * (frequency / self.stiffness) ** 2
            * self._force_squared(wobble, frequency, spin)
            / (2 * excess)
        )
        return {
            "beta": stiff_rate * A**3 / ((A - C) * C * spin**4),
            "omega_n": jnp.sqrt(self.stiffness / self.reduced_mass()),
            "zeta": self.damping / self.critical_damping(spin),
        } | super().derived()
