"""The rigid body."""

from collections.abc import Collection

import jax.numpy as jnp
from jax import Array

from rbfit.models.base import superseded
from rbfit.models.bodies.body import Body
from rbfit.numerics.elliptic import free_rates
from rbfit.numerics.smooth import decayed_time


class RigidBody(Body):
    """A rigid body with a full inertia tensor in the sensor's frame, and uniform drag.

    I dω/dt = Iω × ω + M − drag · Iω. A fit estimates `axes` and `drag` unless they are set.
    With `parts`, `torques` and `sensors` it is the hub of any craft.

    >>> import rbfit
    >>> body = rbfit.RigidBody(I1=2.0, I2=2.0, I3=3.0, w0=[0.1, 0.0, 1.0])
    >>> [round(float(w), 4) for w in rbfit.simulate(body, 3.14159)["rates"]]
    [0.0, 0.1, 1.0]
    """

    name = "rigid"

    def needs(self, channels: Collection[str]) -> list[str]:
        spins_down = bool(channels) and set(channels) != {"nutation"} and not any(one.brakes for one in self.torques)
        return super().needs(channels) + ["drag"] * spins_down

    def estimates_axes(self) -> bool:
        return True

    def has_closed_form(self) -> bool:
        if self.parts or self.torques or self.has_attitude() or any(sensor.has_state for sensor in self.sensors):
            return False
        changed = superseded(type(self), "closed_form", "implied", "hub_torque", "equations")
        # A tensor would have to be diagonalised, which has no derivative where two moments are equal.
        return super().has_closed_form() and not changed and self.inertia is None

    def closed_form(self, t: Array) -> Array:
        """With drag, ω(t) = exp(−drag·t) · ω_free((1 − exp(−drag·t)) / drag)."""
        elapsed = t if self.drag is None else decayed_time(self.drag, t)
        rates = free_rates(self.moments(), self.principal_axes(), self.initial_rates(), elapsed)
        return rates if self.drag is None else rates * jnp.exp(-self.drag * t)
