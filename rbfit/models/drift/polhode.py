"""Averages over one polhode of a free body, and the time that dissipation takes to carry it across them all.

The polhodes circle the axis of the smallest moment on one side of the separatrix, and of the largest on the other.
On each side, x is the share of the way in energy from that pole to the separatrix, and n = h/H obeys

    n_pole² = (1 − g x) dn²,   n_middle² = x sn²,   n_opposite² = g x cn²,   1 − m = (1 − x) / (1 − g x),

where g is that side's share of the whole range of energy.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rbfit.numerics.smooth import at_least

_AGM_STEPS = 8
_PANELS, _NODES = 64, 10
_POINTS = np.polynomial.legendre.leggauss(_NODES)[0]
# From values at the nodes to the coefficients of the polynomial through them, highest power first.
_INTERPOLATE = np.linalg.inv(np.vander(_POINTS))


def shares(moments: Array) -> tuple[Array, Array, Array]:
    """The whole range of 2T/H², and its shares before and after the separatrix."""
    high, middle, low = 1 / moments[jnp.argsort(moments)]
    return high - low, (high - middle) / (high - low), (middle - low) / (high - low)


def place(moments: Array, energy: Array) -> tuple[Array, Array, Array]:
    """The side of the separatrix, x and 1 − x, from the shares of the range of energy that are lost and left."""
    _, before_share, after_share = shares(moments)
    lost, left = energy[0], energy[1]
    # From the smaller numbers, which have the digits.
    beyond = jnp.where(before_share < after_share, lost - before_share, after_share - left)
    after = left < after_share
    way, share = jnp.where(after, left, lost), at_least(jnp.where(after, after_share, before_share), 1e-100)
    return after, way / share, at_least(jnp.where(after, beyond, -beyond) / share, 1e-15)


class Averages(NamedTuple):
    along: Array  # ⟨n₃²⟩
    across: Array  # ⟨1 − n₃²⟩, with its own digits
    loss: Array  # |dx/dt| / x, for γ H² (1/I_min − 1/I_max) = 1/2
    weighted_loss: Array  # the same for a γ in proportion to n₃²


def averages(x: Array, rest: Array, g: Array, other_g: Array, role: Array) -> Averages:
    """`rest` is 1 − x and `other_g` is 1 − g. By `role`, axis 3 is the pole (0), middle (1) or opposite (2)."""
    pole = other_g + g * rest
    cn2, cn4 = _cn_moments(x * other_g / pole, rest / pole)
    # Each squared component is level + slope · cn².
    level = jnp.where(role == 0, rest, jnp.where(role == 1, x, 0.0))
    slope = x * jnp.where(role == 0, other_g, jnp.where(role == 1, -1.0, g))
    along = level + slope * cn2
    loss = g * rest + other_g * cn2
    across = jnp.where(role == 0, x * (1 - other_g * cn2), 1 - along)
    return Averages(along, across, loss, level * loss + slope * (g * rest * cn2 + other_g * cn4))


def _cn_moments(m: Array, complement: Array) -> tuple[Array, Array]:
    """⟨cn²⟩ and ⟨cn⁴⟩ by the arithmetic-geometric mean, arranged so that nothing cancels at m = 0."""

    def step(n: Array, now: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        a, b, numerator, total = now
        mean = (a + b) / 2
        c_over_m = numerator / (4 * mean)
        return mean, jnp.sqrt(a * b), m * c_over_m**2, total + 2.0**n * c_over_m**2

    one = jnp.ones_like(m)
    total = lax.fori_loop(0, _AGM_STEPS, step, (one, jnp.sqrt(complement), one, 0 * one))[3]
    return 0.5 - m * total, (1 - 2 * total * (2 * m - 1)) / 3


class Route(NamedTuple):
    """The time along a coordinate, tabulated as one polynomial for each panel."""

    centres: Array
    halves: Array  # signed half widths
    pace: Array  # panel × coefficient of d(time)/ds, for s from −1 to 1
    ends: Array  # the time at the end of each panel

    @classmethod
    def of(cls, legs: list[tuple[Array, Array, Callable[[Array], Array]]]) -> "Route":
        """Each leg is a first and a last coordinate, and the speed as a function of the coordinate."""
        centres, halves, paces = [], [], []
        for first, last, speed in legs:
            half = (last - first) / (2 * _PANELS)
            centres.append(first + half * (2 * jnp.arange(_PANELS) + 1))
            halves.append(jnp.full(_PANELS, half))
            width = half * lax.stop_gradient(jnp.sign(half))
            paces.append(width / (speed(centres[-1][:, None] + half * _POINTS[None]) + 1e-60) @ _INTERPOLATE.T)
        pace = jnp.concatenate(paces)
        return cls(jnp.concatenate(centres), jnp.concatenate(halves), pace, jnp.cumsum(_integral(pace.T, jnp.ones(()))))

    def position(self, time: Array) -> tuple[Array, Array]:
        """The leg and the coordinate at a time."""
        panel = jnp.minimum(jnp.sum(self.ends <= time), len(self.ends) - 1)
        pace = self.pace[panel]
        whole = _integral(pace, jnp.ones(()))
        inside = jnp.minimum(time - jnp.where(panel > 0, self.ends[panel - 1], 0.0), whole)

        def newton(s: Array, pace: Array, inside: Array) -> Array:
            return s - (_integral(pace, s) - inside) / jnp.polyval(pace, s, unroll=_NODES)

        fixed = lax.stop_gradient((pace, inside))
        s = lax.fori_loop(
            0, 7, lambda _, s: jnp.clip(newton(s, *fixed), -1, 1), lax.stop_gradient(2 * inside / whole - 1)
        )
        # At the root, each further step makes one more order of derivatives exact.
        s = newton(s, pace, inside)
        return panel // _PANELS, self.centres[panel] + self.halves[panel] * newton(s, pace, inside)


def _integral(pace: Array, s: Array) -> Array:
    """Of the polynomial with these coefficients, from −1 to s."""
    upper = lower = jnp.zeros(())
    for power, coefficient in zip(range(_NODES, 0, -1), pace, strict=True):
        upper, lower = (upper + coefficient / power) * s, -(lower + coefficient / power)
    return upper - lower
