"""An inertia tensor in the sensor's frame."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rbfit.errors import InputError
from rbfit.numerics import rotations
from rbfit.numerics.devices import varying_with
from rbfit.numerics.smooth import inverse, matvec

MOMENTS = ("I1", "I2", "I3")
RATIOS = ("ratio_min", "ratio_mid")
_ENTRIES = ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2])
_FROM_ENTRIES = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])


class Inertia(NamedTuple):
    tensor: Array
    inverse: Array
    diagonal: bool  # the common case, and three times cheaper

    @classmethod
    def principal(cls, moments: Array, axes: Array | None) -> "Inertia":
        """From principal moments, and a matrix whose columns are their axes."""
        if axes is None:
            return cls(jnp.diag(moments), jnp.diag(1 / moments), True)
        return cls((axes * moments[None]) @ axes.T, (axes / moments[None]) @ axes.T, False)

    @classmethod
    def of_entries(cls, entries: Array) -> "Inertia":
        tensor = tensor_of(jnp.asarray(entries))
        return cls(tensor, inverse(tensor), False)

    def momentum(self, rates: Array) -> Array:
        return self._apply(self.tensor, rates)

    def rates(self, momentum: Array) -> Array:
        return self._apply(self.inverse, momentum)

    def _apply(self, matrix: Array, vector: Array) -> Array:
        if self.diagonal:
            return jnp.stack([matrix[i, i] * vector[i] for i in range(3)])
        return matvec(matrix, vector)


def tensor_of(entries: Any) -> Any:
    return entries[_FROM_ENTRIES]


def entries_of(value: Any) -> Any:
    """(xx, yy, zz, xy, xz, yz) from three principal moments or a 3 × 3 tensor."""
    if value.shape == (3,):
        return value[np.array([0, 1, 2, 0, 0, 0])] * np.array([1.0, 1.0, 1.0, 0.0, 0.0, 0.0])
    if value.size != 9:
        return value
    value = value.reshape(3, 3)
    if isinstance(value, np.ndarray) and not np.allclose(value, value.T, atol=1e-9 * np.abs(value).max()):
        raise InputError("inertia must be symmetric; check the products of inertia.")
    return ((value + value.T) / 2)[_ENTRIES]


def nearest_principal(tensor: Array) -> tuple[Array, Array]:
    """The principal moments, and the quaternion of the least turn to their axes.

    By Jacobi's rotations, which keep the numbering, and keep a derivative where two moments are equal.
    """

    def rotate(now: tuple[Array, Array], order: Array) -> tuple[tuple[Array, Array], None]:
        (tensor, turn), (axis, first, second) = now, order
        gap = first @ tensor @ first - second @ tensor @ second
        angle = (
            jnp.arctan(2 * first @ tensor @ second / (gap + jnp.where(gap < 0, -1e-10, 1e-10) * jnp.trace(tensor))) / 2
        )
        step = jnp.append(jnp.sin(angle / 2) * axis, jnp.cos(angle / 2))
        matrix = rotations.to_matrix(step)
        return (matrix.T @ tensor @ matrix, rotations.multiply(turn, step)), None

    orders = jnp.array([np.roll(np.eye(3), -shift, axis=0) for shift in range(12)])
    tensor, turn = lax.scan(rotate, varying_with((tensor, jnp.asarray(rotations.IDENTITY))), orders)[0]
    return jnp.diagonal(tensor), turn


def refuse_impossible_moments(moments: Any, names: str) -> None:
    """No moment exceeds the sum of the others. A flat body sits on that edge, and its measured moments may cross it."""
    small, middle, large = sorted(moments)
    if small <= 0:
        raise InputError(f"{names} must be positive definite; its principal moments are {np.round(moments, 6)}.")
    if large > 1.05 * (small + middle):
        raise InputError(
            f"no body has the principal moments {small:g}, {middle:g} and {large:g}: the largest cannot exceed the "
            f"sum of the other two. Check {names}."
        )
