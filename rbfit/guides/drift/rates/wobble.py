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

from rbfit.guides.drift.floor import rice_mean
from rbfit.guides.guide import Stretch
from rbfit.models.drift.base import SlowModel
from rbfit.models.drift.polhode import jacobi, landen, place, shares
from rbfit.numerics.kernels import Arrays, ascending, by_partials, computed_once, running_sum, sine_and_cosine
from rbfit.numerics.smooth import at_least, cross

_NEWTON_STEPS = 4
_TINY = 1e-300


class _Polhode(NamedTuple):
    """Each sample's polhode."""

    frame: Array  # the rates for a unit momentum along the smallest, the middle and the largest moment's axis
    after: Array  # the separatrix
    pole: Array  # the momenta that multiply dn,
    middle: Array  # sn
    opposite: Array  # and cn
    complement: Array  # 1 − m
    advance: Array  # of the phase since the stretch began

    def rates(self, dn: Array | float, sn: Array | float, cn: Array | float) -> Array:
        """As axis × sample, in the gyro's frame."""
        pole, opposite = self.pole * dn, self.opposite * cn
        momenta = jnp.where(self.after, opposite, pole), self.middle * sn, jnp.where(self.after, pole, opposite)
        small, middle, large = computed_once(momenta, self.pole)
        return self.frame[0, :, None] * small + self.frame[1, :, None] * middle + self.frame[2, :, None] * large


class _Passes(NamedTuple):
    numbers: Array
    weights: Array  # squared, as axis × sample

    def total(self, *values: Array) -> Array:
        """The sum of each of these over each sample's pass."""
        sums = jax.ops.segment_sum(jnp.stack(values, axis=1), self.numbers, len(self.numbers), indices_are_sorted=True)
        return sums[self.numbers].T

    def samples(self) -> Array:
        return jnp.maximum(self.total(self.weights.any(axis=0).astype(float))[0], 1.0)

    def inner(self, *pairs: tuple[Array, Array]) -> Array:
        return self.total(*(sum(self.weights * a * b, jnp.zeros(())) for a, b in pairs))


class Polhodes(NamedTuple):
    """Where a body is at each sample, but for the phase of its wobble."""

    moments: Array
    axes: Array  # as columns, in the gyro's frame
    upright: Array  # whether the spin about the first pole is positive
    momentum: Array
    angle: Array  # whose squared sine is the share of the range of energy that is lost


def energy_angle(energy: Array) -> Array:
    """From the shares of the range of energy that are lost and that are left."""
    return jnp.arctan2(*jnp.sqrt(at_least(energy, 1e-40)))


def apparent_angle(moments: Array, momentum: Array, angle: Array, noise: Array) -> Array:
    """A small wobble looks larger, since the best phase also fits some of the `noise` of a pass's mean."""
    inverse, (_, before_share, after_share) = 1 / moments[ascending(moments)], shares(moments)
    after = jnp.cos(angle) ** 2 < after_share
    g = at_least(jnp.where(after, after_share, before_share), 1e-100)
    opposite = jnp.where(after, inverse[0], inverse[2])
    radius = momentum * jnp.sqrt((inverse[1] ** 2 / g + opposite**2) / 2)  # of the wobble, for each radian
    from_pole = jnp.where(after, jnp.pi / 2 - angle, angle)
    seen = rice_mean(from_pole, noise / radius + 1e-12)
    return angle + jnp.where(after, -1.0, 1.0) * (seen - from_pole)


def expected_rates(model: SlowModel, stretch: Stretch) -> Array:
    """What the gyro should read at each sample, as sample × axis."""
    weights, moments = stretch.weights["rates"].T, model.moments()
    momentum, energy = jax.vmap(model.polhode, out_axes=(0, 1))(stretch.time, stretch.states)
    angle = energy_angle(energy)
    if model.gyro_noise is not None:
        noise = model.gyro_noise / jnp.sqrt(_Passes(stretch.passes, weights).samples())
        angle = apparent_angle(moments, momentum, angle, noise)
    polhodes = Polhodes(moments, model.principal_axes(), model.upright(), momentum, angle)
    bias = jnp.zeros((3, 1)) if model.bias is None else jnp.asarray(model.bias)[:, None]
    return (wobble(polhodes, stretch.time, stretch.passes, stretch.measured["rates"].T - bias, weights) + bias).T


def wobble(polhodes: Polhodes, time: Array, numbers: Array, measured: Array, weights: Array) -> Array:
    """The rates as axis × sample, with the phase of each pass that suits the `measured` ones best."""
    passes = _Passes(numbers, weights**2)
    loop, lone = _loop(polhodes, time, numbers), passes.samples() == 1
    sign, phase, slope = _best_phase(*lax.stop_gradient((loop, measured, passes)), lone, polhodes.upright)
    dn, sn, cn = by_partials(lambda *at: jacobi(*at)[:3], 2)(loop.advance + phase, loop.complement, lone.astype(float))
    rates = loop.rates(sign * dn, sn, sign * cn)
    step = passes.inner((measured - rates, slope))[0] / (passes.inner((slope, slope))[0] + _TINY)
    return rates + slope * (step - lax.stop_gradient(step))


def _best_phase(loop: _Polhode, measured: Array, passes: _Passes, lone: Array, upright: Array) -> Arrays:
    """For each sample the sign of its pole, its pass's phase, and the derivative of its rates by that phase."""
    sine, cosine = sine_and_cosine(loop.advance)

    def circle_fit(sign: Array) -> tuple[Array, Array]:
        """The phase and the misfit where sn and cn are taken for a sine and a cosine, which is a linear problem."""
        rest = measured - loop.rates(sign * (1 + jnp.sqrt(loop.complement)) / 2, 0.0, 0.0)
        a, b = loop.rates(0.0, sine, sign * cosine), loop.rates(0.0, cosine, -sign * sine)
        aa, ab, bb, ay, by, yy = passes.inner((a, a), (a, b), (b, b), (a, rest), (b, rest), (rest, rest))
        size = aa + bb + _TINY
        aa, ab, bb = aa / size + 1e-6, ab / size, bb / size + 1e-6
        first, second = bb * ay - ab * by, aa * by - ab * ay
        return jnp.arctan2(second, first), yy - (first * ay + second * by) / (size * (aa * bb - ab * ab))

    # Beyond the separatrix either pole may be the one, so the data chooses. Where it cannot, the model's sign stays.
    usual = jnp.where(upright, 1.0, -1.0)
    (phase, other_phase), (misfit, other_misfit) = lax.map(circle_fit, jnp.array([usual, -usual]))
    flipped = other_misfit < misfit - 1e-6 * passes.inner((measured, measured))[0]
    sign, phase = jnp.where(flipped, -usual, usual), jnp.where(flipped, other_phase, phase)

    def newton(_: Array, now: Arrays) -> Arrays:
        """Exact for a circle of any radius, and so also where the wobble is no larger than the noise."""
        phase = now[0]
        dn, sn, cn, pace = jacobi(loop.advance + phase, loop.complement, lone)
        across = loop.rates(0.0, sn, sign * cn)
        slope = pace * loop.rates(sign * (loop.complement - 1) * sn * cn / dn, cn, -sign * sn)
        miss = measured - loop.rates(sign * dn, sn, sign * cn)
        pull, stiffness, bend = passes.inner((miss, slope), (slope, slope), (miss, across))
        return phase + jnp.arctan2(pull, stiffness + bend + _TINY), phase, slope

    return sign, *lax.fori_loop(0, _NEWTON_STEPS + 1, newton, (phase, phase, measured))[1:]


def _loop(polhodes: Polhodes, time: Array, passes: Array) -> _Polhode:
    moments, axes, _, momentum, angle = polhodes
    energy = jnp.array(sine_and_cosine(angle)) ** 2
    whole, before_share, after_share = shares(moments)
    after, x, rest = place(moments, energy)
    g, other_g = jnp.where(after, after_share, before_share), jnp.where(after, before_share, after_share)
    pole, middle, root_g = jnp.sqrt(other_g + g * rest), jnp.sqrt(at_least(x, 1e-30)), jnp.sqrt(g)
    complement = rest / (pole * pole)

    (stretching,) = by_partials(lambda complement: landen(complement)[1:])(complement)
    frequency = momentum * whole * root_g * pole / stretching
    steps = jnp.where(jnp.diff(passes) == 0, jnp.diff(time), 0.0)
    advance = running_sum(jnp.append(0.0, (frequency[1:] + frequency[:-1]) / 2 * steps))

    order = ascending(moments)
    small, _, large = axes.T[order]
    # The middle axis is signed so that the phase advances with time.
    frame = jnp.array([small, cross(large, small), large]) / moments[order][:, None]
    return _Polhode(frame, after, momentum * pole, momentum * middle, momentum * middle * root_g, complement, advance)
