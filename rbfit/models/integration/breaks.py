"""The times at which a model's field may jump."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from rbfit.models.base import Component, Model
from rbfit.models.parameters import held
from rbfit.numerics.dependence import reads
from rbfit.numerics.kernels import running_sum

_APART = 1e-13  # of a break's time: far more than the hair by which a step misses it
_MOST_BREAKS = 5_000_000


def has_breaks(model: Model) -> bool:
    breaks = jax.make_jaxpr(model.next_break)(jnp.zeros(())).jaxpr
    return reads(breaks, [*breaks.invars, *breaks.constvars])


def with_breaks_apart(model: Model, end: Array) -> Model:
    """Shift each number on which a break before `end` depends, by a trifle of its own.

    Two switches at one time then come one after the other, and each gets the derivative of its own jump. The knots of
    known inputs stay as they are, since their curves do not jump.
    """
    numbers, rest = eqx.partition(model, eqx.is_inexact_array, is_leaf=_is_continuous)
    if not _moves_breaks(numbers, rest):
        return model
    flat, unflatten = ravel_pytree(numbers)
    fixed, end = lax.stop_gradient((flat, end))

    def next_break(flat: Array, t: Array) -> Array:
        return jnp.asarray(_joined(unflatten(flat), held(rest)).next_break(t), float)

    def visit(now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        time, slopes = jax.value_and_grad(next_break)(fixed, now[0])
        counts = (now[0] < time) & (time <= end)
        leverage = jnp.fmax(now[1], jnp.where(counts, jnp.abs(slopes) / time, 0.0))
        return jnp.where(counts, time, jnp.inf), leverage, now[2] + 1

    first = jnp.zeros(()), jnp.zeros_like(fixed), jnp.zeros((), int)
    leverage = lax.while_loop(lambda now: (now[0] < end) & (now[2] < _MOST_BREAKS), visit, first)[1]
    moves = leverage > 0
    later = moves.sum() - running_sum(moves.astype(int))
    # Uneven, so that sums of them differ too. Equal times in a sorted list stay in order.
    shift = _APART * (1.0 + later) ** 1.2 / jnp.where(moves, leverage, jnp.inf)
    return _joined(unflatten(flat - shift), rest)


def _moves_breaks(numbers: Any, rest: Any) -> bool:
    breaks = jax.make_jaxpr(lambda numbers, t: _joined(numbers, rest).next_break(t))(numbers, jnp.zeros(())).jaxpr
    return reads(breaks, breaks.invars[:-1])


def _joined(numbers: Any, rest: Any) -> Model:
    return eqx.combine(numbers, rest, is_leaf=_is_continuous)


def _is_continuous(node: object) -> bool:
    return isinstance(node, Component) and not node._may_jump
