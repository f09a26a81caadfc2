"""The slow course of the nutation angle: that of the fit, and how far from it the data lies."""

from typing import NamedTuple

import numpy as np

from rbfit.results.motion import Curve, Motion

_WOBBLING = 8  # turning points


class Misses(NamedTuple):
    """The measured less the fitted nutation angle, at each sample that shows it. Beyond 90°, of their mirror images."""

    time: np.ndarray  # since the record's first sample
    angle: np.ndarray


def nutation_misses(motion: Motion) -> Misses | None:
    """From an angle's own residuals, or from three rates and the fitted inertia. None for any other sensor."""
    if (result := motion.result) is None:
        return None
    record, residuals = result.data[motion.record], result.residuals_of(motion.record)
    if "nutation" in residuals and "nutation" in record:
        angle = residuals["nutation"] * np.sign(np.cos(record["nutation"] - residuals["nutation"]))
    elif "rates" in residuals and "rates" in record and motion.body is not None:
        tensor, axis = motion.body
        bias = motion.model.values().get("bias")
        measured = record["rates"] - (0.0 if bias is None else np.asarray(bias))

        def nutation(rates: np.ndarray) -> np.ndarray:
            momentum = rates @ tensor
            return np.asarray(np.arctan2(np.linalg.norm(np.cross(momentum, axis), axis=1), np.abs(momentum @ axis)))

        angle = nutation(measured) - nutation(measured - residuals["rates"])
    else:
        return None
    shown = np.isfinite(angle)
    return Misses(record.time[shown] - record.time[0], angle[shown]) if shown.any() else None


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
