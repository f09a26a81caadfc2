"""The time constant along a record: the time in which tan ν changes by a factor of e, which assumes no law."""

import numpy as np

_WANTED = 0.05  # the error, as a share of the record's usual rate, for which further neighbours are taken in
_CLEAR = 2.0  # standard errors
_FEWEST = 8  # rows that show their own scatter


def time_constants(time: np.ndarray, nutation: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From a line through each row and its nearest neighbours, with its sigma. NaN where no drift shows."""
    rates, errors = np.full((2, len(time)), np.nan)
    from_pole = np.abs(np.sin(2 * nutation)) / 2
    if len(rows := np.flatnonzero(from_pole > _CLEAR * sigma)) > 1:
        level = np.log(np.abs(np.tan(nutation[rows])))
        rates[rows], errors[rows] = _slopes(time[rows], level, sigma[rows] / from_pole[rows])
    rates[~(np.abs(rates) > _CLEAR * errors)] = np.nan
    return 1 / np.abs(rates), errors / rates**2


def _slopes(time: np.ndarray, level: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count, gaps = len(time), np.maximum(np.diff(time), 1e-300)
    if count >= _FEWEST:  # an error that all rows share leaves the slopes alone, and a torque adds to their scatter
        shares = np.column_stack([gaps[1:], -gaps[1:] - gaps[:-1], gaps[:-1]])
        three = np.arange(count - 2)[:, None] + np.arange(3)
        bends = np.vecdot(shares, level[three]) / np.linalg.norm(shares * sigma[three], axis=1)
        sigma = sigma * max(np.median(np.abs(bends)) / 0.6745, 1e-6)
    half = count // 2
    usual = np.median(np.abs(level[half:] - level[:-half]) / (time[half:] - time[:-half] + 1e-300))
    slopes, errors = np.zeros(count), np.full(count, np.inf)
    for side in (2**power for power in range(max(count // 4, 1).bit_length())):
        (rows,), size = np.nonzero(errors > _WANTED * usual), min(2 * side + 1, count)
        near = np.clip(rows - side, 0, count - size)[:, None] + np.arange(size)
        weights = sigma[near] ** -2.0
        offsets = time[near] - np.average(time[near], 1, weights)[:, None]
        spread = np.sum(weights * offsets**2, axis=1) + 1e-300
        slopes[rows], errors[rows] = np.sum(weights * offsets * level[near], axis=1) / spread, spread**-0.5
    return slopes, errors
