"""Classic netCDF, through SciPy. Version 4 is HDF5."""

from __future__ import annotations

import io
from pathlib import PurePosixPath

from rbfit.errors import InputError
from rbfit.telemetry.formats.arrays.groups import Stored, read_groups
from rbfit.telemetry.formats.arrays.variables import library
from rbfit.telemetry.formats.tables.sheets import Sheets
from rbfit.telemetry.options import ReadingOptions

_NEVER_WRITTEN = {"h": -32767, "i": -2147483647}  # by type. That of floats is too large to pass for a number.


def read_netcdf(raw: bytes, options: ReadingOptions) -> Sheets:
    if raw[3] == 5:
        raise InputError("This is netCDF in the 64-bit data format. Convert it with `nccopy -k nc4`.")
    with library("a netCDF file"):
        from scipy.io import netcdf_file

        tree = {}
        with netcdf_file(io.BytesIO(raw)) as file:
            for name, variable in file.variables.items():
                values, attributes = variable.data, dict(variable._attributes)
                if "_Unsigned" not in attributes:
                    attributes.setdefault("_FillValue", _NEVER_WRITTEN.get(variable.typecode()))
                tree[PurePosixPath("/", name)] = Stored.of(values)._replace(
                    attributes=attributes, dimensions=variable.dimensions
                )
        return read_groups(tree, "netCDF", options)
