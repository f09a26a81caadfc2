"""A table between its file and its meaning: headers and raw cells."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

TEXT = np.dtypes.StringDType()

MISSING = frozenset(
    ["", "nan", "-nan", "+nan", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nat", "null", "none", "missing"]
    + ["-", "--", "---", "–", "—", "?", "."]
)

_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_NUMBER = r"'?[-+−–]?[.,]?\d(?:[\d.,'’]|\s\d{3}(?!\d))*(?<!,)(?:[ed][-+−]?\d+)?(?:\s?(?:°|[a-z]{1,7})(?:/[a-z]+)?)?"
_DAY = r"\d+[-/.]\d+[-/.]\d+|\d{4}[-/:]\d{3}|\d{8}|\d+ days?"
_NAMED_DAY = rf"(?:[a-z]{{3,9}},? )?(?:\d+\.?[- /]?{_MONTH}[- /]?|{_MONTH} +\d+,? |\d{{4}}-{_MONTH}-)\d+"
_CLOCK = r"-?\d+(?::\d\d){1,2}(?:[.:]\d+|(?<=:\d\d:\d\d),\d+)?"
_ZONE = r"(?: ?[a-z]{1,4}){0,2}(?: ?[-+]\d\d?(?::?\d\d)?)?"
_VALUE = re.compile(
    rf"{_NUMBER}|{_CLOCK}{_ZONE}|(?:{_DAY}|{_NAMED_DAY})(?:(?:,? +|[-t_/:]){_CLOCK}{_ZONE}|t\d[\d.]+{_ZONE})?"
    rf"|[a-z]{{3}} {_MONTH} +\d+ {_CLOCK}{_ZONE} \d{{4}}",
    re.IGNORECASE,
)


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a time, in any spelling."""
    return len(cell) < 80 and _VALUE.fullmatch(cell.strip()) is not None


def count_values(cells: list[str]) -> int:
    return sum(map(is_value, cells))


def shorten(text: str, length: int = 60) -> str:
    return repr(text if len(text) <= length else text[:length] + "…")


@dataclass
class Table:
    """Each column is an array of text, of numbers, or of numpy dates or durations."""

    headers: list[str]
    columns: list[np.ndarray]
    lines: np.ndarray  # where each row is, as its user counts
    place: str = "line"
    format: str = ""
    separator: str = ""
    underscores: bool = True  # whether a cell may hold one; Python would read "1_0" as ten
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    fills: tuple[float, ...] = ()  # what the file declares to stand for a missing value
    declared: dict[int, np.ndarray] = field(default_factory=dict)  # column -> rows already blanked as such
    filled: dict[int, np.ndarray] = field(default_factory=dict)  # column -> the rows found to hold a fill value
    fill_counts: Counter[str] = field(default_factory=Counter)  # fill value -> cells
    scales: dict[str, str] = field(default_factory=dict)  # header -> the time scale declared for it; "" -> for all
    has_durations: bool = False  # whether a cell such as "5400.0 s" was stored as a duration, in no unit of its own
    locate: Callable[[int, int], str] | None = None  # where a cell came from, if the table was put together

    def where(self, row: int, column: int) -> str:
        if self.locate:
            return self.locate(row, column)
        return f"{self.place.capitalize()} {self.lines[row]}, column {column + 1} ({shorten(self.headers[column])})"

    def listing(self) -> str:
        shown = ", ".join(shorten(header) for header in self.headers[:20])
        return shown + (f" and {len(self.headers) - 20} more" if len(self.headers) > 20 else "")

    def keep(self, rows: np.ndarray) -> None:
        self.columns, self.lines = [column[rows] for column in self.columns], self.lines[rows]
