"""Minimise with any optax optimizer."""

from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from rbfit.fitting.descent.run import LOOK, Descent, descend
from rbfit.fitting.frame import Frame, frame_at, loss_in
from rbfit.fitting.problem.layout import Layout
from rbfit.fitting.problem.problem import Problem
from rbfit.fitting.uncertainty.covariance import uncertainty

_ROUNDS = 40
_STEPS = 400
_FLAT = 1e-3  # a gradient that ends a round; a round begins at one
_ENOUGH = 1e-7  # in χ²


@cache
def _named(name: str) -> Any:
    return optax.lbfgs() if name == "lbfgs" else optax.adam(3e-2)


def minimise(problem: Problem, start: np.ndarray, weights: np.ndarray, optimizer: Any) -> Descent:
    """Run the optimizer in rounds, each in coordinates scaled to the distance that is left.

    A fixed learning rate then converges as far as Levenberg–Marquardt does.
    """
    optimizer = _named(optimizer) if isinstance(optimizer, str) else optimizer
    space, found, steps, boldness = problem.coordinates.space, descend(problem, start, weights, LOOK), 0, 1.0
    floor = 1e-6 * found.texture.rounding * found.texture.points
    for round_ in range(_ROUNDS):
        problem.tell(f"round {round_ + 1}")
        uncertain = uncertainty(problem, found)
        if uncertain.decrement <= _ENOUGH * found.texture.power + floor or boldness < 1e-3:
            break
        frame = frame_at(problem, found, boldness * np.sqrt(uncertain.decrement), hold_active=True)
        point, taken = _round(problem.layout, optimizer, frame)
        point, steps = np.asarray(point), steps + int(taken)
        # The mirror at a bound lets an optimizer come close to it, never onto it.
        near = 0.05 * np.abs(point - found.point)
        snapped = np.where(
            point - space.lower < near, space.lower, np.where(space.upper - point < near, space.upper, point)
        )
        trial = min((descend(problem, one, weights, LOOK) for one in (snapped, point)), key=lambda one: float(one.cost))
        found, boldness = (trial, boldness) if trial.cost < found.cost else (found, boldness / 10)
    return found._replace(evaluations=np.asarray(float(steps)), stalled=np.asarray(False))


@partial(jax.jit, static_argnums=(0, 1))
def _round(layout: Layout, optimizer: Any, frame: Frame) -> tuple[Array, Array]:
    """The best point of one run of the optimizer, and the steps that it took."""
    transformation = optax.with_extra_args_support(optimizer)
    loss = partial(loss_in, layout, frame)

    def step(now: tuple[Any, ...]) -> tuple[Any, ...]:
        params, state, best, lowest, _, count = now
        value, gradient = jax.value_and_grad(loss)(params)
        usable = jnp.isfinite(value) & jnp.isfinite(gradient).all()
        best, lowest = jnp.where(usable & (value <= lowest), params, best), jnp.fmin(value, lowest)
        gradient = jnp.where(usable, gradient, 0.0)
        updates, state = transformation.update(gradient, state, params, value=value, grad=gradient, value_fn=loss)
        params = jnp.where(usable, optax.apply_updates(params, updates), (params + best) / 2)
        return params, state, best, lowest, usable & (jnp.linalg.norm(gradient) < _FLAT), count + 1

    zero = jnp.zeros(frame.basis.shape[1])
    first = (zero, transformation.init(zero), zero, jnp.inf, False, 0)
    last = lax.while_loop(lambda now: ~now[4] & (now[5] < _STEPS), step, first)
    return frame.point(last[2]), jnp.asarray(last[5])
