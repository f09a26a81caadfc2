"""Logged wheel speeds: which values are no speeds, and whether the body answers to the wheels at all."""

from __future__ import annotations

import numpy as np

_SPIKE = 4.0  # times the steps around it
_GAP = 8.0  # times the usual step
_BLOCKS = 300  # into which a record is cut, at most
_EXPLAINED = 0.5  # of the variance that a free body leaves


def spikes(values: np.ndarray) -> np.ndarray:
    """Lone values far from both neighbours. In a fit they would be levers, and bend the inertia to fit them."""
    if len(values) < 5:
        return np.zeros(0, int)
    steps = np.pad(np.diff(values), 1, "reflect")
    before, rise, fall, after = (steps[first : len(steps) - 3 + first] for first in range(4))
    usual = np.max([np.abs(before), np.abs(after), np.abs(rise + fall)], axis=0, initial=2 * np.median(np.abs(steps)))
    return 1 + np.flatnonzero((rise * fall < 0) & (np.minimum(np.abs(rise), np.abs(fall)) > _SPIKE * usual))


def trusted(logged: np.ndarray) -> tuple[np.ndarray, list[tuple[int, np.ndarray]]]:
    """One wheel's log without spikes and sudden zeros. Also each run of those zeros, with the row before it."""
    speed, stops = logged.copy(), []
    rows = np.flatnonzero(np.isfinite(speed))
    speed[rows[spikes(speed[rows])]] = np.nan
    if len(rows := np.flatnonzero(np.isfinite(speed))) < 2:
        return speed, []
    steps, is_zero = np.abs(np.diff(speed[rows])), speed[rows] == 0
    is_sudden = (steps > 3 * np.append(0.0, steps[:-1])) & (steps > 10 * np.median(steps))
    for first in 1 + np.flatnonzero(is_zero[1:] & is_sudden):
        zeros = rows[first : first + int(np.append(~is_zero[first:], True).argmax())]
        speed[zeros] = np.nan
        stops.append((int(rows[first - 1]), zeros))
    return speed, stops


def move_the_body(time: np.ndarray, rates: np.ndarray, speeds: np.ndarray) -> bool:
    """Whether the changes of the speeds explain those of the rates, beyond what a body does by itself.

    By itself, with any inertia and any steady rotor, dω/dt is a quadratic in ω. The wheels' axes need not be known.
    """
    order = np.flatnonzero(np.isfinite(time))[np.argsort(time[np.isfinite(time)], kind="stable")]
    time, rates = time[order], rates[order]
    logs = [trusted(speed)[0] for speed in speeds[order].reshape(len(time), -1).T]
    logs = [(time[known], log[known]) for log in logs if (known := np.isfinite(log)).any() and np.ptp(log[known])]
    rows = np.flatnonzero(np.isfinite(rates).all(axis=1))
    if not logs or len(rows) < 2:
        return False
    rows = np.delete(rows, np.concatenate([spikes(axis) for axis in rates[rows].T]))
    time, rates, steps = time[rows], rates[rows], np.diff(time[rows])
    terms = np.column_stack([np.ones(len(time)), rates, rates**2, rates * np.roll(rates, 1, axis=1)])
    firsts = np.arange(0, len(steps), -(-len(steps) // _BLOCKS))
    whole = np.maximum.reduceat(steps, firsts) <= _GAP * np.median(steps)
    free, by_wheels, changes = (
        np.add.reduceat(one, firsts)[whole]
        for one in (
            (terms[1:] + terms[:-1]) * steps[:, None],
            np.diff([np.interp(time, *log) for log in logs]).T,
            np.diff(rates, axis=0),
        )
    )
    designs = free, np.column_stack([free, by_wheels])
    if len(changes) < 2 * designs[1].shape[1]:  # too short to tell
        return True
    alone, driven = (_left_over(design, changes) for design in designs)
    return bool(np.any(driven < (1 - _EXPLAINED) * alone))


def _left_over(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The variance of each column of values about its regression."""
    design = design / (np.abs(design).max(axis=0) + 1e-300)
    misses = values - design @ np.linalg.lstsq(design, values)[0]
    return np.asarray(np.sum(misses**2, axis=0) / (len(design) - design.shape[1]))
