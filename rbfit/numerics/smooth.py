"""Elementary functions whose derivatives stay finite at their singular points."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

Arrays = tuple[Array, ...]


def safe_sqrt(x: Array) -> Array:
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1.0)), 0.0 * x)


def safe_norm(vector: Array) -> Array:
    return safe_sqrt(dot(vector, vector))


def at_least(x: Array, floor: ArrayLike) -> Array:
    """max(x, floor), with the derivative of x."""
    return lax.stop_gradient(jnp.maximum(x, floor)) + (x - lax.stop_gradient(x))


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


def decayed_time(rate: ArrayLike, t: Array) -> Array:
    """The integral of exp(−rate·t) from 0 to t, regular at rate = 0."""
    x = rate * t
    small = jnp.abs(x) < 1e-2
    safe = jnp.where(small, 1.0, x)
    series = 1 - x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5 * (1 - x / 6 * (1 - x / 7)))))
    return t * jnp.where(small, series, (1 - jnp.exp(-safe)) / safe)


# Written out by component, these fuse into their neighbours; the general routines each become a kernel of their own.


def dot(a: Array, b: Array) -> Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Array, b: Array) -> Array:
    return jnp.stack([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def ascending(three: Array) -> Array:
    """The indices that sort three numbers. Equal ones keep their order."""
    a, b, c = three
    least = jnp.where((a <= b) & (a <= c), 0, jnp.where(b <= c, 1, 2))
    most = jnp.where((c >= a) & (c >= b), 2, jnp.where(b >= a, 1, 0))
    return jnp.stack([least, 3 - least - most, most])


def matvec(matrix: Array, vector: Array) -> Array:
    return matrix[:, 0] * vector[0] + matrix[:, 1] * vector[1] + matrix[:, 2] * vector[2]


def inverse(matrix: Array) -> Array:
    """The inverse of a symmetric 3 × 3 matrix."""
    rows = jnp.stack([cross(matrix[1], matrix[2]), cross(matrix[2], matrix[0]), cross(matrix[0], matrix[1])])
    return rows / dot(matrix[0], rows[0])


def polar_angle(x: Array, y: Array) -> Array:
    """The angle of the point (x, y); zero at the origin."""
    return jnp.arctan2(y, jnp.where((x == 0) & (y == 0), 1.0, x))


def angle_between(a: Array, b: Array) -> Array:
    across, along = safe_norm(cross(a, b)), dot(a, b)
    return jnp.arctan2(across, jnp.where((across == 0) & (along == 0), 1.0, along))
