"""The cost and the normal equations at one point, a stretch of samples at a time, with forward-mode Jacobians."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rbfit.fitting.descent.task import Task
from rbfit.fitting.problem import losses
from rbfit.fitting.problem.layout import STRETCH, Layout, SampleTable
from rbfit.models.base import Model
from rbfit.models.integration.solve import Path, integrate_with_slopes
from rbfit.numerics.kernels import computed_once

_Tree = TypeVar("_Tree")


class Evaluation(NamedTuple):
    cost: Array
    normal: Array  # for each record JᵀJ over its coordinates, with Jᵀr as a last column
    steps: Array  # the most that the solver took for a record
    rows: Array  # fit × (coordinate + 1) × column × sample: the Jacobian, and then the residuals


def evaluate(
    layout: Layout,
    task: Task,
    whole: SampleTable,
    fit: Array,
    point: Array,
    counts: Array,
    max_steps: Array,
    rows: Array,
) -> Evaluation:
    """Over each record's first `counts` samples. The fit's place in `rows` is overwritten."""

    def add_record(record: Array | int, totals: Evaluation) -> Evaluation:
        coordinates, constants, weights = point[record], task.constants[record], task.weights[record]
        first, count, steps = task.first[record].astype(int), counts[record].astype(int), totals.steps
        states_of: Callable[[Model, Array, Array, Array], Array] = _by_closed_form
        if not layout.closed_form:
            times = whole.time[first + jnp.minimum(jnp.arange(layout.padding.longest), count - 1)]
            model_at = partial(layout.model, constants)
            path = integrate_with_slopes(model_at, coordinates, times, count, task.tolerance, layout.method, max_steps)
            states_of, steps = partial(_from_path, path), jnp.maximum(steps, path.steps)

        def add_stretch(now: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            offset, cost, normal, rows = now
            table = SampleTable(*(_stretch(field, first + offset, STRETCH) for field in whole))
            end = jnp.minimum(offset + STRETCH, count)
            inside = offset + jnp.arange(STRETCH) < end
            table = table._replace(weights=jnp.where(inside, table.weights * weights[:, None], 0.0))

            def residuals(at: Array) -> Array:
                model = layout.model(constants, at)
                return layout.residuals(model, table, states_of(model, at, table.time, offset))

            value, slopes = with_slopes(residuals, coordinates)
            used = table.weights != 0
            value, slopes = computed_once((jnp.where(used, value, 0.0), jnp.where(used, slopes, 0.0)), task.freedom)
            flat = weighted = slopes.reshape(len(slopes), -1)
            if layout.loss != "squared":
                weighted = flat * losses.weight(layout.loss, value.reshape(1, -1))
            # Inside a loop, XLA vectorises a matrix times a vector, but not a matrix times a matrix.
            hessian = lax.map(lambda row: flat @ row, weighted)
            rows = lax.dynamic_update_slice(rows, slopes[None], (fit, 0, 0, first + offset))
            return (
                end,
                cost + losses.cost(layout.loss, value).sum(),
                normal + jnp.column_stack([hessian, weighted @ value.ravel()]),
                lax.dynamic_update_slice(rows, value[None, None], (fit, len(slopes), 0, first + offset)),
            )

        begin = (jnp.zeros((), int), totals.cost, totals.normal[record], totals.rows)
        _, cost, normal, rows = lax.while_loop(lambda now: now[0] < count, add_stretch, begin)
        return Evaluation(cost, lax.dynamic_update_index_in_dim(totals.normal, normal, record, 0), steps, rows)

    totals = Evaluation(*_priors(layout, task, point), jnp.zeros(()), rows)
    if layout.padding.records == 1:
        return add_record(0, totals)
    return lax.fori_loop(0, (counts > 0).sum(), add_record, totals)


def with_slopes(function: Callable[[Array], _Tree], at: Array) -> tuple[_Tree, _Tree]:
    """A function's value and its derivative by each coordinate, along a new first axis."""
    return jax.vmap(lambda direction: jax.jvp(function, (at,), (direction,)), out_axes=(None, 0))(np.eye(len(at)))


def _priors(layout: Layout, task: Task, point: Array) -> tuple[Array, Array]:
    logarithmic = layout.by_coordinate("logarithmic")
    slope = jnp.exp(point * logarithmic)
    miss = (jnp.where(logarithmic, slope, point) - task.prior_mean) * task.prior_weight
    slope *= task.prior_weight
    normal = jnp.concatenate([slope[..., None] ** 2 * np.eye(layout.local), (slope * miss)[..., None]], axis=-1)
    return jnp.sum(miss**2) / 2, normal


def _stretch(field: Array, first: Array, length: int) -> Array:
    return lax.dynamic_slice_in_dim(field, first, length, axis=-1) if field.size else field


def _by_closed_form(model: Model, at: Array, times: Array, offset: Array) -> Array:
    return jax.vmap(model.closed_form)(times)


def _from_path(path: Path, model: Model, at: Array, times: Array, offset: Array) -> Array:
    """A stretch of the solved states, with the solver's derivatives attached."""

    @jax.custom_jvp
    def attached(at: Array, states: Array, slopes: Array) -> Array:
        return states

    attached.defjvp(lambda given, moved: (given[1], given[2] @ moved[0]))
    return attached(at, *path.rows(offset, len(times)))
