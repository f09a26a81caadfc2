"""Each built-in sensor as a linear model, y = Q D(t) c + offset, for starts.

D comes from a trial motion and Q turns its axes into the sensor's. c is what the sensor adds: a direction in space, or
a position on board. So any number of motions can be held against a record without a search over c.
"""

from typing import NamedTuple, Self

import numpy as np

from rbfit.guides.bodies.starts.wobbles import Track
from rbfit.models.base import Channels
from rbfit.models.bodies.body import Body
from rbfit.models.parameters import Value
from rbfit.models.sensors.accelerometer import Accelerometer
from rbfit.models.sensors.base import axes_present
from rbfit.models.sensors.gyro import Gyro
from rbfit.models.sensors.magnetometer import Magnetometer
from rbfit.models.sensors.sun import SunSensor
from rbfit.numerics import curves, rotations
from rbfit.numerics.spectrum import thinned

_DIRECTIONS = ("sun_angle", "sun_vector", "magnetic_field")
_OFFSET_RIDGE = 1e-6  # in a steady spin, an offset along the axis looks like more field
_TURNS_ABOUT_THE_FIELD = 6


class Sums(NamedTuple):
    """For each motion, the sums over time of D ⊗ D and of y ⊗ D; and that of y²."""

    design: np.ndarray  # motion × axis × coefficient × axis × coefficient
    mixed: np.ndarray  # motion × measured axis × axis × coefficient
    squares: float


class Reading(NamedTuple):
    name: str
    time: np.ndarray
    values: np.ndarray  # time × measured axis
    axes: np.ndarray
    has_offset: bool = False
    position: np.ndarray | None = None  # an accelerometer's, if it is known

    @property
    def turning(self) -> bool:
        return self.name in _DIRECTIONS

    @property
    def variation(self) -> float:
        return float(np.sum((self.values - self.values.mean(axis=0)) ** 2)) + 1e-300

    def until(self, stop: float, least: int = 12) -> Self:
        count = max(int(np.searchsorted(self.time, stop, "right")), least)
        return self._replace(time=self.time[:count], values=self.values[:count])

    def thinned(self, most: int) -> Self:
        time, values = thinned(self.time, self.values, most)
        return self._replace(time=time, values=values)

    def design(self, track: Track) -> np.ndarray:
        """D, as motion × time × axis × coefficient. A magnetic field may change linearly in time."""
        if self.name == "rates":
            return track.rates[..., None]
        if self.name == "specific_force":
            rates, change = track.rates, track.acceleration
            design = rates[..., :, None] * rates[..., None, :]
            design -= np.trace(design, axis1=-2, axis2=-1)[..., None, None] * np.eye(3)
            design[..., [2, 0, 1], [1, 2, 0]] += change
            design[..., [1, 2, 0], [2, 0, 1]] -= change
            return design
        if self.name != "magnetic_field":
            return track.view
        # Scaled down, so that the ridge of `match` keeps a field from turning further than it does in orbit.
        return np.concatenate([track.view, track.view * (1e-4 * self.time)[:, None, None]], axis=-1)

    def sums(self, track: Track) -> Sums:
        design, values = self.design(track), self.values
        count, times, _, size = design.shape
        flat = design.reshape(count, times, -1)
        if self.has_offset:
            share = 1 - _OFFSET_RIDGE**0.5
            flat, values = flat - share * flat.mean(axis=1, keepdims=True), values - share * values.mean(axis=0)
        products = flat.swapaxes(1, 2) @ flat
        return Sums(
            products.reshape(count, 3, size, 3, size),
            (values.T @ flat).reshape(count, -1, 3, size),
            float(np.sum(values**2)),
        )

    def match(self, sums: Sums, frames: np.ndarray, about_momentum: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The squared misfit and c, for each motion in each of its frames Q (motion × frame × 3 × 3)."""
        count, choices, size = *frames.shape[:2], sums.design.shape[-1]
        rows = frames[:, :, self.axes]
        pull = rows.reshape(count, choices, -1) @ sums.mixed.reshape(count, -1, size)
        seen = rows[:, :1] if len(self.axes) == 3 else rows  # every frame shows the whole vector alike
        shown = (seen.swapaxes(2, 3) @ seen).reshape(count, -1, 9)
        normal = (shown @ sums.design.swapaxes(2, 3).reshape(count, 9, -1)).reshape(count, -1, size, size)
        if self.name == "rates":
            found = np.ones_like(pull)
        elif self.position is not None:
            found = self.position @ frames
        else:
            ridge = (1e-9 * np.trace(normal, axis1=2, axis2=3)[..., None, None] + 1e-300) * np.eye(size)
            found = (np.linalg.inv(normal + ridge) @ pull[..., None])[..., 0]
        if self.name == "sun_angle" and about_momentum:  # the mean gives the part along it, and the length is one
            along = np.clip(found[..., 2:], -0.9999, 0.9999)
            across = found[..., :2] / (np.linalg.norm(found[..., :2], axis=-1, keepdims=True) + 1e-300)
            found = np.concatenate([across * np.sqrt(1 - along**2), along], axis=-1)
        misfit = sums.squares + np.vecdot(found, (normal @ found[..., None])[..., 0] - 2 * pull)
        return np.maximum(misfit, 1e-9 * self.variation + 1e-14 * sums.squares), found

    def pull_on_frame(self, sums: Sums, frame: np.ndarray, found: np.ndarray) -> np.ndarray:
        """Σ y (Dc)ᵀ, to which the best Q is the nearest rotation. An absent axis reads what Q now predicts."""
        pull = frame @ np.einsum("kaibj,ki,kj->kab", sums.design, found, found, optimize=True)
        pull[:, self.axes] = (sums.mixed @ found[:, None, :, None])[..., 0]
        return np.asarray(pull)


def nearest_rotation(matrices: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return np.asarray(left @ right)


def reading_of(name: str, time: np.ndarray, values: np.ndarray) -> Reading | None:
    """The axes that are measured, at the times that have all of them."""
    values, axes = values.reshape(len(time), -1), axes_present({name: values}, name)
    if not axes.size:
        return None
    values = values[:, axes]
    present = np.isfinite(values)
    if (rows := present.all(axis=1)).sum() < present.sum(axis=0).min() / 4:  # axes sampled in turn
        rows = present.any(axis=1)
        values = np.column_stack(
            [np.interp(time, time[at], one[at]) for one, at in zip(values.T, present.T, strict=True)]
        )
    return Reading(name, time[rows], values[rows], axes)


def readings_of(body: Body, time: np.ndarray, channels: Channels) -> list[Reading]:
    """Those of the body's built-in sensors, less the errors that are known."""
    found: list[Reading] = []

    def add(name: str, values: np.ndarray, **more: Value) -> None:
        if reading := reading_of(name, time, values):
            found.append(reading._replace(**more))

    if "rates" in channels:
        add("rates", body.all_of(Gyro)[0].corrected(time, channels["rates"]))
    for sensor in body.sensors:
        if isinstance(sensor, Accelerometer):
            bias = 0.0 if sensor.accelerometer_bias is None else sensor.accelerometer_bias
            add("specific_force", channels["specific_force"] - bias, position=sensor.accelerometer_position)
        elif isinstance(sensor, SunSensor) and axes_present(channels, "sun_vector").size:
            add("sun_vector", channels["sun_vector"])
        elif isinstance(sensor, SunSensor):
            add("sun_angle", np.cos(channels["sun_angle"]), axes=np.array([2]))
        elif isinstance(sensor, Magnetometer):
            field = channels["magnetic_field"] - (0.0 if sensor.field_offset is None else sensor.field_offset)
            scale = 1.0 if sensor.field_scale is None else sensor.field_scale
            add("magnetic_field", field / scale, has_offset=sensor.field_offset is None)
    return found


def sensor_values(body: Body, reading: Reading, track: Track) -> list[dict[str, Value]]:
    """Choices of the sensor's parameters, for one motion in the sensor's axes whose `view` is the identity at zero."""
    found = reading.match(reading.sums(track), np.eye(3)[None, None], about_momentum=False)[1][0, 0]
    if reading.name == "rates":
        return [{}]
    if reading.name == "specific_force":
        return [{"accelerometer_position": found}]
    if reading.name != "magnetic_field":
        x, y, z = found
        values = {"sun_angle0": np.arctan2(np.hypot(x, y), z), "sun_azimuth0": np.arctan2(y, x)}
        sun = body.all_of(SunSensor)[0]
        if not sun.needs_attitude or any(one.needs_attitude for one in body.all_of(Magnetometer)):
            return [values]
        table = sun.context["sun_reference"]
        axis = table[1:4, 0] if np.ndim(table) == 2 else table
        return [values | turn for turn in _turns_about(axis, nearest_rotation(np.outer(axis, found)))]
    predicted, offset = reading.design(track)[0] @ found, np.zeros(3)
    offset[reading.axes] = reading.has_offset * np.mean(reading.values - predicted[:, reading.axes], axis=0)
    values = {"field0": found[:3], "field_offset": offset, "field_drift": np.zeros(12)}
    if (table := body.all_of(Magnetometer)[0].reference) is None:
        return [values]
    # The field fixes two angles of the attitude at once. The third shows only as the field turns.
    reference, field = curves.sampled(table, reading.time), (predicted[:, None] @ track.view[0])[:, 0]
    if body.all_of(Magnetometer)[0].directions:
        reference = reference / np.linalg.norm(reference, axis=1, keepdims=True)
    gain = np.linalg.norm(field) / (np.linalg.norm(reference) + 1e-300)
    values |= {"field_gain": gain, "field_scale": np.full(3, gain)}
    return [values | turn for turn in _turns_about(reference.mean(axis=0), nearest_rotation(reference.T @ field))]


def _turns_about(axis: np.ndarray, attitude: np.ndarray) -> list[dict[str, Value]]:
    angles = np.arange(_TURNS_ABOUT_THE_FIELD) * 2 * np.pi / _TURNS_ABOUT_THE_FIELD
    turns = rotations.matrices(np.outer(angles, axis / (np.linalg.norm(axis) + 1e-300))) @ attitude
    return [{"attitude0": rotations.rotation_vector_of_matrix(turn)} for turn in turns]
