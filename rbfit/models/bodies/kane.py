"""The preset of a hub with Kane's damper."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from rbfit.models.attachment import Attachment
from rbfit.models.bodies.damper import DamperBody
from rbfit.models.parts.kane import KaneDamper, Sphere


class KaneDamperBody(Sphere, DamperBody):
    """A rigid body with a sphere of inertia `J` inside, coupled to it by the torque `damping` · (ω_sphere − ω).

    The solver is implicit where damping / J far exceeds the spin rate. `implicit` overrides that choice. Under `jit`
    both solvers are compiled unless it is set, and the values choose.
    """

    name = "kane"
    equation = f"{DamperBody.equation}\n{KaneDamper.equation}"
    units: ClassVar[Mapping[str, str]] = {**DamperBody.units, **KaneDamper.units}

    def implied(self) -> tuple[Attachment, ...]:
        return (KaneDamper.taken_from(self),)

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
