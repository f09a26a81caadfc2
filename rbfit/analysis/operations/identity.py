"""Whether new passes can be those of the craft that was fitted."""

import numpy as np

from rbfit.errors import InputError
from rbfit.fitting.options import Options
from rbfit.fitting.passes.likelihood import MOVES
from rbfit.fitting.passes.problem import unlinked
from rbfit.fitting.passes.segments import AXES, BIAS, FEWEST_SAMPLES, SHAPE, moments_of
from rbfit.models.drift.averaged import AveragedBody
from rbfit.models.inertia import RATIOS
from rbfit.numerics import rotations
from rbfit.results.motion import Trajectory
from rbfit.results.result import Result
from rbfit.telemetry import Telemetry

_SURE = 5.0  # standard errors
_BEYOND_A_CHANGE = 3 * MOVES["inertia"]["inertia"]
_SLIGHT = 0.01  # in a ratio of moments: what a torque may feign in a few passes
_OTHER_UNIT = 30.0  # a factor in the spin: about half that between degrees and radians
_NEAREST = 100  # samples
_NUDGE = 1e-3  # of an error


def refuse_another_craft(old: Result, record: Telemetry) -> None:
    """A craft's inertia may change, but hardly by a third, and its gyro's bias does not change with it."""
    if old.history is None:
        return
    _refuse_another_size(old.data[-1], record)
    if np.isfinite(record.rates).all(axis=1).sum() < 2 * FEWEST_SAMPLES:
        return
    try:
        state = unlinked(AveragedBody(), [record.only(["rates"])], Options())[0]
    except InputError:
        return
    place, (fitted, _, _) = state.trial.detail.places[-1], old.linearisation
    own, moves, body = place[:, -1], place[:, :-1] @ state.spread_of_the_body(), Trajectory(old, len(old.data) - 1)
    assert body.body is not None

    now, *nudged = (_tensor(own + _NUDGE * move) for move in np.pad(moves.T, ((1, 0), (0, 0))))
    before, errors = 3 * body.body[0] / np.trace(body.body[0]), [old.errors.get(name, 0.0) for name in RATIOS]
    unsure = np.linalg.norm(nudged - now, axis=0) / _NUDGE + sum(np.inf if one is None else one for one in errors)
    reshaped = np.max(np.abs(now - before) - _SURE * unsure)
    nearest = np.abs(body.body[1] @ rotations.matrices(own[AXES])).max()
    turned = np.arccos(min(nearest, 1.0)) - _SURE * np.linalg.norm(moves[AXES][:2])

    bias, is_bias = old.model.values()["bias"], np.char.startswith(fitted, "bias")
    wander = state.segments.spin * sum(old.process_noise.get(kind, 0.0) for kind in ("offset", "drift"))
    unsure = np.linalg.norm(moves[BIAS], axis=1) + wander + np.linalg.norm(old.linearisation.spread[is_bias])
    is_other_gyro = bias is not None and np.any(np.abs(own[BIAS] - bias) > _SURE * unsure)
    if max(reshaped, turned) > _BEYOND_A_CHANGE or (is_other_gyro and reshaped > _SLIGHT):
        more = ", about other axes" * bool(turned > _BEYOND_A_CHANGE) + ", and its bias differs" * bool(is_other_gyro)
        ours, theirs = (" : ".join(f"{part:.3f}" for part in one.diagonal() / one[2, 2]) for one in (before, now))
        raise InputError(
            f"{record.name or 'the new data'} seems to be from another craft: its moments about x, y and z are as "
            f"{theirs} and not {ours}{more}. If it is the same craft, fit all files together with `rbfit fit`."
        )


def _refuse_another_size(old: Telemetry, record: Telemetry) -> None:
    """Against the old samples that are nearest in time, since a long spin-down changes the size too."""
    sizes = np.linalg.norm(np.nan_to_num(record.rates), axis=1)
    near = np.argsort(np.abs(old.time - np.median(record.time)))[:_NEAREST]
    ours, theirs = np.median(np.linalg.norm(np.nan_to_num(old.rates[near]), axis=1)), np.median(sizes)
    if ours and not ours / _OTHER_UNIT < theirs < ours * _OTHER_UNIT:
        raise InputError(
            f"{record.name or 'the new data'} turns at {np.degrees(theirs):.3g} deg/s, and the fitted craft at "
            f"{np.degrees(ours):.3g}. Check the unit (--unit rates=), and that the gyro was on. If the spin has "
            "changed so much, start a new fit with `rbfit fit`."
        )


def _tensor(place: np.ndarray) -> np.ndarray:
    """In the gyro's axes, for a mean moment of one."""
    moments, axes = moments_of(place[SHAPE]), rotations.matrices(place[AXES])
    return np.asarray((axes * moments / moments.mean()) @ axes.T)
