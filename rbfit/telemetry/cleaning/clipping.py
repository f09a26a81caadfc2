"""Gyro samples at the limit of the sensor's range.

Clipping piles samples up at one value, which the signal meets at a corner. A smooth peak, a rate that settles and
a coarse quantum also repeat the extreme value, but they leave many samples just below it.
"""

from __future__ import annotations

import numpy as np

# Full scales of MEMS gyros; some report up to 32768 counts of 70 mdps, or a power of two less.
_RANGES = np.radians([125, 245, 250, 500, 1000, 2000, 4000, 143.4, 286.7, 573.4, 1146.9, 2293.8])
_SHOULDER = 25  # in quanta. Over this depth a smooth peak has four times as many samples as at its top.


def find_clipped(rates: np.ndarray) -> np.ndarray:
    """A mask of the clipped cells of an (n, 3) array of rates, in order of time."""
    clipped = np.zeros(rates.shape, bool)
    if len(rates) < 10:
        return clipped
    largest = np.nanmax(np.abs(rates))
    for axis in range(3):
        rows = np.flatnonzero(~np.isnan(rates[:, axis]))
        for sign in (1, -1) if len(rows) >= 10 else ():
            values = sign * rates[rows, axis]
            top = values.max()
            # Calibration smears the limit a little. That much slack is safe only at a known full scale.
            full_scale = top > 0.98 * largest and bool((np.abs(top / _RANGES - 1) < 0.01).any())
            for tolerance in (1e-6, 1e-3) if full_scale else (1e-6,):
                pile = values >= top * (1 - tolerance)
                if top > 0 and _is_limit(values, pile, tolerance * top, full_scale, rates, rows):
                    clipped[rows[pile], axis] = True
    # Once the limit is known, a lone sample that reaches it is clipped too. Each axis has its own bias.
    if clipped.any():
        limit = np.abs(rates[clipped]).min()
        for signed in (np.nan_to_num(rates), -np.nan_to_num(rates)):
            top = signed.max(axis=0)
            clipped |= (signed >= top * (1 - 1e-6)) & (np.abs(top - limit) < 0.005 * limit)
    return clipped


def _is_limit(
    values: np.ndarray, pile: np.ndarray, width: float, full_scale: bool, rates: np.ndarray, rows: np.ndarray
) -> bool:
    count, top = int(pile.sum()), values.max()
    if count < 3:
        return False
    edges = np.flatnonzero(np.diff(pile, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    # A rate that ramps up and stays is a manoeuvre, unless it stays at a full scale.
    runs = (stops - starts >= 3) & (full_scale | ((starts > 0) & (stops < len(values))))
    if not runs.any():
        return False
    # A logger that repeats whole rows, or a simulated slew, holds the other axes still as well.
    if not any(np.ptp(np.nan_to_num(rates[rows[a:b]]), axis=0).max() > 0 for a, b in edges.reshape(-1, 2)[runs][:50]):
        return False
    moving = ~pile & (np.abs(values) > 0.1 * top) & (np.abs(values) < 0.98 * top)
    if moving.sum() < 4 or np.mean(np.diff(values)[moving[1:]] == 0) > 0.3:
        return False
    levels = np.unique(np.abs(values[~pile & (np.abs(values) > top / 3)]))
    steps = np.diff(np.append(levels[levels < top], top))
    steps = steps[steps > 1e-9 * top]
    quantum = steps.min(initial=top)
    if len(steps) > 8 and np.median(np.abs(steps / quantum - np.round(steps / quantum))) > 0.1:
        quantum = 0.0  # the values lie on no lattice
    depth = max(_SHOULDER * quantum, width * (_SHOULDER if width < 1e-5 * top else 4))
    shoulder = int((~pile & (values > top - depth)).sum())
    return depth < top / 2 and shoulder <= min(count / 2, len(starts) * (3 if full_scale else 1))
