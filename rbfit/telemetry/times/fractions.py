"""Clocks in whole seconds, and the columns that hold their fractions, as in the `secs` and `nsecs` of ROS."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.columns import vocabulary
from rbfit.telemetry.columns.headers import tokens
from rbfit.telemetry.columns.numbers import read_numbers
from rbfit.telemetry.options import ReadingOptions
from rbfit.telemetry.table import Table, shorten
from rbfit.telemetry.times.counts import scale_named
from rbfit.telemetry.times.seconds import Times, read_times


def fraction_size(header: str) -> float | None:
    """The seconds in one count, if the header may be that of the fraction of a time stamp."""
    said = [word for word in tokens(header) if word not in vocabulary.STAMP | vocabulary.WHOLE_SECONDS]
    return vocabulary.FRACTIONS.get(said[0]) if len(set(said)) == 1 else None


def split_stamps(table: Table, free: list[int]) -> list[list[int]]:
    """The pairs of columns whose headers differ only in that one says seconds and the other a part of a second."""
    wholes, pairs = {}, []
    for j in free:
        said = tokens(table.headers[j])
        if set(said) & vocabulary.WHOLE_SECONDS and set(said) <= vocabulary.STAMP | vocabulary.WHOLE_SECONDS:
            wholes[_stem(said)] = j
    for j in free:
        whole = wholes.get(_stem(tokens(table.headers[j])))
        if whole is not None and _fractions(table, j, None) is not None and _is_whole(table, whole):
            pairs.append([whole, j])
    return pairs


def _stem(said: list[str]) -> tuple[str, ...]:
    return tuple(word for word in said if word not in vocabulary.WHOLE_SECONDS and word not in vocabulary.FRACTIONS)


def _is_whole(table: Table, index: int) -> bool:
    try:
        return not np.nansum(read_numbers(table, index, None, "", None).values % 1)
    except InputError:
        return False


def _fractions(table: Table, index: int, decimal: str | None) -> np.ndarray | None:
    """A column in seconds, if its header and its values are those of a fraction of a second."""
    if (size := fraction_size(table.headers[index])) is None:
        return None
    try:
        seconds = read_numbers(table, index, None, "", decimal).values * size
    except InputError:
        return None
    return None if ((seconds < 0) | (seconds >= 1)).any() or np.isnan(seconds).all() else seconds


def read_stamp(table: Table, pair: list[int], options: ReadingOptions) -> Times:
    whole = read_numbers(table, pair[0], None, "", options.decimal).values
    is_gps = scale_named(table.headers[pair[0]]) == "GPS"
    unit = "gps" if is_gps and (whole > 3e8).any() else "unix" if (whole > 1e9).any() else "s"
    times = with_fraction(table, read_times(table, pair[0], replace(options, units={"time": unit})), pair[1], options)
    if times is None:
        raise InputError(f"{shorten(table.headers[pair[1]])} holds no fractions of a second. Give --column time=.")
    return times


def with_fraction(table: Table, whole: Times, index: int, options: ReadingOptions) -> Times | None:
    """`whole` with the fractions in a column added; None if it holds something else."""
    fractions = _fractions(table, index, options.decimal)
    return None if fractions is None else whole._replace(seconds=whole.seconds + fractions)


def in_whole_seconds(times: Times) -> bool:
    return not (np.abs(times.seconds - np.round(times.seconds)) > 1e-6).any()


def is_finer(times: Times, coarse: Times) -> bool:
    """Whether `times` tells more than a clock in whole seconds does."""
    both = ~np.isnan(times.seconds + coarse.seconds)
    if both.sum() < max(2, 0.9 * np.sum(~np.isnan(coarse.seconds))):
        return False
    fine, whole = np.unique(times.seconds[both]), np.unique(coarse.seconds[both])
    if len(fine) != len(whole) or len(fine) < 3:
        return len(fine) > len(whole)
    # Even steps are exact, and a count of days may be rounded more coarsely than a second.
    uneven = np.mean(np.abs(np.diff(whole, 2)) > 0.5) > 0.2
    return bool(uneven and times.clock.scale <= 1 and np.ptp(fine - whole) > 1e-3)
