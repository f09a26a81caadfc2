"""Minimise with any optax optimizer."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from rbfit.errors import InputError
from rbfit.fitting.descent.run import LOOK, Descent, descend
from rbfit.fitting.descent.settling import better_weights, has_weights_to_settle
from rbfit.fitting.options import Optimizer
from rbfit.fitting.problem.layout import Layout
from rbfit.fitting.problem.problem import Problem
from rbfit.fitting.pure.frame import Frame, frame_at, loss_in
from rbfit.fitting.uncertainty.covariance import uncertainty

_ROUNDS = 40
_STEPS = 400
_FLAT = 1e-3  # a gradient that ends a round; a round begins at one
_ENOUGH = 1e-7  # in χ²
_REWEIGHTINGS = 3
# What the optimizers of optax ask for beside the gradient: none, a line search's, sam's and sophia's.
_EXTRAS = (("value", "grad", "value_fn"), (), ("grad_fn",), ("obj_fn",))


class _Manner(NamedTuple):
    """How an optimizer wants to be called."""

    optimizer: optax.GradientTransformation
    extras: tuple[str, ...]
    looks_ahead: bool  # it keeps slow params beside the fast ones

    def begin(self, params: Array) -> tuple[optax.Params, optax.OptState]:
        held = optax.LookaheadParams.init_synced(params) if self.looks_ahead else params
        return held, self.optimizer.init(held)

    def current(self, held: optax.Params) -> Array:
        return jnp.asarray(held.fast if isinstance(held, optax.LookaheadParams) else held)

    def step(
        self, loss: Callable[[Array], Array], value: Array, gradient: Array, held: optax.Params, state: optax.OptState
    ) -> tuple[optax.Params, optax.OptState]:
        offered = {"value": value, "grad": gradient, "value_fn": loss, "obj_fn": loss}
        offered["grad_fn"] = lambda params, _: jax.grad(loss)(params)
        updates, state = self.optimizer.update(gradient, state, held, **{name: offered[name] for name in self.extras})
        return optax.apply_updates(held, updates), state


class _Run(NamedTuple):
    held: optax.Params
    state: optax.OptState
    best: Array
    lowest: Array
    flat: Array
    taken: Array
    losses: Array


def minimise(
    problem: Problem, start: np.ndarray, weights: np.ndarray, optimizer: str | Optimizer, reweigh: bool
) -> tuple[Descent, np.ndarray]:
    """The end, and the cost at each step. With `reweigh`, the noise is estimated anew each time that a run ends."""
    manner = _manner(optimizer)
    found, history = _run(problem, descend(problem, start, weights, LOOK), manner)
    for _ in range(_REWEIGHTINGS if reweigh and has_weights_to_settle(problem) else 0):
        before, found = found, descend(problem, found.point, better_weights(problem, found), LOOK)
        # The history stays in one unit, as far as one factor can keep it there.
        history = [costs * found.cost / (before.cost + 1e-300) for costs in history]
        found, more = _run(problem, found, manner)
        history += more
    costs = np.concatenate([*history, [found.cost]])
    return found._replace(evaluations=np.asarray(len(costs) - 1.0), stalled=np.asarray(False)), costs


def _run(problem: Problem, found: Descent, manner: _Manner) -> tuple[Descent, list[np.ndarray]]:
    """In rounds, each in coordinates scaled to the distance that is left, so that a fixed learning rate converges."""
    space, history, boldness = problem.coordinates.space, [], 1.0
    floor = 1e-6 * found.misfit.rounding * found.misfit.points
    for round_ in range(_ROUNDS):
        problem.tell(f"round {round_ + 1}")
        decrement = uncertainty(problem, found).decrement
        if decrement <= _ENOUGH * found.misfit.power + floor or boldness < 1e-3:
            break
        with jax.debug_nans(False), jax.debug_infs(False):  # a step on which the solver fails is taken back
            frame = frame_at(problem, found, boldness * float(np.sqrt(decrement)), hold_active=True)
            point, taken, costs = map(np.asarray, _round(problem.layout, manner, frame))
        history.append(costs[:taken])
        # The mirror at a bound lets an optimizer come close to it, never onto it.
        near = 0.05 * np.abs(point - found.point)
        snapped = np.where(point - space.lower < near, space.lower, point)
        snapped = np.where(space.upper - point < near, space.upper, snapped)
        trials = (descend(problem, one, found.weights, LOOK) for one in (snapped, point))
        trial = min(trials, key=lambda one: float(one.cost))
        found, boldness = (trial, boldness) if trial.cost < found.cost else (found, boldness / 10)
    return found, history


@cache
def _manner(given: str | optax.GradientTransformation) -> _Manner:
    """Found by trial on a parabola, since an optimizer does not say."""
    optimizer = {"lbfgs": optax.lbfgs, "adam": partial(optax.adam, 3e-2)}[given]() if isinstance(given, str) else given
    errors = []
    for manner in (_Manner(optimizer, extras, ahead) for ahead in (False, True) for extras in _EXTRAS):

        def trial(x: Array, manner: _Manner = manner) -> optax.Params:
            return manner.step(lambda y: y @ y, x @ x, 2 * x, *manner.begin(x))

        try:
            jax.eval_shape(trial, jnp.ones(2))
        except (TypeError, ValueError, AttributeError, KeyError) as error:
            errors.append(error)
        else:
            return manner
    name = (
        getattr(optimizer.update, "__qualname__", "").rpartition(".<locals>")[0].rpartition(".")[2] or "this optimizer"
    )
    raise InputError(
        f"{name} needs what a fit cannot give it: {str(errors[1]).rstrip('.')}. Choose another optimizer, or run it in "
        "a loop of your own on rbfit.objective."
    )


@partial(jax.jit, static_argnums=(0, 1))
def _round(layout: Layout, manner: _Manner, frame: Frame) -> tuple[Array, Array, Array]:
    """The best point of one run of the optimizer, the steps that it took, and the cost before each."""
    loss = partial(loss_in, layout, frame)

    def step(now: _Run) -> _Run:
        params = manner.current(now.held)
        value, gradient = jax.value_and_grad(loss)(params)
        usable = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        best = jnp.where(usable & (value <= now.lowest), params, now.best)
        held, state = manner.step(loss, value, jnp.where(usable, gradient, 0.0), now.held, now.state)
        held = jax.tree.map(lambda new, old: jnp.where(usable, new, (old + best) / 2), held, now.held)
        flat = usable & (jnp.linalg.norm(gradient) < _FLAT)
        losses = now.losses.at[now.taken].set(value * frame.unit)
        return _Run(held, state, best, jnp.fmin(value, now.lowest), flat, now.taken + 1, losses)

    zero = jnp.zeros(frame.basis.shape[1])
    first = _Run(
        *manner.begin(zero), zero, jnp.full((), jnp.inf), jnp.zeros((), bool), jnp.zeros((), int), jnp.zeros(_STEPS)
    )
    last = lax.while_loop(lambda now: ~now.flat & (now.taken < _STEPS), step, first)
    return frame.point(last.best), last.taken, last.losses
