"""How much correlated residuals widen the error bars."""

import numpy as np

_HIGHEST = 0.9995
_MOST_LAGS = 20_000


def widening(basis: list[np.ndarray], residuals: list[np.ndarray], points: int) -> tuple[np.ndarray, float, float]:
    """Model the noise as AR(1) along each record, and return (M, lag-one correlation, effective degrees of freedom).

    `basis` holds each record's rows of U, where J = U S Vᵀ, as direction × column × sample. The covariance along those
    directions is M, in units of the textbook one. A fit absorbs the slow part of correlated noise, so the residuals look
    smaller and whiter than the noise is; the correlation and the variance are both corrected for that.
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
        low, high = (rho, high) if 2 * (1 - rho) > observed * (points - absorbed(rho)) else (low, rho)
    # Keep at least one independent residual; a smooth misfit would otherwise drive the variance to infinity.
    while absorbed(rho) > 0.9 * points and rho > 0.01:
        rho = 1 - 1.2 * (1 - rho)

    matrix = np.zeros((rank, rank))
    for block in basis:
        for column in range(block.shape[1]):
            for direction in range(rank):
                matrix[direction] += block[:, column] @ _smoothed(block[direction, column], rho)
    left = points - absorbed(rho)
    sizes, directions = np.linalg.eigh((matrix + matrix.T) / 2 * (points - rank) / left)
    freedom = max(left * (1 - rho) / (1 + rho), 1.0)
    return (directions * np.maximum(sizes, 1.0)) @ directions.T, rho, freedom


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
