"""The gyro's noise: a level for each axis times one for each segment, and the values that are no such noise."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from rbfit.fitting.links.evidence import variances
from rbfit.fitting.passes.segments import Segments
from rbfit.fitting.problem import losses
from rbfit.fitting.problem.noise.misfit import EXACT

_FALSE_OUTLIER = 1e-3  # the chance that a record of Gaussian noise loses a value
_MEDIAN_SIZE = NormalDist().inv_cdf(0.75)


class GyroNoise(NamedTuple):
    axes: np.ndarray  # in rad/s, or as factors of one on given sigmas
    segments: np.ndarray  # factors on that
    trust: np.ndarray  # axis × sample: zero for an outlier, and below one for what a robust loss discounts

    def weights(self, segments: Segments) -> np.ndarray:
        return segments.given * self.trust / (self.axes[:, None] * self.segments[segments.owner])

    def of_a_phase(self, segments: Segments) -> np.ndarray:
        """For each segment, the noise of the mean of the samples that share a phase."""
        weights = self.weights(segments)
        axes = max(np.count_nonzero(weights.any(axis=1)), 1)
        information = segments.total(weights**2).sum(axis=0) / axes / np.maximum(segments.phases(weights), 1)
        return np.where(information > 0, information, np.inf) ** -0.5

    def outlier_cost(self, segments: Segments) -> float:
        """In the logarithm of the likelihood, each costs as much as a value at the limit from which it is one."""
        weights = self._replace(trust=np.ones(1)).weights(segments)[(self.trust == 0) & (segments.given > 0)]
        return float(np.sum((_limit(segments) ** 2 + np.log(2 * np.pi)) / 2 - np.log(weights)))

    def outliers(self, segments: Segments) -> int:
        return int(np.count_nonzero(segments.given[self.trust == 0]))


def first_noise(segments: Segments, level: float, plausible: np.ndarray) -> GyroNoise:
    axes = np.ones(3) if segments.has_sigma else np.full(3, max(level, EXACT * segments.spin))
    return GyroNoise(axes, np.ones(len(segments)), plausible.astype(float))


def better_noise(
    segments: Segments, noise: GyroNoise, residuals: np.ndarray, absorbed: np.ndarray, loss: losses.Loss
) -> GyroNoise:
    """From the residuals of a fit in which each segment has `absorbed` so many degrees of freedom beside its phases."""
    present = segments.given > 0
    scaled = residuals * segments.given / noise.axes[:, None]
    usual = _medians(segments, np.abs(scaled), present) / _MEDIAN_SIZE
    usual = np.maximum(np.clip(noise.segments, usual, 2 * usual), 1.0)
    kept = np.abs(scaled) <= _limit(segments) * usual[segments.owner]
    if not segments.has_sigma:
        noise = _levels(segments, noise, np.where(kept, residuals, 0.0) * present, kept & present, absorbed)
    scaled = residuals * noise._replace(trust=np.ones(1)).weights(segments)
    return noise._replace(trust=kept * np.sqrt(losses.weight(loss, scaled)))


def out_of_step(segments: Segments, noise: GyroNoise, residuals: np.ndarray) -> np.ndarray:
    """The segments whose residuals are larger than is usual in the record, and also smoother, both beyond chance."""
    scaled = residuals * noise.weights(segments)
    products = np.sum(scaled * np.roll(scaled, 1, axis=1), axis=0)
    products[segments.pieces] = 0.0
    lag_one = segments.total(products) / (segments.total(scaled**2).sum(axis=0) + 1e-300)
    chance = -NormalDist().inv_cdf(_FALSE_OUTLIER / len(segments)) / np.sqrt(2 * segments.counts)
    quieter = noise.segments <= (usual := np.median(noise.segments))
    return (np.abs(lag_one - np.median(lag_one[quieter])) > chance) & (noise.segments > usual * (1 + chance))


def _limit(segments: Segments) -> float:
    return -NormalDist().inv_cdf(_FALSE_OUTLIER / 2 / np.count_nonzero(segments.given))


def _levels(
    segments: Segments, noise: GyroNoise, residuals: np.ndarray, used: np.ndarray, absorbed: np.ndarray
) -> GyroNoise:
    squares, counts, phases = segments.total(residuals**2), segments.total(used.astype(float)), segments.phases(used)
    freedom = counts * np.maximum(1 - (phases + absorbed) / np.maximum(counts.sum(axis=0), 1), 0.0)
    # The present level counts as one more value, for a record whose segments leave next to nothing to judge by.
    totals, left = (squares / noise.segments**2).sum(axis=1) + noise.axes**2 / 3, freedom.sum(axis=1) + 1 / 3
    # A phase for nearly each sample takes the noise out of whichever axis the motion is along.
    apart = 10 * phases.sum() < len(segments.time)
    by_axis = variances(totals, left)[1] if apart else np.full(3, totals.sum() / left.sum())
    typical, own = variances((squares / by_axis[:, None]).sum(axis=0), freedom.sum(axis=0))
    if not freedom.sum() > 1:
        typical, own = 1.0, np.ones(len(segments))
    floor = np.maximum(_rounding(segments), EXACT * segments.spin)
    axes = np.maximum(np.sqrt(by_axis * typical), floor)
    return noise._replace(axes=axes, segments=np.maximum(np.sqrt(own / typical), np.max(floor / axes)))


def _medians(segments: Segments, sizes: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Of each segment's values."""
    owner, sizes = np.broadcast_to(segments.owner, sizes.shape)[present], sizes[present]
    counts = np.bincount(owner, minlength=len(segments))
    ordered = (
        np.sort(owner + sizes / (1 + sizes + 1e-6 * sizes))[
            np.minimum(counts.cumsum() - (counts + 1) // 2, len(sizes) - 1)
        ]
        % 1
    )
    return ordered / (1 - ordered) * (counts > 0)


def _rounding(segments: Segments) -> np.ndarray:
    """The noise of each axis's last digit. A steady rate can hide it from the residuals."""
    steps = np.abs(np.diff(segments.rates)) * (segments.given[:, 1:] > 0) * (segments.given[:, :-1] > 0)
    least = np.where(steps > 0, steps, np.inf).min(axis=1, initial=np.inf)
    repeats = np.sum((steps > 0) & (steps < 1.001 * least[:, None]), axis=1) > 2
    return np.where(repeats, least, 0.0) / np.sqrt(12)
