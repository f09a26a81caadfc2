"""Which sensors a record calls for, and what they cannot show."""

from collections.abc import Collection

import numpy as np

from rbfit.models.base import Channels
from rbfit.models.bodies.body import Body
from rbfit.models.bodies.hub import AXES
from rbfit.models.bodies.starts.craft import has_all_rates
from rbfit.models.guide import Unseen
from rbfit.models.inertia import RATIOS
from rbfit.models.sensors.accelerometer import Accelerometer
from rbfit.models.sensors.base import Sensor, axes_present
from rbfit.models.sensors.magnetometer import LONGEST_DRIFT, Magnetometer
from rbfit.models.sensors.sun import SunSensor

_BUILT_IN: tuple[type[Sensor], ...] = (Accelerometer, SunSensor, Magnetometer)
_RESOLVING = ("rates", "specific_force", "sun_angle", "sun_vector", "magnetic_field")
_TURNING_VECTORS = ("sun_vector", "magnetic_field")


def sensors_for(fits: Collection[str], channels: Collection[str]) -> tuple[Sensor, ...]:
    """The built-in sensors of a record that has nothing else which the body can be fitted to."""
    if any(name in fits for name in channels):
        return ()
    return tuple(kind() for kind in _BUILT_IN if any(name in channels for name in kind.channels or ()))


def _numbers_seen(body: Body, fits: Collection[str], channels: Channels) -> int:
    """How many components of the rotation the built-in sensors show. A sensor of the user's counts as its columns."""
    own = any(sensor.channels is None or not sensor.channels <= set(_RESOLVING) for sensor in body.sensors)
    names = [name for name in channels if name in fits and (name in _RESOLVING or (own and name != "nutation"))]
    return sum(axes_present(channels, name).size for name in names)


def with_plain_axes(body: Body, fits: Collection[str], channels: Channels) -> Body:
    """One number cannot show how the principal axes lie, so they are then the sensor's unless the user says more."""
    unsaid = not body.mentions("axes", "inertia", *RATIOS) and body.estimates_axes()
    single = not has_all_rates(channels) and _numbers_seen(body, fits, channels) == 1
    return body.filled({"axes": np.zeros(3)}) if unsaid and single else body


def is_indirect(body: Body, fits: Collection[str], channels: Channels) -> bool:
    """Whether the rotation is followed by sensors that do not give its three rates."""
    return not has_all_rates(channels) and _numbers_seen(body, fits, channels) > 0


def unseen(body: Body, fits: Collection[str], channels: Channels) -> Unseen:
    names = {name for sensor in body.sensors for name in sensor.nuisance}
    if "quaternion" in channels:
        names.discard("attitude0")
    if not is_indirect(body, fits, channels):
        return Unseen(frozenset(names))
    said = [limits for sensor in body.sensors if (limits := sensor.limits(channels))]
    if not any(name in fits and axes_present(channels, name).size == 3 for name in _TURNING_VECTORS):
        names |= {"w0", *AXES}
        if (measured := axes_present(channels, "rates")).size:
            absent = " and ".join(axis for index, axis in enumerate("xyz") if index not in measured)
            said.append(
                f"No gyro measures {absent}, so the rates there follow from the wobble and the inertia alone, and "
                f"{'their signs may both be reversed' if measured.size == 1 else 'are as right as that inertia is'}."
            )
    if _numbers_seen(body, fits, channels) == 1 and body.axes is not None and not np.any(body.axes):
        said.append("One sensor axis cannot place the principal axes, which are taken as x, y and z (--free axes).")
    return Unseen(frozenset(names), frozenset({"w0"} & names), tuple(said))


def sensor_doubts(body: Body, time: np.ndarray) -> list[tuple[str, str]]:
    drifting = any(isinstance(one, Magnetometer) and one.reference is None for one in body.sensors)
    if not drifting or time[-1] <= LONGEST_DRIFT or not np.any(body.values()["field_drift"]):
        return []
    field0, drift = (body.values()[name] for name in ("field0", "field_drift"))
    if np.linalg.norm(drift) < 0.1 * np.linalg.norm(field0):
        return []
    message = (
        f"The field turns, and its drift can be followed for about {LONGEST_DRIFT / 60:.0f} minutes, but the record "
        f"spans {time[-1] / 60:.0f}. Add a reference field (--column field_reference=X,Y,Z), or fit shorter windows."
    )
    return [("check_input", message)]
