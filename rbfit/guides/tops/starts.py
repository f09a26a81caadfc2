"""Starts for the heavy top, from a tilt history. The symbols are those of `nodding`."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from rbfit.models.base import Channels
from rbfit.models.tops.nodding import Nodding
from rbfit.numerics.spectrum import complete_rows, frequencies, sinusoid, thinned

_THIRD_ROOTS = -np.geomspace(1e-5, 1e4, 46)
_MOST_SAMPLES = 600


def nodding_starts(
    known: Nodding, sense: float, time: np.ndarray, channels: Channels
) -> Iterator[list[tuple[Nodding, float]]]:
    """Families of motions with their horizons, best first. `known` has None for the rest; `sense` is the spin's sign.

    The history gives the period and the phase. Each x₃ then fixes the shape x = x_max − (x_max − x_min) sn², and with
    it the top; those that agree best with the data and with what is known come first.
    """
    at, tilt = complete_rows(time, channels, "tilt", "heavy-top")
    height = 2 * np.sin(tilt / 2) ** 2
    measured = channels.get("precession_rate", np.full(len(time), np.nan))
    precessing = thinned(time[np.isfinite(measured)], measured[np.isfinite(measured)], _MOST_SAMPLES)
    for frequency in frequencies(at, height, count=2):
        scored = list(_tops(known, sense, frequency, *thinned(at, height, _MOST_SAMPLES), precessing))
        tops = [top for _, top in sorted(scored, key=lambda entry: entry[0])]
        horizon = 6 * np.pi / frequency
        yield [(top, horizon) for top in tops[:3]]
        yield [(top, horizon) for top in tops[3:48:9]]


def _tops(
    known: Nodding,
    sense: float,
    frequency: float,
    time: np.ndarray,
    height: np.ndarray,
    precessing: tuple[np.ndarray, np.ndarray],
) -> Iterator[tuple[float, Nodding]]:
    from scipy.special import ellipj, ellipk

    cosine, sine, mean = sinusoid(time, height, frequency)[1]
    phase, depth = np.arctan2(sine, cosine), np.hypot(cosine, sine)
    for third in _THIRD_ROOTS:
        low, high = mean - depth, mean + depth
        for _ in range(3):
            low = np.clip(low, 1e-8, 2 - 2e-8)
            high = np.clip(high, low + 1e-9, 2 - 1e-8)
            m = (high - low) / (high - third)
            pace = ellipk(m) / np.pi
            shape = ellipj(pace * (frequency * time - phase), m)[0] ** 2
            low, high = np.linalg.lstsq(np.column_stack([shape, 1 - shape]), height)[0]
        low = np.clip(low, 1e-8, 2 - 2e-8)
        high = np.clip(high, low + 1e-9, 2 - 1e-8)
        misfit = len(time) / 2 * np.log(np.sum((high - (high - low) * shape - height) ** 2) + 1e-300)
        b = 4 * (pace * frequency) ** 2 / (high - third)
        sn, cn, dn, _ = ellipj(pace * (frequency * np.append(0.0, precessing[0]) - phase), m)
        x = high - (high - low) * sn**2
        lean = x * (2 - x)
        tilt_rate = -2 * (high - low) * pace * frequency * sn[0] * cn[0] * dn[0] / np.sqrt(lean[0])
        # At x = 0 the cubic is −d², and at x = 2 it is −(d + 2a)².
        top, bottom = np.sqrt(-b * third * low * high), np.sqrt(b * (2 - third) * (2 - low) * (2 - high))
        for d, far in product((-top, top), (bottom, -bottom)):
            spin = (far - d) / 2
            precession = (d + spin * x) / lean
            apart = [
                0.0 if known.weight is None else np.log(b / 2 / max(known.weight, 1e-6 * frequency**2)),
                0.0 if known.spin is None else 3 * (spin - known.spin) / frequency,
                0.0 if known.precession_rate is None else 3 * (precession[0] - known.precession_rate) / frequency,
                10.0 * (spin * sense < 0),
            ]
            score = misfit + len(time) * np.sum(np.square(apart))
            if len(precession) > 1:
                score += len(precession) / 2 * np.log(np.sum((precession[1:] - precessing[1]) ** 2) + 1e-300)
            elif known.precession_rate is None and known.spin is None and (d * far > 0 or spin * (sense or 1) < 0):
                continue  # of the four tops with one tilt history, keep the one with more spin, and that positive
            yield score, Nodding(b / 2, spin, 2 * np.arcsin(np.sqrt(x[0] / 2)), tilt_rate, precession[0])
