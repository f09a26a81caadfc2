"""The same body with its principal axes numbered after the sensor's axes that they lie nearest to."""

from collections.abc import Collection
from itertools import permutations

import numpy as np

from rbfit.models.bodies.body import Body
from rbfit.models.inertia import MOMENTS
from rbfit.models.parameters import Value
from rbfit.numerics import rotations


def renumbered(body: Body, free: Collection[str]) -> dict[str, Value] | None:
    """None if the numbers are already so. A moment that is not free keeps its number."""
    if "axes" not in free or any(getattr(body, name) is None for name in MOMENTS):
        return None
    axes = rotations.matrices(np.asarray(body.axes))
    orders = [
        order
        for order in permutations(range(3))
        if all(name in free or order[index] == index for index, name in enumerate(MOMENTS))
    ]
    order = list(max(orders, key=lambda order: np.abs(axes[[0, 1, 2], order]).sum()))
    turned = axes[:, order] * np.where(axes[[0, 1, 2], order] < 0, -1.0, 1.0)
    if np.linalg.det(turned) < 0:
        turned[:, turned.diagonal().argmin()] *= -1
    if np.array_equal(turned, axes):
        return None
    moments = {name: getattr(body, MOMENTS[index]) for name, index in zip(MOMENTS, order, strict=True)}
    return moments | {"axes": rotations.rotation_vector_of_matrix(turned)}
