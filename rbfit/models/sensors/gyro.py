"""The gyro."""

from collections.abc import Collection, Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.models.base import Component, Naming
from rbfit.models.parameters import Value, parameter
from rbfit.models.sensors.base import Sensed, Sensor
from rbfit.numerics import rotations

_REMEDIES = {
    "misalignment": "A misaligned gyro looks like tilted principal axes. Set axes=0,0,0, or add another sensor.",
    "delay": "A gyro that is late looks like another initial state. Add another sensor or a logged wheel.",
    "scale": "A scale error looks like another inertia. Set the three moments, or add a sun sensor or a magnetometer.",
    "bias_drift": "A drifting bias shows only beside a wobble or another sensor. Set bias_drift, or add one of them.",
}


class GyroErrors(Component):
    """The gyro's parameters. Every body has a gyro, and so has these as its own: `RigidBody(bias=...)`."""

    bias: Value = parameter("rad/s", "constant gyro bias", size=3, optional=True, start=np.zeros(3), role="sensor")
    bias_drift: Value = parameter(
        "rad/s^2", "steady change of the bias", size=3, optional=True, start=np.zeros(3), role="sensor"
    )
    scale: Value = parameter(
        "",
        "the gyro's gain on each axis; 1 is exact",
        size=3,
        positive=True,
        optional=True,
        start=np.ones(3),
        role="sensor",
    )
    misalignment: Value = parameter(
        "rad",
        "rotation vector by which the gyro turns the rates",
        size=3,
        optional=True,
        start=np.zeros(3),
        span=1.0,
        role="sensor",
    )
    delay: Value = parameter("s", "how late the gyro's readings are", optional=True, start=0.0, role="sensor")

    def corrected(self, time: np.ndarray, readings: np.ndarray) -> np.ndarray:
        """The rates behind the gyro's readings, as far as its errors are known. An absent axis stays NaN."""
        if self.bias is not None:
            readings = readings - self.bias
        if self.bias_drift is not None:
            readings = readings - np.outer(time, self.bias_drift)
        if self.scale is not None:
            readings = readings / self.scale
        if self.misalignment is None:
            return readings
        turned = readings @ rotations.matrices(np.asarray(self.misalignment))
        return np.where(np.isnan(turned), readings, turned)


class Gyro(GyroErrors, Sensor):
    """A gyro of one to three axes, which reads diag(scale) R(misalignment) ω(t − delay) + bias + bias_drift · t.

    Every body has one, and one that is given in `sensors` takes its place. An error that is left out is absent; a fit
    estimates those that are `Free`. A delay must be short beside a wobble period.

    >>> import rbfit
    >>> body = rbfit.RigidBody(I1=2.0, I2=2.0, I3=3.0, w0=[0, 0, 2.0], scale=[1, 1, 1.01], bias=[0, 0, 0.1])
    >>> round(float(rbfit.simulate(body, 1.0)["rates"][2]), 6)
    2.12
    """

    name = "gyro"
    equation = "rates = diag(scale) R(misalignment) ω(t − delay) + bias + bias_drift · t"
    channels = frozenset({"rates"})
    units: ClassVar[Mapping[str, str]] = {"rates": "rad/s"}

    def observe(self, t: Array, motion: Sensed, state: Array) -> dict[str, Array]:
        rates = motion.rates if self.delay is None else motion.after(-self.delay).rates
        if self.misalignment is not None:
            rates = rotations.rotate(rotations.from_rotation_vector(jnp.asarray(self.misalignment)), rates)
        if self.scale is not None:
            rates = self.scale * rates
        if self.bias is not None:
            rates = rates + self.bias
        return {"rates": rates if self.bias_drift is None else rates + t * self.bias_drift}

    def remedy(self, undetermined: Collection[str], naming: Naming) -> str | None:
        return next((advice for name, advice in _REMEDIES.items() if name in undetermined), None)
