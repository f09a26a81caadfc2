"""How a record was understood: where it came from, and what was changed on the way."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from rbfit.orbit.orbit import Orbit
from rbfit.telemetry import scales


class Column(NamedTuple):
    """A column that was used: its header, its role (such as "time", "wx", "nutation_sigma") and its unit."""

    header: str
    role: str
    unit: str


@dataclass(frozen=True)
class Clock:
    """The link between the file's times and a record's `time` axis.

    A number x in the file's time column lies at (x - origin) * scale seconds.
    """

    unit: str = "s"
    scale: float = 1.0
    origin: float = 0.0
    epoch_ns: int | None = None  # the date at time 0, in nanoseconds from 1970; None for elapsed times
    leaps_ns: tuple[int, ...] = ()  # the midnights before which a leap second is counted
    system: str = "UTC"  # of its dates. Only an AEM keeps another scale.

    def in_utc(self) -> Clock:
        """The same time axis with its dates in UTC."""
        if self.epoch_ns is None or self.system not in scales.EVEN:
            return self
        epoch, leaps = scales.to_utc(self.epoch_ns, self.system)
        return replace(self, epoch_ns=epoch, leaps_ns=leaps, system="UTC")

    def date(self, seconds: float) -> str | None:
        """The ISO 8601 date at `seconds` on the time axis; None for elapsed times."""
        if self.epoch_ns is None:
            return None
        instant = self.epoch_ns + round(seconds * 1e9)
        for leap in self.leaps_ns:
            instant -= 10**9 * (self.epoch_ns < leap <= instant)
        return _format_date(instant)

    def dates(self, seconds: np.ndarray) -> np.ndarray:
        """Times on the axis as seconds of UTC from 1970. The clock must have dates."""
        clock = self.in_utc()
        assert clock.epoch_ns is not None
        dates = clock.epoch_ns / 1e9 + seconds
        for leap in clock.leaps_ns:
            dates = dates - ((clock.epoch_ns < leap) & (leap / 1e9 <= dates))
        return dates

    def label(self, seconds: float) -> str:
        """A time as the file would give it, for messages."""
        return self.date(seconds) or f"{seconds / self.scale + self.origin:.10g} {self.unit}"


def starts_of(clocks: Sequence[Clock]) -> list[float]:
    """The seconds from time 0 of the first clock to that of each. All have dates, or none has."""
    if clocks[0].epoch_ns is None:
        return [clock.origin * clock.scale - clocks[0].origin * clocks[0].scale for clock in clocks]
    if len({clock.system for clock in clocks}) > 1:
        clocks = [clock.in_utc() for clock in clocks]
    leaps = {leap for clock in clocks for leap in clock.leaps_ns}
    epochs = [clock.epoch_ns or 0 for clock in clocks]
    counted = [epoch + scales.SECOND * sum(leap <= epoch for leap in leaps) for epoch in epochs]
    return [(epoch - counted[0]) / scales.SECOND for epoch in counted]


@dataclass(frozen=True)
class Source:
    """What reading found. A window keeps the source of the whole record."""

    path: str = ""
    sha256: str = ""
    format: str = "arrays"
    columns: tuple[Column, ...] = ()
    ignored: tuple[str, ...] = ()  # headers of the columns that were not used
    clock: Clock = Clock()
    dropped: Mapping[str, int] = field(default_factory=dict)  # reason -> rows
    clipped: int = 0  # gyro cells found at the sensor's limit
    segments: tuple[Mapping[str, str], ...] = ()  # the metadata of each AEM segment
    notes: tuple[str, ...] = ()
    derived: tuple[str, ...] = ()  # channels that restate the others, such as the energy: shown, but not fitted
    options: Mapping[str, Any] = field(default_factory=dict, compare=False)  # those of `read` that were given
    orbit: Orbit | None = field(default=None, compare=False)

    def on_clock(self, clock: Clock) -> Source:
        return replace(self, clock=clock)

    @property
    def time_unit(self) -> str:
        """The unit of a bare number in a window: the file's own, or seconds if it has dates."""
        return self.clock.unit

    @property
    def epoch(self) -> str | None:
        """The ISO 8601 date at time 0; None for elapsed times."""
        return self.clock.date(0.0)


def _format_date(ns: int) -> str:
    """ISO 8601, to the microsecond, without trailing zeros."""
    try:
        text = (dt.datetime(1970, 1, 1) + dt.timedelta(microseconds=(ns + 500) // 1000)).isoformat()
    except OverflowError:
        return "a date out of range"
    return text.rstrip("0") if "." in text else text
