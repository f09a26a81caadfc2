"""Named arrays with their metadata, as binary files and array libraries hold them, into a table."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rbfit.errors import InputError
from rbfit.telemetry.columns.headers import parse_header, without_unit
from rbfit.telemetry.formats import limits
from rbfit.telemetry.formats.arrays.components import column_names, find_labels, unit_in
from rbfit.telemetry.formats.arrays.conventions import Attributes, declared_scale, decoded, has_real_dates, word, words
from rbfit.telemetry.table import MISSING, TEXT, Table, shorten
from rbfit.telemetry.times.counts import scale_named

_LONGEST = 1000  # characters kept of a cell. No number or date is longer.
_PIECE = 100_000  # cells that are Python objects at one time


class Variable(NamedTuple):
    name: str
    values: ArrayLike  # a row for each sample
    attributes: Mapping[str, object] = {}  # as in the CF and ISTP conventions: units, _FillValue, FILLVAL, ...
    labels: Sequence[Sequence[str]] = ()  # what may be the names of its columns, if it has several
    scale: str = ""  # of its times

    @property
    def said(self) -> Attributes:
        return {str(key).lower(): value for key, value in self.attributes.items()}

    def linked(self, look_up: Callable[[str], ArrayLike | None], coordinates: Iterable[str] = ()) -> Variable:
        """With the labels and the units that other variables hold. `coordinates` are those along its columns."""
        said = self.said
        pointers = (word(said, key) for key in ("labl_ptr_1", "representation_1", "depend_1"))
        names = [*pointers, *coordinates, *word(said, "coordinates").split()]
        labels = [_labels(found) for name in names if name and (found := look_up(name)) is not None]
        if (pointer := word(said, "unit_ptr")) and (units := look_up(pointer)) is not None:
            said = {**said, "units": _labels(units)}
        return self._replace(attributes=said, labels=labels)


def _labels(values: ArrayLike) -> list[str]:
    array = np.ravel(as_strings(np.asarray(values)))
    if array.dtype.kind in "fiu":  # numbers in their own order may be a mere index
        return [] if (array[1:] >= array[:-1]).all() else [f"{number:g}" for number in array]
    return words(array)


@contextmanager
def library(kind: str, extra: str = "") -> Iterator[None]:
    """Around the use of a format's own library, which may be absent, and raises what it likes on a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, ImportError) and extra:
            raise InputError(
                f"This is {kind}, which needs an extra. Install rbfit with it: pip install '.[{extra}]'."
            ) from None
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"This is {kind}, but it cannot be read ({reason}). Copy or export it again.") from None


def table_of(variables: Iterable[Variable], format: str) -> Table:
    table = Table([], [], np.arange(0), place="index", format=format)
    for variable in variables:
        _add(table, variable)
    lengths = {len(column) for column in table.columns}
    if len(lengths) > 1:
        sizes = ", ".join(f"{h!r} has {len(column)}" for h, column in zip(table.headers, table.columns, strict=True))
        raise InputError(f"The columns differ in length: {sizes}. Give every column one value for each sample.")
    if not any(lengths):
        raise InputError("The table is empty. Give at least one row.")
    table.lines = np.arange(len(table.columns[0]))
    return table


def _add(table: Table, variable: Variable) -> None:
    said, array = variable.said, as_array(variable.name, variable.values)
    array = array if array.ndim == 2 else array[:, None]
    limits.check_shape(len(array), len(table.columns) + (width := array.shape[1]))
    invalid, scale = np.zeros((0, width), bool), ""
    if array.dtype.kind in "fiu" and array.size:
        array, invalid, scale = decoded(variable.name, array, said)
    scale = variable.scale or scale or declared_scale(said)
    labels = find_labels(variable.name, said, variable.labels, width) if width > 1 else ()
    units = [""] * width if array.dtype.kind in "mM" else _units(said, labels, width)
    name = without_unit(variable.name) if any(units) and parse_header(variable.name).unit else variable.name
    for k, own in enumerate(column_names(name, labels, units) if width != 1 else [name]):
        header = f"{own} [{units[k]}]" if units[k] else own
        if (rows := np.flatnonzero(invalid[:, k])).size:
            table.declared[len(table.columns)] = rows
        # Dates under a name such as gps_time are a receiver's, which a program has brought to UTC.
        if scale or (array.dtype.kind == "M" and scale_named(header) == "GPS"):
            table.scales[header] = scale
        table.headers.append(header)
        table.columns.append(array[:, k])
    if width == 4 and not labels and parse_header(table.headers[-1]).quantity == "quaternion":
        table.notes.append(f"{shorten(name)} does not label its components, so the last was taken as the scalar part.")


def _units(said: Attributes, labels: Sequence[str], width: int) -> list[str]:
    units = words(said.get("units", said.get("unit")))
    units = units if len(units) == width else (units or [""])[:1] * width
    if labels:
        units = [unit or unit_in(label) for unit, label in zip(units, labels, strict=True)]
    if not has_real_dates(said):
        units = [unit.partition(" since ")[0] for unit in units]
    return ["" if unit.lower() in MISSING or unit == "1" else unit for unit in units]


def as_strings(array: np.ndarray) -> np.ndarray:
    """netCDF holds a string as a row of single characters."""
    if array.dtype == "S1" and array.ndim == 2 and array.size:
        return np.ascontiguousarray(array).view(f"S{array.shape[1]}")[:, 0]
    return array


def as_array(name: str, values: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Give a rectangular array.") from None
    if array.ndim not in (1, 2):
        raise InputError(f"{name} has the shape {array.shape}. Give one row for each sample.")
    if array.dtype.kind in "fiu":
        return np.ma.filled(values.astype(float), np.nan) if isinstance(values, np.ma.MaskedArray) else array
    if array.dtype.kind in "mM" or array.dtype == TEXT:
        return array
    text, cells = np.empty(array.size, TEXT), array.ravel()
    for start in range(0, len(cells), _PIECE):
        text[start : start + _PIECE] = [_text(value) for value in cells[start : start + _PIECE].tolist()]
    if isinstance(values, np.ma.MaskedArray):
        text[np.ma.getmaskarray(values).ravel()] = ""
    return text.reshape(array.shape)


def _text(value: object) -> str:
    if isinstance(value, dt.timedelta):
        return f"{value.total_seconds()!r} s"
    return (value[:_LONGEST].decode(errors="replace") if isinstance(value, bytes) else str(value))[:_LONGEST]
