"""Rotations in SciPy's convention: a quaternion is (x, y, z, w) and turns body vectors into the reference frame."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.numerics.smooth import cross, dot

IDENTITY = np.array([0.0, 0.0, 0.0, 1.0])

_GENERATORS = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)  # the skew matrix of each axis
# A rotation matrix is 1 + 2 K² + 2 w K, with K the skew matrix of the quaternion's vector part.
_SKEW = np.append(_GENERATORS, np.zeros(9)).reshape(4, 3, 3)
_QUADRATIC = 2 * (_SKEW[:, None] @ _SKEW + np.eye(4)[3, :, None, None, None] * _SKEW).reshape(16, 9)


def multiply(p: Array, q: Array) -> Array:
    vector = p[3] * q[:3] + q[3] * p[:3] + cross(p, q)
    return jnp.append(vector, p[3] * q[3] - dot(p, q))


def conjugate(q: Array) -> Array:
    return q * jnp.array([-1.0, -1.0, -1.0, 1.0])


def normalised(q: Array) -> Array:
    return q / jnp.sqrt(dot(q, q) + q[3] ** 2)


def rotate(q: Array, vector: Array) -> Array:
    twice = 2 * cross(q, vector)
    return vector + q[3] * twice + cross(q, twice)


def quaternion_rate(q: Array, rates: Array) -> Array:
    return 0.5 * jnp.append(q[3] * rates + cross(q, rates), -dot(q, rates))


def about(axis: np.ndarray, angle: Any) -> Array:
    """A turn about a unit vector."""
    return jnp.append(jnp.sin(angle / 2) * axis, jnp.cos(angle / 2))


def from_rotation_vector(vector: Array) -> Array:
    squared = dot(vector, vector)
    small = squared < 1e-6
    angle = jnp.sqrt(jnp.where(small, 1.0, squared))
    sine = jnp.where(small, 0.5 - squared / 48 + squared**2 / 3840, jnp.sin(angle / 2) / angle)
    return jnp.append(sine * vector, jnp.where(small, 1 - squared / 8 + squared**2 / 384, jnp.cos(angle / 2)))


def to_rotation_vector(q: Array) -> Array:
    """The reverse of `from_rotation_vector`, for turns of less than a whole one."""
    small = (squared := dot(q, q)) < 1e-8
    sine = jnp.sqrt(jnp.where(small, 1.0, squared))
    return 2 * q[:3] * jnp.where(small, 1 + squared / 6, jnp.arctan2(sine, q[3]) / sine)


def to_matrix(q: Array) -> Array:
    return jnp.eye(3) + ((q[:, None] * q[None]).ravel() @ _QUADRATIC).reshape(3, 3)


# NumPy versions for starts from data. SciPy's Rotation does the same, but takes longer to import than a fit to run.


def rotation_vectors(q: np.ndarray) -> np.ndarray:
    """The shortest rotation vector of each quaternion."""
    q = q * np.where(q[..., 3:] < 0, -1.0, 1.0)
    sine = np.linalg.norm(q[..., :3], axis=-1, keepdims=True)
    return q[..., :3] * 2 * np.arctan2(sine, q[..., 3:]) / np.maximum(sine, 1e-300)


def quaternions(vectors: np.ndarray) -> np.ndarray:
    angle = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.concatenate([vectors * np.sinc(angle / (2 * np.pi)) / 2, np.cos(angle / 2)], axis=-1)


def matrices(vectors: np.ndarray) -> np.ndarray:
    """The matrix of each rotation vector."""
    half = np.sqrt(np.vecdot(vectors, vectors) + 1e-300)[..., None, None] / 2
    skew = (vectors @ _GENERATORS).reshape(*vectors.shape, 3) * (np.sin(half) / half)
    return np.eye(3) + np.cos(half) * skew + skew @ skew / 2


def quaternions_of_matrices(m: np.ndarray) -> np.ndarray:
    products, trace = np.empty((*m.shape[:-2], 4, 4)), np.trace(m, axis1=-2, axis2=-1)  # 4 q qᵀ
    products[..., :3, :3] = m + m.mT + (1 - trace)[..., None, None] * np.eye(3)
    products[..., 3, :3] = products[..., :3, 3] = (m - m.mT)[..., [2, 0, 1], [1, 2, 0]]
    products[..., 3, 3] = 1 + trace
    largest = np.diagonal(products, axis1=-2, axis2=-1).argmax(axis=-1)
    row = np.take_along_axis(products, largest[..., None, None], axis=-2)[..., 0, :]
    return row / np.linalg.norm(row, axis=-1, keepdims=True)


def rotation_vector_of_matrix(m: np.ndarray) -> np.ndarray:
    return rotation_vectors(quaternions_of_matrices(m))


def turns_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The body-frame rotation vectors that lead from each of `first` to each of `second`."""
    vector = first[:, 3:] * second[:, :3] - second[:, 3:] * first[:, :3] - np.cross(first[:, :3], second[:, :3])
    return rotation_vectors(np.column_stack([vector, np.sum(first * second, axis=1)]))


def integrated(time: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The attitude matrix at each time, from the identity at time zero and the body rates."""
    steps = np.diff(time)[:, None]
    turns = (rates[1:] + rates[:-1]) * steps / 2 + np.cross(rates[:-1], rates[1:]) * steps**2 / 12
    return chained(np.concatenate([rates[:1] * time[0], turns]))


def chained(turns: np.ndarray) -> np.ndarray:
    """The attitude matrix after each of these turns about body axes."""
    track = matrices(turns)
    for doubling in range((len(track) - 1).bit_length()):  # a running product, without a loop over the samples
        track[1 << doubling :] = track[: -(1 << doubling)] @ track[1 << doubling :]
    return track
