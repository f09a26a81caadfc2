"""A whole fit inside the compiled program: start, descent, error bars, and whether anything would raise a flag.

A small closed-form fit takes less time than NumPy needs to prepare and assess it. This only has to recognise a clean
fit and give the same numbers for it; every other record goes the general way.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.fitting import descent, thresholds
from rbfit.fitting.descent import Controls, Space
from rbfit.fitting.layout import Layout
from rbfit.models.base import Start

# In place of the degrees of freedom, these leave them to the program, and make the floor relative to the data.
UNKNOWN_NOISE, GIVEN_NOISE = -1.0, -2.0
_START_SAMPLES = 128
_LEAST_PIVOT = 1e-6  # of the scaled normal matrix


class Verdict(NamedTuple):
    """The head of the output. Each quantity's value, error and spread follow, and then the residuals."""

    clean: Array
    evaluations: Array
    points: Array
    squares: Array
    lag_one: Array
    rms: Array


def fit_whole(
    layout: Layout, space_rows: Array, control_row: Array, records: Array, tables: Array
) -> tuple[Array, ...]:
    """`descend`, with a verdict as a third output.

    A start that is NaN is taken from the data. The table's times may have any origin, and its values may be NaN.
    The quantities are the parameters and then the derived ones.
    """
    space, controls = Space(*space_rows), Controls(*control_row)
    present = (tables[0, 2] != 0) & ~jnp.isnan(tables[0, 1])
    tables = jnp.where(present, tables.at[0, 0].add(-tables[0, 0, 0]), 0.0)
    time, values, weights = tables[0]
    points, weighted = present.sum().astype(float), values * weights
    power = weighted @ weighted
    unstarted, unknown = jnp.isnan(space.start), controls.freedom < 0
    estimates_noise = controls.freedom == UNKNOWN_NOISE
    space = space._replace(
        start=jnp.where(unstarted, _start(layout, space, records[0], time, values, present), space.start)
    )
    controls = controls._replace(
        freedom=jnp.where(unknown, jnp.maximum(points - layout.unknowns, 1.0), controls.freedom),
        floor=jnp.where(unknown, controls.floor * power, controls.floor),
    )
    summary, blocks = descent.descend(layout, jnp.stack(space), jnp.stack(controls), records, tables)

    end = descent.COORDINATES + layout.unknowns
    point, derived = summary[descent.COORDINATES : end], summary[end:].reshape(layout.unknowns + 1, -1)
    rows = blocks[0, :, 0]
    residuals = rows[-1]
    products = rows @ rows.T
    root, least_pivot = _inverse_root(products[:-1, :-1])
    squares = products[-1, -1]
    slopes = jnp.exp(point * space.logarithmic)
    estimates = jnp.concatenate([jnp.where(space.logarithmic > 0, slopes, point), derived[-1]])
    spread = jnp.concatenate([slopes[:, None] * root, jnp.sum(derived[:-1, :, None] * root[:, None], axis=0)])
    spread *= jnp.where(estimates_noise, jnp.sqrt(squares / controls.freedom), 1.0)
    lag_one = residuals[1:] @ residuals[:-1] / squares
    variation = power - (weighted @ weights) ** 2 / (weights @ weights)
    decrement = jnp.sum(jnp.sum(products[:-1, -1:] * root, axis=0) ** 2)
    clean = (
        (points > layout.unknowns)
        & (least_pivot > _LEAST_PIVOT)
        & (decrement <= thresholds.CONVERGED * squares / points)
        & ((space.lower < point) & (point < space.upper)).all()
        & jnp.isfinite(estimates.sum() + spread.sum())
        & ~thresholds.is_correlated(lag_one, points)
        & (thresholds.EXACT**2 * power < squares)
        & (squares < thresholds.EXPLAINED * variation)
        & (jnp.max(residuals**2) <= thresholds.OUTLIER**2 * squares / points)
    )
    misses = residuals / jnp.where(present, -weights, jnp.nan)
    filled = jnp.where(present, misses, 0.0)
    rms = jnp.sqrt(filled @ filled / points)
    head = jnp.stack(Verdict(clean.astype(float), summary[descent.EVALUATIONS], points, squares, lag_one, rms))
    errors = jnp.sqrt(jnp.sum(spread**2, axis=1))
    return summary, blocks, jnp.concatenate([head, estimates, errors, spread.ravel(), misses])


def start_samples(count: Any) -> Any:
    """The rows from which the compiled start is taken. A fixed number of them makes padding cost nothing."""
    return (count * ((np.arange(_START_SAMPLES) + 0.5) / _START_SAMPLES)).astype(int)


def _start(layout: Layout, space: Space, record: Array, time: Array, values: Array, present: Array) -> Array:
    chosen = start_samples(record[descent.FITTED])
    time, values, present = time[chosen], values[chosen], present[chosen]
    unknown = layout.model(record[len(record) - layout.constants :], space.start).filled(
        {slot.name: None for slot in layout.slots}
    )
    start = next(iter(unknown.starts(time, {layout.channels[0].name: jnp.where(present, values, jnp.nan)})))  # type: ignore[arg-type, dict-item]
    assert isinstance(start, Start)
    # A model proposes no start for a slot that holds a `Known` value.
    proposed = {slot.name: jnp.nan for slot in layout.slots} | start.values
    point = [jnp.log(proposed[name]) if logarithmic else proposed[name] for name, _, logarithmic in layout.slots]
    return jnp.clip(jnp.array(point, float), space.lower, space.upper)


def _inverse_root(normal: Array) -> tuple[Array, Array]:
    """W with W Wᵀ the inverse of a small matrix, by Gram–Schmidt, and the least pivot relative to its diagonal."""
    columns: list[Array] = []
    pivots = []
    for index, unit in enumerate(jnp.eye(len(normal))):
        column = unit - sum((earlier * jnp.sum(earlier * normal[index]) for earlier in columns), jnp.zeros(len(normal)))
        size = jnp.sum(column * normal[index])
        columns.append(column / jnp.sqrt(size))
        pivots.append(size / normal[index, index])
    return jnp.stack(columns, axis=1), jnp.stack(pivots).min()
