"""Logged wheel speeds: which values are no speeds, and whether and when the body answers to the wheels."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from rbfit.telemetry.cleaning.holding import find_held

_SPIKE = 4.0  # times the steps around it
_SUDDEN = 10.0  # times the usual bend of a log
_GAP = 8.0  # times the usual step
_BLOCKS = 300  # into which a record is cut, at most
_LATEST = 0.05  # of the record: the longest delay that is looked for
_BETTER = 0.8  # what a delay may leave of the variance without it
_CLEARLY = 0.5  # what is left of a variance by something that explains it


class Stall(NamedTuple):
    """A run of equal values that a log enters or leaves with a leap: it is lost or stale, or the wheel has stopped."""

    rows: np.ndarray
    leaps: list[tuple[int, int]]  # the rows before and after each


class Answer(NamedTuple):
    """How the rates follow the wheels."""

    follows: bool
    delay: float = 0.0  # of the wheels' log, in whole steps of the gyro's


def spikes(values: np.ndarray) -> np.ndarray:
    """Lone values far from both neighbours. In a fit they would be levers, and bend the inertia to fit them."""
    if len(values) < 5:
        return np.zeros(0, int)
    steps = np.pad(np.diff(values), 1, "reflect")
    before, rise, fall, after = (steps[first : len(steps) - 3 + first] for first in range(4))
    usual = 2 * np.median(np.abs(steps[steps != 0])) if steps.any() else 0.0
    usual = np.max([np.abs(before), np.abs(after), np.abs(rise + fall)], axis=0, initial=usual)
    return 1 + np.flatnonzero((rise * fall < 0) & (np.minimum(np.abs(rise), np.abs(fall)) > _SPIKE * usual))


def plain_rows(rates: np.ndarray) -> np.ndarray:
    """Those with all three rates, and no spike."""
    rows = np.flatnonzero(np.isfinite(rates).all(axis=1))
    return np.delete(rows, np.concatenate([spikes(axis) for axis in rates[rows].T]))


def trusted(logged: np.ndarray) -> tuple[np.ndarray, list[list[Stall]], int]:
    """sample × wheel, without what the logger holds, stalls and spikes. Also each wheel's stalls, and the spikes."""
    speeds = logged.reshape(len(logged), -1).copy()
    held = find_held(speeds)
    speeds[held & speeds.any(axis=1)] = np.nan
    stalls, count = [], 0
    for speed in speeds.T:
        # In this order, since a leap to a zero or a spike is no fault of the steady speed before it.
        zeros = _blanked(speed, [stall for stall in _stalls(speed) if speed[stall.rows[0]] == 0])
        rows = np.flatnonzero(np.isfinite(speed))
        speed[lone := rows[spikes(speed[rows])]] = np.nan
        count += len(lone)
        stalls.append(zeros + _blanked(speed, _stalls(speed)))
    return speeds, stalls, count


def _blanked(speed: np.ndarray, stalls: list[Stall]) -> list[Stall]:
    for stall in stalls:
        speed[stall.rows] = np.nan
    return stalls


def _stalls(speed: np.ndarray) -> list[Stall]:
    rows = np.flatnonzero(np.isfinite(speed))
    firsts = np.flatnonzero(np.diff(values := speed[rows], prepend=np.nan) != 0)
    if len(firsts) < 3:
        return []
    least = _SUDDEN * np.median(np.abs(np.diff(values[firsts], 2)))
    steps = np.pad(np.diff(values) / np.diff(rows) * np.median(np.diff(rows)), 2)  # steps[k + 1] leads to value k

    def is_leap(step: np.ndarray, beside: np.ndarray) -> np.ndarray:
        return (np.abs(step - beside) > np.maximum(np.abs(beside), least)) & (np.abs(step) > least)

    stops = np.append(firsts[1:], len(values))
    enters, leaves = is_leap(steps[firsts + 1], steps[firsts]), is_leap(steps[stops + 1], steps[stops + 2])
    found = []
    for k in np.flatnonzero((enters | leaves) & ((stops - firsts > 1) | (values[firsts] == 0))):
        ends = [end for end, leaps in ((firsts[k], enters[k]), (stops[k], leaves[k])) if leaps]
        found.append(Stall(rows[firsts[k] : stops[k]], [(int(rows[end - 1]), int(rows[end])) for end in ends]))
    return found


def covered(logged: np.ndarray, at: np.ndarray) -> np.ndarray:
    """At which of these times a log has a sample, or one at its usual step on either side."""
    step = np.median(np.diff(logged)) if len(logged) > 1 else 0.0
    after, ends = np.searchsorted(logged, at - 1e-6 * step), np.concatenate([[-np.inf], logged, [np.inf]])
    return np.asarray((ends[after + 1] - at <= 1e-6 * step) | (ends[after + 1] - ends[after] < 1.5 * step))


def answer_to(time: np.ndarray, rates: np.ndarray, speeds: np.ndarray) -> Answer:
    """Whether the changes of the speeds explain those of the rates, beyond what a body does by itself.

    By itself, with any inertia and any steady rotor, dω/dt is a quadratic in ω. The wheels' axes need not be known.
    """
    order = np.flatnonzero(np.isfinite(time))[np.argsort(time[np.isfinite(time)], kind="stable")]
    time, rows = time[order], plain_rows(rates := rates[order])
    logs = [(time[known], log[known]) for log in trusted(speeds[order])[0].T if (known := np.isfinite(log)).any()]
    if not (logs := [log for log in logs if np.ptp(log[1])]) or len(rows) < 2:
        return Answer(False)
    time, rates, steps = time[rows], rates[rows], np.diff(time[rows])
    step = float(np.median(steps))
    gaps = np.flatnonzero(steps > _GAP * step)  # each is a block of its own
    evenly = np.arange(0, len(steps), -(-len(steps) // _BLOCKS))
    ends = np.unique(np.concatenate([evenly, gaps, gaps + 1, [len(steps)]]))
    firsts, whole = ends[:-1], ~np.isin(ends[:-1], gaps)
    terms = np.column_stack([np.ones(len(time)), rates, rates**2, rates * np.roll(rates, 1, axis=1)])
    free, changes = np.add.reduceat((terms[1:] + terms[:-1]) * steps[:, None], firsts), np.diff(rates[ends], axis=0)
    fewest = 2 * (free.shape[1] + len(logs))

    @cache
    def left(late: int) -> np.ndarray:
        """The variance of each axis without the wheels, and with them."""
        at = time[ends] + late * step
        known = np.all([covered(when, at) for when, _ in logs], axis=0)
        if np.sum(used := whole & known[1:] & known[:-1]) < fewest:
            return np.full((2, 3), np.inf)
        driven = np.column_stack([free, *(np.diff(np.interp(at, *log)) for log in logs)])
        return np.array([_left_over(design[used], changes[used]) for design in (free, driven)])

    def misfit(late: int) -> float:
        return float(left(late)[1].sum() / (left(late)[0].sum() + 1e-300)) if left(late).max() < np.inf else np.inf

    if len(steps) < fewest:  # too short to tell
        return Answer(True)
    tried = np.unique(np.geomspace(1, max(_LATEST * len(time), 1), 12).astype(int)).tolist()
    best = min([0, *tried, *(-late for late in tried)], key=misfit)
    while (better := min(best, best - 1, best + 1, key=misfit)) != best:
        best = better
    best = best if misfit(best) < _BETTER * misfit(0) else 0
    return Answer(bool(np.any(left(best)[1] < _CLEARLY * left(best)[0])), best * step)


def _left_over(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The variance of each column of values about its regression."""
    design = design / (np.abs(design).max(axis=0) + 1e-300)
    misses = values - design @ np.linalg.lstsq(design, values)[0]
    return np.asarray(np.sum(misses**2, axis=0) / (len(design) - design.shape[1]))
