"""Jacobi elliptic functions in a form that is smooth through every case of the free rigid body."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from rbfit.numerics.kernels import alternating, computed_once, sine_and_cosine
from rbfit.numerics.smooth import at_least, matvec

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
    """sn, cn and dn of u for the parameter m = 1 − complement, as ratios of theta functions.

    From m = 1/2 on they come from Jacobi's imaginary transformation, whose nome vanishes on the separatrix.
    """
    circular = complement > 0.5
    q, quarter = nome(jnp.where(circular, 1 - complement, at_least(complement, 1e-24)))
    half_period = jnp.where(circular, jnp.pi, -jnp.log(jnp.where(circular, 1.0, q)))  # in units of v
    v = u * (jnp.pi / 2 / quarter)
    halves = lax.stop_gradient(jnp.round(v / half_period))
    q, v, sign = computed_once((q, v - halves * half_period, alternating(halves)), quarter)
    (sine, cosine), growth = sine_and_cosine(v), jnp.exp(v)
    sine = jnp.where(circular, sine, (growth - 1 / growth) / 2)
    cosine = jnp.where(circular, cosine, (growth + 1 / growth) / 2)
    first, second, third, fourth = _thetas(q, *computed_once((sine, cosine), quarter))
    below = jnp.where(circular, fourth, second)
    return sign * first / below, sign * jnp.where(circular, second, fourth) / below, third / below


@jacobi.defjvp
def _jacobi_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Triple, Triple]:
    # One derivative by the parameter serves any number of directions.
    u, complement = primals
    (sn, cn, dn), by_complement = jax.jvp(lambda c: jacobi.fun(u, c), (complement,), (jnp.ones_like(complement),))
    by_u = (cn * dn, -sn * dn, -(1 - complement) * sn * cn)
    by_complement = computed_once(by_complement, 1 + complement)
    d_sn, d_cn, d_dn = (a * tangents[0] + b * tangents[1] for a, b in zip(by_u, by_complement, strict=True))
    return (sn, cn, dn), (d_sn, d_cn, d_dn)


def _thetas(q: Array, sine: Array, cosine: Array) -> tuple[Array, ...]:
    """θ₁ to θ₄, scaled so that the first three over the last are sn, cn and dn."""
    c2 = 2 * cosine**2 - 1
    c4 = 2 * c2**2 - 1
    c6 = 2 * c2 * c4 - c2
    q2, q4, q6, q9, q12 = q**2, q**4, q**6, q**9, q**12
    odd, even = 2 * q * c2 + 2 * q9 * c6, 1 + 2 * q4 * c4
    # sin((2n+1)v)/sin v and cos((2n+1)v)/cos v are sums of cos 2kv.
    common, signed = 1 - q2 + q6 - q12 + 2 * (q6 - q12) * c4, 2 * (q2 - q6 + q12) * c2 + 2 * q12 * c6
    zero2, zero3, zero4 = 1 + q2 + q6 + q12, 1 + 2 * (q + q4 + q9), 1 - 2 * (q - q4 + q9)
    scaled = sine * (common - signed) * (zero3 / zero2), cosine * (common + signed) * (zero4 / zero2)
    return computed_once((*scaled, (even + odd) * (zero4 / zero3), even - odd), zero3)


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
