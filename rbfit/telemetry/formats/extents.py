"""The size of a workbook once it is unpacked, found before the parser tries: it would abort the whole process."""

from __future__ import annotations

import re
import struct
import zipfile
from array import array
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from xml.parsers import expat

from rbfit.telemetry.formats import archive, limits

Attributes = dict[str, str]

_TEXT_BYTES = limits.ARCHIVE_BYTES // 2  # it is held twice


def check_extents(raw: bytes) -> None:
    total = _Total()
    if not raw.startswith(b"PK"):
        # In xls, a record of 14 bytes gives each sheet's first and last row and column.
        for record in re.findall(rb"(?s)\x00\x02\x0e\x00..\0\0..[\0\1]\0.\0.[\0\1]\0\0", raw):
            total.reach(*struct.unpack("<8xI2xH2x", record))
            total.close_sheet()
        return
    with archive.opened(raw) as book:
        strings = _SharedStrings()
        for name in sorted(book.namelist(), key=lambda name: "sharedstrings" not in name.lower()):
            if name == "content.xml":
                total.most = limits.ODS_CELLS
                _parse(book, name, _OpenDocument(total))
            elif re.fullmatch(r"(?i)xl/sharedstrings\.xml", name):
                _parse(book, name, strings)
            elif re.fullmatch(r"(?i)xl/(worksheets/[^/]+|sheet[^/]*)\.xml", name):
                rows, columns, shared = _bounds(book, name)
                text = shared * max(strings.lengths, default=0)
                if 0 < rows * columns <= total.most - total.cells and total.text + text < _TEXT_BYTES // 10:
                    total.reach(rows, columns)
                    total.add_text(text)
                else:
                    _parse(book, name, _Worksheet(total, strings.lengths))
            total.close_sheet()


def _bounds(book: zipfile.ZipFile, name: str) -> tuple[int, int, int]:
    """At most how many rows, columns and shared strings a sheet has. Quicker than parsing, but 0 if it is unusual."""
    rows, letters, shared, rest = 0, {b""}, 0, b""
    with book.open(name) as file:
        while piece := file.read(1 << 22):
            piece, _, rest = (rest + piece).rpartition(b">")
            places = re.findall(rb'<c r="([A-Z]+)(\d{1,9})"', piece)
            if len(rest) > 1 << 22 or len(places) != len(re.findall(rb"[<:]c[\s>/]", piece + b">")):
                return 0, 0, 0
            letters.update(place[0] for place in places)
            rows = max(rows, max((int(place[1]) for place in places), default=0))
            shared += piece.count(b'"s"') + piece.count(b"'s'")
    return rows, max(_column_number(one.decode()) for one in letters), shared


class _Total:
    """Each sheet counts from its corner to its last row and column with a value, since all between is filled in."""

    def __init__(self) -> None:
        self.rows = self.columns = self.cells = self.text = 0
        self.most = limits.SHEET_CELLS

    def reach(self, row: int, column: int) -> None:
        if row > self.rows or column > self.columns:
            self.rows, self.columns = max(row, self.rows), max(column, self.columns)
            limits.check_count(self.cells + self.rows * self.columns, self.most, "cells", "The workbook")

    def add_text(self, size: int) -> None:
        self.text += size
        limits.check_bytes(self.text, _TEXT_BYTES, "Unpacked, the workbook's text")

    def close_sheet(self) -> None:
        self.cells, self.rows, self.columns = self.cells + self.rows * self.columns, 0, 0


class _Handler:
    def start(self, tag: str, attributes: Attributes) -> None: ...

    def characters(self, text: str) -> None: ...

    end: Callable[[str], None] | None = None


def _parse(book: zipfile.ZipFile, name: str, handler: _Handler) -> None:
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.CharacterDataHandler = handler.start, handler.characters
    parser.EndElementHandler = handler.end
    with book.open(name) as file, suppress(expat.ExpatError):  # the workbook's parser judges damage
        parser.ParseFile(file)


class _SharedStrings(_Handler):
    def __init__(self) -> None:
        self.lengths = array("q")

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag.rpartition(":")[2] == "si":
            self.lengths.append(0)

    def characters(self, text: str) -> None:
        if self.lengths:
            self.lengths[-1] += len(text)


@lru_cache(maxsize=4096)
def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


class _Worksheet(_Handler):
    """Of xlsx. The extent that a sheet declares may be absent or wrong."""

    def __init__(self, total: _Total, lengths: array[int]) -> None:
        self.total, self.lengths, self.row, self.column, self.is_shared = total, lengths, 0, 0, False

    def start(self, tag: str, attributes: Attributes) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "c":
            self.column, self.is_shared = self.column + 1, attributes.get("t") == "s"
            if place := attributes.get("r"):
                letters = place.rstrip("0123456789")
                self.row, self.column = int(place[len(letters) :] or self.row), _column_number(letters)
        elif tag in ("v", "is"):
            self.total.reach(self.row, self.column)
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 1)), 0

    def characters(self, text: str) -> None:
        if self.is_shared and text.isdecimal() and int(text) < len(self.lengths):
            self.total.add_text(self.lengths[int(text)])


class _OpenDocument(_Handler):
    """Of ods, where a row, a cell or a space may say how often it repeats."""

    def __init__(self, total: _Total) -> None:
        self.total, self.row, self.column, self.rows, self.copies = total, 0, 0, 1, 1

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag in ("table:table-cell", "table:covered-table-cell"):
            columns = int(attributes.get("table:number-columns-repeated", 1))
            self.column, self.copies = self.column + columns, self.rows * columns
            if any(key.startswith("office:") and "value" in key or key == "table:formula" for key in attributes):
                self.total.reach(self.row, self.column)
                self.characters(attributes.get("office:string-value", ""))
        elif tag == "table:table-row":
            self.rows = int(attributes.get("table:number-rows-repeated", 1))
            self.row, self.column = self.row + self.rows, 0
        elif tag == "text:s":
            self.total.add_text(self.copies * int(attributes.get("text:c", 1)))
        elif tag == "table:table":
            self.total.close_sheet()
            self.row = 0

    def characters(self, text: str) -> None:
        if text and not text.isspace():
            self.total.add_text(self.copies * len(text))
