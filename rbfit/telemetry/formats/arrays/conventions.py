"""What the attributes of the CF and ISTP conventions do to an array's numbers: masks, packing and dates."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from rbfit.telemetry.columns.units import factor
from rbfit.telemetry.scales import DAY, SECOND, to_tai
from rbfit.telemetry.times.counts import COUNTS, GPS_ZERO, LATEST, Count, scale_named, since

Attributes = Mapping[str, object]  # by their names in lower case

FILLS = ("_fillvalue", "fillval", "fill_value", "missing_value")
LIMITS = ("valid_range", "valid_min", "valid_max", "validmin", "validmax")
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian", "utc", "tai")  # the others are models'
_TIME_BASES = {"0 ?AD": (-719_528 * DAY, ""), "1900": (-25_567 * DAY, ""), "1970|POSIX": (0, "")}
_TIME_BASES |= {"J2000": (COUNTS["j2000"].zero or 0, "TT"), "4714": (COUNTS["jd"].zero or 0, "")}


def words(attribute: object) -> list[str]:
    """The entries of an attribute, as text."""
    items = () if attribute is None else np.ravel(np.array(attribute, object))
    return [(item.decode(errors="replace") if isinstance(item, bytes) else str(item)).strip(" \0") for item in items]


def word(said: Attributes, *names: str) -> str:
    """The first entry that one of these attributes has."""
    return next((entry for name in names for entry in words(said.get(name)) if entry), "")


def numbers(attribute: object) -> list[float]:
    """Whole numbers stay exact. In Parquet's metadata they are text."""
    if isinstance(attribute, np.ndarray | np.generic) and attribute.dtype.kind in "fiu":
        return list(np.ravel(attribute).tolist())
    parts = [part for entry in words(attribute) for part in re.split(r"[\s,\[\]]+", entry)]
    found = [part for part in parts if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", part)]
    return [int(part) if part.lstrip("+-").isdigit() and len(part) < 21 else float(part) for part in found]


def decoded(name: str, array: np.ndarray, said: Attributes) -> tuple[np.ndarray, np.ndarray, str]:
    """A table of numbers unpacked, and as dates if they count from one; which cells are invalid; and the time scale."""
    stored = array.dtype
    if (unsigned := word(said, "_unsigned").lower()) in ("true", "false") and stored.kind in "iu":
        array = array.astype(f"{'u' if unsigned == 'true' else 'i'}{stored.itemsize}")

    def as_stored(value: float) -> float:
        if array.dtype.kind == "f":
            return array.dtype.type(value)
        wraps = array.dtype.kind != stored.kind and not np.iinfo(array.dtype).min <= value <= np.iinfo(array.dtype).max
        return value - int(np.sign(value)) * 256**stored.itemsize if wraps else value

    with np.errstate(over="ignore", invalid="ignore"):
        invalid = np.zeros(array.shape, bool)
        for fill in (fill for key in FILLS for fill in numbers(said.get(key))):
            invalid |= array == as_stored(fill)
        values = array
        for key, apply in (("scale_factor", np.multiply), ("add_offset", np.add)):
            if given := numbers(said.get(key)):
                values = apply(values, given if len(given) == array.shape[1] else given[0], dtype=float)
        low, high = valid_range(said, array.shape[1])
        if are_unpacked(low + high, array.dtype, said):
            outside = _outside(values, low, high)
        else:
            outside = _outside(array, [as_stored(limit) for limit in low], [as_stored(limit) for limit in high])
    if count := _count(name, said):
        invalid |= outside & (outside.mean() < 0.5)  # a mission often outlives the dates that were foreseen for it
        return _dates(values, invalid, count), invalid, count.scale
    invalid |= outside
    return np.where(invalid, np.nan, values) if invalid.any() else values, invalid, ""


def valid_range(said: Attributes, width: int) -> tuple[list[float], list[float]]:
    """The least and the greatest valid value of each column, where there is one."""
    both = numbers(said.get("valid_range"))
    low, high = (
        both[k : k + 1] if len(both) == 2 else numbers(said.get(f"valid_{end}", said.get(f"valid{end}")))
        for k, end in enumerate(("min", "max"))
    )
    return low if len(low) == width else low[:1] * width, high if len(high) == width else high[:1] * width


def are_unpacked(limits: list[float], packed: np.dtype, said: Attributes) -> bool:
    """The limits are those of the packed numbers, unless they are floats that the unpacked ones can reach."""
    if packed.kind not in "iu" or not any(isinstance(limit, float) for limit in limits):
        return False
    step, offset = (numbers(said.get("scale_factor")) or [1])[0], (numbers(said.get("add_offset")) or [0])[0]
    reach = abs(step) * 256**packed.itemsize
    return all(abs(limit - offset) <= reach or limit % 1 for limit in limits)


def _outside(array: np.ndarray, low: list[float], high: list[float]) -> np.ndarray:
    outside = np.zeros(array.shape, bool)
    for k, column in enumerate(array.T if low or high else ()):
        least, most = low[k] if low else -np.inf, high[k] if high else np.inf
        if least < most:  # writers fill in both with zero, or with the fill value
            outside[:, k] = (column < least) | (column > most)
    return outside


def declared_scale(said: Attributes) -> str:
    return scale_named(word(said, "time_scale", "timescale", "time_system", "timesys") + " " + word(said, "calendar"))


def has_real_dates(said: Attributes) -> bool:
    return (word(said, "calendar").lower() or "standard") in _CALENDARS


def _count(name: str, said: Attributes) -> Count | None:
    unit, calendar, base = word(said, "units", "unit"), word(said, "calendar").lower(), word(said, "time_base")
    count = since(unit, calendar=calendar) if has_real_dates(said) else None
    bases = [origin for pattern, origin in _TIME_BASES.items() if re.search(pattern, base, re.IGNORECASE)]
    if not count and bases and (step := factor(unit, "s")):
        count = Count(unit, step, *bases[0])
    if not count or count.zero is None or count.step < 1e-9:
        return None
    if calendar == "utc":  # the one calendar whose counts include leap seconds
        return count._replace(zero=to_tai(count.zero), scale="TAI")
    named = scale_named(f"{name} {word(said, 'long_name')}")
    named *= named != "GPS" or count.zero == GPS_ZERO  # else it is a receiver's UTC
    return count._replace(scale=declared_scale(said) or count.scale or named)


def _dates(values: np.ndarray, invalid: np.ndarray, count: Count) -> np.ndarray:
    step, zero = round(count.step * SECOND), count.zero or 0
    known = ~invalid & (np.abs(values.astype(float) * count.step + zero / SECOND) < LATEST)
    before_1970, rest = divmod(zero, step)  # counted from 1970, no product overflows
    whole, part = np.divmod(np.where(known, values, 0), 1)
    steps = np.where(known, whole.astype(np.int64) + before_1970, 0)
    ns = steps * step + np.round(part.astype(float) * step).astype(np.int64)
    return np.where(known, (ns + rest).astype("datetime64[ns]"), np.datetime64("NaT", "ns"))
