"""The last step of reading: sort the rows, drop the empty and the repeated ones, and say what was done."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.channels import SENSORS
from rbfit.telemetry.cleaning.clipping import find_clipped, find_pinned
from rbfit.telemetry.record import Telemetry, assemble, has_value
from rbfit.telemetry.source import Source


def tidy(
    time: np.ndarray,
    channels: dict[str, np.ndarray],
    sigma: dict[str, np.ndarray],
    source: Source,
    *,
    segment: np.ndarray | None = None,
    keep_clipped: bool | None = None,
    passive: Collection[str] = (),
) -> Telemetry:
    """A record from rows in the file's order. With `keep_clipped` None, the rates are not a gyro's.

    `passive` channels ride along on the rows that the others keep.
    """
    dropped, notes, clipped = Counter(source.dropped), list(source.notes), 0
    riders = {name: values for name, values in channels.items() if name in passive}
    channels = {name: values for name, values in channels.items() if name not in passive}
    timed, valued = ~np.isnan(time), has_value(channels)
    for sensor, names in SENSORS.items():
        if (own := {name: riders[name] for name in names if name in riders}) and (has_value(own) & ~valued).any():
            notes.append(f"Rows with only the {sensor} were left out; --sensor {sensor} (sensors=) keeps them.")
    dropped.update({"no time": int((~timed & valued).sum()), "no value": int((timed & ~valued).sum())})
    rows = np.flatnonzero(timed & valued)
    if not rows.size:
        raise InputError("No row has both a time and a value. Check the columns with --column (columns=).")
    if (np.diff(time[rows]) < 0).any():
        rows = rows[np.argsort(time[rows], kind="stable")]
        notes += ["The rows were out of order, and were sorted by time."] * (segment is None)

    keys = [
        time,
        *channels.values(),
        *(sigma[name] for name in channels if name in sigma),
        *([] if segment is None else [segment]),
    ]
    repeated = _repeats(rows, keys)
    dropped["exact repeat"], rows = int(repeated.sum()), rows[~repeated]
    if segment is None and (shared := int((np.diff(time[rows]) == 0).sum())):
        notes.append(f"Rows that differ from another at the same time were kept: {shared}.")
    channels = {name: values[rows] for name, values in channels.items()}

    if keep_clipped is not None and "rates" in channels:
        at_limit = _at_limit(channels["rates"], keep_clipped, notes)
        clipped = int(at_limit.sum())
        if clipped and not keep_clipped:
            channels["rates"][at_limit] = np.nan
            left = has_value(channels)
            dropped["clipped"], rows = int((~left).sum()), rows[left]
            channels = {name: values[left] for name, values in channels.items()}

    if dropped := +dropped:
        notes.append("Rows dropped: " + ", ".join(f"{count} ({reason})" for reason, count in dropped.items()) + ".")
    source = replace(source, dropped=dict(dropped), clipped=clipped, notes=tuple(notes))
    channels |= {name: values[rows] for name, values in riders.items() if not np.isnan(values[rows]).all()}
    sigma = {name: values[rows] for name, values in sigma.items() if name in channels}
    return assemble(time[rows], channels, sigma, source, None if segment is None else segment[rows])


def _at_limit(rates: np.ndarray, keep: bool, notes: list[str]) -> np.ndarray:
    pinned = find_pinned(rates)
    at_limit = pinned | find_clipped(rates)
    if at_limit.any():
        limit = np.abs(rates[at_limit]).min()
        done = "They were kept." if keep else "They were left out; --keep-clipped keeps them."
        found = f"{at_limit.sum()} gyro values are clipped at {limit:.4g} rad/s ({np.degrees(limit):.4g}°/s)"
        if axes := [axis for axis, cells in zip("xyz", pinned.T, strict=True) if cells.mean() > 0.5]:
            found += f": the {' and the '.join(axes)} axis is pinned at its limit"
        notes.append(f"{found}. {done}")
    return at_limit


def _repeats(rows: np.ndarray, keys: list[np.ndarray]) -> np.ndarray:
    """Which of the sorted `rows` equal an earlier one in every key. The first key is the time."""
    same_time = np.diff(keys[0][rows]) == 0
    suspects = np.flatnonzero(np.append(same_time, False) | np.append(False, same_time))
    repeated = np.zeros(len(rows), bool)
    if suspects.size:
        cells = np.nan_to_num(np.column_stack([key[rows[suspects]] for key in keys]), nan=np.inf)
        order = np.lexsort(cells.T[::-1])
        repeated[suspects[order[1:]]] = (cells[order[1:]] == cells[order[:-1]]).all(axis=1)
    return repeated
