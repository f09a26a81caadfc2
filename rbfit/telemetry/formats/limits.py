"""The largest input that is read. Each limit lies well above real use."""

from rbfit.errors import InputError

FILE_BYTES = 1_000_000_000
ARCHIVE_BYTES = 500_000_000  # a zip archive or a workbook, unpacked
ROWS = 10_000_000
COLUMNS = 2_000
CELLS = 100_000_000
SHEET_CELLS = 20_000_000  # a sheet is unpacked into Python objects, which cost more than text
HEADER_LINES = 1_000  # the header must lie among this many lines
PREAMBLE_LINES = 10_000  # of comments and prose, above those
MEMBERS = 10_000  # of an archive or a workbook


def check_bytes(size: int, limit: int, what: str = "The file") -> None:
    if size > limit:
        raise InputError(
            f"{what} is larger than the limit of {limit / 1e6:g} MB. "
            "Export only the columns and the time span that you need, as CSV."
        )


def check_shape(rows: int, columns: int, cells: int | None = None) -> None:
    for count, limit, what in (
        (rows, ROWS, "rows"),
        (columns, COLUMNS, "columns"),
        (rows * columns, cells or CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"The table has at least {count:,} {what}, and the limit is {limit:,}. "
                "Export only the columns and the time span that you need."
            )
