"""The gyro."""

from collections.abc import Mapping
from typing import ClassVar

from jax import Array

from rbfit.models.base import Component
from rbfit.models.parameters import Value, parameter
from rbfit.models.sensors.base import Sensed, Sensor


class GyroErrors(Component):
    """The gyro's parameters. Every body has a gyro, and so has these as its own: `RigidBody(bias=...)`."""

    bias: Value = parameter("rad/s", "constant gyro bias", size=3, optional=True)


class Gyro(GyroErrors, Sensor):
    """A three-axis gyro, which reads ω + bias. One that is given in `sensors` takes the place of the body's own."""

    name = "gyro"
    equation = "rates = ω + bias"
    channels = frozenset({"rates"})
    units: ClassVar[Mapping[str, str]] = {"rates": "rad/s"}

    def observe(self, t: Array, motion: Sensed, state: Array) -> dict[str, Array]:
        return {"rates": motion.rates if self.bias is None else motion.rates + self.bias}
