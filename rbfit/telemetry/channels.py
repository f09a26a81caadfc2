"""The standard channels: their SI units and the names of their components."""

from typing import NamedTuple


class Channel(NamedTuple):
    unit: str
    axes: tuple[str, ...] = ()  # the role of each component; empty for a scalar
    usual: str = ""  # units to offer in a message


def _xyz(name: str) -> tuple[str, ...]:
    return tuple(f"{name}_{axis}" for axis in "xyz")


CHANNELS = {
    "nutation": Channel("rad", usual="deg or rad"),
    "tilt": Channel("rad", usual="deg or rad"),
    "spin_rate": Channel("rad/s", usual="rpm, deg/s or rad/s"),
    "total_rate": Channel("rad/s", usual="rpm, deg/s or rad/s"),  # |ω|
    "precession_rate": Channel("rad/s", usual="rpm, deg/s or rad/s"),
    "rates": Channel("rad/s", ("wx", "wy", "wz"), "deg/s, rad/s or rpm"),
    "quaternion": Channel("", ("qx", "qy", "qz", "qw")),
    "position": Channel("m", ("x", "y", "z"), "m or km"),
    "velocity": Channel("m/s", ("vx", "vy", "vz"), "m/s or km/s"),
    "torque": Channel("N m", _xyz("torque"), "Nm or mNm"),
    "wheel_momentum": Channel("N m s", _xyz("wheel_momentum"), "Nms or mNms"),
    "wheel_speed": Channel("rad/s", usual="rpm or rad/s"),  # a column for each wheel
    "specific_force": Channel("m/s^2", _xyz("specific_force"), "m/s^2, g or mg"),
    "sun_angle": Channel("rad", usual="deg or rad"),
    "sun_vector": Channel("", _xyz("sun_vector")),
    "magnetic_field": Channel("T", _xyz("magnetic_field"), "nT, uT or G"),
    "field_reference": Channel("T", _xyz("field_reference"), "nT, uT or G"),
    "temperature": Channel("K", usual="degC, K or degF"),
    "energy": Channel("J", usual="J"),
    "momentum": Channel("N m s", usual="Nms"),
}

# What acts on the body or its sensors, as opposed to what is measured of its motion.
DRIVING = ("torque", "wheel_momentum", "wheel_speed")
INPUTS = (*DRIVING, "field_reference", "temperature")

# The channels of each sensor other than the gyro.
SENSORS = {
    "accelerometer": ("specific_force",),
    "sun": ("sun_angle", "sun_vector"),
    "magnetometer": ("magnetic_field", "field_reference"),
}
SENSED = frozenset(name for names in SENSORS.values() for name in names) - set(INPUTS)

# Only the direction of these matters, so they may be in counts, or in no unit at all.
DIRECTIONS = ("sun_vector", "magnetic_field", "field_reference")

# No sensor measures these: they are worked out from other channels. A model of one's own may give them any shape.
DERIVED = ("energy", "momentum")

ANY_WIDTH = (*DERIVED, "wheel_speed")

# Beside another channel, these ride along unless they are asked for: they decide no row's fate, and refuse no file.
SECONDARY = (*(name for names in SENSORS.values() for name in names), *DERIVED)

# The channel and the index of each component's role.
AXES = {axis: (name, index) for name, channel in CHANNELS.items() for index, axis in enumerate(channel.axes)}
