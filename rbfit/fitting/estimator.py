"""`estimator`: a finished fit as a pure function of its data and of the values that it took as known."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from rbfit.errors import InputError
from rbfit.fitting.problem import losses
from rbfit.fitting.problem.layout import Layout
from rbfit.fitting.pure.frame import Frame, derived_in, frame_at, residuals_in
from rbfit.fitting.refit import Refit
from rbfit.models.catalog import unknown_name
from rbfit.models.parameters import is_fixed
from rbfit.results.result import Result

_MOST_STEPS = 200
_SETTLED = 1e-9  # in χ²: what a further step may still promise
_STALLED = 1e-3  # the same, where a solver's roughness lets no step gain anything


class Estimator:
    """Call it with other `data` by channel, or other `known` values by name, for the estimates by name."""

    def __init__(self, refit: Refit) -> None:
        self._problem, self._quantities = refit.problem, refit.quantities
        # A param is a standard error along each direction that the data determines. The others stay as they are.
        basis = refit.uncertain.root * np.sqrt(np.nan_to_num(refit.uncertain.variance, nan=1.0))
        self._frame = frame_at(refit.problem, refit.found)._replace(basis=jnp.asarray(basis))
        self._noise = max(float(np.nan_to_num(refit.uncertain.variance, nan=1.0)), float(refit.found.misfit.rounding))

    def __call__(
        self, data: Mapping[str, ArrayLike] | None = None, known: Mapping[str, ArrayLike] | None = None
    ) -> dict[str, Array]:
        frame, layout = self._with_data(data or {})._replace(known=self._checked(known or {})), self._problem.layout
        physical, derived = _solve(layout, frame, self._noise)
        quantities = self._quantities
        values = jnp.concatenate([physical[quantities.coordinates], derived[quantities.derived]])
        return dict(zip(quantities.names, values, strict=True))

    def _with_data(self, data: Mapping[str, ArrayLike]) -> Frame:
        samples, values = self._problem.samples, self._frame.tables.values
        for name, given in data.items():
            if name not in self._problem.channel_names:
                raise unknown_name("fitted channel", name, self._problem.channel_names)
            rows, columns = samples.rows_of(name)
            width, given = rows.stop - rows.start, jnp.asarray(given, float)
            if given.shape != (shape := (samples.length, width)[: 1 + (width > 1)]):
                raise InputError(
                    f"{name} takes the shape {shape}, a row for each sample of the fit, not {given.shape}."
                )
            # What the fit lacked stays missing.
            present = samples.present[columns]
            present = present if len(present) == width else present.all(axis=0)
            table = jnp.where(present, given.reshape(samples.length, width).T, 0.0)
            values = values.at[:, rows].set(table[:, samples.padded_places()].swapaxes(0, 1))
        return self._frame._replace(tables=self._frame.tables._replace(values=values))

    def _checked(self, known: Mapping[str, ArrayLike]) -> dict[str, Array]:
        if known and self._frame.linear is not None:
            raise InputError(
                "this fit has process noise, and its estimator follows the data alone. For the effect of a known "
                "value, use rbfit.sensitivity, or fit with widen=False."
            )
        given, declared = self._problem.given.values(), self._problem.unknowns.declared
        for name in known:
            if not is_fixed(given.get(name)):
                choices = [name for name, value in given.items() if is_fixed(value)]
                raise InputError(f"this fit did not take {name} as known. It took: {', '.join(choices) or 'nothing'}.")
        return {name: jnp.asarray(declared[name].convert(name, value), float) for name, value in known.items()}


def estimator(result: Result) -> Estimator:
    """The fit as a pure function, near its optimum: `jit`, `vmap` and `grad` apply to the data and to known values.

    Each call descends from the result's estimates, with the result's weights, until the gradient g of the cost is zero.
    Derivatives follow from that condition, dx = −(∂g/∂x)⁻¹ (∂g/∂p) dp, and not from the steps taken. Where no minimum
    is reached, the estimates are NaN.

    >>> import jax, rbfit
    >>> data = rbfit.Telemetry(time=[0.0, 1.0, 2.0, 3.0], nutation=[0.100, 0.163, 0.267, 0.423])
    >>> solve = rbfit.estimator(rbfit.fit(rbfit.Rimrott(A=10.0, C=6.0, H=18.0), data))
    >>> by_H = jax.grad(lambda H: solve(known={"H": H})["beta"])(18.0)
    >>> round(float(by_H * 18.0 / solve()["beta"]), 4)
    -4.0
    """
    refit = Refit(result)
    if not result.converged:
        raise InputError("an estimator needs a fit that converged. Give start values, or fix a value.")
    return Estimator(refit)


class _Descending(NamedTuple):
    params: Array
    share: Array  # of the full step, which is halved while it gains nothing
    promised: Array
    steps: Array


@partial(jax.jit, static_argnums=0)
def _solve(layout: Layout, frame: Frame, noise: float) -> tuple[Array, Array]:
    """The coordinates' physical values, and the derived quantities as record × quantity."""

    def cost(params: Array) -> Array:
        return losses.cost(layout.loss, residuals_in(layout, frame, params)).sum() + frame.prior_cost(
            frame.point(params)
        )

    def misses(params: Array) -> tuple[Array, Array]:
        found = jnp.append(residuals_in(layout, frame, params), frame.prior_misses(frame.point(params)))
        return found, found

    def step(now: _Descending) -> _Descending:
        jacobian, found = jax.jacfwd(misses, has_aux=True)(now.params)
        weights = losses.weight(layout.loss, found).at[-len(frame.origin) - len(frame.links) :].set(1.0)
        gradient = jacobian.T @ (weights * found)
        full = -jnp.linalg.solve(jacobian.T @ (weights[:, None] * jacobian), gradient)
        promised, trial = -full @ gradient / noise, now.params + now.share * full
        gains = (cost(trial) <= cost(now.params)) | (promised < _STALLED)
        share = jnp.where(gains, jnp.minimum(2 * now.share, 1.0), now.share / 4)
        return _Descending(jnp.where(gains, trial, now.params), share, promised, now.steps + 1)

    def descend(_: object, params: Array) -> Array:
        first = _Descending(params, jnp.ones(()), jnp.full((), jnp.inf), jnp.zeros((), int))
        last = lax.while_loop(lambda now: (now.promised > _SETTLED) & (now.steps < _MOST_STEPS), step, first)
        return jnp.where(last.promised < _STALLED, last.params, jnp.nan)

    def linear_solve(product: Callable[[Array], Array], right: Array) -> Array:
        return jnp.linalg.solve(jax.jacfwd(product)(right), right)

    point = frame.point(lax.custom_root(jax.jacfwd(cost), jnp.zeros(frame.basis.shape[1]), descend, linear_solve))
    return frame.physical(point), derived_in(layout, frame, point)
