"""Integrate a model, in forward mode.

The loop is rbfit's own because `diffeqsolve` needs a fixed number of outputs and a fixed limit on steps, and because
its host callbacks keep a compiled program from being saved.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jax.typing import ArrayLike

from rbfit.compiling.programs import run
from rbfit.errors import InputError
from rbfit.models.base import Field, Model
from rbfit.models.integration.breaks import with_breaks_apart
from rbfit.models.integration.methods import ORDERS, explicit_step, implicit_step
from rbfit.models.integration.pace import Pace, Span, Watch
from rbfit.models.integration.slopes import Directions, along_each
from rbfit.models.integration.trail import Trail
from rbfit.models.parameters import held, is_traced
from rbfit.models.surroundings import refuse_beyond_surroundings
from rbfit.numerics.dependence import reads

MAX_STEPS = 5_000_000
MAX_TURNS = 200_000
_SLACK = 1e3  # a fit's Jacobian may err by so many times the tolerance of its states
_LANES = 8  # a state and its derivatives fill whole vector registers

# "either" leaves the choice to the running program, since the values are traced.
Method = Literal["closed form", "explicit", "implicit", "either"]


class Solution(NamedTuple):
    states: Array  # NaN from where the solver gave up
    steps: Array
    trail: Trail | None = None


class Path(NamedTuple):
    """States and their derivatives as the solver leaves them. Unpacking only the rows in use keeps padding cheap."""

    lanes: Array  # time × state × lane: the scaled state, its derivatives, and padding
    scale: Array
    units: Array  # the change of each coordinate to which its lane refers
    steps: Array

    def rows(self, offset: Array, count: int) -> tuple[Array, Array]:
        """The states as time × state, and their derivatives as time × state × coordinate."""
        lanes = lax.dynamic_slice_in_dim(self.lanes, offset, count) * self.scale[None, :, None]
        return lanes[..., 0], lanes[..., 1 : 1 + len(self.units)] / self.units


class _Stepping(NamedTuple):
    span: Span
    y: Array
    saved: Array
    states: Array
    steps: Array


def method_for(model: Model, closed_form: bool = True) -> Method:
    if closed_form and model.has_closed_form():
        return "closed form"
    stiff = model.is_stiff()
    return "either" if is_traced(stiff) else "implicit" if stiff else "explicit"


def _frequency(_: None, model: Model) -> Array:
    return jnp.asarray(model.frequency())


def refuse_too_many_turns(model: Model, span: float) -> float:
    """Return the number of turns. Under `jit` it cannot be seen, and only the limit on steps applies."""
    refuse_beyond_surroundings(model, span)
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
    model: Model,
    times: Array,
    count: ArrayLike,
    tolerance: ArrayLike,
    method: Method,
    max_steps: ArrayLike = MAX_STEPS,
    watch: Watch = Watch(),  # noqa: B008
) -> Solution:
    """The states at the first `count` of `times`, which are sorted and not negative."""
    if watch.directions is not None:
        model = with_breaks_apart(model, times[count - 1])
    scale = scale_of(model)
    y0, traced = scaled(model, scale)
    pace = Pace.of(model, times, count, tolerance, ORDERS[method], reads_time(traced), watch)
    solution = _solve(lambda t, y: jaxpr_as_fun(traced)(t, y)[0], y0, pace, method, max_steps)
    return solution._replace(states=solution.states * scale[None])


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
    unit = jnp.maximum(jnp.abs(at), 1.0)  # a notable change; a positive parameter's coordinate is its logarithm
    breaks = jax.make_jaxpr(lambda at, t: model_at(at).next_break(t))(at, jnp.zeros(())).jaxpr
    if method == "implicit" or reads(breaks, breaks.invars[:1]):

        def solve(directions: Directions, at: Array) -> tuple[Array, Array]:
            watch = Watch(directions, slack=_SLACK)
            return integrate(model_at(at), times, count, tolerance, method, max_steps, watch)[:2]

        (states, steps), (changes, _) = along_each(solve, 0, at, unit)
        return Path(jnp.dstack([states, changes / unit]), jnp.ones(states.shape[1]), jnp.ones(len(at)), steps)

    scale, fields = scale_of(model := model_at(at)), []

    def start_and_constants(at: Array) -> tuple[Array, list[Array], dict[int, Array]]:
        """All that the field computes before its first step, taken out of it so that it is computed only once."""
        y0, traced = scaled(model_at(at), scale)
        fields.append(traced)
        return y0, traced.consts, _moving(traced.consts)

    (y0, constants, moving), (y0_slopes, _, slopes) = along_each(lambda _, at: start_and_constants(at), 0, at, unit)
    padding = -(1 + len(at)) % _LANES
    is_value = np.arange(1 + len(at) + padding) == 0
    y0_slopes, slopes = jax.tree.map(
        lambda x: jnp.pad(x, [*[(0, 0)] * (x.ndim - 1), (1, padding)]), (y0_slopes, slopes)
    )

    def field(t: Array, both: Array) -> Array:
        def rate(y: Array, moving: dict[int, Array]) -> Array:
            given = [moving.get(index, value) for index, value in enumerate(constants)]
            return jaxpr_as_fun(ClosedJaxpr(fields[0].jaxpr, given))(t, y)[0]

        value, slope = jax.vmap(lambda *lane: jax.jvp(rate, (both[:, 0], moving), lane), -1, (None, -1))(both, slopes)
        return jnp.where(is_value, value[:, None], slope)

    pace = Pace.of(model, times, count, tolerance, ORDERS[method], reads_time(fields[0]), Watch(slack=_SLACK))
    solution = _solve(field, jnp.where(is_value, y0[:, None], y0_slopes), pace, method, max_steps)
    return Path(solution.states, scale, unit, solution.steps)


def _moving(values: list[Array]) -> dict[int, Array]:
    """Under forward mode, those that have a derivative, by their place."""
    places: list[int] = []

    def note(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        places.extend(index for index, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero))
        return jnp.zeros(()), jnp.zeros(())

    probe = jax.custom_jvp(lambda *_: jnp.zeros(()))
    probe.defjvp(note, symbolic_zeros=True)
    probe(*values)
    return {index: values[index] for index in places}


def scale_of(model: Model) -> Array:
    return lax.stop_gradient(jnp.asarray(model.state_scale(), float))


def scaled(model: Model, scale: Array) -> tuple[Array, ClosedJaxpr]:
    """The initial state and the traced field, both in units of `scale`."""
    y0, field, inverse = jnp.asarray(model.initial_state(), float) / scale, model.dynamics(), 1 / scale
    return y0, jax.make_jaxpr(lambda t, y: jnp.asarray(field(t, y * scale)) * inverse)(jnp.zeros(()), y0)


def reads_time(field: ClosedJaxpr) -> bool:
    return reads(field.jaxpr, field.jaxpr.invars[:1])


def _solve(field: Field, y0: Array, pace: Pace, method: Method, max_steps: ArrayLike) -> Solution:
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
        excess = pace.excess(now.span, now.y, step.y1, step.error)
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
    return Solution(last.states, last.steps, last.span.trail)
