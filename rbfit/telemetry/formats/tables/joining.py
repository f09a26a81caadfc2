"""Several tables as one. Those with the same columns follow one another; the others are joined on their times."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.columns.fills import find_fills
from rbfit.telemetry.columns.headers import parse_header, without_unit
from rbfit.telemetry.columns.numbers import read_numbers
from rbfit.telemetry.columns.units import scale_of, si_unit_of
from rbfit.telemetry.formats import limits
from rbfit.telemetry.formats.tables.naming import named_after, take_unit
from rbfit.telemetry.options import ReadingOptions
from rbfit.telemetry.source import Column, starts_of
from rbfit.telemetry.table import TEXT, Table, shorten
from rbfit.telemetry.times.choice import time_axis
from rbfit.telemetry.times.seconds import Times


@dataclass
class Joined:
    table: Table  # without the time columns
    times: Times
    time_columns: tuple[Column, ...]
    segment: np.ndarray | None  # each row's table, if their times overlap
    origins: list[str]  # the name of each column's table


@dataclass
class _Member:
    name: str
    table: Table
    times: Times
    columns: dict[Hashable, int]  # by what they hold
    telling: set[Hashable]  # those that are known or that the user has named
    rows: np.ndarray  # where its rows go


def join(tables: dict[str, Table], options: ReadingOptions) -> Joined:
    parts = []
    time_columns: dict[Column, None] = {}
    for name, table in tables.items():
        table.headers = named_after(name, table.headers)
        take_unit(name, table, options)
        try:
            times, used = time_axis(table, set(), options)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        time_columns |= {Column(table.headers[j], "time", times.unit): None for j in used}
        parts.append(_part(name, table, times, used, options))
    clock = _common_clock(parts)

    groups: list[list[_Member]] = []
    for part in parts:
        if alike := [group for group in groups if any(part.telling & other.telling for other in group)]:
            alike[0].append(part)
        else:
            groups.append([part])
    restarts = any(_overlap(group) for group in groups) and clock.clock.epoch_ns is None
    if restarts and len(groups) > 1:
        raise InputError("Tables with the same columns cover the same elapsed times. Join only those of one pass.")
    seconds = _place_rows(groups, 1e-9 if clock.clock.epoch_ns is None else 1e-6)
    limits.check_shape(len(seconds), sum(max(len(part.columns) for part in group) for group in groups))

    table = _gather(groups, len(seconds), options)
    segment = np.repeat(np.arange(len(parts)), [len(part.rows) for part in parts]) if restarts else None
    if restarts:
        table.notes.append("The elapsed times start again in each table, so each is a motion of its own.")
    notes = tuple(dict.fromkeys(note for part in parts for note in part.times.notes))
    names = [
        next(part.name for part in group if key in part.columns)
        for group in groups
        for key in dict.fromkeys(key for part in group for key in part.columns)
    ]
    return Joined(table, clock._replace(seconds=seconds, notes=notes), tuple(time_columns), segment, names)


def _part(name: str, table: Table, times: Times, used: list[int], options: ReadingOptions) -> _Member:
    columns: dict[Hashable, int] = {}
    telling: set[Hashable] = set()
    for j, header in enumerate(table.headers):
        label = parse_header(header)
        if j not in used and label.quantity != "time":
            known = label.quantity not in ("", "axis")
            key: Hashable = label._replace(unit="", strength=0) if known else header.casefold()
            columns[key := (key, j) if key in columns else key] = j
            if known or {header.casefold(), without_unit(header).casefold()} & options.mentioned:
                telling.add(key)
    # Sheets are passes unless they show otherwise. Files with one nameless column each are not.
    if not telling and (options.sheet is not None or len(columns) > 1):
        telling = set(columns)
    return _Member(name, table, times, columns, telling, np.arange(0))


def _common_clock(parts: list[_Member]) -> Times:
    """Put all times on the axis of the earliest table, whose times are returned."""
    dated = [part for part in parts if part.times.clock.epoch_ns is not None]
    if not dated:
        return parts[0].times
    if undated := [part.name for part in parts if part.times.clock.epoch_ns is None]:
        raise InputError(
            f"{dated[0].name} has dates, but {undated[0]} has elapsed times, so they cannot be joined. "
            "Name a column of one kind with --column time=HEADER, or give --unit time=unix."
        )
    starts = starts_of([part.times.clock for part in parts])
    first = parts[int(np.argmin(starts))].times
    for part, start in zip(parts, starts, strict=True):
        part.times = part.times._replace(seconds=part.times.seconds + (start - min(starts)))
    return first


def _overlap(group: list[_Member]) -> bool:
    spans = sorted((np.nanmin(part.times.seconds), np.nanmax(part.times.seconds)) for part in group)
    return any(later[0] < earlier[1] for earlier, later in zip(spans, spans[1:], strict=False))


def _place_rows(groups: list[list[_Member]], tolerance: float) -> np.ndarray:
    """The joined times. Rows of different groups share a row where their times agree; nothing is interpolated."""
    times = [np.concatenate([part.times.seconds for part in group]) for group in groups]
    seconds, places = times[0], [np.arange(len(times[0]))]
    if len(groups) > 1:
        stamps = np.unique(np.concatenate(times))
        instant = np.cumsum(np.diff(stamps, prepend=-np.inf) > tolerance)
        instant[np.isnan(stamps)] = 0
        keys = []
        for own in times:
            which = instant[np.searchsorted(stamps, own)]
            order = np.argsort(which, kind="stable")
            repeat = np.empty_like(which)  # how many rows of the group have had this time before
            repeat[order] = np.arange(len(own)) - np.searchsorted(which[order], which[order])
            keys.append(which * max(map(len, times)) + repeat)
        rows, first = np.unique(np.concatenate(keys), return_index=True)
        seconds, places = np.concatenate(times)[first], [np.searchsorted(rows, own) for own in keys]
    for group, place in zip(groups, places, strict=True):
        ends = np.cumsum([len(part.times.seconds) for part in group])
        for part, own in zip(group, np.split(place, ends[:-1]), strict=True):
            part.rows = own
    return seconds


def _gather(groups: list[list[_Member]], count: int, options: ReadingOptions) -> Table:
    origins = [
        [(part, part.columns[key]) for part in group if key in part.columns]
        for group in groups
        for key in dict.fromkeys(key for part in group for key in part.columns)
    ]
    headers = [part.table.headers[j] for (part, j), *_ in origins]
    repeats = Counter(headers)
    for k, ((part, _), *_) in enumerate(origins):
        if repeats[headers[k]] > 1:
            headers[k] = f"{PurePath(part.name).stem} {headers[k]}"

    def locate(row: int, column: int) -> str:
        part, j = next(((part, j) for part, j in origins[column] if row in part.rows), origins[column][0])
        return f"{part.name}: {part.table.where(int(np.argmax(part.rows == row)), j)}"

    tables = [part.table for group in groups for part in group]
    return Table(
        headers,
        [_column(origin, count, options) for origin in origins],
        np.arange(count),
        format=f"{len(tables)} tables joined",
        separator=tables[0].separator,
        dropped=sum((table.dropped for table in tables), Counter()),
        notes=[note for table in tables for note in table.notes],
        fills=tuple(fill for table in tables for fill in table.fills),
        locate=locate,
    )


def _column(origin: list[tuple[_Member, int]], count: int, options: ReadingOptions) -> np.ndarray:
    """Each table has its own decimal mark and unit, so its cells become numbers before they meet another's."""
    labels = [parse_header(part.table.headers[j]) for part, j in origin]
    pieces = []
    for (part, j), label in zip(origin, labels, strict=True):
        try:
            pieces.append(read_numbers(part.table, j, None, "", options.decimal).values)
        except InputError:
            pieces.append(part.table.columns[j].astype(TEXT))  # refused later, if it is used
        if label.unit != labels[0].unit and label.quantity not in options.units:
            own, first = (scale_of(one.unit, si_unit_of(label.quantity)) for one in (label, labels[0]))
            if not own or not first or pieces[-1].dtype == TEXT:
                raise InputError(
                    f"{part.name} has {shorten(part.table.headers[j])}, but {origin[0][0].name} has another unit or "
                    "none. Give every table's unit in its header, or one for all with --unit."
                )
            fills = find_fills(pieces[-1], part.table.fills)
            pieces[-1] = np.where(fills, pieces[-1], pieces[-1] * own / first)
    column = np.full(count, "", TEXT) if any(piece.dtype == TEXT for piece in pieces) else np.full(count, np.nan)
    for (part, _), piece in zip(origin, pieces, strict=True):
        column[part.rows] = np.char.mod("%.16e", piece) if column.dtype == TEXT != piece.dtype else piece
    return column
