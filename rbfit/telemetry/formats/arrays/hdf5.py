"""HDF5 and netCDF-4, through h5py. Each group with a time is a table, and so is each dataset of records."""

from __future__ import annotations

import io
from collections import defaultdict
from pathlib import PurePosixPath

from rbfit.telemetry.columns.headers import parse_header
from rbfit.telemetry.formats import limits
from rbfit.telemetry.formats.arrays.variables import Variable, library, table_of
from rbfit.telemetry.formats.tables.sheets import Sheets, read_each, wanted_sheets
from rbfit.telemetry.formats.text.preamble import astropy_units
from rbfit.telemetry.options import Options
from rbfit.telemetry.table import Table

_ATTRIBUTES = ("unit", "units", "_fillvalue", "fillval", "fill_value", "missing_value", "scale_factor", "add_offset")


def read_hdf5(raw: bytes, options: Options) -> Sheets:
    with library("an HDF5 file", "hdf5"):
        import h5py

        def collect(name: str, item: object) -> None:
            # Data that lives in other files is left there.
            if isinstance(item, h5py.Dataset) and item.ndim in (1, 2) and not (item.external or item.is_virtual):
                datasets[PurePosixPath("/", name)] = item

        def attributes(path: PurePosixPath) -> dict[str, object]:
            own = datasets[path].attrs
            return {key: own[key] for key in own if key.lower() in _ATTRIBUTES}

        def records(path: PurePosixPath) -> list[Variable]:
            described = datasets.get(path.with_name(f"{path.name}.__table_column_meta__"))
            units = {} if described is None else astropy_units([line.decode() for line in described[:10_000]])
            values = datasets[path][()]
            return [Variable(field, values[field], {"unit": units.get(field)}) for field in values.dtype.names]

        def table(name: str) -> Table:
            paths = tables[name]
            limits.check_bytes(sum(datasets[path].nbytes for path in paths), limits.FILE_BYTES, "Unpacked, the table")
            limits.check_shape(rows[paths[0]], sum(datasets[path].size for path in paths) // rows[paths[0]])
            if datasets[paths[0]].dtype.names:
                return table_of(records(paths[0]), f"HDF5, dataset {name!r}")
            variables = []
            for path in paths:
                values = datasets[path][()]
                values = values if len(values) == rows[path] else values.T
                variables.append(Variable(str(path).removeprefix(name).strip("/"), values, attributes(path)))
            return table_of(variables, f"HDF5, group {name!r}")

        datasets: dict[PurePosixPath, h5py.Dataset] = {}
        with h5py.File(io.BytesIO(raw), "r") as file:
            file.visititems(collect)
            # MATLAB stores a column for each sample.
            rows = {path: max(d.shape) if len(d) <= 4 < d.shape[-1] else len(d) for path, d in datasets.items()}
            plain = {path: count for path, count in rows.items() if not datasets[path].dtype.names and count}
            tables = _by_time(plain) | {
                str(path): [path] for path, count in rows.items() if count and path not in plain
            }
            return read_each(wanted_sheets(list(tables), options), table)


def _by_time(rows: dict[PurePosixPath, int]) -> dict[str, list[PurePosixPath]]:
    """The datasets, each under the nearest group that has a time of its length."""
    timed = {(path.parent, count) for path, count in rows.items() if parse_header(path.name).quantity == "time"}
    owned = defaultdict(list)
    for path, count in rows.items():
        if not path.name.endswith("__table_column_meta__"):
            owned[next((group for group in path.parents if (group, count) in timed), path.parents[-1]), count].append(
                path
            )
    groups = [group for group, _ in owned]
    return {
        str(group) if groups.count(group) == 1 else f"{group} ({count} rows)": paths
        for (group, count), paths in owned.items()
    }
