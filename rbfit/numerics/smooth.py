"""Elementary functions whose derivatives stay finite at their singular points."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike


def safe_sqrt(x: Array) -> Array:
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1.0)), 0.0 * x)


def safe_norm(vector: Array) -> Array:
    return safe_sqrt(dot(vector, vector))


def at_least(x: Array, floor: ArrayLike) -> Array:
    """max(x, floor), with the derivative of x."""
    return lax.stop_gradient(jnp.maximum(x, floor)) + (x - lax.stop_gradient(x))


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
