"""Sensors, which any full-rate body takes through `sensors=(...)`."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.attachment import Attachment, Motion
from rbfit.models.base import Channels
from rbfit.numerics.smooth import cross


@dataclass(frozen=True)
class Sensed(Motion):
    """All that a sensor may read of the motion. What is not asked for is not computed."""

    spin_axis: Array
    total_momentum: Array  # of hub, parts and wheels together
    accelerations: Callable[[], tuple[Array, Array]]  # dω/dt, and that of the hub's centre as parts push against it
    after: Callable[[Array], "Sensed"]  # the motion so many seconds later (or earlier), by one Runge–Kutta step

    @property
    def acceleration(self) -> Array:
        """dω/dt."""
        return self.accelerations()[0]

    def acceleration_at(self, position: Array) -> Array:
        """That of a point at `position` from the hub's centre of mass, relative to free fall."""
        angular, centre = self.accelerations()
        return centre + cross(angular, position) + cross(self.rates, cross(self.rates, position))


class Sensor(Attachment):
    """An instrument on the hub. A subclass declares its parameters and defines `observe`.

    A fit uses each channel of the record that `observe` returns. A sensor that needs the attitude sets
    `needs_attitude`; one that follows a direction of its own defines `initial_state` and `state_rate`.

    >>> import rbfit
    >>> class Tachometer(rbfit.Sensor):
    ...     gain: float = rbfit.parameter("V s", "volts per rad/s about z", positive=True)
    ...     def observe(self, t, motion, state):
    ...         return {"voltage": self.gain * motion.rates[2]}
    >>> body = rbfit.RigidBody(I1=2.0, I2=2.0, I3=3.0, w0=[0, 0, 2.0], sensors=[Tachometer(gain=1.5)])
    >>> round(float(rbfit.simulate(body, 1.0)["voltage"]), 6)
    3.0
    """

    # The channels to fit. None: whatever `observe` returns.
    channels: ClassVar[frozenset[str] | None] = None
    # Parameters that nobody fits it for, such as the direction of a field. They may stay undetermined without a flag.
    nuisance: ClassVar[frozenset[str]] = frozenset()

    def observe(self, t: Array, motion: Sensed, state: Array) -> dict[str, Array]:
        """Its readings at one time, by channel name."""
        raise NotImplementedError(f"{self.label} must define observe(self, t, motion, state)")

    def shown_unit(self, unit: str) -> str:
        """What stands for an SI unit in its results, where a record may give its readings in counts."""
        return unit

    def limits(self, channels: Channels) -> str | None:
        """What it cannot show by itself in this record, and what stands in for that. A fit passes the sentence on."""
        return None


def axes_present(channels: Channels, name: str) -> np.ndarray:
    """The columns of a channel that hold any value."""
    if name not in channels:
        return np.zeros(0, int)
    axes = channels[name].reshape(len(channels[name]), -1).T
    return np.array([i for i, axis in enumerate(axes) if math.isfinite(axis[0]) or np.isfinite(axis).any()], int)


def refuse_absent(sensor: Sensor, channels: Channels, names: Collection[str]) -> None:
    if not any(axes_present(channels, name).size for name in names):
        raise InputError(
            f"the sensor {sensor.label} needs {' or '.join(names)}, but the record has only {', '.join(channels)}. "
            f"Name the columns (--column {next(iter(names))}=...), or leave the sensor out."
        )


def typical_length(vectors: np.ndarray) -> float:
    lengths = np.sqrt(np.nansum(vectors**2, axis=1))
    return float(np.median(lengths[lengths > 0])) if lengths.any() else 1.0
