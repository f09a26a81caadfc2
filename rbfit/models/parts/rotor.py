"""A wheel of constant momentum."""

from collections.abc import Collection

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.models.base import Naming
from rbfit.models.parameters import Value, parameter
from rbfit.models.parts.base import Part


class Rotor(Part):
    """A wheel of constant momentum h, which makes a dual-spin craft: I dω/dt = (Iω + h) × ω.

    The hub's moments include the wheel's own, as if it stood still.

    >>> import rbfit
    >>> craft = rbfit.RigidBody(I1=2.0, I2=2.0, I3=3.0, w0=[0.1, 0, 0], parts=[rbfit.Rotor(rotor_momentum=[0, 0, 4.0])])
    >>> [round(float(w), 4) for w in rbfit.simulate(craft, 0.5)["rates"][:2]]
    [0.054, 0.0841]
    """

    name = "rotor"
    equation = "M = rotor_momentum × ω"
    coordinates = 0

    rotor_momentum: Value = parameter("N m s", "the wheel's momentum, in body axes", size=3, start=np.zeros(3))

    def stored_momentum(self) -> Array:
        return jnp.asarray(self.rotor_momentum)

    def masses(self, q: Array) -> list[tuple[Value, ...]]:
        return []

    def starts(self, spin: float, moment: float) -> list[dict[str, Value]]:
        return [{}]  # it comes with the hub's, from the balance of momentum

    def remedy(self, undetermined: Collection[str], naming: Naming) -> str:
        return (
            "In a small wobble a wheel looks like another inertia. Set the three moments, or add a record at another "
            "spin rate or with a wider wobble."
        )
