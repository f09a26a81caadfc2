"""Integrate a model with diffrax's solvers, in forward mode."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rbfit.compiling.programs import run
from rbfit.errors import InputError
from rbfit.models.base import Field, Model
from rbfit.models.parameters import is_traced

MAX_STEPS = 5_000_000
MAX_TURNS = 200_000
_RADIANS_PER_STEP = 3.0  # at a tolerance of 1e-8
_LEAST_STEPS = 16
_LANES = 8  # a state that fills whole vector registers is a tenth faster to step


Method = Literal["closed form", "explicit", "implicit"]


class Solution(NamedTuple):
    states: Array  # NaN from where the solver gave up
    steps: Array


class Path(NamedTuple):
    """States and their derivatives as the solver leaves them. Unpacking only the rows in use keeps padding cheap."""

    flat: Array  # a row for each time: the scaled state, its derivatives, and padding
    scale: Array
    coordinates: int
    steps: Array

    def rows(self, offset: Array, count: int) -> tuple[Array, Array]:
        """The states as time × state, and their derivatives as time × state × coordinate."""
        flat, size = lax.dynamic_slice_in_dim(self.flat, offset, count), len(self.scale)
        slopes = flat[:, size : size * (1 + self.coordinates)].reshape(count, size, -1)
        return flat[:, :size] * self.scale[None], slopes * self.scale[None, :, None]


class _Settings(NamedTuple):
    outputs: Any
    tolerance: Any
    method: Method
    max_steps: Any
    controlled: int  # the leading components of the state, whose error sets the step


class _Stepping(NamedTuple):
    t0: Array
    t1: Array
    y: Array
    solver_state: Any
    controller_state: Any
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
    frequency = run(_frequency, None, lax.stop_gradient(model) if is_traced(model) else model)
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
    model: Model, times: Array, count: Any, tolerance: Any, method: Method, max_steps: Any = MAX_STEPS
) -> Solution:
    """The states at the first `count` of `times`, which are sorted and not negative."""
    field, scale = model.dynamics(), _scale(model)
    y0 = jnp.asarray(model.initial_state(), float) / scale
    settings = _Settings(count, tolerance, method, max_steps, len(y0))
    scaled, steps = _solve(model, lambda t, y: jnp.asarray(field(t, y * scale)) / scale, y0, times, settings)
    return Solution(scaled * scale[None], steps)


def integrate_with_slopes(
    model_at: Callable[[Array], Model],
    at: Array,
    times: Array,
    count: Any,
    tolerance: Any,
    method: Method,
    max_steps: Any,
) -> Path:
    """As `integrate`, with the derivatives of the states by each coordinate of `at`.

    For an explicit solver they ride along in one flat state, which is a third faster than differentiating its steps.
    """
    if method == "implicit":  # where a longer state would mean larger linear systems

        def solve(at: Array) -> tuple[Array, Solution]:
            solution = integrate(model_at(at), times, count, tolerance, method, max_steps)
            return solution.states, solution

        slopes, (states, steps) = jax.jacfwd(solve, has_aux=True)(at)
        return Path(jnp.hstack([states, slopes.reshape(len(times), -1)]), jnp.ones(states.shape[1]), len(at), steps)

    model, pure = model_at(at), []
    scale = _scale(model)

    def start_and_constants(at: Array) -> tuple[Any, Any]:
        """All that the field computes before its first step, taken out of it so that it is computed only once."""
        moved = model_at(at)
        y0, field = jnp.asarray(moved.initial_state(), float) / scale, moved.dynamics()
        function, constants = jax.closure_convert(
            lambda t, y: jnp.asarray(field(t, y * scale)) / scale, jnp.zeros(()), y0
        )
        pure.append(function)
        return (y0, constants), (y0, constants)

    (y0_slopes, constant_slopes), (y0, constants) = jax.jacfwd(start_and_constants, has_aux=True)(at)
    size, used = len(y0), len(y0) * (1 + len(at))
    padding = jnp.zeros(-used % _LANES)

    def field(t: Array, both: Array) -> Array:
        def along(y_slope: Array, constant_slope: list[Array]) -> tuple[Array, Array]:
            return jax.jvp(lambda y, fixed: pure[0](t, y, *fixed), (both[:size], constants), (y_slope, constant_slope))

        y_slopes = both[size:used].reshape(size, -1)
        rate, slopes = jax.vmap(along, in_axes=-1, out_axes=(None, -1))(y_slopes, constant_slopes)
        return jnp.concatenate([rate, slopes.ravel(), padding])

    settings = _Settings(count, tolerance, method, max_steps, size)
    flat, steps = _solve(model, field, jnp.concatenate([y0, y0_slopes.ravel(), padding]), times, settings)
    return Path(flat, scale, len(at), steps)


def _scale(model: Model) -> Array:
    return lax.stop_gradient(jnp.asarray(model.state_scale(), float))


def _solve(model: Model, field: Field, y0: Array, times: Array, settings: _Settings) -> tuple[Array, Array]:
    """Step diffrax's solver and controller.

    `diffeqsolve` needs a fixed number of outputs and a fixed step limit, and its host callbacks keep a compiled program
    from being saved.
    """
    import diffrax

    count, tolerance, method, max_steps, controlled = settings
    term: Any = diffrax.ODETerm(lambda t, y, _: field(jnp.asarray(t, float), y))
    end = times[count - 1]
    turn = _RADIANS_PER_STEP * (tolerance / 1e-8) ** 0.125
    longest = lax.stop_gradient(1 / jnp.maximum(model.frequency() / turn, _LEAST_STEPS / (end + 1e-300)))
    solver: Any
    if method == "implicit":
        solver = diffrax.Kvaerno5(root_finder=diffrax.VeryChord(rtol=tolerance, atol=tolerance), scan_kind="lax")
    else:
        solver = diffrax.Dopri8(scan_kind="lax")
    controller = diffrax.PIDController(
        rtol=tolerance,
        atol=tolerance,
        norm=lambda error: jnp.sqrt(jnp.mean(lax.stop_gradient(error[:controlled]) ** 2)),
    )
    order = solver.error_order(term)
    zero = jnp.zeros(())
    first_end, controller_state = controller.init(term, zero, end, y0, longest / 8, None, solver.func, order)

    def limit(t: Any) -> Array:
        """A step across a break would lose its order, and could miss a whole pulse."""
        ahead = model.next_break(t)
        return jnp.where(ahead < end * (1 - 1e-12), ahead, end)

    def unfinished(now: _Stepping) -> Array:
        return (now.saved < count) & (now.steps < max_steps) & (now.t1 - now.t0 > 1e-14 * now.t0)

    def step(now: _Stepping) -> _Stepping:
        y1, error, dense, solver_state, _ = solver.step(term, now.t0, now.t1, now.y, None, now.solver_state, False)
        error = jnp.where(jnp.isnan(error), jnp.inf, error)
        keep, t0, t1, _, controller_state, _ = controller.adapt_step_size(
            now.t0, now.t1, now.y, jnp.where(jnp.isnan(y1), now.y, y1), None, error, order, now.controller_state
        )
        between = solver.interpolation_cls(t0=now.t0, t1=now.t1, **dense)
        saved, states = lax.while_loop(
            lambda at: keep & (at[0] < count) & (times[at[0]] <= now.t1),
            lambda at: (at[0] + 1, lax.dynamic_update_index_in_dim(at[1], between.evaluate(times[at[0]]), at[0], 0)),
            (now.saved, now.states),
        )
        y, solver_state = jax.tree.map(
            lambda new, old: jnp.where(keep, new, old), (y1, solver_state), (now.y, now.solver_state)
        )
        t0, t1 = lax.stop_gradient((t0, jnp.minimum(jnp.minimum(t1, t0 + longest), limit(t0))))
        return _Stepping(
            jnp.asarray(t0), jnp.asarray(t1), y, solver_state, controller_state, saved, states, now.steps + 1
        )

    at_start = times == 0
    first = _Stepping(
        zero,
        lax.stop_gradient(jnp.minimum(first_end, limit(zero))),
        y0,
        solver.init(term, zero, first_end, y0, None),
        controller_state,
        at_start.sum(),
        jnp.where(at_start[:, None], y0[None], jnp.nan),
        jnp.zeros((), int),
    )
    last = lax.while_loop(unfinished, step, first)
    return last.states, last.steps
