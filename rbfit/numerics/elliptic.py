"""Jacobi elliptic functions in a form that is smooth through every case of the free rigid body."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from rbfit.numerics.smooth import at_least, computed_once, matvec

Triple = tuple[Array, Array, Array]


def nome(m: Array) -> tuple[Array, Array]:
    """The nome q and the quarter period K for a parameter m up to 1/2, by series that are regular at m = 0."""
    modulus = jnp.sqrt(1 - m)
    root = jnp.sqrt(modulus)
    e = m / (2 * (1 + modulus) * (1 + root) ** 2)
    q = e * (1 + e**4 * (2 + e**4 * (15 + 150 * e**4)))
    return q, jnp.pi / 2 * (1 + 2 * (q + q**4 + q**9)) ** 2


@jax.custom_jvp
def jacobi(u: Array, complement: Array) -> Triple:
    """sn, cn and dn of u for the parameter m = 1 − complement."""
    return lax.cond(complement > 0.5, _circular, _hyperbolic, u, complement)


@partial(jacobi.defjvp)
def _jacobi_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Triple, Any]:
    # One derivative by the parameter serves any number of directions.
    u, complement = primals
    (sn, cn, dn), by_complement = jax.jvp(lambda c: jacobi.fun(u, c), (complement,), (jnp.ones_like(complement),))
    by_u = (cn * dn, -sn * dn, -(1 - complement) * sn * cn)
    return (sn, cn, dn), tuple(a * tangents[0] + b * tangents[1] for a, b in zip(by_u, by_complement, strict=True))


def _theta_ratios(q: Array, sine: Array, cosine: Array) -> Triple:
    """θ₁/θ₄, θ₂/θ₄ and θ₃/θ₄, scaled to be sn, cn and dn. Only the cosine's square enters the sums."""
    c2 = 2 * cosine**2 - 1
    c4 = 2 * c2**2 - 1
    c6 = 2 * c2 * c4 - c2
    q2, q4, q6, q9, q12 = q**2, q**4, q**6, q**9, q**12
    odd, even = 2 * (q * c2 + q9 * c6), 1 + 2 * q4 * c4
    # sin((2n+1)v)/sin v and cos((2n+1)v)/cos v are sums of cos 2kv.
    common, alternating = 1 - q2 + q6 - q12, 2 * (q2 - q6 + q12) * c2 + 2 * q12 * c6
    theta1 = sine * (common + 2 * (q6 - q12) * c4 - alternating)
    theta2 = cosine * (common + 2 * (q6 - q12) * c4 + alternating)
    zero2, zero3, zero4 = 1 + q2 + q6 + q12, 1 + 2 * (q + q4 + q9), 1 - 2 * (q - q4 + q9)
    over_theta4 = 1 / (even - odd)
    return (
        theta1 * over_theta4 * (zero3 / zero2),
        theta2 * over_theta4 * (zero4 / zero2),
        (even + odd) * over_theta4 * (zero4 / zero3),
    )


def _circular(u: Array, complement: Array) -> Triple:
    q, quarter = nome(1 - jnp.maximum(complement, 0.4))
    v = u * (jnp.pi / 2 / quarter)
    return _theta_ratios(q, jnp.sin(v), jnp.cos(v))


def _hyperbolic(u: Array, complement: Array) -> Triple:
    """Jacobi's imaginary transformation, whose nome vanishes on the separatrix."""
    q, other_quarter = nome(at_least(jnp.minimum(complement, 0.6), 1e-24))
    half_period = -jnp.log(q)  # in units of v
    v = u * (jnp.pi / 2 / other_quarter)
    halves = lax.stop_gradient(jnp.round(v / half_period))
    growth = jnp.exp(v - halves * half_period)
    decay = 1 / growth
    sc, nc, dc = _theta_ratios(q, (growth - decay) / 2, (growth + decay) / 2)
    sign = 1 - 2 * (halves - 2 * jnp.floor(halves / 2))
    cn = 1 / nc
    return sign * sc * cn, sign * cn, dc * cn


def euler_functions(t: Array, p: Array, q: Array, gap: Array) -> Triple:
    """S, C and D with S' = CD, C' = −pSD and D' = −qSC from (0, 1, 1), for p, q ≥ 0 and gap = p − q.

    These are sn/√p, cn and dn. Being symmetric in p and q, they need no case for either side of the separatrix.
    """
    swapped = gap < 0
    larger = jnp.where(swapped, q, p)
    slow = larger < 1e-100
    larger = jnp.where(slow, 1.0, larger)
    rate = jnp.sqrt(larger)
    sn, cn, dn = jacobi(rate * t, jnp.where(slow, 1.0, jnp.where(swapped, -gap, gap) / larger))
    a, b = p * t * t, q * t * t
    early = slow | (a + b < 1e-5)  # where dividing by the rate would cost the derivative its digits
    return (
        jnp.where(early, t * (1 - (a + b) / 6 + (a * a + 14 * a * b + b * b) / 120), sn * (1 / rate)),
        jnp.where(early, 1 - a / 2 + a * (a + 4 * b) / 24, jnp.where(swapped, dn, cn)),
        jnp.where(early, 1 - b / 2 + b * (b + 4 * a) / 24, jnp.where(swapped, cn, dn)),
    )


def free_rates(moments: Array, axes: Array, rates: Array, t: Array) -> Array:
    """The torque-free body rates at time t, from the addition theorems of sn, cn and dn."""
    rank = middle_axis(moments)
    cyclic = (rank + jnp.array([2, 0, 1])) % 3  # the middle moment second, the frame still right-handed
    i1, i2, i3 = moments[cyclic]
    w1, w2, w3 = matvec(axes.T, rates)[cyclic]
    a1, a2, a3 = (i2 - i3) / i1, (i3 - i1) / i2, (i1 - i2) / i3
    shared, from3, from1 = a1 * a3 * w2**2, -a1 * a2 * w3**2, -a2 * a3 * w1**2
    p, q, gap, from3, k1, k2, k3, w1, w2, w3 = computed_once(
        (shared + from3, shared + from1, from3 - from1, from3, a1 * w2 * w3, a2 * w3 * w1, a3 * w1 * w2, w1, w2, w3), i1
    )
    s, c, d = euler_functions(t, p, q, gap)
    s, c, d = computed_once((s, c, d), i1)
    scale = 1 / (c * c + from3 * s * s)
    later = computed_once(
        (
            (w1 * c + k1 * s * d) * scale,
            (w2 * c * d + k2 * s) * scale,
            (w3 * d + k3 * s * c) * scale,
        ),
        i1,
    )
    first, second, third = axes.T[cyclic]
    return first * later[0] + second * later[1] + third * later[2]


def middle_axis(moments: Array) -> Array:
    a, b, c = moments
    return jnp.where((a - b) * (a - c) <= 0, 0, jnp.where((b - a) * (b - c) <= 0, 1, 2))
