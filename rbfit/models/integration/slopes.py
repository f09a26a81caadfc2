"""The error of a step in the derivatives of the state.

At an equilibrium the state has no error at any step, while its derivatives swing. So whatever forward mode carries
through a step is judged as well, to any order. Each direction is one of a notable change in an input, and its error
counts against its own size.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.typing import ArrayLike

# The number of nested `vmap`s over directions under which forward mode runs. All directions take the same steps.
Directions: TypeAlias = int
Out = TypeVar("Out")

_SMALL = 1e-3  # of the state's scale: a smaller derivative is held to the error that this one is allowed
_ROUNDING = 1e-14  # what is left of a derivative that is zero because its terms cancel


def along_each(
    function: Callable[[Directions, Array], Out], outer: Directions, at: Array, units: Array
) -> tuple[Out, Out]:
    """A function's value, and on a new last axis its change for a change of each coordinate by its unit."""

    def along(direction: Array) -> tuple[Out, Out]:
        return jax.jvp(partial(function, outer + 1), (at,), (direction,))

    return jax.vmap(along, out_axes=(None, -1))(jnp.eye(len(at)) * units[None])


def excess_of_slopes(step: Array, tolerance: ArrayLike) -> Array:
    """The largest error over what is allowed. `step` is direction × (start, end, error) × state."""
    size = jnp.abs(step[:, :2]).max(axis=(1, 2))
    allowed = tolerance * (size + _SMALL) + _ROUNDING
    excess = jnp.sqrt(jnp.mean((step[:, 2] / allowed[:, None]) ** 2, axis=1))
    return jnp.where(jnp.isnan(excess), 0.0, excess).max(initial=0.0)  # a NaN among them must not stop the motion


def excess_of_tangents(y0: Array, y1: Array, error: Array, tolerance: ArrayLike, directions: Directions) -> Array:
    """The same for the tangents that JAX has attached to these. Reverse mode cannot pass through this."""
    excess = lax.stop_gradient(_excess(jnp.stack([y0, y1, error])[None], jnp.asarray(tolerance)))
    return _largest(directions, excess)


def _largest(directions: Directions, value: Array) -> Array:
    """Over so many enclosing `vmap`s. `lax.pmax` cannot do that inside `shard_map`."""
    if not directions:
        return value
    largest = custom_vmap(lambda value: value)
    largest.def_vmap(lambda size, batched, values: (_largest(directions - 1, values.max(axis=0)), False))
    return largest(value)


@jax.custom_jvp
def _excess(step: Array, tolerance: Array) -> Array:
    return excess_of_slopes(step[1:], tolerance)


@_excess.defjvp
def _with_tangents(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    excess = _excess(jnp.concatenate([primals[0], tangents[0]]), primals[1])
    return excess, jnp.zeros_like(excess)
