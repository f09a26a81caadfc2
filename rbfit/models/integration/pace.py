"""How long each step is.

The error estimate of the state and of its derivatives sets the length, as in Hairer, Nørsett and Wanner. Three limits
guard against what it cannot see: a step covers only part of the fastest oscillation, only a few output times where the
field reads the time, and no break.

A step that ends at a break ends a hair before it, and the next begins a hair after it, so each sees one side of a jump.
Both ends move with the break's time, which gives that its derivatives. All other ends are held fixed.
"""

from typing import NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from rbfit.models.base import Model
from rbfit.models.integration.breaks import has_breaks
from rbfit.models.integration.slopes import Directions, excess_of_slopes, excess_of_tangents
from rbfit.models.integration.trail import Trail

_RADIANS_PER_STEP = 3.0  # at a tolerance of 1e-8
_LEAST_STEPS = 16  # for the outputs between them at a tolerance of 1e-11, and at any where the field reads the time
_OUTPUTS_PER_STEP = 8  # for 13 stages, whose widest gap is then two outputs
_MOST_GROWTH = 10.0
_HAIR = 4 * np.finfo(float).eps
_STUCK = 1e-14  # a step, as a share of the time, that no longer moves it
_FINEST = 1e-9  # of the whole span: derivatives ask for no shorter step, or a kink in them would stop the solve


class Watch(NamedTuple):
    """How a solve looks after its derivatives."""

    directions: Directions | None = None  # judge the tangents of forward mode, if not None
    leads: bool = False  # leave a trail
    slack: float = 1.0  # their tolerance over that of the state
    follows: Trail | None = None


class Span(NamedTuple):
    """The step to try next."""

    t0: Array
    t1: Array
    wanted: Array  # its length before the limits
    at_break: Array  # it ends at one
    trail: Trail | None = None  # up to its start

    def is_stuck(self) -> Array:
        return ~(self.wanted > _STUCK * self.t0)


class Pace(eqx.Module):
    model: Model
    times: Array
    count: ArrayLike
    tolerance: ArrayLike
    end: Array
    longest: Array
    follows: Trail | None
    order: int = eqx.field(static=True)
    reads_time: bool = eqx.field(static=True)
    has_breaks: bool = eqx.field(static=True)
    directions: Directions | None = eqx.field(static=True)
    leads: bool = eqx.field(static=True)
    slack: float = eqx.field(static=True)

    @classmethod
    def of(
        cls, model: Model, times: Array, count: ArrayLike, tolerance: ArrayLike, order: int, timed: bool, watch: Watch
    ) -> Self:
        """For the first `count` of `times`, and a solver of this `order`. `timed`: the field reads the time."""
        turn = _RADIANS_PER_STEP * (tolerance / 1e-8) ** 0.125
        least = _LEAST_STEPS * (1.0 if timed else (1e-11 / tolerance) ** 0.125)
        pace = jnp.maximum(model.frequency() / turn, least / (times[count - 1] + 1e-300))
        breaks = has_breaks(model)
        end = times[count - 1] * (1 + 1e-12 * breaks)  # the last time may be a break's own
        limits = lax.stop_gradient((end, 1 / pace))
        directions, leads, slack, follows = watch
        return cls(model, times, count, tolerance, *limits, follows, order, timed, breaks, directions, leads, slack)

    def excess(self, span: Span, y0: Array, y1: Array, error: Array) -> Array:
        """The error over what is allowed, and infinite for NaN. A step is kept if this is below 1.

        A fit's states have a last axis, on which their derivatives follow them.
        """
        of_slopes = jnp.zeros(())
        if y0.ndim > 1:
            of_slopes = excess_of_slopes(jnp.stack([y0.T, y1.T, error.T], 1)[1:], self.slack * self.tolerance)
            y0, y1, error = y0[:, 0], y1[:, 0], error[:, 0]
        elif self.directions is not None:
            of_slopes = excess_of_tangents(y0, y1, error, self.slack * self.tolerance, self.directions)
        y0, y1, error = lax.stop_gradient((y0, y1, error))
        excess = jnp.sqrt(jnp.mean((error / (1 + jnp.maximum(jnp.abs(y0), jnp.abs(y1)))) ** 2)) / self.tolerance
        of_slopes = jnp.where(span.t1 - span.t0 > _FINEST * self.end, of_slopes, jnp.minimum(of_slopes, 0.1))
        return jnp.where(jnp.isnan(excess), jnp.inf, jnp.maximum(excess, of_slopes))

    def first(self, output: Array) -> Span:
        """`output` is the index of the first time that lies ahead."""
        span = self._limited(jnp.zeros(()), self.longest / 8, output)
        return span._replace(trail=Trail.blank()) if self.leads else span

    def after(self, span: Span, excess: Array, output: Array) -> Span:
        kept, t0 = excess < 1, span.t1
        growth = jnp.clip(0.9 * excess ** (-1 / self.order), 0.2, _MOST_GROWTH)
        wanted = lax.stop_gradient(span.t1 - span.t0) * growth
        wanted = jnp.where(growth < _MOST_GROWTH, wanted, jnp.maximum(wanted, span.wanted))  # a sliver says nothing
        if self.follows is not None:
            wanted = jnp.where(kept, self.longest, wanted)
        if self.has_breaks:
            t0 = jnp.where(span.at_break, t0 * (1 + 2 * _HAIR), t0)
        t0 = jnp.where(kept, t0, span.t0)
        return self._limited(t0, wanted, output)._replace(
            trail=span.trail and span.trail.extended(kept, lax.stop_gradient(t0))
        )

    def _limited(self, t0: Array, wanted: Array, output: Array) -> Span:
        start = lax.stop_gradient(t0)
        t1 = jnp.minimum(start + jnp.minimum(wanted, self.longest), self.end)
        if self.follows is not None:
            t1 = jnp.minimum(t1, self.follows.next_end(start))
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
