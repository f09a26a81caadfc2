"""Tables that are already in memory: mappings, arrays, and pandas or Polars frames."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rbfit.errors import InputError
from rbfit.telemetry.formats import limits
from rbfit.telemetry.table import TEXT, Table

if TYPE_CHECKING:
    import pandas


def read_memory(source: object) -> Table:
    headers, columns = [], []
    for name, values in _named_columns(source):
        array = _array(name, values)
        if array.ndim == 2:
            axes = "xyzw" if array.shape[1] in (3, 4) else range(1, array.shape[1] + 1)
            headers += [
                f"{name} {axis}" if array.shape[1] > 1 else name for axis, _ in zip(axes, array.T, strict=False)
            ]
            columns += list(array.T)
        else:
            headers.append(name)
            columns.append(array)
    lengths = {len(column) for column in columns}
    if len(lengths) > 1:
        sizes = ", ".join(f"{header!r} has {len(column)}" for header, column in zip(headers, columns, strict=True))
        raise InputError(f"The columns differ in length: {sizes}. Give every column one value for each sample.")
    if not any(lengths):
        raise InputError("The table is empty. Give at least one row.")
    limits.check_shape(len(columns[0]), len(columns))
    return Table(headers, columns, np.arange(len(columns[0])), place="index", format=type(source).__name__)


def _named_columns(source: object) -> list[tuple[str, ArrayLike]]:
    if isinstance(source, Mapping):
        return [(str(name), values) for name, values in source.items()]
    if hasattr(source, "collect") and hasattr(source, "collect_schema"):
        source = source.collect()
    if hasattr(source, "get_columns"):
        return [(series.name, series.to_numpy()) for series in source.get_columns()]
    if hasattr(source, "iloc"):
        import pandas

        return _pandas_columns(pandas.DataFrame(source))
    if isinstance(source, list | tuple) and source and isinstance(source[0], Mapping):
        return [(str(name), [row.get(name) for row in source]) for name in source[0]]
    if isinstance(source, np.ndarray) and (names := source.dtype.names):
        return [(name, source[name]) for name in names]
    if not (isinstance(source, list | tuple) or hasattr(source, "__array__")):
        raise InputError(
            f"A {type(source).__name__} cannot be read. Give a path, a mapping, an array, or a pandas or Polars frame."
        )
    array = _array("The array", source)
    array = array if array.ndim == 2 else array[:, None]
    limits.check_shape(*array.shape)
    return [(str(j), column) for j, column in enumerate(array.T, 1)]


def _pandas_columns(frame: pandas.DataFrame) -> list[tuple[str, ArrayLike]]:
    columns = []
    for j, name in enumerate(frame.columns):
        parts = name if isinstance(name, tuple) else (name,)
        columns.append((" ".join(str(p) for p in parts if not str(p).startswith("Unnamed:")), frame.iloc[:, j]))
    if frame.index.name is not None or frame.index.dtype.kind in "mM":
        columns.append((str(frame.index.name or "time"), frame.index.to_series()))
    return [(name, s.dt.tz_convert(None) if getattr(s.dtype, "tz", None) else s) for name, s in columns]


def _array(name: str, values: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Give a rectangular array.") from None
    if array.ndim not in (1, 2):
        raise InputError(f"{name} has the shape {array.shape}. Give one row for each sample.")
    if array.dtype.kind in "fiu":
        return np.ma.filled(values.astype(float), np.nan) if isinstance(values, np.ma.MaskedArray) else array
    if array.dtype.kind in "mM":
        return array
    return np.array([_text(value) for value in array.ravel().tolist()], TEXT).reshape(array.shape)


def _text(value: object) -> str:
    if isinstance(value, dt.timedelta):
        return f"{value.total_seconds()!r} s"
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
