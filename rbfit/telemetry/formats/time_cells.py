"""The stored values of a workbook's time cells.

A cell holds a number of days, and its format makes a date or a time of it. On that way the parser rounds to
milliseconds, takes 25 hours for a date in January 1900, and loses the 60th day. So the workbook is read a second
time, without its formats.
"""

from __future__ import annotations

import datetime as dt
import re

TIME_CELLS = (dt.date, dt.time, dt.timedelta)
_ELAPSED_DAYS = 3653  # a column of dates that ends before 1910 holds elapsed times


def without_formats(raw: bytes) -> bytes:
    """The workbook with its number formats hidden from the parser."""
    if raw.startswith(b"PK"):
        return raw.replace(b"xl/styles.", b"xl/hidden.")
    # In xls, the XF records of 20 bytes follow one another, and each has its format in the third and fourth.
    return re.sub(
        rb"(?s)(?:\xe0\x00\x14\x00.{20}){2,}",
        lambda run: b"".join(run[0][i : i + 6] + b"\0\0" + run[0][i + 8 : i + 24] for i in range(0, len(run[0]), 24)),
        raw,
    )


def restore_times(cells: list[list[object]], stored: list[list[object]]) -> None:
    """Give each time cell the value in `stored`, to a microsecond. Elapsed times become durations."""
    if [len(row) for row in cells] != [len(row) for row in stored]:
        return
    for j in range(len(cells[0])):
        days = {
            i: float(number)
            for i, row in enumerate(cells)
            if isinstance(row[j], TIME_CELLS) and isinstance(number := stored[i][j], float | int) and abs(number) < 3e6
        }
        # A date among the titles does not decide what the column holds.
        small = [i for i, value in days.items() if value < _ELAPSED_DAYS]
        elapsed = len(small) > len(days) / 2 and not all(isinstance(cells[i][j], dt.time) for i in small)
        for i, value in days.items():
            cell, micros = cells[i][j], _microseconds(value)
            if isinstance(cell, dt.timedelta) or (elapsed and value < _ELAPSED_DAYS):
                cells[i][j] = dt.timedelta(microseconds=micros)
            elif isinstance(cell, dt.time) and value >= 0:
                cells[i][j] = (dt.datetime.min + dt.timedelta(microseconds=micros)).time()
            elif isinstance(cell, dt.datetime):  # its day is right, in either of Excel's calendars
                rounded = (cell - cell.replace(hour=0, minute=0, second=0, microsecond=0)) // dt.timedelta(0, 0, 1)
                cells[i][j] = cell + dt.timedelta(microseconds=(micros - rounded + 500_000) % 1_000_000 - 500_000)


def _microseconds(days: float) -> int:
    """A date's 15 digits resolve a few microseconds, so one that close to a whole millisecond is taken for it."""
    micros = days * 86_400e6
    return int(round(micros, -3) if abs(micros - round(micros, -3)) <= 1.5e-15 * micros else round(micros))
