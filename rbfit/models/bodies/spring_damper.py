"""A hub with a particle on a spring."""

from collections.abc import Collection, Iterator, Mapping
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.base import Channels, Start
from rbfit.models.bodies.body import Response
from rbfit.models.bodies.damper import DamperBody
from rbfit.models.inertia import Inertia
from rbfit.models.parameters import Value, is_fixed, parameter
from rbfit.numerics.smooth import cross, dot, inverse, matvec, safe_norm

_FREQUENCIES = (0.15, 0.3, 0.5, 0.8, 1.3, 2.5, 5.0)  # over the spin rate
_DAMPING_RATIOS = (0.1, 0.6)


class SpringDamperBody(DamperBody):
    """A rigid hub, and a particle that slides along `direction` from `position`, held by a spring and a dashpot.

    I1, I2 and I3 are the hub's own. By default the particle rests at `arm` on the x axis and slides along z.
    The derived `beta` is the coefficient of Rimrott's law that a light, stiff damper would give.
    """

    name = "spring-damper"
    units: ClassVar[Mapping[str, str]] = {**DamperBody.units, "displacement": "m", "beta": "W s^6", "omega_n": "rad/s"}
    dimensional = ("mass", "hub_mass", "stiffness", "damping", "beta")

    mass: Value = parameter("kg", "the particle's mass", positive=True)
    hub_mass: Value = parameter("kg", "the hub's mass; infinite if left out", positive=True, optional=True)
    stiffness: Value = parameter("N/m", "spring constant", positive=True)
    damping: Value = parameter("N s/m", "dashpot constant", lower=0.0)
    arm: Value = parameter("m", "the particle's rest position on the x axis", positive=True, optional=True)
    position: Value = parameter("m", "its rest position from the hub's centre, in place of arm", size=3, optional=True)
    direction: Value = parameter("", "the line along which it slides; z if left out", size=3, optional=True)
    displacement0: Value = parameter("m", "its initial displacement", optional=True, initial=True)
    speed0: Value = parameter("m/s", "its initial sliding speed", optional=True, initial=True)

    def validate(self) -> None:
        super().validate()
        if self.arm is not None and self.position is not None:
            raise InputError("give the particle's place as arm or as position, not both.")
        if (direction := self.concrete("direction")) and not np.any(direction[0]):
            raise InputError(
                "direction must not be zero; give the line along which the particle slides, such as 0,0,1."
            )

    def needs(self, channels: Collection[str]) -> list[str]:
        names = super().needs(channels) + ["arm"] * (self.position is None)
        return names + ["displacement0", "speed0"] * ("rates" in channels)

    def contenders(self, channels: Collection[str]) -> dict[str, Self]:
        placed = is_fixed(self.mass) and (is_fixed(self.arm) or is_fixed(self.position))
        return super().contenders(channels) if placed else {}

    def reduced_mass(self) -> Array:
        return self.mass if self.hub_mass is None else self.mass * self.hub_mass / (self.mass + self.hub_mass)

    def geometry(self) -> tuple[Array, Array]:
        """The rest position and the unit vector of the slide."""
        rest = jnp.array([self.arm, 0.0, 0.0]) if self.position is None else jnp.asarray(self.position)
        slide = jnp.array([0.0, 0.0, 1.0]) if self.direction is None else jnp.asarray(self.direction)
        return rest, slide / safe_norm(slide)

    def internal_state(self, rates: Array) -> Array:
        return jnp.array([0.0 if value is None else value for value in (self.displacement0, self.speed0)])

    def internal_scale(self, spin: Array) -> Array:
        """The displacement at which the spring balances the centrifugal force, up to the arm's length."""
        inertial = self.reduced_mass() * spin**2
        reach = safe_norm(self.geometry()[0]) + jnp.abs(self.internal_state(spin)[0]) + 1e-9
        return reach * inertial / (inertial + self.stiffness) * jnp.array([1.0, self.frequency()])

    def frequency(self) -> Array:
        return super().frequency() + jnp.sqrt(self.stiffness / self.reduced_mass())

    def response(self, inertia: Inertia) -> Response:
        mass, (rest, slide) = self.reduced_mass(), self.geometry()
        lever = cross(rest, slide)
        constant = inertia.tensor - mass * jnp.outer(lever, lever)

        def respond(rates: Array, internal: Array, torque: Array) -> tuple[Array, Array]:
            displacement, speed = internal
            place = rest + displacement * slide
            apparent = cross(rates, 2 * speed * slide + cross(rates, place))
            force = -self.stiffness * displacement - self.damping * speed - mass * dot(slide, apparent)
            # The sliding acceleration is eliminated, which leaves three equations for the rates.
            matrix = constant + mass * (dot(place, place) * jnp.eye(3) - jnp.outer(place, place))
            load = cross(inertia.momentum(rates), rates) - mass * cross(place, apparent) - lever * force + torque
            change = matvec(inverse(matrix), load)
            return change, jnp.stack([speed, force / mass - dot(lever, change)])

        return respond

    def momentum_and_energy(self, inertia: Inertia, rates: Array, internal: Array) -> tuple[Array, Array]:
        mass, (rest, slide) = self.reduced_mass(), self.geometry()
        place = rest + internal[0] * slide
        velocity = cross(rates, place) + internal[1] * slide
        momentum, energy = super().momentum_and_energy(inertia, rates, internal)
        stored = mass * dot(velocity, velocity) + self.stiffness * internal[0] ** 2
        return momentum + mass * cross(place, velocity), energy + stored / 2

    def observe(self, t: Array, y: Array) -> dict[str, Array]:
        return super().observe(t, y) | {"displacement": y[3], "power": self.damping * y[4] ** 2}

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

    def remedy(self, undetermined: Collection[str], channels: Collection[str]) -> str:
        if {"mass", "arm", "hub_mass", "position", "direction"} & set(undetermined):
            return "The body feels only mass times arm squared. Set mass, hub_mass and arm from the damper's drawing."
        if {"stiffness", "damping"} & set(undetermined):
            return "Far from resonance the data shows one rate of loss. Set stiffness, or use a record that resonates."
        return super().remedy(undetermined, channels)

    def mechanism_starts(self, rigid: Start, time: np.ndarray, channels: Channels) -> Iterator[list[Start]]:
        spin = float(np.linalg.norm(rigid.values["w0"])) or 1.0
        arm = self.arm or (1.0 if self.position is None else float(np.linalg.norm(self.position)) or 1.0)
        mass = self.mass or 0.02 * rigid.values["I3"] / arm**2
        reduced = mass if self.hub_mass is None else mass * self.hub_mass / (mass + self.hub_mass)
        common = rigid.values | {"mass": mass, "hub_mass": 100 * mass, "arm": arm, "displacement0": 0.0, "speed0": 0.0}
        common |= {"position": np.array([arm, 0.0, 0.0]), "direction": np.array([0.0, 0.0, 1.0])}
        yield [
            Start(
                common | {"stiffness": stiffness, "damping": 2 * zeta * np.sqrt(stiffness * reduced)}, 3 * rigid.horizon
            )
            for stiffness in ([self.stiffness] if self.stiffness else [reduced * (f * spin) ** 2 for f in _FREQUENCIES])
            for zeta in _DAMPING_RATIOS
        ]
