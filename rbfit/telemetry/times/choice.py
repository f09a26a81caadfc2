"""Which of a table's columns give the time."""

from __future__ import annotations

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.columns import vocabulary
from rbfit.telemetry.columns.headers import parse_header, tokens
from rbfit.telemetry.columns.numbers import MissingUnit
from rbfit.telemetry.columns.roles import find_columns
from rbfit.telemetry.options import ReadingOptions
from rbfit.telemetry.source import Clock
from rbfit.telemetry.table import TEXT, Table, shorten
from rbfit.telemetry.times.fields import find_fields, read_fields
from rbfit.telemetry.times.fractions import (
    fraction_size,
    in_whole_seconds,
    is_finer,
    read_stamp,
    split_stamps,
    with_fraction,
)
from rbfit.telemetry.times.seconds import Times, kind_of, read_times


def time_axis(table: Table, taken: set[int], options: ReadingOptions) -> tuple[Times, list[int]]:
    """The time of each row, and the columns that it came from. `taken` are the columns that hold channels."""
    if options.sample_rate is not None:
        note = f"Times were counted from the first row, at {options.sample_rate:g} Hz."
        if skipped := int(table.lines[-1] - table.lines[0]) + 1 - len(table.lines):
            note += f" {skipped} blank or text lines were not counted; write NaN for a missing sample."
        return Times(np.arange(len(table.lines)) / options.sample_rate, Clock(), "s", (note,)), []
    if named := options.columns.get("time"):
        indices = find_columns(table, "time", named)
        return _read(table, indices, options), indices

    free = [j for j in range(len(table.headers)) if j not in taken]
    stamps = split_stamps(table, free)
    single = [j for j in free if not any(j in pair for pair in stamps)]
    labels = {j: label for j in single if (label := parse_header(table.headers[j])).quantity == "time"}
    labels = {j: label for j, label in labels.items() if not label.sigma}
    best = max((label.strength for label in labels.values()), default=0)
    unnamed = [[j] for j in free if kind_of(table.columns[j]) != "number"]
    candidates = [[j] for j, label in labels.items() if label.strength == best] or unnamed or stamps[:1]
    days = [j for j in free if _holds_days(table, j)]
    clocks = [j for j in free if kind_of(table.columns[j]) == "duration"]
    if len(days) == len(clocks) == 1:
        candidates = [days + clocks] + [c for c in candidates if c not in (days, clocks)]
    if fields := find_fields(table, free, options):
        # A GPS week or six bare numbers give way to another column that says "time".
        others = [c for c in candidates if not set(c) & set(fields.values())]
        gives_way = others and ("week" in fields or table.headers[fields["year"]][-1].isdigit())
        candidates = others if gives_way else [list(fields.values())]
    if not candidates:
        raise InputError(
            f"No time column was found among {table.listing()}. Name it with --column time=HEADER (columns=), "
            "or give --sample-rate HZ (sample_rate=)."
        )
    times, indices = _choose(table, candidates, options)
    if not in_whole_seconds(times):
        return times, indices
    others = [other for other in (*([j] for j in labels), *unnamed, *stamps) if not set(other) & set(indices)]
    return _refine(table, times, indices, others, [j for j in free if j not in indices], options)


def _refine(
    table: Table, coarse: Times, indices: list[int], others: list[list[int]], free: list[int], options: ReadingOptions
) -> tuple[Times, list[int]]:
    """For a clock in whole seconds: a finer one beside it, or else a column with its fractions of a second."""
    unitless = None
    for other in others:
        try:
            times = _read(table, other, options)
        except InputError as error:
            unitless = error if isinstance(error, MissingUnit) else unitless
            continue
        if is_finer(times, coarse) and _agree(times.seconds, coarse.seconds):
            note = f"{shorten(table.headers[other[0]])} was used for the time, since the other clock is coarser."
            return times._replace(notes=(*times.notes, note)), other
    for j in free:
        if (joined := with_fraction(table, coarse, j, options)) and is_finer(joined, coarse):
            return joined, [*indices, j]
    if unitless and len(np.unique(coarse.seconds)) < 0.5 * len(table.lines):
        raise unitless
    return coarse, indices


def _choose(table: Table, candidates: list[list[int]], options: ReadingOptions) -> tuple[Times, list[int]]:
    """Of several time columns, the finest, provided that they tell the same story."""
    found, errors = [], []
    for indices in candidates:
        try:
            found.append((_read(table, indices, options), indices))
        except InputError as error:
            errors.append(error)
    if len(candidates) == 1 and found:
        return found[0]
    distinct = [len(np.unique(times.seconds)) for times, _ in found]
    # A column with the day alone must not stand in for a finer one that could not be read.
    if not found or (errors and max(distinct) < 0.5 * len(table.lines)):
        raise errors[0]
    times, indices = found[int(np.argmax(distinct))]
    for other, _ in found:
        if not _agree(times.seconds, other.seconds):
            names = ", ".join(shorten(table.headers[c[-1]]) for _, c in found)
            raise InputError(f"The time columns {names} disagree. Choose one with --column time=HEADER (columns=).")
    note = f"Of several time columns, {shorten(table.headers[indices[-1]])} was used; --column time= overrides."
    return times._replace(notes=(*times.notes, note)), indices


def _agree(fine: np.ndarray, other: np.ndarray) -> bool:
    both = ~np.isnan(fine + other)
    fine, other = fine[both], other[both]
    steps = np.diff(np.unique(other))
    if not steps.size:
        return True
    # Seconds of the day stay within a day of the date, but start again each time it changes.
    if steps.size < len(other) / 2 and (np.diff(other[np.lexsort((other, fine))]) < 0).any():
        return False
    return bool(np.ptp(other - fine) <= np.median(steps) + 1e-3 * steps.sum())


def _holds_days(table: Table, index: int) -> bool:
    column = table.columns[index]
    first = str(column[0]).strip()
    if len(first) == 8 and first.isdigit():
        return bool(vocabulary.DATE.intersection(tokens(table.headers[index])))
    return column.dtype == TEXT and ":" not in first and kind_of(column) == "date"


def _read(table: Table, indices: list[int], options: ReadingOptions) -> Times:
    if len(indices) == 1:
        return read_times(table, indices[0], options)
    if split_stamps(table, indices) == [indices]:
        return read_stamp(table, indices, options)
    *whole, last = indices
    fields = find_fields(table, indices, options)
    if (
        last not in fields.values()
        and fraction_size(table.headers[last])
        and (joined := with_fraction(table, _read(table, whole, options), last, options))
    ):
        return joined
    if fields:
        return read_fields(table, fields, options)
    parts = [np.strings.strip(table.columns[j].astype(TEXT)) for j in indices]
    column = parts[0]
    for part in parts[1:]:
        column = np.strings.add(np.strings.add(column, " "), part)
    column[np.logical_or.reduce([part == "" for part in parts])] = ""
    # The joined column takes the first one's place, so that a message names the right column.
    headers, columns = list(table.headers), list(table.columns)
    headers[indices[0]], columns[indices[0]] = " ".join(headers[j] for j in indices), column
    return read_times(Table(headers, columns, table.lines, table.place, scales=table.scales), indices[0], options)
