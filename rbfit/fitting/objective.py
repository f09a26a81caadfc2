"""`objective`: a fit as a pure loss, for an optimisation loop or a sampler of one's own."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.fitting import losses, noise
from rbfit.fitting.covariance import uncertainty
from rbfit.fitting.fit import checked_options
from rbfit.fitting.layout import Layout
from rbfit.fitting.problem import FINE, LOOK, Descent, Problem, records_of
from rbfit.fitting.search import search
from rbfit.models.base import Model
from rbfit.models.integration.simulation import states
from rbfit.telemetry import Telemetry

_TOLERANCE = 1e-10


class Frame(NamedTuple):
    """The arrays behind a loss. The coordinates are origin + basis · params, reflected at their bounds."""

    origin: Array
    basis: Array
    space: Array  # rows of `Space`
    indices: Array
    weights: Array
    constants: Array
    tables: Array
    unit: Array  # the cost that counts as a loss of one

    def point(self, params: Array) -> Array:
        return _reflected(self.origin + self.basis @ params, self.space[1], self.space[2])


def _reflected(x: Array, lower: Array, upper: Array) -> Array:
    """Unlike a sigmoid, a mirror keeps the scale of a step, and lets a value reach its bound."""
    below, above = jnp.isfinite(lower), jnp.isfinite(upper)
    low, high = jnp.where(below, lower, 0.0), jnp.where(above, upper, 0.0)
    width = jnp.where(high > low, high - low, 1.0)
    folded = low + width - jnp.abs((x - low) % (2 * width) - width)
    outside = jnp.where(below & above, folded, jnp.where(below, 2 * low - x, 2 * high - x))
    return jnp.where((x < lower) | (x > upper), outside, x)


def frame_at(problem: Problem, found: Descent, length: float | None = None, hold_active: bool = False) -> Frame:
    """Coordinates in which the loss has unit curvature at `found`, and a unit step changes the residuals by `length`.

    The default length puts the minimum within about half a unit, and is at least two standard errors.
    """
    coordinates = problem.coordinates
    uncertain = uncertainty(problem, found, widen=False, hold_active=hold_active)
    if length is None:
        floor = noise.rounding_floor(problem, found.weights) * problem.points.sum()
        length = float(2 * np.sqrt(max(uncertain.decrement, float(uncertain.texture.power), floor, 1e-300)))
    directions = np.column_stack([uncertain.root, uncertain.null])
    # The symmetric root keeps each param closest to its own parameter.
    moving = np.flatnonzero(uncertain.scale)
    left, sizes, _ = np.linalg.svd(directions[moving] / uncertain.scale[moving, None])
    basis = np.zeros((len(found.point), len(found.point)))
    basis[np.ix_(moving, moving)] = uncertain.scale[moving, None] * (left * sizes) @ left.T * length
    basis /= np.maximum(1.0, np.max(np.abs(basis) / coordinates.space.reach[:, None], axis=0))
    arrays = (
        found.point,
        basis[:, coordinates.free],
        np.array(coordinates.space),
        coordinates.indices,
        found.weights,
        problem.constants,
        problem.tables[..., : problem.longest],
        length**2,
    )
    return Frame(*map(jnp.asarray, arrays))


def residuals_in(layout: Layout, frame: Frame, params: Array) -> Array:
    point = frame.point(params)

    def of_record(indices: Array, weights: Array, constants: Array, table: Array) -> Array:
        model = layout.model(constants, point[indices])
        solved = states(model, table[0], layout.method, _TOLERANCE)
        return layout.residuals(model, table, solved) * weights[:, None]

    arrays = (frame.indices, frame.weights, frame.constants, frame.tables)
    return of_record(*(array[0] for array in arrays))[None] if layout.records == 1 else jax.vmap(of_record)(*arrays)


def loss_in(layout: Layout, frame: Frame, params: Array) -> Array:
    point = frame.point(params)
    _, _, _, _, logarithmic, prior_mean, prior_weight = frame.space
    physical = jnp.where(logarithmic > 0, jnp.exp(point * logarithmic), point)
    cost = losses.cost(layout.loss, residuals_in(layout, frame, params), jnp).sum()
    cost += jnp.sum(((physical - prior_mean) * prior_weight) ** 2) / 2
    return jnp.where(jnp.isnan(cost), jnp.inf, cost) / frame.unit


_residuals = jax.jit(residuals_in, static_argnums=0)
_loss = jax.jit(loss_in, static_argnums=0)


class Objective:
    """A loss over one flat, unconstrained vector of `params`.

    `initial` is zero, and stands for the start that the fit found in the data. There the loss has a curvature of one
    in every direction and its minimum lies within about half a unit, so a learning rate of 0.01 suits every model.
    """

    def __init__(self, problem: Problem, frame: Frame) -> None:
        self._problem, self._frame = problem, frame
        self.initial: Array = jnp.zeros(frame.basis.shape[1])

    def loss(self, params: Array) -> Array:
        """Pure: `jit`, `grad`, `jacfwd`, `hessian` and `vmap` all apply. Infinite where the solver fails."""
        return _loss(self._problem.layout, self._frame, params)

    def residuals(self, params: Array) -> Array:
        """Model minus data in units of the noise, one for each measured value."""
        return _residuals(self._problem.layout, self._frame, params)[self._problem.present]

    def model(self, params: Array, record: int = 0) -> Model:
        """The physical model at `params`; in a joint fit, with the initial state of that record."""
        frame = self._frame
        return self._problem.layout.model(frame.constants[record], frame.point(params)[frame.indices[record]])


def objective(model: Model, data: Telemetry | Sequence[Telemetry], *, loss: str = "squared") -> Objective:
    """The loss that `fit` minimises, with the same start and the same weights.

    >>> import jax, optax, rbfit
    >>> data = rbfit.Telemetry(time=[0.0, 1.0, 2.0, 3.0], nutation=[0.100, 0.163, 0.267, 0.423])
    >>> objective = rbfit.objective(rbfit.EnergySink(), data)
    >>> params, optimizer = objective.initial, optax.sgd(0.5)
    >>> state = optimizer.init(params)
    >>> for _ in range(20):
    ...     updates, state = optimizer.update(jax.grad(objective.loss)(params), state)
    ...     params = optax.apply_updates(params, updates)
    >>> round(float(objective.model(params).rate), 2)
    0.5
    """
    options = checked_options("lm", loss, True)
    problem = Problem(model, records_of(data), loss)
    if len(problem.records) > 1:
        from rbfit.fitting.joint import fit_each, joint_candidates

        best = joint_candidates(problem, fit_each(problem, options))[0]
    else:
        best = search(problem)[0]
    weights = noise.settle(problem, best.found, FINE).weights
    if not problem.has_sigma.all():
        weights = noise.better_weights(problem, problem.descend(best.found.point, weights, FINE))
    return Objective(problem, frame_at(problem, problem.descend(best.approach, weights, LOOK)))
