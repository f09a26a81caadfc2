"""How logged quaternions relate to the gyro: their axes, their direction, and whether their reference turns."""

from typing import NamedTuple

import numpy as np

from rbfit.numerics import rotations

_JUMP = 8.0  # times the usual mismatch
_MISFIT = 0.3  # of the turns: quaternions that are further from the gyro show another rotation
_PLAIN = 30.0  # in χ²: what three more numbers must gain
_FEWEST = 16  # steps


class Mounting(NamedTuple):
    axes: np.ndarray  # from the gyro's to the tracker's; the identity unless the record shows otherwise
    is_inverse: bool  # whether the quaternions turn the reference frame into the body's
    frame_rate: float  # of that reference, such as an orbit's frame; zero for the stars
    misfit: float

    @property
    def angle(self) -> float:
        return float(np.linalg.norm(rotations.rotation_vector_of_matrix(self.axes)))


def mounting_of(
    gyro: np.ndarray, gyro_time: np.ndarray, quaternions: np.ndarray, time: np.ndarray, whole: np.ndarray
) -> Mounting | None:
    """None if the two do not turn alike. `gyro` has attitude matrices, and `whole` the steps that span no gap."""
    turns = np.array([rotations.rotation_vector_of_matrix(one) for one in gyro[:-1].mT @ gyro[1:]])
    ours, steps, tried = turns / np.diff(gyro_time)[:, None], np.diff(time)[:, None], []
    for is_inverse in (False, True) if whole.sum() > _FEWEST else ():
        own = quaternions * [-1, -1, -1, 1] if is_inverse else quaternions
        theirs = rotations.turns_between(own[:-1], own[1:]) / steps
        # The size of a turn is the same in any axes, so jumps show before the axes are known.
        apart = np.abs(np.linalg.norm(theirs, axis=1) - (sizes := np.linalg.norm(ours, axis=1)))
        smooth = whole & (apart <= _JUMP * np.median(apart[whole]) + _MISFIT * sizes)
        if (found := _regressed(ours, theirs, steps, smooth, is_inverse)) is not None:
            tried.append(found)
    # Slews about one axis look the same either way.
    return min(tried, key=lambda one: one.misfit * (1 + one.is_inverse), default=None)


def _regressed(
    ours: np.ndarray, theirs: np.ndarray, steps: np.ndarray, smooth: np.ndarray, is_inverse: bool
) -> Mounting | None:
    """Their rates are a matrix times ours, plus a bias. The gyro's scales are the symmetric factor of that matrix."""
    one, other = (rates[smooth] - rates[smooth].mean(axis=0) for rates in (ours, theirs))
    ridge = 1e-4 * np.sum(one**2) * np.eye(3)  # for an axis without a turn
    rough = _nearest_rotation(other.T @ one + ridge)
    inverse = np.linalg.pinv(one.T @ one + ridge)
    linear = (other.T @ one + rough @ ridge) @ inverse
    axes, misses = _nearest_rotation(linear), other - one @ linear.T
    squares = float(np.sum(misses**2))
    if np.sum((other - one @ (axes.T @ linear).T) ** 2) - squares <= _PLAIN * squares / misses.size:
        axes = np.eye(3)
    misfit = float(np.sum((other - one @ axes.T) ** 2))
    noise = np.sum(np.diff(other, axis=0) ** 2) / 3  # an attitude's noise is in two turns, with opposite signs
    if not misfit < _MISFIT**2 * np.sum(one**2) + 2 * min(noise, np.sum(one**2)):
        return None

    # A steady turn of the reference appears in the body's axes, and so changes with the attitude.
    seen = rotations.chained(np.where(smooth[:, None], theirs, ours @ axes.T) * steps)[smooth].mT
    seen = seen - seen.mean(axis=0)
    seen = (seen - np.tensordot(one @ inverse, np.tensordot(one.T, seen, 1), 1)).reshape(-1, 3)
    rate = np.linalg.lstsq(seen, misses.ravel())[0]
    turns = np.sum((seen @ rate) ** 2) > _PLAIN * squares / misses.size + 1e-6 * np.sum(one**2)
    return Mounting(axes, is_inverse, float(np.linalg.norm(rate)) * bool(turns), misfit)


def _nearest_rotation(matrix: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left * [1, 1, np.linalg.det(left @ right)] @ right)
