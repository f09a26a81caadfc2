"""A model's states at given times, by whichever solver applies, with derivatives by the model and by the times."""

import warnings
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rbfit.compiling.programs import is_numeric
from rbfit.compiling.sealed import on_each_device
from rbfit.models.base import Model
from rbfit.models.integration.derivatives import Solvable, in_both_modes, mixture
from rbfit.models.integration.pace import Watch
from rbfit.models.integration.solve import Method, Solution, integrate
from rbfit.numerics.orders import exact_to

# Runge–Kutta methods by their order: where in the step each stage lies, and its weight. Each starts from the last.
_STAGES = {2: ((0.0, 0.0), (0.5, 1.0)), 4: ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))}


class Solving(NamedTuple):
    method: Method
    tolerance: float
    # The user's solver and adjoint, flattened, since not all of them can be hashed.
    choices: tuple[jax.tree_util.PyTreeDef, tuple[object, ...]] = (jax.tree.structure((None, None)), ())
    orders: int = 4  # of derivatives by the times. With none, the times must be sorted and not negative.


def states_by(solving: Solving, model: Model, times: Array) -> Array:
    """NaN at a time that is negative or not finite."""
    if solving.method != "closed form" and not solving.orders:
        return _solved(solving, model, times)
    usable = (times >= 0) & (times < jnp.inf)
    if solving.method == "closed form":
        found = jax.vmap(model.closed_form)(times)
    else:
        fixed = lax.stop_gradient(jnp.where(usable, times, 0.0))
        order = jnp.argsort(fixed)
        shifts = exact_to(solving.orders, "a solved motion's derivatives in time", times - lax.stop_gradient(times))
        solved = _solved(solving, model, fixed[order])[jnp.argsort(order)]
        found = jax.vmap(partial(moved, model, solving.orders))(fixed, solved, shifts)
    return found * jnp.where(usable, 1.0, jnp.nan)[:, None]  # a factor, so that the derivatives are NaN too


def undefined_derivative(label: str) -> str:
    """What to say where a solution is finite and its derivative is not."""
    return (
        f"the motion of {label} is finite, but its derivative is NaN. The usual cause is a norm, root or power taken "
        "at zero, such as |v| at rest, or a jnp.where whose unused branch is NaN. Write jnp.sqrt(v @ v + 1e-30) for "
        "the norm, and give both branches of a jnp.where an argument at which they are finite."
    )


def moved(model: Model, order: int, t: Array, y: Array, shift: Array) -> Array:
    """The state after a step of zero length, which gives it as many derivatives in time as the step's order."""
    field, zero = model.dynamics(), 0 * shift * y

    def stage(now: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], None]:
        rate = jnp.asarray(field(t + row[0] * shift, y + row[0] * shift * now[0]))
        return (rate, now[1] + row[1] * rate), None

    return y + shift * lax.scan(stage, (zero, zero), jnp.array(_STAGES[order]))[0][1]


def _solved(solving: Solving, model: Model, times: Array) -> Array:
    solver, adjoint = jax.tree.unflatten(*solving.choices)
    leaves, structure = jax.tree.flatten(model)
    others = [None if is_numeric(leaf) else leaf for leaf in leaves]
    inputs = [times, *(jnp.asarray(leaf) for leaf in leaves if is_numeric(leaf))]
    positive = [False, *(mark for mark, leaf in zip(_positive(model), leaves, strict=True) if is_numeric(leaf))]

    def model_of(numbers: Sequence[Array]) -> Model:
        given = iter(numbers)
        return jax.tree.unflatten(structure, [next(given) if other is None else other for other in others])

    def solve(method: Method, watch: Watch, adjoint: Any, times: Array, *numbers: Array) -> Solution:
        model = model_of(numbers)
        if solving.method == "either":  # the one that is not wanted has nothing to do
            times = jnp.where(_is_wanted(method, model), times, 0.0)
        if solver is None and adjoint is None:
            return integrate(model, times, len(times), solving.tolerance, method, watch=watch)
        from rbfit.models.integration.adjoints import solve_with  # with diffrax, which is slow to import

        return solve_with(model, times, solving.tolerance, method, solver, adjoint, watch)

    def chosen(states_of: Callable[[Method], Array], numbers: Sequence[Array]) -> Array:
        if solving.method != "either":
            return states_of(solving.method)
        return jnp.where(_is_wanted("implicit", model_of(numbers)), states_of("implicit"), states_of("explicit"))

    def forward(directions: Any, *inputs: Array) -> Array:
        return chosen(lambda method: solve(method, Watch(directions), None, *inputs).states, inputs[1:])

    def reverse(moving: Collection[int], *inputs: Array) -> Array:
        from rbfit.models.integration.adjoints import reverse_mode

        def states_of(method: Method) -> Array:
            def lead(changed: dict[int, Array]) -> Any:
                given = [changed.get(place, lax.stop_gradient(one)) for place, one in enumerate(inputs)]
                return solve(method, Watch(0, leads=True), None, *given).trail

            point = {place: lax.stop_gradient(inputs[place]) for place in moving}
            trail = jax.jvp(lead, (point,), (mixture(point, positive),))[0].in_order()
            states = solve(method, Watch(follows=trail), adjoint or reverse_mode(), *inputs).states
            return states * jnp.where((inputs[0] <= trail.reached) | (trail.steps == 0), 1.0, jnp.nan)[:, None]

        return chosen(states_of, inputs[1:])

    if adjoint is not None:
        return reverse([place for place, one in enumerate(inputs) if place and eqx.is_inexact_array(one)], *inputs)
    # The built-in models are regular everywhere, and a callback would keep their programs from being saved.
    built_in = all(type(one).__module__.startswith("rbfit.") for one in (model, *model.components()))
    check = (lambda slopes, _: slopes) if built_in else partial(_warned_of, model.label)
    return in_both_modes(Solvable(forward, reverse, positive, check), *inputs)


def _is_wanted(method: Method, model: Model) -> Array:
    return jnp.asarray(model.is_stiff()) == (method == "implicit")


def _positive(model: Model) -> list[bool]:
    """For each leaf, whether it is a parameter that is declared so."""
    values = model.values()
    scales = {id(values[name]) for name, declared in model.parameters().items() if declared.positive}
    return [id(leaf) in scales for leaf in jax.tree.leaves(model)]


def _warned_of(label: str, slopes: Array, undefined: Array) -> Array:
    def warn(undefined: np.ndarray) -> np.ndarray:
        if undefined.any():
            warnings.warn(undefined_derivative(label), RuntimeWarning, stacklevel=1)
        return np.ones(undefined.shape, bool)

    def call(undefined: Array) -> Array:
        return jax.pure_callback(warn, jax.ShapeDtypeStruct((), bool), undefined, vmap_method="expand_dims")

    true = on_each_device(lambda undefined: lax.cond(undefined, call, jnp.ones_like, undefined))(undefined)
    return slopes * true  # a callback whose result is not used would be dropped
