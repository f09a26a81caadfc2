"""Spreadsheets: xls, xlsx and ods."""

from __future__ import annotations

import datetime as dt
import io
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import cast

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.formats import limits
from rbfit.telemetry.formats.extents import check_extents
from rbfit.telemetry.formats.tables.sheets import Sheets, read_each, wanted_sheets
from rbfit.telemetry.formats.text.delimited import read_text
from rbfit.telemetry.formats.text.layout import Row, find_layout, prune
from rbfit.telemetry.formats.text.preamble import apply_declarations
from rbfit.telemetry.formats.text.splitting import COMMENT
from rbfit.telemetry.formats.time_cells import TIME_CELLS, restore_times, without_formats
from rbfit.telemetry.options import ReadingOptions
from rbfit.telemetry.table import TEXT, Table

_DAMAGED = "The workbook cannot be opened ({}). If it is damaged or has a password, save it again as xlsx or CSV."


def read_workbook(raw: bytes, options: ReadingOptions) -> Sheets:
    from python_calamine import CalamineError, CalamineWorkbook

    def grid(book: CalamineWorkbook, name: str) -> list[list[object]]:
        cells = book.get_sheet_by_name(name)
        if cells.end:
            limits.check_shape(cells.end[0] + 1, cells.end[1] + 1)
            limits.check_count((cells.end[0] + 1) * (cells.end[1] + 1), limits.SHEET_CELLS, "cells")
        return cast(list[list[object]], cells.to_python(skip_empty_area=False))

    def table(name: str) -> Table:
        cells = grid(book, name)
        if any(isinstance(cell, TIME_CELLS) for row in cells for cell in row):
            stored = cells
            with suppress(CalamineError):
                stored = grid(CalamineWorkbook.from_filelike(io.BytesIO(without_formats(raw))), name)
            restore_times(cells, stored)
        found = _table(cells, options.named)
        found.format = f"workbook, sheet {name!r}"
        return found

    limits.check_bytes(len(raw), limits.ARCHIVE_BYTES, "The workbook")
    check_extents(raw)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        return read_each(wanted_sheets(book.sheet_names, options), table)
    except BaseException as error:
        # On some damaged files the Rust parser panics, which Python does not count as an Exception.
        if not isinstance(error, CalamineError | OSError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(_DAMAGED.format(error)) from None


def _table(grid: Sequence[Sequence[object]], named: Collection[str]) -> Table:
    rows = []
    for number, values in enumerate(grid, 1):
        cells = [_text(value) for value in values]
        if comment := COMMENT.match(cells[0] if cells else ""):
            cells[0] = cells[0][comment.end() :].strip()
        rows.append(Row(number, cells, bool(comment)))
    # A CSV opened with the wrong separator has all of each line in its first cell.
    if len(rows) > 1 and len(rows[0].cells) == 1 and re.search(r"[;\t]|,.*[.,]|\..*,", rows[-1].cells[0]):
        return read_text("\n".join(_text(values[0]) for values in grid) + "\n", named)
    layout = find_layout(rows[: limits.HEADER_LINES + 50], named)
    data = [row for row in rows[layout.first_line - 1 :] if not row.comment]
    columns = [np.array([row.cells[j] for row in data], TEXT) for j in range(len(layout.headers))]
    table = Table(layout.headers, columns, np.array([row.line for row in data]), place="row")
    table.has_durations = any(isinstance(value, dt.timedelta) for values in grid for value in values)
    apply_declarations(table, [",".join(row.cells) for row in rows[: layout.first_line - 1]])
    prune(table, layout)
    return table


def _text(value: object) -> str:
    if isinstance(value, float):
        # The exponent keeps 1.234 from ever being taken for a grouped thousand.
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    if isinstance(value, dt.timedelta):
        return f"{value.total_seconds()!r} s"
    if iso := re.fullmatch(r"(-?)PT(\d+)H(\d\d)M(\d\d(?:\.\d+)?)S", str(value)):  # in ods, a time past 24 hours
        return "{}{}:{}:{}".format(*iso.groups())
    return " ".join(str(value).split())
