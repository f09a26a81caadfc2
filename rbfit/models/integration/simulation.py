"""`simulate`: a model's observables at given times, differentiable in both modes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from rbfit.compiling.programs import run
from rbfit.errors import InputError
from rbfit.models.base import Model
from rbfit.models.integration.solve import MAX_STEPS, Method, integrate, method_for, refuse_too_many_turns
from rbfit.models.parameters import is_traced

TOLERANCE = 1e-11


def simulate(model: Model, times: Any, *, closed_form: bool = True, tolerance: float = TOLERANCE) -> dict[str, Array]:
    """Every observable of a model at `times`, in seconds since its initial state.

    `jit`, `grad`, `jacfwd`, `hessian` and `vmap` all apply, to the parameters and to the times. Under them a failed
    solve cannot raise an error, and gives NaN.

    Args:
        closed_form: False solves the differential equation even where a closed form exists.
        tolerance: the solver's relative tolerance for one step.

    >>> import rbfit
    >>> nutation = rbfit.simulate(rbfit.EnergySink(nu0=0.1, rate=0.5), [0.0, 4.0])["nutation"]
    >>> round(float(nutation[1]), 4)
    0.638
    """
    model = complete(model)
    method = method_for(model, closed_form)
    if not is_traced(times):
        times = np.asarray(times, float)
        if times.ndim > 1 or times.size == 0 or not np.all(np.isfinite(times) & (times >= 0)):
            raise InputError("times must be a list of finite seconds since the initial state, none of them negative.")
        if method != "closed form":
            refuse_too_many_turns(model, float(times.max()))
    times = jnp.asarray(times, float)
    observed = run(_observe, (method, tolerance), model, jnp.atleast_1d(times))
    if not is_traced(observed):
        _refuse_failure(model, np.atleast_1d(times), observed)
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
    if method == "closed form":
        return jax.vmap(model.closed_form)(times)
    order = jnp.argsort(times)
    fixed_times = jax.lax.stop_gradient(times)
    values = {name: jnp.asarray(value, float) for name, value in model.values().items() if value is not None}
    # Whatever is no parameter, such as a table of inputs, is held constant.
    rest = jax.lax.stop_gradient((model.filled(dict.fromkeys(values)), fixed_times[order]))

    def solve(rest: tuple[Model, Array], *leaves: Array) -> Array:
        filled = rest[0].filled(dict(zip(values, leaves, strict=True)))
        return integrate(filled, rest[1], len(rest[1]), tolerance, method).states

    solved = _in_both_modes(solve)(rest, *values.values())[jnp.argsort(order)]
    return jax.vmap(partial(_moved, model))(fixed_times, solved, times - fixed_times)


def _observe(settings: tuple[Method, float], model: Model, times: Array) -> dict[str, Array]:
    return jax.vmap(model.observe)(times, states(model, times, *settings))


def _moved(model: Model, t: Array, y: Array, shift: Array) -> Array:
    """The state after a shift of zero length. A midpoint step gives it its first two derivatives in time."""
    field = model.dynamics()
    return y + shift * jnp.asarray(field(t + shift / 2, y + shift / 2 * jnp.asarray(field(t, y))))


def _in_both_modes(function: Callable[..., Any]) -> Callable[..., Any]:
    """Differentiate `function(constant, *inputs)` through its forward-mode Jacobian, which reverse mode can transpose.

    With few parameters this is faster than backpropagating through a solver, and needs no checkpoints.
    """
    wrapped = jax.custom_jvp(function)

    def rule(primals: Sequence[Any], tangents: Sequence[Any]) -> tuple[Any, Any]:
        moving = [i for i, tangent in enumerate(tangents[1:]) if not isinstance(tangent, SymbolicZero)]

        def with_jacobian(constant: Any, *inputs: Array) -> tuple[Any, Any]:
            flat, unflatten = ravel_pytree([inputs[i] for i in moving])

            def of_moving(flat: Array) -> tuple[Any, Any]:
                changed = dict(zip(moving, unflatten(flat), strict=True))
                value = function(constant, *(changed.get(i, value) for i, value in enumerate(inputs)))
                return value, value

            return jax.jacfwd(of_moving, has_aux=True)(flat)

        if not moving:
            value = wrapped(*primals)
            return value, jax.tree.map(jnp.zeros_like, value)
        jacobian, value = _in_both_modes(with_jacobian)(*primals)
        direction = jnp.concatenate([tangents[1 + i].ravel() for i in moving])
        return value, jax.tree.map(lambda block: block @ direction, jacobian)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def _refuse_failure(model: Model, times: np.ndarray, observed: dict[str, Array]) -> None:
    for name, value in observed.items():
        failed = ~np.isfinite(np.asarray(value).reshape(len(times), -1)).all(axis=1)
        if failed.any():
            raise InputError(
                f"{model.label} gives no finite {name} from t = {times[failed].min():g} s on: the motion is singular "
                f"there, or takes more than {MAX_STEPS:,} solver steps. Check the values, or use a shorter span."
            )
