"""Parquet, through pyarrow. Units and fill values stand in each field's metadata, or in astropy's or pandas's."""

from __future__ import annotations

import json

import numpy as np

from rbfit.telemetry.formats import limits
from rbfit.telemetry.formats.arrays.variables import Variable, library, table_of
from rbfit.telemetry.formats.tables.sheets import Sheets
from rbfit.telemetry.formats.text.preamble import astropy_units
from rbfit.telemetry.options import Options


def read_parquet(raw: bytes, options: Options) -> Sheets:
    with library("a Parquet file", "parquet"):
        import pyarrow
        import pyarrow.parquet

        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(raw))
        limits.check_shape(file.metadata.num_rows, file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        limits.check_bytes(sum(group.total_byte_size for group in groups), limits.FILE_BYTES, "Unpacked, the file")
        table = file.read()
        units = _shared_units(_decoded(table.schema.metadata))
        while any(pyarrow.types.is_struct(field.type) for field in table.schema):
            table = table.flatten()
        variables = []
        for field, column in zip(table.schema, table.columns, strict=True):
            if pyarrow.types.is_nested(field.type):
                rows = column.to_pylist()
                if len(widths := {len(row) for row in rows if row is not None}) != 1:
                    continue
                if not (pyarrow.types.is_floating(kind := field.type.value_type) or pyarrow.types.is_integer(kind)):
                    continue
                values = np.array([row or [None] * min(widths) for row in rows], float)
            else:
                values = column.to_numpy()
            own = {"unit": units.get(field.name, "")} | _decoded(field.metadata)
            variables.append(Variable(field.name, values, own))
        return {"": table_of(variables, "Parquet")}


def _decoded(metadata: dict[bytes, bytes] | None) -> dict[str, str]:
    return {key.decode(errors="replace"): value.decode(errors="replace") for key, value in (metadata or {}).items()}


def _shared_units(metadata: dict[str, str]) -> dict[str, str]:
    """Column -> unit, from the metadata of the whole table."""
    units = astropy_units([metadata.get("table_meta_yaml", "")])
    for text in (metadata.get("PANDAS_ATTRS", "{}"), f'{{"units": {metadata.get("units", "{}")}}}'):
        try:
            units |= dict(json.loads(text).get("units", {}))
        except (ValueError, TypeError):
            continue
    return units
