"""Evaluate a traced function of short vectors one component at a time.

XLA turns each `stack` and `concatenate` of a vector field into a loop with a branch for every element, and these take
most of a solver's step. Here they cost nothing: a short array is a NumPy array of JAX scalars, which is sliced and
joined while tracing. What remains is plain arithmetic. Any other operation gets whole arrays, as it would have anyway.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxpr_as_fun

_SHORT = 24  # longer arrays stay whole
_MOST_OPERATIONS = 250  # so does a function with more, which XLA would compile again for each component

_ELEMENTWISE = frozenset(
    "add add_any sub mul div neg abs sign max min square integer_pow sqrt rsqrt "  # noqa: SIM905
    "eq ne lt le gt ge and or not select_n convert_element_type stop_gradient copy".split()
)


def _broadcast(x: np.ndarray, shape: Sequence[int], broadcast_dimensions: Sequence[int], **_: object) -> np.ndarray:
    return np.broadcast_to(np.expand_dims(x, [d for d in range(len(shape)) if d not in broadcast_dimensions]), shape)


def _slice(x: np.ndarray, start_indices: Sequence[int], limit_indices: Sequence[int], strides: Sequence[int]) -> object:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _reshape(x: np.ndarray, new_sizes: Sequence[int], dimensions: Sequence[int] | None, **_: object) -> np.ndarray:
    return (x if dimensions is None else x.transpose(dimensions)).reshape(new_sizes)


_IN_NUMPY: dict[str, Callable[..., object]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "reshape": _reshape,
    "squeeze": lambda x, dimensions: x.squeeze(dimensions),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "stack": lambda *xs, axis: np.stack(xs, axis),
    "reduce_sum": lambda x, axes, **_: np.add.reduce(x, axes, keepdims=True).squeeze(axes),
    "dot_general": lambda a, b, dimension_numbers, **_: np.tensordot(a, b, dimension_numbers[0]),
}


class _Value:
    """An array, whole or in parts. Each form is made from the other when it is first needed."""

    def __init__(self, value: Array | np.ndarray) -> None:
        self.in_parts = isinstance(value, np.ndarray) and value.dtype == object
        vars(self)["parts" if self.in_parts else "whole"] = value

    @cached_property
    def whole(self) -> Array:
        return jnp.stack(list(self.parts.flat)).reshape(self.parts.shape) if self.parts.ndim else self.parts.item()

    @cached_property
    def parts(self) -> np.ndarray:
        shape = np.shape(self.whole)
        return _boxed([self.whole[index] if index else self.whole for index in np.ndindex(shape)], shape)


def componentwise(jaxpr: Jaxpr, constants: Sequence[Array], *arguments: Array) -> list[Array]:
    """The vector that `jaxpr` returns, in blocks that are yet to be joined."""
    if not is_small(jaxpr):
        return jaxpr_as_fun(ClosedJaxpr(jaxpr, constants))(*arguments)
    (result,) = _evaluate(jaxpr, constants, list(map(_Value, arguments)))
    return [part[None] for part in map(jnp.asarray, result.parts)] if result.in_parts else [result.whole]


def is_small(jaxpr: Jaxpr) -> bool:
    """Whether it pays to take this function apart."""
    return _operations(jaxpr) <= _MOST_OPERATIONS


def _operations(jaxpr: Jaxpr) -> int:
    count = 0
    for equation in jaxpr.eqns:
        if equation.primitive.name == "jit":
            count += _operations(equation.params["jaxpr"].jaxpr)
        elif equation.primitive.name in (*_ELEMENTWISE, "dot_general") and _splits(equation):
            count += max(math.prod(variable.aval.shape) for variable in equation.invars)  # type: ignore[attr-defined]
    return count


def reads(jaxpr: Jaxpr, inputs: Sequence[Var]) -> bool:
    """Whether a result may depend on any of these variables."""
    reached = set(inputs)

    def is_reached(variable: Var | Literal) -> bool:
        return isinstance(variable, Var) and variable in reached

    for equation in jaxpr.eqns:
        if any(map(is_reached, equation.invars)):
            reached.update(equation.outvars)
    return any(map(is_reached, jaxpr.outvars))


def _boxed(items: Sequence[object], shape: Sequence[int]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _evaluate(jaxpr: Jaxpr, constants: Sequence[Array], arguments: Sequence[_Value]) -> list[_Value]:
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*map(_Value, constants), *arguments], strict=True))

    def read(variable: Var | Literal) -> _Value:
        return _Value(variable.val) if isinstance(variable, Literal) else known[variable]

    for equation in jaxpr.eqns:
        operands = [read(variable) for variable in equation.invars]
        if equation.primitive.name == "jit":
            results = _evaluate(equation.params["jaxpr"].jaxpr, equation.params["jaxpr"].consts, operands)
        elif _splits(equation):
            results = [_Value(_in_parts(equation, [operand.parts for operand in operands]))]
        else:
            given = {v: known[v] for v in equation.invars if isinstance(v, Var)}
            alone = jaxpr.replace(
                constvars=[],
                invars=list(given),
                outvars=equation.outvars,
                eqns=[equation],
                effects=equation.effects,
                debug_info=jaxpr.debug_info.with_unknown_names(),
            )
            wholes = [_whole(value, variable) for variable, value in given.items()]
            results = list(map(_Value, jaxpr_as_fun(ClosedJaxpr(alone, []))(*wholes)))
        known.update(zip(equation.outvars, results, strict=True))
    return [read(variable) for variable in jaxpr.outvars]


def _whole(value: _Value, variable: Var) -> Array:
    aval = variable.aval
    return (
        jnp.zeros(aval.shape, aval.dtype) if isinstance(aval, jax.core.ShapedArray) and not aval.size else value.whole
    )


def _splits(equation: JaxprEqn) -> bool:
    name, arrays = equation.primitive.name, [variable.aval for variable in (*equation.invars, *equation.outvars)]
    if not all(isinstance(array, jax.core.ShapedArray) and array.size <= _SHORT for array in arrays):
        return False
    if name in ("reduce_sum", "dot_general"):
        plain = all(array.size and array.dtype == float for array in arrays)  # type: ignore[attr-defined]
        return plain and (name == "reduce_sum" or not equation.params["dimension_numbers"][1][0])
    return name in _ELEMENTWISE or name in _IN_NUMPY


def _in_parts(equation: JaxprEqn, operands: list[np.ndarray]) -> np.ndarray:
    if in_numpy := _IN_NUMPY.get(equation.primitive.name):
        result = in_numpy(*operands, **equation.params)
        return result if isinstance(result, np.ndarray) and result.dtype == object else _boxed([result], ())
    together = np.broadcast(*operands)
    return _boxed([equation.primitive.bind(*scalars, **equation.params) for scalars in together], together.shape)
