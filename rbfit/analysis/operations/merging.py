"""New rows among those that a result already holds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from rbfit.analysis.choice.proposal import is_a_mission
from rbfit.errors import InputError
from rbfit.models.drift.base import SlowModel
from rbfit.orbit.orbit import Orbit
from rbfit.results.result import Result
from rbfit.telemetry.channels import INPUTS, SENSED
from rbfit.telemetry.grouping import joined, on_one_clock, pass_rows
from rbfit.telemetry.record import Telemetry, assemble, has_value
from rbfit.telemetry.source import starts_of

_LONGEST_GAP, _YEAR = 100.0, 365.25 * 86400  # times the span of the fit; and at least
_SAME_TIME = 1e-3  # of a step between samples
_SAME_VALUE = 1e-3  # of a channel's size: another export may have fewer digits


class Merged(NamedTuple):
    records: list[Telemetry]  # all that is to be fitted
    new: list[Telemetry]  # the rows that were added; on the old time axis where they continue a record
    ignored: int
    continues: bool  # whether they have gone into the last record, and are no records of their own


def merged(result: Result, given: Sequence[Telemetry]) -> Merged:
    """All records get one orbit, of the fit's and of any that the new data bring."""
    found = _merged_rows(result, given)
    if not found.new or not (orbits := dict.fromkeys(one.orbit for one in (*result.data, *given) if one.orbit)):
        return found
    orbit = reduce(Orbit.updated, orbits)
    new = [one.with_source(replace(one.source, orbit=orbit)) for one in found.new]
    return found._replace(records=[one.with_orbit(orbit) for one in found.records], new=new)


def _merged_rows(result: Result, given: Sequence[Telemetry]) -> Merged:
    old, is_slow = list(result.data), isinstance(result.model, SlowModel)
    whole = on_one_clock(old)
    if result.changes or (is_slow and whole and "rates" in result.residuals):
        old = [joined(whole or old)]
    new: list[Telemetry] = []
    for record in given:
        record = _with_channels_of(result, record)
        if is_slow:
            record = _on_clock_of(old[-1], record)
        if (fresh := _without_known_rows(record, [*old, *new], is_slow)) is not None:
            new.append(fresh)
    ignored = sum(map(len, given)) - sum(map(len, new))
    if is_slow and new:
        _refuse_another_epoch(old, new)
    if is_slow or not new:
        return Merged([*old[:-1], _sorted([old[-1], *new])], new, ignored, True)
    if whole and (timed := on_one_clock([joined(whole), *new])):
        moved, mission = [_on_clock_of(old[0], one) for one in new], joined(timed)
        goes_on = len(old) == 1 and len(pass_rows(mission.time)) == len(pass_rows(old[0].time))
        if goes_on or (result.chosen and is_a_mission(mission)):
            return Merged([_sorted([_on_clock_of(old[0], joined(whole)), *moved])], moved, ignored, True)
    return Merged([*old, *new], new, ignored, False)


def _name(record: Telemetry) -> str:
    return record.name or "the new data"


def _with_channels_of(result: Result, record: Telemetry) -> Telemetry:
    """What the fit does not use may be missing, and what it has never had is left out."""
    old = result.data[-1]
    read = {name for one in result.model.components() for name in getattr(one, "reads", ())}
    is_thermal = "temperature" in read or result.model.values().get("bias_thermal") is not None
    inputs = [name for name in INPUTS if name != "temperature" or is_thermal]
    needed = [name for name in old.channels if name in result.residuals or name in inputs]
    if not set(needed) <= set(record.channels):
        remedy = "Name the columns with --column, or check that this is the right file."
        if "nutation" in needed and record.channels.keys() & {"rates", *SENSED}:
            remedy = "The fit holds a history and no raw passes: update it with a history, or fit all files together."
        raise InputError(
            f"{_name(record)} has {', '.join(record.channels)}, but the fit is of {', '.join(needed)}. {remedy}"
        )
    for name in needed:
        had, has = (np.isfinite(one[name]).any(axis=0) for one in (old, record))
        if np.shape(had) != np.shape(has) or np.any(had != has):
            raise InputError(f"{_name(record)} has other axes of {name} than the fit has. Name them with --column.")
        if (name in old.sigma) != (name in record.sigma):
            raise InputError(
                f"only one of the fit and {_name(record)} has a sigma for {name}. Give it in both or neither."
            )
    channels = {
        name: record[name] if name in record else np.full((len(record), *values.shape[1:]), np.nan)
        for name, values in old.channels.items()
    }
    sigma = {name: record.sigma.get(name, channels[name] * np.nan) for name in old.sigma}
    return assemble(record.time, channels, sigma, record.source).take(has_value(channels))


def _on_clock_of(old: Telemetry, record: Telemetry) -> Telemetry:
    clocks = [old.source.clock, record.source.clock]
    if (clocks[0].epoch_ns is None) != (clocks[1].epoch_ns is None):
        kinds = ["elapsed times" if clock.epoch_ns is None else "dates" for clock in clocks]
        raise InputError(
            f"the fit has {kinds[0]} and {_name(record)} has {kinds[1]}, so their clocks cannot be joined. Export it "
            f"with {kinds[0]}, or name another column with --column time=HEADER."
        )
    source = record.source.on_clock(clocks[0])
    return assemble(record.time + starts_of(clocks)[1], record.channels, record.sigma, source)


def _refuse_another_epoch(old: Sequence[Telemetry], new: Sequence[Telemetry]) -> None:
    """As after a reset to 1970. One drift through such a gap would spoil the saved fit."""
    first, last = old[-1].time[[0, -1]]
    longest = max(_LONGEST_GAP * max(np.ptp(one.time) for one in old), _YEAR)
    time = np.sort(np.concatenate([[first, last], *(one.time for one in new)]))
    for before in np.flatnonzero((np.diff(time) > longest) & ((time[:-1] >= last) | (time[1:] <= first))):
        clock, stray = old[-1].source.clock, time[before + (time[before] >= last)]
        raise InputError(
            f"the new data have rows at {clock.label(stray)}, years from the fit's {clock.label(first)} to "
            f"{clock.label(last)}. Their clock seems to be wrong: correct it, or leave them out with --window."
        )


def _without_known_rows(record: Telemetry, others: Sequence[Telemetry], has_one_clock: bool) -> Telemetry | None:
    """Without `has_one_clock`, other values at the same times are another experiment."""
    fresh = np.ones(len(record), bool)
    for other in others:
        if (other.source.clock.epoch_ns is None) != (record.source.clock.epoch_ns is None):
            continue
        time, step = _on_clock_of(other, record).time, np.median(np.diff(other.time)) if len(other) > 1 else 1.0
        nearest = np.rint(np.interp(time, other.time, np.arange(len(other)))).astype(int)
        at_once, alike = np.abs(time - other.time[nearest]) <= _SAME_TIME * step, np.ones(len(record), bool)
        for name in record.channels.keys() & other.channels.keys():
            limit = _SAME_VALUE * np.abs(np.nan_to_num(other[name])).max()
            alike &= ~(np.abs(record[name] - other[name][nearest]) > limit).reshape(len(record), -1).any(axis=1)
        if 2 * np.sum(at_once & alike) >= at_once.sum():
            fresh &= ~at_once
        elif has_one_clock:
            raise InputError(
                f"{_name(record)} has other values than the fit at the same times, first at "
                f"{other.source.clock.label(time[(at_once & ~alike).argmax()])}. Its clock seems to start anew: "
                "give it the mission's times, or check that it is from this craft."
            )
    return record.take(fresh) if fresh.any() else None


def _sorted(records: list[Telemetry]) -> Telemetry:
    whole = joined(records)
    order = np.argsort(whole.time, kind="stable")
    channels, sigma = ({name: one[order] for name, one in kind.items()} for kind in (whole.channels, whole.sigma))
    return assemble(whole.time[order], channels, sigma, whole.source)
