"""A traced function as one operation, into which neither XLA's inliner nor the type checks of `shard_map` can see."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, Jaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

from rbfit.numerics.devices import varying


class Sealed(NamedTuple):
    jaxpr: Jaxpr  # with no constants
    as_kernel: bool = False  # on a CPU


def on_each_device(function: Callable[..., Any]) -> Callable[..., Any]:
    """For `shard_map`, which wants each loop to declare what varies. Diffrax's loops do not, nor need a user's."""

    def call(*arrays: Array) -> Any:
        return _call(function, arrays) if varying(*arrays) else function(*arrays)

    return call


def _call(function: Callable[..., Any], arrays: Sequence[Array]) -> Any:
    alike = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays]
    with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*alike)
    jaxpr = traced.jaxpr.replace(
        constvars=[],
        invars=[*traced.jaxpr.constvars, *traced.jaxpr.invars],
        debug_info=traced.jaxpr.debug_info.with_unknown_names(),
    )
    return jax.tree.unflatten(jax.tree.structure(shapes), sealed_p.bind(*traced.consts, *arrays, sealed=Sealed(jaxpr)))


def _results(*kinds: Any, sealed: Sealed) -> tuple[list[Any], Any]:
    results: list[Any] = [result.aval for result in sealed.jaxpr.outvars]
    if not sealed.as_kernel and (axes := frozenset().union(*(kind.manual_axis_type.varying for kind in kinds))):
        like = next(kind for kind in kinds if kind.manual_axis_type.varying)
        place = {
            "sharding": like.sharding.update(spec=jax.P()),
            "manual_axis_type": like.manual_axis_type.update(varying=axes),
        }
        results = [kind.update(**place) for kind in results]
    return results, sealed.jaxpr.effects


def _run(*arrays: Array, sealed: Sealed) -> list[Array]:
    return jaxpr_as_fun(ClosedJaxpr(sealed.jaxpr, []))(*arrays)


def _run_as_kernel(*arrays: Array, sealed: Sealed) -> list[Array]:
    """XLA aborts on a kernel with an unused argument, even one that its own passes have left unused.

    So the kernel returns a number of each, and a barrier keeps XLA from replacing a constant one by its value.
    """

    def call(*filled: Array) -> tuple[list[Array], list[Array]]:
        given = iter(filled)
        whole = [next(given) if one.size else jnp.zeros_like(one) for one in arrays]
        return _run(*whole, sealed=sealed), [one[(0,) * one.ndim][None] for one in filled]

    results = jax.jit(call)(*lax.optimization_barrier([one for one in arrays if one.size]))[0]
    return set_xla_metadata(results, xla_cpu_small_call=True, inlineable=False)


def _lower(on_cpu: bool, context: Any, *values: Any, sealed: Sealed) -> Any:
    run = _run_as_kernel if on_cpu and sealed.as_kernel else _run
    inside = context.replace(avals_in=[variable.aval for variable in sealed.jaxpr.invars])
    found = mlir.lower_fun(run)(inside, *values, sealed=sealed)
    if inside.tokens_out is not None:
        context.set_tokens_out(inside.tokens_out)
    return found


# A transformation may bring in what a kernel cannot hold, so the result is none.
def _differentiate(arrays: Sequence[Array], tangents: Sequence[Array], sealed: Sealed) -> Any:
    def both(*given: Array) -> Any:
        return jax.jvp(partial(_run, sealed=sealed), given[: len(arrays)], given[len(arrays) :])

    return on_each_device(both)(*arrays, *map(ad.instantiate_zeros, tangents))


def _batch(arrays: Sequence[Array], axes: Sequence[int | None], sealed: Sealed) -> tuple[Any, list[int]]:
    return on_each_device(jax.vmap(partial(_run, sealed=sealed), tuple(axes)))(*arrays), [0] * len(sealed.jaxpr.outvars)


sealed_p = Primitive("rbfit_sealed")
sealed_p.multiple_results = True
sealed_p.def_impl(_run)
sealed_p.def_effectful_abstract_eval(_results)
mlir.register_lowering(sealed_p, partial(_lower, False))
mlir.register_lowering(sealed_p, partial(_lower, True), platform="cpu")
ad.primitive_jvps[sealed_p] = _differentiate
batching.primitive_batchers[sealed_p] = _batch
