"""A sensor that a craft might carry, and what its samples would show once its own unknowns are paid for."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rbfit.analysis.forecast.readings import measurable, weighted_jacobian
from rbfit.analysis.forecast.subject import Subject
from rbfit.errors import InputError
from rbfit.models import catalog
from rbfit.models.bodies.body import Body
from rbfit.models.parameters import Free, Value
from rbfit.models.sensors.base import Sensor


class _Usual(NamedTuple):
    channel: str
    noise: float
    values: Mapping[str, Value]  # none of which the user is taken to know


# What stands in for a sensor that is given by name: one of a small satellite, in no special place or direction.
USUAL = {
    "gyro": _Usual("rates", np.radians(0.02), {}),
    "accelerometer": _Usual("specific_force", 1e-3, {"accelerometer_position": [0.25, 0.15, 0.1]}),
    "sun": _Usual("sun_vector", np.radians(0.2), {"sun_angle0": 1.0, "sun_azimuth0": 0.7}),
    "magnetometer": _Usual("magnetic_field", 2e-7, {"field0": [2e-5, 1.5e-5, 1.6e-5], "field_offset": [0.0, 0.0, 0.0]}),
}


class AddedSensor(NamedTuple):
    label: str
    noise: dict[str, ArrayLike]
    sensor: Sensor | None  # None if the craft has it already


def candidates(about: Subject, given: Sequence[Sensor | str], noise: Mapping[str, ArrayLike]) -> list[AddedSensor]:
    """`noise` may have a sigma for any of their channels."""
    found: list[AddedSensor] = []
    for one in [given] if isinstance(given, str | Sensor) else given:
        if not isinstance(one, Sensor) and one not in USUAL:
            raise catalog.unknown_name("sensor", str(one), list(USUAL))
        label = one if isinstance(one, str) else one.label
        usual, sensor = USUAL.get(label), one if isinstance(one, Sensor) else None
        if usual and sensor is None and usual.channel not in measurable(about):
            sensor = _usual_sensor(about, label)
        channels = _channels(about, sensor) if sensor else {USUAL[label].channel}
        sigmas = {name: sigma for name, sigma in noise.items() if {name, name.rpartition("_")[0]} & channels}
        if not sigmas and usual is None:
            raise InputError(f"give the noise of {label}, for one of its channels: {', '.join(sorted(channels))}.")
        twins = sum(other.label.partition(" #")[0] == label for other in found)
        sigmas = sigmas or {USUAL[label].channel: USUAL[label].noise}
        found.append(AddedSensor(f"{label} #{twins + 1}" if twins else label, sigmas, sensor))
    return found


def jacobian_of(about: Subject, candidate: AddedSensor, times: np.ndarray) -> np.ndarray:
    """measured value × parameter of the craft, less what the sensor's `Free` and initial values can explain."""
    if candidate.sensor is None:
        return weighted_jacobian(about, times, candidate.noise).reshape(-1, len(about.names))
    fitted = _with(about, candidate.sensor)
    rows = weighted_jacobian(fitted, times, candidate.noise).reshape(-1, len(fitted.names))
    declared = candidate.sensor.parameters()
    unknown = {
        name: value
        for name, value in candidate.sensor.values().items()
        if isinstance(value, Free) or (value is not None and declared[name].initial)
    }
    sigmas = {name: value.prior[1] for name, value in unknown.items() if isinstance(value, Free) and value.prior}
    priors = [np.broadcast_to(1 / np.asarray(sigmas.get(name, np.inf)), declared[name].size) for name in unknown]
    own = np.vstack([rows[:, fitted.columns(list(unknown))], np.diag(np.concatenate([np.zeros(0), *priors]))])
    own = own / np.maximum(np.linalg.norm(own, axis=0), 1e-300)
    shared = np.pad(rows[:, [fitted.names.index(name) for name in about.names]], ((0, own.shape[1]), (0, 0)))
    return np.asarray(shared - own @ np.linalg.lstsq(own, shared, rcond=1e-9)[0])


def _usual_sensor(about: Subject, name: str) -> Sensor:
    _refuse_slow(about, name)
    sensor: Sensor = catalog.sensor_class(name)(**{key: Free(value) for key, value in USUAL[name].values.items()})
    return sensor


def _refuse_slow(about: Subject, name: str) -> Body:
    if not isinstance(about.model, Body):
        raise InputError(
            f"{about.model.label} carries no {name}: that takes a model that follows the spin. Plan with one, such as "
            "dissipative, over the span of one pass."
        )
    return about.model


def _with(about: Subject, sensor: Sensor) -> Subject:
    body = _refuse_slow(about, sensor.label)
    if sensor.label in [one.label for one in body.sensors] or sensor.parameters().keys() & set(about.owners):
        raise InputError(f'this craft has its {sensor.label} already. Give it by name: "{sensor.label}".')
    return Subject(body.filled({"sensors": (*body.sensors, sensor)}))


def _channels(about: Subject, sensor: Sensor) -> set[str]:
    return set(sensor.channels or _with(about, sensor).observables.keys() - about.observables.keys())
