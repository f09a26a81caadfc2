"""Rewrite a traced function of short arrays as arithmetic on their components.

XLA turns each `stack` and `concatenate` of a vector field into a loop with a branch for every element, and multiplies
out the zeros of every small matrix. These take most of a solver's step. Here they cost nothing: a short array is a
NumPy array of JAX scalars and plain numbers, which is sliced and joined while tracing, and whose zeros and ones drop
out. Any other operation gets whole arrays, as it would have anyway.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxpr_as_fun

_SHORT = 128  # longer arrays stay whole
_MOST_OPERATIONS = 600  # so does a function with more, since XLA compiles what results share again for each

Scalar: TypeAlias = Array | float


def componentwise(function: ClosedJaxpr) -> ClosedJaxpr:
    """The same function of one vector result, which it may now return in blocks that are yet to be joined."""

    def blocks(*arguments: Array) -> list[Array]:
        (result,) = _evaluate(function, list(map(_Value, arguments)))
        return [jnp.asarray(part)[None] for part in result.parts] if result.in_parts else [result.whole]

    if _most_work(function.jaxpr) > 20 * _MOST_OPERATIONS:
        return function
    rewritten = jax.make_jaxpr(blocks)(*function.in_avals)
    needed = _needed(rewritten.jaxpr)[0]
    if sum(equation.primitive.name not in _IN_NUMPY for equation in needed) > _MOST_OPERATIONS:
        return function
    return rewritten.replace(jaxpr=rewritten.jaxpr.replace(eqns=needed))


def reads(jaxpr: Jaxpr, inputs: Sequence[Var]) -> bool:
    """Whether a result may depend on any of these variables."""
    return not _needed(jaxpr)[1].isdisjoint(inputs)


def _needed(jaxpr: Jaxpr) -> tuple[list[JaxprEqn], set[Var]]:
    """The equations and variables that lead to a result or have an effect."""
    equations, variables = [], {variable for variable in jaxpr.outvars if isinstance(variable, Var)}
    for equation in reversed(jaxpr.eqns):
        if equation.effects or not variables.isdisjoint(equation.outvars):
            equations.append(equation)
            variables.update(variable for variable in equation.invars if isinstance(variable, Var))
    return equations[::-1], variables


def _most_work(jaxpr: Jaxpr) -> int:
    return sum(math.prod(_shape(equation.outvars[0])) for equation in jaxpr.eqns if _splits(equation))


class _Value:
    """An array, whole or in parts. Each form is made from the other when it is first needed."""

    def __init__(self, value: Array | np.ndarray) -> None:
        self.in_parts = isinstance(value, np.ndarray) and value.dtype == object
        vars(self)["parts" if self.in_parts else "whole"] = value

    @cached_property
    def whole(self) -> Array:
        return jnp.stack(list(self.parts.flat)).reshape(self.parts.shape)

    @cached_property
    def parts(self) -> np.ndarray:
        shape = np.shape(self.whole)
        if not isinstance(self.whole, jax.core.Tracer):
            known = np.asarray(self.whole)
            return _boxed(known.ravel().tolist() if known.dtype == float else list(known.flat), shape)
        return _boxed([self.whole[index] if index else self.whole for index in np.ndindex(shape)], shape)


def _boxed(items: Sequence[object], shape: Sequence[int]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _shape(variable: Var | Literal) -> tuple[int, ...]:
    return getattr(variable.aval, "shape", ())


def _evaluate(function: ClosedJaxpr, arguments: Sequence[_Value]) -> list[_Value]:
    jaxpr = function.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*map(_Value, function.consts), *arguments], strict=True))

    def read(variable: Var | Literal) -> _Value:
        return _Value(variable.val) if isinstance(variable, Literal) else known[variable]

    for equation in _needed(jaxpr)[0]:
        operands = [read(variable) for variable in equation.invars]
        if equation.primitive.name == "jit":
            results = _evaluate(equation.params["jaxpr"], operands)
        elif _splits(equation):
            results = [_Value(_in_parts(equation, [operand.parts for operand in operands]))]
        else:
            results = _as_it_is(jaxpr, equation, {v: known[v] for v in equation.invars if isinstance(v, Var)})
        known.update(zip(equation.outvars, results, strict=True))
    return [read(variable) for variable in jaxpr.outvars]


def _as_it_is(jaxpr: Jaxpr, equation: JaxprEqn, given: dict[Var, _Value]) -> list[_Value]:
    alone = jaxpr.replace(
        constvars=[],
        invars=list(given),
        outvars=equation.outvars,
        eqns=[equation],
        effects=equation.effects,
        debug_info=jaxpr.debug_info.with_unknown_names(),
    )
    wholes = [
        value.whole if 0 not in _shape(v) else jnp.zeros(_shape(v), getattr(v.aval, "dtype", None))
        for v, value in given.items()
    ]
    return list(map(_Value, jaxpr_as_fun(ClosedJaxpr(alone, []))(*wholes)))


def _splits(equation: JaxprEqn) -> bool:
    name, arrays = equation.primitive.name, [variable.aval for variable in (*equation.invars, *equation.outvars)]
    if name not in _ELEMENTWISE and name not in _IN_NUMPY:
        return False
    if name == "pad" and any(min(ends) < 0 for ends in equation.params["padding_config"]):
        return False
    kinds = (
        (np.dtype(float),)
        if name in ("reduce_sum", "dot_general")
        else tuple(map(np.dtype, (float, int, np.int32, bool)))
    )
    return all(isinstance(a, jax.core.ShapedArray) and a.size <= _SHORT and a.dtype in kinds for a in arrays)


def _in_parts(equation: JaxprEqn, operands: list[np.ndarray]) -> np.ndarray:
    name = equation.primitive.name
    if name in _IN_NUMPY:
        result = _IN_NUMPY[name](*operands, **equation.params)
        return result if isinstance(result, np.ndarray) and result.dtype == object else _boxed([result], ())

    def apply(*scalars: Scalar) -> Scalar:
        if name in _ARITHMETIC and getattr(equation.outvars[0].aval, "dtype", None) == np.dtype(float):
            return _ARITHMETIC[name](*scalars)
        if not any(isinstance(scalar, jax.core.Tracer) for scalar in scalars):  # as in `jnp.eye`
            if name == "convert_element_type" and equation.params["new_dtype"] == np.float64:
                return float(scalars[0])
            if name in ("add", "eq"):
                return (operator.add if name == "add" else operator.eq)(scalars[0], scalars[1])
        return equation.primitive.bind(*scalars, **equation.params)

    together = np.broadcast(*operands)
    results = [apply(*scalars) for scalars in together]
    return _boxed(results, together.shape)


# Arithmetic in which known zeros and ones drop out


def _is(x: Scalar, number: float) -> bool:
    return type(x) is float and x == number


def _either(on_numbers: Callable[..., Scalar], on_arrays: Callable[..., Scalar], *operands: Scalar) -> Scalar:
    return (on_numbers if all(type(x) is float for x in operands) else on_arrays)(*operands)


def _negative(a: Scalar) -> Scalar:
    return _either(operator.neg, lax.neg, a)


def _sum(a: Scalar, b: Scalar) -> Scalar:
    return b if _is(a, 0) else a if _is(b, 0) else _either(operator.add, lax.add, a, b)


def _difference(a: Scalar, b: Scalar) -> Scalar:
    return a if _is(b, 0) else _negative(b) if _is(a, 0) else _either(operator.sub, lax.sub, a, b)


def _product(a: Scalar, b: Scalar) -> Scalar:
    if _is(a, 0) or _is(b, 0):
        return 0.0
    return b if _is(a, 1) else a if _is(b, 1) else _either(operator.mul, lax.mul, a, b)


def _quotient(a: Scalar, b: Scalar) -> Scalar:
    return a if _is(b, 1) or (_is(a, 0) and not _is(b, 0)) else lax.div(a, b)


_ARITHMETIC: dict[str, Callable[..., Scalar]] = {
    "neg": _negative,
    "add": _sum,
    "add_any": _sum,
    "sub": _difference,
    "mul": _product,
    "div": _quotient,
}
_ELEMENTWISE = {
    *_ARITHMETIC,
    *("abs", "sign", "max", "min", "square", "integer_pow", "sqrt", "rsqrt", "eq", "ne", "lt", "le", "gt", "ge"),
    *("and", "or", "not", "select_n", "convert_element_type", "stop_gradient", "copy"),
}


# Operations that NumPy does on the parts


def _broadcast(x: np.ndarray, shape: Sequence[int], broadcast_dimensions: Sequence[int], **_: object) -> np.ndarray:
    added = tuple(axis for axis in range(len(shape)) if axis not in broadcast_dimensions)
    return np.broadcast_to(np.expand_dims(x, added), shape)


def _slice(x: np.ndarray, start_indices: Sequence[int], limit_indices: Sequence[int], strides: Sequence[int]) -> object:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _reshape(x: np.ndarray, new_sizes: Sequence[int], dimensions: Sequence[int] | None, **_: object) -> np.ndarray:
    return (x if dimensions is None else x.transpose(dimensions)).reshape(new_sizes)


def _pad(x: np.ndarray, filler: np.ndarray, padding_config: Sequence[tuple[int, int, int]]) -> np.ndarray:
    sizes = [size + max(size - 1, 0) * gap for size, (_, _, gap) in zip(x.shape, padding_config, strict=True)]
    spans = list(zip(sizes, padding_config, strict=True))
    padded = np.broadcast_to(filler, [low + size + high for size, (low, high, _) in spans]).copy()
    padded[tuple(slice(low, low + size, gap + 1) for size, (low, _, gap) in spans)] = x if x.ndim else x.item()
    return padded


def _reduce_sum(x: np.ndarray, axes: Sequence[int], **_: object) -> np.ndarray:
    kept = [axis for axis in range(x.ndim) if axis not in axes]
    shape = [x.shape[axis] for axis in kept]
    rows = x.transpose([*kept, *axes]).reshape(math.prod(shape), math.prod(x.shape[axis] for axis in axes))
    return _boxed([reduce(_sum, [0.0, *row]) for row in rows], shape)


def _dot(a: np.ndarray, b: np.ndarray, dimension_numbers: Sequence[Sequence[Sequence[int]]], **_: object) -> np.ndarray:
    summed, batch = dimension_numbers
    a, b = (
        x.transpose([*outer, *(axis for axis in range(x.ndim) if axis not in (*outer, *inner)), *inner])
        for x, outer, inner in zip((a, b), batch, summed, strict=True)
    )
    outer, inner = len(batch[0]), len(summed[0])
    together = np.broadcast(
        np.expand_dims(a, tuple(range(a.ndim - inner, a.ndim + b.ndim - outer - 2 * inner))),
        np.expand_dims(b, tuple(range(outer, a.ndim - inner))),
    )
    products = _boxed([_product(*pair) for pair in together], together.shape)
    return _reduce_sum(products, range(together.ndim - inner, together.ndim))


_IN_NUMPY: dict[str, Callable[..., object]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "reshape": _reshape,
    "squeeze": lambda x, dimensions: x.squeeze(dimensions),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "stack": lambda *xs, axis: np.stack(xs, axis),
    "pad": _pad,
    "iota": lambda shape, dimension, dtype, **_: _Value(np.indices(shape, dtype)[dimension]).parts,
    "reduce_sum": _reduce_sum,
    "dot_general": _dot,
}
