"""Temperature columns. Housekeeping is full of them, so they take no part in telling what a table is."""

from __future__ import annotations

import re

from rbfit.telemetry.columns import vocabulary as words
from rbfit.telemetry.columns.headers import parse_header, tokens
from rbfit.telemetry.columns.units import plain, scale_of


def temperature_unit(header: str) -> str:
    """In brackets, or else as the header's last words, as in "gyro_temp_degC"."""
    ending = re.search(r"(?i)(?:[\s_/,]|(?=°))((?:deg(?:rees)?[ _]?|°)?[a-z]+)$", plain(header))
    return ending[1] if ending and scale_of(ending[1], "K") else parse_header(header).unit


def kelvin_at_zero(unit: str) -> float:
    if re.search(r"(?i)(f|fahrenheit)\b", unit := plain(unit)):
        return 273.15 - 32 / 1.8
    return 273.15 if re.search(r"(?i)(c|celsius)\b", unit) else 0.0


def find_temperatures(headers: dict[int, str], needs_unit: bool) -> list[int]:
    """The best of the columns: those of a gyro, or else of an inertial unit, or else all."""
    found = {}
    for j, header in headers.items():
        said, has_unit = set(tokens(header)), bool(scale_of(temperature_unit(header), "K"))
        if said & words.TEMPERATURE and (has_unit or not needs_unit) and not said & words.NOT_TEMPERATURE:
            found[j] = 2 if said & words.GYRO else 1 if said & words.IMU else 0
    return [j for j, rank in found.items() if rank == max(found.values())]
