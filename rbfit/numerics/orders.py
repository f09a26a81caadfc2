"""A formula whose derivatives are right only up to some order refuses the next."""

from functools import partial

import jax
from jax import Array

from rbfit.errors import InputError


def exact_to(order: int, what: str, x: Array) -> Array:
    """`x`, which may be differentiated `order` times."""
    return _counted(f"{what} are exact up to order {order}, and a higher one was asked for.", order, x)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _counted(refusal: str, left: int, x: Array) -> Array:
    return x


@_counted.defjvp
def _differentiate(refusal: str, left: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    if not left:
        raise InputError(f"{refusal} Take finite differences for that.")
    x = _counted(refusal, left - 1, *primals)
    return x, tangents[0] * (1 + 0 * x)  # with x in it, or JAX might drop the count
