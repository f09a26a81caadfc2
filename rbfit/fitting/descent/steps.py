"""One damped Gauss–Newton step within bounds. Points are record × coordinate, with shared coordinates repeated."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rbfit.fitting.descent.evaluation import with_slopes
from rbfit.fitting.descent.task import Task
from rbfit.fitting.problem.layout import Layout
from rbfit.guides.guide import guide_for
from rbfit.numerics.kernels import computed_once

LEAST_DAMPING = 1e-15


def propose(
    layout: Layout, task: Task, point: Array, cost: Array, normal: Array, damping: Array
) -> tuple[Array, Array]:
    """The step's end, and the gain that the linear model promises for it."""
    shared, eye = layout.by_coordinate("shared"), np.eye(layout.local)
    hessian, gradient = normal[..., :-1], normal[..., -1]

    def whole(parts: Array) -> Array:
        return parts if len(parts) == 1 else jnp.where(shared, parts.sum(axis=0), parts)

    def times_hessian(step: Array) -> Array:
        return jnp.sum(hessian * step[:, None], axis=-1)

    held = ((point <= task.lower) & (whole(gradient) >= 0)) | ((point >= task.upper) & (whole(gradient) <= 0))
    diagonal = whole(jnp.diagonal(hessian, axis1=-2, axis2=-1))
    scale = jnp.where(diagonal <= 0, 0.0, lax.rsqrt(diagonal))
    # The second term reins in a coordinate of almost no effect, which Marquardt's scaling would let run away.
    extra = damping * (1 + 1e3 * cost * (scale / task.reach) ** 2)
    counted = ~shared | (np.arange(len(point)) == 0)[:, None]

    def pin_and_solve(now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Pin the coordinate that would first cross a bound to that bound, and solve for the others again."""
        pinned, step, _ = now
        fixed, free = jnp.where(pinned, step, 0.0), jnp.where(pinned, 0.0, scale)
        scaled = hessian * free[..., None] * free[:, None] + ((extra + (free == 0)) * counted)[..., None] * eye
        step = fixed + free * _solve(scaled, -(gradient + times_hessian(fixed)) * free, shared)
        inside = jnp.clip(step, task.lower - point, task.upper - point)
        share = jnp.where(~pinned & (jnp.abs(inside) < jnp.abs(step)), inside / step, 1.0)
        crossing = (share == share.min()) & (share < 1)
        return pinned | crossing, jnp.where(crossing, inside, step), crossing.any()

    step = lax.while_loop(lambda now: now[2], pin_and_solve, (held, jnp.zeros_like(point), jnp.ones((), bool)))[1]
    step = jnp.where(damping > LEAST_DAMPING, step / jnp.maximum(1.0, jnp.max(jnp.abs(step) / task.reach)), step)
    promised = -jnp.sum(step * (gradient + times_hessian(step) / 2))
    inner = jnp.where(step >= task.upper - point, task.upper, point + step)
    return jnp.where(step <= task.lower - point, task.lower, inner), promised


def _solve(matrices: Array, right: Array, shared: np.ndarray) -> Array:
    """Gauss–Jordan elimination for the sum of the records' equations, at a cost linear in the records.

    Each record's own coordinates go first, which leaves its Schur complement in the shared rows; those are then summed
    as their turn comes. A LAPACK call would split the descent's loop into many kernels.
    """
    order, rows = jnp.asarray(np.argsort(shared, kind="stable")), np.arange(len(shared))[:, None]

    def eliminate(turn: Array, augmented: Array) -> Array:
        i = turn if shared.all() else order[turn]
        row = augmented[:, i]
        if len(augmented) > 1:
            row = jnp.where(turn >= np.sum(~shared), row.sum(axis=0), row)
        pivot = (row / jnp.maximum(row[:, i, None], 1e-300))[:, None]
        return jnp.where(rows == i, pivot, augmented - augmented[:, :, i, None] * pivot)

    return lax.fori_loop(0, len(shared), eliminate, jnp.concatenate([matrices, right[..., None]], axis=-1))[..., -1]


def bent(layout: Layout, task: Task, point: Array, trial: Array) -> Array:
    """Move each record's initial state until the model's knife edge has the value that the straight step promised.

    Beside a separatrix the cost is a narrow, curved valley, which straight steps of any useful length would leave.
    """
    probe = layout.model(task.constants[0], point[0])
    declared = probe.parameters()
    initial = np.array([declared[slot.name].initial for slot in layout.slots for _ in range(slot.size)])
    if jax.eval_shape(lambda: guide_for(probe).critical_combination()) is None or not initial.any():
        return trial

    def correction(constants: Array, base: Array, straight: Array, movable: Array) -> Array:
        def edge(at: Array) -> Array:
            return jnp.asarray(guide_for(layout.model(constants, at)).critical_combination())

        def newton(turn: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            at, target = now
            value, slopes = computed_once(with_slopes(edge, at), 1 + target**2)
            direction = jnp.where(movable, slopes, 0.0)
            moved = at + direction * (target - value) / jnp.sum(direction**2)
            # The first turn is at the base, and sets the target.
            promised = value + jnp.sum(slopes * (straight - base))
            return jnp.where(turn == 0, straight, moved), jnp.where(turn == 0, promised, target)

        change = lax.fori_loop(0, 4, newton, (base, jnp.zeros(())))[0] - straight
        modest = jnp.sum(change**2) <= jnp.sum(jnp.where(movable, straight - base, 0.0) ** 2)
        return jnp.where(modest, change, 0.0)

    change = lax.map(lambda one: correction(*one), (task.constants, point, trial, initial & (task.lower < task.upper)))
    return jnp.clip(trial + change, task.lower, task.upper)
