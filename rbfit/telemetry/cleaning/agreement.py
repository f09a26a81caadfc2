"""Rates held against what else shows the rotation: an attitude, or the direction of a field or of the Sun.

Rates alone cannot show that their axes are mirrored, since the mirror image of a free rotation is the free rotation
of another body. A second sensor can.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from rbfit.telemetry.attitude import conjugate, multiply, rotate

_STEPS = 300  # that are looked at
_JUMP = 5.0  # times a step beside it
_MISFIT = 0.3  # of the change; a gyro's bias and scale error stay below this


class _Steps(NamedTuple):
    """Pairs of rows about a quarter of a radian apart, and the integral of the rates between them."""

    early: np.ndarray
    late: np.ndarray
    turn: np.ndarray


def _steps(time: np.ndarray, rates: np.ndarray, other: np.ndarray) -> _Steps | None:
    gyro = np.flatnonzero(~np.isnan(rates).any(axis=1))[:20_000]
    if len(gyro) < 4:
        return None
    rows = np.flatnonzero(~np.isnan(other).any(axis=1) & (time >= time[gyro[0]]) & (time <= time[gyro[-1]]))
    turns = np.diff(time[gyro])[:, None] * (rates[gyro[1:]] + rates[gyro[:-1]]) / 2
    totals = np.cumsum(np.vstack([np.zeros(4), np.column_stack([turns, np.linalg.norm(turns, axis=1)])]), axis=0)
    *turned, path = (np.interp(time[rows], time[gyro], total) for total in totals.T)
    early = np.arange(0, len(rows), len(rows) // _STEPS + 1)
    late = np.searchsorted(path, path[early] + 0.25).clip(max=len(rows) - 1)
    usable = (path[late] - path[early] > 0.05) & (path[late] - path[early] < 1.0)
    early, late, total = early[usable], late[usable], np.column_stack(turned)
    return _Steps(rows[early], rows[late], total[late] - total[early]) if usable.sum() >= 3 else None


def _typical(misfits: np.ndarray) -> float:
    """Not the median, since a tumbling body spends most of its time near one axis, where the others do not show."""
    return float(np.quantile(misfits, 0.8))


def _against_attitude(steps: _Steps, quaternion: np.ndarray) -> Callable[[np.ndarray], float]:
    known = quaternion[rows := np.flatnonzero(~np.isnan(quaternion).any(axis=1))]
    change = multiply(conjugate(quaternion[steps.early]), quaternion[steps.late])
    sine = np.linalg.norm(change[:, :3], axis=1, keepdims=True)
    seen = change[:, :3] * np.copysign(2 * np.arcsin(sine.clip(max=1)), change[:, 3:]) / np.maximum(sine, 1e-300)
    # A pair across a jump, as to a new target, says nothing of the rates.
    steps_seen = np.linalg.norm(multiply(conjugate(known[:-1]), known[1:])[:, :3], axis=1)
    beside = np.pad(steps_seen, 1, "edge")
    is_jump = (steps_seen > _JUMP * np.minimum(beside[:-2], beside[2:])) & (steps_seen > 0.1)
    jumps = np.cumsum(np.append(0, is_jump))
    whole = jumps[np.searchsorted(rows, steps.early)] == jumps[np.searchsorted(rows, steps.late)]
    whole |= not whole.any()
    return lambda turn: _typical((np.linalg.norm(turn - seen, axis=1) / np.linalg.norm(turn, axis=1).clip(1e-9))[whole])


def _against_direction(steps: _Steps, vectors: np.ndarray) -> Callable[[np.ndarray], float]:
    early, late = vectors[steps.early], vectors[steps.late]
    change = np.linalg.norm(late - early, axis=1).clip(1e-300)

    def misfit(turn: np.ndarray) -> float:
        angle = np.linalg.norm(turn, axis=1, keepdims=True)
        back = np.hstack([-turn * np.sinc(angle / (2 * np.pi)) / 2, np.cos(angle / 2)])
        return _typical(np.linalg.norm(rotate(back, early) - late, axis=1) / change)

    return misfit


def attitude_misfit(time: np.ndarray, rates: np.ndarray, quaternion: np.ndarray) -> float | None:
    """How far the rates miss the change of attitude, as a share of the turn; None if the samples cannot tell."""
    steps = _steps(time, rates, quaternion)
    return None if steps is None else _against_attitude(steps, quaternion)(steps.turn)


def disagreements(time: np.ndarray, channels: dict[str, np.ndarray]) -> list[str]:
    """A note if the rates contradict another channel."""
    for name in ("quaternion", "sun_vector", "magnetic_field"):
        if "rates" not in channels or name not in channels:
            continue
        if (steps := _steps(time, channels["rates"], channels[name])) is None:
            continue
        misfit = (_against_attitude if name == "quaternion" else _against_direction)(steps, channels[name])
        if (as_given := misfit(steps.turn)) < _MISFIT / 3:
            return []
        found: dict[bool, list[tuple[float, str]]] = {True: [], False: []}
        for order, signs in product(permutations(range(3)), product((1, -1), repeat=3)):
            mirrors = bool(np.linalg.det(np.eye(3)[list(order)]) * np.prod(signs) < 0)
            axes = ",".join("-" * (sign < 0) + "XYZ"[axis] for axis, sign in zip(order, signs, strict=True))
            found[mirrors].append((misfit(steps.turn[:, order] * signs), axes))
        (mirrored, axes), (turned, _) = min(found[True]), min(found[False])
        if mirrored < min(_MISFIT, turned / 3):
            return [
                f"The rates are a mirror image of the rotation that {name} shows: an axis is reversed, or two are in "
                f"the wrong order. They agree with --column rates={axes}, for the columns that are now X,Y,Z."
            ]
        # A magnetometer may be mounted at any angle and have any offset, but an attitude has no such excuse.
        if name == "quaternion" and as_given > _MISFIT:
            return [
                f"The rates miss the change of the quaternions by {as_given:.0%}. Check the unit and the frame of the "
                "rates, and the quaternions' direction; --column rates= or --column quaternion= leaves one out."
            ]
    return []
