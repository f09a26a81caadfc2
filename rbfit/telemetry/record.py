"""The record that every fit starts from: times and channels, in SI units and radians."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rbfit.display.files import PathLike
from rbfit.errors import InputError
from rbfit.orbit.agreement import field_contradiction
from rbfit.orbit.orbit import Orbit
from rbfit.telemetry.channels import CHANNELS, DIRECTIONS, SENSORS
from rbfit.telemetry.source import Source
from rbfit.telemetry.times.window import End, Timeline, rows_between, split_window
from rbfit.telemetry.validation import (
    WRONG_NORM,
    as_floats,
    checked_channel,
    checked_sigma,
    normalised,
    refuse_infinity,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ARRAYS = Source()
_MOST_COMPARED = 1000  # readings of a magnetometer, with the orbit's field
_State = tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray], Source, np.ndarray | None]


class Telemetry:
    """Measurements against time. Immutable.

    Each keyword is a channel, with one row for each time and NaN for a missing cell. The standard ones are
    `nutation`, `tilt`, `spin_rate`, `total_rate`, `precession_rate`, `rates` (body frame), `quaternion` (scalar last,
    body to reference), `position`, `velocity`, `specific_force`, `sun_angle`, `sun_vector`, `magnetic_field`, `energy`
    and `momentum`, and the inputs `torque`, `wheel_momentum`, `wheel_speed` (a column for each wheel),
    `field_reference` and `temperature` (in kelvin); any other belongs to a model of your own.
    An axis that is not measured is NaN, and so is a channel at another sensor's times.
    `sigma` is the standard deviation: a number or an array if there is one channel, or a mapping from channel to
    either. Rows are sorted by time, and those with no time or no value are dropped. Durations, and
    quantities of astropy or Pint, are converted to SI.

    >>> data = Telemetry(time=[60.0, 0.0], nutation=[0.2, 0.1], sigma=0.01)
    >>> data.nutation
    array([0.1, 0.2])
    """

    __slots__ = ("_segment", "channels", "sigma", "source", "time")

    time: np.ndarray
    channels: dict[str, np.ndarray]
    sigma: dict[str, np.ndarray]
    source: Source
    _segment: np.ndarray | None  # each row's segment, since segments may overlap in time

    def __init__(
        self, time: ArrayLike, *, sigma: ArrayLike | Mapping[str, ArrayLike] | None = None, **channels: ArrayLike | None
    ) -> None:
        times = as_floats("time", time, "s")
        if times.ndim != 1 or not times.size:
            raise InputError(f"time has the shape {times.shape}. Give a flat array of one or more times, in seconds.")
        refuse_infinity("time", times)
        values = {name: checked_channel(name, v, len(times)) for name, v in channels.items() if v is not None}
        if not values:
            raise InputError("Telemetry needs a channel, as in Telemetry(time=t, nutation=nu) or (time=t, rates=w).")
        source, rows, wrong = _ARRAYS, None, np.zeros(len(times), bool)
        if "quaternion" in values:
            remedy = "Give unit quaternions, scalar last, and NaN for a missing one."
            values["quaternion"], misshapen, notes = normalised(values["quaternion"], "Index {}".format, remedy)
            source, wrong[misshapen] = Source(notes=tuple(notes)) if notes else source, True
        sigmas = {} if sigma is None else checked_sigma(sigma, values)

        if np.isnan(times).any() or all(np.isnan(v).any() for v in values.values()):
            timed, valued = ~np.isnan(times), has_value(values)
            rows = np.flatnonzero(timed & valued)
            if not rows.size:
                raise InputError("Every row lacks its time or all of its values. Give at least one complete row.")
            lost = {"no time": ~timed, "no value": timed & ~valued & ~wrong, WRONG_NORM: timed & ~valued & wrong}
            source = replace(source, dropped={reason: int(mask.sum()) for reason, mask in lost.items() if mask.any()})
            rows = rows[np.argsort(times[rows], kind="stable")]
        elif (times[1:] < times[:-1]).any():
            rows = np.argsort(times, kind="stable")
        if rows is not None:
            times, values, sigmas = times[rows], _rows(values, rows), _rows(sigmas, rows)
        self.__setstate__((times, values, sigmas, source, None))

    def __getstate__(self) -> _State:
        return self.time, self.channels, self.sigma, self.source, self._segment

    def __setstate__(self, state: _State) -> None:
        for name, value in zip(("time", "channels", "sigma", "source", "_segment"), state, strict=True):
            object.__setattr__(self, name, value)
        for array in (self.time, *self.channels.values(), *self.sigma.values()):
            array.setflags(write=False)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("Telemetry is immutable. Build a new one with the values you want.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getattr__(self, name: str) -> np.ndarray:
        if name.startswith("_") or name in self.__slots__:
            raise AttributeError(name)
        if name not in self.channels:
            raise AttributeError(f"This record has no {name!r}. Its channels are: {', '.join(self.channels)}.")
        return self.channels[name]

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.channels:
            raise KeyError(f"This record has no {name!r}. Its channels are: {', '.join(self.channels)}.")
        return self.channels[name]

    def __contains__(self, name: object) -> bool:
        return name in self.channels

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        name = f"{self.name}: " if self.name else ""
        return f"<Telemetry {name}{len(self)} samples of {', '.join(self.channels)}, {self.span}>"

    @property
    def name(self) -> str:
        """The file's name, or "" if the record came from memory."""
        return PurePath(self.source.path).name

    @property
    def span(self) -> str:
        """The first and the last time, as the file would give them."""
        clock, duration = self.source.clock, self.time[-1] - self.time[0]
        ends = self.time[[0, -1]]
        if duration > 0 and clock.epoch_ns is None:  # to a thousandth of the duration
            ends = ends / clock.scale + clock.origin
            ends = (np.round(ends, 3 - int(np.floor(np.log10(duration / clock.scale)))) - clock.origin) * clock.scale
        return " to ".join(map(clock.label, ends))

    @property
    def timeline(self) -> Timeline:
        return Timeline(self.time, self.source.clock, self.name, self.span)

    @property
    def orbit(self) -> Orbit | None:
        return self.source.orbit

    def with_orbit(self, orbit: object) -> Telemetry:
        """The record with the craft's orbit, which every analysis then uses. It refuses an orbit that cannot be its.

        `orbit` is a file with one TLE or a history of them, an OMM or an OEM; a table of dates and positions, in any
        form that `read` takes; or another record's `orbit`.
        """
        from rbfit.orbit.files import read_orbit

        found, name = read_orbit(orbit), self.name or "the record"
        if self.source.clock.epoch_ns is None:
            raise InputError(
                f"{name} has elapsed times, but an orbit needs the date of each sample. Name a column of dates with "
                "--column time=HEADER, or say when time zero was: --unit 'time=s since 2026-03-01T12:00:00'."
            )
        notes = [note for note in self.source.notes if "history of TLEs" not in note]
        notes += found.checked_for(self.source.clock.dates(self.time))
        record = self.with_source(replace(self.source, orbit=found, notes=tuple(notes)))
        if "magnetic_field" in self and (rows := np.flatnonzero(np.isfinite(self.magnetic_field).all(axis=1))).size:
            rows = rows[:: len(rows) // _MOST_COMPARED + 1]
            sizes = np.linalg.norm(record.surroundings(self.time[rows])["field_reference"], axis=1)
            if said := field_contradiction(self.magnetic_field[rows], sizes, bool(self.unit_of("magnetic_field"))):
                raise InputError(
                    f"the magnetic field in {name} contradicts {found.name}: {said}. Check that the orbit "
                    "is this craft's, that the dates are in UTC, and the field's unit. Or leave the magnetometer out "
                    "with --column magnetic_field= (columns=)."
                )
        return record._without_eclipses()

    def _without_eclipses(self) -> Telemetry:
        """What a sun sensor reports in the Earth's shadow is stray light, or the last that it saw."""
        if not (sensed := {name: self[name].copy() for name in SENSORS["sun"] if name in self}):
            return self
        assert self.orbit is not None
        dark = has_value(sensed) & (self.orbit.sunlight(self.source.clock.dates(self.time)) < 1)
        if not dark.any():
            return self
        for values in sensed.values():
            values[dark] = np.nan
        if not (kept := has_value(self.channels | sensed)).any():
            raise InputError("by its orbit, the craft is in eclipse at every reading of the sun. Check the dates.")
        note = f"Readings of the sun sensor in eclipse were left out: {dark.sum()}."
        source = replace(self.source, notes=(*self.source.notes, note))
        return assemble(self.time, self.channels | sensed, self.sigma, source, self._segment).take(kept)

    def surroundings(self, times: ArrayLike | None = None) -> dict[str, np.ndarray]:
        """What the orbit says at these times on the `time` axis, or at the samples. In SI, and the axes of J2000.

        The vectors are `orbit_position`, `wind` (the craft's velocity through the air), `field_reference`, `field_rate`
        and `sun_reference`. `sunlight` runs from 0 in eclipse to 1, and the last is `air_density`.
        """
        if self.orbit is None:
            raise InputError(f"{self.name or 'the record'} has no orbit. Give one with --orbit FILE (orbit=).")
        times = self.time if times is None else as_floats("times", times, "s").ravel()
        if not times.size or not np.isfinite(times).all():
            raise InputError("times must be one or more finite seconds on the record's time axis.")
        return self.orbit.surroundings(self.source.clock.dates(times))

    def unit_of(self, name: str) -> str:
        """A channel's SI unit; "" if it is not standard, or is a direction that the file gave in counts."""
        if name not in CHANNELS:
            return ""
        written = [column.unit for column in self.source.columns if column.role in CHANNELS[name].axes]
        return "" if name in DIRECTIONS and written and not any(written) else CHANNELS[name].unit

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw every channel, and save the figure if a path is given."""
        from rbfit.display.figures import saved
        from rbfit.telemetry.figure import record_figure  # Matplotlib is slow to import

        return saved(record_figure(self), path)

    def window(self, start: End | None = None, stop: End | None = None) -> Telemetry:
        """The rows from `start` to `stop`, both included; None leaves that end open.

        A number is in seconds on the `time` axis. A string is read as on the command line: a bare number in the
        file's own unit and origin, a number with a unit, or a date.
        """
        return self.take(rows_between(self.timeline, start, stop))

    def take(self, rows: slice | np.ndarray) -> Telemetry:
        """The rows that a slice, a mask or increasing indices select."""
        time = self.time[rows]
        if not time.size or (time[1:] < time[:-1]).any():
            raise InputError("Select at least one row, in order of time.")
        segment = None if self._segment is None else self._segment[rows]
        return assemble(time, _rows(self.channels, rows), _rows(self.sigma, rows), self.source, segment)

    def without_sigma(self) -> Telemetry:
        return assemble(self.time, self.channels, {}, self.source, self._segment)

    def with_source(self, source: Source) -> Telemetry:
        return assemble(self.time, self.channels, self.sigma, source, self._segment)

    def without(self, names: Collection[str]) -> Telemetry:
        """The record less these channels."""
        channels, sigma = ({k: v for k, v in kept.items() if k not in names} for kept in (self.channels, self.sigma))
        return assemble(self.time, channels, sigma, self.source, self._segment)

    def only(self, names: Collection[str]) -> Telemetry:
        """These channels alone, at the times when one of them has a value."""
        kept = self.without(set(self.channels) - set(names))
        if not kept.channels:
            raise InputError(f"This record has no {' or '.join(names)}. Its channels are: {', '.join(self.channels)}.")
        return kept.take(has_value(kept.channels))

    def segments(self) -> list[Telemetry]:
        """The parts that no trajectory joins: an AEM's segments, sheets whose times restart, or else the record."""
        if self._segment is None:
            return [self]
        parts = []
        for index in np.unique(self._segment):
            part = self.take(self._segment == index)
            # Segments of different attitude types have different channels.
            channels = {name: values for name, values in part.channels.items() if not np.isnan(values).all()}
            source = replace(self.source, segments=(self.source.segments[index],))
            sigma = {name: values for name, values in part.sigma.items() if name in channels}
            parts.append(assemble(part.time, channels, sigma, source))
        return parts


def parse_window(text: str, data: Telemetry) -> Telemetry:
    """The part of `data` that "T0:T1" or "T0..T1" names. Either end may be left out."""
    return data.window(*split_window(text))


def assemble(
    time: np.ndarray,
    channels: dict[str, np.ndarray],
    sigma: dict[str, np.ndarray],
    source: Source,
    segment: np.ndarray | None = None,
) -> Telemetry:
    """A record from arrays that are already checked and sorted."""
    data = Telemetry.__new__(Telemetry)
    data.__setstate__((time, channels, sigma, source, segment))
    return data


def has_value(channels: dict[str, np.ndarray]) -> np.ndarray:
    """For each row, whether any cell of any channel is present."""
    return ~np.logical_and.reduce([np.isnan(v).reshape(len(v), -1).all(axis=1) for v in channels.values()])


def _rows(arrays: dict[str, np.ndarray], rows: slice | np.ndarray) -> dict[str, np.ndarray]:
    return {name: array[rows] for name, array in arrays.items()}
