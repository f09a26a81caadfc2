"""Where the header and the data are, among titles, comments, units and footers."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.columns import vocabulary
from rbfit.telemetry.columns.headers import parse_header, tokens, without_unit
from rbfit.telemetry.columns.units import is_unit
from rbfit.telemetry.formats.text.units_row import holds_units, place_units, with_unit
from rbfit.telemetry.table import MISSING, Table, count_values, is_value, shorten

_ANNOTATIONS = ("datatype", "group", "default")  # InfluxDB's, as wide as its header


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool = False
    spaced: str = ""  # the line as written, if white space separates its cells


class Dialect(NamedTuple):
    headers: list[str]
    header_rows: list[list[str]]  # as written, to know them when they come again
    first_line: int  # of the data
    key: int  # a column in which every data row has a value
    score: int  # how well the headers are understood


def find_layout(rows: list[Row], named: Collection[str]) -> Dialect:
    """Choose the header among a table's first rows. `named` are the headers that the user has mentioned."""
    rows = [row for row in rows if any(row.cells) and not (row.comment and row.cells[0] in _ANNOTATIONS)]
    if not rows:
        raise InputError("The file is empty. Export it again.")
    counts = _value_counts(rows)
    if not any(counts):
        raise InputError("The file has no rows of numbers. Give a table with a header and one row for each sample.")
    usual = median([count for count in counts if count][-25:])
    data = [i for i, count in enumerate(counts) if count >= usual]
    sample = [rows[i].cells for i in data[-10:]]
    width = median([len(cells) for cells in sample])
    key = max(range(width), key=lambda j: sum(j < len(cells) and is_value(cells[j]) for cells in sample))

    # The exports of ground systems have small tables of their own above the samples, each under a comment.
    start = _last_block(rows, counts, data[-1])
    if start and len(rows[start].cells) == width and not any(_is_like(row, rows[data[-1]]) for row in rows[:start]):
        rows, counts, data = rows[start:], counts[start:], [i - start for i in data if i > start]

    wanted = {name.strip(" -").casefold() for text in named for name in (text, *text.split(","))}
    best: tuple[int, int, list[str]] | None = None
    for i, row in enumerate(rows[: data[-1]]):
        # A header with data below it is final: a later one starts another table.
        if best and best[0] >= 4 and sum(count >= min(usual, 2) for count in counts[best[1] : i]) >= 3:
            break
        filled = [cell for cell in row.cells if cell]
        if counts[i] or len(filled) < max(min(usual, 2), usual // 2) or count_values(filled):
            continue
        if all(cell.lower() in MISSING for cell in filled):
            continue
        headers = _with_groups(row.cells, rows[i - 1].cells if i and _may_group(rows[i - 1], row) else [])
        score = sum(_recognition(header, wanted) for header in headers)
        if not score and (len(row.cells) != width if row.comment else i > data[0]):
            continue
        # Of equally good rows the one nearest the data wins, unless it holds units or is a mere comment.
        if best and (score == best[0] or (best[0] >= 4 and len(row.cells) == len(best[2]))):
            below = counts[best[1] : i]
            if holds_units(row.cells) or (row.comment and not rows[best[1]].comment) or max(below) >= min(usual, 2):
                continue
        if not best or score >= best[0]:
            best = score, i, headers
    if best is None:
        first = next(i for i, count in enumerate(counts) if count >= min(usual, 2))
        return Dialect([str(j + 1) for j in range(width)], [], rows[first].line, key, 0)

    score, at, headers = best
    end = next(i for i in range(at + 1, len(rows)) if counts[i] or _is_damaged_data(rows[i]))
    if counts[end] and end < data[-1] and holds_units(rows[end].cells):  # a unit of "1" looks like a value
        end += 1
    for row in rows[at + 1 : end]:
        if holds_units(row.cells) and (
            not row.comment or len(row.cells) == len(headers) or all(map(is_unit, row.cells))
        ):
            units = place_units(headers, row.cells, (rows[at].spaced, row.spaced) if row.spaced else None)
            headers = [with_unit(header, unit) for header, unit in zip(headers, units, strict=False)]
    return Dialect(headers, [row.cells for row in rows[max(at - 1, 0) : end]], rows[end].line, key, score)


def _last_block(rows: list[Row], counts: list[int], last: int) -> int:
    """The commented header above the row `last`, if a few rows of values and no good header come first; or 0."""
    start = max((i for i in range(last) if rows[i].comment), default=0)
    if not 0 < sum(map(bool, counts[:start])) < 30:
        return 0
    texts = (row for row, count in zip(rows[: start + 1], counts, strict=False) if not count)
    *above, own = ({parse_header(cell).quantity for cell in row.cells} - {""} for row in texts)
    return start if own and not any(len(quantities) > 1 for quantities in above) else 0


def _is_like(row: Row, sample: Row) -> bool:
    """Whether a row has the first cells of a sample: a date under a date, a number under a number, text under text."""
    first, second = ([(is_value(cell), ":" in cell) for cell in one.cells[:2]] for one in (row, sample))
    return not row.comment and first == second


def _value_counts(rows: list[Row]) -> list[int]:
    """How many values each row holds, up to the point where a long run of like rows shows that data has begun."""
    counts: list[int] = []
    for row in rows:
        counts.append(0 if row.comment else count_values(row.cells))
        if len(counts) >= 40 and min(counts[-40:]) >= 2:
            break
    return counts


def _recognition(header: str, wanted: set[str]) -> int:
    """From 0 to 3: how surely `header` is one, as opposed to a title that mentions a quantity."""
    if header and {header.casefold(), without_unit(header).casefold()} & wanted:
        return 3
    label = parse_header(header)
    return 0 if not label.quantity or is_unit(header) else max(label.strength, 1) + is_unit(label.unit)


def _may_group(above: Row, row: Row) -> bool:
    alike = above.comment == row.comment and above.line == row.line - 1 and len(above.cells) <= len(row.cells)
    return alike and not any(re.match(r"[-+]?\d", cell) for cell in above.cells)


def median(counts: list[int]) -> int:
    return sorted(counts)[(len(counts) - 1) // 2]


def _is_damaged_data(row: Row) -> bool:
    return not row.comment and any(re.match(r"[-+]?\d[\d.,]*\w*[.,]\w", cell) for cell in row.cells)


def _with_groups(cells: list[str], above: list[str]) -> list[str]:
    """Headers completed by the row above, as where "Gyro [deg/s]" spans "x", "y" and "z"."""
    if len(above) < 2 or holds_units(cells):
        return cells
    headers, group = [], ""
    for j, cell in enumerate(cells):
        own = above[j] if j < len(above) else ""
        # Text in the first column alone is a title.
        if own and (j or parse_header(f"{own} {cell}").quantity in ("time", "rates", "quaternion")):
            group = own
        joined = f"{group} {cell}".strip()
        alone, together = parse_header(cell), parse_header(joined)
        if not cell:
            headers.append(own)
        elif alone.axis and not alone.stem and parse_header(group).quantity != "time":
            headers.append(joined)
        elif is_unit(own) and not alone.unit and len(above) == len(cells):
            headers.append(with_unit(cell, own))
        elif not alone.quantity and own and together.strength == 2 and together.quantity:
            headers.append(joined)
        else:
            headers.append(cell)
    return headers


def prune(table: Table, layout: Dialect) -> None:
    """Remove the rows below the header that are not samples. A damaged sample stays, to be named later."""
    key = table.columns[min(layout.key, len(table.columns) - 1)]
    odd = _not_numeric(key)
    if layout.key and len(key) and is_value(str(table.columns[0][0])):
        odd |= _not_numeric(table.columns[0])
    elif layout.key:
        odd[-10:] = True
    suspects = np.flatnonzero(odd)
    if len(suspects) > 2000:  # a column of dates such as "Mar 3, 2026", or a sparse one
        suspects = suspects[np.strings.str_len(key[suspects]) > 0]
        suspects = suspects[[not is_value(cell) for cell in key[suspects].tolist()]]
    repeats = [[cell for cell in cells if cell] for cells in layout.header_rows]
    keep, last = np.ones(len(key), bool), len(key) - 1
    for row in suspects[::-1].tolist():
        filled = [cell for column in table.columns if (cell := str(column[row]).strip())]
        if not filled:  # it stays, so that rows counted at a sample rate keep their place
            last -= row == last
            continue
        reason = _reason(filled, repeats, at_end=row == last and str(key[row]).strip() in filled[:1])
        if reason == "another header":
            raise another_table(f"{table.place.capitalize()} {table.lines[row]}", filled)
        if reason is not None:
            keep[row], last = False, last - (row == last)
            table.dropped.update([reason] if reason else [])
    if not keep.all():
        table.keep(keep)


def another_table(place: str, headers: list[str]) -> InputError:
    return InputError(
        f"{place} starts another table, with other headers or units: {shorten(', '.join(headers))}. "
        "Save each table as a file of its own."
    )


def _not_numeric(column: np.ndarray) -> np.ndarray:
    first = np.strings.lstrip(column, " \t+-.").astype("U1")
    return (first < "0") | (first > "9")


def _reason(filled: list[str], repeats: list[list[str]], at_end: bool) -> str | None:
    """Why a row is not a sample: "" if it is not worth reporting, None if it is a sample."""
    if all(re.fullmatch(r"[-=_*:+ ]*", cell) for cell in filled):
        return ""
    if filled in repeats:
        return "repeated header"
    said = tokens(filled[0])
    if said and said[-1] in vocabulary.SUMMARY and not is_value(filled[0]):
        return "summary row"
    if any(is_value(cell) for cell in filled):
        return (
            "text row" if at_end and re.fullmatch(r"\D{3,}", filled[0]) and filled[0].lower() not in MISSING else None
        )
    if sum(bool(parse_header(cell).quantity) or is_unit(cell) for cell in filled) >= 2:
        return "another header"
    if all(cell.lower() in MISSING for cell in filled) or any(re.match(r"[-+]?\d", cell) for cell in filled):
        return None
    return "text row"
