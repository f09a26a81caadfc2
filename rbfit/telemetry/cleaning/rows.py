"""The last step of reading: sort the rows, drop what is no new measurement, and say what was done."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.channels import SENSORS
from rbfit.telemetry.cleaning.agreement import disagreements
from rbfit.telemetry.cleaning.clipping import find_clipped, find_flattened, find_pinned
from rbfit.telemetry.cleaning.holding import find_held, find_held_axes
from rbfit.telemetry.record import Telemetry, assemble, has_value
from rbfit.telemetry.source import Source

_SAMPLED = ("rates", "quaternion", "specific_force", "sun_vector", "magnetic_field")  # a logger may hold these
_PASS = 10  # rows


def tidy(
    time: np.ndarray,
    channels: dict[str, np.ndarray],
    sigma: dict[str, np.ndarray],
    source: Source,
    *,
    segment: np.ndarray | None = None,
    keep_clipped: bool | None = None,
    passive: Collection[str] = (),
    blanked: Mapping[str, Iterable[np.ndarray]] | None = None,
) -> Telemetry:
    """A record from rows in the file's order. With `keep_clipped` None, the values are not a logger's.

    `passive` channels ride along on the rows that the others keep. `blanked` says why rows have lost cells.
    """
    dropped, notes, clipped = Counter(source.dropped), list(source.notes), 0
    leading = [name for name in channels if name not in passive]
    timed, valued = ~np.isnan(time), has_value({name: channels[name] for name in leading})
    for sensor, names in SENSORS.items():
        riders = {name: channels[name] for name in names if name in passive and name in channels}
        if riders and (has_value(riders) & ~valued).any():
            notes.append(f"Rows with only the {sensor} were left out; --sensor {sensor} (sensors=) keeps them.")
    reasons, explained = {}, np.zeros(len(time), bool)
    for reason, lists in (blanked or {}).items():
        before = explained.copy()
        for some in lists:
            explained[some] = True
        reasons[reason] = explained & ~before & ~(timed & valued)
    reasons = {"no time": ~timed & valued & ~explained, "no value": timed & ~valued & ~explained} | reasons
    dropped.update({reason: int(mask.sum()) for reason, mask in reasons.items()})
    rows = np.flatnonzero(timed & valued)
    if not rows.size:
        raise InputError("No row has both a time and a value. Check the columns with --column (columns=).")
    notes += _stretches("The rows from {} have no value.", time[timed], reasons["no value"][timed], source)
    if (np.diff(time[rows]) < 0).any():
        if segment is None:
            late = time[rows] < np.maximum.accumulate(time[rows])
            notes += _stretches("The rows from {} came after later ones.", time[rows], late, source)
        rows = rows[np.argsort(time[rows], kind="stable")]
        notes += ["The rows were out of order, and were sorted by time."] * (segment is None)

    keys = [time, *(kept[name] for kept in (channels, sigma) for name in leading if name in kept)]
    repeated = _repeats(rows, keys if segment is None else [*keys, segment])
    if repeated.any():
        times, which = np.unique(time[rows], return_inverse=True)
        notes += _stretches("The rows from {} are there twice.", times, np.bincount(which, repeated) > 0, source)
    dropped["exact repeat"], rows = int(repeated.sum()), rows[~repeated]
    channels = {name: values[rows] for name, values in channels.items()}

    # Each segment is a motion of its own, and they may overlap.
    parts = [slice(None)] if segment is None else [segment[rows] == index for index in np.unique(segment)]
    left = np.ones(len(rows), bool)
    for part in parts:
        own = {name: values[part] for name, values in channels.items()}
        if keep_clipped is not None:
            count, left[part] = _blank_unmeasured(own, leading, keep_clipped, dropped, notes)
            clipped += count
            for name, values in own.items():
                channels[name][part] = values
        notes += disagreements(time[rows][part], own)
    if not left.any():
        raise InputError("Every gyro value is at the sensor's limit. --keep-clipped (keep_clipped=) keeps them.")
    if not left.all():
        rows, channels = rows[left], {name: values[left] for name, values in channels.items()}

    if segment is None and (shared := int((np.diff(time[rows]) == 0).sum())):
        remedy = " If the clock is too coarse, give --sample-rate." * (shared > len(rows) / 3)
        notes.append(f"Rows that differ from another at the same time were kept: {shared}.{remedy}")
    if dropped := +dropped:
        notes.append("Rows dropped: " + ", ".join(f"{count} ({reason})" for reason, count in dropped.items()) + ".")
    source = replace(source, dropped=dict(dropped), clipped=clipped, notes=tuple(dict.fromkeys(notes)))
    channels = {name: values for name, values in channels.items() if name in leading or not np.isnan(values).all()}
    sigma = {name: values[rows] for name, values in sigma.items() if name in channels}
    return assemble(time[rows], channels, sigma, source, None if segment is None else segment[rows])


def _stretches(sentence: str, time: np.ndarray, marked: np.ndarray, source: Source) -> list[str]:
    """A note that names the runs of marked rows which are long enough to be a ground pass, if there are any."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    runs = edges[edges[:, 1] - edges[:, 0] >= _PASS]
    spans = [" to ".join(map(source.clock.label, sorted(time[[first, end - 1]]))) for first, end in runs[:3]]
    more = f" (and {len(runs) - 3} more such stretches)" * (len(runs) > 3)
    return [sentence.format(" and from ".join(spans) + more)] if spans else []


def _blank_unmeasured(
    channels: dict[str, np.ndarray], leading: list[str], keep_clipped: bool, dropped: Counter[str], notes: list[str]
) -> tuple[int, np.ndarray]:
    """Make held and clipped cells NaN. Returns the number of clipped ones, and which rows still have a value."""
    left = np.ones(len(channels[leading[0]]), bool)

    def blank(name: str, cells: np.ndarray, reason: str) -> None:
        if not cells.any():
            return
        channels[name][cells] = np.nan
        emptied = left & ~has_value({name: channels[name] for name in leading})
        dropped[reason] += int(emptied.sum())
        left[emptied] = False
        if reason == "held value" and name in leading:
            notes.append(f"The logger repeats its last value of {name} until there is a new one. Only new ones count.")

    for name in _SAMPLED:
        if name in channels:
            blank(name, find_held(channels[name]), "held value")
    if "rates" not in channels:
        return 0, left
    at_limit = _at_limit(channels["rates"], keep_clipped, notes)
    blank("rates", find_held_axes(channels["rates"]) & ~at_limit, "held value")
    if not keep_clipped:
        blank("rates", at_limit, "clipped")
    return int(at_limit.sum()), left


def _at_limit(rates: np.ndarray, keep: bool, notes: list[str]) -> np.ndarray:
    pinned = find_pinned(rates)
    at_limit = pinned | find_clipped(rates)
    soft = find_flattened(rates, at_limit)
    if (at_limit := at_limit | soft).any():
        limit = np.abs(rates[soft]).max() if soft.any() else np.abs(rates[at_limit]).min()
        done = "They were kept." if keep else "They were left out; --keep-clipped keeps them."
        how = "softly, near" if soft.any() else "at"
        found = f"{at_limit.sum()} gyro values are clipped {how} {limit:.4g} rad/s ({np.degrees(limit):.4g}°/s)"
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
