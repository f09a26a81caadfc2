"""Kane's damper: a sphere that turns in a viscous shell."""

from collections.abc import Callable, Collection, Mapping
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.models.base import Component, Naming
from rbfit.models.parameters import Value, held, parameter
from rbfit.models.parts.base import Part
from rbfit.models.parts.kinematics import Moving, Turning
from rbfit.models.parts.oscillator import shows_motion

_STIFF = 100.0  # damping / J over the spin rate, from where implicit steps are the cheaper ones


class Sphere(Component):
    """The parameters of Kane's damper."""

    J: Value = parameter("kg m^2", "the sphere's moment of inertia", positive=True)
    damping: Value = parameter("N m s", "viscous coupling between sphere and body", positive=True, role="damping")
    slip0: Value = parameter(
        "rad/s", "the sphere's initial rates relative to the body", size=3, optional=True, initial=True
    )
    implicit: bool | None = eqx.field(default=None, kw_only=True, static=True)


class KaneDamper(Sphere, Part):
    """A sphere of inertia `J`, coupled to the hub by the torque `damping` · (ω_sphere − ω).

    The solver is implicit where damping / J far exceeds the spin rate. `implicit` overrides that choice. Under `jit`
    both solvers are compiled unless it is set, and the values choose.
    """

    name = "kane"
    equation = "J (dω_d/dt + ω × ω_d) = −damping · (ω_d − ω) = −M\nω_d are the rates of the sphere"
    coordinates = 0
    units: ClassVar[Mapping[str, str]] = {"slip": "rad/s"}

    def kinematics(self) -> Moving:
        inertia = self.J * jnp.eye(3)
        return lambda q, speeds: [Turning(inertia, jnp.eye(3), speeds)]

    def dissipation(self, q: Array, speeds: Array) -> Array:
        return self.damping * jnp.sum(speeds**2) / 2

    def initial_state(self) -> Array:
        return jnp.zeros(3) if self.slip0 is None else jnp.asarray(self.slip0)

    def observe(self, state: Array) -> dict[str, Array]:
        return {"slip": state}

    def is_stiff(self, spin: Callable[[], Array]) -> bool | Array:
        if self.implicit is not None:
            return self.implicit
        return held(self.damping / self.J) > _STIFF * spin()

    def needs(self, channels: Collection[str]) -> list[str]:
        return super().needs(channels) + ["slip0"] * shows_motion(channels)

    def starts(self, spin: float, moment: float) -> list[dict[str, Value]]:
        return [
            {"J": J, "damping": J * spin * coupling, "slip0": np.zeros(3)}
            for J in ([self.J] if self.J else [share * moment for share in (0.01, 0.1)])
            for coupling in (0.02, 0.1, 0.5, 2.0, 10.0)
        ]

    def rivals(self, spin: float, moments: Array, free: Collection[str]) -> list[dict[str, Value]]:
        """A loose and a tight coupling give the same decay."""
        best = self.J * spin * 2 * moments[2] / (moments[0] + moments[1])
        return [{"damping": float(best**2 / self.damping)}] if "damping" in free else []

    def remedy(self, undetermined: Collection[str], naming: Naming) -> str:
        if {"J", "damping"} & set(undetermined):
            return f"The decay shows one combination of J and damping. Set {naming('J')}."
        return f"The sphere locks to the body too quickly to show its start. Set {naming('slip0')}=0,0,0."
