"""Gyro samples at the limit of the sensor's range.

Clipping piles samples up at one value, which the signal meets at a corner. A smooth peak, a rate that settles and
a coarse quantum also repeat the extreme value, but they leave many samples just below it.
"""

from __future__ import annotations

import numpy as np

# Full scales of MEMS gyros; some report up to 32768 counts of 70 mdps, or a power of two less.
_RANGES = np.radians([125, 245, 250, 500, 1000, 2000, 4000, 143.4, 286.7, 573.4, 1146.9, 2293.8])
_SHOULDER = 25  # in quanta. Over this depth a smooth peak has four times as many samples as at its top.
_KNEE = 0.9  # of a soft limit: from here on, the gyro may read too low
_RUN = 10  # so many equal values in a row do not happen by chance, where the noise exceeds a quantum


def find_clipped(rates: np.ndarray) -> np.ndarray:
    """A mask of the clipped cells of an (n, 3) array of rates, in order of time."""
    clipped = np.zeros(rates.shape, bool)
    if len(rates) < 10 or np.isnan(rates).all():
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


def find_pinned(rates: np.ndarray) -> np.ndarray:
    """A mask of the cells in which the fastest axis stands at one value, without the noise that the others have.

    A symmetric body keeps one rate constant too, but a gyro that measures it adds noise to every axis.
    """
    pinned = np.zeros(rates.shape, bool)
    if len(rates) < _RUN or np.isnan(rates).all():
        return pinned
    largest = np.nanmax(np.abs(rates))
    for axis, sign in np.ndindex(3, 2):
        rows = np.flatnonzero(~np.isnan(rates[:, axis]))
        values = (1 - 2 * sign) * rates[rows, axis]
        if len(rows) < _RUN or (top := values.max()) < 0.9 * largest or top <= 0:
            continue
        pile = values >= top * (1 - 1e-9)
        edges = np.flatnonzero(np.diff(pile, prepend=False, append=False)).reshape(-1, 2)
        start, stop = edges[np.argmax(edges[:, 1] - edges[:, 0])]
        # An axis that is sampled less often than the others repeats its other values as well.
        if stop - start < _RUN or np.sum(np.diff(values[~pile]) == 0) > 0.3 * np.sum(~pile):
            continue
        others = np.delete(rates[rows[start:stop][:5000]], axis, axis=1)
        others = others[:, ~np.isnan(others).all(axis=0)]
        others = others[~np.isnan(others).any(axis=1)]
        if others.size and len(others) >= _RUN and _noise(others) > max(_resolution(others, top), 1e-6 * top):
            pinned[rows[pile], axis] = True
    return pinned


def _noise(rates: np.ndarray) -> float:
    """The scatter about a smooth curve or, if that is less, about the circle that a symmetric body's rates follow."""
    scatter = 1.48 * float(np.median(np.abs(np.diff(rates, 6, axis=0)))) / np.sqrt(924)
    centred = rates - rates.mean(axis=0)
    centre = np.linalg.lstsq(np.column_stack([2 * centred, np.ones(len(rates))]), (centred**2).sum(axis=1))[0][:-1]
    return min(scatter, float(np.linalg.norm(centred - centre, axis=1).std()))


def _resolution(rates: np.ndarray, top: float) -> float:
    """The step in which a value near `top` would be written, judging by these smaller ones."""
    levels = np.unique(np.abs(rates[rates != 0]))
    if len(levels) < 4:
        return np.inf
    # With few significant digits, the step grows with the value.
    for per_unit in (1.0, 180 / np.pi, 30 / np.pi):
        written = levels * per_unit
        decades = np.floor(np.log10(written))
        for digits in (3, 4, 5):
            counts = written / 10 ** (decades + 1 - digits)
            in_use = np.round(counts[decades < decades.max()]) % 10 > 0
            if np.abs(counts - np.round(counts)).max() < 1e-6 and in_use.any():
                return float(10 ** (np.floor(np.log10(top * per_unit)) + 1 - digits) / per_unit)
    return float(np.diff(levels).min())


def find_flattened(rates: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A mask of the cells near a limit at which the gyro flattens softly. `known` are the cells of a hard limit.

    A body that turns about its middle axis has flat tops too. But in free rotation the square of one rate is linear
    in the squares of the others, so where it is flat they keep still. Under a limit they go on changing.
    """
    flattened = np.zeros(rates.shape, bool)
    complete = rates[~np.isnan(rates).any(axis=1)]
    if len(complete) < 2 * _RUN or not (limit := np.abs(complete).max()):
        return flattened
    for band in (0.01, 0.03):
        near = np.abs(rates) > (1 - band) * limit
        # A coarse quantum makes flat tops of its own.
        if known[near].mean() > 0.7 or len(np.unique(np.abs(rates[near]))) < 4:
            break
        if any(_is_flat(complete / limit, axis, band) for axis in range(3) if near[:, axis].sum() >= 6):
            return np.abs(rates) > _KNEE * limit
    return flattened


def _is_flat(rates: np.ndarray, axis: int, band: float) -> bool:
    """Whether an axis stays within `band` of 1 while the others change. `rates` are in units of the limit."""
    depth, others = 1 - np.abs(rates[:, axis]), (np.delete(rates, axis, axis=1) ** 2).sum(axis=1)
    top = depth < band
    runs = np.flatnonzero(np.diff(top, prepend=False, append=False)).reshape(-1, 2)
    # A smooth peak has as many samples in the next three bands as in the first.
    if top.sum() < max(6, 2.5 * np.sum(~top & (depth < 4 * band))):
        return False
    votes = []
    for start, stop in runs[runs[:, 1] - runs[:, 0] >= 3][:50]:
        for edge, way in ((start, -1), (stop - 1, 1)):
            flank = np.arange(edge + way, -1 if way < 0 else len(depth), way)[: 3 * (stop - start)]
            if (below := flank[depth[flank] > 0.2]).size:
                fall = rates[edge, axis] ** 2 - rates[below[0], axis] ** 2
                expected = 2 * band * max(abs(others[below[0]] - others[edge]) / fall, 1 / 3)
                votes.append(np.ptp(others[start:stop]) > 5 * expected)
    return len(votes) >= 2 and bool(np.mean(votes) > 0.5)
