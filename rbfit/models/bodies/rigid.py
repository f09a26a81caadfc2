"""The rigid body."""

from collections.abc import Collection
from typing import Self

import jax.numpy as jnp
from jax import Array

from rbfit.models.bodies.body import Body
from rbfit.models.torques.base import AirDrag
from rbfit.numerics.elliptic import free_rates, middle_axis
from rbfit.numerics.smooth import decayed_time, dot, matvec


class RigidBody(Body):
    """A rigid body with a full inertia tensor in the sensor's frame, and uniform drag.

    I dω/dt = Iω × ω + M − drag · Iω. A fit estimates `axes` and `drag` unless they are set.

    >>> import rbfit
    >>> body = rbfit.RigidBody(I1=2.0, I2=2.0, I3=3.0, w0=[0.1, 0.0, 1.0])
    >>> [round(float(w), 4) for w in rbfit.simulate(body, 3.14159)["rates"]]
    [0.0, 0.1, 1.0]
    """

    name = "rigid"

    def needs(self, channels: Collection[str]) -> list[str]:
        spins_down = bool(channels) and set(channels) != {"nutation"} and not self.has_air_drag()
        return super().needs(channels) + ["drag"] * spins_down

    def contenders(self, channels: Collection[str]) -> dict[str, Self]:
        found = super().contenders(channels)
        if found and not self.torques and self.drag is None:
            found["rigid + air-drag"] = self.filled({"torques": (AirDrag(),)})
        return found

    def estimates_axes(self) -> bool:
        return True

    def knife_edge(self) -> Array | None:
        """The distance from the separatrix, (H² − 2T·I_mid) / H². The period goes with its logarithm."""
        if self.inertia is not None:
            return None
        moments = self.moments()
        momenta = moments * matvec(self.principal_axes().T, self.initial_rates())
        return dot(momenta**2, 1 - moments[middle_axis(moments)] / moments) / dot(momenta, momenta)

    def has_closed_form(self) -> bool:
        # A tensor would have to be diagonalised, which has no derivative where two moments are equal.
        return not (self.torques or self.has_attitude() or self.inertia is not None)

    def closed_form(self, t: Array) -> Array:
        """With drag, ω(t) = exp(−drag·t) · ω_free((1 − exp(−drag·t)) / drag)."""
        elapsed = t if self.drag is None else decayed_time(self.drag, t)
        rates = free_rates(self.moments(), self.principal_axes(), self.initial_rates(), elapsed)
        return rates if self.drag is None else rates * jnp.exp(-self.drag * t)
