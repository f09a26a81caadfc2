"""A spin rate alone."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from rbfit.models.base import Model
from rbfit.models.parameters import Value, parameter


class SpinDown(Model):
    """A spin that slows down, or speeds up, in proportion to itself: dω/dt = −`drag` · ω.

    >>> import rbfit
    >>> data = rbfit.Telemetry(time=[0.0, 10.0, 20.0, 30.0], spin_rate=[6.0, 5.43, 4.91, 4.45])
    >>> round(rbfit.fit(rbfit.SpinDown(), data).values["time_constant"])
    100
    """

    name = "spin-down"
    equation: ClassVar[str] = "dω/dt = −drag · ω\nω is the spin rate"
    units: ClassVar[Mapping[str, str]] = {"spin_rate": "rad/s", "total_rate": "rad/s", "time_constant": "s"}

    spin_rate0: Value = parameter("rad/s", "initial spin rate", initial=True)
    drag: Value = parameter("1/s", "decay rate of the spin; negative where it speeds up")

    def initial_state(self) -> Array:
        return jnp.atleast_1d(self.spin_rate0)

    def vector_field(self, t: Array, y: Array) -> Array:
        return -self.drag * y

    def closed_form(self, t: Array) -> Array:
        return self.initial_state() * jnp.exp(-self.drag * t)

    def observe(self, t: Array, y: Array) -> dict[str, Array]:
        return {"spin_rate": y[0], "total_rate": jnp.abs(y[0])}

    def derived(self) -> dict[str, Array]:
        return {"time_constant": 1 / jnp.abs(self.drag)}
