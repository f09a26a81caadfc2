"""Tables that are already in memory: mappings, arrays, pandas and Polars frames, astropy tables and xarray datasets."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.columns.headers import parse_header
from rbfit.telemetry.formats import limits
from rbfit.telemetry.formats.arrays.conventions import LIMITS, are_unpacked, declared_scale, valid_range
from rbfit.telemetry.formats.arrays.serialized import from_julian
from rbfit.telemetry.formats.arrays.variables import Variable, as_array, table_of
from rbfit.telemetry.table import Table
from rbfit.telemetry.times.counts import scale_named
from rbfit.telemetry.validation import as_floats

if TYPE_CHECKING:
    import pandas
    import xarray


def read_memory(source: object) -> Table:
    table = table_of(_variables(source), type(source).__name__)
    table.notes.clear()  # in Python, a quaternion's scalar comes last unless it says otherwise
    return table


def _variables(source: object) -> list[Variable]:
    if hasattr(source, "coords") and hasattr(source, "dims"):
        import xarray

        if isinstance(source, xarray.DataArray):
            source = source.to_dataset(name=source.name or "values")
        return _from_xarray(cast(xarray.Dataset, source))
    if isinstance(source, Mapping):
        return [_with_its_unit(str(name), values) for name, values in source.items()]
    if hasattr(source, "colnames") and hasattr(source, "columns"):
        return [_with_its_unit(name, values) for name, values in source.columns.items()]
    if hasattr(source, "collect") and hasattr(source, "collect_schema"):
        source = source.collect()
    if hasattr(source, "get_columns"):
        return [Variable(series.name, series.to_numpy()) for series in source.get_columns()]
    if hasattr(source, "iloc"):
        import pandas

        return _from_pandas(pandas.DataFrame(source))
    if isinstance(source, list | tuple) and source and isinstance(source[0], Mapping):
        return [Variable(str(name), [row.get(name) for row in source]) for name in source[0]]
    if isinstance(source, np.ndarray) and (names := source.dtype.names):
        return [Variable(name, source[name]) for name in names]
    if not (isinstance(source, list | tuple) or hasattr(source, "__array__")):
        raise InputError(
            f"A {type(source).__name__} cannot be read. Give a path, a mapping, an array, a pandas or Polars frame, "
            "an astropy table or an xarray dataset."
        )
    array = as_array("The array", source)
    array = array if array.ndim == 2 else array[:, None]
    limits.check_shape(*array.shape)
    return [Variable(str(j), column) for j, column in enumerate(array.T, 1)]


def _with_its_unit(name: str, values: Any) -> Variable:
    """A column that may be a time or a quantity of astropy, a quantity of Pint, or an array of xarray."""
    if hasattr(values, "jd1"):
        first, second = (as_floats(name, part, "") for part in (values.jd1, values.jd2))
        if hasattr(values, "sec"):
            return Variable(name, (first + second) * 86_400, {"units": "s"})
        return from_julian(name, first, second, values.scale)
    if hasattr(values, "coords"):
        return (
            _with_its_unit(name, values.data)
            if hasattr(values.data, "magnitude")
            else Variable(name, values.data, _attributes(values))
        )
    if hasattr(values, "magnitude"):
        return Variable(name, values.magnitude, {"units": f"{values.units:~C}"})
    if getattr(values, "unit", None) is not None and hasattr(values, "value"):
        mask = getattr(values, "mask", False)
        masked = np.ma.array(np.asarray(getattr(values, "unmasked", values).value), mask=mask)
        return Variable(name, masked, {"units": str(values.unit)})
    return Variable(name, values)


def _attributes(array: xarray.DataArray) -> dict[str, object]:
    """xarray unpacks the numbers and the dates, but leaves their valid range packed, and drops their time scale."""
    said, encoding = {str(key).lower(): value for key, value in array.attrs.items()}, array.encoding
    if array.dtype.kind == "M":
        if "time_base" in said or "var_type" in said:  # ISTP's epochs, which cdflib has brought to UTC
            return {}
        return {"time_scale": declared_scale(said) or scale_named(str(encoding.get("units", "")))}
    low, high = valid_range(said, array.shape[-1] if array.ndim == 2 else 1)
    stored = np.dtype(encoding.get("dtype", array.dtype))
    if stored == array.dtype or stored.kind not in "iu" or are_unpacked(low + high, stored, encoding):
        return said
    wrap = 256**stored.itemsize * (encoding.get("_Unsigned") == "true")
    ends = [np.array([limit + wrap * (limit < 0) for limit in end or [np.nan]]) for end in (low, high)]
    step, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    least, most = [(ends[0] - 0.5) * step + offset, (ends[1] + 0.5) * step + offset][:: int(np.sign(step)) or 1]
    unpacked = {"valid_min": np.nan_to_num(least, nan=-np.inf), "valid_max": np.nan_to_num(most, nan=np.inf)}
    return {key: value for key, value in said.items() if key not in LIMITS} | unpacked


def _from_xarray(dataset: xarray.Dataset) -> list[Variable]:
    """The variables along the dimension of time. A second dimension's labels, such as x, y and z, name the axes."""
    arrays = {str(name): dataset[name] for name in dataset.variables}
    clocks = [
        array.dims[0]
        for name, array in arrays.items()
        if array.ndim == 1 and (array.dtype.kind in "mM" or parse_header(name).quantity == "time")
    ]
    if len(set(clocks)) > 1:
        raise InputError("The dataset has several dimensions of time. Select the variables of one.")
    along = clocks[0] if clocks else max(dataset.sizes, key=dataset.sizes.__getitem__, default=None)
    variables = []
    for name, array in arrays.items():
        if along in array.dims and array.ndim <= 2:
            array = array.transpose(along, ...)
            coordinates = [str(key) for key, one in array.coords.items() if one.dims == array.dims[1:] != ()]
            variables.append(_with_its_unit(name, array).linked(arrays.get, coordinates))
    return variables


def _from_pandas(frame: pandas.DataFrame) -> list[Variable]:
    columns = []
    for j, name in enumerate(frame.columns):
        parts = name if isinstance(name, tuple) else (name,)
        columns.append((" ".join(str(p) for p in parts if not str(p).startswith("Unnamed:")), frame.iloc[:, j]))
    if frame.index.name is not None or frame.index.dtype.kind in "mM":
        columns.append((str(frame.index.name or "time"), frame.index.to_series()))
    return [Variable(name, s.dt.tz_convert(None) if getattr(s.dtype, "tz", None) else s) for name, s in columns]
