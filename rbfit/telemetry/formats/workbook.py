"""Spreadsheets: xls, xlsx and ods."""

from __future__ import annotations

import datetime as dt
import io
import re
import zipfile
from collections.abc import Collection, Sequence

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.channels import SECONDARY
from rbfit.telemetry.columns.headers import parse_header
from rbfit.telemetry.formats import limits
from rbfit.telemetry.formats.delimited import read_text
from rbfit.telemetry.formats.layout import Row, find_layout, prune
from rbfit.telemetry.formats.splitting import COMMENT
from rbfit.telemetry.table import TEXT, Table

_DAMAGED = "The workbook cannot be opened ({}). If it is damaged or has a password, save it again as xlsx or CSV."


def read_workbook(raw: bytes, sheet: str | int | None, named: Collection[str]) -> Table:
    """The table on `sheet` (a name, or a number from 1), or on the only sheet that holds telemetry."""
    from python_calamine import CalamineError, CalamineWorkbook

    limits.check_bytes(len(raw), limits.WORKBOOK_BYTES, "The workbook")
    if raw.startswith(b"PK"):
        _check_archive(raw)
    tables, failures = {}, []
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        for name in book.sheet_names if sheet is None else [_sheet_name(book.sheet_names, sheet)]:
            cells = book.get_sheet_by_name(name)
            if cells.end:
                limits.check_shape(cells.end[0] + 1, cells.end[1] + 1, limits.SHEET_CELLS)
            try:
                tables[name] = _table(cells.to_python(skip_empty_area=False), named)
            except InputError as error:
                failures.append(error)
    except BaseException as error:
        # On some damaged files the Rust parser panics, which Python does not count as an Exception.
        if not isinstance(error, CalamineError | OSError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(_DAMAGED.format(error)) from None
    if not tables:
        raise failures[0] if failures else InputError("The workbook has no sheets. Export it again.")

    measured = [name for name, table in tables.items() if _has_telemetry(table, named, ("spin_period", *SECONDARY))]
    measured = measured or [name for name, table in tables.items() if _has_telemetry(table, named, ())]
    if len(measured) > 1:
        raise InputError(
            f"Several sheets hold telemetry: {', '.join(map(repr, measured))}. "
            f"Choose one with --sheet {measured[0]!r} (sheet=)."
        )
    name = measured[0] if measured else max(tables, key=lambda name: len(tables[name].lines))
    tables[name].format = f"workbook, sheet {name!r}"
    return tables[name]


def _check_archive(raw: bytes) -> None:
    """Refuse an oversized workbook from its index and its declared extent, before anything is unpacked."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            members = archive.infolist()
            if not any(m.filename.startswith("xl/") or m.filename == "content.xml" for m in members):
                raise InputError("This is a zip archive, not a workbook. Unpack it and name the table inside.")
            limits.check_bytes(sum(m.file_size for m in members), limits.WORKBOOK_BYTES, "Unpacked, the workbook")
            for member in members:
                if member.filename.startswith("xl/worksheets/") and member.filename.endswith(".xml"):
                    with archive.open(member) as file:
                        extent = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', file.read(4096))
                    if extent:
                        columns = sum((letter - 64) * 26**i for i, letter in enumerate(extent[1][::-1]))
                        limits.check_shape(int(extent[2]), columns, limits.SHEET_CELLS)
    except InputError:
        raise
    except Exception as error:  # zipfile and zlib raise many kinds for a damaged archive
        raise InputError(_DAMAGED.format(error)) from None


def _sheet_name(names: list[str], sheet: str | int) -> str:
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold() and not isinstance(sheet, int):
            return name
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(
        f"There is no sheet {sheet!r}. Give --sheet (sheet=) one of {', '.join(map(repr, names))}, or a number from 1."
    )


def _has_telemetry(table: Table, named: Collection[str], besides: Collection[str]) -> bool:
    mentioned = {name.strip().casefold() for text in named for name in text.split(",")}
    return any(
        header.casefold() in mentioned or parse_header(header).quantity not in ("", "time", "axis", *besides)
        for header in table.headers
    )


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
    prune(table, layout)
    return table


def _text(value: object) -> str:
    if isinstance(value, float):
        # The exponent keeps 1.234 from ever being taken for a grouped thousand.
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    if isinstance(value, dt.timedelta):
        return f"{value.total_seconds()!r} s"
    return " ".join(str(value).split())
