"""Kicks and thruster firings: within a stretch of rates, between two passes, or in a history of the angle."""

from itertools import pairwise

import numpy as np

from rbfit.analysis.passes.invariants import invariants
from rbfit.analysis.passes.jumps import LEAST_SAMPLES, calm_parts
from rbfit.telemetry.record import Telemetry
from rbfit.telemetry.summary import find_gaps

SLOW_CHANNELS = ("nutation", "spin_rate", "precession_rate", "energy", "momentum")


def calm_history(data: Telemetry) -> list[slice]:
    """The rows between the jumps of the record's slow channels."""
    series = np.column_stack([data[name] for name in SLOW_CHANNELS if name in data])
    parts = calm_parts(data.time, series)
    return [part for part in parts if part.stop - part.start >= 3] or parts


def calm_rates(time: np.ndarray, rates: np.ndarray, parts: list[slice]) -> list[slice]:
    """`parts`, cut wherever the energy or the momentum jumps inside one."""
    long = [part for part in parts if part.stop - part.start >= 4 * LEAST_SAMPLES]
    if not long:
        return parts
    series = invariants(rates, long).of(rates)
    calm = []
    for part in parts:
        inner = calm_parts(time[part], series[part]) if part.stop - part.start >= 4 * LEAST_SAMPLES else []
        kept = [piece for piece in inner if piece.stop - piece.start >= LEAST_SAMPLES]
        calm += [slice(part.start + piece.start, part.start + piece.stop) for piece in kept] or [part]
    return calm


def arcs(time: np.ndarray, rates: np.ndarray, passes: list[slice], calm: list[slice]) -> list[list[slice]]:
    """The `calm` parts in runs that one slow state joins: with no manoeuvre in a pass, nor between two."""
    owner = np.searchsorted([rows.start for rows in passes], [part.start for part in calm], "right")
    dropouts = set((find_gaps(time) + 1).tolist())
    edges = {0, len(calm)} | {
        k for k in range(1, len(calm)) if owner[k] == owner[k - 1] and not {calm[k - 1].stop, calm[k].start} <= dropouts
    }
    if len(calm) >= LEAST_SAMPLES:
        series = invariants(rates, calm).of(rates)
        # A taper keeps the wobble, which a gyro's bias leaves in the series, out of the means.
        tapers = [np.hanning(part.stop - part.start + 2)[1:-1] for part in calm]
        at, means = (
            np.array([taper @ values[part] / taper.sum() for taper, part in zip(tapers, calm, strict=True)])
            for values in (time, series)
        )
        # A fragment of a pass is far noisier than the rest, and would pass for a jump.
        lengths = np.array([part.stop - part.start for part in calm])
        means[lengths < np.median(lengths) / 4] = np.nan
        ordered = sorted(edges)
        for first, last in pairwise(ordered):
            edges |= {first + part.start for part in calm_parts(at[first:last], means[first:last], sudden=True)}
    ordered = sorted(edges)
    return [calm[first:last] for first, last in pairwise(ordered)]
