"""Cells into numbers: decimal commas, grouped thousands, missing values and units beside the number."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.columns.units import factor, plain
from rbfit.telemetry.table import MISSING, TEXT, Table, shorten

_CELL = re.compile(r"'?([-+]?) ?([.,]?\d(?:[\d.,]|[ '’](?=\d{3}(?!\d)))*)(?:[eEdD]([-+]?\d+))? ?(\D.*)?")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand, or a little over one
_GROUPED = re.compile(r"[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_SIMPLE = re.compile(r"\d*([.,])?\d*")
_BLANKS = sorted({spelling for word in MISSING for spelling in (word, word.upper(), word.title())} | {"NaT"})


class MissingUnit(InputError):
    """A column that could be read if its unit were known."""


class Numbers(NamedTuple):
    values: np.ndarray
    unit: str = ""  # found in the cells


def read_numbers(table: Table, index: int, si_unit: str | None, unit: str, decimal: str | None) -> Numbers:
    """A column's numbers as written, with NaN for missing cells. `unit` is the one declared for it, if any."""
    column = table.columns[index]
    if column.dtype.kind in "mM":
        raise InputError(
            f"The column {shorten(table.headers[index])} holds times, not numbers. "
            "Choose another with --column (columns=)."
        )
    if column.dtype.kind in "fiu":
        numbers = Numbers(column.astype(np.float64))
    else:
        values = _quickly(table, column, decimal)
        numbers = _cell_by_cell(table, index, si_unit, unit, decimal) if values is None else Numbers(values)
    if (infinite := np.isinf(numbers.values)).any():
        raise not_a_number(table, int(infinite.argmax()), index, "a finite number")
    return numbers


def not_a_number(table: Table, row: int, index: int, expected: str = "a number") -> InputError:
    cell = shorten(str(table.columns[index][row]).strip())
    return InputError(f"{table.where(row, index)}: {cell} is not {expected}. Correct the cell, or leave it empty.")


def _quickly(table: Table, column: np.ndarray, decimal: str | None) -> np.ndarray | None:
    """Convert a whole column at once, if it has one decimal mark and nothing unusual."""
    if table.underscores and (np.strings.find(column, "_") >= 0).any():
        return None
    mark = decimal or _mark_shown(column)
    if mark is None and table.separator != "," and _table_mark(table) == ",":
        return None
    if mark == ",":
        if (np.strings.find(column, ".") >= 0).any():
            return None
        column = np.strings.replace(column, ",", ".")
    try:
        return column.astype(np.float64)
    except ValueError:
        column = np.strings.strip(column)
    blank = column == ""
    short = np.flatnonzero((np.strings.str_len(column) < 8) & ~blank)
    blank[short] = np.isin(column[short].astype("U8"), _BLANKS)
    try:
        return np.where(blank, np.array("nan", TEXT), column).astype(np.float64)
    except ValueError:
        return None


def _mark_shown(column: np.ndarray) -> str | None:
    """The decimal mark of the first sampled cell that can be read in one way only."""
    if column.dtype != TEXT:
        return None
    for cell in column[:: max(len(column) // 200, 1)].tolist():
        match = _CELL.fullmatch(cell.strip())
        if match is None or match[3] or re.match(r"[-/:]", match[4] or "") or _EITHER.fullmatch(match[2]):
            if match and match[3] and "," in match[2]:
                return ","
            continue
        if (simple := _SIMPLE.fullmatch(match[2])) and simple[1]:
            return simple[1]
        if (grouped := _GROUPED.fullmatch(match[2])) and (mark := grouped[2] or {",": ".", ".": ","}.get(grouped[1])):
            return mark
    return None


def _table_mark(table: Table) -> str | None:
    marks = {_mark_shown(column) for column in table.columns[:20]} - {None}
    return marks.pop() if len(marks) == 1 else None


def _cell_by_cell(table: Table, index: int, si_unit: str | None, unit: str, decimal: str | None) -> Numbers:
    column = table.columns[index]
    mark = decimal or _mark_shown(column) or _borrowed_mark(table, column)
    values, units, bare = np.full(len(column), np.nan), {}, []
    for row, cell in enumerate(column.tolist()):
        cell = cell.strip() if cell.isascii() else plain(cell)
        if cell.lower() in MISSING:
            continue
        match = _CELL.fullmatch(cell.replace("–", "-"))
        if match is None:
            raise not_a_number(table, row, index)
        sign, digits, exponent, suffix = match.groups()
        if _EITHER.fullmatch(digits) and not exponent:
            if mark is None:
                raise InputError(
                    f"{table.where(row, index)}: {cell!r} may have a decimal mark or a thousands separator. "
                    "Name the decimal mark with --decimal ',' or --decimal '.' (decimal=)."
                )
            digits = digits if mark in digits else re.sub("[.,]", "", digits)
        elif not _SIMPLE.fullmatch(digits):
            if not (grouped := _GROUPED.fullmatch(digits)):
                raise not_a_number(table, row, index)
            digits = digits.replace(grouped[1], "")
        values[row] = float(f"{sign}{digits.replace(',', '.')}e{exponent or 0}")
        if not suffix:
            bare.append(row)
        elif si_unit is not None and (scale := factor(suffix, si_unit)):
            if unit and table.has_durations and suffix == "s" and (size := factor(unit, si_unit)):
                values[row] /= size
            elif unit and not np.isclose(scale, factor(unit, si_unit) or 0, rtol=1e-12, atol=0):
                # Under a declared unit, another one in a cell is more likely a slip of the finger.
                raise not_a_number(table, row, index, f"a number in {unit}")
            units[row] = suffix, scale
        else:
            raise not_a_number(table, row, index)
    if unit or not units:
        return Numbers(values)
    if stray := [row for row in bare if values[row]]:
        row = stray[0] if len(stray) < len(units) else next(iter(units))
        raise not_a_number(table, row, index, "written like the other cells, with or without a unit")
    first, first_scale = next(iter(units.values()))
    values[list(units)] *= [scale / first_scale for _, scale in units.values()]
    return Numbers(values, first)


def _borrowed_mark(table: Table, column: np.ndarray) -> str | None:
    """The decimal mark for a column whose own cells, such as 1,234, do not show it."""
    mark = _table_mark(table)
    own = "," if (np.strings.find(column, ",") >= 0).any() else "."
    if mark is None:
        return own if own == "." or table.separator == ";" else None
    # If every cell has the other mark, the column may just come from another program.
    return None if mark != own and (np.strings.find(column, own) >= 0).all() else mark
