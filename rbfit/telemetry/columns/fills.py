"""Fill values: numbers such as -9999 and -1e31 that stand for a missing sample."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(3, 11) for part in range(5)]
_CODES = np.array([*_NINES, *(-code for code in (*_NINES, 99, 99.9, 99.99, 999.25))])
_INTEGER_ENDS = np.array([-(2**15), 2**15 - 1, 2**16 - 1, -(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1], float)
_HUGE = 1e20  # beyond any time, rate or distance that is logged


def find_fills(values: np.ndarray, declared: Collection[float] = (), bounded: bool = True) -> np.ndarray:
    """A mask of the fill values in a column, as it was written. Unless it is `bounded`, it may hold huge numbers.

    A run of nines or the end of an integer's range can also be a measurement, so it counts only where it stands
    apart from the rest of the column.
    """
    size = np.abs(values)
    fills = (size >= _HUGE if bounded else values == -1e31) | np.isin(values, list(declared))
    rows = np.flatnonzero((size >= 99) & ~fills)
    nines, ends = (rows[_among(values[rows], codes)] for codes in (_CODES, _INTEGER_ENDS))
    if not nines.size and not ends.size:
        return fills
    others = np.setdiff1d(np.flatnonzero(~np.isnan(values) & ~fills), np.append(nines, ends), assume_unique=True)
    if len(others) < 3:
        fills[nines] = values[nines] <= -999
        return fills
    rest = values[others]
    at = np.searchsorted(others, nines)
    before, after = rest[np.maximum(at - 1, 0)], rest[np.minimum(at, len(rest) - 1)]
    jump = np.minimum(np.abs(values[nines] - before), np.abs(values[nines] - after))
    is_spike = (values[nines] - before) * (values[nines] - after) > 0
    fills[nines] = is_spike & (jump > np.maximum(4 * np.quantile(np.abs(np.diff(rest)), 0.95), 0.2 * size[nines]))
    suspects = np.append(nines, ends)
    fills[suspects] |= size[suspects] > 3 * np.abs(rest).max()
    # A code that is a fill in most places is one everywhere, also where the signal passes close by.
    for code in np.unique(values[nines]):
        same = nines[values[nines] == code]
        fills[same] |= fills[same].mean() >= 0.5
    return fills


def _among(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Compared in single precision, in which binary files hold -999.9."""
    return np.isin(values.clip(-_HUGE, _HUGE).astype(np.float32), codes.astype(np.float32)) & (
        (np.abs(values) < 1e6) | np.isin(values, codes)
    )
