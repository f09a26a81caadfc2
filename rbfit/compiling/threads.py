"""JAX's `with` blocks hold for one thread only. This hands them on to another."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

P = ParamSpec("P")
Out = TypeVar("Out")


def as_in_this_thread(function: Callable[P, Out]) -> Callable[P, Out]:
    """For another thread to call, under the precision and the device that are in force here and now."""
    x64, device = jax.enable_x64.value, jax.default_device.value

    def call(*arguments: P.args, **options: P.kwargs) -> Out:
        with jax.enable_x64(x64), jax.default_device(device):
            return function(*arguments, **options)

    return call
