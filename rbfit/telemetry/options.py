"""The user's options for reading, checked once."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from rbfit.errors import InputError
from rbfit.telemetry.channels import AXES, CHANNELS, SENSORS

_ALIASES = {"t": "time", "gyro": "rates", "coning": "nutation", "spin": "spin_rate", "precession": "precession_rate"}


@dataclass(frozen=True)
class ReadingOptions:
    columns: dict[str, str]
    units: dict[str, str]
    sample_rate: float | None
    date_order: str | None
    decimal: str | None
    sensors: Collection[str] = ()
    keep_clipped: bool = False
    sheet: str | int | None = None
    encoding: str | None = None
    merge: bool = False

    def __post_init__(self) -> None:
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order (date_order=) is {self.date_order!r}. Give dmy, mdy or ymd.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal (decimal=) is {self.decimal!r}. Give '.' or ','.")
        if self.sample_rate is not None and not (0 < self.sample_rate < math.inf):
            raise InputError(f"--sample-rate (sample_rate=) is {self.sample_rate!r}. Give a positive rate in Hz.")
        if self.sample_rate is not None and self.columns.get("time"):
            raise InputError("Both --sample-rate (sample_rate=) and a time column are given. Leave one out.")
        if unknown := set(self.sensors) - {"gyro", "wheels", *SENSORS}:
            raise InputError(f"--sensor (sensors=) has {min(unknown)!r}. Give any of {', '.join(SENSORS)}.")

    @property
    def named(self) -> list[str]:
        """The headers that the user has mentioned."""
        return list(self.columns.values())

    @property
    def mentioned(self) -> set[str]:
        """The same one by one, in lower case and without a sign."""
        return {part.strip(" -").casefold() for text in self.named for part in (text, *text.split(",")) if part}

    def asks_for(self, channel: str) -> bool:
        """Whether the user has named the channel, one of its axes or its sensor."""
        roles = {role for role, text in (*self.columns.items(), *self.units.items()) if text}
        by_sensor = any(channel in SENSORS.get(sensor, ()) for sensor in self.sensors)
        by_sensor |= channel == "wheel_speed" and "wheels" in self.sensors
        return by_sensor or any(AXES.get(role, (role,))[0] == channel for role in roles)


def by_role(given: Mapping[str, object] | None, name: str) -> dict[str, str]:
    """`columns` or `units` with the standard spelling of each role, and text for each value."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{name}= must map roles to text, as in {name}={{'time': ...}}.")
    result = {}
    for role, value in (given or {}).items():
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else "" if value is None else str(value)
        result[_spelling(str(role).strip())] = text.strip()
    return result


def _spelling(role: str) -> str:
    lower = role.lower().replace("-", "_")
    if lower.startswith("sigma_") or lower.endswith("_sigma"):
        return _spelling(role[6:] if lower.startswith("sigma_") else role[:-6]) + "_sigma"
    lower = _ALIASES.get(lower, lower)
    return lower if lower in ("time", "sigma", "spin_period", *CHANNELS, *AXES) or lower.startswith("euler_") else role
