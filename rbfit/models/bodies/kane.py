"""Kane's damper: a sphere that turns in a viscous shell."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.models.base import Channels, Start
from rbfit.models.bodies.body import Response
from rbfit.models.bodies.damper import DamperBody
from rbfit.models.inertia import Inertia
from rbfit.models.parameters import Value, is_traced, parameter
from rbfit.numerics.smooth import cross, dot

_STIFF = 100.0  # damping / J over the spin rate, from where implicit steps are the cheaper ones


class KaneDamperBody(DamperBody):
    """A rigid body with a sphere of inertia `J` inside, coupled to it by the torque `damping` · (ω_sphere − ω).

    The solver is implicit where damping / J far exceeds the spin rate. `implicit` overrides that choice; under `jit`,
    where the values cannot be seen, the default is the implicit solver.
    """

    name = "kane"
    units: ClassVar[Mapping[str, str]] = {**DamperBody.units, "slip": "rad/s"}
    dimensional = ("J", "damping")

    J: Value = parameter("kg m^2", "the sphere's moment of inertia", positive=True)
    damping: Value = parameter("N m s", "viscous coupling between sphere and body", positive=True)
    slip0: Value = parameter(
        "rad/s", "the sphere's initial rates relative to the body", size=3, optional=True, initial=True
    )
    implicit: bool | None = eqx.field(default=None, kw_only=True, static=True)

    def is_stiff(self) -> bool:
        if self.implicit is not None:
            return self.implicit
        still = jax.lax.stop_gradient(self) if is_traced(self) else self
        return is_traced(still) or bool(still.damping / still.J > _STIFF * still.frequency())

    def internal_state(self, rates: Array) -> Array:
        return jnp.zeros(3) if self.slip0 is None else jnp.asarray(self.slip0)

    def internal_scale(self, spin: Array) -> Array:
        return jnp.full(3, spin)

    def response(self, inertia: Inertia) -> Response:
        def respond(rates: Array, slip: Array, torque: Array) -> tuple[Array, Array]:
            change = inertia.rates(cross(inertia.momentum(rates), rates) + self.damping * slip + torque)
            return change, -cross(rates, slip) - self.damping / self.J * slip - change

        return respond

    def momentum_and_energy(self, inertia: Inertia, rates: Array, internal: Array) -> tuple[Array, Array]:
        momentum, energy = super().momentum_and_energy(inertia, rates, internal)
        sphere = rates + internal
        return momentum + self.J * sphere, energy + self.J * dot(sphere, sphere) / 2

    def observe(self, t: Array, y: Array) -> dict[str, Array]:
        return super().observe(t, y) | {"slip": y[3:6], "power": self.damping * dot(y[3:6], y[3:6])}

    def dissipation(self, wobble: Array, frequency: Array, spin: Array) -> Array:
        """The wobble is two circular motions, which the sphere sees at the spin plus and minus their frequency."""
        along, across = wobble[0].real, wobble[1].imag
        slips = (
            (frequency * (along - sense * across) / 2) ** 2
            / ((self.damping / self.J) ** 2 + (spin + sense * frequency) ** 2)
            for sense in (1, -1)
        )
        return self.damping * sum(slips, jnp.zeros(()))

    def critical_damping(self, spin: Array) -> Array:
        moments = self.numbered_moments()
        return self.J * spin * 2 * moments[2] / (moments[0] + moments[1])

    def needs(self, channels: Collection[str]) -> list[str]:
        return super().needs(channels) + ["slip0"] * ("rates" in channels)

    def rivals(self, free: Collection[str]) -> list[dict[str, Any]]:
        """A loose and a tight coupling give the same decay."""
        if "damping" not in free:
            return []
        best = self.critical_damping(self.initial_momentum() / self.numbered_moments()[2])
        return [{"damping": float(best**2 / self.damping)}]

    def remedy(self, undetermined: Collection[str], channels: Collection[str]) -> str:
        if {"J", "damping"} & set(undetermined):
            return "The decay shows one combination of J and damping. Set J."
        if set(undetermined) == {"slip0"}:
            return "The sphere locks to the body too quickly to show its start. Set slip0=0,0,0."
        return super().remedy(undetermined, channels)

    def mechanism_starts(self, rigid: Start, time: np.ndarray, channels: Channels) -> Iterator[list[Start]]:
        spin = float(np.linalg.norm(rigid.values["w0"])) or 1.0
        spheres = [self.J] if self.J else [share * rigid.values["I3"] for share in (0.01, 0.1)]
        yield [
            Start(rigid.values | {"J": J, "damping": J * spin * coupling, "slip0": np.zeros(3)}, 3 * rigid.horizon)
            for J in spheres
            for coupling in (0.02, 0.1, 0.5, 2.0, 10.0)
        ]
