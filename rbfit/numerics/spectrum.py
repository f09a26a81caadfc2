"""The frequencies in a record, for starts. The sampling may be uneven and have gaps."""

from collections.abc import Mapping

import numpy as np

from rbfit.errors import InputError

_OVERSAMPLING = 8
_MOST_BINS = 1 << 20
_MOST_SAMPLES = 2000


def complete_rows(
    time: np.ndarray, channels: Mapping[str, np.ndarray], name: str, label: str
) -> tuple[np.ndarray, np.ndarray]:
    """The times and values at which a channel that the model cannot start without has every component."""
    complete = np.isfinite(channels[name]).reshape(len(time), -1).all(axis=1) if name in channels else np.zeros(0, bool)
    if not complete.any():
        raise InputError(f"{label} needs a {name} channel with every component; name it with --column {name}=HEADER.")
    return time[complete], channels[name][complete]


def thinned(time: np.ndarray, values: np.ndarray, most: int = _MOST_SAMPLES) -> tuple[np.ndarray, np.ndarray]:
    """A seeded choice of rows. Unlike a regular one, it makes no aliases."""
    if len(time) <= most:
        return time, values
    rows = np.sort(np.random.default_rng(0).choice(len(time), most, replace=False))
    return time[rows], values[rows]


def sinusoid(time: np.ndarray, values: np.ndarray, frequency: float, mean: bool = True) -> tuple[float, np.ndarray]:
    """The squared misfit, and the coefficients of the cosine, the sine and, if asked for, a constant."""
    basis = np.column_stack([np.cos(frequency * time), np.sin(frequency * time), np.ones(len(time))][: 2 + mean])
    coefficients = np.linalg.lstsq(basis, values)[0]
    return float(np.sum((basis @ coefficients - values) ** 2)), coefficients


def frequencies(time: np.ndarray, values: np.ndarray, count: int = 3, mean: bool = True) -> list[float]:
    """The angular frequencies of the sinusoids that best fit the columns of `values`, best first."""
    span, steps = time[-1] - time[0], np.diff(time)
    if span <= 0:
        return [1.0]
    values = values.reshape(len(time), -1)
    typical = float(np.median(steps[steps > 0]))
    # Samples go into the nearest bin of a fine, even grid, and the empty bins count as zero.
    width = max(typical / (1 if np.ptp(steps) < 1e-3 * typical else 4), span / _MOST_BINS)
    bins = np.rint((time - time[0]) / width).astype(int)
    size = 1 << int(_OVERSAMPLING * bins[-1]).bit_length()
    power = sum(np.abs(np.fft.rfft(np.bincount(bins, column), size)) ** 2 for column in (values - values.mean(0)).T)
    spacing = 2 * np.pi / (size * width)
    power = np.append(np.asarray(power)[: int(np.pi / typical / spacing) + 1], 0.0)
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    candidates = [spacing * peak for peak in peaks[np.argsort(-power[peaks])][: count + 2]]

    time, values = thinned(time, values)

    def misfit(frequency: float) -> float:
        return sinusoid(time, values, frequency, mean)[0]

    # Less than a cycle makes no peak.
    candidates.append(min(np.geomspace(0.05, min(8, np.pi * span / typical), 16) / span, key=misfit))
    found: list[float] = []
    for frequency in candidates:
        for reach in (0.8, 0.2, 0.05):
            trials = frequency + reach / span * np.arange(-2, 3)
            frequency = min(trials[(trials > 0) & (trials <= max(frequency, np.pi / typical))], key=misfit)
        if all(abs(frequency - other) * span > 0.5 for other in found):
            found.append(float(frequency))
    return sorted(found, key=misfit)[:count]
