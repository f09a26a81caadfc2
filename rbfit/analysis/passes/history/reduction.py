"""The slow state of each group of samples, given the body.

H² and 2T are quadratic in the rates, so their means over a group need no phase, and the noise's share of them is known
and can be taken out. They fix the polhode, and its averages follow. The errors are the noise's and the body's.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rbfit.analysis.passes.history.calibration import Body, Calibration
from rbfit.numerics.polhodes import slow_squares

_GLITCH = 9.0  # median deviations


class Squares(NamedTuple):
    """Columns of sin²ν, the squared spin rate, T, H and 2T/H². Noise may make the first two negative."""

    time: np.ndarray
    values: np.ndarray
    own: np.ndarray  # the standard errors from the noise, which differ from row to row
    shared: np.ndarray  # row × column × direction: those from the body, which all rows have in common
    squared_rates: np.ndarray  # in principal axes, on each row's polhode
    glitches: int

    def channels(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The four channels of a history, and their sigmas."""
        errors = np.hypot(self.own, np.linalg.norm(self.shared, axis=2)) + 1e-12 * np.abs(self.values) + 1e-300
        forms: dict[str, tuple[Callable[[np.ndarray], np.ndarray], float]] = {
            "nutation": (lambda square: np.arcsin(np.sqrt(square)), 1.0),
            "spin_rate": (np.sqrt, np.inf),
            "energy": (np.positive, np.inf),
            "momentum": (np.positive, np.inf),
        }
        values, sigmas = {}, {}
        for (name, (form, most)), value, error in zip(forms.items(), self.values.T, errors.T, strict=False):
            # A root is steep near zero, so the sigma is the least that holds both sides out to three sigmas.
            middle, sides = np.clip(value, 0, most), np.array([-3, -2, -1, 1, 2, 3])[:, None]
            values[name] = form(middle)
            sigmas[name] = np.max((form(np.clip(middle + sides * error, 0, most)) - values[name]) / sides, axis=0)
        return values, sigmas


def reduce(time: np.ndarray, rates: np.ndarray, groups: list[tuple[slice, bool]], calibration: Calibration) -> Squares:
    """A row for each group, at its mean time. A group marked as long may hold some of the history's curvature."""
    body, noise = calibration.body, np.diag(calibration.noise**2)
    # Two sizes in rad/s that a glitch would change: of the momentum, and of the wobble about axis 3.
    forms = np.column_stack([body.moments**2, body.moments * (body.moments - body.moments[2])])
    sizes = np.sqrt(np.abs(body.principal(rates) ** 2 @ (forms / np.abs(forms).max(axis=0))))
    times, means, products, shares, glitches = [], [], [], [], 0
    for rows, is_long in groups:
        deviations = np.abs(sizes[rows] - np.median(sizes[rows], axis=0))
        kept = np.all(
            deviations <= _GLITCH * np.maximum(np.median(deviations, axis=0), 0.7 * calibration.noise.max()), axis=1
        )
        kept |= len(kept) < 8
        at, values = time[rows][kept], rates[rows][kept]
        elapsed = (at - at.mean()) / (np.ptp(at) or 1.0)
        weights = np.linalg.pinv(np.vander(elapsed, 3 if is_long and len(at) >= 8 else 1))[-1]
        times.append(at.mean())
        means.append(weights @ values)
        products.append((weights * values.T) @ values)
        shares.append(weights @ weights)
        glitches += int(np.sum(~kept))
    mean, product = np.array(means), np.array(products) - noise

    def centred(body: Body) -> np.ndarray:
        """The mean of ωωᵀ in principal axes."""
        mixed = mean[:, :, None] * body.bias
        return body.axes.T @ (product - mixed - mixed.swapaxes(1, 2) + np.outer(body.bias, body.bias)) @ body.axes

    def state(body: Body, change: np.ndarray | float = 0.0) -> np.ndarray:
        return slow_squares(body.moments, np.diagonal(centred(body), axis1=1, axis2=2) + change)

    outer, found = centred(body), state(body)
    shared = np.stack([state(body.moved(1e-3 * step)) - found for step in calibration.spread.T], axis=2) * 1e3
    # The covariance of the mean squared rates; the second term is what remains where a rate is zero.
    noise = body.axes.T @ noise @ body.axes
    values, vectors = np.linalg.eigh(4 * outer * noise)
    covariance = (vectors * np.maximum(values, 0)[:, None]) @ vectors.swapaxes(1, 2) + 2 * noise**2
    values, vectors = np.linalg.eigh(covariance * np.array(shares)[:, None, None])
    steps = np.moveaxis(vectors * np.sqrt(np.maximum(values, 0))[:, None], 2, 0)
    own = np.linalg.norm([(state(body, step) - state(body, -step)) / 2 for step in steps], axis=0)
    return Squares(np.array(times), found, own, shared, np.diagonal(outer, axis1=1, axis2=2), glitches)
