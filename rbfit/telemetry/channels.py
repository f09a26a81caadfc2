"""The standard channels: their SI units and the names of their components."""

from typing import NamedTuple


class Channel(NamedTuple):
    unit: str
    axes: tuple[str, ...] = ()  # the role of each component; empty for a scalar
    usual: str = ""  # units to offer in a message


CHANNELS = {
    "nutation": Channel("rad", usual="deg or rad"),
    "tilt": Channel("rad", usual="deg or rad"),
    "spin_rate": Channel("rad/s", usual="rpm, deg/s or rad/s"),
    "precession_rate": Channel("rad/s", usual="rpm, deg/s or rad/s"),
    "rates": Channel("rad/s", ("wx", "wy", "wz"), "deg/s, rad/s or rpm"),
    "quaternion": Channel("", ("qx", "qy", "qz", "qw")),
    "position": Channel("m", ("x", "y", "z"), "m or km"),
    "velocity": Channel("m/s", ("vx", "vy", "vz"), "m/s or km/s"),
    "torque": Channel("N m", ("torque_x", "torque_y", "torque_z"), "Nm or mNm"),
    "wheel_momentum": Channel("N m s", ("wheel_momentum_x", "wheel_momentum_y", "wheel_momentum_z"), "Nms or mNms"),
}

# What acts on the body, as opposed to what is measured of its motion.
INPUTS = ("torque", "wheel_momentum")

# The channel and the index of each component's role.
AXES = {axis: (name, index) for name, channel in CHANNELS.items() for index, axis in enumerate(channel.axes)}
