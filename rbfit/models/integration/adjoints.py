"""Solve by `diffeqsolve`, for its adjoints and for any of its solvers. `Pace` sets the steps here too."""

from collections.abc import Callable
from typing import Any, Self

import diffrax
import equinox as eqx
import jax.numpy as jnp
import optimistix
from jax import Array

from rbfit.errors import InputError
from rbfit.models.base import Model
from rbfit.models.integration.breaks import with_breaks_apart
from rbfit.models.integration.implicit import kvaerno5
from rbfit.models.integration.pace import Pace, Span, Watch
from rbfit.models.integration.solve import MAX_STEPS, Method, Solution, reads_time, scale_of, scaled
from rbfit.models.parameters import held

_CHECKPOINTS = 512  # longer solves recompute some of their steps


def reverse_mode() -> diffrax.AbstractAdjoint:
    return diffrax.RecursiveCheckpointAdjoint(_CHECKPOINTS)


def refuse_unusable(solver: object, adjoint: object) -> None:
    if solver is not None and not isinstance(solver, diffrax.AbstractAdaptiveSolver):
        raise InputError(
            f"solver takes a diffrax solver that estimates its error, such as diffrax.Tsit5(), not {solver!r}. "
            "diffrax.HalfSolver(...) gives any solver an estimate."
        )
    if adjoint is not None and not isinstance(adjoint, diffrax.AbstractAdjoint):
        raise InputError(f"adjoint takes an object such as diffrax.RecursiveCheckpointAdjoint(), not {adjoint!r}.")
    if isinstance(adjoint, diffrax.ImplicitAdjoint):
        raise InputError("ImplicitAdjoint differentiates a steady state, not a motion. Use RecursiveCheckpointAdjoint.")


def solve_with(
    model: Model,
    times: Array,
    tolerance: float,
    method: Method,
    solver: diffrax.AbstractSolver | None,
    adjoint: diffrax.AbstractAdjoint | None,
    watch: Watch,
) -> Solution:
    """The states at `times`, which are sorted and not negative. Without an adjoint, it takes forward mode."""
    solver = solver or (kvaerno5(tolerance) if method == "implicit" else diffrax.Dopri8())
    if watch.directions is not None or watch.follows is not None:
        model = with_breaks_apart(model, times[-1])
    scale = scale_of(model)
    y0, traced = scaled(model, scale)
    term: diffrax.ODETerm = diffrax.ODETerm(_field)
    pace = Pace.of(model, times, len(times), tolerance, int(solver.error_order(term) or 1), reads_time(traced), watch)
    if isinstance(adjoint, diffrax.BacksolveAdjoint):
        if pace.has_breaks:
            raise InputError(f"BacksolveAdjoint would step over the breaks of {model.label}. Use another adjoint.")
        backwards = {"stepsize_controller": diffrax.PIDController(tolerance, tolerance, dtmax=pace.longest)}
        adjoint = diffrax.BacksolveAdjoint(**backwards | adjoint.kwargs)
    if not pace.has_breaks:
        pace = held(pace)
    solution = diffrax.diffeqsolve(
        term,
        solver,
        0.0,
        pace.end,
        None,
        y0,
        (model, scale),
        saveat=diffrax.SaveAt(ts=times, controller_state=watch.leads),
        stepsize_controller=_Controller(pace=pace, rtol=tolerance, atol=tolerance, norm=optimistix.rms_norm),
        adjoint=adjoint or diffrax.ForwardMode(),
        max_steps=MAX_STEPS,
        throw=False,
    )
    states = jnp.where(jnp.isinf(solution.ys), jnp.nan, solution.ys) * scale[None]
    return Solution(states, solution.stats["num_steps"], solution.controller_state and solution.controller_state.trail)


def _field(t: Any, y: Array, given: tuple[Model, Array]) -> Array:
    model, scale = given
    return jnp.asarray(model.dynamics()(jnp.asarray(t, float), y * scale)) / scale


class _Controller(diffrax.AbstractAdaptiveStepSizeController):
    pace: Pace
    # For an implicit solver's root finder.
    rtol: float
    atol: float
    norm: Callable[[Any], Array] = eqx.field(static=True)

    def wrap(self, direction: Any) -> Self:
        return self

    def _output_after(self, t: Any) -> Array:
        return jnp.searchsorted(self.pace.times, held(t), "right")

    def init(self, terms: Any, t0: Any, *_: Any) -> tuple[Array, Span]:  # type: ignore[override]
        span = self.pace.first(self._output_after(t0))
        return span.t1, span

    def adapt_step_size(  # type: ignore[override]
        self, t0: Array, t1: Array, y0: Array, y1: Array, args: Any, error: Array, order: Any, span: Span
    ) -> tuple[Array, Array, Array, Array | bool, Span, diffrax.RESULTS]:
        span = span._replace(t0=t0, t1=t1)
        excess = self.pace.excess(span, y0, y1, error)
        ahead = self._output_after(jnp.where(excess < 1, t1, t0))
        after = self.pace.after(span, excess, ahead)
        result = diffrax.RESULTS.where(after.is_stuck(), diffrax.RESULTS.dt_min_reached, diffrax.RESULTS.successful)
        return excess < 1, after.t0, after.t1, self.pace.has_breaks and span.at_break, after, result
