"""Text tables: CSV, TSV and columns separated by white space."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import chain, repeat

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.columns.headers import parse_header
from rbfit.telemetry.columns.units import is_unit
from rbfit.telemetry.formats import limits
from rbfit.telemetry.formats.text.layout import Dialect, Row, another_table, find_layout, median, prune
from rbfit.telemetry.formats.text.preamble import apply_declarations, describe_headers, find_descriptions
from rbfit.telemetry.formats.text.splitting import (
    COMMENT,
    SPACES,
    WHOLE_LINE,
    find_separator,
    rows_of,
    split,
    split_spaced_header,
)
from rbfit.telemetry.table import TEXT, Table, count_values, is_value, shorten

# Text is split a piece at a time, since a Python string for every cell would take ten times the file's size.
_PIECE = 1 << 18
_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", SPACES: "spaces", WHOLE_LINE: "lines"}


def read_text(text: str, named: Collection[str]) -> Table:
    line_count = text.count("\n")
    head = _head(text)
    if re.match(r'\s*(<[?!a-zA-Z]|\{\s*"|\[\s*[{\[])', head[0] + "".join(head[1:3])):
        raise InputError("This is XML, HTML or JSON. Export a table as CSV or xlsx, or an AEM in its KVN form.")
    # Checked before any splitting, so that an absurdly wide file is refused at once.
    longest = max(head, key=len)
    limits.check_shape(1, max(*map(longest.count, ",;\t|"), len(longest.split()) // 8) + 1)

    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', head[0].strip(" "), re.IGNORECASE)
    if declared:
        head[0] = ""
    preamble = list(head)
    descriptions = find_descriptions(head)
    for at in descriptions:
        head[at] = ""
    separator = declared[1] if declared else find_separator(head)
    # A list that describes every column stands in for a header, so a title above it must not be taken for one.
    cells = len(split(next((line for line in reversed(head) if re.match(r"\s*[-+]?\d", line)), ""), separator))
    described = len(descriptions) in (cells, cells - 1) and any(parse_header(d).quantity for d in descriptions.values())
    if described:
        head[: max(descriptions)] = [""] * max(descriptions)
    layout, width = _layout(head, separator, named, described)
    if (
        separator == ","
        and not layout.score
        and len(layout.headers) == 2
        and not any("," in line for line in head[: layout.first_line - 1])
    ):
        single, _ = _layout(head, WHOLE_LINE, named)
        if single.score:  # one column, with decimal commas
            separator, layout, width = WHOLE_LINE, single, 1
    limits.check_shape(line_count, len(layout.headers))
    del preamble[layout.first_line - 1 :]
    table = _body(text, separator, layout, width)
    told = [description for at, description in descriptions.items() if at < len(preamble)]
    if len(told) == len(table.headers) - 1 and separator == SPACES:  # one may stand for a date and its time of day
        for j in _clocks([str(cell) for column in table.columns for cell in column[:1]])[:1]:
            told.insert(j - 1, "date")
    table.headers = list(describe_headers(table.headers, told, bool(layout.header_rows)))
    apply_declarations(table, preamble)
    return table


def _head(text: str) -> list[str]:
    """The first whole lines, in which to look for the header. Comments and prose at the top are not counted."""
    lines = text[: 1 << 21].split("\n", limits.PREAMBLE_LINES + limits.HEADER_LINES)
    if len(lines) > limits.PREAMBLE_LINES + limits.HEADER_LINES or (len(text) > 1 << 21 and len(lines) > 1):
        lines.pop()
    prose = next((at for at, line in enumerate(lines) if re.match(r'[\s"]*[-+]?\d(?!\d*[.):] )', line)), 0)
    return lines[: prose + limits.HEADER_LINES + 50]


def _body(text: str, separator: str, layout: Dialect, width: int) -> Table:
    start = sum(len(line) + 1 for line in text[: 1 << 21].split("\n", layout.first_line)[: layout.first_line - 1])
    kind = f"text separated by {_NAMES.get(separator, repr(separator))}"
    if (numbers := _plain_numbers(text, start, separator, len(layout.headers))) is not None:
        return Table(layout.headers, list(numbers.T), layout.first_line + np.arange(len(numbers)), format=kind)
    dropped: Counter[str] = Counter()
    pieces, lines = [], []
    for first_line, piece, unfinished in _pieces(text, start, layout.first_line):
        cells = _split_regular(piece, separator, len(layout.headers))
        if cells is None:
            rows = list(rows_of(piece.split("\n"), first_line, separator))
            for row in rows:
                if row.comment:
                    _refuse_other_header(row, layout, separator)
            rows = [row for row in rows if not row.comment]
            if unfinished and rows and len(rows[-1].cells) < width and is_value(rows[-1].cells[0]):
                dropped["cut short"] += 1  # its last number may have lost digits
                rows.pop()
            cells = list(chain.from_iterable(_fitted(row, layout, width, separator) for row in rows))
            lines.append(np.array([row.line for row in rows], np.int64))
        else:
            lines.append(first_line + np.arange(len(cells) // len(layout.headers)))
        pieces.append([np.array(cells[j :: len(layout.headers)], TEXT) for j in range(len(layout.headers))])
    columns = [np.concatenate([piece.pop(0) for piece in pieces]) for _ in layout.headers]
    table = Table(layout.headers, columns, np.concatenate(lines), format=kind, separator=separator, dropped=dropped)
    table.underscores = text.find("_", start) >= 0
    prune(table, layout)
    return table


def _layout(head: list[str], separator: str, named: Collection[str], described: bool = False) -> tuple[Dialect, int]:
    """The layout, and how many cells a data row usually has, up to its last value."""
    rows = list(rows_of(head, 1, separator))
    data = [row for row in rows[-25:] if not row.comment and count_values(row.cells)]
    width = median([len(row.cells) for row in data]) if data else 0
    for i, row in enumerate(rows):
        if not row.comment and any(map(is_value, row.cells)):
            continue
        line = head[row.line - 1]
        line = line[comment.end() :] if (comment := COMMENT.match(line)) else line
        # numpy.savetxt and the like put a header with spaces over data with another separator.
        if separator == SPACES or (row.comment and len(row.cells) == 1 < width and not line.rstrip().endswith(":")):
            rows[i] = row._replace(cells=split_spaced_header(line, width), spaced=head[row.line - 1])
    layout = find_layout(rows, named)

    headers = list(layout.headers)
    first = next(row.cells for row in rows if row.line == layout.first_line)
    if len(headers) == width - 1:
        if separator == SPACES and (clocks := _clocks(first)):
            headers.insert(clocks[0] - 1, "date")
        elif head[layout.first_line - 1].startswith('"1"'):  # R writes no header over its row names
            headers.insert(0, "")
    if described and len(headers) != width:  # a sentence
        return layout._replace(headers=[str(j + 1) for j in range(width)], header_rows=[]), width
    if separator == SPACES and len(headers) > width + 1:
        raise InputError(
            f"The header has {len(headers)} words over {width} columns, so it is unclear which belong together. "
            "Put two spaces between headers, or save the file as CSV."
        )
    reach = [max(j for j, cell in enumerate(row.cells, 1) if is_value(cell)) for row in data]
    return layout._replace(headers=headers), min(median(reach or [width]), len(headers) if layout.score else width)


def _clocks(cells: list[str]) -> list[int]:
    """Where a time of day follows another cell."""
    return [j for j in range(1, len(cells)) if re.match(r"\d+:\d\d", cells[j])]


def _pieces(text: str, start: int, line: int) -> Iterator[tuple[int, str, bool]]:
    """Runs of whole lines: the first one's number, their text, and whether the last one lacks its line end."""
    while start < len(text):
        stop = start + _PIECE
        for _ in range(20):  # go on to the end of a quoted cell
            stop = text.find("\n", stop + 1)
            if stop < 0 or text.count('"', start, stop) % 2 == 0:
                break
        last = stop < 0
        piece = text[start:] if last else text[start:stop]
        yield line, piece.rstrip("\n"), last and not text.endswith("\n")
        start, line = len(text) if last else stop + 1, line + piece.count("\n") + 1


def _plain_numbers(text: str, start: int, separator: str, width: int) -> np.ndarray | None:
    """The whole body through numpy's parser, which is three times as fast, if it holds only numbers with points."""
    # Digits that may spell a date, such as 20260328, must stay text.
    if separator == WHOLE_LINE or re.search(r"(?<![\d.])(19|20)\d{6}(\d{6})?(?![\d.])", text[start : start + 200]):
        return None
    blocks = []
    for _, piece, _ in _pieces(text, start, 0):
        lines = piece.split("\n")
        if not piece.strip():
            continue
        try:
            block = np.loadtxt(lines, delimiter=None if separator == SPACES else separator, comments=None, ndmin=2)
        except ValueError:
            return None
        if block.shape != (len(lines), width) or np.isinf(block).any():
            return None
        blocks.append(block)
    numbers = np.concatenate(blocks)
    # A blank line between two pieces would shift the line numbers.
    return numbers if text.count("\n", start, len(text.rstrip())) == len(numbers) - 1 else None


def _split_regular(piece: str, separator: str, width: int) -> list[str] | None:
    """All cells at once, if every line is a plain row of `width` cells."""
    if separator == WHOLE_LINE or any(mark in piece for mark in ("#", "%", "//", "!", "`", "~")):
        return None
    if '"' in piece:
        # Quotes that enclose no separator or line end can simply go.
        parts = piece.split('"')
        quoted = "".join(parts[1::2])
        if len(parts) % 2 == 0 or separator in quoted or "\n" in quoted or separator == SPACES:
            return None
        piece = "".join(parts)
    lines = piece.split("\n")
    if separator == SPACES:
        return piece.split() if set(map(len, map(str.split, lines))) == {width} else None
    if set(map(str.count, lines, repeat(separator))) != {width - 1}:
        return None
    return piece.replace("\n", separator).split(separator)


def _refuse_other_header(comment: Row, layout: Dialect, separator: str) -> None:
    """Files that were joined may each bring a header in a comment, with other units or another order."""
    cells = comment.cells
    if separator == SPACES or len(cells) == 1:
        cells = split_spaced_header(" ".join(cells), len(layout.headers))
    new, old = (
        [(v.quantity, v.axis, v.unit.lower()) for v in map(parse_header, row) if v.strength == 2 and is_unit(v.unit)]
        for row in (cells, layout.headers)
    )
    if len(new) >= 2 and len(cells) == len(layout.headers) and new != old:
        raise another_table(f"Line {comment.line}", cells)


def _fitted(row: Row, layout: Dialect, usual: int, separator: str) -> list[str]:
    """A row's cells, one for each header. Cells that may have slipped into the wrong column are refused."""
    cells, width = row.cells, len(layout.headers)
    if len(cells) >= width and ("#" in cells[width - 1] or len(cells) > width):
        last, remark, _ = cells[width - 1].partition(" #")
        if remark or (len(cells) > width and cells[width].startswith("#")):
            return [*cells[: width - 1], last]
    if len(cells) == width:
        return cells
    if not any(map(is_value, cells[: layout.key + 1])):
        # Text between the samples. It is kept whole for `prune` to judge.
        if separator == SPACES and (headers := split_spaced_header(" ".join(cells), width)) in layout.header_rows:
            return (headers + [""] * width)[:width]
        return [" ".join(filter(None, cells))] + [""] * (width - 1) if len(cells) > width else _padded(cells, width)
    slipped = separator == SPACES and 1 < len(cells) < min(usual, width)
    spilled = count_values(cells[width:]) and is_value(cells[width - 1])
    if slipped or spilled:
        remedy = "Write NaN for a missing value." if slipped else "Give every column a header."
        if spilled and separator == ",":
            remedy += " If numbers have decimal commas, save the file with semicolons between the columns."
        shown = shorten(separator.join(cells))
        raise InputError(f"Line {row.line} has {len(cells)} cells under {width} headers: {shown}. {remedy}")
    return _padded(cells, width)


def _padded(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))
