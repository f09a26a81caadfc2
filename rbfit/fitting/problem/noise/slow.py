"""White noise with a slow part beneath it: flicker, a random walk, an offset in each pass, or a small misfit.

Haar's wavelets split the residuals and the Jacobian by scale, at a cost linear in the samples. Between scales such
noise is nearly independent, so one variance for each scale describes it. A fit absorbs most of the slowest noise, which
is also what moves the estimates most, so that variance cannot be read off the residuals. It is averaged over a grid of
spectra instead, each weighted by its restricted likelihood, which knows what the fit has absorbed.

The estimates stay those of least squares. Their covariance becomes the one that they have under the mean spectrum.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from rbfit.fitting.problem.noise.white import ScoreCovariance, WhiteNoise, gram
from rbfit.fitting.problem.samples import Samples

# The prior: white noise alone, or with one that forgets exponentially, with flicker, or with a random walk.
_WHITE, _FORGETTING, _FLICKER, _WALK = 0.5, 0.41, 0.05, 0.04
_MEMORIES, _SIZES, _POWER_LAWS = 6, np.geomspace(0.1, 100, 5), 4
_SURELY_WHITE = 0.78  # from this probability on, the textbook's error bars stand
_FEWEST_FREEDOM = 12  # with less, residuals say nothing of a spectrum
_CERTAINTY = 3.2  # degrees of freedom, over the variance of the logarithm of an estimate's variance
_LEAST_FREEDOM = 5.5
# The share of the noise that a fit is taken to absorb at most, unless the values are few. Smooth residuals would
# otherwise pass for the visible tip of an arbitrarily large and slow noise.
_MOST_ABSORBED, _FEW = 1 / 3, 20
_RIDGE = 1e-10  # far above rounding, which would otherwise weigh the spectra along an open direction
_BEYOND_CHANCE = 4.0  # standard deviations by which a scale's residuals may exceed the mean spectrum


class _Grid(NamedTuple):
    """Each spectrum's variance at each scale, from neighbouring samples to the whole record's mean."""

    variances: np.ndarray  # spectrum × scale
    inverses: np.ndarray  # scale × spectrum
    logarithms: np.ndarray  # likewise
    log_prior: np.ndarray


class SlowNoise(WhiteNoise):
    widens = True

    def score_covariance(self, samples: Samples, rows: np.ndarray, freedom: np.ndarray) -> ScoreCovariance | None:
        scales = (max(part.stop - part.start for part in samples.parts) - 1).bit_length()
        if scales < 3:
            return None
        grid, size = _grid(scales), rows.shape[-3]
        split = [_by_scale(rows[..., part], samples.present[..., part], scales) for part in samples.parts]
        # Each record counts as if it were fitted alone, which keeps the cost linear in the records.
        log_likelihood, squares = grid.log_prior, 0.0
        for products, counts in split:
            pivots = _pivots(products, grid.inverses)
            log_likelihood = log_likelihood - (counts @ grid.logarithms + np.log(pivots[:-1]).sum(axis=0)) / 2
            squares = squares + pivots[-1]
        left = np.maximum(freedom - (len(split) - 1) * (size - 1) / 2, 1.0)[..., None]
        log_likelihood -= left / 2 * np.log(squares)
        weights = np.exp(log_likelihood - log_likelihood.max(axis=-1, keepdims=True))
        weights /= weights.sum(axis=-1, keepdims=True)
        matters = (weights[..., 0] < _SURELY_WHITE) & (freedom >= _FEWEST_FREEDOM)
        if not matters.any():
            return None

        spectra = (squares / np.asarray(squares)[..., :1])[..., None] * grid.variances
        spectrum = (weights[..., None, :] @ spectra)[..., 0, :]
        counts = np.sum([counts for _, counts in split], axis=0)
        spectrum = _at_least_as_seen(spectrum, np.sum([one[..., -1, -1] for one, _ in split], axis=0), counts)
        total = counts.sum(axis=-1)
        largest = (1 + _FEW / total) / (1 - _MOST_ABSORBED)
        spectrum /= np.maximum(np.vecdot(spectrum, counts) / total / largest, 1.0)[..., None]
        leverage = np.sum([_leverage(products) for products, _ in split], axis=0)
        doubt = np.log(np.vecdot(spectra, leverage[..., None, :]))
        doubt -= np.vecdot(weights, doubt)[..., None]
        return ScoreCovariance(
            [(spectrum[..., None, None] * products[..., :-1, :-1]).sum(axis=-3) for products, _ in split],
            spectrum.max(axis=-1),
            np.maximum(_CERTAINTY / (np.vecdot(weights, doubt * doubt) + 1e-12), _LEAST_FREEDOM),
            np.clip(1 - spectrum[..., 0] * total / np.vecdot(spectrum, counts), 0.0, 0.9995),
            matters,
        )


@cache
def _grid(scales: int) -> _Grid:
    length = 2.0 ** np.arange(scales + 1)
    spectra, prior = [np.ones(scales + 1)], [_WHITE]
    for rho in np.exp(-1 / np.geomspace(1, length[-1], _MEMORIES)):
        # The variance of a sum of so many samples, and from it that of a difference between two such sums.
        sums = length * (1 + rho) / (1 - rho) - 2 * rho * (1 - rho**length) / (1 - rho) ** 2
        shape = np.append((4 * sums[:-1] - sums[1:]) / length[1:], sums[-1] / length[-1])
        spectra += [1 + size * np.maximum(shape, 0.0) for size in _SIZES]
    prior += [_FORGETTING / (len(spectra) - 1)] * (len(spectra) - 1)
    for power, weight in ((1, _FLICKER), (2, _WALK)):
        sizes = np.geomspace(4, 4 * length[-1] ** power, _POWER_LAWS)
        spectra += [1 + size * (length / length[-1]) ** power for size in sizes]
        prior += [weight / _POWER_LAWS] * _POWER_LAWS
    variances = np.array(spectra)
    return _Grid(variances, 1 / variances.T, np.log(variances).T, np.log(prior))


def _by_scale(rows: np.ndarray, present: np.ndarray, scales: int) -> tuple[np.ndarray, np.ndarray]:
    """For each scale the products of the rows' wavelet coefficients, and how many coefficients there are.

    Those are what the products of the means over blocks of samples lose when the blocks double. A mean is that of the
    values that are present, so missing ones cost nothing.
    """
    *batch, size, columns, length = rows.shape
    products, counts = np.zeros((*batch, scales + 2, size, size)), np.zeros((*batch, scales + 2))
    products[..., 0, :, :], counts[..., 0] = gram(rows), present.sum(axis=(-2, -1))
    sums, pairs = np.zeros((*batch, size + 1, columns, 1 << (scales - 1))), length // 2
    for own, cells in ((sums[..., :-1, :, :], rows), (sums[..., -1, :, :], present)):
        own[..., : length - pairs] = cells[..., ::2]
        own[..., :pairs] += cells[..., 1::2]
    sums = sums.reshape(*batch, size + 1, -1)
    for scale in range(1, scales + 1):
        totals, numbers = sums[..., :-1, :], sums[..., -1, :]
        shares = 1 / np.maximum(numbers, 1.0)
        products[..., scale, :, :] = (totals * shares[..., None, :]) @ totals.mT
        counts[..., scale] = np.vecdot(numbers, shares)
        if scale < scales:
            sums = sums[..., ::2] + sums[..., 1::2]
    return products[..., :-1, :, :] - products[..., 1:, :, :], np.rint(counts[..., :-1] - counts[..., 1:])


def _pivots(products: np.ndarray, inverses: np.ndarray) -> np.ndarray:
    """The pivots of the weighted products, as row × spectrum, with any batch between.

    By the ridge, a direction that the data leaves open counts for nothing.
    """
    *batch, scales, size, _ = products.shape
    by_entry = products.reshape(-1, scales, size * size).transpose(2, 0, 1)
    flat = (by_entry.reshape(-1, scales) @ inverses).reshape(size * size, *batch, -1)
    diagonal = flat[:: size + 1]
    diagonal += _RIDGE * diagonal[..., :1] + 1e-150
    # All matrices at once, by elimination: LAPACK would be called for each of them.
    matrices = flat.reshape(size, size, *batch, -1)
    for row in range(1, size):
        matrices[row:, row:] -= matrices[row:, row - 1, None] * (matrices[row - 1, row:] / diagonal[row - 1])
    return np.maximum(diagonal, 1e-300)


def _leverage(products: np.ndarray) -> np.ndarray:
    """How much of the estimates rests on each scale."""
    products = products[..., :-1, :-1]
    whole = products.sum(axis=-3, keepdims=True)
    ridge = (_RIDGE * whole + 1e-150) * np.eye(whole.shape[-1])
    return np.abs((np.linalg.inv(whole + ridge) * products).sum(axis=(-2, -1))) + 1e-150


def _at_least_as_seen(spectrum: np.ndarray, squares: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A misfit can be smoother than any spectrum of the grid, or ring. Where a scale shows that, it stands as seen."""
    counts = np.maximum(counts, 1.0)
    seen = squares / counts / (squares.sum(axis=-1) / counts.sum(axis=-1))[..., None]
    beyond = seen > spectrum * (1 + _BEYOND_CHANCE * np.sqrt(2 / counts))
    return np.maximum(spectrum, np.maximum.accumulate(np.where(beyond, seen, 0.0), axis=-1))


def unabsorbed(points: int, rank: int, rho: float) -> float:
    """Roughly, the share of the noise's variance that is left in the residuals."""
    return max(points - rank * (1 + rho) / (1 - rho), (1 - _MOST_ABSORBED) * (points - rank)) / points
