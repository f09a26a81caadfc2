"""From a file's bytes to its tables. The first bytes decide the format, whatever the file is called."""

from __future__ import annotations

import re
from collections.abc import Callable

from rbfit.errors import InputError
from rbfit.telemetry.formats import archive
from rbfit.telemetry.formats.arrays.cdf import read_cdf
from rbfit.telemetry.formats.arrays.hdf5 import read_hdf5
from rbfit.telemetry.formats.arrays.matlab import read_matlab
from rbfit.telemetry.formats.arrays.netcdf import read_netcdf
from rbfit.telemetry.formats.arrays.parquet import read_parquet
from rbfit.telemetry.formats.arrays.ulog import read_ulog
from rbfit.telemetry.formats.tables.sheets import Sheets, choose, read_each, wanted_sheets
from rbfit.telemetry.formats.text import decoding
from rbfit.telemetry.formats.text.delimited import read_text
from rbfit.telemetry.formats.workbook import read_workbook
from rbfit.telemetry.options import ReadingOptions
from rbfit.telemetry.table import Table

_ZIP, _GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
_READERS: dict[tuple[bytes, ...], Callable[[bytes, ReadingOptions], Sheets]] = {
    (*_ZIP, b"\xd0\xcf\x11\xe0"): read_workbook,
    (b"PAR1\x15", b"PAR1\0"): read_parquet,
    (b"\x89HDF",): read_hdf5,
    (b"MATLAB 5.0", b"MATLAB 7.3"): read_matlab,
    (b"CDF\x01", b"CDF\x02", b"CDF\x05"): read_netcdf,
    (b"\xcd\xf3\x00\x01", b"\xcd\xf2\x60\x02"): read_cdf,
    (b"ULog\x01\x12\x35",): read_ulog,
}


def read_tables(raw: bytes, options: ReadingOptions, packed: bool = False) -> dict[str, Table] | str:
    """The tables to use, by name; or the text of a CCSDS message, which is no table."""
    if raw.startswith(_GZIP) and not packed:
        raw = decoding.gunzip(raw)
    if raw.startswith(_ZIP) and (members := archive.unpack(raw)) is not None:
        if packed:
            raise InputError("The archive holds another archive. Unpack it and name the file inside.")
        if len(members) == 1 and not (only := next(iter(members))).lower().endswith((".csv", ".tsv")):
            return read_tables(members[only], options, packed=True)
        names = wanted_sheets(list(members), options)
        return choose(read_each(names, lambda name: _member(name, members[name], options)), options)
    for marks, reader in _READERS.items():
        if raw.startswith(marks):
            return choose(reader(raw, options), options)
    text, encoding = decoding.decode(raw, options.encoding)
    del raw
    if message := re.search(r"(?im)^\s*CCSDS_(\w+)_VERS\s*=", text[:4096]):
        if (kind := message[1].upper()) != "AEM":
            raise InputError(f"This is a CCSDS {kind}. Export an attitude ephemeris message (AEM) or a table.")
        return text
    table = read_text(text, options.named)
    table.format += f", {encoding}"
    return {"": table}


def _member(name: str, raw: bytes, options: ReadingOptions) -> Table:
    text, encoding = decoding.decode(raw, options.encoding)
    table = read_text(text, options.named)
    table.format = f"zip archive, {name!r}: {table.format}, {encoding}"
    return table
