"""How long each step is.

The error estimate sets the length, as in Hairer, Nørsett and Wanner. Three limits guard against what it cannot see: a
step covers only part of the fastest oscillation, only a few output times where the field reads the time, and no break.
A step that ends at a break ends a hair before it, and the next begins a hair after it, so each sees one side of a jump.
Both ends move with the break's time, which gives that its derivatives. All other ends are held fixed.
"""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from rbfit.models.base import Model
from rbfit.numerics.componentwise import reads

_RADIANS_PER_STEP = 3.0  # at a tolerance of 1e-8
_LEAST_STEPS = 16
_OUTPUTS_PER_STEP = 8  # for 13 stages, whose widest gap is then two outputs
_MOST_GROWTH = 10.0
_HAIR = 4 * np.finfo(float).eps
_STUCK = 1e-14  # a step, as a share of the time, that no longer moves it


class Span(NamedTuple):
    """The step to try next."""

    t0: Array
    t1: Array
    wanted: Array  # its length before the limits
    at_break: Array  # it ends at one

    def is_stuck(self) -> Array:
        return ~(self.wanted > _STUCK * self.t0)


class Pace(eqx.Module):
    model: Model
    times: Array
    count: ArrayLike
    tolerance: ArrayLike
    end: Array
    longest: Array
    order: int = eqx.field(static=True)
    reads_time: bool = eqx.field(static=True)
    has_breaks: bool = eqx.field(static=True)

    @classmethod
    def of(cls, model: Model, times: Array, count: ArrayLike, tolerance: ArrayLike, order: int, timed: bool) -> Self:
        """For the first `count` of `times`, and a solver of this `order`. `timed`: the field reads the time."""
        turn = _RADIANS_PER_STEP * (tolerance / 1e-8) ** 0.125
        pace = jnp.maximum(model.frequency() / turn, _LEAST_STEPS / (times[count - 1] + 1e-300))
        breaks = jax.make_jaxpr(model.next_break)(jnp.zeros(())).jaxpr
        has_breaks = reads(breaks, [*breaks.invars, *breaks.constvars])
        end = times[count - 1] * (1 + 1e-12 * has_breaks)  # the last time may be a break's own
        return cls(model, times, count, tolerance, *lax.stop_gradient((end, 1 / pace)), order, timed, has_breaks)

    def excess(self, y0: Array, y1: Array, error: Array) -> Array:
        """The error over what is allowed, and infinite for NaN. A step is kept if this is below 1."""
        y0, y1, error = lax.stop_gradient((y0, y1, error))
        excess = jnp.sqrt(jnp.mean((error / (1 + jnp.maximum(jnp.abs(y0), jnp.abs(y1)))) ** 2)) / self.tolerance
        return jnp.where(jnp.isnan(excess), jnp.inf, excess)

    def first(self, output: Array) -> Span:
        """`output` is the index of the first time that lies ahead."""
        return self._limited(jnp.zeros(()), self.longest / 8, output)

    def after(self, span: Span, excess: Array, output: Array) -> Span:
        kept, t0 = excess < 1, span.t1
        growth = jnp.clip(0.9 * excess ** (-1 / self.order), 0.2, _MOST_GROWTH)
        wanted = lax.stop_gradient(span.t1 - span.t0) * growth
        wanted = jnp.where(growth < _MOST_GROWTH, wanted, jnp.maximum(wanted, span.wanted))  # a sliver says nothing
        if self.has_breaks:
            t0 = jnp.where(span.at_break, t0 * (1 + 2 * _HAIR), t0)
        return self._limited(jnp.where(kept, t0, span.t0), wanted, output)

    def _limited(self, t0: Array, wanted: Array, output: Array) -> Span:
        start = lax.stop_gradient(t0)
        t1 = jnp.minimum(start + jnp.minimum(wanted, self.longest), self.end)
        if self.reads_time:
            half = _OUTPUTS_PER_STEP // 2
            index = output + np.arange(3 * half)
            ahead = jnp.where(index < self.count - 1, self.times[jnp.minimum(index, self.count - 1)], self.end)
            spans = (ahead[half:] - ahead[:-half]) * (2.0 if self.order >= 8 else 0.5)
            reach = jnp.minimum(jnp.maximum(ahead[:-half], start + spans).min(), ahead[_OUTPUTS_PER_STEP])
            t1 = jnp.minimum(t1, jnp.maximum(reach, start * (1 + 4 * _HAIR)))
        if not self.has_breaks:
            return Span(t0, t1, wanted, jnp.zeros((), bool))
        limit = jnp.asarray(self.model.next_break(start), float) * (1 - _HAIR)
        at_break = (start < limit) & (limit <= t1)
        return Span(t0, jnp.where(at_break, limit, t1), wanted, at_break)
