"""The largest input that is read. Each limit lies well above real use."""

from typing import NamedTuple

from rbfit.errors import InputError

FILE_BYTES = 1_000_000_000
ARCHIVE_BYTES = 500_000_000  # unpacked: a zip archive, a workbook or a MATLAB file
LINE_BYTES = 1_000_000  # of a text file
ROWS = 10_000_000
COLUMNS = 2_000
CELLS = 100_000_000
SHEET_CELLS = 20_000_000  # a workbook is unpacked into Python objects, which cost more than text
ODS_CELLS = 5_000_000  # about as many as fit ARCHIVE_BYTES when written out, so only repeats reach it
MATLAB_ARRAYS = 2_000_000  # each element of a cell or structure array is one
HEADER_LINES = 1_000  # the header must lie among this many lines
PREAMBLE_LINES = 10_000  # of comments and prose, above those
MEMBERS = 10_000  # of an archive or a workbook


class TooLarge(InputError):
    """Input past one of the limits."""


def check_bytes(size: int, limit: int, what: str = "The file") -> None:
    if size > limit:
        raise TooLarge(
            f"{what} is larger than the limit of {limit / 1e6:g} MB. "
            "Export only the columns and the time span that you need, as CSV."
        )


def check_count(count: int, limit: int, what: str, where: str = "The table") -> None:
    if count > limit:
        raise TooLarge(
            f"{where} has at least {count:,} {what}, and the limit is {limit:,}. "
            "Export only the columns and the time span that you need."
        )


def check_shape(rows: int, columns: int) -> None:
    check_count(rows, ROWS, "rows")
    check_count(columns, COLUMNS, "columns")
    check_count(rows * columns, CELLS, "cells")


class Size(NamedTuple):
    """Of a table that has not been unpacked yet."""

    rows: int
    columns: int
    bytes: int

    def check(self) -> None:
        check_shape(self.rows, self.columns)
        check_bytes(self.bytes, FILE_BYTES, "Unpacked, the table")
