"""`simulate`: a model's observables at given times, differentiable in both modes."""

import warnings
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rbfit.compiling.programs import is_numeric, refuse_float32, run
from rbfit.errors import InputError
from rbfit.models.base import Model
from rbfit.models.integration.derivatives import in_both_modes
from rbfit.models.integration.solve import MAX_STEPS, Method, integrate, method_for, refuse_too_many_turns
from rbfit.models.parameters import is_traced
from rbfit.quantities import in_si

if TYPE_CHECKING:
    from diffrax import AbstractAdjoint, AbstractSolver

TOLERANCE = 1e-11
T = TypeVar("T")


class _Solving(NamedTuple):
    method: Method
    tolerance: float
    # The user's solver and adjoint, flattened, since not all of them can be hashed.
    choices: tuple[jax.tree_util.PyTreeDef, tuple[object, ...]] = (jax.tree.structure((None, None)), ())
    plain_times: bool = False  # they are sorted, and nothing is differentiated by them


def simulate(
    model: Model,
    times: Any,
    *,
    closed_form: bool = True,
    tolerance: float = TOLERANCE,
    solver: "AbstractSolver | None" = None,
    adjoint: "AbstractAdjoint | None" = None,
) -> dict[str, Array]:
    """Every observable of a model at `times`, in seconds since its initial state or as durations with a unit.

    `jit`, `grad`, `jacfwd`, `hessian` and `vmap` all apply, to the times and to every float or array in the model.
    Under them a failed solve cannot raise an error, and gives NaN.

    Args:
        closed_form: False solves the differential equation even where a closed form exists.
        tolerance: the solver's relative tolerance for one step.
        solver: any adaptive solver of diffrax, in place of `Dopri8`, or of `Kvaerno5` for a stiff model.
        adjoint: any adjoint of diffrax, which then decides the modes that work. By default both do.
            With `solver` or `adjoint`, no closed form is used.

    >>> import rbfit
    >>> nutation = rbfit.simulate(rbfit.EnergySink(nu0=0.1, rate=0.5), [0.0, 4.0])["nutation"]
    >>> round(float(nutation[1]), 4)
    0.638
    """
    refuse_float32()
    model, times = complete(model), in_si(times, "s", "times")
    if chosen := solver is not None or adjoint is not None:
        from rbfit.models.integration.adjoints import refuse_unusable

        refuse_unusable(solver, adjoint)
    if not 0 < tolerance < 1:
        raise InputError(f"tolerance must lie between 0 and 1, such as 1e-8, not {tolerance}.")
    leaves, structure = jax.tree.flatten((solver, adjoint))
    solving = _Solving(method_for(model, closed_form and not chosen), tolerance, (structure, tuple(leaves)))
    if is_traced(times):
        times = jnp.asarray(times, float)
    else:
        times = np.asarray(times, float)
        if times.ndim > 1 or times.size == 0 or not np.all(np.isfinite(times) & (times >= 0)):
            raise InputError("times must be a list of finite seconds since the initial state, none of them negative.")
        if solving.method != "closed form":
            refuse_too_many_turns(model, float(times.max()))
            solving = solving._replace(plain_times=bool(np.all(np.diff(times.ravel()) >= 0)))
    observed = run(_observe, solving, model, times.ravel())
    if not is_traced(observed):
        _refuse_failure(model, times.ravel(), observed)
    return observed if times.ndim else {name: value[0] for name, value in observed.items()}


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


def states(model: Model, times: Array, method: Method, tolerance: float = TOLERANCE) -> Array:
    """The state at each of `times`, in any order."""
    return _states(_Solving(method, tolerance), model, times)


def undefined_derivative(label: str) -> str:
    """What to say where a solution is finite and its derivative is not."""
    return (
        f"the motion of {label} is finite, but its derivative is NaN. The usual cause is a norm, root or power taken "
        "at zero, such as |v| at rest, or a jnp.where whose unused branch is NaN. Write jnp.sqrt(v @ v + 1e-30) for "
        "the norm, and give both branches of a jnp.where an argument at which they are finite."
    )


def _observe(solving: _Solving, model: Model, times: Array) -> dict[str, Array]:
    return jax.vmap(model.observe)(times, _states(solving, model, times))


def _states(solving: _Solving, model: Model, times: Array) -> Array:
    if solving.method == "closed form":
        return jax.vmap(model.closed_form)(times)
    if solving.plain_times:
        return _solved(solving, model, times)
    order, fixed = jnp.argsort(times), lax.stop_gradient(times)
    solved = _solved(solving, model, fixed[order])[jnp.argsort(order)]
    return jax.vmap(partial(_moved, model))(fixed, solved, times - fixed)


def _moved(model: Model, t: Array, y: Array, shift: Array) -> Array:
    """The state after a shift of zero length. A midpoint step gives it its first two derivatives in time."""
    field = model.dynamics()
    return y + shift * jnp.asarray(field(t + shift / 2, y + shift / 2 * jnp.asarray(field(t, y))))


def _solved(solving: _Solving, model: Model, times: Array) -> Array:
    method, tolerance, choices, _ = solving
    solver, adjoint = jax.tree.unflatten(*choices)
    leaves, structure = jax.tree.flatten(model)
    others = [None if is_numeric(leaf) else leaf for leaf in leaves]

    def solve(backwards: bool, times: Array, *numbers: Array) -> Array:
        given = iter(numbers)
        model = jax.tree.unflatten(structure, [next(given) if other is None else other for other in others])
        if solver is None and adjoint is None and not backwards:
            return integrate(model, times, len(times), tolerance, method).states
        from rbfit.models.integration.adjoints import reverse_mode, solve_with  # with diffrax, which is slow to import

        return solve_with(model, times, tolerance, method, solver, reverse_mode() if backwards else adjoint)

    arguments = times, *(jnp.asarray(leaf) for leaf in leaves if is_numeric(leaf))
    if adjoint is not None:
        return solve(False, *arguments)
    # The built-in models are regular everywhere, and a callback would keep their programs from being saved.
    built_in = all(type(one).__module__.startswith("rbfit.") for one in (model, *model.components()))
    check = (lambda slopes, _: slopes) if built_in else partial(_warned_of, model.label)
    return in_both_modes(partial(solve, False), partial(solve, True), check)(*arguments)


def _warned_of(label: str, slopes: T, undefined: Array) -> T:
    def warn(undefined: np.ndarray) -> np.ndarray:
        if undefined.any():
            warnings.warn(undefined_derivative(label), RuntimeWarning, stacklevel=1)
        return np.ones(undefined.shape)

    def call() -> Array:
        return jax.pure_callback(warn, jax.ShapeDtypeStruct((), float), undefined, vmap_method="expand_dims")

    one = lax.cond(undefined, call, lambda: jnp.ones(()))  # a callback whose result is not used would be dropped
    return jax.tree.map(lambda slope: one * slope, slopes)


def _refuse_failure(model: Model, times: np.ndarray, observed: dict[str, Array]) -> None:
    for name, value in observed.items():
        failed = ~np.isfinite(np.asarray(value).reshape(len(times), -1)).all(axis=1)
        if failed.any():
            raise InputError(
                f"{model.label} gives no finite {name} from t = {times[failed].min():g} s on: the motion is singular "
                f"there, or takes more than {MAX_STEPS:,} solver steps. Check the values, or use a shorter span."
            )
