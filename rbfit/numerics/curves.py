"""A sampled vector as a function of time: a table with a row for the time, for each component and for each slope.

The curve is the modified Akima cubic, with Fritsch and Carlson's limit on its slopes. It follows a smooth signal
closely, stays between each two samples, and has the continuous slope that a wheel's reaction torque needs.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rbfit.errors import InputError

_SIZES = (512, 4096, 32768)  # few, so that a new table compiles nothing
_JUMP = 1e-8  # the time that a jump takes, as a share of the whole table's


def table(name: str, time: Any, values: Any, size: int = 3) -> Any:
    """Rows with a missing value are left out. The last column repeats to fill the table.

    Times and values may be traced. Then only their shapes can be checked.
    """
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((time, values)))
    xp: Any = jnp if traced else np
    try:
        time, values = xp.atleast_1d(xp.asarray(time, float)), xp.atleast_2d(xp.asarray(values, float))
    except (TypeError, ValueError):
        raise InputError(f"{name} and its times must be arrays of numbers, in SI units.") from None
    if time.ndim != 1 or values.shape != (len(time), size):
        numbers = {1: "one number", 3: "three numbers"}.get(size, f"{size} numbers")
        raise InputError(f"{name} takes {numbers} for each of its {time.size} times, not the shape {values.shape}.")
    if traced:
        return jnp.pad(_knots(jnp, time, values), ((0, 1), (0, 0)), "edge").T
    if not np.isfinite(time).all() or np.isinf(values).any() or (np.diff(time) < 0).any():
        raise InputError(f"the history of {name} must be finite, and its times in order.")
    complete = ~np.isnan(values).any(axis=1)
    if not complete.any():
        if size == 1:
            raise InputError(f"{name} has no value. Check its column.")
        wanted = "all three components" if size == 3 else "all its components"
        raise InputError(f"{name} has no row with {wanted}; give zeros for an axis that has none.")
    knots = _knots(np, time[complete], values[complete])
    values, slopes = np.split(knots[:, 1:], 2, axis=1)
    idle = np.zeros(len(knots), bool)  # knots inside a constant stretch would only shorten the solver's steps
    same = (values[1:] == values[:-1]).all(axis=1) & ~slopes[1:].any(axis=1) & ~slopes[:-1].any(axis=1)
    idle[1:-1] = same[1:] & same[:-1]
    room = next((room for room in _SIZES if len(knots) < room), 1 << len(knots).bit_length())
    return np.pad(knots[~idle], ((0, room - np.sum(~idle)), (0, 0)), "edge").T


def is_on_off(values: np.ndarray) -> bool:
    """Whether a log switches between a few levels, as a thruster's does."""
    values = values[~np.isnan(values).any(axis=1)]
    on = values[values.any(axis=1)]
    are_few = 3 * len(np.unique(on, axis=0)) <= len(on) or all(
        len(np.unique(np.abs(axis[axis != 0]))) < 2 for axis in on.T
    )
    return len(values) > 2 and are_few and 2 * np.diff(values, axis=0).any(axis=1).sum() < len(values)


def in_steps(time: Any, values: Any) -> tuple[Any, Any]:
    """Each value holds until the next time."""
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((time, values))):
        time, values = np.asarray(time, float), np.asarray(values, float)
        known = ~np.isnan(values).reshape(len(values), -1).any(axis=1)
        time, values = time[known], values[known]
        switches = np.append(True, np.diff(values, axis=0).reshape(len(values) - 1, -1).any(axis=1))
        time, values = time[switches], values[switches]
    twice = np.repeat(np.arange(len(time)), 2)
    return time[twice[1:]], values[twice[:-1]]


def _knots(xp: Any, time: Any, values: Any) -> Any:
    """A row for each sample. A repeated time ends one run of samples and begins the next, a moment later."""
    index, widths = np.arange(len(time)), xp.diff(time, append=time[-1:])
    ends = widths == 0
    chords = xp.diff(values, axis=0, append=values[-1:]) / xp.where(ends, 1.0, widths)[:, None]
    first = xp.maximum.accumulate(xp.where(xp.roll(ends, 1), index, 0))
    last = xp.minimum.accumulate(xp.where(ends, index, len(time))[::-1])[::-1]

    def chord(at: Any, mirrors: int = 2) -> Any:
        """Beyond the ends of a run, its chords are mirrored about the outermost one."""
        inside = xp.clip(at, first, xp.maximum(last - 1, first))
        return 2 * chords[inside] - chord(2 * inside - at, mirrors - 1) if mirrors else chords[inside]

    near = [chord(index + shift) for shift in (-2, -1, 0, 1)]
    before, after = (xp.abs(a - b) + xp.abs(a + b) / 2 for a, b in (near[:2], near[2:]))
    level = before + after < 1e-150  # where the mean gives a flat stretch a derivative
    share = xp.where(level, 0.5, before / xp.where(level, 1.0, before + after))
    slopes = xp.where((last > first)[:, None], near[1] + share * (near[2] - near[1]), 0.0)
    left, right = (chords[xp.clip(index + shift, first, xp.maximum(last - 1, first))] for shift in (-1, 0))
    low, high = 3 * xp.minimum(xp.maximum(left, right), 0.0), 3 * xp.maximum(xp.minimum(left, right), 0.0)
    slopes = xp.where(level, slopes, xp.clip(slopes, low, high))
    least = _JUMP * xp.where(time.any(), xp.abs(time).max(), 1.0) * index * ends[:-1].any()
    return xp.column_stack([xp.maximum.accumulate(time - least) + least, values, slopes])


def _between(xp: Any, left: Any, right: Any, t: Any) -> tuple[Any, Any]:
    width = xp.where(right[0] > left[0], right[0] - left[0], 1.0)
    inside = (t >= left[0]) & (t <= right[0]) & (right[0] > left[0])
    s = xp.where(inside, (t - left[0]) / width, 0.0)
    (start, slope), (end, end_slope) = xp.split(left[1:], 2), xp.split(right[1:], 2)
    chord = (end - start) / width
    second, third = 3 * chord - 2 * slope - end_slope, slope + end_slope - 2 * chord
    value = start + width * s * (slope + s * (second + s * third))
    return xp.where(t > right[0], end, value), xp.where(inside, slope + s * (2 * second + 3 * s * third), 0.0)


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
