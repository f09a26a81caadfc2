"""Tabulated positions, as rows of the date, x, y and z, and the polynomials between them."""

import numpy as np

from rbfit.orbit.earth import MU

_POINTS = 8  # under one polynomial
_WIDEST = 0.7  # rad of a circular orbit. Over a longer step the polynomial misses by kilometres, so that is a gap.
_STEP = 60.0  # s: closer rows add only their noise


def _gaps(track: np.ndarray) -> np.ndarray:
    return np.diff(track[:, 0]) * np.sqrt(MU / np.linalg.norm(track[1:, 1:], axis=1) ** 3) > _WIDEST


def thinned(track: np.ndarray) -> np.ndarray:
    track = track[np.diff(track[:, 0], prepend=-np.inf) > 0]
    if len(track) <= _POINTS:
        return track
    gaps, elapsed = _gaps(track), track[:, 0] - track[0, 0]
    step = min(_STEP, np.diff(elapsed)[~gaps].sum() / (gaps.sum() + 1) / (2 * _POINTS)) or _STEP
    return track[(np.diff(elapsed // step, prepend=-1) > 0) | np.append(gaps, True)]


def _windows(track: np.ndarray, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each date the rows of its polynomial, and whether the date lies in an unbroken run of that many."""
    times, count = track[:, 0], min(_POINTS, len(track))
    edges = np.flatnonzero(np.concatenate([[True], _gaps(track), [True]]))
    before = np.maximum(np.searchsorted(times, dates + 1e-3, "right") - 1, 0)
    run = np.searchsorted(edges, before, "right")
    first, end = edges[run - 1], edges[run]
    inside = (dates >= times[first] - 1e-3) & (dates <= times[end - 1] + 1e-3) & (end - first >= count)
    return np.clip(before - count // 2 + 1, first, end - count)[:, None] + np.arange(count), inside


def covers(track: np.ndarray, dates: np.ndarray) -> np.ndarray:
    return _windows(track, dates)[1] if len(track) > _POINTS // 2 else np.zeros(len(dates), bool)


def states(track: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """The positions, velocities and accelerations at dates that it covers, by Newton's divided differences."""
    rows = track[_windows(track, dates)[0].T]
    times, terms = rows[..., :1] - dates[:, None], rows[..., 1:]
    for k in range(1, len(rows)):
        terms[k:] = (terms[k:] - terms[k - 1 : -1]) / (times[k:] - times[:-k])
    found = np.zeros((3, len(dates), 3))
    for time, term in zip(times[::-1], terms[::-1], strict=True):
        found = np.array([term, found[0], 2 * found[1]]) - time * found
    return found


def departure(track: np.ndarray) -> float:
    """By what share its usual acceleration differs from gravity. Infinite if the rows are too sparse to tell."""
    dates = track[covers(track, track[:, 0]), 0]
    if not dates.size:
        return np.inf
    position, _, acceleration = states(track, dates[:: len(dates) // 200 + 1])
    distance = np.linalg.norm(position, axis=1, keepdims=True)
    return float(np.median(np.linalg.norm(acceleration * distance**2 / MU + position / distance, axis=1)))
