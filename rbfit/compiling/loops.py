"""Have the XLA of JAX 0.10 compile each loop as one kernel on a CPU, and not dispatch every operation of every step.

It does that by itself only for tiny loops, and takes a larger limit only from `XLA_FLAGS`, for the whole process. So
the loops get the mark that it would give them, which travels with the program, also into a `jit` of the user's. A loop
with an operation that such a kernel cannot hold is left alone, and the loops inside it are tried. JAX 0.12 is as fast
without the mark. What a kernel can hold is not documented, so no version but 0.10 gets it.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from itertools import chain
from operator import add, is_
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Var, jaxpr_as_fun, jaxprs_in_params

from rbfit.compiling.sealed import Sealed, sealed_p

Out = TypeVar("Out")

_PLAIN = frozenset(
    """
    abs acos acosh add add_any and asin asinh atan atan2 atanh cbrt ceil clamp complex conj cos cosh div eq eq_to erf
    exp exp2 expm1 floor ge gt imag integer_pow is_finite le le_to log log1p logistic lt lt_to max min mul ne neg not or
    pow real rem round rsqrt select_n shift_left shift_right_arithmetic shift_right_logical sign sin sinh sqrt square
    sub tan tanh xor
    bitcast_convert_type broadcast_in_dim concatenate convert_element_type copy dynamic_slice dynamic_update_slice empty
    empty2 gather iota pad platform_index pvary reshape rev slice split squeeze stack stop_gradient tile transpose
    unstack closed_call cond custom_jvp_call custom_linear_solve custom_vmap_call jit scan while
    """.split()  # noqa: SIM905
)
# Under its usual options XLA gives these to a library, from the sizes below, or to an emitter that a kernel lacks.
_NEED_OUR_OPTIONS = frozenset(
    {"argmax", "argmin", "dot_general", "scatter", "scatter-add"}
    | {f"reduce_{how}" for how in ("and", "max", "min", "or", "prod", "sum")}
)
_LIBRARY_ELEMENTS, _LIBRARY_SIDE = 4096, 8
_MOST_TERMS = 16  # of a product of matrices that is written out to keep it from the library


def with_loops_as_kernels(function: Callable[..., Out], *, our_options: bool = False) -> Callable[..., Out]:
    """`our_options`: it will be compiled by `programs`, under whose options a kernel can hold more."""

    def marked(*arguments: Any) -> Out:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = jaxpr_as_fun(_rewritten(traced, partial(_marked, our_options)))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return marked if jax.__version_info__ < (0, 11) else function


def _rewritten(item: Any, change: Callable[[JaxprEqn, Jaxpr], JaxprEqn | None], within: Any = None) -> Any:
    """With each operation changed, or else those inside it. The rest stay the objects that JAX has cached."""
    if isinstance(item, JaxprEqn):
        if changed := change(item, within):
            return changed
        values = _rewritten(old := tuple(item.params.values()), change)
        return item if values is old else item.replace(params=dict(zip(item.params, values, strict=True)))
    if isinstance(item, Jaxpr):
        equations = _rewritten(old := tuple(item.eqns), change, item)
        return item if equations is old else item.replace(eqns=list(equations))
    if isinstance(item, ClosedJaxpr):
        return item if (jaxpr := _rewritten(item.jaxpr, change)) is item.jaxpr else item.replace(jaxpr=jaxpr)
    if isinstance(item, tuple):
        items = [_rewritten(one, change, within) for one in item]
        return item if all(map(is_, items, item)) else getattr(item, "_make", tuple)(items)
    return item


def _marked(our_options: bool, equation: JaxprEqn, within: Jaxpr) -> JaxprEqn | None:
    if equation.primitive is sealed_p and equation.params["sealed"].as_kernel:
        return equation
    if equation.primitive.name not in ("while", "scan") or not _fits(equation, our_options):
        return None
    inputs = list(dict.fromkeys(one for one in equation.invars if isinstance(one, Var)))
    # XLA drops what a loop computes in vain only if the kernel does not return it.
    used = set(map(id, chain(within.outvars, *(other.invars for other in within.eqns))))
    results = [one for one in equation.outvars if id(one) in used]
    loop = Jaxpr([], inputs, results, [equation], debug_info=within.debug_info.with_unknown_names())
    sealed = Sealed(loop if our_options else _rewritten(loop, _written_out), as_kernel=True)
    return equation.replace(primitive=sealed_p, invars=[*inputs], outvars=results, params={"sealed": sealed})


def _fits(equation: JaxprEqn, our_options: bool) -> bool:
    name = equation.primitive.name
    if equation.primitive is sealed_p:
        return equation.params["sealed"].as_kernel
    fits = (our_options or _is_small(equation)) if name in _NEED_OUR_OPTIONS else name in _PLAIN
    inner = [*jaxprs_in_params(equation.params), *filter(None, equation.params.get("jaxprs", ()))]
    return fits and not equation.effects and all(_fits(one, our_options) for jaxpr in inner for one in jaxpr.eqns)


def _is_small(equation: JaxprEqn) -> bool:
    name, shapes = equation.primitive.name, [getattr(one.aval, "shape", ()) for one in equation.invars]
    if name.startswith("scatter"):
        return len(shapes[1]) == 1  # to one place, which XLA turns into a plain update
    if max(map(math.prod, shapes)) >= _LIBRARY_ELEMENTS:
        return False
    return name != "dot_general" or not _is_for_library(equation) or _sides(equation)[0] <= _MOST_TERMS


def _sides(product: JaxprEqn) -> tuple[int, int, int]:
    """Of one product in a batch: its terms, its rows and its columns."""
    (summed, batch), shapes = (
        product.params["dimension_numbers"],
        [getattr(v.aval, "shape", ()) for v in product.invars],
    )
    terms, count = (math.prod(shapes[0][axis] for axis in axes[0]) for axes in (summed, batch))
    rows, columns = (math.prod(shape) // max(terms * count, 1) for shape in shapes)
    return terms, rows, columns


def _is_for_library(product: JaxprEqn) -> bool:
    sides = _sides(product)
    return min(sides[1:]) > 1 and max(sides) >= _LIBRARY_SIDE


def _written_out(equation: JaxprEqn, _: Jaxpr) -> JaxprEqn | None:
    if equation.primitive.name != "dot_general" or not _is_for_library(equation):
        return None
    (terms, *sides), result = _sides(equation), cast(Any, equation.outvars[0].aval)

    def product(*factors: Array) -> list[Array]:
        a, b = (
            jnp.moveaxis(x, (*batch, *summed), (*range(len(batch)), *range(-len(summed), 0))).reshape(-1, side, terms)
            for x, summed, batch, side in zip(factors, *equation.params["dimension_numbers"], sides, strict=True)
        )
        total = reduce(add, (a[:, :, None, term] * b[:, None, :, term] for term in range(terms)))
        return [total.reshape(result.shape).astype(result.dtype)]

    jaxpr = jax.make_jaxpr(product)(*(one.aval for one in equation.invars)).jaxpr
    return equation.replace(primitive=sealed_p, params={"sealed": Sealed(jaxpr)})
