"""Torque that the model lacks: process noise.

A single trajectory lets a small unknown torque add up, and least squares then bends the inertia to follow it. To first
order a torque M moves the rates by Φ(t) ∫ Φ⁻¹ I⁻¹ M ds, where Φ is their derivative by the initial rates, which the
Jacobian holds. So a random M gives the residuals a covariance, and generalised least squares discounts what it can
explain. The torque's size, its memory and how it falls on the axes are averaged over a grid, each by its restricted
likelihood; that finds from the data the span over which the momentum balance can be trusted.

The samples are first averaged in bins. A real gyro's noise is filtered, and between samples would pass for torque.
"""

from itertools import product

import numpy as np

from rbfit.fitting.problem.noise.slow import SlowNoise
from rbfit.fitting.problem.noise.white import Equations

_BINS = (24, 48, 96)  # the fewest that keep most of each row of the Jacobian
_KEPT = 0.8
_FEWEST_BINS = 12
# The torque's variance about each principal axis goes with this power of the moment: 0 for a wheel or a thruster, and 2
# for air, which acts on the same extent that makes the moment.
_POWERS = (0, 1, 2)
_MEMORIES = (1e-9, 0.2)  # as shares of the record
_SIZES = np.geomspace(1.0, 1e9, 19)  # the largest variance that the torque causes, over that of a bin's noise
_DECISIVE = np.log(100.0)


class ProcessNoise(SlowNoise):
    def equations(
        self, time: np.ndarray, rows: np.ndarray, weights: np.ndarray, initial: np.ndarray, inertia: np.ndarray
    ) -> Equations | None:
        binned = _binned(time, rows, weights)
        if binned is None:
            return None
        times, means, precision = binned
        scale = 1 / np.maximum(np.sqrt(np.sum((means * precision) ** 2, axis=(1, 2))), 1e-150)
        table = (means * precision * scale[:, None, None]).T.reshape(-1, len(rows))
        if not np.isfinite(response := _response(times, means[initial].T, precision.T)).all():
            return None
        moments, axes = np.linalg.eigh(inertia)
        shapes = [
            response @ np.kron(np.exp(-abs(times[:, None] - times) / (memory * time[-1])), across) @ response.T
            for power, memory in product(_POWERS, _MEMORIES)
            for across in [(axes * moments ** (power - 2.0)) @ axes.T]
        ]
        sizes, directions = np.linalg.eigh(shapes)
        sizes = np.maximum(sizes, 0.0) / sizes[:, -1:]
        spectra = 1 + _SIZES[:, None, None] * sizes  # size × shape × direction
        likelihood, variance = _restricted(directions.swapaxes(1, 2) @ table, spectra)
        chances = np.exp(likelihood - likelihood.max())
        evidence = likelihood.max() + np.log(chances.mean()) - _restricted(table, np.ones(len(table)))[0]
        mean = np.sum((chances * variance / chances.sum())[..., None] * spectra, axis=0)
        covariance = np.sum((directions * mean[:, None]) @ directions.swapaxes(1, 2), axis=0)
        products = table.T @ np.linalg.solve(covariance / scale[-1] ** 2, table) / scale / scale[:, None]
        return Equations(products, len(table) - len(rows) + 1.0, float(evidence - _DECISIVE))


def _binned(time: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...] | None:
    """Each bin's time, the rows' means in SI units, and one over the noise of those. None if no bins will do."""
    whole = np.sum(rows[:-1] ** 2, axis=(1, 2))
    for count in sorted({min(bins, len(time)) for bins in _BINS}) if len(time) >= _FEWEST_BINS else ():
        edges = np.arange(count) * len(time) // count
        information = np.add.reduceat(weights**2, edges, axis=-1)
        if not information.all():
            return None
        means = np.add.reduceat(rows * weights, edges, axis=-1) / information
        if (np.sum(means[:-1] ** 2 * information, axis=(1, 2)) >= _KEPT * whole).all():
            return np.add.reduceat(time, edges) / np.diff(edges, append=len(time)), means, np.sqrt(information)
    return None


def _response(times: np.ndarray, transitions: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """From an angular acceleration in each bin to the weighted rates in each."""
    count = len(times)
    spans = (np.tri(count, k=-1) + np.eye(count) / 2) * np.gradient(times)
    onward = np.einsum("kab,jbc->kajc", transitions * precision[..., None], np.linalg.pinv(transitions))
    return (onward * spans[:, None, :, None]).reshape(3 * count, -1)


def _restricted(table: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For independent rows with these relative variances, the restricted log-likelihood and the unit variance."""
    products = (table.swapaxes(-2, -1) / variances[..., None, :]) @ table
    size = table.shape[-1]
    pivots = np.linalg.cholesky(products + 1e-15 * np.eye(size)).diagonal(axis1=-2, axis2=-1)
    freedom = variances.shape[-1] - size + 1
    likelihood = -np.log(variances).sum(axis=-1) / 2 - np.log(pivots[..., :-1]).sum(axis=-1)
    return likelihood - freedom * np.log(pivots[..., -1]), pivots[..., -1] ** 2 / freedom
