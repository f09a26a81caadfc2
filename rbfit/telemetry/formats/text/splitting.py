"""Lines of text into cells: separators, quotes and comments."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator

from rbfit.telemetry.formats.text.layout import Row
from rbfit.telemetry.table import count_values, is_value

SPACES = " "  # stands for any run of white space
WHOLE_LINE = "\n"  # a table of one column

# A spreadsheet's "#N/A" or "#DIV/0!" is a cell, not a comment.
COMMENT = re.compile(r"[ \t]*(?:#(?!N/A|NV\b|[A-Z/0]+[!?]|###+[,;\t])#*|%+|//+|!|```|~~~)")


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        if '"' not in line:
            return line.split()
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    cells = line.split(separator)
    if '"' in line and separator != WHOLE_LINE and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line.replace("\n", " ")], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def find_separator(lines: list[str]) -> str:
    """The separator that leaves the most digits inside well-formed values.

    Counting separators would not do: in "0,5;5,6" there are more commas than semicolons.
    """
    lines = [line for line in lines if re.search(r"\d", line) and not COMMENT.match(line)]
    sample = lines[-20:] + lines[: -20 : max(len(lines) // 10, 1)]

    def digits(separator: str) -> int:
        rows = [cells for line in sample if len(cells := split(line, separator)) > 1]
        return sum(sum(map(str.isdigit, cell)) for cells in rows for cell in cells if is_value(cell))

    scores = {separator: digits(separator) for separator in ("\t", ";", "|", ",", SPACES)}
    best = max(scores, key=scores.__getitem__)
    # Spaces also split remarks into words and numbers, so they must win clearly.
    marked = max("\t;|,", key=scores.__getitem__)
    if best == SPACES and scores[marked] >= 0.9 * scores[SPACES]:
        best = marked
    if best == "\t" and any("\t\t" in line for line in sample) and _aligned_by_tabs(sample):
        return SPACES
    alone = sum(sum(map(str.isdigit, line)) for line in sample if is_value(line))
    return best if scores[best] and 2 * scores[best] > alone else WHOLE_LINE


def _aligned_by_tabs(lines: list[str]) -> bool:
    """Whether runs of tabs line the columns up, as opposed to enclosing empty cells."""
    return len({len(line.split()) for line in lines}) == 1 and len({line.count("\t") for line in lines}) > 1


def rows_of(lines: list[str], first_line: int, separator: str) -> Iterator[Row]:
    """The rows that are not blank, with a quoted cell's line breaks closed up."""
    at = 0
    while at < len(lines):
        line, number = lines[at], first_line + at
        at += 1
        if not line or line.isspace():
            continue
        if comment := COMMENT.match(line):
            yield Row(number, split(line[comment.end() :].lstrip(" "), separator), comment=True)
            continue
        if line.count('"') % 2:
            extra = _lines_to_close_quote(lines[at : at + 20], separator)
            line, at = " ".join([line, *lines[at : at + extra]]), at + extra
        yield Row(number, split(line, separator))


def _lines_to_close_quote(following: list[str], separator: str) -> int:
    """A stray quote must not swallow the samples after it, so a row of values ends the search."""
    for count, line in enumerate(following, 1):
        if count_values(split(line.partition('"')[0], separator)) >= 2:
            break
        if line.count('"') % 2:
            return count
    return 0


def split_spaced_header(line: str, width: int) -> list[str]:
    """Headers over columns that white space separates, though a header may hold spaces too."""
    line = re.sub(r"(?i)^(columns?|fields?|units?)\s*[:=]\s*", "", line.strip())
    words = re.findall(r"(?:[\[(][^\])]*[\])]|\S)+", line)
    ways = [
        re.split(r"\s{2,}|\t", line),
        re.findall(r"\S+?(?:\s*[\[(][^\])]*[\])])*(?=\s|$)", line),
        re.split(r"(?<=[\])])\s+", line),
        re.split(r"\s*[,;|]\s*", line),
    ]
    if '"' in line or line.startswith(("[", "(")):  # quoted headers, or a row of units
        ways.insert(0, split(line, SPACES) if '"' in line else words)
    # One header may stand over a date and a time of day.
    fitting = [cells for count in (width, width - 1) for cells in ways if cells and len(cells) == count]
    return fitting[0] if fitting else ways[-3]
