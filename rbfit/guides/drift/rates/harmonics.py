"""The wobble of a well-sampled stretch as a short Fourier series, which is free of noise and has a derivative."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from rbfit.errors import InputError
from rbfit.guides.drift.rates.passes import cut, lengths_of, typical_spin, unbroken_runs
from rbfit.numerics.spectrum import frequencies, thinned

FEWEST = 8  # samples in which a frequency is looked for
_SAMPLES, _TURNS = 250, 40  # a stretch may be as long as the longer of these
_MOST_HARMONICS = 5


class Wobble(NamedTuple):
    rows: slice
    origin: float
    frequency: float
    coefficients: np.ndarray  # (constant, then a cosine and a sine for each harmonic) × axis; NaN if not measured
    misfit: float  # root mean square
    noise: float  # that part of it which is the gyro's
    strength: float  # the χ² that the wobble explains

    def rates(self, time: np.ndarray) -> np.ndarray:
        return _basis(self.frequency * (time - self.origin), len(self.coefficients) // 2)[0] @ self.coefficients

    def slopes(self, time: np.ndarray) -> np.ndarray:
        slopes = _basis(self.frequency * (time - self.origin), len(self.coefficients) // 2)[1]
        return self.frequency * slopes @ self.coefficients


def wobbles(time: np.ndarray, rates: np.ndarray, most: int | None = None) -> Iterator[Wobble]:
    """Those that stand out of the noise and are no alias, from at most so many stretches all over the record."""
    turns = np.diff(time, prepend=time[0]) * typical_spin(rates) / (2 * np.pi)
    starts = cut(unbroken_runs(time, rates), np.clip(turns / _TURNS, 1e-9, 1 / _SAMPLES))
    stretches = [slice(a, a + n) for a, n in zip(starts, lengths_of(starts, len(time)), strict=True) if n >= FEWEST]
    if most is not None and len(stretches) > most:
        stretches = [stretches[index] for index in np.linspace(0, len(stretches) - 1, most).round().astype(int)]
    for rows in stretches:
        yield from islice(_steady(rows, time, rates), None if most is None else 2)


def _steady(rows: slice, time: np.ndarray, rates: np.ndarray) -> Iterator[Wobble]:
    """The wobble of a stretch, or those of its halves if it grows or decays visibly within it."""
    wobble, middle = _wobble(rows, time[rows], rates[rows]), (rows.start + rows.stop) // 2
    if wobble is None:
        return
    misses, steps = rates[rows] - wobble.rates(time[rows]), np.diff(time[rows])
    twice_cosine = 2 * np.cos(wobble.frequency * np.median(steps))
    notched = misses[2:] - twice_cosine * misses[1:-1] + misses[:-2]  # free of anything near that frequency
    notched = notched[np.isfinite(notched)]
    divisible = middle - rows.start >= 3 * FEWEST and wobble.frequency * steps.sum() > 6 * np.pi
    noise = float(np.sqrt(np.mean(notched**2) / (2 + twice_cosine**2))) if notched.size > 50 else wobble.noise
    if divisible and noise < 0.7 * wobble.noise:
        yield from _steady(slice(rows.start, middle), time, rates)
        yield from _steady(slice(middle, rows.stop), time, rates)
    else:
        yield wobble._replace(noise=noise if 0 < noise < 0.9 * wobble.noise else wobble.noise)


def _basis(phase: np.ndarray, harmonics: int) -> tuple[np.ndarray, np.ndarray]:
    """The terms of the series, and their derivatives by the phase."""
    orders = np.arange(1, harmonics + 1)
    waves = np.exp(1j * phase[:, None] * orders)
    ones = np.ones((len(phase), 1))
    return np.hstack([ones, waves.view(float)]), np.hstack([0 * ones, (1j * orders * waves).view(float)])


def _wobble(rows: slice, time: np.ndarray, rates: np.ndarray) -> Wobble | None:
    axes = np.flatnonzero(np.isfinite(rates).sum(axis=0) >= FEWEST)
    if not axes.size or time[-1] == time[0]:
        return None
    origin = float(time.mean())
    columns = [(time[seen] - origin, rates[seen, axis]) for axis in axes for seen in [np.isfinite(rates[:, axis])]]
    widest = max(columns, key=lambda column: column[1].var())
    frequency = frequencies(*widest, count=1)[0]
    columns = [thinned(*column, most=1000) for column in columns]
    points = sum(len(values) for _, values in columns)

    def series(frequency: float, harmonics: int) -> tuple[float, list[np.ndarray], float]:
        """The squared misfit, each axis's coefficients, and a Gauss–Newton step of the frequency."""
        squares, pull, stiffness, found = 0.0, 0.0, 1e-300, []
        for at, values in columns:
            terms, slopes = _basis(frequency * at, harmonics)
            inverse = np.linalg.pinv(terms, 1e-8)
            found.append(inverse @ values)
            miss, lever = values - terms @ found[-1], at * (slopes @ found[-1])
            lever -= terms @ (inverse @ lever)
            squares, pull, stiffness = squares + miss @ miss, pull + miss @ lever, stiffness + lever @ lever
        reach = min(1 / (time[-1] - time[0]), frequency / 3)
        return squares, found, float(np.clip(pull / stiffness, -reach, reach))

    best: tuple[float, float, float, list[np.ndarray]] | None = None
    for harmonics in range(1, min(_MOST_HARMONICS, min(len(values) for _, values in columns) // 6) + 1):
        for _ in range(2):
            frequency += series(frequency, harmonics)[2]
        squares, found, _ = series(frequency, harmonics)
        squares += 1e-24 * sum(values @ values for _, values in columns) + 1e-300
        score = points * np.log(squares) + 2 * harmonics * len(axes) * np.log(points)
        if best is not None and score >= best[0]:
            break
        best = score, squares, frequency, found
    assert best is not None
    _, squares, frequency, found = best
    noise = squares / (points - len(axes) * len(found[0]) - 1)
    variances = np.array([values.var() for _, values in columns])
    strength = (variances.mean() * points - squares) / noise
    # A chance line in samples that hold no phase leaves far more than the noise, which the quietest axis bounds.
    if strength < 20 + 4 * np.log(points) or noise > max(3 * variances.min(), 0.03 * variances.sum()):
        return None
    if _has_alias(widest[0], frequency, typical_spin(rates)):
        return None
    coefficients = np.full((len(found[0]), 3), np.nan)
    coefficients[:, axes] = np.transpose(found)
    return Wobble(rows, origin, frequency, coefficients, float(np.sqrt(noise)), float(np.sqrt(noise)), float(strength))


def _has_alias(time: np.ndarray, frequency: float, spin: float) -> bool:
    """Whether another real body gives the same samples. None wobbles faster than it spins."""
    steps = np.diff(time)
    sampling = 2 * np.pi / np.median(steps[steps > 0])
    return bool(sampling - frequency < spin and abs(np.mean(np.exp(1j * sampling * steps))) > 0.9)


def completed(time: np.ndarray, rates: np.ndarray, moments: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Rates with the axes that the gyro lacks, by the linear theory of a small wobble, and the tensor that it took.

    The principal axes are taken to be the gyro's. `moments` are about them, with the spin axis last.
    """
    found = list(wobbles(time, rates))
    measured = np.isfinite(rates).any(axis=0)
    if not found:
        raise InputError(
            f"with {measured.sum()} of the three gyro axes, a slow model needs passes in which it can follow the "
            "wobble, and this record has none. Add the other axes (--column rates=...), or fit a spin rate with "
            "--model spin-down."
        )
    means, sizes = np.abs(found[0].coefficients[0]), [np.nansum(one.coefficients[1:] ** 2) for one in found]
    steady = np.nanmax(means) ** 2 > sizes[0]
    pole = int(np.nanargmax(means) if steady else np.flatnonzero(~measured)[-1])
    order = i, j, k = [(pole + 1) % 3, (pole + 2) % 3, pole]
    if not measured[[i, j]].any():
        raise InputError(
            "the only gyro axis is the spin axis, which does not show the wobble. Fit it as a spin rate "
            "(--column spin_rate=HEADER --model spin-down), or add another axis."
        )
    if moments is None:
        turn = min(found[0].frequency / means[k], 0.95) if steady else 0.35
        moments = np.array([1.01, 0.99, 1 - turn if sizes[-1] > sizes[0] else 1 + turn])
    first, second = (moments[1] - moments[2]) / moments[0], (moments[2] - moments[0]) / moments[1]
    if first * second >= 0:
        raise InputError("no body keeps a spin about its middle axis. Check that I3 (or C) is about the spin axis.")
    whole = np.full_like(rates, np.nan)
    for wobble in found:
        smooth, slopes = wobble.rates(time[wobble.rows]), wobble.slopes(time[wobble.rows])
        if not measured[k]:
            backwards = measured[[i, j]].all() and first * slopes[:, i] @ smooth[:, j] < 0
            smooth[:, k] = (-1 if backwards else 1) * wobble.frequency / np.sqrt(-first * second)
        if not measured[j]:
            smooth[:, j] = slopes[:, i] / (first * smooth[:, k].mean())
        if not measured[i]:
            smooth[:, i] = slopes[:, j] / (second * smooth[:, k].mean())
        whole[wobble.rows] = np.where(np.isfinite(rates[wobble.rows]), rates[wobble.rows], smooth)
    return whole, np.diag(moments[np.argsort(order)])
