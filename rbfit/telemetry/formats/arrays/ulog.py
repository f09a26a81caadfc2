"""PX4's ULog, through pyulog. Each topic is a table. The format has no units, so they come from PX4's messages."""

from __future__ import annotations

import io
from contextlib import redirect_stdout

from rbfit.telemetry.formats.arrays.variables import Variable, library, table_of
from rbfit.telemetry.formats.tables.sheets import Sheets, read_each, wanted_sheets
from rbfit.telemetry.options import ReadingOptions
from rbfit.telemetry.table import Table


def _fields(names: str, header: str) -> dict[str, str]:
    return {name: header.format(axis) for name, axis in zip(names.split(), "xyz", strict=True)}


_GYRO, _ACCELEROMETER, _MAGNETOMETER = "gyro_{} [rad/s]", "accel_{} [m/s^2]", "mag_{} [G]"
# Topic -> field -> header. Of each sensor's topics, the first that was logged is used.
_TOPICS = {
    "sensor_combined": _fields("gyro_rad[0] gyro_rad[1] gyro_rad[2]", _GYRO)
    | _fields("accelerometer_m_s2[0] accelerometer_m_s2[1] accelerometer_m_s2[2]", _ACCELEROMETER)
    | _fields("magnetometer_ga[0] magnetometer_ga[1] magnetometer_ga[2]", _MAGNETOMETER),
    "vehicle_angular_velocity": _fields("xyz[0] xyz[1] xyz[2]", _GYRO),
    "vehicle_attitude": _fields("rollspeed pitchspeed yawspeed", _GYRO),
    "sensor_gyro": _fields("x y z", _GYRO),
    "sensor_accel": _fields("x y z", _ACCELEROMETER),
    "vehicle_magnetometer": _fields("magnetometer_ga[0] magnetometer_ga[1] magnetometer_ga[2]", _MAGNETOMETER),
    "sensor_mag": _fields("x y z", _MAGNETOMETER),
}


def read_ulog(raw: bytes, options: ReadingOptions) -> Sheets:
    with library("a PX4 ULog", "ulog"):
        from pyulog import ULog

        def table(name: str) -> Table:
            fields, headers = dict(topics[name].data), _TOPICS.get(topics[name].name, {})
            logged = fields.pop("timestamp")
            variables = [Variable("timestamp [us]", fields.pop("timestamp_sample", logged))]
            # A field such as "accelerometer_timestamp_relative" is no clock.
            variables += [Variable(headers.get(f, f), v) for f, v in fields.items() if "timestamp" not in f]
            found = table_of(variables, f"PX4 ULog, topic {name!r}")
            found.notes += ["The log is damaged in places, which were skipped."] * bool(log.file_corruption)
            return found

        with redirect_stdout(io.StringIO()):  # pyulog prints its complaints
            log = ULog(io.BytesIO(raw))
        topics = {topic.name + f"_{topic.multi_id}" * bool(topic.multi_id): topic for topic in log.data_list}
        names: list[str] = []
        served: set[str] = set()
        for name, headers in _TOPICS.items():
            given = {header for field, header in headers.items() if name in topics and field in topics[name].data}
            if given and not given & served:
                names.append(name)
                served |= given
        if options.sheet not in (None, "all") or not names:
            names = wanted_sheets(list(topics), options)
        return read_each(names, table)
