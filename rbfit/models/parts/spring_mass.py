"""A particle on a spring."""

from collections.abc import Collection, Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.base import Component, Naming
from rbfit.models.parameters import Value, parameter
from rbfit.models.parts.base import Part
from rbfit.models.parts.kinematics import Moving, moving_masses
from rbfit.models.parts.oscillator import initial, refuse_zero, shows_motion, tunings, unit_vector
from rbfit.numerics.smooth import safe_norm


class Slider(Component):
    """The parameters of a particle on a spring."""

    mass: Value = parameter("kg", "the particle's mass", positive=True)
    stiffness: Value = parameter("N/m", "spring constant", positive=True)
    damping: Value = parameter("N s/m", "dashpot constant", lower=0.0, role="damping")
    arm: Value = parameter("m", "the particle's rest position on the x axis", positive=True, optional=True)
    position: Value = parameter("m", "its rest position from the hub's centre, in place of arm", size=3, optional=True)
    direction: Value = parameter("", "the line along which it slides; z if left out", size=3, optional=True)
    displacement0: Value = parameter("m", "its initial displacement", optional=True, initial=True)
    speed0: Value = parameter("m/s", "its initial sliding speed", optional=True, initial=True)

    def geometry(self) -> tuple[Array, Array]:
        """The rest position and the unit vector of the slide."""
        rest = jnp.array([self.arm, 0.0, 0.0]) if self.position is None else jnp.asarray(self.position)
        return rest, jnp.array([0.0, 0.0, 1.0]) if self.direction is None else unit_vector(self.direction)


class SpringMass(Slider, Part):
    """A particle that slides along `direction` from `position`, held by a spring and a dashpot.

    By default it rests at `arm` on the x axis and slides along z. In a craft its parameters are `spring_mass`,
    `spring_stiffness` and so on.
    """

    name = "spring-mass"
    equation = "mass · a = −stiffness · x − damping · dx/dt\nx is the displacement, a the acceleration along it"
    prefix = "spring"
    units: ClassVar[Mapping[str, str]] = {"displacement": "m"}

    def validate(self) -> None:
        if self.arm is not None and self.position is not None:
            raise InputError("give the particle's place as arm or as position, not both.")
        refuse_zero(self, "direction", "the line along which the particle slides, such as 0,0,1")

    def kinematics(self) -> Moving:
        rest, slide = self.geometry()
        return moving_masses(lambda q: [(self.mass, rest + q[0] * slide)], self.label)

    def potential(self, q: Array) -> Array:
        return self.stiffness * q[0] ** 2 / 2

    def dissipation(self, q: Array, speeds: Array) -> Array:
        return self.damping * speeds[0] ** 2 / 2

    def initial_state(self) -> Array:
        return initial(self.displacement0, self.speed0)

    def state_scale(self) -> Array:
        return jnp.full(2, safe_norm(self.geometry()[0]) + 1e-3)

    def observe(self, state: Array) -> dict[str, Array]:
        return {"displacement": state[0]}

    def needs(self, channels: Collection[str]) -> list[str]:
        names = super().needs(channels) + ["arm"] * (self.position is None)
        return names + ["displacement0", "speed0"] * shows_motion(channels)

    def starts(self, spin: float, moment: float) -> list[dict[str, Value]]:
        arm = self.arm or (1.0 if self.position is None else float(np.linalg.norm(self.position)) or 1.0)
        mass = self.mass or 0.02 * moment / arm**2
        common = {"mass": mass, "arm": arm, "displacement0": 0.0, "speed0": 0.0}
        common |= {"position": np.array([arm, 0.0, 0.0]), "direction": np.array([0.0, 0.0, 1.0])}
        return [common | tuning for tuning in tunings(mass, spin, self.stiffness)]

    def remedy(self, undetermined: Collection[str], naming: Naming) -> str:
        if {"mass", "arm", "position", "direction"} & set(undetermined):
            return (
                f"The body feels only mass times arm squared. Set {naming('mass')}, hub_mass and {naming('arm')} from "
                "the damper's drawing."
            )
        if {"stiffness", "damping"} & set(undetermined):
            return (
                f"Far from resonance the data shows one rate of loss. Set {naming('stiffness')}, or use a record that "
                "resonates."
            )
        return f"The hub does not feel how it started. Set {' and '.join(map(naming, undetermined))} to zero."
