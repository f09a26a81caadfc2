"""The spectral lines of a free body's sensors, and the pairs of frequencies that would explain them.

Every line lies at a · wobble + b · turn. Rates and accelerations have b = 0, and a direction in space has b = 0 or 1.
"""

from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from rbfit.numerics.spectrum import thinned

# Each (a, b), and how likely it is to be among the strong lines.
_OF_RATES = {(1, 0): 1.0, (2, 0): 0.7}
_OF_DIRECTIONS = {(0, 1): 1.0, (1, 0): 1.0, (1, 1): 1.0, (2, 1): 0.6, (-1, 1): 0.5, (2, 0): 0.4, (3, 1): 0.3}
_MOST_LINES, _MOST_SAMPLES, _MOST_CYCLES = 5, 600, 300
_OVERSAMPLING = 4


class Line(NamedTuple):
    frequency: float  # rad/s
    strength: float  # its amplitude over the strongest one's in the same channel
    turning: bool  # of a direction in space

    @property
    def origins(self) -> dict[tuple[int, int], float]:
        return _OF_DIRECTIONS if self.turning else _OF_RATES


def sampling_rate(time: np.ndarray) -> float | None:
    """In rad/s, if the samples lie on an even grid, which may have gaps."""
    steps = np.diff(time)
    if not np.any(steps > 0):
        return None
    step = float(np.median(steps[steps > 0]))
    return 2 * np.pi / step if np.quantile(np.abs(steps / step - np.round(steps / step)), 0.9) < 0.03 else None


def lines_of(time: np.ndarray, values: np.ndarray, turning: bool) -> list[Line]:
    """The strongest first, each from what the earlier ones leave. A line's size and phase may change linearly."""
    span, steps = float(np.ptp(time)), np.diff(time)
    if len(time) < 8 or span <= 0:
        return []
    highest = np.pi / np.median(steps[steps > 0]) * (1 if sampling_rate(time) else 2)
    time, values = thinned(time, values, _MOST_SAMPLES)
    time = (time - time.mean()) / span
    step = 2 * np.pi / _OVERSAMPLING
    grid = np.arange(2 * step, max(min(highest * span, 2 * np.pi * _MOST_CYCLES), 4 * step), step)
    waves = np.exp(1j * np.outer(grid, time).astype(np.float32))

    def left_by(frequencies: Sequence[float], trend: bool = True) -> np.ndarray:
        angles = np.outer(time, frequencies)
        basis = np.column_stack([np.ones(len(time)), np.cos(angles), np.sin(angles)])
        basis = np.column_stack([basis, time[:, None] * basis]) if trend else basis
        return np.asarray(values - basis @ np.linalg.lstsq(basis, values, rcond=1e-6)[0])

    found: list[float] = []
    sizes: list[float] = []
    left = left_by([], trend=False)
    while len(found) < min(_MOST_LINES, max(len(time) // 12, 1)):
        power = np.sum(np.abs(waves @ left.astype(np.complex64)) ** 2, axis=1) * (1 - 0.02 * grid / grid[-1])
        peak = int(np.clip(power.argmax(), 1, len(grid) - 2)) if len(grid) > 2 else 0
        if found and power[peak] < (np.log(len(grid)) + 3) * np.sum(left**2) / values.shape[1] ** 0.5:
            break
        before, top, after = power[peak - 1], power[peak], power[(peak + 1) % len(grid)]
        found.append(grid[peak] + step * np.clip((after - before) / (2 * (2 * top - before - after) + 1e-30), -1, 1))
        sizes.append(np.sqrt(top) + 1e-300)
        left = left_by(found)
    return [Line(float(f / span), float(size / sizes[0]), turning) for f, size in zip(found, sizes, strict=True)]


def with_aliases(lines: Sequence[Line], rate: float) -> list[Line]:
    folds = ((0, 1), (1, -1), (1, 1), (2, -1))
    return [line._replace(frequency=n * rate + sign * line.frequency) for line in lines for n, sign in folds]


def frequency_pairs(
    leading: Sequence[Line], lines: Sequence[Line], span: float, rate: float | None, most: int
) -> np.ndarray:
    """Rows of wobble and turn that put two of the `leading` lines in their place, by how much of `lines` they explain.

    `rate` is that of even sampling, which folds the lines.
    """
    found = []
    for first, second in combinations(leading, 2):
        for (a, b), (c, d) in product(first.origins, second.origins):
            for f, g in product((first.frequency, -first.frequency), (second.frequency, -second.frequency)):
                if determinant := a * d - b * c:
                    found.append(((d * f - b * g) / determinant, (a * g - c * f) / determinant))
    pairs = np.array(found).reshape(-1, 2)
    # The triangle inequality keeps the wobble below the turn.
    pairs = pairs[(np.abs(pairs[:, 0]) < 1.1 * pairs[:, 1]) & (np.abs(pairs[:, 0]) * span > 1)]
    explained = np.zeros(len(pairs))
    for line in lines:
        expected = np.abs(pairs @ np.array(list(line.origins)).T)
        expected = expected if rate is None else np.abs(expected - rate * np.round(expected / rate))
        near = np.exp(-(((expected - line.frequency) * span / 3) ** 2))
        explained += np.sqrt(line.strength) * np.max(near * list(line.origins.values()), axis=1, initial=0.0)
    explained -= 0.0 if rate is None else 0.05 * pairs[:, 1] / rate
    kept: list[np.ndarray] = []
    for pair in pairs[np.argsort(-explained)]:
        if len(kept) < most and all(np.abs(pair - other).max() * span > 1.5 for other in kept):
            kept.append(pair)
    return np.array(kept).reshape(-1, 2)
