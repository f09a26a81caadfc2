"""NASA's Common Data Format, through cdflib. The variables that depend on one epoch form a table."""

from __future__ import annotations

import math
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from rbfit.telemetry.formats import limits
from rbfit.telemetry.formats.arrays.variables import Variable, library, table_of
from rbfit.telemetry.formats.tables.sheets import Sheets, read_measured, wanted_sheets
from rbfit.telemetry.options import ReadingOptions
from rbfit.telemetry.scales import SECOND
from rbfit.telemetry.table import Table
from rbfit.telemetry.times.counts import LATEST

# What the types CDF_EPOCH, CDF_EPOCH16 and CDF_TIME_TT2000 mean, whatever their attributes say.
_EPOCHS = {
    31: {"units": "ms", "time_base": "0AD"},
    32: {},
    33: {"units": "ns", "time_base": "J2000", "time_scale": "TT"},
}
_YEAR_0 = 719_528 * 86_400  # seconds before 1970


def read_cdf(raw: bytes, options: ReadingOptions) -> Sheets:
    if raw[4:8] == b"\xcc\xcc\x00\x01":  # compressed as a whole; its size follows, in version 3 or 2
        size = raw[28:36] if raw[1] == 0xF3 else raw[20:24]
        limits.check_bytes(int.from_bytes(size, "big"), limits.FILE_BYTES, "Unpacked, the file")
    with library("a CDF file", "cdf"), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        import cdflib

        def size_of(names: list[str]) -> limits.Size:
            count, widths = about[names[0]].Last_Rec + 1, {name: math.prod(about[name].Dim_Sizes) for name in names}
            record = sum(width * max(about[name].Num_Elements, 8) for name, width in widths.items())
            return limits.Size(count, sum(widths.values()), count * record)

        def look_up(name: str) -> np.ndarray | None:
            is_small = name in about and about[name].Last_Rec == 0 and size_of([name]).bytes < limits.LINE_BYTES
            return np.ravel(file.varget(name)) if is_small else None

        def variable(name: str) -> Variable:
            values = np.asarray(file.varget(name)).reshape(rows[name], -1)
            if np.iscomplexobj(values):
                return Variable(name, _from_seconds_and_picoseconds(values[:, 0]))
            said = {**Variable(name, values, file.varattsget(name)).said, **_EPOCHS.get(about[name].Data_Type, {})}
            if about[name].Sparse == "Pad_sparse" and values.dtype.kind in "fiu":
                # Of a record that was never written, cdflib pads only every other component.
                said["fill_value"] = pad = np.ravel(-1e30 if about[name].Pad is None else about[name].Pad)[0]
                values = np.where(values[:, :1] == pad, pad, values)
            return Variable(name, values, said).linked(look_up)

        def table(epoch: str) -> Table:
            return table_of(map(variable, tables[epoch]), f"CDF, variables of {epoch!r}")

        path = Path(folder, "telemetry.cdf")  # cdflib reads only from a path
        path.write_bytes(raw)
        file = cdflib.CDF(path, string_encoding="latin-1")  # any byte passes
        about = {name: file.varinq(name) for name in (*file.cdf_info().zVariables, *file.cdf_info().rVariables)}
        rows = {name: v.Last_Rec + 1 for name, v in about.items() if v.Rec_Vary and len(v.Dim_Sizes) < 2}
        epochs = [name for name in rows if about[name].Data_Type in _EPOCHS]
        tables: dict[str, list[str]] = defaultdict(list)
        for name, count in rows.items():
            alike = [epoch for epoch in epochs if rows[epoch] == count]
            owner = name if name in epochs else str(file.varattsget(name).get("DEPEND_0", (alike or [""])[0]))
            if count:
                tables[owner if rows.get(owner) == count else f"{count} records"].append(name)
        return read_measured({name: size_of(tables[name]) for name in wanted_sheets(list(tables), options)}, table)


def _from_seconds_and_picoseconds(epochs: np.ndarray) -> np.ndarray:
    known = np.abs(epochs.real - _YEAR_0) < LATEST
    seconds, picoseconds = (np.where(known, part, 0).astype(np.int64) for part in (epochs.real - _YEAR_0, epochs.imag))
    return np.where(
        known, (seconds * SECOND + picoseconds // 1000).astype("datetime64[ns]"), np.datetime64("NaT", "ns")
    )
