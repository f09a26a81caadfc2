"""Where a record of rates has its ground passes."""

import numpy as np

_LOST = 30.0  # rad of spin between two samples, over which no wobble is followed
_LONG_STEP = 20  # times the usual one


def typical_spin(rates: np.ndarray) -> float:
    """The median size of the measured rates."""
    sizes = np.sqrt(np.nansum(rates**2, axis=1))[np.isfinite(rates).any(axis=1)]
    return float(np.median(sizes)) if len(sizes) else 0.0


def ground_passes(time: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The rows at which passes begin. A beacon is a pass of one sample."""
    turns = np.diff(time) * typical_spin(rates)
    gap = turns > _LOST
    if (close := turns[~gap & (turns > 0)]).size:
        gap |= turns > max(_LONG_STEP * np.median(close), np.pi)
    return np.flatnonzero(np.append(True, gap))


def lengths_of(starts: np.ndarray, count: int) -> np.ndarray:
    return np.diff(starts, append=count)


def cut(starts: np.ndarray, load: np.ndarray) -> np.ndarray:
    """Split each pass into the fewest equal parts in which the samples' `load` adds up to at most one."""
    owner = np.repeat(np.arange(len(starts)), lengths_of(starts, len(load)))
    before = np.cumsum(load) - load
    totals = np.add.reduceat(load, starts)
    part = np.floor((before - before[starts][owner] + load / 2) * (np.ceil(totals) / totals)[owner])
    return np.union1d(starts, 1 + np.flatnonzero(np.diff(part)))
