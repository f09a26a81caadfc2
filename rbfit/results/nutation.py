"""The slow course of the nutation angle: that of the fit, and how far from it the data lies."""

from typing import NamedTuple

import numpy as np

from rbfit.results.motion import Curve, Trajectory
from rbfit.telemetry.grouping import pass_rows

_WOBBLING = 8  # turning points
_FEWEST_PASSES, _STRETCHES = 8, 60


class Misses(NamedTuple):
    """The measured less the fitted value, at each sample that shows it."""

    time: np.ndarray  # since the record's first sample
    size: np.ndarray


class Means(NamedTuple):
    """Over each pass, or over stretches of a record that has few passes."""

    time: np.ndarray
    samples: np.ndarray
    value: np.ndarray
    error: np.ndarray
    fitted: np.ndarray


def misses_of(motion: Trajectory, name: str = "nutation") -> Misses | None:
    """Of "nutation" or "spin_rate": from its own residuals, or from three rates and the fitted inertia.

    Beyond 90° they are those of the mirror image. None where other sensors were fitted.
    """
    if (result := motion.result) is None:
        return None
    record, residuals = result.data[motion.record], result.residuals_of(motion.record)
    if name in residuals and name in record:
        fitted = record[name] - residuals[name]
        size = residuals[name] * np.sign(np.cos(fitted) if name == "nutation" else fitted)
    elif "rates" in residuals and "rates" in record and motion.body is not None:
        tensor, axis = motion.body
        bias = motion.model.values().get("bias")
        measured = record["rates"] - (0.0 if bias is None else np.asarray(bias))

        def reduced(rates: np.ndarray) -> np.ndarray:
            momentum = rates @ tensor
            angle = np.arctan2(np.linalg.norm(np.cross(momentum, axis), axis=1), np.abs(momentum @ axis))
            return np.asarray(angle if name == "nutation" else np.abs(rates @ axis))

        size = reduced(measured) - reduced(measured - residuals["rates"])
    else:
        return None
    shown = np.isfinite(size)
    return Misses(record.time[shown] - record.time[0], size[shown]) if shown.any() else None


def pass_means(motion: Trajectory, name: str) -> Means | None:
    """The fitted history plus the mean miss, which the phase of the wobble does not enter."""
    if motion.result is not None and (history := motion.result.history) is not None:
        record = motion.result.data[motion.record]
        own = history.take((record.time[0] <= history.time) & (history.time <= record.time[-1]))
        time = own.time - record.time[0]
        samples = np.bincount(np.searchsorted((own.time[1:] + own.time[:-1]) / 2, record.time), minlength=len(time))
        return Means(time, samples, own[name], own.sigma[name], motion.curves(time, ())[name].value)
    if (found := misses_of(motion, name)) is None:
        return None
    groups = [np.r_[rows] for rows in pass_rows(found.time)]
    if len(groups) < _FEWEST_PASSES:
        pieces = [max(min(len(rows) // 5, _STRETCHES * len(rows) // len(found.time)), 1) for rows in groups]
        groups = [piece for rows, count in zip(groups, pieces, strict=True) for piece in np.array_split(rows, count)]
    time, mean = (np.array([values[rows].mean() for rows in groups]) for values in found)
    samples = np.array([len(rows) for rows in groups])
    error = np.array([found.size[rows].std(ddof=1) if len(rows) > 2 else found.size.std() for rows in groups])
    fitted = motion.curves(time, ())[name].value
    side = np.sign(np.cos(fitted) if name == "nutation" else fitted)
    return Means(time, samples, fitted + side * mean, error / np.sqrt(samples), fitted)


def mean_nutation(times: np.ndarray, nutation: Curve, at: np.ndarray) -> np.ndarray:
    """The angle, from 0 to 90°, whose squared sine is the mean over the wobble. `times` must resolve the wobble."""
    squares = np.sin(nutation.value) ** 2
    means = np.interp(at, times, squares)
    turns = times[np.flatnonzero(nutation.slope[:-1] * nutation.slope[1:] < 0)]
    if len(turns) >= _WOBBLING and np.ptp(squares) > 0:
        periods, steps = turns[2:] - turns[:-2], np.gradient(times)
        widths = np.interp(at, turns[1:-1], np.minimum(periods, 4 * np.median(periods)))
        for index, (time, width) in enumerate(zip(at, widths, strict=True)):
            # A line through the neighbours, which a drift does not bias at the ends.
            near = slice(*np.searchsorted(times, [time - 3 * width, time + 3 * width]))
            offsets = (times[near] - time) / width
            if len(offsets) > 3:
                means[index] = np.polyfit(offsets, squares[near], 1, w=np.exp(-(offsets**2) / 2) * steps[near] ** 0.5)[
                    1
                ]
    return np.asarray(np.arcsin(np.sqrt(np.clip(means, 0, 1))))
