"""One polhode of a free body: its points, and averages over it.

The polhodes circle the axis of the smallest moment on one side of the separatrix, and of the largest on the other.
On each side, x is the share of the way in energy from that pole to the separatrix, and n = h/H obeys

    n_pole² = (1 − g x) dn²,   n_middle² = x sn²,   n_opposite² = g x cn²,   1 − m = (1 − x) / (1 − g x),

where g is that side's share of the whole range of energy.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rbfit.numerics.kernels import Arrays, ascending, by_partials, sine_and_cosine
from rbfit.numerics.smooth import at_least, cross

_AGM_STEPS = 8
_LANDEN_STEPS = 6  # reach rounding error for any 1 − m above 1e-15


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


def landen(complement: Array) -> tuple[Array, Array]:
    """The moduli of the descending Landen transformation, and du/dθ. Loops compile much faster than their steps."""

    def step(now: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        root, stretching = now
        growth = 2 / (1 + root)
        return (jnp.sqrt(root) * growth, stretching * growth), growth - 1

    (_, stretching), moduli = lax.scan(step, (jnp.sqrt(complement), jnp.ones_like(complement)), length=_LANDEN_STEPS)
    return moduli, stretching


def jacobi(phase: Array, complement: Array, lone: Array) -> Arrays:
    """dn, sn and cn, and the derivative of Jacobi's amplitude by the phase.

    A lone sample's phase is that amplitude itself, which unlike θ does not all but stop beside the separatrix.
    """

    def step(now: Arrays, modulus: Array) -> tuple[Arrays, None]:
        sn, cn, dn = now
        scale = 1 / (1 + modulus * sn * sn)
        return ((1 + modulus) * sn * scale, cn * dn * scale, 2 * scale - 1), None

    moduli, stretching = landen(jnp.where(lone, 1.0, complement))
    circular: Arrays = *sine_and_cosine(phase), jnp.ones_like(phase)
    (sn, cn, dn), _ = lax.scan(step, circular, moduli, reverse=True)
    return jnp.sqrt(cn * cn + complement * sn * sn), sn, cn, stretching * dn


class Cycle(NamedTuple):
    """A polhode at even times over one period, as phase × axis in the body's frame."""

    momentum: Array
    rates: Array
    accelerations: Array
    frequency: Array


def _sides(moments: Array, after: Array) -> Array:
    """g and 1 − g."""
    sides = jnp.array(shares(moments)[1:])
    return at_least(jnp.where(after, sides[::-1], sides), 1e-30)


def frequency_on(moments: Array, momentum: Array, after: Array, rest: Array) -> Array:
    """Of the wobble, in rad/s."""
    g, other_g = _sides(moments, after)
    (stretching,) = by_partials(lambda complement: landen(complement)[1:])(rest / (other_g + g * rest))
    return momentum * shares(moments)[0] * jnp.sqrt(g * (other_g + g * rest)) / stretching


def cycle_on(moments: Array, axes: Array, momentum: Array, after: Array, x: Array, rest: Array, phases: int) -> Cycle:
    """`momentum` is H, with the sign of the spin about the pole."""
    (g, other_g), order, size = _sides(moments, after), ascending(moments), jnp.abs(momentum)

    def functions(complement: Array) -> Arrays:
        return jacobi(2 * jnp.pi * jnp.arange(phases) / phases, complement, jnp.array(False))[:3]

    dn, sn, cn = by_partials(functions)(jnp.full(phases, rest / (other_g + g * rest)))
    pole, opposite = momentum * jnp.sqrt(other_g + g * rest) * dn, momentum * jnp.sqrt(g * x) * cn
    own = jnp.array([jnp.where(after, opposite, pole), size * jnp.sqrt(x) * sn, jnp.where(after, pole, opposite)])
    small, _, large = axes.T[order]
    # The middle axis is signed so that the phase advances with time.
    frame, inverse = jnp.array([small, cross(large, small), large]), 1 / moments[order, None]
    h, rates, accelerations = (
        jnp.sum(one[:, :, None] * frame[:, None], axis=0)
        for one in (own, own * inverse, cross(own, own * inverse) * inverse)
    )
    return Cycle(h, rates, accelerations, frequency_on(moments, size, after, rest))
