"""Values that a logger repeats until the sensor gives a new one."""

from __future__ import annotations

import numpy as np

_LEAST_RUNS = 10


def find_held(values: np.ndarray, least_share: float = 0.05) -> np.ndarray:
    """A mask of the rows of an (n, k) array that only repeat the sample before them.

    A coarse quantum repeats values too, but then the signal moves on by a single quantum. After a held value it
    moves by many. At least `least_share` of the new values must be repeated.
    """
    held = np.zeros(len(values), bool)
    present = ~np.isnan(values)
    rows = np.flatnonzero(present.any(axis=1))
    steps = np.abs(np.diff(np.nan_to_num(values[rows][:, present.any(axis=0)]), axis=0))
    same = ~steps.any(axis=1)
    after_run = np.flatnonzero(same[:-1] & ~same[1:]) + 1
    if len(after_run) < max(_LEAST_RUNS, least_share * np.sum(~same)):
        return held
    quantum = np.where(steps > 0, steps, np.inf).min(axis=0)
    by_chance = np.prod(np.mean(steps[after_run] <= 1.5 * quantum, axis=0))
    if same.mean() > 5 * by_chance:
        held[rows[1:][same]] = True
    return held


def find_held_axes(values: np.ndarray) -> np.ndarray:
    """A mask of the held cells, where each axis is logged at its own times."""
    return np.column_stack([find_held(axis[:, None], least_share=0.8) for axis in values.T])
