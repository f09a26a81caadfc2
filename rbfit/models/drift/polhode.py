"""Averages over one polhode of a free body.

The polhodes circle the axis of the smallest moment on one side of the separatrix, and of the largest on the other.
On each side, x is the share of the way in energy from that pole to the separatrix, and n = h/H obeys

    n_pole² = (1 − g x) dn²,   n_middle² = x sn²,   n_opposite² = g x cn²,   1 − m = (1 − x) / (1 − g x),

where g is that side's share of the whole range of energy.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rbfit.numerics.kernels import ascending, by_partials
from rbfit.numerics.smooth import at_least

_AGM_STEPS = 8


def shares(moments: Array) -> tuple[Array, Array, Array]:
    """The whole range of 2T/H², and its shares before and after the separatrix."""
    high, middle, low = 1 / moments[ascending(moments)]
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
    m = x * other_g / pole
    (total,) = by_partials(_agm_sum)(rest / pole)
    cn2, cn4 = 0.5 - m * total, (1 - 2 * total * (2 * m - 1)) / 3
    # Each squared component is level + slope · cn².
    level = jnp.where(role == 0, rest, jnp.where(role == 1, x, 0.0))
    slope = x * jnp.where(role == 0, other_g, jnp.where(role == 1, -1.0, g))
    along = level + slope * cn2
    loss = g * rest + other_g * cn2
    across = jnp.where(role == 0, x * (1 - other_g * cn2), 1 - along)
    return Averages(along, across, loss, level * loss + slope * (g * rest * cn2 + other_g * cn4))


def _agm_sum(complement: Array) -> tuple[Array]:
    """(1/2 − ⟨cn²⟩) / m by the arithmetic-geometric mean, arranged so that nothing cancels at m = 0."""

    def step(n: Array, now: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        a, b, numerator, total = now
        mean = (a + b) / 2
        c_over_m = numerator / (4 * mean)
        return mean, jnp.sqrt(a * b), (1 - complement) * c_over_m**2, total + 2.0**n * c_over_m**2

    one = jnp.ones_like(complement)
    return (lax.fori_loop(0, _AGM_STEPS, step, (one, jnp.sqrt(complement), one, 0 * one))[3],)
