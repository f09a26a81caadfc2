"""Forms that XLA compiles faster, or into faster code, than the obvious ones."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

Arrays = tuple[Array, ...]


def computed_once(values: Arrays, nonzero: Array) -> Arrays:
    """The values, divided by a one that the compiler cannot see through.

    XLA recomputes cheap arithmetic for every use, which in a Jacobian is every column. It never repeats a division.
    """
    one = lax.stop_gradient(nonzero / nonzero)
    return tuple(value / one for value in values)


def by_partials(function: Callable[..., Arrays], varied: int = 1) -> Callable[..., Arrays]:
    """An elementwise function, differentiated by its first `varied` arguments once, and not once for each parameter."""

    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def rule(at: Arrays, tangents: Arrays) -> tuple[Arrays, Arrays]:
        changes = []
        for index, tangent in enumerate(tangents[:varied]):
            values, partials = jax.jvp(
                lambda x, i=index: function(*at[:i], x, *at[i + 1 :]), (at[index],), (jnp.ones_like(at[index]),)
            )
            changes.append([partial * tangent for partial in computed_once(partials, 1 + at[0] ** 2)])
        return computed_once(values, 1 + at[0] ** 2), tuple(
            sum(terms[1:], terms[0]) for terms in zip(*changes, strict=True)
        )

    return wrapped


@jax.custom_jvp
def sine_and_cosine(x: Array) -> Arrays:
    """By their series about the nearest multiple of π. XLA's own take the samples one at a time."""
    halves = jnp.round(x / jnp.pi)
    x -= halves * jnp.pi
    sine, cosine = jnp.zeros_like(x), jnp.zeros_like(x)
    for even in range(20, -1, -2):
        sine, cosine = 1 / math.factorial(even + 1) - x * x * sine, 1 / math.factorial(even) - x * x * cosine
    sign = alternating(halves)
    return sine * x / sign, cosine / sign


@sine_and_cosine.defjvp
def _sine_and_cosine_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Arrays, Arrays]:
    sine, cosine = sine_and_cosine(*primals)
    return (sine, cosine), (cosine * tangents[0], -sine * tangents[0])


def alternating(whole: Array) -> Array:
    """(−1) to the power of a whole number."""
    return 1 - 2 * (whole - 2 * jnp.floor(whole / 2))


@jax.custom_jvp
def upper_angle(s: Array, c: Array) -> Array:
    """arctan2(s, c) for s ≥ 0, by three halvings and a series. XLA's own takes the samples one at a time."""
    x = s / (jnp.sqrt(s * s + c * c) + jnp.abs(c))
    for _ in range(2):
        x = x / (1 + jnp.sqrt(1 + x * x))
    series = jnp.zeros_like(x)
    for odd in range(23, 0, -2):
        series = 1 / odd - x * x * series
    return jnp.where(c < 0, jnp.pi - 8 * x * series, 8 * x * series)


@upper_angle.defjvp
def _upper_angle_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    s, c = primals
    return upper_angle(s, c), (c * tangents[0] - s * tangents[1]) / (s * s + c * c)


def running_sum(x: Array) -> Array:
    """Along the first axis. XLA's own is a tree of unrolled blocks, which is slow to compile."""
    return lax.scan(lambda total, term: (total + term,) * 2, jnp.zeros_like(x[0]), x)[1]


def ascending(three: Array) -> Array:
    """The indices that sort three numbers. Equal ones keep their order."""
    a, b, c = three
    least = jnp.where((a <= b) & (a <= c), 0, jnp.where(b <= c, 1, 2))
    most = jnp.where((c >= a) & (c >= b), 2, jnp.where(b >= a, 1, 0))
    return jnp.stack([least, 3 - least - most, most])
