"""Dates whose parts stand in columns of their own: year to second, or a GPS week and its seconds."""

from __future__ import annotations

import re

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.columns.headers import parse_header, tokens, without_unit
from rbfit.telemetry.columns.numbers import read_numbers
from rbfit.telemetry.columns.units import factor
from rbfit.telemetry.options import ReadingOptions
from rbfit.telemetry.scales import DAY, SECOND
from rbfit.telemetry.table import Table, shorten
from rbfit.telemetry.times.counts import GPS_ZERO
from rbfit.telemetry.times.dates import NO_DATE
from rbfit.telemetry.times.seconds import Times, declared_scale, on_calendar

Fields = dict[str, int]  # part of the date -> its column

# The range of each part, in the order of MATLAB's date vectors.
_RANGES = {
    "year": (1900, 2249),
    "month": (1, 12),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 61),
}
_NAMES = {name: name for name in (*_RANGES, "doy")} | {"min": "minute", "sec": "second"}
_OF_WEEK = {"tow", "sow", "itow", "s", "sec", "secs", "seconds", "ms", "msec", "time"}


def find_fields(table: Table, columns: list[int], options: ReadingOptions) -> Fields:
    """Those of `columns` that make up a date, by their headers; or six in a row that have numbers for headers."""
    names = {j: without_unit(table.headers[j]).lower() for j in columns}
    fields = {_NAMES[name]: j for j in columns if (name := names[j].removesuffix("s")) in _NAMES}
    if "year" in fields and ("doy" in fields or {"month", "day"} <= fields.keys()):
        return fields
    said = {j: set(tokens(table.headers[j])) for j in columns}
    within = [j for j in columns if said[j] & _OF_WEEK and said[j] & {"gps", "tow", "sow", "itow", "week"}]
    weeks = [j for j in columns if said[j] & {"week", "wn"} and j not in within]
    if len(weeks) == len(within) == 1 and (said[weeks[0]] | said[within[0]]) & {"gps", "tow", "sow", "itow"}:
        return {"week": weeks[0], "second": within[0]}
    numbered = [j for j in columns if re.search(r"\d$", names[j]) or len(columns) == 6 and options.columns.get("time")]
    for start in range(len(numbered) - 5):
        fields = dict(zip(_RANGES, numbered[start:], strict=False))
        if all(_holds(table, j, name, options) for name, j in fields.items()):
            return fields
    return {}


def _holds(table: Table, index: int, field: str, options: ReadingOptions) -> bool:
    try:
        values = read_numbers(table, index, None, "", options.decimal).values
    except InputError:
        return False
    values, (low, high) = values[~np.isnan(values)], _RANGES[field]
    return bool(
        values.size and low <= values.min() <= values.max() <= high and (field == "second" or not (values % 1).any())
    )


def read_fields(table: Table, fields: Fields, options: ReadingOptions) -> Times:
    parts = {name: read_numbers(table, j, None, "", options.decimal).values for name, j in fields.items()}
    zero = np.zeros(len(table.lines))
    known = np.isfinite(sum(parts.values(), zero))
    if not known.any():
        raise InputError("No row has every part of its date. Choose other columns with --column time=HEADER.")
    if "week" in parts:
        return _of_weeks(table, fields, parts, known)
    years = np.clip(np.nan_to_num(parts["year"]), 1700, 2249)
    if (wrong := known & (years != parts["year"])).any():
        raise InputError(f"{table.place.capitalize()} {table.lines[wrong][0]}: give the year with four digits.")
    months = (years - 1970) * 12 + np.nan_to_num(zero if "doy" in parts else parts["month"] - 1)
    minutes = parts.get("hour", zero) * 60 + parts.get("minute", zero)
    seconds = (parts.get("doy", parts.get("day", zero)) - 1) * 86400 + minutes * 60 + parts.get("second", zero)
    within = np.round(np.nan_to_num(seconds) * 1e6).astype("timedelta64[us]")
    ns = (months.astype(np.int64).astype("datetime64[M]") + within).astype("datetime64[ns]").astype(np.int64)
    in_leap = known & (minutes == 1439) & (parts.get("second", zero) >= 60)
    scale = declared_scale(table, " ".join(table.headers[j] for j in fields.values()), options.units.get("time", ""))
    return on_calendar(np.where(known, ns, NO_DATE), in_leap, scale)


def _of_weeks(table: Table, fields: Fields, parts: dict[str, np.ndarray], known: np.ndarray) -> Times:
    header = table.headers[fields["second"]]
    in_ms = {"ms", "msec", "itow"}.intersection(tokens(header)) or np.nanmax(parts["second"]) > 604_800
    seconds = parts["second"] * (factor(parse_header(header).unit, "s") or (1e-3 if in_ms else 1.0))
    weeks = parts["week"]
    known = known & (weeks != 0)  # as a receiver reports before its first fix
    if (
        wrong := known & ~((weeks > 0) & (weeks < 10_000) & (seconds >= 0) & (seconds <= 604_800))
    ).any() or not known.any():
        raise InputError(
            f"{table.where(int(wrong.argmax()), fields['second'])}: this is no time within a GPS week. "
            "Name another column with --column time=HEADER (columns=)."
        )
    whole, part = (np.where(known, values, 0) for values in (weeks, np.round(seconds * SECOND)))
    ns = GPS_ZERO + whole.astype(np.int64) * 7 * DAY + part.astype(np.int64)
    note = f"{shorten(table.headers[fields['week']])} was counted from 1980. If it wraps at 1024, add the weeks lost."
    return on_calendar(np.where(known, ns, NO_DATE), np.zeros(len(ns), bool), "GPS", [note] * bool(whole.max() < 1024))
