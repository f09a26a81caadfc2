"""A named tuple of arrays in one buffer.

Each argument and each output of a compiled call costs microseconds, and a drift fit has thirty of them. So they travel
packed, and the code on either side sees only their names.
"""

import math
from functools import cache
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

T = TypeVar("T", bound=NamedTuple)
Shape = tuple[int, ...]

_ALIGNMENT = 64  # bytes


class Packing(Generic[T]):
    """Where each field of a `kind` lies along the buffer's last axis. Any leading axes stay as they are."""

    def __init__(self, kind: type[T], shapes: tuple[Shape, ...]) -> None:
        self.kind = kind
        self._record = np.dtype([(name, float, shape) for name, shape in zip(kind._fields, shapes, strict=True)])
        ends = np.cumsum([0, *map(math.prod, shapes)]).tolist()
        self._places = list(zip(ends[:-1], ends[1:], shapes, strict=True))
        self.size: int = ends[-1]

    def blank(self, count: int) -> np.ndarray:
        """So many buffers of zeros, at an address that XLA reads in place. It copies any other, on another thread."""
        memory = np.zeros(count * self.size + _ALIGNMENT // 8)
        first = -memory.ctypes.data % _ALIGNMENT // 8
        return memory[first : first + count * self.size].reshape(count, -1)

    def views(self, buffer: np.ndarray) -> T:
        """The fields, which can be written to if the buffer can."""
        records = buffer.view(self._record)[..., 0]
        return self.kind._make([records[name] for name in self.kind._fields])

    def write(self, buffer: np.ndarray, values: T) -> None:
        records = buffer.view(self._record)[..., 0]
        for name, value in zip(self.kind._fields, values, strict=True):
            records[name] = value

    def unpacked(self, buffer: Array) -> T:
        """As `views`, inside a program."""
        return self.kind._make(buffer[..., a:b].reshape(*buffer.shape[:-1], *shape) for a, b, shape in self._places)


@cache
def packing(kind: type[T], shapes: tuple[Shape, ...]) -> Packing[T]:
    return Packing(kind, shapes)


def packed(values: tuple[ArrayLike, ...]) -> Array:
    """Inside a program, the buffer that `views` takes apart."""
    return jnp.concatenate([jnp.ravel(value).astype(float) for value in jax.tree.leaves(values)])
