"""Euler angles in and out of quaternions, and their rate equations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.numerics import rotations
from rbfit.numerics.smooth import cross, dot, polar_angle, safe_sqrt

_LOCKED = 1e-16  # the squared sine of half the angle from gimbal lock, below which rounding hides the difference


@dataclass(frozen=True)
class EulerAngles:
    """Three turns about the moving axes, named as in SciPy: "ZYX" is yaw, pitch, roll, and "ZXZ" the top's angles.

    A quaternion is (x, y, z, w) and turns body vectors into the reference frame. Every method takes single values or
    stacks of them, and is differentiable.

    >>> yaw_pitch_roll = EulerAngles("ZYX")
    >>> [round(float(a), 6) for a in yaw_pitch_roll.angles(yaw_pitch_roll.quaternion([0.3, -0.2, 1.0]))]
    [0.3, -0.2, 1.0]
    """

    sequence: str

    def __post_init__(self) -> None:
        axes = self.sequence
        if not (isinstance(axes, str) and len(axes) == 3 and set(axes) <= set("XYZ") and axes[0] != axes[1] != axes[2]):
            raise InputError(
                f"{axes!r} is no sequence of turns. Give three capitals of X, Y and Z, no two neighbours alike, "
                'such as "ZYX" or "ZXZ".'
            )

    def quaternion(self, angles: Any) -> Array:
        """The attitude after the three turns."""
        return _stacked(self._quaternion, angles=(angles, 3))

    def angles(self, quaternion: Any) -> Array:
        """The angles of an attitude. At gimbal lock the third is zero, and the first holds the whole turn."""
        return _stacked(self._angles, quaternion=(quaternion, 4))

    def body_rates(self, angles: Any, angle_rates: Any) -> Array:
        """The body rates while the angles change at these rates."""
        return _stacked(lambda a, change: change @ self._axes(a), angles=(angles, 3), angle_rates=(angle_rates, 3))

    def angle_rates(self, angles: Any, rates: Any) -> Array:
        """How fast the angles change at these body rates. They grow without bound towards gimbal lock."""
        return _stacked(self._angle_rates, angles=(angles, 3), rates=(rates, 3))

    def _directions(self) -> np.ndarray:
        return np.eye(3)[["XYZ".index(axis) for axis in self.sequence]]

    def _turns(self, angles: Array) -> list[Array]:
        return [rotations.about(axis, angle) for axis, angle in zip(self._directions(), angles, strict=True)]

    def _quaternion(self, angles: Array) -> Array:
        first, second, third = self._turns(angles)
        return rotations.multiply(rotations.multiply(first, second), third)

    def _angles(self, q: Array) -> Array:
        """Half the sum and half the difference of the outer angles are each one arctangent, exact at any attitude."""
        i, j, last = ("XYZ".index(axis) for axis in self.sequence)
        parity = 1 if (j - i) % 3 == 1 else -1
        if last != i:  # a quarter turn about the middle axis makes the sequence i-j-i
            q = rotations.multiply(q, jnp.asarray(np.eye(4)[j] + rotations.IDENTITY))
        along, across = q[3] ** 2 + q[i] ** 2, q[j] ** 2 + q[3 - i - j] ** 2
        mean, offset = polar_angle(q[3], q[i]), polar_angle(q[j], parity * q[3 - i - j])
        mean, offset = (
            jnp.where(along < _LOCKED * across, offset, mean),
            jnp.where(across < _LOCKED * along, mean, offset),
        )
        middle = 2 * polar_angle(safe_sqrt(along), safe_sqrt(across))
        if last == i:
            return jnp.stack([_wrapped(mean + offset), middle, _wrapped(mean - offset)])
        return jnp.stack([_wrapped(mean + offset), middle - jnp.pi / 2, _wrapped(parity * (offset - mean))])

    def _axes(self, angles: Array) -> Array:
        """The axis of each turn, in the body's frame."""
        first, second, third = jnp.asarray(self._directions())
        _, undo_second, undo_third = map(rotations.conjugate, self._turns(angles))
        first = rotations.rotate(undo_third, rotations.rotate(undo_second, first))
        return jnp.stack([first, rotations.rotate(undo_third, second), third])

    def _angle_rates(self, angles: Array, rates: Array) -> Array:
        a, b, c = self._axes(angles)
        return jnp.stack([cross(b, c), cross(c, a), cross(a, b)]) @ rates / dot(a, cross(b, c))


YAW_PITCH_ROLL, ZXZ = EulerAngles("ZYX"), EulerAngles("ZXZ")


def _wrapped(angle: Array) -> Array:
    return angle - 2 * jnp.pi * jax.lax.stop_gradient(jnp.round(angle / (2 * jnp.pi)))


def _stacked(function: Callable[..., Array], **given: tuple[Any, int]) -> Array:
    arrays = [jnp.asarray(value, float) for value, _ in given.values()]
    for array, (name, (_, size)) in zip(arrays, given.items(), strict=True):
        if array.shape[-1:] != (size,):
            raise InputError(f"{name} takes {size} numbers along its last axis, but has the shape {array.shape}.")
    leading = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    for _ in leading:
        function = jax.vmap(function)
    return function(*(jnp.broadcast_to(array, (*leading, array.shape[-1])) for array in arrays))
