"""One column of times, in any spelling, into seconds and a clock."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.columns import vocabulary
from rbfit.telemetry.columns.fills import find_fills
from rbfit.telemetry.columns.headers import parse_header, tokens
from rbfit.telemetry.columns.numbers import MissingUnit, not_a_number, read_numbers
from rbfit.telemetry.columns.units import factor, plain, scale_of
from rbfit.telemetry.options import ReadingOptions
from rbfit.telemetry.scales import DAY, EVEN, SECOND, UTC_LEAPS
from rbfit.telemetry.source import Clock
from rbfit.telemetry.table import MISSING, TEXT, Table, shorten
from rbfit.telemetry.times import dates
from rbfit.telemetry.times.counts import COUNTS, find_count, scale_named, since
from rbfit.telemetry.times.dates import NO_DATE

_UNITS = "s, ms, min, h, d, unix, unix_ms, gps, j2000, mjd, jd, excel or datenum"
_DURATION = re.compile(r"(-)?(?:(\d+) ?d(?:ays?)?,? )?(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+|:\d{3})? ?([ap]m)?", re.I)


class Times(NamedTuple):
    seconds: np.ndarray
    clock: Clock
    unit: str  # for the list of columns
    notes: tuple[str, ...] = ()


def kind_of(column: np.ndarray) -> str:
    """What most of a few sampled cells hold: "date", "duration" or "number"."""
    if column.dtype != TEXT:
        return {"M": "date", "m": "duration"}.get(column.dtype.kind, "number")
    kinds = []
    for cell in column[:: max(len(column) // 9, 1)].tolist():
        if (cell := cell.strip()).lower() not in MISSING:
            number = re.fullmatch(r"[-+]?\d*[.,]?\d*(?:[eE][-+]?\d+)?", cell)
            date = not number and (re.match(dates.NUMERIC_DATE, cell) or dates.parse_date(cell))
            kinds.append("date" if date else "duration" if _DURATION.fullmatch(cell) else "number")
    return max(kinds, key=kinds.count, default="number")


def read_times(table: Table, index: int, options: ReadingOptions) -> Times:
    column, header = table.columns[index], table.headers[index]
    unit, kind = options.units.get("time", ""), kind_of(column)
    if kind == "duration":
        return _durations(table, index, unit or parse_header(header).unit)
    if kind == "date" or (not unit and _is_compact_date(column, header)):
        return _dates(table, index, options)

    label, said = parse_header(header), set(tokens(plain(header)))
    declared = unit or (label.unit if factor(label.unit, "s") else "")
    values, found = read_numbers(table, index, "s", declared, options.decimal)
    # A clock may well show 999 or 9999.
    if (fills := find_fills(values, table.fills) & ((values < 0) | (values > 1e19))).any():
        values = np.where(fills, np.nan, values)
        table.filled[index] = np.flatnonzero(fills)
    if np.isnan(values).all():
        raise InputError(f"The time column {shorten(header)} is empty. Choose another with --column time=HEADER.")
    declared = declared or found
    scale, notes = declared_scale(table, header), tuple[str, ...]()
    if not unit:
        count, notes = find_count(values, header, declared, scale)
    elif (count := COUNTS.get(unit.lower()) or since(unit)) and count.step > 1:  # days are of any scale
        count = count._replace(scale=count.scale or scale)
    if count:
        return Times(*count.axis(values), count.name, notes + _converted(count.scale))
    declared = declared or ("d" if said & {"doy", "day"} else "")
    if not declared and header == "timestamp" and vocabulary.PX4.intersection(table.headers) and _ticks_fast(values):
        return Times(values * 1e-6, Clock("us", 1e-6), "us", ("'timestamp' was read in µs, as PX4 writes it.",))
    if not declared:
        written = f"the unknown unit {label.unit!r}" if label.unit else "no unit"
        raise MissingUnit(
            f"The time column {shorten(header)} has {written}. Give it with --unit time=s (units={{'time': 's'}}), "
            f"or with any of {_UNITS}."
        )
    if (seconds := scale_of(declared, "s")) is None:
        raise InputError(f"{declared!r} is not a unit of time. Give --unit time= {_UNITS}.")
    return Times(values * seconds, Clock(declared, seconds), declared)


def _ticks_fast(values: np.ndarray) -> bool:
    return len(values) > 1 and bool(np.nanmedian(np.diff(values)) >= 500)


def declared_scale(table: Table, header: str, unit: str = "") -> str:
    """A time column's scale, by --unit, the file's metadata or the header. "" is UTC as computers keep it."""
    if unit.lower() == "utc" or scale_named(unit):
        return scale_named(unit)
    general = "" if {"utc", *vocabulary.UNIX}.intersection(tokens(header)) else table.scales.get("", "")
    return table.scales.get(header, scale_named(header) or general)


def _converted(scale: str) -> tuple[str, ...]:
    return (f"The times were read as {scale}, and their dates are given in UTC.",) * (scale in EVEN)


def _is_compact_date(column: np.ndarray, header: str) -> bool:
    """Whether a column of digits spells dates such as 20260328 or 20260328221500."""
    first = str(column[0]).strip()
    named = bool(vocabulary.DATE.intersection(tokens(header)))
    shaped = re.fullmatch(r"(19|20)\d{12}" + r"|(19|20)\d{6}" * named, first)
    return bool(shaped and not parse_header(header).unit and dates.parse_date(first))


def _dates(table: Table, index: int, options: ReadingOptions) -> Times:
    column, header, order = table.columns[index], table.headers[index], options.date_order
    leap, zoned = np.zeros(len(column), bool), True
    notes: list[str] = []
    if column.dtype.kind == "M":
        ns = column.astype("datetime64[ns]").astype(np.int64)
    elif quick := dates.parse_iso_column(column := np.strings.strip(column.astype(TEXT))):
        ns, zoned = quick
    else:
        cells = [cell if cell.isascii() else plain(cell) for cell in column.tolist()]
        order = order or _date_order(table, index, cells, notes)
        ns = np.full(len(cells), NO_DATE)
        zones: dict[bool | None, int] = {}  # a row without a zone, one with, and (None) one off UTC
        for row, cell in enumerate(cells):
            if cell.lower() not in MISSING:
                if (instant := dates.parse_date(cell, order)) is None:
                    raise not_a_number(table, row, index, "a date and time such as 2026-03-28T22:00:00+01:00")
                ns[row], leap[row] = instant.ns, instant.leap
                if instant.zoned or ":" in cell:
                    zones.setdefault(instant.zoned, row)
                    zoned = zoned and instant.zoned
                    if instant.zoned and not re.search(r"(?i)(z|utc|gmt|\+00:?00)$", cell):
                        zones[None] = row
        if False in zones and None in zones:
            raise InputError(
                f"{table.where(zones[False], index)}: {cells[zones[False]]!r} has no time zone, but other times have "
                "one. Give a zone with every time, or with none."
            )
    if (ns == NO_DATE).all():
        raise InputError(f"The time column {shorten(header)} is empty. Choose another with --column time=HEADER.")
    scale = declared_scale(table, header, options.units.get("time", ""))
    if column.dtype.kind == "M":
        return on_calendar(ns, leap, scale)._replace(notes=())
    if zoned:  # the cells know best
        scale = scale_named(str(column[np.argmax(ns != NO_DATE)])) or table.scales.get(header, "")
    elif ahead := dates.zone_named(header):
        ns = np.where(ns == NO_DATE, ns, ns - ahead)
        notes.append(f"The times were read as UTC{ahead / SECOND / 3600:+g}, as their header says.")
    elif not scale and not {"utc", "gmt", "utcg"}.intersection(tokens(header)):
        notes.append("The times have no zone and were read as UTC, without daylight saving.")
    return on_calendar(ns, leap, scale, notes)


def on_calendar(ns: np.ndarray, in_leap: np.ndarray, scale: str, notes: Iterable[str] = ()) -> Times:
    """Dates of any scale, as seconds on a clock that tells UTC."""
    seconds, clock = since_first(ns, in_leap, scale)
    return Times(seconds, clock.in_utc(), "date", (*notes, *_converted(scale)))


def since_first(ns: np.ndarray, in_leap: np.ndarray, scale: str) -> tuple[np.ndarray, Clock]:
    """Seconds from the earliest instant. Counted from 1970, a float would keep only a quarter of a microsecond."""
    known, in_leap = ns != NO_DATE, in_leap & (scale not in EVEN)
    leaps = tuple(sorted({*(UTC_LEAPS if scale == "UTC" else ()), *(ns[in_leap] // DAY * DAY).tolist()}))
    counted = dates.count_leaps(ns[known], in_leap[known], leaps)
    first = int(counted.argmin())
    epoch = int(ns[known][first])
    seconds = np.full(len(ns), np.nan)
    whole, part = np.divmod(counted, SECOND)
    seconds[known] = (whole - whole[first]) + (part - part[first]) / SECOND
    ahead = tuple(leap for leap in leaps if leap > epoch)
    return seconds, Clock(epoch_ns=epoch - SECOND * int(in_leap[known][first]), leaps_ns=ahead, system=scale or "UTC")


def _date_order(table: Table, index: int, cells: list[str], notes: list[str]) -> str | None:
    """The order of day and month, if the header or the dates themselves leave no doubt."""
    found = [(row, m) for row, cell in enumerate(cells) if (m := re.match(dates.NUMERIC_DATE, cell))]
    if not found:
        return None
    if hint := re.search(r"(dd|mm|yy|tt)\W(dd|mm)\W(yy|jj|dd)", table.headers[index].lower()):
        return "".join(part[0] for part in hint.groups()).replace("t", "d").replace("j", "y")
    day_first = any(int(m[1]) > 12 for _, m in found)
    month_first = any(int(m[3]) > 12 for _, m in found)
    # In 26-03-28 the year may come first. Then it is the last field that changes from day to day.
    years = {m[4] for _, m in found}
    year_last = len(found[0][1][4]) == 4 or len(years) == 1 or len(years) < len({m[1] for _, m in found})
    if year_last and day_first != month_first:
        return "dmy" if day_first else "mdy"
    if year_last and not month_first and found[0][1][2] == ".":
        notes.append("Dates with dots were read as day.month.year; --date-order mdy overrides.")
        return "dmy"
    row = next((row for row, m in found if m[1] != m[3]), found[0][0])
    raise InputError(
        f"{table.where(row, index)}: in {cells[row]!r} the order of day and month is unclear. "
        f"Give --date-order dmy or mdy{'' if year_last else ' or ymd'} (date_order=)."
    )


def _durations(table: Table, index: int, unit: str) -> Times:
    """Times such as 13:05:00.25, which are elapsed or times of day."""
    column, header = table.columns[index], table.headers[index].lower()
    if column.dtype.kind == "m":
        return Times(column / np.timedelta64(1, "s"), Clock(), "s")
    lead = 3600.0 if re.search("h:m", header) else 60.0 if "m:s" in header else factor(unit, "s")
    cells = [cell.strip() for cell in column.tolist()]
    matches = [_DURATION.fullmatch(cell) for cell in cells]
    if any(m and m[6] and not m[5] for m in matches):
        lead = 60.0
    seconds = np.full(len(cells), np.nan)
    for row, match in enumerate(matches):
        if match is None:
            if cells[row].lower() in MISSING:
                continue
            raise not_a_number(table, row, index, "a time such as 13:05:00")
        sign, days, first, second, third, fraction, half = match.groups()
        if not (third or half) and lead not in (60.0, 3600.0):
            raise MissingUnit(
                f"{table.where(row, index)}: {cells[row]!r} may be hours and minutes, or minutes and seconds. "
                "Give --unit time=h or --unit time=min (units=)."
            )
        hours = int(first) % 12 + 12 * (half.lower() == "pm") if half else int(first)
        whole = (hours * 60 + int(second)) * (60 if third or half or lead == 3600 else 1) + int(third or 0)
        value = int(days or 0) * 86400 + whole + float("0." + (fraction or "")[1:])
        seconds[row] = -value if sign else value
    known = np.flatnonzero(~np.isnan(seconds))
    steps = np.diff(seconds[known])
    wraps = -np.round(steps / 86400)
    if unit or not wraps.any() or seconds[known].max() >= 86400:
        return Times(seconds, Clock(), "h:m:s")
    if np.abs(steps + 86400 * wraps)[wraps != 0].max() > 3 * np.median(np.abs(steps)):
        row = known[1:][wraps != 0][0]
        raise InputError(
            f"{table.where(row, index)}: the time jumps to {cells[row]!r}, which may or may not be another day. "
            "Add a date column, or give --unit time=h (units=) if these are elapsed times."
        )
    seconds[known[1:]] += 86400 * np.cumsum(wraps)
    return Times(seconds, Clock(), "h:m:s", ("The times of day pass midnight, and were continued into the next day.",))
