"""Compile the program of a layout once, and keep it in memory and on disk."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rbfit.errors import InputError
from rbfit.fitting import cache
from rbfit.fitting.descent import INDICES, Controls, Space, descend
from rbfit.fitting.layout import Layout


class Program(NamedTuple):
    run: Callable[..., Any]
    derived: tuple[tuple[str, int], ...]  # the names and sizes of the model's derived quantities


_compiled: dict[tuple[Layout, int], Program] = {}
_compiling = threading.Lock()


def program_for(layout: Layout, batch: int = 0, announce: Callable[[str], None] | None = None) -> Program:
    """The program for one fit, or for `batch` independent fits with a first axis on every argument."""
    if (program := _compiled.get((layout, batch))) is None:
        with _compiling:
            if (program := _compiled.get((layout, batch))) is None:
                program = _compiled[layout, batch] = _load_or_compile(layout, batch, announce)
    return program


def _load_or_compile(layout: Layout, batch: int, announce: Callable[[str], None] | None) -> Program:
    key = f"{layout!r} {batch}" if _is_built_in(layout.structure) else None
    if key is not None and (saved := cache.load(key)) is not None:
        return Program(*saved)
    if announce:
        announce("compiling")
    program = _compile(layout, batch)
    if key is not None:
        cache.store(key, *program)
    return program


def _is_built_in(structure: Any) -> bool:
    """The disk cache knows when rbfit's code changes, but not when a user's does."""
    node = structure.node_data()
    ours = node is None or node[0].__module__.partition(".")[0] in ("rbfit", "builtins")
    return ours and all(_is_built_in(child) for child in structure.children())


def _compile(layout: Layout, batch: int) -> Program:
    derived = _inspect(layout)
    shapes = [
        (len(Space._fields), layout.unknowns),
        (len(Controls._fields),),
        (layout.records, INDICES + layout.local + layout.columns + layout.constants),
        (layout.records, 1 + layout.width + layout.columns, layout.size),
    ]
    function: Callable[..., Any] = partial(descend, layout)
    if batch:
        # One after the other, so that each record takes only the steps that it needs.
        function = lambda *arguments: jax.lax.map(lambda one: descend(layout, *one), arguments)  # noqa: E731
        shapes = [(batch, *shape) for shape in shapes]
    lowered = jax.jit(function).lower(*(jax.ShapeDtypeStruct(shape, jnp.float64) for shape in shapes))
    return Program(lowered.compile(), derived)


def _inspect(layout: Layout) -> tuple[tuple[str, int], ...]:
    """Check that the model predicts the channels, and list its derived quantities."""
    derived: list[tuple[str, int]] = []

    def probe(constant_values: jax.Array, coordinates: jax.Array) -> None:
        model = layout.model(constant_values, coordinates)
        derived.extend((name, jnp.size(value)) for name, value in model.derived().items())
        if model.fits is not None:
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
