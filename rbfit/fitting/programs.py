"""Compile the program of a layout once, and keep it in memory and on disk."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rbfit.compiling import cache
from rbfit.errors import InputError
from rbfit.fitting.descent import FITTED, INDICES, Controls, Space, descend
from rbfit.fitting.layout import Layout
from rbfit.fitting.one_call import fit_whole
from rbfit.models.guide import guide_for


class Program(NamedTuple):
    run: Callable[..., Any]
    derived: tuple[tuple[str, int], ...]  # the names and sizes of the model's derived quantities


BATCH = 128
_COMPILER_OPTIONS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "",  # library kernels for small reductions cost more to call than they save
    "xla_cpu_prefer_vector_width": 512,  # where the processor has it
}
_compiled: dict[tuple[Layout, int, bool], Program] = {}
_compiling = threading.Lock()


def program_for(
    layout: Layout, batch: int = 0, announce: Callable[[str], None] | None = None, verdict_only: bool = False
) -> Program:
    """The program for one fit, or for `batch` independent fits with a first axis on every argument.

    With `verdict_only`, a batch shares its first two arguments and returns nothing but each fit's verdict.
    """
    key = (layout, batch, verdict_only)
    if (program := _compiled.get(key)) is None:
        with _compiling:
            if (program := _compiled.get(key)) is None:
                program = _compiled[key] = _load_or_compile(key, announce)
    return program


def _load_or_compile(key: tuple[Layout, int, bool], announce: Callable[[str], None] | None) -> Program:
    is_ours = _is_built_in(key[0].structure)
    if is_ours and (saved := cache.load(repr(key))) is not None:
        return Program(*saved)
    if announce:
        announce("compiling")
    program = _compile(*key)
    if is_ours:
        cache.store(repr(key), *program)
    return program


def _is_built_in(structure: Any) -> bool:
    """The disk cache knows when rbfit's code changes, but not when a user's does."""
    node = structure.node_data()
    ours = node is None or node[0].__module__.partition(".")[0] in ("rbfit", "builtins")
    return ours and all(_is_built_in(child) for child in structure.children())


def _compile(layout: Layout, batch: int, verdict_only: bool) -> Program:
    derived = _inspect(layout)
    shapes = [
        (len(Space._fields), layout.unknowns),
        (len(Controls._fields),),
        (layout.records, INDICES + layout.local + layout.columns + layout.constants),
        (layout.records, 1 + layout.width + layout.columns, layout.size),
    ]
    shared = 2 if verdict_only else 0

    def each(*arguments: jax.Array) -> Any:
        """One after the other, so that each record takes only the steps that it needs."""
        if verdict_only:
            return jax.lax.map(lambda one: fit_whole(layout, *arguments[:shared], *one)[2], arguments[shared:])
        return jax.lax.map(lambda one: descend(layout, *one), arguments)

    if batch:
        shapes[shared:] = [(batch, *shape) for shape in shapes[shared:]]
    function: Callable[..., Any] = each if batch else partial(descend, layout)
    if layout.whole and not batch:
        function = _as_one_kernel(partial(fit_whole, layout))
    lowered = jax.jit(function).lower(*(jax.ShapeDtypeStruct(shape, jnp.float64) for shape in shapes))
    try:
        return Program(lowered.compile(_COMPILER_OPTIONS), derived)
    except jax.errors.JaxRuntimeError:  # an XLA that has dropped the option
        return Program(lowered.compile(), derived)


def _as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a function in a loop of one turn. XLA compiles a loop whole, but hands loose operations to its threads."""

    def looped(*arguments: jax.Array) -> Any:
        zero = jnp.minimum(arguments[2][0, FITTED], 0.0)  # which the compiler cannot see, or it would undo the loop
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(traced_once, *arguments))
        return jax.lax.while_loop(
            lambda now: now[0] < 1,
            lambda now: (now[0] + 1, traced_once(*(argument + now[0] for argument in arguments))),
            (zero, blank),
        )[1]

    traced_once = jax.jit(function, inline=True)
    return looped


def _inspect(layout: Layout) -> tuple[tuple[str, int], ...]:
    """Check that the model predicts the channels, and list its derived quantities."""
    derived: list[tuple[str, int]] = []

    def probe(constant_values: jax.Array, coordinates: jax.Array) -> None:
        model = layout.model(constant_values, coordinates)
        derived.extend((name, jnp.size(value)) for name, value in model.derived().items())
        if guide_for(model).fits is not None:
            return
        shapes = model.observables()
        for name, width in layout.channels:
            if int(np.prod(shapes[name])) != width:
                raise InputError(
                    f"{model.label} predicts {name} with shape {shapes[name]}, but the data has {width} columns."
                )

    jax.eval_shape(
        probe, jax.ShapeDtypeStruct((layout.constants,), float), jax.ShapeDtypeStruct((layout.local,), float)
    )
    return tuple(derived)
