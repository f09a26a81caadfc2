"""`function(static, *arguments)` as a compiled program: from memory, from disk without tracing, or by compiling.

`static` is anything hashable, and `arguments` are pytrees of arrays and numbers. The function is one that a module
defines, not a closure made for the call. What it learns while it is traced, such as the names of its results, goes into
the structure of what it returns. A `static` whose `is_light` is true marks a program that takes far less time to run
than to compile, and is compiled in haste.
"""

import threading
from collections.abc import Callable, Hashable
from functools import cache as once, partial
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from rbfit.compiling import cache
from rbfit.compiling.fingerprint import Classes, describe
from rbfit.compiling.loops import with_loops_as_kernels
from rbfit.errors import InputError

Out = TypeVar("Out")

_COMPILER_OPTIONS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "",  # library kernels for small reductions cost more to call than they save
    "xla_cpu_prefer_vector_width": 512,  # where the processor has it
    "xla_cpu_use_fusion_emitters": False,  # large programs compile in half the time, and run as fast
    "xla_backend_optimization_level": 2,  # the next unrolls whole stretches of samples
    # The first two go over nested loops again and again, for a fifth of the time to compile. The third would hand the
    # clearing of an array to other threads.
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion,simplify-while-loops,cpu-parallel-task-assigner",
}
# Quicker to compile, and several times slower to run.
_UNOPTIMISED = {"xla_backend_optimization_level": 0}
# The settings that a running program may switch. The key on disk has all of JAX's.
_settings = attrgetter(
    "jax_enable_x64",
    "jax_disable_jit",
    "jax_default_device",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
)


class _Kept(NamedTuple):
    program: Callable[..., Any]
    classes: Classes


_kept: dict[Hashable, _Kept] = {}
_locks: dict[Hashable, threading.Lock] = {}


def program_for(
    function: Callable[..., Out], static: Hashable, *arguments: object, announce: Callable[[str], None] | None = None
) -> Callable[..., Out]:
    """The program to call with `arguments`, or others of their shapes. A `jax.ShapeDtypeStruct` may stand for an array.

    `announce("compiling")` is called if it comes to that. Threads compile different programs side by side.
    """
    leaves, structure = jax.tree_util.tree_flatten(arguments)
    shapes = tuple(
        [(leaf.shape, leaf.dtype) if hasattr(leaf, "shape") else ((), np.result_type(leaf)) for leaf in leaves]
    )
    key = (function, static, structure, shapes, _settings(jax.config), jax.sharding.get_abstract_mesh())
    if (kept := _kept.get(key)) is None or kept.classes.changed():
        with _locks.setdefault(key, threading.Lock()):
            if (kept := _kept.get(key)) is None or kept.classes.changed():
                if kept is not None:
                    jax.clear_caches()  # which hold traces of the old methods
                kept = _kept[key] = _load_or_compile(function, static, structure, shapes, announce)
    return kept.program


def run(function: Callable[..., Out], static: Hashable, *arguments: object) -> Out:
    """`function(static, *arguments)` by its program. Inside `jit`, `grad` or `vmap` it is traced like any other.

    It also follows arrays that were put on other devices. Leaves that are no numbers, such as a network's activation
    function, join the static key.

    >>> def power(exponent, x):
    ...     return x**exponent
    >>> float(run(power, 3, 2.0)), float(jax.grad(lambda x: run(power, 3, x))(2.0))
    (8.0, 12.0)
    """
    leaves, structure = jax.tree_util.tree_flatten(arguments)
    if others := tuple((index, leaf) for index, leaf in enumerate(leaves) if not is_numeric(leaf)):
        return run(_with_others, (function, static, structure, others), *filter(is_numeric, leaves))
    if any(isinstance(leaf, jax.core.Tracer) or _is_elsewhere(leaf) for leaf in leaves):
        refuse_float32()
        return _jitted(function)(static, *arguments)
    return program_for(function, static, *arguments)(*arguments)


def is_numeric(leaf: object) -> bool:
    return isinstance(leaf, float | np.ndarray | jax.Array | int | np.generic | complex)


def _is_elsewhere(leaf: object) -> bool:
    return isinstance(leaf, jax.Array) and leaf.committed and leaf.devices() != {cache.device()}


def _with_others(
    key: tuple[Callable[..., Out], Hashable, Any, tuple[tuple[int, object], ...]], *numbers: object
) -> Out:
    function, static, structure, others = key
    leaves = list(numbers)
    for index, leaf in others:
        leaves.insert(index, leaf)
    return function(static, *structure.unflatten(leaves))


def refuse_float32() -> None:
    if not jax.enable_x64.value:
        raise InputError(
            "rbfit needs float64, which was switched off after its import: float32 cannot hold its tolerances. "
            'Call jax.config.update("jax_enable_x64", True), or put the call inside `with jax.enable_x64():`.'
        )


@once
def _jitted(function: Callable[..., Out]) -> Callable[..., Out]:
    return jax.jit(function, static_argnums=0)


def _load_or_compile(
    function: Callable[..., Any],
    static: Hashable,
    structure: jax.tree_util.PyTreeDef,
    shapes: tuple[tuple[tuple[int, ...], np.dtype], ...],
    announce: Callable[[str], None] | None,
) -> _Kept:
    refuse_float32()
    options: dict[str, Any] = _COMPILER_OPTIONS | (_UNOPTIMISED if getattr(static, "is_light", False) else {})
    name, classes = describe(function, (static, structure, shapes, options))
    name = name if jax.sharding.get_abstract_mesh().empty else None  # a mesh's program is for its devices alone
    if jax.config.values["jax_disable_jit"]:
        return _Kept(partial(function, static), classes)
    if name is not None and (saved := cache.load(name)) is not None:
        return _Kept(saved, classes)
    if announce:
        announce("compiling")
    arguments = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*shape) for shape in shapes])
    program = _compiled(
        jax.jit(with_loops_as_kernels(partial(function, static), our_options=True)).lower(*arguments), options
    )
    if name is not None:
        cache.store(name, program)
    return _Kept(program, classes)


def _compiled(lowered: jax.stages.Lowered, options: dict[str, Any]) -> jax.stages.Compiled:
    """An XLA that has dropped an option names it in its refusal. The others still count."""
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        if not options:
            raise
        kept = {name: value for name, value in options.items() if name not in str(error)}
        return _compiled(lowered, kept if len(kept) < len(options) else {})
