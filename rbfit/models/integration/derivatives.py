"""Make a solve differentiable in both modes, though JAX cannot run a loop of unknown length backwards.

With few inputs that move, the Jacobian is found in forward mode, and reverse mode transposes its product. That is
faster than going back through a solver, needs no checkpoints, and works to any order. With many, the derivative is a
linear operation of its own: forward mode applies it by a solve with tangents, reverse mode transposes it by an adjoint.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.flatten_util import ravel_pytree
from jax.interpreters import ad, batching, mlir

from rbfit.compiling.cache import device
from rbfit.compiling.loops import with_loops_as_kernels
from rbfit.compiling.sealed import on_each_device
from rbfit.errors import InputError
from rbfit.models.integration.slopes import Directions, along_each
from rbfit.numerics.devices import varying_with

_FEW = 32  # numbers

Arrays = Sequence[Array]


class Solvable(NamedTuple):
    """A function from arrays to one array, by a solver."""

    # Takes forward mode. Its first argument says how, or is None where nothing is differentiated.
    forward: Callable[..., Array]
    # Takes reverse mode. Its first argument holds the places of the inputs that move.
    reverse: Callable[..., Array] | None
    positive: Sequence[bool]  # which of the first inputs are scales, as a mass is
    # Given a derivative, and whether it is NaN though the solution is finite, returns the derivative.
    check: Callable[[Array, Array], Array]


def in_both_modes(solvable: Solvable, *inputs: Array) -> Array:
    plain = with_loops_as_kernels(partial(solvable.forward, None))
    # On a processor, each member of a batch is best left to take its own steps.
    return _with_rule(solvable, on_each_device(sequential_vmap(plain) if device().platform == "cpu" else plain), inputs)


def notable(value: Array, positive: bool) -> Array:
    """The size of a change that counts. A signed number may be zero, or next to it, by chance."""
    size = jnp.abs(lax.stop_gradient(value))
    return jnp.where(size > 0, size, 1.0) if positive else jnp.maximum(size, 1.0)


def mixture(inputs: dict[int, Array], positive: Sequence[bool]) -> dict[int, Array]:
    """A notable change of every number at once, in shares that follow no pattern of a model's."""
    shares = {place: 2 + jnp.cos(jnp.arange(place, place + one.size, 1.0) ** 2) for place, one in inputs.items()}
    return {place: notable(one, positive[place]) * shares[place].reshape(one.shape) for place, one in inputs.items()}


def _with_rule(solvable: Solvable, value_of: Callable[..., Array], inputs: Arrays) -> Array:
    def rule(primals: Arrays, tangents: Arrays) -> tuple[Array, Array]:
        moving = _Moving(solvable, [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)])
        if not moving.places:
            return (value := wrapped(*primals)), jnp.zeros_like(value)
        direction = moving.flat(tangents)
        if solvable.reverse is not None and len(direction) > _FEW:
            value = wrapped(*primals)
            by = _LinearMap(moving.apply, moving.transpose, value.shape)
            return value, _linear.bind(*primals, direction, by=by)
        both = in_both_modes(solvable._replace(forward=moving.with_jacobian, reverse=None), *primals)
        value, jacobian = both[..., 0], both[..., 1:]
        return value, solvable.check(jacobian, _is_finite(value) & ~_is_finite(jacobian)) @ direction

    wrapped = jax.custom_jvp(value_of)
    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped(*varying_with(inputs))


class _Moving:
    """A solve as a function of those inputs that have a derivative, laid out as one vector."""

    def __init__(self, solvable: Solvable, places: list[int]) -> None:
        self.solvable, self.places = solvable, places
        self._positive = [place < len(solvable.positive) and solvable.positive[place] for place in places]

    def flat(self, arrays: Arrays) -> Array:
        return jnp.concatenate([jnp.ravel(arrays[place]) for place in self.places])

    def _units(self, inputs: Arrays) -> Array:
        pairs = zip(self.places, self._positive, strict=True)
        return jnp.concatenate([notable(inputs[place], positive).ravel() for place, positive in pairs])

    def _with(self, inputs: Arrays, flat: Array) -> list[Array]:
        unflatten = ravel_pytree([inputs[place] for place in self.places])[1]
        changed = dict(zip(self.places, unflatten(flat), strict=True))
        return [changed.get(place, value) for place, value in enumerate(inputs)]

    def _solve(self, inputs: Arrays, directions: Directions, flat: Array) -> Array:
        return self.solvable.forward(directions, *self._with(inputs, flat))

    def with_jacobian(self, outer: Directions | None, *inputs: Array) -> Array:
        """The result and then its derivatives, on a new last axis."""
        units = self._units(inputs)
        value, changes = along_each(partial(self._solve, inputs), outer or 0, self.flat(inputs), units)
        return jnp.concatenate([value[..., None], changes / units.reshape(*[1] * value.ndim, -1)], axis=-1)

    def apply(self, *arguments: Array) -> Array:
        """The Jacobian times the last argument."""

        def product(outer: Directions | None, *arguments: Array) -> Array:
            *inputs, direction = arguments
            size = notable(jnp.abs(direction / self._units(inputs)).max(), True)
            value, slope = jax.jvp(partial(self._solve, inputs, outer or 0), (self.flat(inputs),), (direction / size,))
            return self.solvable.check(slope * size, _is_finite(value) & _is_finite(direction) & ~_is_finite(slope))

        return in_both_modes(self.solvable._replace(forward=product, reverse=_refuse), *arguments)

    def transpose(self, *arguments: Array) -> Array:
        """The last argument times the Jacobian."""

        def by_adjoint(*arguments: Array) -> Array:
            *inputs, weights = arguments
            assert self.solvable.reverse is not None
            solve = partial(self.solvable.reverse, self.places)
            value, pull = jax.vjp(lambda flat: solve(*self._with(inputs, flat)), self.flat(inputs))
            (slopes,) = pull(weights)
            return self.solvable.check(slopes, _is_finite(value) & _is_finite(weights) & ~_is_finite(slopes))

        def by_jacobian(outer: Directions | None, *arguments: Array) -> Array:
            """An adjoint's checkpoints take no forward mode, so second derivatives cost a solve for each number."""
            *inputs, weights = arguments
            return jnp.tensordot(weights, self.with_jacobian(outer, *inputs)[..., 1:], weights.ndim)

        solvable = self.solvable._replace(forward=by_jacobian, reverse=_refuse)
        return _with_rule(solvable, on_each_device(with_loops_as_kernels(by_adjoint)), arguments)


def _refuse(*_: object) -> Any:
    raise InputError(
        f"a solve's derivative by more than {_FEW} numbers takes no second one in reverse mode. "
        "Use jax.hessian, or jax.jvp of jax.grad."
    )


def _is_finite(array: Array) -> Array:
    return jnp.isfinite(array).all()


class _LinearMap(NamedTuple):
    """A map that is linear in its last argument, and its transpose."""

    forward: Callable[..., Array]
    backward: Callable[..., Array]
    shape: tuple[int, ...]


def _apply(*arguments: Array, by: _LinearMap) -> Array:
    return by.forward(*arguments)


def _differentiate(arguments: Arrays, tangents: Arrays, by: _LinearMap) -> tuple[Array, Array]:
    moving = {i: tangent for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)}

    def of_moving(changed: dict[int, Array]) -> Array:
        return by.forward(*(changed.get(i, argument) for i, argument in enumerate(arguments)))

    return jax.jvp(of_moving, ({i: arguments[i] for i in moving},), (moving,))


def _transpose(weights: Array, *arguments: Array, by: _LinearMap) -> list[Array | None]:
    return [*[None] * (len(arguments) - 1), by.backward(*arguments[:-1], ad.instantiate_zeros(weights))]


def _batch(arguments: Arrays, axes: Sequence[int | None], by: _LinearMap) -> tuple[Array, int]:
    size = next(np.shape(argument)[axis] for argument, axis in zip(arguments, axes, strict=True) if axis is not None)

    def backward(*arguments: Array) -> Array:
        slopes = jax.vmap(by.backward, (*axes[:-1], 0))(*arguments)
        return slopes.sum(axis=0) if axes[-1] is None else jnp.moveaxis(slopes, 0, axes[-1])

    return _linear.bind(*arguments, by=_LinearMap(jax.vmap(by.forward, tuple(axes)), backward, (size, *by.shape))), 0


_linear = Primitive("rbfit_derivative")
_linear.def_impl(_apply)
_linear.def_abstract_eval(
    lambda *kinds, by: kinds[-1].update(shape=by.shape, sharding=kinds[-1].sharding.update(spec=jax.P()))
)
mlir.register_lowering(_linear, mlir.lower_fun(_apply, multiple_results=False))
ad.primitive_jvps[_linear] = _differentiate
ad.primitive_transposes[_linear] = _transpose
batching.primitive_batchers[_linear] = _batch
