"""The slow state that each segment shows by itself, as a record with sigmas."""

from collections.abc import Callable

import numpy as np

from rbfit.fitting.passes.segments import ANGLE, LOG_SPIN, SHAPE, STATE, moments_of
from rbfit.fitting.passes.state import State
from rbfit.numerics.polhodes import slow_squares
from rbfit.numerics.triangular import root_of, root_with_unit

# Of the columns of `slow_squares`: the channel, what makes it of the column, and the most that the column can be.
_CHANNELS: dict[str, tuple[Callable[[np.ndarray], np.ndarray], float]] = {
    "nutation": (lambda square: np.arcsin(np.sqrt(square)), 1.0),
    "spin_rate": (np.sqrt, np.inf),
    "energy": (np.positive, np.inf),
    "momentum": (np.positive, np.inf),
}
_APART = 1 + 1e-7 * np.arange(3)  # equal moments have no polhodes in the form of elliptic functions
_NUDGE = 1e-3  # of an error

Columns = dict[str, np.ndarray]


def measured_history(state: State, spread: np.ndarray | None = None) -> tuple[np.ndarray, Columns, Columns]:
    """The times, the channels and their sigmas. `spread` is that of the coordinates, whose errors all rows share."""
    if state.likelihood.linked:
        state = state.under(linked=False)
    segments, linear, widths = state.segments, state.linear, state.likelihood.widths
    # ln H and the angle in the middle of the segment, and the course's shape and ln I₃.
    picked = np.zeros((2, widths.shape[1]))
    picked[:, LOG_SPIN : ANGLE + 1], picked[:, STATE.stop - 2 : STATE.stop] = np.eye(2), -np.eye(2) / 2
    steps, course = picked @ state.solution.steps, state.trial.detail
    moments = np.concatenate([course.places[:, SHAPE], course.scales[state.arcs.arc, None]], axis=1)
    upper = root_with_unit(linear.roots[..., :-1] * widths[:, None])
    own = root_of(np.linalg.solve(upper.mT, (picked * widths[:, None]).mT))  # direction × (ln H, angle)

    middle = np.column_stack([linear.places @ picked.T + steps[..., -1], moments[..., -1]])
    shared = np.concatenate([steps, moments], axis=1)[..., :-1] @ (
        np.zeros((steps.shape[-1] - 1, 0)) if spread is None else spread
    )
    moves = np.concatenate([np.pad(own, ((0, 0), (0, 0), (0, 3))), shared.mT], axis=1)
    # The noise adds to the squared size of a wobble, in each of its two components and once for each phase.
    variance = np.sum(own[..., 1] ** 2, axis=1)
    floor = variance * np.maximum(segments.phases(linear.noise.weights(segments)), 1)

    def columns(at: np.ndarray, more: np.ndarray | float = 0.0) -> np.ndarray:
        lost = np.sin(at[:, 1]) ** 2 - (2 * floor + more) * np.cos(2 * middle[:, 1])
        return _slow_squares(
            moments_of(at[:, 2:4]) * np.exp(at[:, 4:]) * _APART, np.exp(at[:, 0] + at[:, 4]), lost, state.arcs.parts
        )

    values = columns(middle)
    changes = [(columns(middle + _NUDGE * move) - values) / _NUDGE for move in moves.swapaxes(0, 1)]
    errors = np.linalg.norm([*changes, columns(middle, 2 * np.sqrt(floor * variance)) - values], axis=0)
    seen = segments.total(linear.noise.weights(segments)).any(axis=0)
    channels, sigmas = {}, {}
    for (name, (form, most)), value, error in zip(_CHANNELS.items(), values[seen].T, errors[seen].T, strict=False):
        # A root is steep near zero, so the sigma is the least that holds both sides out to three sigmas.
        inside, sides = np.clip(value, 0, most), np.array([-3, -2, -1, 1, 2, 3])[:, None]
        reach = np.clip(inside + sides * (error + 1e-12 * np.abs(value) + 1e-300), 0, most)
        channels[name] = form(inside)
        sigmas[name] = np.max((form(reach) - channels[name]) / sides, axis=0)
    return segments.centre[seen], channels, sigmas


def _slow_squares(moments: np.ndarray, momentum: np.ndarray, lost: np.ndarray, arcs: list[slice]) -> np.ndarray:
    """From the point of each polhode that lies between the axes of the smallest and of the largest moment."""
    found = []
    for part in arcs:
        own, shares = moments[part.start], np.zeros((part.stop - part.start, 3))
        shares[:, own.argmax()], shares[:, own.argmin()] = lost[part], 1 - lost[part]
        found.append(slow_squares(own, shares * (momentum[part, None] / own) ** 2))
    return np.concatenate(found)
