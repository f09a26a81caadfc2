"""Parquet, through pyarrow. Units and fill values stand in each field's metadata, or in astropy's or pandas's."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from rbfit.telemetry.formats import limits
from rbfit.telemetry.formats.arrays.serialized import restored
from rbfit.telemetry.formats.arrays.variables import Variable, as_array, library, table_of
from rbfit.telemetry.formats.tables.sheets import Sheets
from rbfit.telemetry.options import ReadingOptions

if TYPE_CHECKING:
    import pyarrow

_BATCH_BYTES = 200_000_000


def read_parquet(raw: bytes, options: ReadingOptions) -> Sheets:
    with library("a Parquet file", "parquet"):
        import pyarrow

        table = _read_within_limits(pyarrow.BufferReader(raw))
        metadata = _decoded(table.schema.metadata)
        units = _shared_units(metadata)
        variables = list(_range_indices(metadata, table))
        for field, column in zip(table.schema, table.columns, strict=True):
            if (values := _values(column)) is not None:
                own = {"unit": units[field.name]} if field.name in units else {}
                variables.append(Variable(field.name, values, own | _decoded(field.metadata)))
        return {"": table_of(restored(variables, metadata.get("table_meta_yaml", "").splitlines()), "Parquet")}


def _read_within_limits(source: pyarrow.BufferReader) -> pyarrow.Table:
    """The columns that may hold telemetry, with structures flattened. Text stays in its dictionaries."""
    import pyarrow.compute
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(source)
    wanted = [field.name for field in file.schema_arrow if _is_usable(field.type)]
    count, cells, size, texts = file.metadata.num_rows, 0, 0, []
    limits.check_shape(count, len(wanted))
    groups = [file.metadata.row_group(k) for k in range(file.metadata.num_row_groups)]
    for j, leaf in enumerate(map(file.schema.column, range(file.metadata.num_columns))):
        if not any(f"{leaf.path}.".startswith(f"{name}.") for name in wanted):
            continue
        chunks = [group.column(j) for group in groups]
        values, stored = sum(chunk.num_values for chunk in chunks), [chunk.total_uncompressed_size for chunk in chunks]
        cells, size = cells + values, size + max(sum(stored), values * leaf.length)
        limits.Size(count, -(-cells // max(count, 1)), size).check()
        if leaf.physical_type != "BYTE_ARRAY":
            continue
        if not any(encoding.startswith("DELTA") for chunk in chunks for encoding in chunk.encodings):
            texts.append(leaf.path)
            continue
        # Each value may repeat the one before it, so only reading shows the size. None is longer than its chunk.
        for batch in file.iter_batches(max(_BATCH_BYTES // max(stored), 1), columns=[leaf.path]):
            limits.Size(count, 1, size := size + batch.nbytes).check()
    table = ParquetFile(source, read_dictionary=texts).read(wanted, use_threads=False)
    while any(pyarrow.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    for chunk in (chunk for column in table.columns for chunk in column.chunks):
        with suppress(AttributeError, NotImplementedError):  # it is no dictionary of text
            lengths = pyarrow.compute.binary_length(chunk.dictionary).take(chunk.indices)
            limits.Size(count, 1, size := size + (pyarrow.compute.sum(lengths).as_py() or 0)).check()
    return table


def _is_usable(kind: pyarrow.DataType) -> bool:
    from pyarrow import types

    if types.is_struct(kind):
        return any(_is_usable(field.type) for field in kind)
    if types.is_map(kind) or types.is_union(kind):
        return False
    return not types.is_nested(kind) or types.is_floating(kind.value_type) or types.is_integer(kind.value_type)


def _values(column: pyarrow.ChunkedArray) -> np.ndarray | None:
    """A row for each sample; None if the column holds neither single values nor vectors of one length."""
    import pyarrow.compute

    if hasattr(column.type, "storage_type"):  # an extension, such as a tensor of fixed shape
        column = pyarrow.chunked_array([chunk.storage for chunk in column.chunks], column.type.storage_type)
    if pyarrow.types.is_struct(column.type) or not _is_usable(column.type) or not len(column):
        return None
    if pyarrow.types.is_dictionary(column.type):
        pieces = []
        for chunk in column.chunks:
            entries = pyarrow.concat_arrays([chunk.dictionary, pyarrow.nulls(1, column.type.value_type)])
            rows = chunk.indices.cast("int64").fill_null(len(chunk.dictionary)).to_numpy()
            pieces.append(as_array("", entries.to_numpy(zero_copy_only=False))[rows])
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
    if not pyarrow.types.is_nested(column.type):
        return np.asarray(column.to_numpy())
    lengths = pyarrow.compute.list_value_length(column).fill_null(0).to_numpy()
    widths, counts = np.unique(lengths[lengths > 0], return_counts=True)
    if not counts.size or counts.max() <= counts.sum() / 2:
        return None
    limits.check_shape(len(column), width := int(widths[counts.argmax()]))
    whole = lengths == width  # in any other row it is unknown which component is which
    flat = pyarrow.compute.list_flatten(column if whole.all() else column.filter(whole)).to_numpy().reshape(-1, width)
    if whole.all():
        return np.asarray(flat)
    values = np.full((len(column), width), np.nan, np.result_type(flat.dtype, np.float32))
    values[whole] = flat
    return values


def _decoded(metadata: dict[bytes, bytes] | None) -> dict[str, str]:
    return {key.decode(errors="replace"): value.decode(errors="replace") for key, value in (metadata or {}).items()}


def _shared_units(metadata: dict[str, str]) -> dict[str, str]:
    """Column -> unit, from the metadata of the whole table."""
    units: dict[str, str] = {}
    for text in (metadata.get("PANDAS_ATTRS", "{}"), f'{{"units": {metadata.get("units", "{}")}}}'):
        with suppress(ValueError, TypeError):
            units |= dict(json.loads(text).get("units", {}))
    return units


def _range_indices(metadata: dict[str, str], table: pyarrow.Table) -> Iterator[Variable]:
    """pandas stores an index of even steps as its ends alone. They are void once another program has cut the table."""
    for index in json.loads(metadata.get("pandas", "{}")).get("index_columns", ()):
        if isinstance(index, dict) and (name := index.get("name")) and name not in table.column_names:
            steps = range(index["start"], index["stop"], index["step"])
            if len(steps) == len(table):
                yield Variable(
                    str(name),
                    np.arange(steps.start, steps.stop, steps.step),
                    {"unit": _shared_units(metadata).get(name)},
                )
