"""The magnetometer."""

from collections.abc import Collection, Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from rbfit.errors import InputError
from rbfit.models.attachment import Motion
from rbfit.models.base import Channels
from rbfit.models.hints import Converted
from rbfit.models.parameters import Free, Value, parameter
from rbfit.models.sensors.base import Sensed, Sensor, axes_present, refuse_absent, typical_length
from rbfit.numerics import curves, rotations
from rbfit.numerics.smooth import safe_norm

# Along a low orbit a dipole's field is a constant and a sinusoid at twice the orbital rate. The next harmonic stands
# for the rest. Each has a cosine and a sine, of about this size beside the field's.
_DRIFT_RATES = np.array([0.0022, 0.0044])
_DRIFT_SIZES = np.repeat([0.7, 0.15], 6)
STRONGEST = 0.01  # T: a larger number is no field in tesla
_NO_DRIFT = 3.0  # s: so short a record is a throw
LENT = ("field_reference", "field_rate")
LONGEST_DRIFT = 1500.0  # s, over which two harmonics follow the Earth's field to a few parts in a thousand


def _reference_table(given: tuple[ArrayLike, ArrayLike] | None) -> np.ndarray | None:
    if given is None:
        return None
    if not isinstance(given, tuple) or len(given) != 2:
        raise InputError("a magnetometer's reference is a pair: (times, the field in inertial axes at each).")
    return curves.table("field_reference", *given)


class Magnetometer(Sensor):
    """A magnetometer, which reads diag(field_scale) Rᵀ B(t) + field_offset, in any unit or in counts.

    With a reference field in inertial axes, B is `field_gain` times that, and R is the attitude. The reference
    is the orbit's, or else the record's `field_reference`, or `reference=(times, field)`. Without one, R is the turn
    since time zero, and B is `field0` and a slow drift, which a fit holds to what a low orbit can cause.

    >>> import rbfit
    >>> sensor = rbfit.Magnetometer(field0=[30.0, 0, 0], field_offset=[0, 0, 5.0])
    >>> body = rbfit.RigidBody(I1=2.0, I2=2.0, I3=3.0, w0=[0, 0, 1.0], sensors=[sensor])
    >>> [round(float(b), 2) for b in rbfit.simulate(body, 1.0)["magnetic_field"]]
    [16.21, -25.24, 5.0]
    """

    name = "magnetometer"
    equation = "magnetic_field = Rᵀ B(t) + field_offset\nR is the attitude, and B the reference field or a slow drift"
    channels = frozenset({"magnetic_field"})
    units: ClassVar[Mapping[str, str]] = {"magnetic_field": "T"}
    nuisance = frozenset({"field0", "field_drift", "field_offset", "field_gain", "attitude0"})

    field0: Value = parameter("T", "the initial field in body axes, without a reference", size=3, initial=True)
    field_drift: Value = parameter(
        "T",
        "the field's drift: cosine and sine at 2 and 4 times the orbital rate",
        size=12,
        optional=True,
        initial=True,
    )
    field_offset: Value = parameter("T", "the magnetometer's constant offset", size=3, start=np.zeros(3))
    field_gain: Value = parameter("", "the measured field over the reference", positive=True, start=1.0)
    field_scale: Value = parameter("", "each axis's own gain", size=3, positive=True, optional=True, start=np.ones(3))
    reference: Converted[np.ndarray | None, object] = eqx.field(default=None, kw_only=True, converter=_reference_table)
    unit: str = eqx.field(default="T", kw_only=True, static=True)  # none where the record is in counts
    directions: bool = eqx.field(default=False, kw_only=True, static=True)  # the record's readings have unit length

    @property
    def needs_attitude(self) -> bool:  # type: ignore[override]
        return self.reference is not None

    def needs(self, channels: Collection[str]) -> list[str]:
        fitted = "magnetic_field" in channels
        if self.reference is None:
            return ["field0"] + ["field_offset"] * fitted
        return ["field_offset", *["field_gain"] * (self.field_scale is None)] * fitted

    def initial_state(self) -> Array:
        return jnp.asarray(rotations.IDENTITY) if self.reference is None else jnp.zeros(0)

    def state_rate(self, t: Array, motion: Motion, state: Array) -> Array:
        return rotations.quaternion_rate(state, motion.rates)

    def _attitude(self, motion: Motion, state: Array) -> Array:
        return rotations.normalised(state) if self.reference is None or motion.attitude is None else motion.attitude

    def _field(self, t: Array, gain: Value = None) -> Array:
        field = jnp.asarray(self.field0) if self.reference is None else curves.at(jnp.asarray(self.reference), t)[0]
        if self.reference is not None:
            field = field / safe_norm(field) if self.directions else field
            field = field if gain is None else gain * field
        if self.field_drift is not None:
            waves = (wave for rate in _DRIFT_RATES for wave in (jnp.cos(rate * t) - 1, jnp.sin(rate * t)))
            field += sum(wave * self.field_drift[3 * k : 3 * k + 3] for k, wave in enumerate(waves))
        return field

    def lent(self, t: Array, motion: Motion, state: Array) -> tuple[Array, dict[str, Array]]:
        """For a torque with no orbit: the field and its rate, and the attitude in the axes that they are given in."""
        time = jnp.asarray(t, float)
        return self._attitude(motion, state), dict(
            zip(LENT, jax.jvp(self._field, (time,), (jnp.ones(()),)), strict=True)
        )

    def observe(self, t: Array, motion: Sensed, state: Array) -> dict[str, Array]:
        field = rotations.rotate(rotations.conjugate(self._attitude(motion, state)), self._field(t, self.field_gain))
        field = field if self.field_scale is None else self.field_scale * field
        return {"magnetic_field": field if self.field_offset is None else field + self.field_offset}

    def shown_unit(self, unit: str) -> str:
        return self.unit if unit == "T" else unit

    def with_reference(self, time: np.ndarray, field: np.ndarray) -> Self:
        return self.filled({"reference": _reference_table((time, field))})

    def from_orbit(self) -> list[str]:
        is_open = self.reference is None or "field_reference until" in (self.context or ())
        return list(dict.fromkeys([*super().from_orbit(), *["field_reference"] * (is_open and self.field0 is None)]))

    def with_surroundings(self, tables: Mapping[str, np.ndarray], span: float) -> Self:
        sensor = super().with_surroundings(tables, span)
        return sensor.filled({"reference": tables["field_reference"]}) if "field_reference" in tables else sensor

    def for_record(self, time: np.ndarray, channels: Channels) -> Self:
        refuse_absent(self, channels, ["magnetic_field"])
        measured, sensor = channels["magnetic_field"], self
        if axes_present(channels, "field_reference").size:
            sensor = self.with_reference(time, channels["field_reference"])
        lengths = np.linalg.norm(measured, axis=1)
        if np.isfinite(lengths).any() and np.nanmax(np.abs(lengths - 1)) < 1e-3:
            sensor = sensor.filled({"directions": True})
        if sensor.reference is not None and self.field0 is not None:
            raise InputError("with a reference field, the attitude takes the place of field0. Leave out one of them.")
        if (size := typical_length(measured)) > STRONGEST:
            sensor = sensor.filled({"unit": ""})
        drift = self.field_drift
        unasked = drift is None and sensor.reference is None and time[-1] > _NO_DRIFT
        if unasked or (isinstance(drift, Free) and drift.prior is None):
            return sensor.filled({"field_drift": Free(prior=(np.zeros(12), size * _DRIFT_SIZES))})
        return sensor

    def limits(self, channels: Channels) -> str:
        if self.reference is not None:
            return "A magnetometer shows the turn about the field only as far as the reference field itself turns."
        return (
            "Without a reference field, a magnetometer gives no attitude. The field may drift as in a low orbit, which "
            "looks like a change of the spin by up to 0.1 deg/s, and the error bars allow for that."
        )
