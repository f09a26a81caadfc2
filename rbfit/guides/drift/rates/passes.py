"""Where the samples of a record of rates lie close enough to follow a wobble."""

import numpy as np

_LOST = 30.0  # rad of spin between two samples, over which no wobble is followed
_LONG_STEP = 20  # times the usual one


def typical_spin(rates: np.ndarray) -> float:
    """The median size of the measured rates."""
    sizes = np.sqrt(np.nansum(rates**2, axis=1))[np.isfinite(rates).any(axis=1)]
    return float(np.median(sizes)) if len(sizes) else 0.0


def unbroken_runs(time: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The rows at which runs begin that keep count of the phase. A beacon is a run of one sample."""
    turns = np.diff(time) * typical_spin(rates)
    gap = turns > _LOST
    if (close := turns[~gap & (turns > 0)]).size:
        gap |= turns > max(_LONG_STEP * np.median(close), np.pi)
    return np.flatnonzero(np.append(True, gap))


def lengths_of(starts: np.ndarray, count: int) -> np.ndarray:
    return np.diff(starts, append=count)


def cut(starts: np.ndarray, load: np.ndarray, rounded: np.ufunc = np.ceil) -> np.ndarray:
    """Split each pass into the fewest equal parts in which the samples' `load` adds up to at most one, or about one."""
    owner = np.repeat(np.arange(len(starts)), lengths_of(starts, len(load)))
    before = np.cumsum(load) - load
    totals = np.add.reduceat(load, starts)
    part = np.floor((before - before[starts][owner] + load / 2) * (np.maximum(rounded(totals), 1) / totals)[owner])
    return np.union1d(starts, 1 + np.flatnonzero(np.diff(part)))
