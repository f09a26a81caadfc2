"""The ends of a window, as numbers, quantities or dates."""

from __future__ import annotations

import datetime as dt
import math
import re
from typing import NamedTuple

import numpy as np

from rbfit.errors import InputError
from rbfit.quantities import in_si
from rbfit.telemetry.columns.units import factor
from rbfit.telemetry.scales import DAY, SECOND, to_utc
from rbfit.telemetry.source import Clock
from rbfit.telemetry.times import dates
from rbfit.telemetry.times.counts import COUNTS

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_FORMS = "a number in the file's time unit, a number with a unit such as 90min, or a date such as 2026-03-28T22:00:00Z"


End = float | str | dt.date | np.datetime64


class Timeline(NamedTuple):
    """What a window needs to know of a record. The name and the span are for messages."""

    time: np.ndarray
    clock: Clock
    name: str
    span: str


def split_window(text: str) -> tuple[str | None, str | None]:
    """The two ends of "T0:T1" or "T0..T1"; None for one that is left out."""
    if ".." in text:
        start, _, stop = text.partition("..")
        return start.strip() or None, stop.strip() or None
    # Dates hold colons too, so the one that parts the ends is the one that leaves two times.
    splits = [(text[: m.start()].strip(), text[m.end() :].strip()) for m in re.finditer(":", text)]
    valid = [ends for ends in splits if all(not end or _is_time(end) for end in ends)]
    if len(valid) > 1:
        valid = [ends for ends in valid if "" in ends or len({_shape(end) for end in ends}) == 1]
    if len(valid) != 1:
        raise InputError(f"--window {text!r} is not START:STOP or START..STOP, where each is {_FORMS}.")
    return valid[0][0] or None, valid[0][1] or None


def rows_between(axis: Timeline, start: End | None, stop: End | None) -> slice:
    low = -math.inf if start is None else _seconds(start, axis)
    high = math.inf if stop is None else _seconds(stop, axis)
    if low > high:
        raise InputError(f"The window starts at {start}, after its end at {stop}. Swap the two.")
    # An end that names a sample must include it, whatever the conversion of units has rounded.
    clock = axis.clock
    slack = 4 * np.spacing(max(abs(axis.time[0]), abs(axis.time[-1]), abs(clock.origin * clock.scale)))
    slack += 0 if clock.epoch_ns is None else 1e-6
    first, last = np.searchsorted(axis.time, low - slack), np.searchsorted(axis.time, high + slack, side="right")
    if first >= last:
        ends = f"from {'the start' if start is None else start} to {'the end' if stop is None else stop}"
        raise InputError(
            f"The window {ends} holds no samples. {axis.name or 'The record'} runs from {axis.span}: "
            "choose a --window within that."
        )
    return slice(int(first), int(last))


def _quantity(text: str) -> tuple[float, str] | None:
    """A number and its unit, which is "" or may be a count such as mjd, before or after the number."""
    match = re.fullmatch(rf"([a-z_]*) ?({_NUMBER}) ?([^\W\d]*)", text.lower().replace("−", "-"))
    if match is None or (match[1] and (match[3] or match[1] not in COUNTS)):
        return None
    unit = match[1] or match[3]
    return (float(match[2]), unit) if not unit or unit in COUNTS or factor(unit, "s") else None


def _clock_time(text: str) -> float | None:
    match = re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)", text)
    return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3]) if match else None


def _is_time(text: str) -> bool:
    return bool(_quantity(text) or dates.parse_date(text)) or _clock_time(text) is not None


def _shape(text: str) -> str:
    return "number" if _quantity(text) else "date" if dates.parse_date(text) else "clock"


def _seconds(end: End, axis: Timeline) -> float:
    if isinstance(end, dt.date | np.datetime64):
        end = str(end)
    if not isinstance(end, str):
        if math.isnan(seconds := float(in_si(end, "s", "An end of the window"))):
            raise InputError("An end of the window is NaN. Give a time in seconds, or None for an open end.")
        return seconds
    clock, text = axis.clock, end.strip()
    if quantity := _quantity(text):
        number, unit = quantity
        unix = _unix_start(axis)
        if unit in COUNTS and unit != clock.unit:
            return _from_count(number, unit, text, axis)
        if unit and unit not in COUNTS:
            seconds = number * (factor(unit, "s") or 1)
            # In a file of Unix times, "90min" counts from the first sample and "1562127280s" from 1970.
            if seconds < 0.01 * unix and clock.epoch_ns is None:
                return axis.time[0] + seconds
            return seconds - clock.origin * clock.scale * (seconds > 0.5 * clock.origin * clock.scale)
        if abs(number) * clock.scale < 0.01 * unix:  # no stamp of the file, so seconds from its first sample
            return number + (axis.time[0] if clock.epoch_ns is None else 0.0)
        seconds = (number - clock.origin) * clock.scale
        if clock.epoch_ns is not None and clock.unit == "s" and seconds > axis.time[-1]:
            # A file of dates has no numbers of its own, so one past its end may be a Unix time or a Julian date.
            margin = axis.time[-1] - axis.time[0]
            for name in ("unix", "mjd", "jd"):
                if axis.time[0] - margin <= (other := _from_count(number, name, text, axis)) <= axis.time[-1] + margin:
                    return other
        return seconds
    if instant := dates.parse_date(text):
        return _from_date(instant.ns, instant.leap, text, axis)
    if (of_day := _clock_time(text)) is not None:
        if clock.epoch_ns is None:
            return of_day
        # The first such time of day, unless the record is over by then.
        seconds = of_day - clock.epoch_ns % DAY / 1e9
        return seconds + 86400 * (seconds < 0 and seconds + 86400 <= axis.time[-1] - seconds / 2)
    raise InputError(f"{end!r} is not a time. Give each end of --window as {_FORMS}.")


def seconds_of_date(text: str, axis: Timeline | None) -> float | None:
    """Where a date lies on the time axis. None if the text is no date."""
    if _quantity(text) or not (instant := dates.parse_date(text)):
        return None
    if axis is None or (axis.clock.epoch_ns is None and not 1e8 < axis.time[0] < 8e9):
        raise InputError(f"{text!r} is a date, but there is no calendar clock to place it on. Give a time such as 20d.")
    return _from_date(instant.ns, instant.leap, text, axis)


def _unix_start(axis: Timeline) -> float:
    """The first time in seconds, if the file's own numbers count from 1970 or 1980; otherwise -inf."""
    start = axis.time[0] + axis.clock.origin * axis.clock.scale
    counts = axis.clock.unit.startswith(("unix", "gps")) or (axis.clock.epoch_ns is None and axis.clock.scale <= 1)
    return start if counts and 1e8 < start < 8e9 else -math.inf


def _from_count(number: float, name: str, text: str, axis: Timeline) -> float:
    count = COUNTS[name]
    if (date := count.date(number)) is None:
        return math.copysign(math.inf, number * count.step + (count.zero or 0) / SECOND)
    if count.scale and count.scale != axis.clock.system:
        date = to_utc(date, count.scale)[0]
    # A count of days resolves only microseconds, so the nearest sample may be what is meant.
    seconds = _from_date(date, False, text, axis)
    nearest = axis.time[np.abs(axis.time - seconds).argmin()]
    return float(nearest) if abs(nearest - seconds) <= 2 * np.spacing(number) * count.step else seconds


def _from_date(ns: int, in_leap: bool, text: str, axis: Timeline) -> float:
    clock = axis.clock
    epoch = clock.epoch_ns
    if epoch is None:
        if not 1e8 < axis.time[0] < 8e9:
            raise InputError(
                f"{text!r} is a date, but the record has elapsed times, from {axis.span}. Give --window as numbers."
            )
        epoch = 0  # seconds of this size count from 1970
    leaps = sum(leap <= ns - SECOND * in_leap for leap in clock.leaps_ns)
    return (ns - epoch) / 1e9 + leaps
