"""The masses of a part in motion."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.parameters import Value

_SKEW = np.cross(np.eye(3)[:, None], np.eye(3)[None]).transpose(0, 2, 1)  # [v]× is the sum of vᵢ _SKEW[i]
_SHAPES = ([(), (3,)], [(), (3,), (3,), (3, 3)], [(), (3,), (3, 3), (3, 3)])


class Point(NamedTuple):
    """A mass, with its position from the hub's centre and its velocity as seen from the hub."""

    mass: Array
    position: Array
    velocity: Array


class Turning(NamedTuple):
    """A tensor of inertia in its own axes, the matrix whose columns are those, and its rates relative to the hub."""

    inertia: Array
    axes: Array
    rates: Array


Masses = Callable[[Array], Sequence[tuple[Value, ...]]]
Moving = Callable[[Array, Array], list[Point | Turning]]


def times(matrix: Array | np.ndarray, other: Array) -> Array:
    """matrix @ other, as a sum that fuses with its neighbours, which compiles faster than a product."""
    return jnp.sum(matrix * other, axis=1) if other.ndim == 1 else jnp.sum(matrix[:, :, None] * other, axis=1)


def skew(vector: Array) -> Array:
    """The matrix of a cross product."""
    return vector[0] * _SKEW[0] + vector[1] * _SKEW[1] + vector[2] * _SKEW[2]


def across(first: Array | np.ndarray, second: Array) -> Array:
    """first × second. Nested products that are written out by component take the compiler exponential time."""
    return times(skew(jnp.asarray(first)), second)


def moving_masses(masses: Masses, label: str) -> Moving:
    """The velocities and rates of masses that are placed by coordinates, by differentiating their places."""

    def placed(q: Array) -> list[list[Array]]:
        return [[jnp.asarray(value, float) for value in entry] for entry in masses(q)]

    def moving(q: Array, speeds: Array) -> list[Point | Turning]:
        found: list[Point | Turning] = []
        for entry, change in zip(*jax.jvp(placed, (q,), (speeds,)), strict=True):
            if [value.shape for value in entry] not in _SHAPES:
                raise InputError(
                    f"masses of {label} must return a list of (mass, position) or (mass, position, inertia, "
                    "3 × 3 rotation)."
                )
            found.append(Point(entry[0], entry[1], change[1]))
            if len(entry) == 4:
                own = entry[2] if entry[2].ndim == 2 else jnp.diag(entry[2])
                rates = times(_SKEW.reshape(3, 9), times(change[3], entry[3].T).ravel()) / 2
                found.append(Turning(own, entry[3], rates))
        return found

    return moving
