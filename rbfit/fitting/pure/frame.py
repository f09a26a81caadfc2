"""A fit's loss as a pure function of unconstrained, well-scaled params, for optax and for samplers."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.fitting.descent.run import Descent
from rbfit.fitting.problem import losses
from rbfit.fitting.problem.coordinates import Space
from rbfit.fitting.problem.layout import Layout, SampleTable, tied
from rbfit.fitting.problem.problem import Problem
from rbfit.fitting.uncertainty.covariance import uncertainty
from rbfit.models.base import Model
from rbfit.models.integration.simulation import states
from rbfit.numerics.triangular import root_of

_TOLERANCE = 1e-10


class LinearResiduals(NamedTuple):
    """Where links are soft, the residuals are taken as linear in the coordinates and the data, about the minimum."""

    rows: Array  # record × (its coordinates + 1) × column × sample, at the frame's origin
    values: Array  # those of the tables, for which that holds


class Frame(NamedTuple):
    """The arrays behind a loss. The coordinates are origin + basis · params, reflected at their bounds."""

    origin: Array
    basis: Array
    space: Space
    logarithmic: Array
    # By record.
    indices: Array
    constants: Array
    tables: SampleTable  # padded to the longest, with the fit's weights in them
    unit: Array  # the cost that counts as a loss of one
    known: dict[str, Array]  # values that stand in for those that the fit was given
    links: Array  # rows by all coordinates, and then their values at the origin
    linear: LinearResiduals | None

    def point(self, params: Array) -> Array:
        return _reflected(self.origin + self.basis @ params, self.space.lower, self.space.upper)

    def physical(self, point: Array) -> Array:
        return jnp.where(self.logarithmic, jnp.exp(point * self.logarithmic), point)

    def prior_misses(self, point: Array) -> Array:
        """And those of the links."""
        misses = (self.physical(point) - self.space.prior_mean) * self.space.prior_weight
        return jnp.append(misses, self.links @ jnp.append(point - self.origin, 1.0))

    def prior_cost(self, point: Array) -> Array:
        return jnp.sum(self.prior_misses(point) ** 2) / 2


def _reflected(x: Array, lower: np.ndarray, upper: np.ndarray) -> Array:
    """Unlike a sigmoid, a mirror keeps the scale of a step, and lets a value reach its bound."""
    below, above = jnp.isfinite(lower), jnp.isfinite(upper)
    low, high = jnp.where(below, lower, 0.0), jnp.where(above, upper, 0.0)
    width = jnp.where(high > low, high - low, 1.0)
    folded = low + width - jnp.abs((x - low) % (2 * width) - width)
    outside = jnp.where(below & above, folded, jnp.where(below, 2 * low - x, 2 * high - x))
    return jnp.where((x < lower) | (x > upper), outside, x)


def frame_at(
    problem: Problem, found: Descent, length: float | None = None, hold_active: bool = False, separate: bool = False
) -> Frame:
    """Coordinates in which the loss has unit curvature at `found`, and a unit step changes the residuals by `length`.

    The default length puts the minimum within about half a unit, and is at least two standard errors. With
    `separate`, each param moves one coordinate, and only the curvature's diagonal is one.
    """
    coordinates, misfit = problem.coordinates, found.misfit
    uncertain = uncertainty(problem, found, hold_active)
    if length is None:
        length = float(2 * np.sqrt(np.max([uncertain.decrement, misfit.power, misfit.rounding * misfit.points])))
    length = max(length, 1e-150)
    directions = np.column_stack([uncertain.root, uncertain.null])
    # The symmetric root keeps each param closest to its own parameter.
    moving = np.flatnonzero(uncertain.scale)
    left, sizes, _ = np.linalg.svd(directions[moving] / uncertain.scale[moving, None])
    basis = np.zeros((len(found.point), len(found.point)))
    basis[np.ix_(moving, moving)] = uncertain.scale[moving, None] * (left * sizes) @ left.T * length
    if separate:
        basis = np.diag(uncertain.scale * length)
    basis /= np.maximum(1.0, np.max(np.abs(basis) / coordinates.space.reach[:, None], axis=0))
    fields = (found.point, basis[:, coordinates.free], coordinates.space, coordinates.logarithmic, coordinates.indices)
    tables, links, linear = _tables(problem, found), np.zeros((0, len(found.point) + 1)), None
    if found.links is not None:
        links = root_of(found.links.rows)
        if found.links.sizes or found.links.is_loaded:
            rows = np.moveaxis(found.rows[..., problem.samples.padded_places()], 2, 0)
            linear = LinearResiduals._make([rows * (tables.weights != 0)[:, None], tables.values])
    arrays: tuple[Any, ...] = (*fields, problem.unknowns.constants, tables, length**2, {}, links, linear)
    return Frame(*jax.tree.map(jnp.asarray, arrays))


def _tables(problem: Problem, found: Descent) -> SampleTable:
    samples = problem.samples
    places, rows = samples.padded_places(), np.arange(samples.counts.max())
    weights = (samples.weights * samples.by_sample(found.weights))[:, places] * (rows < samples.counts[:, None])
    passes = samples.passes[places] if samples.has_passes else np.zeros((len(places), 0))
    return SampleTable._make(
        [samples.time[places], samples.values[:, places].swapaxes(0, 1), weights.swapaxes(0, 1), passes]
    )


def model_in(layout: Layout, frame: Frame, constants: Array, coordinates: Array) -> Model:
    model = layout.model(constants, coordinates)
    return tied(model.filled(frame.known), layout.ties) if frame.known else model


def residuals_in(layout: Layout, frame: Frame, params: Array) -> Array:
    """Model minus data in units of the noise, as record × column × sample."""
    point = frame.point(params)
    if (linear := frame.linear) is not None:
        moved = jnp.einsum("rp,rpcs->rcs", (point - frame.origin)[frame.indices], linear.rows[:, :-1])
        return linear.rows[:, -1] + moved - frame.tables.weights * (frame.tables.values - linear.values)

    def of_record(indices: Array, constants: Array, table: SampleTable) -> Array:
        model = model_in(layout, frame, constants, point[indices])
        return layout.residuals(model, table, states(model, table.time, layout.method, _TOLERANCE))

    arrays = (frame.indices, frame.constants, frame.tables)
    if len(frame.indices) == 1:
        return of_record(*jax.tree.map(lambda array: array[0], arrays))[None]
    return jax.vmap(of_record)(*arrays)


def derived_in(layout: Layout, frame: Frame, point: Array) -> Array:
    """The derived quantities, as record × quantity."""

    def of_record(indices: Array, constants: Array) -> Array:
        found = model_in(layout, frame, constants, point[indices]).derived()
        return jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, found.values())])

    return jax.vmap(of_record)(frame.indices, frame.constants)


def loss_in(layout: Layout, frame: Frame, params: Array) -> Array:
    cost = losses.cost(layout.loss, residuals_in(layout, frame, params)).sum() + frame.prior_cost(frame.point(params))
    return jnp.where(jnp.isnan(cost), jnp.inf, cost) / frame.unit
