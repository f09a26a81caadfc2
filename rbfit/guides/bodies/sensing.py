"""Which sensors a record calls for, and what they cannot show."""

from collections.abc import Collection
from typing import TypeVar

import numpy as np

from rbfit.guides.bodies.left_out import principal
from rbfit.guides.bodies.starts.craft import has_all_rates
from rbfit.guides.guide import Unseen
from rbfit.models.base import Channels, named
from rbfit.models.bodies.body import Body
from rbfit.models.bodies.hub import AXES
from rbfit.models.inertia import RATIOS
from rbfit.models.parameters import Value
from rbfit.models.sensors.accelerometer import Accelerometer
from rbfit.models.sensors.base import Sensor, axes_present
from rbfit.models.sensors.magnetometer import LONGEST_DRIFT, Magnetometer
from rbfit.models.sensors.sun import SunSensor
from rbfit.numerics import curves, rotations

B = TypeVar("B", bound=Body)

_BUILT_IN: tuple[type[Sensor], ...] = (Accelerometer, SunSensor, Magnetometer)
_RESOLVING = ("rates", "specific_force", "sun_angle", "sun_vector", "magnetic_field")
_TURNING_VECTORS = ("sun_vector", "magnetic_field")
_SYMMETRIC = 0.05  # of the range of the moments


def sensors_for(fits: Collection[str], channels: Collection[str]) -> tuple[Sensor, ...]:
    """The built-in sensors of a record that has nothing else which the body can be fitted to."""
    if any(name in fits for name in channels):
        return ()
    return tuple(kind() for kind in _BUILT_IN if any(name in channels for name in kind.channels or ()))


def with_magnetometer(body: B, channels: Channels) -> B:
    if body.lends() or not axes_present(channels, "magnetic_field").size:
        return body
    return body.filled({"sensors": (*body.sensors, Magnetometer())})


def _numbers_seen(body: Body, fits: Collection[str], channels: Channels) -> int:
    """How many components of the rotation the built-in sensors show. A sensor of the user's counts as its columns."""
    own = any(sensor.channels is None or not sensor.channels <= set(_RESOLVING) for sensor in body.sensors)
    names = [name for name in channels if name in fits and (name in _RESOLVING or (own and name != "nutation"))]
    return sum(axes_present(channels, name).size for name in names)


def with_plain_axes(body: B, fits: Collection[str], channels: Channels) -> B:
    """One number cannot show how the principal axes lie, so they are then the sensor's unless the user says more."""
    unsaid = not body.mentions("axes", "inertia", *RATIOS) and body.estimates_axes()
    single = not has_all_rates(channels) and _numbers_seen(body, fits, channels) == 1
    return body.filled({"axes": np.zeros(3)}) if unsaid and single else body


def is_indirect(body: Body, fits: Collection[str], channels: Channels) -> bool:
    """Whether the rotation is followed by sensors that do not give its three rates."""
    return not has_all_rates(channels) and _numbers_seen(body, fits, channels) > 0


def unseen(body: Body, fits: Collection[str], channels: Channels) -> Unseen:
    names = {naming(name) for sensor, naming in named(body.sensors) for name in sensor.nuisance}
    if "quaternion" in channels:
        names.discard("attitude0")
    if not is_indirect(body, fits, channels):
        return Unseen(frozenset(names))
    said = list(dict.fromkeys(limits for sensor in body.sensors if (limits := sensor.limits(channels))))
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


def sensor_alternatives(body: Body, free: Collection[str]) -> list[dict[str, Value]]:
    if len(body.sensors) == 1 and isinstance(body.sensors[0], Accelerometer) and "w0" in free:
        return [{"w0": -body.w0}]  # its reading is even in the rates, so only the wobble's sense tells these apart
    return _across_the_field(body, free) + _swapped_cones(body, free) if body.sensors else []


def _across_the_field(body: Body, free: Collection[str]) -> list[dict[str, Value]]:
    """The field makes the same angles with the momentum's mirror image in the plane in which the field turns."""
    tables = [one.reference for one in body.sensors if isinstance(one, Magnetometer) and one.reference is not None]
    if not tables or "attitude0" not in free or body.w0 is None:
        return []
    first, middle, last = curves.sampled(tables[0], min(tables[0][0, -1], LONGEST_DRIFT) * np.array([0, 0.5, 1]))
    normal = np.cross(first, last)
    if not normal.any():
        return []
    (moments, axes), attitude = principal(body), rotations.matrices(np.asarray(body.attitude0))
    momentum, middle = attitude @ (axes * moments) @ axes.T @ body.w0, middle / np.linalg.norm(middle)
    angle = np.arctan2(momentum @ normal, momentum @ np.cross(normal, middle))
    return [{"attitude0": rotations.rotation_vector_of_matrix(rotations.matrices(-2 * angle * middle) @ attitude)}]


def _swapped_cones(body: Body, free: Collection[str]) -> list[dict[str, Value]]:
    """On a body that is symmetric about z, a sun angle stays the same if the sun and z swap their angles to h."""
    sun = next((one for one in body.sensors if isinstance(one, SunSensor) and one.angle_only), None)
    if sun is None or not {"w0", "sun_angle0", "sun_azimuth0"} <= set(free):
        return []
    moments, axes = principal(body)
    tensor, z = (axes * moments) @ axes.T, np.array([0.0, 0.0, 1.0])
    if np.abs(tensor - np.diag([tensor[0, 0], tensor[0, 0], tensor[2, 2]])).max() > _SYMMETRIC * np.ptp(moments):
        return []

    def frame(along: np.ndarray) -> np.ndarray:
        """Rows: the momentum's direction, the way from there towards z, and the third."""
        across = np.cross(along, z)
        across /= np.linalg.norm(across) + 1e-300
        return np.array([along, np.cross(across, along), across])

    momentum, angle, azimuth = tensor @ body.w0, sun.sun_angle0, sun.sun_azimuth0
    size = np.linalg.norm(momentum)
    along = momentum / size
    seen = frame(along) @ [np.sin(angle) * np.cos(azimuth), np.sin(angle) * np.sin(azimuth), np.cos(angle)]
    wobble, aspect = np.hypot(*along[:2]) + 1e-300, np.hypot(*seen[1:]) + 1e-300
    swapped = np.append(along[:2] * aspect / wobble, seen[0])
    x, y, up = np.append(along[2], seen[1:] * wobble / aspect) @ frame(swapped)
    rates = np.linalg.solve(tensor, size * swapped)
    return [{"w0": rates, "sun_angle0": np.arctan2(np.hypot(x, y), up), "sun_azimuth0": np.arctan2(y, x)}]


def sensor_doubts(body: Body, time: np.ndarray) -> list[tuple[str, str]]:
    drifting = any(isinstance(one, Magnetometer) and one.reference is None for one in body.sensors)
    if not drifting or time[-1] <= LONGEST_DRIFT or not np.any(body.values()["field_drift"]):
        return []
    field0, drift = (body.values()[name] for name in ("field0", "field_drift"))
    if np.linalg.norm(drift) < 0.1 * np.linalg.norm(field0):
        return []
    message = (
        f"The field turns, and its drift can be followed for about {LONGEST_DRIFT / 60:.0f} minutes, but the record "
        f"spans {time[-1] / 60:.0f}. Add the orbit (--orbit FILE) or a reference field (--column "
        "field_reference=X,Y,Z), or fit shorter windows."
    )
    return [("check_input", message)]
