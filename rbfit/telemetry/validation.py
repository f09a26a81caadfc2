"""Checks on the arrays of a record."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from rbfit.errors import InputError
from rbfit.quantities import has_unit, in_si
from rbfit.telemetry.channels import ANY_WIDTH, CHANNELS, INPUTS

ANGLES = ("nutation", "tilt", "sun_angle")
# Noise can carry an angle a little past π, but not this far.
LARGEST_ANGLE = np.pi + 0.5
# Rounding to two digits stays within this; a wrong column does not.
_NORM_TOLERANCE = 0.1
_COMMON = 0.1  # of the quaternions. More wrong ones than this are no glitches.
WRONG_NORM = "quaternion norm"


def as_floats(name: str, values: ArrayLike, unit: str | None) -> np.ndarray:
    """A float64 copy of `values` in `unit`, with NaN where they are masked. None: a channel of a user's own."""
    if unit is None and has_unit(values):
        raise InputError(f"{name} carries a unit of its own. Pass plain numbers, in the unit that your model uses.")
    plain = in_si(values, unit or "", name)
    try:
        array = np.asarray(plain)
        if array.dtype.kind == "c":
            raise TypeError
        array = array.astype(np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be an array of real numbers with rows of one length. For text or dates use rbfit.read."
        ) from None
    if isinstance(values, np.ma.MaskedArray):
        array[np.ma.getmaskarray(values)] = np.nan
    elif hasattr(values, "unmasked"):  # astropy's
        array[values.mask] = np.nan  # type: ignore[union-attr]
    return array


def _unit(channel: str) -> str | None:
    return CHANNELS[channel].unit if channel in CHANNELS else None


def refuse_infinity(name: str, array: np.ndarray) -> None:
    if np.isinf(array).any():
        row = np.argwhere(np.isinf(array))[0][0]
        raise InputError(f"{name} is infinite at index {row}. Mark a missing value with NaN.")


def normalised(
    quaternions: np.ndarray, where: Callable[[int], str], remedy: str
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Unit quaternions with NaN for those of a wrong norm; the rows of these; and a note. `where` names a row."""
    norm = np.linalg.norm(quaternions, axis=1)
    wrong = np.flatnonzero(np.abs(norm - 1) > _NORM_TOLERANCE)
    notes = []
    if wrong.size:
        first, count = f"{where(wrong[0])}: the quaternion has the norm {norm[wrong[0]]:.4g}", np.sum(~np.isnan(norm))
        if wrong.size > _COMMON * count:
            raise InputError(f"{first}, not 1, and {wrong.size} of {count} are that wrong. {remedy}")
        notes.append(f"Quaternions of a wrong norm were left out: {wrong.size} of {count}. {first}.")
        norm[wrong] = np.nan
    return quaternions / norm[:, None], wrong, notes


def checked_channel(name: str, values: ArrayLike, rows: int) -> np.ndarray:
    array = as_floats(name, values, _unit(name))
    if name in CHANNELS and name not in ANY_WIDTH:
        width = len(CHANNELS[name].axes)
        shape = (rows, width) if width else (rows,)
        if not width and array.shape == (rows, 1):
            array = array[:, 0]
        if array.shape != shape:
            remedy = "Transpose it." if array.shape == shape[::-1] else "Give one row for each time."
            raise InputError(f"{name} has the shape {array.shape}, but {rows} times need {shape}. {remedy}")
    elif array.ndim not in (1, 2) or len(array) != rows or not array.size:
        raise InputError(f"{name} has the shape {array.shape}. With {rows} times, give ({rows},) or ({rows}, k).")
    refuse_infinity(name, array)
    if name in ANGLES and (np.abs(array) > LARGEST_ANGLE).any():
        raise InputError(
            f"{name} reaches {np.nanmax(np.abs(array)):.4g}, which is more than π: it looks like degrees. "
            f"Pass radians, with numpy.radians({name})."
        )
    return array


def checked_sigma(
    sigma: ArrayLike | Mapping[str, ArrayLike], channels: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    if not isinstance(sigma, Mapping):
        measured = [name for name in channels if name not in INPUTS] or list(channels)
        if len(measured) != 1:
            first = next(iter(channels))
            raise InputError(f"With several channels, say which one sigma belongs to: sigma={{{first!r}: ...}}.")
        sigma = {measured[0]: sigma}
    return {name: _sigma(name, values, channels) for name, values in sigma.items()}


def _sigma(name: str, values: ArrayLike, channels: Mapping[str, np.ndarray]) -> np.ndarray:
    if name not in channels:
        raise InputError(f"sigma names {name!r}, which is not a channel. Use one of: {', '.join(channels)}.")
    channel, given = channels[name], as_floats(f"sigma of {name}", values, _unit(name))
    # One value for each row, unless it can be one for each axis.
    if channel.ndim == 2 and given.shape == channel.shape[:1] != channel.shape[1:]:
        given = given[:, None]
    array = np.empty_like(channel)
    try:
        array[...] = given
    except ValueError:
        raise InputError(
            f"sigma of {name} has the shape {given.shape}. Give one number, or an array of shape {channel.shape}."
        ) from None
    good = (array > 0) & (array < np.inf)
    if not good.all():
        if (wrong := ~good & ~np.isnan(channel)).any():
            raise InputError(
                f"sigma of {name} is {array[wrong][0]:g} at index {np.argwhere(wrong)[0][0]}. "
                "Give positive, finite standard deviations, or leave sigma out."
            )
        # Missing cells get a finite sigma too, so that masking a residual cannot make a NaN.
        array[~good] = array[good].max() if good.any() else 1.0
    return array
