"""One step of the explicit and of the implicit method. Neither carries anything over, so a field may jump between."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from rbfit.models.base import Field

ORDERS = {"explicit": 8, "implicit": 5}
_RUNAWAY = 1e40  # in units of the state's scale


class Step(NamedTuple):
    y1: Array
    error: Array
    between: Callable[[Array], Array]  # the state at a time within the step


def explicit_step(field: Field, t0: Array, t1: Array, y0: Array) -> Step:
    """Diffrax's `Dopri8`, from its tableau. Written for one array, a step takes a fraction of the time."""
    from diffrax import Dopri8

    tableau, length = Dopri8.tableau, t1 - t0
    stages = len(tableau.b_sol)
    weights = np.array([np.pad(row, (0, stages - 1 - len(row))) for row in [*tableau.a_lower, np.zeros(0)]])
    nodes = np.append(0.0, tableau.c)

    def combined(factors: Array | np.ndarray, rates: Array) -> Array:
        return length * sum(factors[stage] * rates[stage] for stage in range(len(factors)))

    def add_stage(stage: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        # The stage's state is carried by the loop, or XLA would sum it anew wherever the field uses it.
        y, rates = now
        rates = lax.dynamic_update_index_in_dim(rates, field(t0 + jnp.asarray(nodes)[stage] * length, y), stage, 0)
        return y0 + combined(jnp.asarray(weights)[stage], rates), rates

    _, rates = lax.fori_loop(0, stages, add_stage, (y0, jnp.zeros((stages, *y0.shape))))

    def between(t: Array) -> Array:
        share = (t - t0) / length
        factors = jnp.zeros(stages)
        for column in Dopri8.interpolation_cls.eval_coeffs.T:  # type: ignore[attr-defined]
            factors = (factors + column) * share
        return y0 + combined(factors, rates)

    return Step(y0 + combined(tableau.b_sol, rates), combined(tableau.b_error, rates), between)


def implicit_step(field: Field, t0: Array, t1: Array, y0: Array, tolerance: ArrayLike) -> Step:
    """Diffrax's `Kvaerno5`."""
    from diffrax import ODETerm

    from rbfit.models.integration.implicit import kvaerno5

    solver = kvaerno5(tolerance, "lax")

    def tamed(values: Array) -> Array:
        return jnp.where(jnp.abs(values) < _RUNAWAY, values, 0.0)

    def rate(t: ArrayLike, y: Array) -> Array:
        return field(jnp.asarray(t, float), y)

    # The derivative of a stage that ran away would raise an error in lineax. Such a step only has to be rejected.
    term: ODETerm = ODETerm(lambda t, y, _: tamed(rate(t, tamed(y))))
    y1, error, dense, _, _ = solver.step(term, t0, t1, y0, None, solver.init(term, t0, t1, y0, None), False)
    is_sound = (jnp.abs(jnp.array([y1, rate(t0, y0), rate(t1, y1)])) < _RUNAWAY).all()
    return Step(y1, jnp.where(is_sound, error, jnp.inf), solver.interpolation_cls(t0=t0, t1=t1, **dense).evaluate)
