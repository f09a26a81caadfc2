"""The body rates on a slow model's polhodes, with the phase of each pass taken from the measured rates.

In the notation of `polhode`, h/H is (s √(1 − g x) dn, √x sn, s √(g x) cn) along the pole, the middle and the opposite
axis, for the pole's sign s. The phase θ = π u / 2K of these functions advances at a rate that the slow state gives,
which leaves one unknown for each pass. It is eliminated by variable projection: found by Newton's method outside the
derivatives, and then given one linear step inside them, which projects its direction out of the Jacobian (Kaufman's
form). The gradient of the cost is exact.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rbfit.models.drift.base import SlowModel
from rbfit.models.drift.floor import rice_mean
from rbfit.models.drift.polhode import place, shares
from rbfit.models.guide import Stretch
from rbfit.numerics.smooth import at_least, cross

_LANDEN_STEPS = 6  # reach rounding error for any 1 − m above 1e-15
_NEWTON_STEPS = 4
_TINY = 1e-300


class _Loop(NamedTuple):
    """Each sample's polhode. Vectors are axis × sample, in the gyro's frame, and are the factors on dn, sn and cn."""

    pole: Array
    middle: Array
    opposite: Array
    complement: Array  # 1 − m
    moduli: Array  # step × sample, of the descending Landen transformation
    advance: Array  # of the phase since the stretch began
    stretching: Array  # du/dθ; zero for a lone sample, whose phase is Jacobi's amplitude, which has no slow part

    def at(self, phase: Array, sign: Array) -> tuple[Array, Array, Array]:
        """The rates along the pole, the rates across it, and the derivative of their sum by the phase."""
        sn, cn, dn = jnp.sin(phase), jnp.cos(phase), jnp.ones_like(phase)
        for modulus in self.moduli[::-1]:
            bend = modulus * sn * sn
            scale = 1 / (1 + bend)
            sn, cn, dn = (1 + modulus) * sn * scale, cn * dn * scale, (1 - bend) * scale
        dn = jnp.sqrt(cn * cn + self.complement * sn * sn)
        pace = jnp.where(self.stretching > 0, self.stretching * dn, 1.0)  # of Jacobi's amplitude
        slope = self.middle * cn - sign * sn * (self.opposite + self.pole * (1 - self.complement) * cn / dn)
        return sign * dn * self.pole, sn * self.middle + sign * cn * self.opposite, pace * slope


def expected_rates(model: SlowModel, stretch: Stretch) -> Array:
    """What the gyro should read at each sample, as sample × axis."""
    passes, weights = stretch.passes, stretch.weights["rates"].T ** 2
    bias = jnp.zeros((3, 1)) if model.bias is None else jnp.asarray(model.bias)[:, None]
    measured = stretch.measured["rates"].T - bias

    def total(values: Array) -> Array:
        """Over each sample's pass."""
        return jax.ops.segment_sum(values, passes, len(passes), indices_are_sorted=True)[passes]

    samples = total(weights.any(axis=0).astype(float))
    loop = _loop(model, stretch, samples <= 1)
    fixed_loop, fixed_rates = lax.stop_gradient((loop, measured))

    def inner(a: Array, b: Array) -> Array:
        return total(jnp.sum(weights * a * b, axis=0))

    def circle_fit(sign: Array) -> tuple[Array, Array]:
        """The phase and the misfit where sn and cn are taken for a sine and a cosine, which is a linear problem."""
        pole, middle, opposite, complement, _, advance, _ = fixed_loop
        rest = fixed_rates - sign * pole * (1 + jnp.sqrt(complement)) / 2
        sine, cosine = jnp.sin(advance), jnp.cos(advance)
        a, b = middle * sine + sign * opposite * cosine, middle * cosine - sign * opposite * sine
        aa, ab, bb, ay, by = inner(a, a), inner(a, b), inner(b, b), inner(a, rest), inner(b, rest)
        size = aa + bb + _TINY
        aa, ab, bb = aa / size + 1e-6, ab / size, bb / size + 1e-6
        first, second = bb * ay - ab * by, aa * by - ab * ay
        explained = (first * ay + second * by) / (size * (aa * bb - ab * ab))
        return jnp.arctan2(second, first), inner(rest, rest) - explained

    # Beyond the separatrix either pole may be the one, so the data chooses. Where it cannot, the model's sign stays.
    usual = jnp.where(model.upright(), 1.0, -1.0)
    (phase, other_phase), (misfit, other_misfit) = jax.vmap(circle_fit)(jnp.array([usual, -usual]))
    flipped = other_misfit < misfit - 1e-6 * inner(fixed_rates, fixed_rates)
    sign, phase = jnp.where(flipped, -usual, usual), jnp.where(flipped, other_phase, phase)

    def newton(_: Array, phase: Array) -> Array:
        """Exact for a circle of any radius, and so also where the wobble is no larger than the noise."""
        along, across, slope = fixed_loop.at(fixed_loop.advance + phase, sign)
        miss = weights * (fixed_rates - along - across)
        curvature = total(jnp.sum(weights * slope * slope + miss * across, axis=0))
        return phase + jnp.arctan2(total(jnp.sum(miss * slope, axis=0)), curvature + _TINY)

    phase = lax.fori_loop(0, _NEWTON_STEPS, newton, phase)
    along, across, slope = loop.at(loop.advance + phase, sign)
    if model.gyro_noise is not None:  # the best phase also fits some of the noise, as a wobble of its own
        radius = jnp.sqrt(jnp.sum(loop.middle**2 + loop.opposite**2, axis=0) / 2)
        noise = model.gyro_noise / jnp.sqrt(jnp.maximum(samples, 1.0)) + 1e-6 * lax.stop_gradient(radius)
        across *= rice_mean(radius, noise) / radius
    slope = lax.stop_gradient(slope)
    step = inner(measured - along - across, slope) / (inner(slope, slope) + _TINY)
    return (along + across + slope * (step - lax.stop_gradient(step)) + bias).T


def _loop(model: SlowModel, stretch: Stretch, lone: Array) -> _Loop:
    moments = model.moments()
    momentum, energy = jax.vmap(model.polhode, out_axes=(0, 1))(stretch.time, stretch.states)
    whole, before_share, after_share = shares(moments)
    after, x, rest = place(moments, energy)
    x = at_least(x, 1e-30)
    g, other_g = jnp.where(after, after_share, before_share), jnp.where(after, before_share, after_share)
    pole_square = other_g + g * rest
    complement = rest / pole_square

    moduli, m, root, stretching = [], x * other_g / pole_square, jnp.sqrt(complement), jnp.ones_like(x)
    for _ in range(_LANDEN_STEPS):
        moduli.append(m / (1 + root) ** 2)
        m, root, stretching = moduli[-1] ** 2, 2 * jnp.sqrt(root) / (1 + root), stretching * (1 + moduli[-1])
    frequency = momentum * whole * jnp.sqrt(g * pole_square) / stretching
    steps = jnp.where(jnp.diff(stretch.passes) == 0, jnp.diff(stretch.time), 0.0)
    advance = jnp.cumsum(jnp.append(0.0, (frequency[1:] + frequency[:-1]) / 2 * steps))

    order = jnp.argsort(moments)
    small, _, large = model.principal_axes().T[order]
    # The middle axis is signed so that a positive phase rate is the right sense of rotation.
    small, middle, large = (jnp.array([small, cross(large, small), large]) / moments[order][:, None])[..., None]
    return _Loop(
        jnp.where(after, large, small) * (momentum * jnp.sqrt(pole_square)),
        middle * (momentum * jnp.sqrt(x)),
        jnp.where(after, small, large) * (momentum * jnp.sqrt(g * x)),
        complement,
        jnp.where(lone, 0.0, jnp.array(moduli)),
        advance,
        jnp.where(lone, 0.0, stretching),
    )
