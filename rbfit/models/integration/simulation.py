"""`simulate`: a model's observables at given times, differentiable in both modes."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.compiling.programs import refuse_float32, run
from rbfit.errors import InputError
from rbfit.models.base import Model
from rbfit.models.integration.solve import MAX_STEPS, Method, method_for, refuse_too_many_turns
from rbfit.models.integration.states import Solving, states_by
from rbfit.models.parameters import held, is_traced
from rbfit.models.surroundings import surrounded
from rbfit.quantities import in_si

if TYPE_CHECKING:
    from diffrax import AbstractAdjoint, AbstractSolver

TOLERANCE = 1e-11


def simulate(
    model: Model,
    times: Any,
    *,
    closed_form: bool = True,
    tolerance: float = TOLERANCE,
    solver: "AbstractSolver | None" = None,
    adjoint: "AbstractAdjoint | None" = None,
    orbit: Any = None,
    epoch: Any = None,
) -> dict[str, Array]:
    """Every observable of a model at `times`, in seconds since its initial state or as durations with a unit.

    `jit`, `grad`, `jacfwd`, `hessian` and `vmap` all apply, to the times and to every float or array in the model.
    Under them a failed solve or a negative time cannot raise an error, and gives NaN.

    Args:
        closed_form: False solves the differential equation even where a closed form exists.
        tolerance: the solver's relative tolerance for one step.
        solver: any adaptive solver of diffrax, in place of `Dopri8`, or of `Kvaerno5` for a stiff model.
        adjoint: any adjoint of diffrax, which then decides the modes that work. By default both do.
            With `solver` or `adjoint`, no closed form is used.
        orbit: as for `read`, or a record's `orbit`. Parts, torques and sensors take their surroundings from it, and
            the attitude then refers to J2000. The times cannot be traced by `jit` or `vmap`.
        epoch: the date of the initial state, as ISO 8601 text or a datetime. By default, the orbit's own first date.

    >>> import rbfit
    >>> nutation = rbfit.simulate(rbfit.EnergySink(nu0=0.1, rate=0.5), [0.0, 4.0])["nutation"]
    >>> round(float(nutation[1]), 4)
    0.638
    """
    refuse_float32()
    times = in_si(times, "s", "times")
    model = complete(model if orbit is None and epoch is None else _in_orbit(model, times, orbit, epoch))
    if chosen := solver is not None or adjoint is not None:
        from rbfit.models.integration.adjoints import refuse_unusable

        refuse_unusable(solver, adjoint)
    if not 0 < tolerance < 1:
        raise InputError(f"tolerance must lie between 0 and 1, such as 1e-8, not {tolerance}.")
    leaves, structure = jax.tree.flatten((solver, adjoint))
    solving = Solving(method_for(model, closed_form and not chosen), tolerance, (structure, tuple(leaves)))
    times = jnp.asarray(times, float) if is_traced(times) else np.asarray(times, float)
    seen = np.zeros(1) if is_traced(fixed := held(times)) else np.asarray(fixed)
    if times.ndim > 1 or times.size == 0 or not np.all(np.isfinite(seen) & (seen >= 0)):
        raise InputError("times must be a list of finite seconds since the initial state, none of them negative.")
    if solving.method != "closed form":
        refuse_too_many_turns(model, float(seen.max()))
        if not is_traced(times) and np.all(np.diff(times.ravel()) >= 0):
            solving = solving._replace(orders=0)
    observed = run(_observe, solving, model, times.ravel())
    if not is_traced(observed):
        _refuse_failure(model, times.ravel(), observed)
    return observed if times.ndim else {name: value[0] for name, value in observed.items()}


def _in_orbit(model: Model, times: Any, given: Any, epoch: Any) -> Model:
    from rbfit.orbit.files import date_of, read_orbit

    if given is None:
        raise InputError("an epoch places the craft on an orbit. Give that too (--orbit FILE), or leave the epoch out.")
    if is_traced(times := held(times)):
        raise InputError("with an orbit, the times must be plain numbers. Keep them out of what jit or vmap traces.")
    times = np.asarray(times, float).ravel()
    if not isinstance(model, Model) or not times.size or not np.all(np.isfinite(times) & (times >= 0)):
        return model  # and is refused as without an orbit
    orbit = read_orbit(given)
    start = orbit.epoch if epoch is None else date_of(epoch)
    orbit.checked_for(start + np.array([0.0, times.max()]))
    return surrounded(model, orbit, start, times.max())


def complete(model: Model) -> Model:
    """The model with plain numbers in it, or an error that names the ones that it lacks."""
    if not isinstance(model, Model):
        raise InputError(f"expected a model such as rbfit.Rimrott(...), not {model!r}.")
    model = model.numeric()
    values = model.values()
    if missing := [name for name in model.needs(()) if values[name] is None]:
        raise InputError(
            f"{model.label} needs a value for {', '.join(missing)}. Give it (--set {missing[0]}=VALUE), "
            "or use the model of a fitted result."
        )
    return model


def states(model: Model, times: Array, method: Method, tolerance: float = TOLERANCE, orders: int = 2) -> Array:
    """The state at each of `times`, in any order, with 2 or 4 `orders` of derivatives by them."""
    return states_by(Solving(method, tolerance, orders=orders), model, times)


def _observe(solving: Solving, model: Model, times: Array) -> dict[str, Array]:
    return jax.vmap(model.observe)(times, states_by(solving, model, times))


def _refuse_failure(model: Model, times: np.ndarray, observed: dict[str, Array]) -> None:
    for name, value in observed.items():
        failed = ~np.isfinite(np.asarray(value).reshape(len(times), -1)).all(axis=1)
        if failed.any():
            raise InputError(
                f"{model.label} gives no finite {name} from t = {times[failed].min():g} s on: the motion is singular "
                f"there, or takes more than {MAX_STEPS:,} solver steps. Check the values, or use a shorter span."
            )
