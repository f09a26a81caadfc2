"""Time scales. A date on any of them is whole nanoseconds from its 1970, on a calendar without leap seconds."""

from __future__ import annotations

import numpy as np

SECOND = 10**9
DAY = 86_400 * SECOND

# The months that began after a leap second (IERS Bulletin C).
_LEAP_MONTHS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07 1985-07 1988-01 "
    "1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)
UTC_LEAPS: tuple[int, ...] = tuple(np.array(_LEAP_MONTHS.split(), "datetime64[ns]").astype(np.int64).tolist())
_TAI_AHEAD = 10 * SECOND  # of UTC, before those

# The scales that run evenly: how far each was ahead of TAI in 1977, and how much faster it runs. TDB swings by 2 ms.
_TT_AHEAD, _YEAR_1977 = 32_184_000_000, 2557 * DAY
EVEN = {
    "TAI": (0, 0.0),
    "GPS": (-19 * SECOND, 0.0),
    "TT": (_TT_AHEAD, 0.0),
    "TDB": (_TT_AHEAD, 0.0),
    "TCG": (_TT_AHEAD, 6.969290134e-10),
    "TCB": (_TT_AHEAD, 1.550519768e-8),
}
NAMES = {name.lower(): name for name in EVEN} | {"gpst": "GPS", "tdt": "TT", "iat": "TAI"}


def to_utc(ns: int, scale: str) -> tuple[int, tuple[int, ...]]:
    """An even scale's date in UTC, and the leap seconds still to come. A leap second repeats the one before it."""
    ahead, gain = EVEN[scale]
    ns -= ahead + round(gain * (ns - _YEAR_1977)) + _TAI_AHEAD
    past = sum(leap + count * SECOND <= ns for count, leap in enumerate(UTC_LEAPS))
    return ns - past * SECOND, UTC_LEAPS[past:]


def to_tai(ns: int) -> int:
    """A date of UTC in TAI."""
    return ns + _TAI_AHEAD + SECOND * sum(leap <= ns for leap in UTC_LEAPS)


def tai_ahead(days: np.ndarray) -> np.ndarray:
    """TAI less UTC in seconds, at days from 1970 that take a leap second by stretching, as Julian dates of UTC do."""
    ends = np.array(UTC_LEAPS)[:, None] // DAY + [-1, 0]
    return _TAI_AHEAD / SECOND + np.interp(days, ends.ravel(), (np.arange(ends.size) + 1) // 2)
