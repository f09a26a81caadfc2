"""How much correlated residuals widen the error bars."""

import numpy as np

_HIGHEST = 0.9995
_MOST_LAGS = 20_000
# The share of the noise that a fit is taken to absorb, at most. Smooth residuals would otherwise pass for the visible
# tip of an arbitrarily large and slow noise, and the correction for that has no limit.
_MOST_ABSORBED = 1 / 3
_LEAST_FREEDOM = 2.0
_PARTS = 8
_BEYOND_CHANCE = 12.0  # times the variance under AR(1)


def widening(basis: list[np.ndarray], residuals: list[np.ndarray], points: int) -> tuple[np.ndarray, float, float]:
    """Model the noise as AR(1) along each record, and return (M, lag-one correlation, effective degrees of freedom).

    `basis` holds each record's rows of U, where J = U S Vᵀ, as direction × column × sample. The covariance along those
    directions is M, in units of the textbook one. A fit absorbs the slow part of correlated noise, so the residuals
    look smaller and whiter than the noise is; the correlation and the variance are both corrected for that.
    """
    rank = len(basis[0])
    lags = min(max(block.shape[-1] for block in basis), _MOST_LAGS)
    overlap = sum(_lagged_overlap(series, lags) for block in basis for series in block.reshape(-1, block.shape[-1]))

    def absorbed(rho: float) -> float:
        return float(2 * np.vdot(overlap, rho ** np.arange(lags)) - rank)

    total = sum(np.vdot(r, r) for r in residuals)
    pairs = [(r[:, 1:] != 0) & (r[:, :-1] != 0) for r in residuals]
    steps = sum(np.sum(np.diff(r)[both] ** 2) for r, both in zip(residuals, pairs, strict=True))
    observed = steps / max(sum(both.sum() for both in pairs), 1) / total
    low, high = 0.0, _HIGHEST
    for _ in range(30):
        rho = (low + high) / 2
        left = points - absorbed(rho)
        too_rough = 2 * (1 - rho) > observed * left and left > (1 - _MOST_ABSORBED) * (points - rank)
        low, high = (rho, high) if too_rough else (low, rho)

    matrix = np.zeros((rank, rank))
    for block in basis:
        for column in range(block.shape[1]):
            for direction in range(rank):
                matrix[direction] += block[:, column] @ _smoothed(block[direction, column], rho)
    sizes, directions = np.linalg.eigh((matrix + matrix.T) / 2 * (points - rank) / left)
    # The variance of a mean goes with 1/(1−ρ)², and ρ is itself known only to within √((1−ρ²)/n).
    freedom = max(left * (1 - rho) / (1 + rho) / 2, _LEAST_FREEDOM)
    root = directions * np.sqrt(np.maximum(sizes, 1.0))
    # Noise that rings at the signal's own frequency escapes AR(1), but makes the parts of a record pull apart.
    pulls = np.linalg.solve(root, _pulls(basis, residuals)) / np.sqrt(total / (points - rank))
    excess, axes = np.linalg.eigh(pulls @ pulls.T)
    if excess[-1] > _BEYOND_CHANCE:
        root = root @ axes * np.sqrt(np.maximum(excess, 1.0))
        freedom = min(freedom, _PARTS - 1.0)
    return root @ root.T, rho, freedom


def _pulls(basis: list[np.ndarray], residuals: list[np.ndarray]) -> np.ndarray:
    """How far each part of each record would move the estimate, as direction × part."""
    parts = []
    for block, r in zip(basis, residuals, strict=True):
        edges = np.unique(np.arange(_PARTS) * r.shape[-1] // _PARTS)
        parts.append(np.add.reduceat(np.einsum("dcs,cs->ds", block, r), edges, axis=1))
    return np.hstack(parts)


def unabsorbed(points: int, rank: int, rho: float) -> float:
    """Roughly, the share of the noise's variance that is left in the residuals."""
    return max(points - rank * (1 + rho) / (1 - rho), (1 - _MOST_ABSORBED) * (points - rank)) / points


def _lagged_overlap(series: np.ndarray, lags: int) -> np.ndarray:
    size = 1 << (len(series) + lags).bit_length()
    return np.fft.irfft(np.abs(np.fft.rfft(series, size)) ** 2, size)[:lags]


def _smoothed(series: np.ndarray, rho: float) -> np.ndarray:
    """The product with the matrix ρ^|i−j|, by doubling: SciPy's filter takes longer to import than this to run."""
    forward, backward = series.copy(), series.copy()
    shift = 1
    while shift < len(series) and rho**shift > 1e-12:
        forward[shift:] += rho**shift * forward[:-shift]
        backward[:-shift] += rho**shift * backward[shift:]
        shift *= 2
    return forward + backward - series
