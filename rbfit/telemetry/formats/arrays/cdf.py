"""NASA's Common Data Format, through cdflib. The variables that depend on one epoch form a table."""

from __future__ import annotations

import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from rbfit.telemetry.formats import limits
from rbfit.telemetry.formats.arrays.variables import Variable, library, table_of
from rbfit.telemetry.formats.tables.sheets import Sheets, read_each, wanted_sheets
from rbfit.telemetry.options import Options
from rbfit.telemetry.table import Table

_EPOCH_TYPES = (31, 32, 33)  # CDF_EPOCH, CDF_EPOCH16 and CDF_TIME_TT2000
_NO_TIME = np.datetime64("NaT", "ns")


def read_cdf(raw: bytes, options: Options) -> Sheets:
    if raw[4:8] == b"\xcc\xcc\x00\x01":  # compressed as a whole; its size follows, in version 3 or 2
        size = raw[28:36] if raw[1] == 0xF3 else raw[20:24]
        limits.check_bytes(int.from_bytes(size, "big"), limits.FILE_BYTES, "Unpacked, the file")
    with library("a CDF file", "cdf"), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        import cdflib

        def variable(name: str) -> Variable:
            values = np.asarray(file.varget(name)).reshape(rows[name], *about[name].Dim_Sizes)
            if name in epochs:
                dates = cdflib.cdfepoch.to_datetime(values)
                valid = (values.real > 0) | (values.dtype.kind == "i") & (values.real > -(2**63) + 1)
                return Variable(name, np.where(valid, dates, _NO_TIME))
            return Variable(name, values, file.varattsget(name))

        def table(epoch: str) -> Table:
            names = tables[epoch]
            limits.check_shape(rows[names[0]], sum(int(np.prod(about[name].Dim_Sizes)) for name in names))
            return table_of(map(variable, names), f"CDF, variables of {epoch!r}")

        path = Path(folder, "telemetry.cdf")  # cdflib reads only from a path
        path.write_bytes(raw)
        file = cdflib.CDF(path)
        about = {name: file.varinq(name) for name in (*file.cdf_info().zVariables, *file.cdf_info().rVariables)}
        rows = {name: v.Last_Rec + 1 for name, v in about.items() if v.Rec_Vary and len(v.Dim_Sizes) < 2}
        epochs = [name for name in rows if about[name].Data_Type in _EPOCH_TYPES]
        tables: dict[str, list[str]] = defaultdict(list)
        for name, count in rows.items():
            alike = [epoch for epoch in epochs if rows[epoch] == count]
            owner = name if name in epochs else str(file.varattsget(name).get("DEPEND_0", (alike or [""])[0]))
            if count:
                tables[owner if rows.get(owner) == count else f"{count} records"].append(name)
        return read_each(wanted_sheets(list(tables), options), table)
