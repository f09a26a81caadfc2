"""Named arrays with their metadata, as binary files and array libraries hold them, into a table."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rbfit.errors import InputError
from rbfit.telemetry.columns.headers import parse_header, without_unit
from rbfit.telemetry.columns.units import factor
from rbfit.telemetry.formats import limits
from rbfit.telemetry.table import MISSING, TEXT, Table
from rbfit.telemetry.times.dates import parse_date

_FILL_KEYS = ("_fillvalue", "fillval", "fill_value", "missing_value")


class Variable(NamedTuple):
    name: str
    values: ArrayLike  # a row for each sample
    attributes: Mapping[str, object] = {}  # as in the CF and ISTP conventions: units, _FillValue, FILLVAL, ...
    axes: Sequence[str] = ()  # the names of its columns, if it has several


@contextmanager
def library(kind: str, extra: str) -> Iterator[None]:
    """Around the use of a format's own library, which may be absent, and raises what it likes on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except ImportError:
        raise InputError(
            f"This is {kind}, which needs an extra. Install rbfit with it: pip install '.[{extra}]'."
        ) from None
    except Exception as error:
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"This is {kind}, but it cannot be read ({reason}). Copy or export it again.") from None


def table_of(variables: Iterable[Variable], format: str) -> Table:
    table = Table([], [], np.arange(0), place="index", format=format)
    for name, values, attributes, axes in variables:
        said = {str(key).lower(): value for key, value in attributes.items()}
        array, unit = as_array(name, values), _word(said.get("units", said.get("unit", "")))
        filled = np.zeros(array.shape, bool)
        if array.dtype.kind in "fiu":
            array, unit, filled = _decoded(array, unit, said)
        if unit.lower() not in MISSING and unit != "1" and array.dtype.kind not in "mM":
            name, unit = without_unit(name) if parse_header(name).unit else name, f" [{unit}]"
        else:
            unit = ""
        width = array.shape[1] if array.ndim == 2 else 1
        axes = axes or ("xyzw" if width in (3, 4) else [str(k + 1) for k in range(width)])
        for k in range(width):
            table.headers.append((f"{name} {axes[k]}" if width > 1 else name) + unit)
            table.columns.append(array[:, k] if array.ndim == 2 else array)
            if (rows := np.flatnonzero(filled[:, k] if array.ndim == 2 else filled)).size:
                table.declared[len(table.columns) - 1] = rows
    lengths = {len(column) for column in table.columns}
    if len(lengths) > 1:
        sizes = ", ".join(f"{h!r} has {len(column)}" for h, column in zip(table.headers, table.columns, strict=True))
        raise InputError(f"The columns differ in length: {sizes}. Give every column one value for each sample.")
    if not any(lengths):
        raise InputError("The table is empty. Give at least one row.")
    limits.check_shape(len(table.columns[0]), len(table.columns))
    table.lines = np.arange(len(table.columns[0]))
    return table


def _decoded(array: np.ndarray, unit: str, said: dict[str, object]) -> tuple[np.ndarray, str, np.ndarray]:
    """The numbers with NaN for their fill values, unpacked, and as dates if they count from one; and the fills."""
    filled = np.zeros(array.shape, bool)
    for fill in (fill for key in _FILL_KEYS for fill in _numbers(said.get(key))):
        with np.errstate(over="ignore"):
            filled |= array == (array.dtype.type(fill) if array.dtype.kind == "f" else fill)
    if filled.any():
        array = np.where(filled, np.nan, array)
    for scale in _numbers(said.get("scale_factor"))[:1]:
        array = array * np.float64(scale)
    for offset in _numbers(said.get("add_offset"))[:1]:
        array = array + np.float64(offset)
    count, _, origin = unit.partition(" since ")
    if (seconds := factor(count, "s")) and (epoch := parse_date(origin)):
        known = np.abs(array * seconds + epoch.ns / 1e9) < 8e9
        whole, part = np.divmod(np.where(known, array, 0), 1)
        ns = whole.astype(np.int64) * round(seconds * 1e9) + np.round(part * seconds * 1e9).astype(np.int64) + epoch.ns
        return np.where(known, ns.astype("datetime64[ns]"), np.datetime64("NaT", "ns")), "", filled
    return array, unit, filled


def _numbers(attribute: object) -> list[float]:
    words = [_word(item) for item in np.ravel(np.array(attribute, object))]
    return [float(word) for word in words if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", word)]


def _word(attribute: object) -> str:
    if isinstance(attribute, np.ndarray) and attribute.size:
        attribute = attribute.flat[0]
    return "" if attribute is None else _text(attribute).strip()


def as_array(name: str, values: ArrayLike) -> np.ndarray:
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
