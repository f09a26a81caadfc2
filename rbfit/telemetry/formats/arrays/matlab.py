"""MATLAB's files, through SciPy or, for version 7.3, as HDF5. Structures are groups."""

from __future__ import annotations

import io
import warnings
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Literal

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.channels import CHANNELS
from rbfit.telemetry.columns.headers import parse_header
from rbfit.telemetry.formats import limits
from rbfit.telemetry.formats.arrays.groups import Stored, read_groups
from rbfit.telemetry.formats.arrays.hdf5 import read_hdf5
from rbfit.telemetry.formats.arrays.variables import library
from rbfit.telemetry.formats.tables.sheets import Sheets
from rbfit.telemetry.options import ReadingOptions

_HEADER, _MATRIX, _COMPRESSED = 128, 14, 15
_DATA_TYPES = {*range(1, 8), 9, *range(12, 19)}


def read_matlab(raw: bytes, options: ReadingOptions) -> Sheets:
    if raw.startswith(b"MATLAB 7.3"):
        sheets, has_objects = read_hdf5(raw, options), b"#subsystem#" in raw
    else:
        with library("a MATLAB file"), warnings.catch_warnings():
            from scipy.io import loadmat

            warnings.simplefilter("ignore")
            _check_elements(raw)
            content = loadmat(io.BytesIO(raw))
            named = [(PurePosixPath("/", name), value) for name, value in content.items() if name[:2] != "__"]
            sheets = read_groups(dict(entry for pair in named for entry in _arrays(*pair)), "MATLAB", options)
            has_objects = "__function_workspace__" in content
    timed = bool(options.sample_rate or options.columns.get("time"))
    for table in sheets.values():
        if isinstance(table, InputError):
            continue
        timed |= any(parse_header(header).quantity == "time" for header in table.headers)
        if _is_bare(table.headers):
            table.headers, timed = [str(j + 1) for j in range(len(table.headers))], True
    if has_objects and not (sheets and timed):
        raise InputError(
            "The file holds a table, timetable or datetime, which only MATLAB can read. "
            "Save plain arrays, with posixtime(t) for the dates, or use writetable."
        )
    return sheets


def _is_bare(headers: list[str]) -> bool:
    """Whether they are those of one matrix, which is more than the vector that its name may call it."""
    channel = CHANNELS.get(parse_header(headers[0]).quantity)
    is_matrix = len(headers) > 3 and len({header.rpartition(" ")[0] or header for header in headers}) == 1
    return is_matrix and not (channel and len(channel.axes) == len(headers))


def _check_elements(raw: bytes) -> None:
    """SciPy crashes on an unknown type of data, and unpacks without a bound."""
    order: Literal["little", "big"] = "little" if raw[126:128] == b"IM" else "big"
    flags = (6).to_bytes(4, order) + (8).to_bytes(4, order)  # how each array begins
    at, size, arrays = _HEADER, 0, 0
    while at + 8 <= len(raw):
        short, kind = divmod(int.from_bytes(raw[at : at + 4], order), 1 << 16)  # a short element lies within its tag
        length, at = 0 if short or kind == _MATRIX else int.from_bytes(raw[at + 4 : at + 8], order), at + 8
        if kind not in _DATA_TYPES:
            raise ValueError(f"damage at byte {at - 8}")
        stream, end = zlib.decompressobj(), min(at + length, len(raw))
        for start in range(at, end, 1 << 14) if kind == _COMPRESSED else ():
            piece = stream.decompress(raw[start : min(start + (1 << 14), end)])
            size, arrays = size + len(piece), arrays + piece.count(flags)
            limits.check_bytes(size, limits.ARCHIVE_BYTES, "Unpacked, the file")
            limits.check_count(arrays, limits.MATLAB_ARRAYS, "arrays", "The file")
        at = end if kind == _COMPRESSED else end + -length % 8


def _arrays(path: PurePosixPath, value: object) -> Iterator[tuple[PurePosixPath, Stored]]:
    if type(value) is not np.ndarray or not value.size:
        return
    if value.dtype.names:
        for name in value.dtype.names:
            yield from _arrays(path / name, value[name].item() if value.size == 1 else value[name])
    elif value.dtype.kind in "fiu" or (value.dtype.kind == "U" and value.size > 1):
        yield path, Stored.of(value)
    elif value.dtype == object:
        items = value.ravel(order="F").tolist()
        is_row = [type(item) is np.ndarray and item.dtype.kind in "fiuU" and item.size <= 6 for item in items]
        if (
            len(items) > 1 and all(is_row) and len({item.size for item in items} - {0}) == 1
        ):  # an element for each sample
            gap = np.full(max(item.size for item in items), np.nan)
            yield path, Stored.of(np.array([item.ravel() if item.size else gap for item in items]))
        else:
            for number, item in enumerate(items[: limits.COLUMNS], 1):
                yield from _arrays(path.parent / str(number) / path.name, item)
