"""The accelerometer."""

from collections.abc import Collection, Mapping
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.models.base import Channels, Naming
from rbfit.models.parameters import Value, parameter
from rbfit.models.sensors.base import Sensed, Sensor, refuse_absent


class Accelerometer(Sensor):
    """An accelerometer of one to three axes at r from the centre of mass: it reads dω/dt × r + ω × (ω × r).

    A fit estimates the position unless it is set, and the bias only if that is `Free`. The craft is in free fall.

    >>> import rbfit
    >>> sensor = rbfit.Accelerometer(accelerometer_position=[0.5, 0, 0])
    >>> body = rbfit.RigidBody(I1=2.0, I2=2.0, I3=3.0, w0=[0, 0, 2.0], sensors=[sensor])
    >>> round(float(rbfit.simulate(body, 1.0)["specific_force"][0]), 6)
    -2.0
    """

    name = "accelerometer"
    equation = "specific_force = dω/dt × r + ω × (ω × r) + accelerometer_bias\nr is accelerometer_position"
    channels = frozenset({"specific_force"})
    units: ClassVar[Mapping[str, str]] = {"specific_force": "m/s^2"}

    accelerometer_position: Value = parameter("m", "from the hub's centre of mass, in body axes", size=3)
    accelerometer_bias: Value = parameter("m/s^2", "its constant bias", size=3, optional=True, start=np.zeros(3))

    nuisance = frozenset({"accelerometer_position", "accelerometer_bias"})

    def observe(self, t: Array, motion: Sensed, state: Array) -> dict[str, Array]:
        force = motion.acceleration_at(jnp.asarray(self.accelerometer_position))
        return {"specific_force": force if self.accelerometer_bias is None else force + self.accelerometer_bias}

    def for_record(self, time: np.ndarray, channels: Channels) -> Self:
        refuse_absent(self, channels, ["specific_force"])
        return self

    def limits(self, channels: Channels) -> str:
        return (
            "An accelerometer hardly shows in which sense the body spins. Unless accelerometer_position is set, it "
            "hardly tells a wide wobble from a long arm either."
        )

    def remedy(self, undetermined: Collection[str], naming: Naming) -> str:
        return "Set accelerometer_position."
