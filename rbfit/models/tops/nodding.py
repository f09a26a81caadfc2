"""The heavy top's tilt as a motion in one dimension: its potential, its limits, and starts from a tilt history.

With x = 1 − cos θ, a = p_ψ/A, d = (p_φ − p_ψ)/A and b = 2 m g l / A, the tilt obeys

    (dx/dt)² = x (2 − x) (E + b x) − (d + a x)² = b (x − x₃) (x − x_min) (x_max − x),   x₃ ≤ 0.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rbfit.models.base import Channels
from rbfit.numerics.smooth import polar_angle, safe_sqrt
from rbfit.numerics.spectrum import complete_rows, frequencies, sinusoid, thinned

_THIRD_ROOTS = -np.geomspace(1e-5, 1e4, 46)
_MOST_SAMPLES = 600


class Nodding(NamedTuple):
    weight: Any  # m g l / A
    spin: Any  # C ω₃ / A
    tilt: Any  # this and the rest at time zero
    tilt_rate: Any
    precession_rate: Any

    def _excess(self, xp: Any = jnp) -> Any:
        """d."""
        return self.precession_rate * xp.sin(self.tilt) ** 2 - 2 * self.spin * xp.sin(self.tilt / 2) ** 2

    def potential(self, tilt: Array) -> Array:
        """U / A."""
        excess, half = self._excess(), jnp.sin(tilt / 2)
        # Term by term, so that it stays finite at the upright position if the top can reach that.
        barrier = jnp.where(excess == 0, 0.0, excess / jnp.where((half == 0) & (excess == 0), 1.0, 2 * half))
        return ((barrier + self.spin * half) / jnp.cos(tilt / 2)) ** 2 / 2 + self.weight * jnp.cos(tilt)

    def limits(self) -> tuple[Array, Array, Array]:
        """The least and the greatest tilt, and the period between them."""
        a, b, d = self.spin, 2 * self.weight, self._excess()
        first = 2 * jnp.sin(self.tilt / 2) ** 2
        energy = self.tilt_rate**2 + (self.precession_rate * jnp.sin(self.tilt)) ** 2 - b * first
        cubic = jnp.array([-b, 2 * b - energy - a * a, 2 * (energy - a * d), -d * d])
        low, high = _roots(cubic, first)
        third = cubic[1] - b * (low + high)  # b x₃
        means = safe_sqrt(b * high - third) / 2, safe_sqrt(b * low - third) / 2
        endless = means[1] == 0  # on the way to or from the upright position
        means = lax.fori_loop(0, 10, lambda _, m: ((m[0] + m[1]) / 2, safe_sqrt(m[0] * m[1])), means)
        tilts = (2 * polar_angle(safe_sqrt(2 - x), safe_sqrt(x)) for x in (low, high))
        return (*tilts, jnp.where(endless, jnp.inf, jnp.pi / jnp.where(endless, 1.0, means[0])))  # type: ignore[return-value]

    def exchanged(self) -> "Nodding":
        """The other top with the same tilt history, spinning in the same sense."""
        vertical = self.spin + self._excess(np)
        precession = (self.spin - vertical * np.cos(self.tilt)) / np.sin(self.tilt) ** 2
        sense = -1.0 if vertical * self.spin < 0 else 1.0
        return self._replace(spin=sense * vertical, precession_rate=sense * precession)


def _roots(cubic: Array, first: Array) -> Array:
    """The two roots in [0, 2], by bisection from the crest between them."""
    c3, c2, c1, _ = fixed = lax.stop_gradient(cubic)
    root = safe_sqrt(c2 * c2 - 3 * c3 * c1)
    above, below = jnp.where(c2 < 0, c1, c2 + root), jnp.where(c2 < 0, root - c2, -3 * c3)
    crest = jnp.where(below > 0, jnp.clip(above / jnp.where(below > 0, below, 1.0), 0, 2), lax.stop_gradient(first))

    def bisect(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        reached = jnp.polyval(fixed, middle) > 0
        return jnp.where(reached, middle, ends[0]), jnp.where(reached, ends[1], middle)

    roots = lax.fori_loop(0, 90, bisect, (jnp.full(2, crest), jnp.array([0.0, 2.0])))[1]
    # A Newton step of zero length carries the derivative. A double root has none.
    slope, value = jnp.polyval(jnp.polyder(fixed), roots), jnp.polyval(cubic, roots)
    simple = jnp.abs(slope) > 1e-7 * jnp.abs(fixed).max()
    return roots - jnp.where(simple, (value - lax.stop_gradient(value)) / jnp.where(simple, slope, 1.0), 0.0)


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
    known: Nodding, sense: float, frequency: float, time: np.ndarray, height: np.ndarray, precessing: tuple[Any, Any]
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
