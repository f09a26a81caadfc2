"""A file's tree of arrays as tables. Each group with a time is one, and so is each array of records."""

from __future__ import annotations

import math
import posixpath
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from rbfit.telemetry.columns.headers import parse_header
from rbfit.telemetry.columns.units import factor
from rbfit.telemetry.formats import limits
from rbfit.telemetry.formats.arrays.conventions import FILLS, Attributes, words
from rbfit.telemetry.formats.arrays.serialized import restored
from rbfit.telemetry.formats.arrays.variables import Variable, as_strings, table_of
from rbfit.telemetry.formats.tables.sheets import Sheets, read_measured, wanted_sheets
from rbfit.telemetry.options import ReadingOptions
from rbfit.telemetry.table import Table

_ASTROPY = ".__table_column_meta__"
_CONSTANT = 4  # rows of what may be a setting, such as an initial rate or an inertia tensor


class Stored(NamedTuple):
    """An array that has not been read yet."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[], np.ndarray]
    attributes: Mapping[str, object] = {}
    dimensions: Sequence[str] = ()  # the name of each, which is also that of its coordinate

    @classmethod
    def of(cls, values: np.ndarray) -> Stored:
        return cls(values.shape, values.dtype, lambda: values)

    @property
    def sides(self) -> tuple[int, ...]:
        """The shape without the length of a string, and without the ones that make it more than a table."""
        shape = self.shape[:-1] if self.dtype == "S1" and len(self.shape) == 2 else self.shape
        return shape if len(shape) < 3 else tuple(side for side in shape if side != 1)

    @property
    def cells(self) -> int:
        return math.prod(self.sides) * _cells_in(self.dtype)

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


Tree = Mapping[PurePosixPath, Stored]


def _cells_in(dtype: np.dtype) -> int:
    return math.prod(dtype.shape) * (sum(_cells_in(dtype.base[name]) for name in dtype.base.names or ()) or 1)


def read_groups(tree: Tree, kind: str, options: ReadingOptions) -> Sheets:
    arrays = {p: a for p, a in tree.items() if len(a.sides) in (1, 2) and a.cells and not p.name.endswith(_ASTROPY)}
    clocks = [path for path in arrays if _is_time(path.name)]
    lengths = {max(arrays[path].sides) for path in clocks}
    along = {path: _axis_of_time(array, lengths) for path, array in arrays.items()}
    rows = {path: array.sides[along[path]] for path, array in arrays.items()}
    plain = {path: count for path, count in rows.items() if not arrays[path].dtype.names}
    tables = _by_time(plain, {(path.parent, rows[path]) for path in clocks})
    tables |= {str(path): [path] for path in rows if path not in plain}

    def is_bare(paths: list[PurePosixPath]) -> bool:
        return len(paths) == 1 and len(arrays[paths[0]].sides) == 2 and not lengths.intersection(arrays[paths[0]].sides)

    def measure(name: str) -> limits.Size:
        paths = tables[name]
        count = max(arrays[paths[0]].sides) if is_bare(paths) else rows[paths[0]]
        return limits.Size(count, sum(arrays[p].cells for p in paths) // count, sum(arrays[p].size for p in paths))

    def variable(path: PurePosixPath, group: str) -> Variable:
        array = arrays[path]
        values = as_strings(array.read()).reshape(array.sides)
        values = values.T if along[path] else values
        if is_bare(tables[group]) and _runs_across(values):
            values = values.T
        found = Variable(str(path).removeprefix(group).strip("/"), values, array.attributes)
        coordinates = [name for axis, name in enumerate(array.dimensions) if axis != along[path]]
        return found.linked(lambda name: _look_up(tree, path, name), coordinates)

    def table(name: str) -> Table:
        first = tables[name][0]
        if not arrays[first].dtype.names:
            return table_of([variable(path, name) for path in tables[name]], f"{kind}, group {name!r}")
        described = tree.get(first.with_name(first.name + _ASTROPY))
        is_text = described and described.dtype.kind == "S" and described.size < limits.LINE_BYTES
        lines = [line.decode(errors="replace") for line in described.read()] if described and is_text else []
        fields = _fields(arrays[first].read().ravel(), Variable("", (), arrays[first].attributes).said)
        return table_of(restored(fields, lines), f"{kind}, dataset {name!r}")

    names = wanted_sheets(list(tables), options)
    if options.sheet is None:
        long = [name for name in names if measure(name).rows > _CONSTANT or set(clocks).intersection(tables[name])]
        names = [name for name in names if name in long or tables[name][0] not in plain] if long else names
    return read_measured({name: measure(name) for name in names}, table)


def _is_time(name: str) -> bool:
    return parse_header(posixpath.basename(name)).quantity == "time"


def _axis_of_time(array: Stored, lengths: set[int]) -> int:
    """Some programs store a column for each sample."""
    if len(array.sides) == 1:
        return 0
    named = [_is_time(name) for name in array.dimensions] if len(array.dimensions) == 2 else []
    for timed in (named, [side in lengths for side in array.sides]):
        if any(timed):
            return timed.index(True)
    return int(array.sides[0] <= _CONSTANT < array.sides[1])


def _runs_across(matrix: np.ndarray) -> bool:
    """Whether a matrix that holds its own times has a row of them, and no column."""
    if matrix.dtype.kind not in "fiu" or len(matrix) >= matrix.shape[1]:
        return False
    rising = (matrix[:, 1:] >= matrix[:, :-1]).all(axis=1) & (matrix[:, -1] > matrix[:, 0])
    return bool(rising.any() or matrix.shape[1] > limits.COLUMNS)


def _by_time(rows: dict[PurePosixPath, int], timed: set[tuple[PurePosixPath, int]]) -> dict[str, list[PurePosixPath]]:
    """The arrays, each under the nearest group that has a time of its length."""
    owned = defaultdict(list)
    for path, count in rows.items():
        group = next((group for group in path.parents if (group, count) in timed), path.parents[-1])
        owned[group, count].append(path)
    uses = Counter(group for group, _ in owned)
    return {str(group) + f" ({count} rows)" * (uses[group] > 1): paths for (group, count), paths in owned.items()}


def _look_up(tree: Tree, path: PurePosixPath, name: str) -> np.ndarray | None:
    """The small array that another refers to: in its own group, or in the nearest one above."""
    for group in path.parents:
        if (found := tree.get(PurePosixPath(posixpath.normpath(group / name)))) is not None:
            return found.read() if found.cells <= limits.COLUMNS and found.size < limits.LINE_BYTES else None
    return None


def _fields(records: np.ndarray, said: Attributes, prefix: str = "") -> Iterator[Variable]:
    names = records.dtype.names or ()
    for name in names:
        own = {key: entry for key, value in said.items() if (entry := _share(key, value, name, names)) is not None}
        for start in (f"{name.lower()}_", f"{name.lower()}."):  # as in gyro_units
            own |= {key.removeprefix(start): value for key, value in said.items() if key.startswith(start)}
        if records.dtype[name].names:
            yield from _fields(records[name], own, f"{prefix}{name}.")
        elif records[name].ndim <= 2:
            yield Variable(prefix + name, records[name], own)


def _share(key: str, value: Any, field: str, fields: tuple[str, ...]) -> object:
    """What an attribute of an array of records says of one field: its own entry, or what holds for all of its kind."""
    if field in (np.asarray(value).dtype.names or ()):
        return np.asarray(value)[field]
    is_unit = key in ("unit", "units")
    entries = ",".join(words(value)).split(",") if is_unit else list(np.ravel(value))
    if len(entries) == len(fields) and key != "valid_range":
        return entries[fields.index(field)]
    if is_unit and (len(entries) > 1 or parse_header(field).unit):
        return None
    is_of_time = key.startswith(("calendar", "time")) or (is_unit and factor(entries[0].split(" since ")[0], "s"))
    return value if key in FILLS or _is_time(field) == bool(is_of_time) else None
