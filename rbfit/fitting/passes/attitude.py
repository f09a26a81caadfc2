"""The field and the attitude through each pass, from a magnetometer and the turn that the gyro shows.

In axes that the gyro holds still, the measured field must change as slowly as the orbit changes it. That gives the
magnetometer's offset and a field without noise. With the orbit's own field it gives the attitude too.
"""

from typing import NamedTuple

import numpy as np

from rbfit.guides.drift.rates.passes import cut, lengths_of
from rbfit.numerics import rotations
from rbfit.numerics.curves import integral

_PARABOLA = 300.0  # s, for which one follows the field along a low orbit to a percent
_FEWEST = 6  # samples: twice what a parabola takes
_ROUGH = 0.2  # of the field: a misfit beyond which a torque would be guesswork
_OUTLIER = 5.0  # times the median misfit
_STEPS = 4


class Sighting(NamedTuple):
    """For each sample."""

    attitude: np.ndarray  # matrices, to the reference's axes or else to those that the gyro holds still
    field: np.ndarray  # in those axes
    usable: np.ndarray


def sighted(
    time: np.ndarray, turned: np.ndarray, starts: np.ndarray, measured: np.ndarray, reference: np.ndarray | None = None
) -> Sighting:
    """`turned` has the gyro's attitude matrices, which hold from each of the rows `starts` to the next."""
    present = np.isfinite(measured).all(axis=1)
    size = float(np.median(np.linalg.norm(measured[present], axis=1))) if present.any() else 0.0
    if not size > 0:
        return Sighting(turned, np.zeros_like(measured), np.zeros(len(time), bool))
    measured = np.where(present[:, None], measured / size, 0.0)
    steps = np.diff(time, prepend=time[0])
    steps[starts] = 0.0
    pieces = cut(starts, np.clip(steps / _PARABOLA, 1e-9, 1.0))
    along = (time - _each(np.add.reduceat(time, pieces) / lengths_of(pieces, len(time)), pieces, len(time))) / _PARABOLA
    parabola = np.einsum("ij,sk->sijk", np.eye(3), np.vander(along, 3)).reshape(-1, 3, 9)
    rows, kept = np.dstack([turned, turned @ measured[..., None]]), present
    for _ in range(2):
        left = _less_fit(parabola, rows, kept, pieces)
        offset = _least_squares(left[kept])
        misses = np.linalg.norm(left @ np.append(-offset, 1.0), axis=1)
        kept = present & (misses <= _OUTLIER * np.median(misses[present]) + 1e-9)
    field = (rows - left) @ np.append(-offset, 1.0)
    if reference is None:
        return Sighting(turned, size * field, _fits(misses, field, kept, pieces))

    reference, centres = (
        reference / np.median(np.linalg.norm(reference, axis=1)),
        starts + lengths_of(starts, len(time)) // 2,
    )
    # What an error of the gyro's bias turns the axes by, from the middle of a pass.
    levers = integral(np.cumsum(steps), turned)
    levers -= _each(levers[centres], starts, len(time))
    bias = np.zeros(3)
    for step in range(_STEPS):
        attitude = rotations.matrices(levers @ bias) @ turned
        seen = (attitude @ (measured - offset)[..., None])[..., 0]
        first = _each(
            _best_turns(np.add.reduceat(reference[:, :, None] * seen[:, None] * kept[:, None, None], starts)),
            starts,
            len(time),
        )
        expected = (first.mT @ reference[..., None])[..., 0]
        miss = seen - expected * np.vecdot(seen, expected)[kept].sum() / np.vecdot(expected, expected)[kept].sum()
        if step < _STEPS - 1:
            across = np.cross(seen[:, None], np.eye(3)).mT
            rows = np.dstack([across @ levers, attitude, expected[..., None], miss[..., None]])
            change = _least_squares(_less_fit(across, rows, kept, starts)[kept])
            bias, offset = bias + change[:3], offset + change[3:6]
    return Sighting(
        first @ attitude,
        size * (first @ field[..., None])[..., 0],
        _fits(np.linalg.norm(miss, axis=1), field, kept, starts),
    )


def follows_gyro(time: np.ndarray, rates: np.ndarray, starts: np.ndarray, measured: np.ndarray) -> bool:
    """Whether the field turns as the rates say, as it does where both sensors have the same axes and clock."""
    whole = np.isfinite(rates).all(axis=1)
    if whole.sum() < _FEWEST:
        return False
    filled = np.column_stack([np.interp(time, time[whole], axis[whole]) for axis in rates.T])
    return bool(sighted(time, rotations.integrated(time - time[0], filled), starts, measured).usable.mean() > 0.5)


def _each(values: np.ndarray, starts: np.ndarray, count: int) -> np.ndarray:
    return np.repeat(values, lengths_of(starts, count), axis=0)


def _less_fit(basis: np.ndarray, rows: np.ndarray, kept: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """sample × axis × column, less the best combination of the `basis` in each stretch."""
    weighted = (basis * kept[:, None, None]).mT
    normal, right = (np.add.reduceat(weighted @ one, starts) for one in (basis, rows))
    return rows - basis @ _each(np.linalg.pinv(normal, 1e-12, hermitian=True) @ right, starts, len(rows))


def _least_squares(rows: np.ndarray) -> np.ndarray:
    """For the last column. What the others leave open, within the size of the field itself, stays zero."""
    flat = rows.reshape(-1, rows.shape[-1])
    normal = flat.T @ flat
    return np.linalg.solve(
        normal[:-1, :-1] + (normal[-1, -1] / max(len(flat), 1) + 1e-12) * np.eye(len(normal) - 1), normal[:-1, -1]
    )


def _best_turns(products: np.ndarray) -> np.ndarray:
    """Wahba's problem."""
    left, _, right = np.linalg.svd(products)
    left[..., 2] *= np.linalg.det(left @ right)[:, None]
    return left @ right


def _fits(misses: np.ndarray, field: np.ndarray, kept: np.ndarray, starts: np.ndarray) -> np.ndarray:
    count, squares, sizes = (np.add.reduceat(one * kept, starts) for one in (1.0, misses**2, np.vecdot(field, field)))
    return _each((count >= _FEWEST) & (squares < _ROUGH**2 * sizes), starts, len(kept))
