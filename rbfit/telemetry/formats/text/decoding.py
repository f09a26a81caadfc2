"""From a path to bytes, and from bytes to text."""

from __future__ import annotations

import codecs
import glob
import io
import os
import re
from pathlib import Path

from rbfit.errors import InputError
from rbfit.telemetry.formats import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DEGREE_SIGNS = [("°".encode(page), page) for page in ("cp850", "mac-roman", "cp932", "gb18030", "cp949")]
# Binary files that may begin like text.
_BINARY: tuple[bytes, ...] = (
    b"%PDF-",
    b"\x89PNG",
    b"\xff\xd8\xff",
    b"\x93NUMPY",
    b"MATLAB ",
    b"SQLite format",
    b"SIMPLE  =",
    b"#ROSBAG",
)
_BINARY += (b"BZh91AY", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd", b"ARROW1", b"\x80\x04\x95", b"\x80\x05\x95")
_NOT_TEXT = (
    "This is a binary file, and no workbook, zip or gzip archive, Parquet, HDF5, netCDF, CDF, MATLAB file "
    "or ULog. Export it as CSV, or if it is text, name its encoding with --encoding (encoding=)."
)
_OTHER_PAGES = ["cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949"]


def load(path: Path) -> bytes:
    try:
        limits.check_bytes(path.stat().st_size, limits.FILE_BYTES)
        with path.open("rb") as file:
            # A pipe reports no size, so the limit applies to what arrives as well.
            return read_limited(file)
    except FileNotFoundError:
        raise InputError("There is no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError("This is a folder. Name a file in it.") from None
    except OSError as error:
        raise InputError(f"The file cannot be read ({error.strerror}). Check the path and its permissions.") from None


def read_limited(file: io.BufferedIOBase, what: str = "The file") -> bytes:
    content = io.BytesIO()  # unlike a list of pieces, it needs no second copy at the end
    while piece := file.read(1 << 22):
        limits.check_bytes(content.tell() + len(piece), limits.FILE_BYTES, what)
        content.write(piece)
    return content.getvalue()


def gunzip(raw: bytes) -> bytes:
    import gzip
    import zlib

    # The last four bytes declare the size. They may lie, so what comes out is counted too.
    declared = int.from_bytes(raw[-4:], "little")
    limits.check_bytes(declared if declared < 1100 * len(raw) else 0, limits.FILE_BYTES, "Unpacked, the file")
    try:
        return read_limited(gzip.GzipFile(fileobj=io.BytesIO(raw)), "Unpacked, the file")
    except (OSError, EOFError, zlib.error):
        raise InputError("The gzip file is damaged or incomplete. Copy it again.") from None


def decode(raw: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, with "\\n" for every line end, and the name of its encoding."""
    if raw.startswith(_BINARY) or raw[257:262] == b"ustar":
        raise InputError(_NOT_TEXT)
    _check_lines(raw)
    encoding = encoding or _marked(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"{encoding!r} is not a text encoding. Give --encoding (encoding=) a name such as utf-8 or cp1252."
        ) from None
    except UnicodeError:
        if encoding:
            raise InputError(
                f"The file is not valid {encoding}. Name its encoding with --encoding (encoding=), such as cp1252."
            ) from None
        encoding = _code_page(raw)
        text = raw.decode(encoding, errors="replace")
    # Joined files repeat the byte-order mark; loggers and DOS pad the end.
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    controls = len(re.findall(r"[\0-\x08\x0e-\x19]+", text[:2000]))
    if controls >= 3 or (controls and "\n" not in text[:2000]):
        raise InputError(_NOT_TEXT)
    # Stray zero bytes stay visible, so that two numbers cannot close up into one.
    text = text.replace("\0", "\ufffd")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, (encoding or "utf-8").removesuffix("-sig")


def _check_lines(raw: bytes) -> None:
    """On the bytes, since their text would take as much memory again."""
    limits.check_shape(max(raw.count(b"\n"), raw.count(b"\r") // 2), 1)
    if len(raw) > limits.CELLS:
        limits.check_count(max(map(raw.count, b",;\t|")), limits.CELLS, "cells")
    start = 0
    while (stop := start + limits.LINE_BYTES + 1) <= len(raw):
        end = max(raw.rfind(b"\n", start, stop), raw.rfind(b"\r", start, stop))
        if end < 0 and raw.count(0, start, stop) < 0.9 * limits.LINE_BYTES:  # loggers pad their files with zeros
            raise InputError(
                f"A line is longer than the limit of {limits.LINE_BYTES / 1e6:g} MB. "
                "Export a table as CSV, with a line for each sample."
            )
        start = stop if end < 0 else end + 1


def _marked(raw: bytes) -> str | None:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    # UTF-16 without a mark: every other byte of plain text is zero.
    head = raw[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(raw: bytes) -> str:
    """Digits are the same in every code page, so only names and the degree sign depend on this choice."""
    head = raw[:20_000]
    for sign, page in _DEGREE_SIGNS:
        if re.search(rb"[\[(]" + sign + rb"[\])/]", head):
            return page
    # Western text has lone accented letters. Runs of high bytes mean another script.
    if not re.search(rb"[\x80-\xff]{3}", head):
        return "cp1252"
    from charset_normalizer import from_bytes

    lines = b"\n".join(line for line in head.splitlines()[:-1] if not line.isascii())
    pages = _OTHER_PAGES[:3] if re.search(rb"\xb0[\])/]", head) else _OTHER_PAGES
    guess = from_bytes(lines, cp_isolation=["cp1252", *pages]).best()
    return guess.encoding if guess else "cp1252"


def expand(pattern: str) -> list[str]:
    """The files that a pattern such as *.csv names, where no shell has expanded it. A name that exists is itself."""
    path = os.path.expanduser(pattern)
    if os.path.lexists(path) or not re.search(r"[*?[]", path):
        return [pattern]
    # Brackets are more often part of a name, such as "run [2]", than a set of letters.
    for spelling in (path.replace("[", "[[]"), path):
        if matches := sorted(filter(os.path.isfile, glob.glob(spelling, recursive=True))):
            return matches
    return [pattern]
