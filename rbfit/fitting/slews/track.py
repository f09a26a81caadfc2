"""How the body has turned from each sample to the next, by its gyro and its star tracker."""

from typing import NamedTuple

import numpy as np

from rbfit.fitting.slews.mounting import Mounting, mounting_of
from rbfit.guides.bodies.wheels import all_covered
from rbfit.numerics import rotations
from rbfit.telemetry import Telemetry
from rbfit.telemetry.cleaning.wheels import plain_rows

_JUMP = 8.0  # times the usual mismatch
_GAP = 8.0  # times the usual step
_PIECES = 16  # into which a record is cut to hold the gyro against the tracker


class MeasuredTurn(NamedTuple):
    """Arrays by sample, and then by the step that leads to it."""

    rows: np.ndarray  # of the record: those with all three rates, and no spike
    time: np.ndarray  # from its first row
    steps: np.ndarray  # of time; zero for a gap, across which nothing is known
    rates: np.ndarray
    changes: np.ndarray  # dω/dt
    turns: np.ndarray  # rotation vectors, by the gyro's readings as they are
    mismatch: np.ndarray  # what the tracker adds to that
    piece: np.ndarray  # counted from 1; zero where the tracker does not cover the step
    jumps: np.ndarray  # the times at which its quaternions jump
    mounting: Mounting | None = None


def track_of(record: Telemetry) -> MeasuredTurn:
    rows = plain_rows(record.rates)
    rows = rows[np.diff(record.time[rows], prepend=-np.inf) > 0]
    time, rates = record.time[rows] - record.time[0], record.rates[rows]
    changes, steps = np.gradient(rates, time, axis=0), np.diff(time)[:, None]
    steps = steps * (steps <= _GAP * np.median(steps))
    bends = np.cross(rates[:-1], rates[1:]) - np.diff(changes, axis=0)
    turns = np.concatenate([rates[:1] * time[0], (rates[1:] + rates[:-1]) * steps / 2 + bends * steps**2 / 12])
    steps, untracked = np.append(time[0], steps), (np.zeros_like(rates), np.zeros(len(time), int), np.zeros(0))
    track = MeasuredTurn(rows, time, steps, rates, changes, turns, *untracked)
    return _with_tracker(track, record) if "quaternion" in record else track


def paired(track: MeasuredTurn, time: np.ndarray, speeds: np.ndarray, delay: float) -> tuple[np.ndarray, np.ndarray]:
    """For each sample, the time at which to read the wheels' log; and whether a speed was measured then.

    Between its samples a log is a guess, with errors that are far from white. So each speed counts once.
    """
    logged = time[np.isfinite(speeds[:, np.isfinite(speeds).sum(axis=0).argmin()])]
    logged = logged[all_covered(time, speeds, logged)]
    nearest = np.rint(np.interp(logged - delay, track.time, np.arange(len(track.time)))).astype(int)
    apart = np.abs(logged - delay - track.time[nearest])
    order = np.argsort(apart, kind="stable")
    order = order[apart[order] < 0.75 * np.median(np.diff(track.time))]
    rows, closest = np.unique(nearest[order], return_index=True)
    read, usable = track.time + delay, np.zeros(len(track.time), bool)
    read[rows], usable[rows] = logged[order[closest]], True
    return read, usable


def _with_tracker(track: MeasuredTurn, record: Telemetry) -> MeasuredTurn:
    """A quaternion between two samples of the gyro is carried to the nearer one."""
    seen = np.flatnonzero(np.isfinite(record.quaternion).all(axis=1))
    at = record.time[seen] - record.time[0]
    nearest, first = np.unique(
        np.rint(np.interp(at, track.time, np.arange(len(track.time)))).astype(int), return_index=True
    )
    if len(nearest) < 2 * _PIECES:
        return track
    quaternions = record.quaternion[seen[first]]
    gyro, whole = rotations.chained(track.turns), np.diff(np.cumsum(track.steps == 0)[nearest]) == 0
    mounting = mounting_of(gyro[nearest], track.time[nearest], quaternions, at[first], whole)
    track = track._replace(mounting=mounting)
    if mounting is None or mounting.frame_rate:
        return track
    attitudes = rotations.matrices(rotations.rotation_vectors(quaternions) * (-1 if mounting.is_inverse else 1))
    carried = track.rates[nearest] * (track.time[nearest] - at[first])[:, None]
    measured = attitudes @ mounting.axes @ rotations.matrices(carried)
    # In the gyro's inertial frame, the turn by which the tracker gains on it from each quaternion to the next.
    offsets = gyro[nearest] @ measured.mT
    gained = offsets[:-1] @ offsets[1:].mT
    gains = (gained.mT - gained)[:, [1, 2, 0], [2, 0, 1]] / 2
    sizes, spans = np.arccos(np.clip((np.trace(gained, axis1=1, axis2=2) - 1) / 2, -1, 1)), np.diff(track.time[nearest])
    # A sampled gyro misses up to the change of its rate within a step.
    missed = np.diff(
        np.cumsum(
            np.linalg.norm(np.diff(track.rates, axis=0, prepend=track.rates[:1]), axis=1)
            * np.diff(track.time, prepend=0.0)
        )[nearest]
    )
    is_jump = sizes > _JUMP * np.median(sizes) * np.maximum(spans / np.median(spans), 1.0) + missed
    steps = np.arange(nearest[0] + 1, nearest[-1] + 1)
    span = np.searchsorted(nearest, steps) - 1
    has_gap = np.bincount(span, track.steps[steps] == 0) > 0
    is_jump, whole = is_jump & ~has_gap, ~(is_jump | has_gap)[span]
    steps, span = steps[whole], span[whole]
    shares = (track.time[steps] - track.time[steps - 1]) / spans[span]
    track.mismatch[steps] = np.einsum("sji,sj->si", gyro[steps], gains[span]) * shares[:, None]
    track.piece[steps] = 1 + span * _PIECES // len(spans)
    return track._replace(jumps=track.time[nearest[1:][is_jump]])
