"""The gyro."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.models.attachment import as_tables
from rbfit.models.base import Component, Naming
from rbfit.models.hints import Converted
from rbfit.models.parameters import Value, parameter
from rbfit.models.sensors.base import Sensed, Sensor
from rbfit.numerics import curves, rotations

REFERENCE_TEMPERATURE = 293.15  # K

_REMEDIES = {
    "bias_thermal": "It shows only where the temperature swings. Set bias_thermal, or fit a whole orbit.",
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
    bias_thermal: Value = parameter(
        "rad/s/K", "change of the bias with the temperature", size=3, optional=True, start=np.zeros(3), role="sensor"
    )
    reference_temperature: Value = parameter(
        "K", "at which the bias is `bias`; 293.15 K if left out", positive=True, optional=True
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

    # A body holds its own gyro's temperature, as an attachment would.
    context: Converted[Any, Mapping[str, Any] | None] = eqx.field(default=None, kw_only=True, converter=as_tables)

    def _thermal_bias(self, temperature: Value) -> Value:
        reference = REFERENCE_TEMPERATURE if self.reference_temperature is None else self.reference_temperature
        return self.bias_thermal * (temperature - reference)

    def corrected(self, time: np.ndarray, readings: np.ndarray) -> np.ndarray:
        """The rates behind the gyro's readings, as far as its errors are known. An absent axis stays NaN."""
        if self.bias is not None:
            readings = readings - self.bias
        if self.bias_drift is not None:
            readings = readings - np.outer(time, self.bias_drift)
        if self.bias_thermal is not None and (log := (self.context or {}).get("temperature")) is not None:
            readings = readings - self._thermal_bias(curves.sampled(log, time) if np.ndim(log) == 2 else log)
        if self.scale is not None:
            readings = readings / self.scale
        if self.misalignment is None:
            return readings
        turned = readings @ rotations.matrices(np.asarray(self.misalignment))
        return np.where(np.isnan(turned), readings, turned)


class Gyro(GyroErrors, Sensor):
    """A gyro of one to three axes, which reads diag(scale) R(misalignment) ω(t − delay) + bias + bias_drift · t.

    Every body has one, and one that is given in `sensors` takes its place. An error that is left out is absent; a fit
    estimates those that are `Free`. A delay must be short beside a wobble period. `bias_thermal` adds its product with
    the record's `temperature` above `reference_temperature`.

    >>> import rbfit
    >>> body = rbfit.RigidBody(I1=2.0, I2=2.0, I3=3.0, w0=[0, 0, 2.0], scale=[1, 1, 1.01], bias=[0, 0, 0.1])
    >>> round(float(rbfit.simulate(body, 1.0)["rates"][2]), 6)
    2.12
    """

    name = "gyro"
    equation = "rates = diag(scale) R(misalignment) ω(t − delay) + bias + bias_drift · t"
    channels = frozenset({"rates"})
    units: ClassVar[Mapping[str, str]] = {"rates": "rad/s"}

    @property
    def reads(self) -> tuple[str, ...]:  # type: ignore[override]
        return () if self.bias_thermal is None else ("temperature",)

    def observe(self, t: Array, motion: Sensed, state: Array) -> dict[str, Array]:
        rates = motion.rates if self.delay is None else motion.after(-self.delay).rates
        if self.misalignment is not None:
            rates = rotations.rotate(rotations.from_rotation_vector(jnp.asarray(self.misalignment)), rates)
        if self.scale is not None:
            rates = self.scale * rates
        if self.bias is not None:
            rates = rates + self.bias
        if self.bias_thermal is not None:
            rates = rates + self._thermal_bias(self.at(t).context["temperature"])
        return {"rates": rates if self.bias_drift is None else rates + t * self.bias_drift}

    def remedy(self, undetermined: Collection[str], naming: Naming) -> str | None:
        return next((advice for name, advice in _REMEDIES.items() if name in undetermined), None)
