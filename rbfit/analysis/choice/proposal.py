"""From the channels, the evidence and what the user has said to the few models that are worth a fit."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from rbfit.analysis.choice import evidence
from rbfit.analysis.choice.evidence import Evidence
from rbfit.analysis.passes.history.history import Reduced, reduce_rates
from rbfit.analysis.passes.windows import MANY_TURNS, free_windows
from rbfit.errors import InputError
from rbfit.models.parameters import Free, Value
from rbfit.numerics import rotations
from rbfit.results.result import Flag
from rbfit.telemetry.channels import INPUTS, SENSED
from rbfit.telemetry.grouping import on_one_clock, pass_rows
from rbfit.telemetry.record import Telemetry, assemble

LAWS = ("gamma", "beta")
_SHOWN = 3.5  # standard errors, for drag or a bias to be fitted
_FEWEST_ROWS = 4  # of a history, for a slow model that the energy does not ask for
_FEWEST_FILES = 4  # that are taken for the passes of one mission


class Candidate(NamedTuple):
    name: str
    values: Mapping[str, Value] = {}  # they give way to the user's


class Proposal(NamedTuple):
    records: list[Telemetry]
    candidates: list[Candidate]
    reason: str
    warnings: tuple[Flag, ...] = ()
    reserves: tuple[Candidate, ...] = ()  # for when the candidates fit poorly


def propose(
    spans: list[Telemetry], mentioned: Collection[str] = (), composed: bool = False, auto: bool = False
) -> Proposal:
    """What to fit, and to which parts of the data.

    Args:
        mentioned: the parameters that the user has set or freed.
        composed: whether the user has named a part or a torque.
        auto: use only the free windows.
    """
    records = [window for span in spans for window in free_windows(span)] if auto else spans
    channels = set(records[0].channels) - set(records[0].source.derived)
    if composed:
        return Proposal(records, [Candidate("rigid")], "The parts and torques that were named go on a rigid hub.")
    if "rates" in channels and all("rates" in record for record in records):
        return _for_rates(spans, records, mentioned, auto)
    if channels & {"rates", "quaternion"}:
        return Proposal(records, [Candidate("rigid")], "Attitudes are fitted as one free motion unless more is asked.")
    if "nutation" in channels:
        return _for_angles(records, mentioned)
    if channels == {"spin_rate"}:
        return Proposal(records, [Candidate("spin-down")], "A spin rate alone shows drag, and no nutation.")
    for channel, name in (("position", "kepler"), ("tilt", "heavy-top")):
        if channel in channels:
            return Proposal(records, [Candidate(name)], f"This is the simplest model of a {channel}.")
    if channels & SENSED:
        reason = "This sensor is fitted with one free motion unless more is asked."
        return Proposal(records, [Candidate("rigid")], reason, reserves=(Candidate("dissipative"),))
    return Proposal(records, [Candidate("rimrott")], "This is the classical law of drift.")


def are_sensed_passes(records: list[Telemetry], asked: bool = False) -> bool:
    """Whether these are ground passes of a sensor that a slow model can take only through their history."""
    channels = set(records[0].channels)
    if not channels & SENSED or not (asked or channels <= SENSED | set(INPUTS)):
        return False
    return on_one_clock(records) is not None and sum(len(pass_rows(one.time)) for one in records) >= _FEWEST_ROWS


def _with_laws(name: str, laws: Collection[str], mentioned: Collection[str], **values: Value) -> list[Candidate]:
    laws = [law for law in LAWS if law in mentioned][:1] or laws
    return [Candidate(name, values | ({"beta": Free()} if law == "beta" else {})) for law in laws]


def _for_angles(records: list[Telemetry], mentioned: Collection[str]) -> Proposal:
    first = records[0]
    if not first.source.derived or "momentum" not in first:
        reason = "Rimrott's law is the first choice for a history of the angle; rbfit compare ranks the others."
        return Proposal(records, [Candidate("rimrott")], reason, reserves=(Candidate("energy-sink"),))
    longest = max(records, key=len)
    positive = longest.momentum > 0
    drag = (
        evidence.exponential_decay(longest.time[positive], longest.momentum[positive]) if positive.sum() > 3 else None
    )
    reason = "This is the history of a body with three axes."
    if drag is None or abs(drag.score) < _SHOWN or abs(drag.slope) * np.ptp(longest.time) < 1e-3:
        return Proposal(records, _with_laws("averaged", LAWS, mentioned), reason + " Its momentum shows no drag.")
    candidates = _with_laws("averaged", LAWS, mentioned, drag=Free(drag.slope, prior=(drag.slope, drag.error)))
    return Proposal(records, candidates, reason + " Its momentum gives the drag.")


def _for_rates(spans: list[Telemetry], records: list[Telemetry], mentioned: Collection[str], auto: bool) -> Proposal:
    def rigid(reason: str) -> Proposal:
        return Proposal(records, [Candidate("rigid")], reason)

    if any(name in record for record in records for name in INPUTS):
        return rigid("The logged wheel or torque acts on a rigid body.")
    missions = as_missions(spans)
    is_long = any(evidence.extent(mission).is_long for mission in missions)
    if not is_long and max(evidence.extent(record).turned for record in records) < 2 * MANY_TURNS:
        return rigid("The body makes too few turns for a slow loss of energy to be told from other causes.")
    if not any(np.isfinite(record.rates).all(axis=1).any() for record in records):
        if is_long:
            reason = "The record is too long to follow every turn."
            return Proposal(missions, _with_laws("averaged", LAWS, mentioned), reason)
        found_free = rigid("With a gyro axis missing, one free motion is fitted unless more is asked.")
        return found_free._replace(reserves=(Candidate("dissipative"),))
    if not is_long and all(map(evidence.keeps_its_polhode, records)):
        return rigid("The rates keep to one polhode, so one free motion describes them.")
    pieces = records
    if is_long:
        pieces = [arc for one in missions for arc in free_windows(one, across_gaps=True)] if auto else missions
    # Records that overlap in time are separate experiments, and the longest speaks for them.
    timed = on_one_clock(pieces) or [max(pieces, key=len)]
    try:
        reduced = reduce_rates(timed, {})
    except InputError:
        return rigid("The rates show no slow change of a free motion.")
    found = evidence.weigh(reduced)
    noise, speed = reduced.calibration.noise.max(), np.sqrt(np.median(reduced.squares.squared_rates.sum(axis=1)))
    if not noise < 0.1 * speed or len(found.arc) < 2:
        return rigid("The rates show no slow change of a free motion.")
    followed = reduced.calibration.followed
    bias = {"bias": Free()} if _shows_bias(reduced) else {}
    if is_long and followed and (found.is_pushed or not found.falls):
        passes = records if auto else [one.take(rows) for one in missions for rows in pass_rows(one.time)]
        return _pass_by_pass(passes, found, bias)
    if not found.falls and (not is_long or len(found.arc) < _FEWEST_ROWS):
        proposal = rigid("The energy does not fall steadily at constant momentum, so no law of dissipation applies.")
        return proposal._replace(warnings=_rise_flags(found) if followed else ())
    if not is_long and not followed:
        return rigid(
            "The energy seems to fall, but the samples lie too far apart to show that the motion between them is "
            "free. If it is, use --model dissipative or averaged."
        )
    warnings: tuple[Flag, ...] = ()
    if len(pieces) == 1 and found.arc[-1] > 0:
        pieces = evidence.arc_rows(pieces[0], reduced, found.arc)
        warnings = (_manoeuvre_flag(pieces),) * (len(pieces) > 1 and not auto)
    laws, why = _laws(found, mentioned)
    has_drag = abs(found.drag.score) > _SHOWN and (found.drag.fits or found.drag.explained > 0.5)
    if "drag" not in mentioned:
        why += " The momentum changes too, so drag is fitted." if has_drag else " The momentum shows no drag."
    if is_long:
        lead = "The energy falls, and the" if found.falls else "The"
        lead += " record is too long to follow every turn, so one slow state runs through it."
        candidates = _with_laws("averaged", laws, mentioned, drag=Free() if has_drag else 0.0)
    else:
        lead = "The energy falls, and the record is short enough to follow every turn."
        values = bias | ({"drag": Free()} if has_drag else {})
        if not {"I1", "I2", "inertia"} & set(mentioned) and (turn := _turn_of_axes(reduced)) is not None:
            values["axes"] = Free(turn)
        candidates = _with_laws("dissipative", laws, mentioned, **values)
    return Proposal(pieces, candidates, lead + why, warnings)


def as_missions(spans: list[Telemetry]) -> list[Telemetry]:
    """Many files of rates that follow each other, with long pauses between, are the passes of one record."""
    if len({span.source.path or index for index, span in enumerate(spans)}) < max(len(spans), _FEWEST_FILES):
        return spans
    if (timed := on_one_clock(spans)) is None or any("rates" not in span or span.sigma for span in spans):
        return spans
    time, rates = np.concatenate([span.time for span in timed]), np.concatenate([span.rates for span in timed])
    joined = assemble(time, {"rates": rates}, {}, timed[0].source)
    is_craft = min(evidence.extent(span).turned for span in spans) > MANY_TURNS / 4
    return [joined] if is_craft and evidence.extent(joined).is_long else spans


def _shows_bias(reduced: Reduced) -> bool:
    body, spread = reduced.calibration.body, reduced.calibration.spread
    return bool(np.any(np.abs(body.bias) > 2 * _SHOWN * np.linalg.norm(spread[6:], axis=1)))


def _turn_of_axes(reduced: Reduced) -> np.ndarray | None:
    """The rotation vector to the principal axes, if they are not the gyro's own with the spin about z."""
    axes, spread = reduced.calibration.body.axes, reduced.calibration.spread
    upright = axes * ([-1, 1, -1] if axes[2, 2] < 0 else 1)
    turn = rotations.rotation_vector_of_matrix(max(upright, upright * [-1, -1, 1], key=np.trace))
    return turn if np.any(np.abs(turn) > 2 * _SHOWN * np.linalg.norm(spread[3:6], axis=1)) else None


def _laws(found: Evidence, mentioned: Collection[str]) -> tuple[tuple[str, ...], str]:
    """The laws that are worth a fit, and what to say if that is one."""
    if set(LAWS) & set(mentioned):
        return LAWS, ""
    if not found.falls:
        return ("gamma",), " The energy shows no clear fall, so the damping may be only a bound."
    best, other = found.laws[found.best], max(found.laws.values(), key=lambda trend: trend.chi_squared)
    if other.chi_squared > 4 * best.chi_squared + 50:
        rival = LAWS[1 - LAWS.index(found.best)]
        ratio = np.sqrt(other.chi_squared / max(best.chi_squared, best.freedom))
        return (found.best,), f" The law with {rival} misses the energy by {ratio:.0f} times as much as {found.best}."
    if other.chi_squared < best.chi_squared + 3 and best.fits:
        return ("gamma",), (
            " The record cannot tell the law with gamma from that with beta, which part only at a larger angle; "
            "gamma is shown, and --free beta gives the other."
        )
    return LAWS, ""


def _pass_by_pass(passes: list[Telemetry], found: Evidence, values: Mapping[str, Value]) -> Proposal:
    kept = [one for one in passes if np.isfinite(one.rates).all(axis=1).sum() >= 4]
    cause = "a torque changes the momentum" if found.is_pushed else "the energy rises" if found.rises else ""
    reason = f"No slow law joins the passes, since {cause or 'the energy does not fall'}. Each has its own free motion"
    if len(kept) == 1:
        reason = f"No law of dissipation applies, since {cause or 'the energy does not fall'}"
    reason += ", and the gyro shows a bias." if values else "."
    if short := len(passes) - len(kept):
        reason += f" Passes of three samples or fewer are left out: {short}."
    return Proposal(kept, [Candidate("rigid", values)], reason, _rise_flags(found))


def _rise_flags(found: Evidence) -> tuple[Flag, ...]:
    message = (
        "The energy rises, which no loss inside the body can cause. Look for a motor or a torque, for time that runs "
        "backwards, or for a reversed gyro axis (--column rates=wx,-wy,wz)."
    )
    return (Flag("check_input", message),) * (found.rises and not found.is_pushed)


def _manoeuvre_flag(pieces: list[Telemetry]) -> Flag:
    times = ", ".join(piece.source.clock.label(piece.time[0]) for piece in pieces[1:4]) + ", ..." * (len(pieces) > 4)
    return Flag(
        "check_input",
        f"The energy or the momentum jumps before {times}, as at a manoeuvre. The {len(pieces)} pieces are fitted with "
        "one body and one damping, each from its own state. If nothing was fired, check the data there.",
    )
