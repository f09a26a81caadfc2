"""Quaternion algebra on arrays of rows. The scalar comes last, and q rotates body vectors into the reference frame."""

from __future__ import annotations

import numpy as np


def multiply(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    u, v, a, b = p[:, :3], q[:, :3], p[:, 3:], q[:, 3:]
    return np.hstack([a * v + b * u + np.cross(u, v), a * b - (u * v).sum(axis=1, keepdims=True)])


def conjugate(q: np.ndarray) -> np.ndarray:
    return q * [-1.0, -1.0, -1.0, 1.0]


def rotate(q: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    twice = 2 * np.cross(q[:, :3], vectors)
    return vectors + q[:, 3:] * twice + np.cross(q[:, :3], twice)


def _turn(axis: str, angle: np.ndarray) -> np.ndarray:
    q = np.zeros((len(angle), 4))
    q[:, "xyz".index(axis)], q[:, 3] = np.sin(angle / 2), np.cos(angle / 2)
    return q


def from_euler(sequence: str, angles: np.ndarray) -> np.ndarray:
    """The attitude after three turns about the moving axes in `sequence`, such as "zxz"."""
    first, second, third = (_turn(axis, angle) for axis, angle in zip(sequence, angles.T, strict=True))
    return multiply(multiply(first, second), third)


def rates_from_euler(sequence: str, angles: np.ndarray, angle_rates: np.ndarray) -> np.ndarray:
    """Body rates from Euler angles and their time derivatives."""
    rates = np.zeros_like(angles)
    for axis, angle, rate in zip(sequence, angles.T, angle_rates.T, strict=True):
        rates = rotate(_turn(axis, -angle), rates)
        rates[:, "xyz".index(axis)] += rate
    return rates


def to_euler(sequence: str, q: np.ndarray) -> np.ndarray:
    """The inverse of `from_euler`, with the middle angle in [0, π] for z-x-z and the like, else in [-π/2, π/2]."""
    i, j, last = ("xyz".index(axis) for axis in sequence)
    k, sign = 3 - i - j, 1 if (j - i) % 3 == 1 else -1
    m = np.stack([rotate(q, np.broadcast_to(axis, (len(q), 3))) for axis in np.eye(3)], axis=2)
    if last == i:
        middle = np.arccos(np.clip(m[:, i, i], -1, 1))
        first, third = np.arctan2(m[:, j, i], -sign * m[:, k, i]), np.arctan2(m[:, i, j], sign * m[:, i, k])
    else:
        middle = np.arcsin(np.clip(sign * m[:, i, k], -1, 1))
        first, third = np.arctan2(-sign * m[:, j, k], m[:, k, k]), np.arctan2(-sign * m[:, i, j], m[:, i, i])
    return np.column_stack([first, middle, third])


def rates_between(time: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The mean body rate over each step, taking the shorter way round."""
    step = multiply(conjugate(q[:-1]), q[1:])
    step *= np.where(step[:, 3:] < 0, -1, 1)
    sine = np.linalg.norm(step[:, :3], axis=1, keepdims=True)
    return step[:, :3] * 2 * np.arctan2(sine, step[:, 3:]) / np.maximum(sine, 1e-300) / np.diff(time)[:, None]
