"""A sampled vector as a function of time: a table with rows of time, three values and their three slopes.

The curve is the modified Akima cubic. It follows a smooth signal closely, does not ring after a step, and has the
continuous slope that a wheel's reaction torque needs.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rbfit.errors import InputError

_SIZES = (512, 4096, 32768)  # few, so that a new table compiles nothing
_JUMP = 1e-8  # the time that a jump takes, as a share of the whole table's


def table(name: str, time: Any, values: Any) -> np.ndarray:
    """Rows with a missing value are left out. The last column repeats to fill the table."""
    try:
        time, values = np.atleast_1d(np.asarray(time, float)), np.atleast_2d(np.asarray(values, float))
    except (TypeError, ValueError):
        raise InputError(f"{name} and its times must be arrays of numbers, in SI units.") from None
    if time.ndim != 1 or values.shape != (len(time), 3):
        raise InputError(f"{name} takes three numbers for each of its {time.size} times, not the shape {values.shape}.")
    if not np.isfinite(time).all() or np.isinf(values).any() or (np.diff(time) < 0).any():
        raise InputError(f"the history of {name} must be finite, and its times in order.")
    complete = ~np.isnan(values).any(axis=1)
    if not complete.any():
        raise InputError(f"{name} has no row with all three components; give zeros for an axis that has none.")
    time, values = time[complete], values[complete]
    jumps = np.flatnonzero(np.diff(time) == 0) + 1
    slopes = np.concatenate(list(map(_slopes, np.split(time, jumps), np.split(values, jumps))))
    least = _JUMP * (np.abs(time).max() or 1.0) * np.arange(len(time))
    time = np.maximum.accumulate(time - least) + least if len(jumps) else time
    columns = np.column_stack([time, values, slopes])
    idle = np.zeros(len(time), bool)  # knots inside a constant stretch would only shorten the solver's steps
    same = (values[1:] == values[:-1]).all(axis=1) & ~slopes[1:].any(axis=1) & ~slopes[:-1].any(axis=1)
    idle[1:-1] = same[1:] & same[:-1]
    size = next((size for size in _SIZES if len(time) < size), 1 << len(time).bit_length())
    return np.pad(columns[~idle], ((0, size - np.sum(~idle)), (0, 0)), "edge").T


def _slopes(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    if len(time) == 1:
        return np.zeros_like(values)
    chords = np.pad(np.diff(values, axis=0) / np.diff(time)[:, None], ((2, 2), (0, 0)), "reflect", reflect_type="odd")
    unrest = np.abs(np.diff(chords, axis=0)) + np.abs(chords[1:] + chords[:-1]) / 2
    before, after = unrest[:-2], unrest[2:]
    return (after * chords[1:-2] + before * chords[2:-1]) / np.maximum(before + after, 1e-300)


def _between(xp: Any, left: Any, right: Any, t: Any) -> tuple[Any, Any]:
    width = xp.where(right[0] > left[0], right[0] - left[0], 1.0)
    inside = (t >= left[0]) & (t <= right[0]) & (right[0] > left[0])
    s = xp.where(inside, (t - left[0]) / width, 0.0)
    chord = (right[1:4] - left[1:4]) / width
    second, third = 3 * chord - 2 * left[4:] - right[4:], left[4:] + right[4:] - 2 * chord
    value = left[1:4] + width * s * (left[4:] + s * (second + s * third))
    return xp.where(t > right[0], right[1:4], value), xp.where(inside, left[4:] + s * (2 * second + 3 * s * third), 0.0)


def at(table: Array, t: Array) -> tuple[Array, Array]:
    """The value and its rate of change."""
    table = jnp.asarray(table)
    index = jnp.clip(jnp.searchsorted(table[0], t, "left"), 1, table.shape[1] - 1)
    left, right = lax.dynamic_slice_in_dim(table, index - 1, 2, axis=1).T
    return _between(jnp, left, right, t)


def next_knot(table: Array, t: Array) -> Array:
    times = jnp.asarray(table[0])
    index = jnp.searchsorted(times, t * (1 + 1e-12), "right")
    return jnp.where(index < len(times), times[jnp.minimum(index, len(times) - 1)], jnp.inf)


# In NumPy, for starts from data.


def sampled(table: np.ndarray, time: np.ndarray) -> np.ndarray:
    index = np.clip(np.searchsorted(table[0], time), 1, table.shape[1] - 1)
    return _between(np, table[:, index - 1], table[:, index], time)[0].T  # type: ignore[no-any-return]


def integral(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """From the first time to each, by trapezoids along the first axis."""
    steps = np.diff(time).reshape(-1, *[1] * (values.ndim - 1))
    return np.concatenate([np.zeros_like(values[:1]), np.cumsum((values[1:] + values[:-1]) * steps / 2, axis=0)])


def impulse(table: np.ndarray, time: np.ndarray) -> np.ndarray:
    """A table's integral up to each time, with the pulses that fall between those times."""
    fine = np.union1d(table[0], time)
    return integral(fine, sampled(table, fine))[np.searchsorted(fine, time)]
