"""`objective`: a fit as a pure loss, for an optimisation loop or a sampler of one's own."""

from collections.abc import Mapping, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.fitting.descent.run import LOOK, descend
from rbfit.fitting.descent.settling import better_weights
from rbfit.fitting.fit import own_fits
from rbfit.fitting.linked import linked_problem
from rbfit.fitting.links.torque import with_unknown_torque
from rbfit.fitting.options import Options
from rbfit.fitting.problem.layout import Layout
from rbfit.fitting.problem.losses import Loss, cost
from rbfit.fitting.problem.problem import Problem, records_of
from rbfit.fitting.pure.frame import Frame, frame_at, loss_in, residuals_in
from rbfit.fitting.search.best import search
from rbfit.fitting.search.starts import given_point
from rbfit.models.base import Model
from rbfit.models.hints import FittedModel
from rbfit.telemetry import Telemetry

Params = Array | Mapping[str, Array]

_residuals = jax.jit(residuals_in, static_argnums=0)
_loss = jax.jit(loss_in, static_argnums=0)


@partial(jax.jit, static_argnums=0)
def _log_density(layout: Layout, frame: Frame, unknown: Array, params: Array) -> Array:
    """`unknown` marks, as channel × record × column, the residuals whose noise has a size that is not known."""
    costs, point = cost(layout.loss, residuals_in(layout, frame, params)).sum(axis=-1), frame.point(params)
    counts, sums = (jnp.sum(unknown * one[None], axis=(1, 2)) for one in ((frame.tables.weights != 0).sum(-1), costs))
    # Over a size σ that is flat in ln σ, the Gaussian of n residuals integrates to their sum of squares to the −n/2.
    density = -jnp.sum(counts / 2 * jnp.log(sums + (counts == 0))) - jnp.sum(costs * ~unknown.any(axis=0))
    # A prior is on the value, not on its logarithm.
    density += jnp.sum(point * frame.logarithmic * (frame.space.prior_weight > 0)) - frame.prior_cost(point)
    return jnp.where(jnp.isnan(density), -jnp.inf, density)


class Objective:
    """A loss over unconstrained `params`: one flat vector, or a dict by parameter name.

    `initial` is zero, and stands for the start. There the loss has a curvature of one along each param, and its minimum
    lies within about half a unit, so a learning rate of 0.01 suits every model. The flat params are also uncorrelated;
    a named one moves its own parameter alone, so that masks and `optax.multi_transform` do what they say.
    """

    def __init__(self, problem: Problem, frame: Frame, named: bool) -> None:
        self._problem, self._frame, self._named = problem, frame, named
        coordinates = problem.coordinates
        owners = np.array(coordinates.owners)[coordinates.free]
        self._places = {
            slot.name: places.reshape((-1,) * (not slot.shared) + problem.unknowns.declared[slot.name].shape)
            for slot in coordinates.slots
            if (places := np.flatnonzero(owners == slot.name)).size
        }
        self.initial: Params = self._shaped(jnp.zeros(frame.basis.shape[1]))

    def loss(self, params: Params) -> Array:
        """For optimizers: the cost, divided by a constant that gives it unit curvature. Samplers take `log_density`.

        Pure: `jit`, `grad`, `jacfwd`, `hessian` and `vmap` all apply. Infinite where the solver fails.
        """
        return _loss(self._problem.layout, self._frame, self._flat(params))

    def log_density(self, params: Params) -> Array:
        """For samplers: the logarithm of the posterior density of `params`, up to a constant.

        Priors are flat (in the logarithm, for a positive parameter) unless `Free` gives one. The size of each channel's
        noise is integrated out, unless sigmas or a robust loss fix it. Pure, as `loss` is.
        """
        samples = self._problem.samples
        channels = np.equal.outer(self._problem.channel_names, samples.column_channels)[:, None]
        unknown = channels & ~samples.has_sigma & (self._problem.loss == "squared" and self._problem.linked is None)
        return _log_density(self._problem.layout, self._frame, unknown, self._flat(params))

    def residuals(self, params: Params) -> Array:
        """Model minus data in units of the noise, one for each measured value."""
        present = np.asarray(self._frame.tables.weights) != 0
        return _residuals(self._problem.layout, self._frame, self._flat(params))[present]

    def model(self, params: Params, record: int = 0) -> FittedModel:
        """The physical model at `params`; in a joint fit, with the initial state of that record."""
        frame = self._frame
        point = frame.point(self._flat(params))
        return self._problem.layout.model(frame.constants[record], point[frame.indices[record]])

    def params(self, model: Model | Sequence[Model]) -> Params:
        """The reverse of `model`. A joint fit takes a model for each record, or one for all."""
        coordinates, count = self._problem.coordinates, len(self._problem.records)
        models = [model] * count if isinstance(model, Model) else list(model)
        if len(models) != count:
            raise InputError(f"this objective has {count} records; give one model, or one for each.")
        own = [one.numeric().values() for one in models]
        if missing := [name for name in self._places if any(values.get(name) is None for values in own)]:
            raise InputError(f"the objective estimates {', '.join(missing)}, so the model needs a value for that.")
        origin = np.asarray(self._frame.origin)
        given = [coordinates.values(origin) | {name: values[name] for name in self._places} for values in own]
        point = coordinates.point(given)
        for name in self._places:
            if not all(np.allclose(coordinates.values(point, i)[name], given[i][name], 1e-9, 0) for i in range(count)):
                raise InputError(f"{name} lies outside its bounds, or differs between records that share it.")
        basis = np.asarray(self._frame.basis)[coordinates.free]
        return self._shaped(jnp.asarray(np.linalg.solve(basis, (point - origin)[coordinates.free])))

    def _shaped(self, flat: Array) -> Params:
        return {name: flat[places] for name, places in self._places.items()} if self._named else flat

    def _flat(self, params: Params) -> Array:
        if not isinstance(params, Mapping):
            return params
        if params.keys() != self._places.keys():
            raise InputError(f"the params must have the names {', '.join(self._places)}, not {', '.join(params)}.")
        return jnp.concatenate([jnp.ravel(params[name]) for name in self._places])


def objective(
    model: Model,
    data: Telemetry | Sequence[Telemetry],
    *,
    loss: Loss = "squared",
    start: str = "search",
    named: bool = False,
) -> Objective:
    """The loss that `fit` minimises, with the same start and the same weights.

    Args:
        loss, start: as for `fit`.
        named: the params are a dict by parameter name, and not one flat vector.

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
    options = Options(loss=loss, start=start).checked()
    if (linked := linked_problem(model, records := records_of(data), options)) is not None:
        return Objective(
            linked, frame_at(linked, descend(linked, linked.approach, np.ones(1), LOOK), separate=named), named
        )
    problem = Problem(model, records, loss)
    if start == "given":
        point, weights = given_point(problem), problem.noise.first_weights(problem.samples, scale_matters=True)
    else:
        found, point, _ = search(problem, own_fits(problem, options))
        weights = better_weights(problem, found)
        problem = (with_unknown_torque(problem, descend(problem, found.point, weights, LOOK)) or [problem])[0]
    return Objective(problem, frame_at(problem, descend(problem, point, weights, LOOK), separate=named), named)
