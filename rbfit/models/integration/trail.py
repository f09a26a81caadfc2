"""The steps of one solve, noted for another to follow.

Reverse mode carries no derivatives forward, so nothing could judge their error. It follows the steps of a solve that
carried one along a mixture of all inputs.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

_ROOM = 4095  # odd, so that the multiples of any power of two all have places of their own


class Trail(NamedTuple):
    """The end of every `stride`-th step. The stride doubles whenever the room runs out."""

    ends: Array  # that of step n is at n mod _ROOM
    steps: Array
    stride: Array
    reached: Array

    @classmethod
    def blank(cls) -> Self:
        return cls(jnp.zeros(_ROOM), jnp.zeros((), int), jnp.ones((), int), jnp.zeros(()))

    def extended(self, kept: Array, time: Array) -> "Trail":
        steps = self.steps + kept
        stride = jnp.where(steps < _ROOM * self.stride, self.stride, 2 * self.stride)
        place = steps % _ROOM
        noted = jnp.where(kept & (steps % stride == 0), time, self.ends[place])
        return Trail(lax.dynamic_update_index_in_dim(self.ends, noted, place, 0), steps, stride, time)

    def in_order(self) -> "Trail":
        numbers = jnp.arange(_ROOM + 1) * self.stride
        return self._replace(ends=jnp.where(numbers < self.steps, self.ends[numbers % _ROOM], self.reached))

    def next_end(self, time: Array) -> Array:
        """Of a trail `in_order`. The steps between two noted ends are taken as even."""
        after = jnp.searchsorted(self.ends, time * (1 + 1e-15), "right")
        low, high = self.ends[after - 1], self.ends[jnp.minimum(after, _ROOM)]
        share = (jnp.floor((time - low) / (high - low) * self.stride + 0.01) + 1) / self.stride
        return jnp.where(after > _ROOM, jnp.inf, jnp.where(share < 1, low + share * (high - low), high))
