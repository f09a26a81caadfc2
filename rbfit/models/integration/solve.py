"""Integrate a model, in forward mode.

The loop is rbfit's own because `diffeqsolve` needs a fixed number of outputs and a fixed limit on steps, and because
its host callbacks keep a compiled program from being saved.
"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jax.interpreters.ad import JVPTracer
from jax.typing import ArrayLike

from rbfit.compiling.programs import run
from rbfit.errors import InputError
from rbfit.models.base import Model
from rbfit.models.integration.methods import ORDERS, Blocks, explicit_step, implicit_step
from rbfit.models.integration.pace import Pace, Span
from rbfit.models.parameters import held, is_traced
from rbfit.numerics.componentwise import componentwise, reads

MAX_STEPS = 5_000_000
MAX_TURNS = 200_000
_LANES = 8  # a state and its derivatives fill whole vector registers

Method = Literal["closed form", "explicit", "implicit"]


class Solution(NamedTuple):
    states: Array  # NaN from where the solver gave up
    steps: Array


class Path(NamedTuple):
    """States and their derivatives as the solver leaves them. Unpacking only the rows in use keeps padding cheap."""

    lanes: Array  # time × state × lane: the scaled state, its derivatives, and padding
    scale: Array
    coordinates: int
    steps: Array

    def rows(self, offset: Array, count: int) -> tuple[Array, Array]:
        """The states as time × state, and their derivatives as time × state × coordinate."""
        lanes = lax.dynamic_slice_in_dim(self.lanes, offset, count) * self.scale[None, :, None]
        return lanes[..., 0], lanes[..., 1 : 1 + self.coordinates]


class _Stepping(NamedTuple):
    span: Span
    y: Array
    saved: Array
    states: Array
    steps: Array


def method_for(model: Model, closed_form: bool = True) -> Method:
    if closed_form and model.has_closed_form():
        return "closed form"
    return "implicit" if model.is_stiff() else "explicit"


def _frequency(_: None, model: Model) -> Array:
    return jnp.asarray(model.frequency())


def refuse_too_many_turns(model: Model, span: float) -> float:
    """Return the number of turns. Under `jit` it cannot be seen, and only the limit on steps applies."""
    frequency = run(_frequency, None, held(model))
    if is_traced(frequency):
        return 0.0
    turns = float(frequency) * span / (2 * jnp.pi)
    if turns > MAX_TURNS:
        raise InputError(
            f"{model.label} would have to integrate about {turns:,.0f} turns; the limit is {MAX_TURNS:,}. "
            + model.slow_form()
        )
    return turns


def integrate(
    model: Model, times: Array, count: ArrayLike, tolerance: ArrayLike, method: Method, max_steps: ArrayLike = MAX_STEPS
) -> Solution:
    """The states at the first `count` of `times`, which are sorted and not negative."""
    scale = scale_of(model)
    y0, traced = scaled(model, scale)
    field = jaxpr_as_fun(componentwise(traced))
    pace = Pace.of(model, times, count, tolerance, ORDERS[method], reads_time(traced))
    states, steps = _solve(field, y0, pace, method, max_steps)
    return Solution(states * scale[None], steps)


def integrate_with_slopes(
    model_at: Callable[[Array], Model],
    at: Array,
    times: Array,
    count: ArrayLike,
    tolerance: ArrayLike,
    method: Method,
    max_steps: ArrayLike,
) -> Path:
    """As `integrate`, with the derivatives of the states by each coordinate of `at`.

    Where they can, they ride along with the state in the lanes of one array, which is several times faster than
    differentiating the steps. They cannot where they would enlarge an implicit solver's systems, or move a break.
    """
    breaks = jax.make_jaxpr(lambda at, t: model_at(at).next_break(t))(at, jnp.zeros(())).jaxpr
    if method == "implicit" or reads(breaks, breaks.invars[:1]):

        def solve(at: Array) -> tuple[Array, Solution]:
            solution = integrate(model_at(at), times, count, tolerance, method, max_steps)
            return solution.states, solution

        slopes, (states, steps) = jax.jacfwd(solve, has_aux=True)(at)
        return Path(jnp.dstack([states, slopes]), jnp.ones(states.shape[1]), len(at), steps)

    model, fields = model_at(at), []
    scale = scale_of(model)

    def start_and_constants(at: Array) -> tuple[tuple[Array, dict[int, Array]], tuple[Array, Sequence[Array]]]:
        """All that the field computes before its first step, taken out of it so that it is computed only once."""
        y0, traced = scaled(model_at(at), scale)
        fields.append(traced := componentwise(traced))
        moving: dict[int, Array] = {
            index: value for index, value in enumerate(traced.consts) if isinstance(value, JVPTracer)
        }
        return (y0, moving), (y0, traced.consts)

    slopes, (y0, constants) = jax.jacfwd(start_and_constants, has_aux=True)(at)
    padding = -(1 + len(at)) % _LANES if len(fields[0].out_avals) > 1 else 0
    is_value = np.arange(1 + len(at) + padding) == 0
    y0_slopes, slopes = jax.tree.map(lambda x: jnp.pad(x, [*[(0, 0)] * (x.ndim - 1), (1, padding)]), slopes)

    def field(t: Array, both: Array) -> list[Array]:
        def blocks(y: Array, moving: dict[int, Array]) -> list[Array]:
            given = [moving.get(index, value) for index, value in enumerate(constants)]
            return jaxpr_as_fun(ClosedJaxpr(fields[0].jaxpr, given))(t, y)

        point = both[:, 0], {index: constants[index] for index in slopes}
        along = jax.vmap(lambda *lane: jax.jvp(blocks, point, lane), -1, (None, -1))
        return [jnp.where(is_value, rate[:, None], slope) for rate, slope in zip(*along(both, slopes), strict=True)]

    pace = Pace.of(model, times, count, tolerance, ORDERS[method], reads_time(fields[0]))
    states, steps = _solve(field, jnp.where(is_value, y0[:, None], y0_slopes), pace, method, max_steps)
    return Path(states, scale, len(at), steps)


def scale_of(model: Model) -> Array:
    return lax.stop_gradient(jnp.asarray(model.state_scale(), float))


def scaled(model: Model, scale: Array) -> tuple[Array, ClosedJaxpr]:
    """The initial state and the traced field, both in units of `scale`."""
    y0, field, inverse = jnp.asarray(model.initial_state(), float) / scale, model.dynamics(), 1 / scale
    return y0, jax.make_jaxpr(lambda t, y: jnp.asarray(field(t, y * scale)) * inverse)(jnp.zeros(()), y0)


def reads_time(field: ClosedJaxpr) -> bool:
    return reads(field.jaxpr, field.jaxpr.invars[:1])


def _solve(field: Blocks, y0: Array, pace: Pace, method: Method, max_steps: ArrayLike) -> Solution:
    times, count = jnp.asarray(pace.times), pace.count
    max_steps += count * pace.reads_time  # the steps that the outputs force

    def unfinished(now: _Stepping) -> Array:
        return (now.saved < count) & (now.steps < max_steps) & ~now.span.is_stuck()

    def advance(now: _Stepping) -> _Stepping:
        t0, t1, *_ = now.span
        if method == "implicit":
            step = implicit_step(field, t0, t1, now.y, pace.tolerance)
        else:
            step = explicit_step(field, t0, t1, now.y)
        excess = pace.excess(*(y if y.ndim == 1 else y[:, 0] for y in (now.y, step.y1, step.error)))
        saved, states = lax.while_loop(
            lambda at: (excess < 1) & (at[0] < count) & (times[at[0]] <= t1),
            lambda at: (at[0] + 1, lax.dynamic_update_index_in_dim(at[1], step.between(times[at[0]]), at[0], 0)),
            (now.saved, now.states),
        )
        y = jnp.where(excess < 1, step.y1, now.y)
        return _Stepping(pace.after(now.span, excess, saved), y, saved, states, now.steps + 1)

    at_start = (times == 0) & (jnp.arange(len(times)) < count)
    states = jnp.where(at_start.reshape(-1, *[1] * y0.ndim), y0[None], jnp.nan)
    first = _Stepping(pace.first(at_start.sum()), y0, at_start.sum(), states, jnp.zeros((), int))
    last = lax.while_loop(unfinished, advance, first)
    return Solution(last.states, last.steps)
