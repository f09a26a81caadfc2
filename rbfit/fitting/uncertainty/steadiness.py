"""Whether a record holds the variation that some quantities need: the inertia shows only in a wobble.

A search over frequencies finds a small wobble even in pure noise. And a bias that drifts on a steady spin is fitted
well as the slow wobble of a near sphere. So a small wobble counts only if it stands out from what else is as slow.
"""

import numpy as np

from rbfit.fitting.descent.run import Descent
from rbfit.fitting.problem.problem import Problem
from rbfit.models.inertia import MOMENTS, RATIOS
from rbfit.telemetry.cleaning.clipping import find_pinned

# What a gyro's bias may wander by: a share of the spin, or a rate, up to a larger share of a slow spin.
_OF_THE_SPIN, _RATE, _OF_A_SLOW_SPIN = 0.02, np.radians(0.3), 0.2
_FEWEST_TURNS = 10.0  # in fewer, an ordinary body too shows only a part of a wobble
_FEWEST_WOBBLES, _MANY_WOBBLES = 2.0, 12.0
_STANDS_OUT = 150.0  # the wobble's power over that of the residuals in one slow mode
_BINS = 256


def is_steady(problem: Problem, found: Descent) -> np.ndarray:
    if not problem.guide.from_variation:
        return np.zeros(problem.samples.batch, bool)
    constant = _fits_a_constant(problem, found)
    if problem.samples.batch or problem.channel_names != ["rates"]:
        return constant
    # With the spin unmeasured, only the faint harmonics of a wobble tell a faster spin from another inertia.
    lacks_the_spin = bool(blanked_axes(problem)) and len(problem.coordinates.varied.keys() & {*MOMENTS, *RATIOS}) > 1
    return constant | (lacks_the_spin or bool(stuck_axes(problem)) or may_be_drift(problem, found))


def _fits_a_constant(problem: Problem, found: Descent) -> np.ndarray:
    misfit, free = found.misfit, problem.coordinates.free_count
    gain = (misfit.variation - misfit.power) / (np.maximum(misfit.power, misfit.rounding) + 1e-300) * misfit.points
    judged = (misfit.points > 2 * free) & ((problem.loss == "squared") | (misfit.variation <= 100))
    return np.where(judged, gain < 2 * free + 4 * np.log(misfit.points), misfit.variation <= misfit.rounding)


def blanked_axes(problem: Problem) -> str:
    """The gyro's axes that the reader has left out of every record, because they stood at their limit."""
    if not all(record.source.clipped for record in problem.records):
        return ""
    points = problem.samples.points[:, problem.samples.rows_of("rates")[1]].sum(axis=0)
    return "".join(axis for axis, count in zip("xyz", points, strict=True) if not count)


def stuck_axes(problem: Problem) -> str:
    """The gyro's axes that stand at their limit for most of a record, and are fitted as if they were measured."""
    samples, stuck = problem.samples, np.zeros(3, bool)
    for record, part in zip(problem.records, samples.parts, strict=True):
        rates = samples.values[samples.rows_of("rates")[0], part][:, :: 1 + len(record) // 64]
        if ((rates[:, 1:] == rates[:, :-1]) & (rates[:, 1:] != 0)).sum(axis=1).max() > 0.4 * rates.shape[1]:
            stuck |= find_pinned(record["rates"]).mean(axis=0) > 0.5
    return "".join(axis for axis, is_stuck in zip("xyz", stuck, strict=True) if is_stuck)


def may_be_drift(problem: Problem, found: Descent) -> bool:
    """Whether, in every record, all that the fit takes for a wobble is small and slow enough to be the gyro's."""
    samples = problem.samples
    if found.misfit.exact or found.misfit.variation - found.misfit.power > _OF_A_SLOW_SPIN**2 * found.misfit.signal:
        return False
    weights = samples.weights * samples.by_sample(found.weights)
    misses = found.residuals / np.where(samples.present, weights, 1.0)
    for part in samples.parts:
        rows = samples.present[samples.present[:, part].any(axis=1), part].all(axis=0)
        rows = part if rows.all() else part.start + np.flatnonzero(rows)
        if not _is_slow_and_small(samples.time[rows], samples.values[:, rows] + misses[:, rows], misses[:, rows]):
            return False
    return True


def _is_slow_and_small(time: np.ndarray, fitted: np.ndarray, misses: np.ndarray) -> bool:
    if len(time) < 12 or not (span := time[-1] - time[0]) > 0:
        return False
    mean = fitted.mean(axis=1)
    spin, wobble = float(np.linalg.norm(mean)), fitted - mean[:, None]
    if spin * span < 2 * np.pi * _FEWEST_TURNS:
        return False
    wobble -= np.outer(mean / spin**2, mean @ wobble)  # a spin-down is no wobble
    power = float(np.vdot(wobble, wobble)) + 1e-300
    if power > len(time) * min(max(_OF_THE_SPIN * spin, _RATE), _OF_A_SLOW_SPIN * spin) ** 2:
        return False
    steps = np.diff(wobble)
    wobbles = np.sqrt(np.vdot(steps, steps) / power) * len(time) / (2 * np.pi)
    if not _FEWEST_WOBBLES < wobbles < min(_MANY_WOBBLES, len(time) / 8):
        return bool(wobbles <= _FEWEST_WOBBLES)
    edges = np.arange(0, len(time), 1 + len(time) // _BINS)
    modes = np.cos(np.pi * np.outer(np.arange(1, int(3 * wobbles) + 2), np.arange(len(edges)) + 0.5) / len(edges))
    slow = 2 / len(time) * (np.add.reduceat(misses, edges, axis=1) @ modes.T) ** 2
    return bool(power < _STANDS_OUT * slow.mean(axis=1).max())
