"""Starts for the path of a body in free flight, which is linear in its parameters once the attitude is known."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rbfit.guides.bodies.starts.driven import attitude_track, best_turns
from rbfit.guides.bodies.starts.rates import measured_rates
from rbfit.models.base import Channels
from rbfit.numerics import rotations
from rbfit.numerics.curves import integral
from rbfit.units import STANDARD_GRAVITY

_SEARCH_SAMPLES = 150


def path_starts(body: Any, pushes: Any, time: np.ndarray, channels: Channels) -> Iterator[dict[str, Any]]:
    """Values for the attitude as given or measured, and then for the initial attitudes that suit the path best.

    `pushes` is the known force history at each time.
    """
    rest = {"r0": np.zeros(3), "v0": np.zeros(3), "offset": np.zeros(3), "force": np.zeros(3)}
    rest |= {"g": STANDARD_GRAVITY, "mass": 1.0}  # type: ignore[dict-item]
    if "position" not in channels and "velocity" not in channels:
        yield rest
        return
    rates = np.zeros((len(time), 3)) + (0.0 if body.w0 is None else body.w0)
    if turning := "rates" in channels or "quaternion" in channels:
        at, measured = measured_rates(time, channels)
        rates = np.column_stack([np.interp(time, at, column) for column in measured.T])
    track = attitude_track(body, time, channels, time, rates)
    force = np.zeros((len(time), 3)) + pushes + (0.0 if body.force is None else body.force)

    def regress(attitudes: np.ndarray, rows: Any = slice(None)) -> tuple[float, dict[str, Any]]:
        # The columns: the centre of mass's first position and velocity, g, 1/mass and the offset.
        eye, t = np.broadcast_to(np.eye(3), attitudes.shape), time[rows, None, None]
        kick = integral(time[rows], attitudes @ force[rows, :, None])
        swing = attitudes @ np.cross(rates[rows, None], np.eye(3)[None]).transpose(0, 2, 1)
        designs = {
            "position": [eye, eye * t, -eye[..., 2:] * t**2 / 2, integral(time[rows], kick), -attitudes * turning],
            "velocity": [0 * eye, eye, -eye[..., 2:] * t, kick, -swing * turning],
        }
        names = [name for name in designs if name in channels]
        design = np.concatenate([np.concatenate(designs[name], axis=2).reshape(-1, 11) for name in names])
        target = np.concatenate([channels[name][rows].ravel() for name in names])
        design, target = design[np.isfinite(target)], target[np.isfinite(target)]
        found = np.linalg.lstsq(design, target, rcond=1e-8)[0]
        offset = found[8:]
        values = {
            "r0": found[:3] - attitudes[0] @ offset,
            "v0": found[3:6] - swing[0] @ offset,
            "g": found[6],
            "mass": 1 / found[7] if found[7] > 0 else 1.0,
            "offset": offset,
        }
        return float(np.sum((design @ found - target) ** 2)), rest | values

    yield regress(track)[1]
    if turning and "quaternion" not in channels and body.attitude0 is None:
        rows = slice(None, None, 1 + len(time) // _SEARCH_SAMPLES)
        for turn in best_turns(lambda turn: regress(turn @ track[rows], rows)[0], count=2):
            yield regress(turn @ track)[1] | {"attitude0": rotations.rotation_vector_of_matrix(turn @ track[0])}
