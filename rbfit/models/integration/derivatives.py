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
from jax import Array
from jax.custom_batching import sequential_vmap
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.flatten_util import ravel_pytree
from jax.interpreters import ad, batching, mlir

from rbfit.compiling.cache import device
from rbfit.compiling.loops import with_loops_as_kernels

_FEW = 32  # numbers

Solve = Callable[..., Any]  # from arrays to a pytree of arrays
Arrays = Sequence[Array]
# Given a derivative, and whether it is NaN though the solution is finite, returns the derivative.
Check = Callable[[Any, Array], Any]


def in_both_modes(solve: Solve, reversible: Solve | None, check: Check) -> Solve:
    """`solve` takes forward mode. `reversible` takes reverse mode, and gives the same result, which is one array."""
    # On a processor, each member of a batch is best left to take its own steps.
    wrapped = jax.custom_jvp(sequential_vmap(with_loops_as_kernels(solve)) if device().platform == "cpu" else solve)

    def rule(primals: Arrays, tangents: Arrays) -> tuple[Any, Any]:
        moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
        directions = [tangents[i] for i in moving]

        def of_moving(function: Solve, inputs: Arrays, values: Arrays) -> Any:
            changed = dict(zip(moving, values, strict=True))
            return function(*(changed.get(i, value) for i, value in enumerate(inputs)))

        def with_jacobian(*inputs: Array) -> tuple[Any, Any]:
            flat, unflatten = ravel_pytree([inputs[i] for i in moving])
            return jax.jacfwd(lambda flat: (of_moving(solve, inputs, unflatten(flat)),) * 2, has_aux=True)(flat)

        def forward(inputs: Arrays, directions: Arrays) -> Array:
            value, slope = jax.jvp(partial(of_moving, solve, inputs), [[inputs[i] for i in moving]], [list(directions)])
            return check(slope, _is_finite((value, directions)) & ~_is_finite(slope))

        @jax.custom_jvp
        def backward(inputs: Arrays, weights: Array) -> Arrays:
            assert reversible is not None
            value, pull = jax.vjp(partial(of_moving, reversible, inputs), [inputs[i] for i in moving])
            (slopes,) = pull(weights)
            return check(slopes, _is_finite((value, weights)) & ~_is_finite(slopes))

        @backward.defjvp
        def _(given: tuple[Arrays, Array], changes: tuple[Arrays, Array]) -> tuple[Arrays, Arrays]:
            """An adjoint's checkpoints take no forward mode, so second derivatives cost a solve for each number."""

            def weighted(inputs: Arrays, weights: Array) -> Arrays:
                at = [inputs[i] for i in moving]
                return jax.jacfwd(lambda at: jnp.vdot(weights, of_moving(solve, inputs, at)))(at)

            return jax.jvp(weighted, given, changes)

        if not moving:
            value = wrapped(*primals)
            return value, jax.tree.map(jnp.zeros_like, value)
        if reversible is not None and sum(direction.size for direction in directions) > _FEW:
            value = wrapped(*primals)
            return value, _linear.bind(*primals, *directions, by=_Linear(forward, backward, len(primals), value.shape))
        jacobian, value = in_both_modes(with_jacobian, None, check)(*primals)
        jacobian = check(jacobian, _is_finite(value) & ~_is_finite(jacobian))
        direction = jnp.concatenate([direction.ravel() for direction in directions])
        return value, jax.tree.map(lambda block: block @ direction, jacobian)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def _is_finite(tree: object) -> Array:
    return jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)]).all()


class _Linear(NamedTuple):
    """A map that is linear in the arguments after the first `inputs`, and its transpose."""

    forward: Callable[[Arrays, Arrays], Array]
    backward: Callable[[Arrays, Array], Arrays]
    inputs: int
    shape: tuple[int, ...]


def _apply(*arguments: Array, by: _Linear) -> Array:
    return by.forward(arguments[: by.inputs], arguments[by.inputs :])


def _differentiate(arguments: Arrays, tangents: Arrays, by: _Linear) -> tuple[Array, Array]:
    return jax.jvp(partial(_apply, by=by), tuple(arguments), tuple(map(ad.instantiate_zeros, tangents)))


def _transpose(weights: Array, *arguments: Array, by: _Linear) -> list[Array | None]:
    slopes = by.backward(arguments[: by.inputs], ad.instantiate_zeros(weights))
    wanted = map(ad.is_undefined_primal, arguments[by.inputs :])
    return [None] * by.inputs + [slope if is_wanted else None for slope, is_wanted in zip(slopes, wanted, strict=True)]


def _batch(arguments: Arrays, axes: Sequence[int | None], by: _Linear) -> tuple[Array, int]:
    size = next(np.shape(argument)[axis] for argument, axis in zip(arguments, axes, strict=True) if axis is not None)
    of_inputs, of_directions = tuple(axes[: by.inputs]), tuple(axes[by.inputs :])

    def forward(inputs: Arrays, directions: Arrays) -> Array:
        return jax.vmap(by.forward, (of_inputs, of_directions))(tuple(inputs), tuple(directions))

    def backward(inputs: Arrays, weights: Array) -> Arrays:
        slopes = jax.vmap(by.backward, (of_inputs, 0))(tuple(inputs), weights)
        pairs = zip(slopes, of_directions, strict=True)
        return [slope.sum(axis=0) if axis is None else jnp.moveaxis(slope, 0, axis) for slope, axis in pairs]

    return _linear.bind(*arguments, by=_Linear(forward, backward, by.inputs, (size, *by.shape))), 0


_linear = Primitive("rbfit_derivative")
_linear.def_impl(_apply)
_linear.def_abstract_eval(lambda *_, by: jax.core.ShapedArray(by.shape, np.dtype(float)))
mlir.register_lowering(_linear, mlir.lower_fun(_apply, multiple_results=False))
ad.primitive_jvps[_linear] = _differentiate
ad.primitive_transposes[_linear] = _transpose
batching.primitive_batchers[_linear] = _batch
