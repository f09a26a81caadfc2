"""HDF5, netCDF-4 and MATLAB 7.3, through h5py."""

from __future__ import annotations

import io
import math
from contextlib import suppress
from functools import partial
from pathlib import PurePosixPath
from typing import TYPE_CHECKING

import numpy as np

from rbfit.telemetry.formats import limits
from rbfit.telemetry.formats.arrays.conventions import word
from rbfit.telemetry.formats.arrays.groups import Stored, read_groups
from rbfit.telemetry.formats.arrays.variables import library
from rbfit.telemetry.formats.tables.sheets import Sheets
from rbfit.telemetry.options import ReadingOptions

if TYPE_CHECKING:
    import h5py

_CHUNKS_AT_ONCE = 10_000  # the library takes kilobytes for each chunk of one read, however small


def read_hdf5(raw: bytes, options: ReadingOptions) -> Sheets:
    with library("an HDF5 file", "hdf5"):
        import h5py

        def collect(name: str, item: object) -> None:
            # Data that lives in other files is left there. MATLAB keeps the insides of its objects under "#".
            if (
                isinstance(item, h5py.Dataset)
                and item.shape
                and not (item.external or item.is_virtual or name[0] == "#")
            ):
                tree[PurePosixPath("/", name)] = _stored(item)

        tree: dict[PurePosixPath, Stored | None] = {}
        with h5py.File(io.BytesIO(raw), "r") as file:
            file.visititems(collect)
            return read_groups({path: array for path, array in tree.items() if array}, "HDF5", options)


def _stored(dataset: h5py.Dataset) -> Stored | None:
    attributes = {}
    for key in dataset.attrs.keys() - {"DIMENSION_LIST", "REFERENCE_LIST"}:
        with suppress(OSError, TypeError):  # a type that NumPy lacks
            attributes[key] = dataset.attrs[key]
    if word(attributes, "NAME").startswith("This is a netCDF dimension but not"):
        return None
    if kind := word(attributes, "MATLAB_class"):
        is_numbers = kind.startswith(("double", "single", "int", "uint")) and "MATLAB_empty" not in attributes
        return Stored(dataset.shape[::-1], dataset.dtype, lambda: _read(dataset).T) if is_numbers else None
    # What was never written reads as the dataset's own fill value. Every byte may be a measurement.
    if (
        dataset.dtype.kind in "fiu"
        and dataset.dtype.itemsize > 1
        and "_Unsigned" not in attributes
        and dataset.fillvalue
    ):
        attributes.setdefault("_FillValue", dataset.fillvalue)
    dimensions, shape = [], dataset.shape
    with suppress(OSError, RuntimeError, KeyError, ValueError):
        scales = [axis[0] if len(axis) else None for axis in dataset.dims]
        dimensions = [scale.name if scale else axis.label for scale, axis in zip(scales, dataset.dims, strict=True)]
        if scales[0] and dataset.maxshape[0] is None:  # along an unlimited dimension, a variable may end early
            shape = (max(len(scales[0]), shape[0]), *shape[1:])
    return Stored(shape, dataset.dtype, partial(_padded, dataset, shape), attributes, dimensions)


def _padded(dataset: h5py.Dataset, shape: tuple[int, ...]) -> np.ndarray:
    values = _read(dataset)
    if values.shape == shape:
        return values
    return np.concatenate([values, np.full((shape[0] - len(values), *shape[1:]), dataset.fillvalue, values.dtype)])


def _read(dataset: h5py.Dataset) -> np.ndarray:
    if dataset.dtype == object and isinstance(dataset.fillvalue, bytes):  # each string that was never written
        limits.check_bytes(dataset.size * len(dataset.fillvalue), limits.FILE_BYTES, "Unpacked, the table")
    if not dataset.chunks:
        return np.asarray(dataset[()])
    limits.check_bytes(math.prod(dataset.chunks) * dataset.dtype.itemsize, limits.FILE_BYTES, "Unpacked, a chunk")
    axis = int(np.argmax(dataset.shape))
    if (step := dataset.chunks[axis] * _CHUNKS_AT_ONCE) >= dataset.shape[axis]:
        return np.asarray(dataset[()])
    values = np.empty(dataset.shape, dataset.dtype)
    for start in range(0, dataset.shape[axis], step):
        slab = (slice(None),) * axis + (slice(start, start + step),)
        values[slab] = dataset[slab]
    return values
