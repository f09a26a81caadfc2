"""Have the XLA of JAX 0.10 compile each loop as one kernel on a CPU, and not dispatch every operation of every step.

It does that by itself only for tiny loops, and takes a larger limit only from `XLA_FLAGS`, for the whole process. So
the loops get the mark that it would give them, which travels with the program, also into a `jit` of the user's. A loop
with an operation that such a kernel cannot hold is left alone, and the loops inside it are tried. JAX 0.12 is as fast
without the mark. What a kernel can hold is not documented, so no version but 0.10 gets it.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive, Var, jaxpr_as_fun, jaxprs_in_params
from jax.interpreters import ad, batching, mlir

Out = TypeVar("Out")

_PLAIN = frozenset(
    """
    abs acos acosh add add_any and asin asinh atan atan2 atanh cbrt ceil clamp complex conj cos cosh div eq eq_to erf
    exp exp2 expm1 floor ge gt imag integer_pow is_finite le le_to log log1p logistic lt lt_to max min mul ne neg not or
    pow real rem round rsqrt select_n shift_left shift_right_arithmetic shift_right_logical sign sin sinh sqrt square
    sub tan tanh xor
    bitcast_convert_type broadcast_in_dim concatenate convert_element_type copy dynamic_slice dynamic_update_slice empty
    empty2 gather iota pad platform_index pvary reshape rev slice split squeeze stack stop_gradient tile transpose
    unstack closed_call cond custom_jvp_call custom_linear_solve custom_vmap_call jit rbfit_kernel scan while
    """.split()  # noqa: SIM905
)
# Under its usual options XLA gives these to a library, from the sizes below, or to an emitter that a kernel lacks.
_NEED_OUR_OPTIONS = frozenset(
    {"argmax", "argmin", "dot_general", "scatter", "scatter-add"}
    | {f"reduce_{how}" for how in ("and", "max", "min", "or", "prod", "sum")}
)
_LIBRARY_ELEMENTS, _LIBRARY_SIDE = 4096, 8


def with_loops_as_kernels(function: Callable[..., Out], *, our_options: bool = False) -> Callable[..., Out]:
    """`our_options`: it will be compiled by `programs`, under whose options a kernel can hold more."""

    def marked(*arguments: Any) -> Out:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = jaxpr_as_fun(_Marking(our_options).of(traced))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return marked if jax.__version_info__ < (0, 11) else function


class _Marking:
    def __init__(self, our_options: bool) -> None:
        self._our_options = our_options

    def of(self, item: Any) -> Any:
        """A function, or any parameter of an operation. One without loops stays the object that JAX has cached."""
        if isinstance(item, Jaxpr):
            equations = [self._equation(equation) for equation in item.eqns]
            return item if _same(equations, item.eqns) else item.replace(eqns=equations)
        if isinstance(item, ClosedJaxpr):
            return item if (jaxpr := self.of(item.jaxpr)) is item.jaxpr else item.replace(jaxpr=jaxpr)
        if type(item) is tuple:
            return item if _same(items := tuple(map(self.of, item)), item) else items
        return item

    def _equation(self, equation: JaxprEqn) -> JaxprEqn:
        if equation.primitive.name in ("while", "scan") and self._fits(equation):
            inputs = list(dict.fromkeys(one for one in equation.invars if isinstance(one, Var)))
            nameless = jax.api_util.debug_info("loop", _plain, (), {}).with_unknown_names()
            loop = Jaxpr([], inputs, equation.outvars, [equation], debug_info=nameless)
            return equation.replace(primitive=_kernel, invars=[*inputs], params={"loop": _Loop(loop)})
        params = {name: self.of(value) for name, value in equation.params.items()}
        return equation if _same(params.values(), equation.params.values()) else equation.replace(params=params)

    def _fits(self, equation: JaxprEqn) -> bool:
        name = equation.primitive.name
        fits = (self._our_options or _is_small(equation)) if name in _NEED_OUR_OPTIONS else name in _PLAIN
        inner = [*jaxprs_in_params(equation.params), *filter(None, equation.params.get("jaxprs", ()))]
        return fits and not equation.effects and all(self._fits(one) for jaxpr in inner for one in jaxpr.eqns)


def _same(new: Any, old: Any) -> bool:
    return all(a is b for a, b in zip(new, old, strict=True))


def _is_small(equation: JaxprEqn) -> bool:
    name, shapes = equation.primitive.name, [getattr(one.aval, "shape", ()) for one in equation.invars]
    if name.startswith("scatter") or max(map(math.prod, shapes)) >= _LIBRARY_ELEMENTS:
        return False
    if name != "dot_general":
        return True
    summed, batch = equation.params["dimension_numbers"]
    inner, outer = (math.prod(shapes[0][axis] for axis in axes[0]) for axes in (summed, batch))
    sides = [math.prod(shape) // max(inner * outer, 1) for shape in shapes]
    return min(sides) == 1 or max(inner, *sides) < _LIBRARY_SIDE


class _Loop:
    def __init__(self, jaxpr: Jaxpr) -> None:
        self.results = [result.aval for result in jaxpr.outvars]
        self.run = jaxpr_as_fun(ClosedJaxpr(jaxpr, []))


def _plain(*arguments: Any, loop: _Loop) -> list[Any]:
    return loop.run(*arguments)


def _as_kernel(*arguments: Any, loop: _Loop) -> list[Any]:
    def call(*filled: Any) -> tuple[list[Any], list[Any]]:
        # XLA aborts on a kernel with an argument that it has found to be unused. So it returns a number of each.
        given = iter(filled)
        whole = [next(given) if one.size else jnp.zeros_like(one) for one in arguments]
        return loop.run(*whole), [one[(0,) * one.ndim][None] for one in filled]

    results = jax.jit(call)(*(one for one in arguments if one.size))[0]
    return set_xla_metadata(results, xla_cpu_small_call=True, inlineable=False)


# A transformation may bring in what a kernel cannot hold, so it takes the mark off.
def _differentiate(arguments: Any, tangents: Any, loop: _Loop) -> tuple[Any, Any]:
    return jax.jvp(loop.run, tuple(arguments), tuple(map(ad.instantiate_zeros, tangents)))


def _batch(arguments: Any, axes: Any, loop: _Loop) -> tuple[Any, list[int]]:
    return jax.vmap(loop.run, tuple(axes))(*arguments), [0] * len(loop.results)


_kernel = Primitive("rbfit_kernel")
_kernel.multiple_results = True
_kernel.def_impl(_plain)
_kernel.def_abstract_eval(lambda *_, loop: loop.results)
mlir.register_lowering(_kernel, mlir.lower_fun(_plain))
mlir.register_lowering(_kernel, mlir.lower_fun(_as_kernel), platform="cpu")
ad.primitive_jvps[_kernel] = _differentiate
batching.primitive_batchers[_kernel] = _batch
