"""Numbers that count time from a date: Unix and GPS time, Julian dates, and "seconds since 2026-03-01"."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from rbfit.telemetry import scales
from rbfit.telemetry.columns import vocabulary
from rbfit.telemetry.columns.headers import tokens
from rbfit.telemetry.columns.units import factor, plain
from rbfit.telemetry.scales import DAY, SECOND
from rbfit.telemetry.source import Clock
from rbfit.telemetry.table import shorten
from rbfit.telemetry.times.dates import parse_origin

GPS_ZERO, J2000 = 3657 * DAY, 10_957 * DAY + DAY // 2
LATEST = 8e9  # seconds from 1970, either way, that fit 64 bits of nanoseconds
_STEPS = {"": 1.0, "_ms": 1e-3, "_us": 1e-6, "_ns": 1e-9}


class Count(NamedTuple):
    name: str  # of its unit
    step: float  # seconds in one
    zero: int | None  # the date of count 0, in nanoseconds from 1970; None if it is not known
    scale: str = ""  # "" for a calendar that ignores leap seconds

    def date(self, number: float) -> int | None:
        if self.zero is None or abs(number * self.step + self.zero / SECOND) > LATEST:
            return None
        whole, part = divmod(float(number), 1)
        return (
            (self.zero + int(whole) * round(self.step * SECOND) + round(part * self.step * SECOND) + 500) // 1000 * 1000
        )

    def axis(self, values: np.ndarray) -> tuple[np.ndarray, Clock]:
        """Seconds from the first sample; or from count 0, if that is a date of the record's own and near."""
        first = float(np.nanmin(values))
        first *= self.name in COUNTS or (self.zero is not None and abs(first) * self.step > 1e8)
        seconds, epoch, scale = (values - first) * self.step, self.date(first), self.scale
        if epoch is not None and scale == "UTC":
            ahead = scales.tai_ahead((epoch / SECOND + np.append(0, seconds)) / 86_400)
            seconds, epoch, scale = seconds + ahead[1:] - ahead[0], epoch + round(ahead[0] * SECOND), "TAI"
        return seconds, Clock(self.name, self.step, first, epoch, system=scale or "UTC").in_utc()


COUNTS = {
    count.name: count
    for count in (
        *(Count("unix" + suffix, step, 0) for suffix, step in _STEPS.items()),
        *(Count("gps" + suffix, step, GPS_ZERO, "GPS") for suffix, step in _STEPS.items()),
        Count("j2000", 1.0, J2000, "TT"),
        Count("tt2000", 1e-9, J2000, "TT"),
        Count("mjd", 86400.0, -40_587 * DAY),
        Count("jd", 86400.0, -2_440_587 * DAY - DAY // 2),
        Count("excel", 86400.0, -25_569 * DAY),
        Count("datenum", 86400.0, -719_529 * DAY),
    )
}


def scale_named(text: str) -> str:
    """The even time scale that a header or an attribute names. The tt of a date's pattern is none."""
    said = tokens(text)
    named = (scales.NAMES[word] for word in said if word in scales.NAMES)
    return "" if {"utc", "gmt", "utcg"}.intersection(said) or re.search("(?i)mm[-./:]", text) else next(named, "")


def since(text: str, unit: str = "", calendar: str = "proleptic_gregorian") -> Count | None:
    """The count that a unit or a header such as "hours since 2026-3-1 12:00 TAI" spells out. `unit` goes first."""
    match = re.search(r"(?i)([^\W\d_]+)[\])]?[ _](?:since|after|from|@)[ _]([^\[\]()]+)", text)
    if not match or not (step := factor(unit := unit or match[1], "s")):
        return None
    origin, scale = re.sub(rf"(?i)[ _,]*\b({'|'.join(scales.NAMES)})\s*$", "", match[2]), scale_named(match[2])
    if re.fullmatch(r"(?i)j2000(\.0)?( epoch)?", origin.strip()):
        return Count(unit, step, J2000, scale or "TT")
    zero = parse_origin(origin, calendar)
    return None if zero is None else Count(unit, step, zero, scale)


def find_count(values: np.ndarray, header: str, unit: str, scale: str) -> tuple[Count | None, tuple[str, ...]]:
    """The count that the header names or that the numbers can only be, and notes; None for elapsed times.

    `scale` is the one that the file declares for the column.
    """
    count, guess = _count(values, plain(header), unit)
    if count is None:
        return None, ()
    if count.name.startswith("unix"):
        if scale in scales.EVEN and not {"1970", *vocabulary.UNIX}.intersection(tokens(header)):
            doubt = f"{shorten(header)} does not say from which date it counts {scale}, so it gives no dates."
            remedy = "Give --unit time=gps, j2000 or the like of 's since 1958-01-01 TAI'."
            return Count(count.name.partition("_")[2] or "s", count.step, None), (f"{doubt} {remedy}",)
        scale *= scale != "GPS"  # a receiver's Unix time
    notes = (f"{shorten(header)} {guess}; --unit time= overrides.",) * bool(guess)
    return count._replace(scale=scale if scale in scales.EVEN else count.scale or scale), notes


def _count(values: np.ndarray, header: str, unit: str) -> tuple[Count | None, str]:
    low, high, step, said = np.nanmin(values), np.nanmax(values), factor(unit, "s"), set(tokens(header))
    if spelled := since(header, unit):
        return next((count for count in COUNTS.values() if count[1:] == spelled[1:]), spelled), ""
    if name := re.search(r"(?i)tt_?2000|datenum", header):
        return COUNTS[name[0].lower().replace("_", "")], ""
    if "j2000" in header.lower() or (said & {"et", "ephemeris"} and low * (step or 1) > 1e8):
        return (Count(unit or "s", step or 1.0, J2000, "TT") if step or 1e6 < low < LATEST else None), ""
    if said & {"mjd", "jd", "julian"} and step in (None, 86400.0):
        return COUNTS["jd" if low > 2e6 else "mjd"], ""
    if said & (vocabulary.DATE | {"excel", "serial"}) and step in (None, 86400.0) and 2e4 < low <= high < 5e4:
        return COUNTS["excel"], "was read as spreadsheet dates, in days"
    is_gps = scale_named(header) == "GPS" and not said & vocabulary.UNIX
    for suffix, size in _STEPS.items():
        if step is not None and not np.isclose(step, size, rtol=1e-9, atol=0):
            continue
        if is_gps and (3e8 if step else 7e8) < low * size <= high * size < 3e9:  # a week's milliseconds reach 6e8
            return COUNTS["gps" + suffix], "was read as GPS time, which counts from 1980"
        if said & (vocabulary.UNIX | {"epoch", "utc"}) and 1e8 < low * size <= high * size < LATEST:
            return COUNTS["unix" + suffix], ""
        if said & vocabulary.UNIX and step:
            return COUNTS["unix" + suffix], ""
        if step is None and 1e9 < low * size <= high * size < 2.5e9:
            # A count since boot in a finer unit can be as large, but would then step by odd hours.
            steps = np.diff(np.unique(values[~np.isnan(values)])) * size
            if not steps.size or np.median(steps) <= 600 or np.median(np.abs((steps + 30) % 60 - 30)) < 1:
                return COUNTS["unix" + suffix], f"has no unit and was read as unix{suffix} time"
    return None, ""
