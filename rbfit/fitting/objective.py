"""`objective`: a fit as a pure loss, for an optimisation loop or a sampler of one's own."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.fitting.descent.run import LOOK, descend
from rbfit.fitting.descent.settling import better_weights
from rbfit.fitting.fit import own_fits
from rbfit.fitting.frame import Frame, frame_at, loss_in, residuals_in
from rbfit.fitting.options import Options
from rbfit.fitting.problem.problem import Problem, records_of
from rbfit.fitting.search.best import search
from rbfit.models.base import Model
from rbfit.telemetry import Telemetry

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
        return _residuals(self._problem.layout, self._frame, params)[np.asarray(self._frame.tables.weights) != 0]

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
    options = Options(loss=loss).checked()
    problem = Problem(model, records_of(data), loss)
    found, approach, _ = search(problem, own_fits(problem, options))
    return Objective(problem, frame_at(problem, descend(problem, approach, better_weights(problem, found), LOOK)))
