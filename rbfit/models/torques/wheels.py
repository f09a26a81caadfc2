"""Reaction wheels whose speeds are logged."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.base import Component, Naming
from rbfit.models.hints import Converted
from rbfit.models.parameters import Value, is_traced, parameter
from rbfit.models.torques.base import Motion, Torque
from rbfit.models.torques.inputs import InputTiming
from rbfit.numerics import curves, rotations
from rbfit.numerics.smooth import cross, safe_norm
from rbfit.quantities import in_si


def speed_table(log: Any) -> Any:
    if not isinstance(log, tuple):
        return log
    time, speed = in_si(log[0], "s", "the times of a wheel"), in_si(log[1], "rad/s", "a wheel's speed")
    return curves.table("a wheel's speed", time, (speed if is_traced(speed) else np.asarray(speed, float))[:, None], 1)


class Wheel(InputTiming, Torque):
    """A reaction wheel, which stores the momentum `inertia` · speed along its axis.

    The body's inertia includes the wheels, and the speed is relative to the body. A fit takes the speed of the first
    wheel from the first column of the record's `wheel_speed`, and so on. To simulate, give `speed=(times, values)`.
    The wheels are numbered, as in `wheel1_axis`, and share `wheel_inertia`.

    >>> import rbfit
    >>> wheel = rbfit.Wheel(axis=[0, 0, 1], inertia=0.1, speed=([0.0, 10.0], [0.0, 60.0]))
    >>> body = rbfit.RigidBody(I1=2.0, I2=2.0, I3=3.0, w0=[0, 0, 0], torques=wheel)
    >>> round(float(rbfit.simulate(body, 12.0)["spin_rate"]), 6)
    -2.0
    """

    name = "wheel"
    equation = "M = h_w × ω − dh_w/dt\nh_w is the sum of wheel_inertia · speed · axis over the wheels"
    units: ClassVar[Mapping[str, str]] = {"misalignment": "rad"}
    brakes = True  # what acts on a slewing craft from outside is no drag
    _may_jump = False

    axis: Value = parameter("", "direction of the wheel's axis", size=3)
    inertia: Value = parameter("kg m^2", "of one rotor about its axis", positive=True)
    tilt: Value = parameter(
        "rad", "rotation vector from the drawn axis to the true one", size=3, optional=True, start=np.zeros(3)
    )
    sense: Value = parameter("", "-1 if the logged speed counts the other way round", optional=True)
    speed: Converted[Any, tuple[Any, Any] | None] = eqx.field(default=None, kw_only=True, converter=speed_table)

    def validate(self) -> None:
        if (axis := self.concrete("axis")) and not np.any(axis[0]):
            raise InputError("a wheel's axis cannot be zero; give its direction, as in --wheel=1,1,1.")

    def naming(self, siblings: Sequence[Component], place: int) -> Naming:
        number = sum(isinstance(other, Wheel) for other in siblings[: place + 1])
        return lambda name: {"inertia": "wheel_inertia", "input_delay": name}.get(name, f"wheel{number}_{name}")

    def direction(self) -> Array:
        drawn = jnp.asarray(self.axis) / safe_norm(jnp.asarray(self.axis))
        return (
            drawn
            if self.tilt is None
            else rotations.rotate(rotations.from_rotation_vector(jnp.asarray(self.tilt)), drawn)
        )

    def _momentum(self, t: Array) -> tuple[Array, Array]:
        """And its rate of change."""
        if self.speed is None:
            raise InputError("a wheel needs its speed: fit a record with wheel speeds, or give speed=(times, values).")
        speed, change = curves.at(self.speed, self.logged(t))
        along = self.inertia * self.direction() * (1.0 if self.sense is None else self.sense)
        return along * speed, along * change

    def torque(self, t: Array, motion: Motion, state: Array) -> Array:
        momentum, change = self._momentum(t)
        return cross(momentum, motion.rates) - change

    def stored_momentum(self, t: Array) -> Array:
        return self._momentum(t)[0]

    def next_break(self, t: Array) -> Array | float:
        return jnp.inf if self.speed is None else self.next_knot([self.speed], t)

    def derived(self) -> dict[str, Array]:
        direction, drawn = self.direction(), jnp.asarray(self.axis)
        return {"axis": direction, "misalignment": jnp.arctan2(safe_norm(cross(direction, drawn)), direction @ drawn)}

    def remedy(self, undetermined: Collection[str], naming: Naming) -> str:
        return "Slew about other axes too: `rbfit plan` says which would help most."
