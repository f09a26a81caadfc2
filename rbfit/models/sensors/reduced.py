"""Channels that a ground system has already reduced from its instruments. Every body shows them."""

from collections.abc import Mapping
from typing import ClassVar

from jax import Array

from rbfit.models.sensors.base import Sensed, Sensor
from rbfit.numerics.smooth import angle_between, dot


class ReducedAngles(Sensor):
    """The nutation angle, between the spin axis and the angular momentum, and the rate about that axis."""

    channels: ClassVar[frozenset[str]] = frozenset({"nutation", "spin_rate"})
    units: ClassVar[Mapping[str, str]] = {"nutation": "rad", "spin_rate": "rad/s"}

    def observe(self, t: Array, motion: Sensed, state: Array) -> dict[str, Array]:
        axis = motion.spin_axis
        return {"nutation": angle_between(motion.total_momentum, axis), "spin_rate": dot(motion.rates, axis)}


class Attitude(Sensor):
    """The attitude as a quaternion, where the state carries one."""

    channels = frozenset({"quaternion"})

    def observe(self, t: Array, motion: Sensed, state: Array) -> dict[str, Array]:
        return {} if motion.attitude is None else {"quaternion": motion.attitude}
