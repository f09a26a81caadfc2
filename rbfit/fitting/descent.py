"""The compiled core of a fit: Levenberg–Marquardt with forward-mode Jacobians, bounds and priors.

One program serves every stage of a fit. The number of samples, the tolerances and the weights are its arguments.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rbfit.fitting import losses
from rbfit.fitting.layout import CHUNK, Layout
from rbfit.models.guide import guide_for
from rbfit.models.integration.solve import Path, integrate_with_slopes

SPARE_STEPS = 2000
_LEAST_DAMPING = 1e-15


class Space(NamedTuple):
    """The rows of the program's first argument, which has a column for each coordinate."""

    start: Any
    lower: Any
    upper: Any
    reach: Any  # a step that is large for this coordinate
    logarithmic: Any
    prior_mean: Any
    prior_weight: Any


class Controls(NamedTuple):
    """The program's second argument."""

    iterations: Any
    enough: Any  # stop when a full step would gain less than this in χ²
    freedom: Any  # degrees of freedom, which turn the cost into a noise variance
    floor: Any  # a gain in cost that is lost in rounding
    tolerance: Any
    max_steps: Any
    damping: Any  # of the first step
    onward: Any  # report the end of the next step, which is known but not yet tried, in place of the point


# A record's row of the third argument: these two counts, its coordinates' indices, column weights and constants.
FITTED, SHOWN, INDICES = 0, 1, 2
# The first output: these five numbers, the coordinates, and each record's derived quantities with their gradients.
COST, EVALUATIONS, FIRST_STEPS, ALL_STEPS, BLOCKED, COORDINATES = range(6)


class _Loop(NamedTuple):
    point: Array
    cost: Array
    normal: Array  # JᵀJ, with Jᵀr as a last column
    trial: Array
    onward: Array
    promised: Array
    damping: Array
    caution: Array
    correcting: Array  # the trial set out from a rejected one
    last: Array  # the next evaluation only reports
    done: Array
    evaluations: Array
    first_steps: Array
    all_steps: Array
    blocked: Array  # the solver failed on the latest trial step
    blocks: Array  # each record's Jacobian rows and then its residuals, at the latest trial


def descend(
    layout: Layout, space_rows: Array, control_row: Array, records: Array, tables: Array
) -> tuple[Array, Array]:
    """Minimise the cost over each record's first FITTED samples, and report residuals for its first SHOWN."""
    space, controls = Space(*space_rows), Controls(*control_row)

    def iterate(now: _Loop) -> _Loop:
        cost, normal, steps, blocks = _evaluate(layout, space, controls, records, tables, now)
        usable = jnp.isfinite(cost) & jnp.isfinite(normal).all()
        first = now.evaluations == 0
        accepted = usable & (cost < now.cost) & ~now.last
        gain = jnp.where(first, 1.0, (now.cost - cost) / now.promised)
        shrink = jnp.where(first, 1.0, jnp.maximum(0.05, 1 - (2 * jnp.minimum(gain, 1.0) - 1) ** 3))
        damping = jnp.maximum(now.damping * jnp.where(accepted, shrink, now.caution), _LEAST_DAMPING)
        tried = now.trial, cost, normal
        best = jax.tree.map(partial(jnp.where, accepted), tried, (now.point, now.cost, now.normal))
        point, cost, normal = best
        # The next step, the undamped one that measures convergence, and a second step from the trial.
        bases = zip((*best, damping), (*best, _LEAST_DAMPING), (*tried, now.damping), strict=True)
        trials, promises = jax.vmap(partial(_propose, space))(*map(jnp.stack, bases))
        # A long step leaves the floor of a curved valley. Where another from its end promises to get back, take that.
        correct = usable & ~(accepted | now.last | now.correcting) & (tried[1] - promises[2] < cost - now.promised / 2)
        negligible = controls.enough * cost / controls.freedom + controls.floor
        finished = (
            (jnp.abs(promises[1]) <= negligible)
            | (~accepted & (jnp.abs(promises[0]) <= negligible))
            | (now.evaluations >= controls.iterations)
            | (damping > 1e12)
            | ~jnp.isfinite(cost)
        )
        reported = (accepted | first) & (records[:, FITTED] == records[:, SHOWN]).all()
        origin, straight = jnp.where(correct, now.trial, point), jnp.where(correct, trials[2], trials[0])
        trial = _bent(layout, space, records, origin, straight)
        return _Loop(
            point,
            cost,
            normal,
            jnp.where(finished, point, trial),
            jnp.where((controls.onward > 0) & accepted & (jnp.abs(promises[1]) <= negligible), trial, point),
            jnp.where(correct, now.promised, promises[0]),
            jnp.where(correct, now.damping, damping),
            jnp.where(accepted, 4.0, now.caution * jnp.where(correct, 1.0, 2.0)),
            correct,
            finished,
            now.last | (finished & reported),
            now.evaluations + 1,
            jnp.where(first, steps, now.first_steps),
            now.all_steps + steps,
            jnp.where(now.last, now.blocked, ~usable),
            blocks,
        )

    no, count = jnp.zeros((), bool), layout.unknowns
    number = partial(jnp.full, (), dtype=float)
    end = lax.while_loop(
        lambda now: ~now.done,
        iterate,
        _Loop(
            space.start,
            number(jnp.inf),
            jnp.zeros((count, count + 1)),
            space.start,
            space.start,
            number(1.0),
            controls.damping,
            number(4.0),
            no,
            no,
            no,
            number(0.0),
            number(0.0),
            number(0.0),
            no,
            jnp.zeros((layout.records, layout.local + 1, layout.columns, layout.size)),
        ),
    )
    derived = jax.vmap(partial(_derived, layout, end.point))(records)
    head = jnp.stack([end.cost, end.evaluations, end.first_steps, end.all_steps, end.blocked.astype(float)])
    return jnp.concatenate([head, end.onward, derived.ravel()]), end.blocks


def _propose(space: Space, point: Array, cost: Array, normal: Array, damping: Array) -> tuple[Array, Array]:
    """The damped step's end within the bounds, and the gain that the linear model promises for it."""
    hessian, gradient = normal[:, :-1], normal[:, -1]
    held = ((point <= space.lower) & (gradient >= 0)) | ((point >= space.upper) & (gradient <= 0))
    diagonal = jnp.diagonal(hessian)
    scale = jnp.where(diagonal <= 0, 0.0, lax.rsqrt(diagonal))
    # The second term reins in a coordinate of almost no effect, which Marquardt's scaling would let run away.
    extra = damping * (1 + 1e3 * cost * (scale / space.reach) ** 2)

    def pin_and_solve(now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Pin the coordinate that would first cross a bound to that bound, and solve for the others again."""
        pinned, step, _ = now
        fixed, free = jnp.where(pinned, step, 0.0), jnp.where(pinned, 0.0, scale)
        scaled = hessian * free[:, None] * free[None] + jnp.diag(extra + (free == 0))
        step = fixed + free * _solve(scaled, -(gradient + jnp.sum(hessian * fixed[None], axis=1)) * free)
        inside = jnp.clip(step, space.lower - point, space.upper - point)
        share = jnp.where(~pinned & (jnp.abs(inside) < jnp.abs(step)), inside / step, 1.0)
        crossing = (share == share.min()) & (share < 1)
        return pinned | crossing, jnp.where(crossing, inside, step), crossing.any()

    step = lax.while_loop(lambda now: now[2], pin_and_solve, (held, jnp.zeros_like(point), jnp.ones((), bool)))[1]
    step = jnp.where(damping > _LEAST_DAMPING, step / jnp.maximum(1.0, jnp.max(jnp.abs(step) / space.reach)), step)
    promised = -jnp.sum(step * (gradient + jnp.sum(hessian * step[None], axis=1) / 2))
    trial = jnp.where(
        step <= space.lower - point, space.lower, jnp.where(step >= space.upper - point, space.upper, point + step)
    )
    return trial, promised


def _bent(layout: Layout, space: Space, records: Array, point: Array, trial: Array) -> Array:
    """Move each record's initial state until the model's knife edge has the value that the straight step promised.

    Beside a separatrix the cost is a narrow, curved valley, which straight steps of any useful length would leave.
    """
    probe = layout.model(records[0, -1:].repeat(layout.constants), point[:1].repeat(layout.local))
    declared = probe.parameters()
    initial = np.array([declared[slot.name].initial for slot in layout.slots for _ in range(slot.size)])
    if jax.eval_shape(lambda: guide_for(probe).knife_edge()) is None or not initial.any():
        return trial

    def correction(record: Array) -> Array:
        indices, _, constants = _unpack(layout, record)
        base, straight = point[indices], trial[indices]
        movable = initial & (space.lower[indices] < space.upper[indices])

        def newton(turn: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            at, target = now
            value, slopes = _with_slopes(lambda x: guide_for(layout.model(constants, x)).knife_edge(), at)
            direction = jnp.where(movable, slopes, 0.0)
            moved = at + direction * (target - value) / jnp.sum(direction**2)
            # The first turn is at the base, and sets the target.
            return jnp.where(turn == 0, straight, moved), jnp.where(
                turn == 0, value + jnp.sum(slopes * (straight - base)), target
            )

        change = lax.fori_loop(0, 4, newton, (base, jnp.zeros(())))[0] - straight
        modest = jnp.sum(change**2) <= jnp.sum(jnp.where(movable, straight - base, 0.0) ** 2)
        return jnp.zeros_like(trial).at[indices].add(jnp.where(modest, change, 0.0))

    change = correction(records[0]) if layout.records == 1 else jax.vmap(correction)(records).sum(axis=0)
    return jnp.clip(trial + change, space.lower, space.upper)


def _solve(matrix: Array, right: Array) -> Array:
    """Gauss–Jordan elimination for a positive definite matrix. A LAPACK call would split the loop into many kernels."""
    rows = jnp.arange(len(right))[:, None]

    def eliminate(i: Array, augmented: Array) -> Array:
        pivot = augmented[i] / jnp.maximum(augmented[i, i], 1e-300)
        return jnp.where(rows == i, pivot[None], augmented - augmented[:, i, None] * pivot[None])

    return lax.fori_loop(0, len(right), eliminate, jnp.column_stack([matrix, right]))[:, -1]


def _unpack(layout: Layout, record: Array) -> tuple[Any, Array, Array]:
    indices, weights, constants = jnp.split(record[INDICES:], [layout.local, layout.local + layout.columns])
    return np.arange(layout.local) if layout.records == 1 else indices.astype(int), weights, constants


def _evaluate(
    layout: Layout, space: Space, controls: Controls, records: Array, tables: Array, now: _Loop
) -> tuple[Array, Array, Array, Array]:
    """The cost and the normal equations at the trial point."""
    # A trial far harder to integrate than the start is rejected early.
    allowed = jnp.minimum(controls.max_steps, 8 * now.first_steps + SPARE_STEPS)
    max_steps = jnp.where(now.last | (now.evaluations == 0), controls.max_steps, allowed)

    def add_record(index: Any, totals: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        cost, normal, steps, blocks = totals
        indices, weights, constants = _unpack(layout, records[index])
        coordinates = now.trial[indices]
        count = records[index, jnp.where(now.last, SHOWN, FITTED)].astype(int)
        if layout.closed_form:
            states_of = _by_closed_form
        else:
            path = integrate_with_slopes(
                partial(layout.model, constants),
                coordinates,
                tables[index, 0],
                count,
                controls.tolerance,
                layout.method,
                max_steps,
            )
            states_of, steps = partial(_from_path, path), jnp.maximum(steps, path.steps)

        def add_chunk(chunk: Array, sums: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            offset = chunk * CHUNK
            table = lax.dynamic_slice(tables, (index, 0, offset), (1, tables.shape[1], CHUNK))[0]

            def residuals(at: Array) -> Array:
                model = layout.model(constants, at)
                return layout.residuals(model, table, states_of(model, at, table[0], offset))

            value, slopes = _with_slopes(residuals, coordinates)
            used = (offset + jnp.arange(CHUNK) < count)[None] & (table[1 + layout.width :] != 0)
            value = jnp.where(used, value * weights[:, None], 0.0)
            slopes = jnp.where(used[None], slopes * weights[None, :, None], 0.0)
            flat = slopes.reshape(len(slopes), -1)
            weighted = (
                flat if layout.loss == "squared" else flat * losses.weight(layout.loss, value.reshape(1, -1), jnp)
            )
            # Inside a loop, XLA vectorises a matrix times a vector, but not a matrix times a matrix.
            hessian = lax.map(lambda row: flat @ row, weighted)
            blocks = lax.dynamic_update_slice(sums[2], slopes[None], (index, 0, 0, offset))
            return (
                sums[0] + losses.cost(layout.loss, value, jnp).sum(),
                sums[1] + jnp.column_stack([hessian, weighted @ value.ravel()]),
                lax.dynamic_update_slice(blocks, value[None, None], (index, len(slopes), 0, offset)),
            )

        zero = jnp.zeros((len(indices), len(indices) + 1))
        cost, part, blocks = lax.fori_loop(0, (count + CHUNK - 1) // CHUNK, add_chunk, (cost, zero, blocks))
        if layout.records == 1:
            return cost, normal + part, steps, blocks
        return cost, normal.at[indices[:, None], jnp.append(indices, layout.unknowns)[None]].add(part), steps, blocks

    value = jnp.where(space.logarithmic > 0, jnp.exp(now.trial * space.logarithmic), now.trial)
    miss = (value - space.prior_mean) * space.prior_weight
    slope = jnp.where(space.logarithmic > 0, value, 1.0) * space.prior_weight
    totals = (jnp.sum(miss**2) / 2, jnp.column_stack([jnp.diag(slope**2), slope * miss]), jnp.zeros(()), now.blocks)
    return add_record(0, totals) if layout.records == 1 else lax.fori_loop(0, layout.records, add_record, totals)


def _with_slopes(function: Callable[[Array], Any], at: Array) -> tuple[Any, Any]:
    """A function's value and its derivative by each coordinate, along a new first axis."""
    return jax.vmap(lambda direction: jax.jvp(function, (at,), (direction,)), out_axes=(None, 0))(np.eye(len(at)))


def _by_closed_form(model: Any, at: Array, times: Array, offset: Array) -> Array:
    return jax.vmap(model.closed_form)(times)


def _from_path(path: Path, model: Any, at: Array, times: Array, offset: Array) -> Array:
    """A chunk of the solved states, with the solver's derivatives attached."""

    @jax.custom_jvp
    def attached(at: Array, states: Array, slopes: Array) -> Array:
        return states

    attached.defjvp(lambda given, moved: (given[1], given[2] @ moved[0]))
    return attached(at, *path.rows(offset, CHUNK))


def _derived(layout: Layout, point: Array, record: Array) -> Array:
    indices, _, constants = _unpack(layout, record)

    def quantities(at: Array) -> Array:
        found = layout.model(constants, at).derived()
        return jnp.concatenate([jnp.zeros(0), *(jnp.ravel(value) for value in found.values())])

    value, slopes = _with_slopes(quantities, point[indices])
    return jnp.concatenate([slopes, value[None]])
