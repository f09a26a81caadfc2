"""From the channels, the evidence and what the user has said to the few models that are worth a fit."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from rbfit.analysis.choice import evidence
from rbfit.analysis.choice.ranking import BEYOND_DOUBT, lead, side_by_side
from rbfit.analysis.passes.windows import free_windows
from rbfit.errors import InputError
from rbfit.fitting.fit import fit
from rbfit.guides.drift.rates.passes import typical_spin, unbroken_runs
from rbfit.guides.drift.rates.survey import survey
from rbfit.guides.terms import MANY_TURNS
from rbfit.models import catalog
from rbfit.models.parameters import Free, Value, component_names
from rbfit.numerics import rotations
from rbfit.results.result import Flag, Result
from rbfit.telemetry.channels import DRIVING, INPUTS, SENSED
from rbfit.telemetry.grouping import joined, on_one_clock, pass_rows
from rbfit.telemetry.record import Telemetry

LAWS = ("gamma", "beta")
_SHOWN, _SURE = 3.5, 5.0  # standard errors, for drag or a bias to be fitted, and for a loss of energy
_OTHER_SPIN = 1.05  # the factor between two records from which the exponent may show
_FEWEST_PASSES = 4  # that are taken for a mission
# Linear dampers have exponents from 0 to 4 away from their resonance.
_EXPONENT = Free(2.0, prior=(2.0, 2.0))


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
    spans: list[Telemetry], mentioned: Collection[str] = (), composed: str = "", auto: bool = False
) -> Proposal:
    """What to fit, and to which parts of the data.

    Args:
        mentioned: the parameters that the user has set or freed.
        composed: "parts" if the user has named a part, or else "torques" if a torque.
        auto: use only the free windows.
    """
    records = [window for span in spans for window in free_windows(span)] if auto else spans
    channels = set(records[0].channels) - {"temperature", *records[0].source.derived}
    if (
        composed
        and "rates" in channels
        and any(evidence.extent(one).is_long for one in as_missions(spans))
        and not channels & set(DRIVING)
    ):
        reason = "The record is too long to follow every turn, so the parts and torques that were named are averaged."
        laws = _with_laws("averaged", LAWS, mentioned) if composed == "torques" else [Candidate("averaged")]
        return Proposal(as_missions(spans), laws, reason)
    if composed:
        return Proposal(records, [Candidate("rigid")], "The parts and torques that were named go on a rigid hub.")
    if "rates" in channels and all("rates" in record for record in records):
        return _for_rates(spans, records, mentioned, auto)
    if channels & {"rates", "quaternion"}:
        return Proposal(records, [Candidate("rigid")], "Attitudes are fitted as one free motion unless more is asked.")
    if "nutation" in channels:
        return _for_angles(records, mentioned)
    if channels == {"total_rate"} and set(mentioned) & {"A", "C", "I1", "I2", "I3"}:
        reason = "With the inertia, the total rate shows the nutation; rbfit compare ranks the other laws."
        return Proposal(records, [Candidate("rimrott")], reason, reserves=(Candidate("energy-sink"),))
    if channels == {"total_rate"}:
        reason = "A total rate alone is taken as a spin-down. With A and C set it gives the drift of the nutation."
        return Proposal(records, [Candidate("spin-down")], reason)
    if channels - {"total_rate"} == {"spin_rate"}:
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
    return on_one_clock(records) is not None and sum(len(pass_rows(one.time)) for one in records) >= _FEWEST_PASSES


def _with_laws(name: str, laws: Collection[str], mentioned: Collection[str], **values: Value) -> list[Candidate]:
    laws = [law for law in LAWS if law in mentioned][:1] or laws
    return [Candidate(name, values | ({"beta": Free()} if law == "beta" else {})) for law in laws]


def _for_angles(records: list[Telemetry], mentioned: Collection[str]) -> Proposal:
    first = records[0]
    if not first.source.derived or "momentum" not in first:
        reason = "Rimrott's law is the first choice for a history of the angle; rbfit compare ranks the others."
        return Proposal(records, [Candidate("rimrott")], reason, reserves=(Candidate("energy-sink"),))
    longest, reason = max(records, key=len), "This is the history of a body with three axes."
    if (positive := longest.momentum > 0).sum() > 3:
        time, log = longest.time[positive], np.log(longest.momentum[positive])
        (slope, _), covariance = np.polyfit(time, log, 1, cov=True)
        if abs(slope) > max(_SHOWN * (error := np.sqrt(covariance[0, 0]) + 1e-12 * abs(slope)), 1e-3 / np.ptp(time)):
            candidates = _with_laws("averaged", LAWS, mentioned, drag=Free(-slope, prior=(-slope, error)))
            return Proposal(records, candidates, reason + " Its momentum gives the drag.")
    return Proposal(records, _with_laws("averaged", LAWS, mentioned), reason + " Its momentum shows no drag.")


def _for_rates(spans: list[Telemetry], records: list[Telemetry], mentioned: Collection[str], auto: bool) -> Proposal:
    def rigid(reason: str) -> Proposal:
        return Proposal(records, [Candidate("rigid")], reason)

    if any(name in record for record in records for name in DRIVING):
        return rigid("The logged wheel or torque acts on a rigid body.")
    missions = as_missions(spans)
    is_long = any(evidence.extent(mission).is_long for mission in missions)
    has_all_axes = any(np.isfinite(record.rates).all(axis=1).any() for record in records)
    if not is_long and not has_all_axes:
        found_free = rigid("With a gyro axis missing, one free motion is fitted unless more is asked.")
        return found_free._replace(reserves=(Candidate("dissipative", {"axes": Free(), "drag": Free()}),))
    if not is_long and max(evidence.extent(record).turned for record in records) < 2 * MANY_TURNS:
        return rigid("The body makes too few turns for a slow loss of energy to be told from other causes.")
    is_followed = all(len(unbroken_runs(record.time, record.rates)) == 1 for record in missions)
    if has_all_axes and (is_followed or not is_long) and all(map(evidence.keeps_its_polhode, records)):
        return rigid("The rates keep to one polhode, so one free motion describes them.")
    if not is_long:
        return _for_a_short_record(records, mentioned)
    if auto and has_all_axes:
        missions = [joined(free_windows(mission, across_gaps=True)) for mission in missions]
    reason = "The record is too long to follow every turn, so one slow state runs through it."
    reserves = (
        () if set(mentioned) & {"beta", "spin_exponent"} else (Candidate("averaged", {"spin_exponent": _EXPONENT}),)
    )
    laws = LAWS[:1] if "spin_exponent" in mentioned else LAWS
    return Proposal(missions, _with_laws("averaged", laws, mentioned), reason, reserves=reserves)


def _for_a_short_record(records: list[Telemetry], mentioned: Collection[str]) -> Proposal:
    """The slow model, which is quick to fit, shows what the full equations need."""

    def rigid(reason: str, warnings: tuple[Flag, ...] = ()) -> Proposal:
        return Proposal(records, [Candidate("rigid")], reason, warnings)

    # Records that overlap in time are separate experiments, and the longest speaks for them.
    longest, slow = max(records, key=len).only(["rates"]), catalog.model_class("averaged")
    try:
        fits = side_by_side(lambda model: fit(model, longest), {"gamma": slow(), "beta": slow(beta=Free())})
    except InputError:
        return rigid("The rates show no slow change of a free motion.")
    (law, best), (alternative, other) = sorted(fits.items(), key=lambda item: item[1].statistics.bic)
    is_followed = survey(longest.time - longest.time[0], longest.rates).followed
    if not _shows(best, "rate", _SURE) or best.flags & {"poor_fit", "not_converged"}:
        rising = [flag for flag in best.warnings if "rise" in flag.figures]
        reason = "The energy does not fall steadily at constant momentum, so no law of dissipation applies."
        return rigid(reason, tuple(rising) * (is_followed and "poor_fit" not in best.flags))
    if not is_followed:
        return rigid(
            "The energy seems to fall, but the samples lie too far apart to show that the motion between them is "
            "free. If it is, use --model dissipative or averaged."
        )

    if len(records) == 1 and best.changes:
        reason = "The energy falls, and the craft changes on the way, which the slow model follows."
        return Proposal(records, _with_laws("averaged", LAWS, mentioned), reason)
    reason, laws = "The energy falls, and the record is short enough to follow every turn.", list(LAWS)
    if not set(LAWS) & set(mentioned) and (gap := lead(best, other)) > BEYOND_DOUBT:
        reason, laws = reason + f" The law with {law} beats that with {alternative} by {gap:.0f} in BIC.", [law]
    values: dict[str, Value] = {name: Free() for name in ("drag", "bias") if _shows(best, name, _SHOWN)}
    if "drag" not in mentioned:
        reason += (
            " The momentum changes too, so drag is fitted." if "drag" in values else " The momentum shows no drag."
        )
    if not {"I1", "I2", "inertia"} & set(mentioned) and (turn := _turn_of_axes(best)) is not None:
        values["axes"] = Free(turn)
    candidates = _with_laws("dissipative", laws, mentioned, **values)
    spins = [typical_spin(record.rates) for record in records]
    if "spin_exponent" in mentioned or (max(spins) > _OTHER_SPIN * min(spins) and not set(LAWS) & set(mentioned)):
        power = Candidate(
            "dissipative", values | {"spin_exponent": _EXPONENT, "reference_spin": float(f"{spins[0]:.2g}")}
        )
        candidates = [*candidates * ("spin_exponent" not in mentioned), power]
    return Proposal(records, candidates, reason)


def _shows(result: Result, name: str, errors: float) -> bool:
    """Whether any component of an estimate is so many errors from zero."""
    error = result.errors[name]
    return error is not None and bool(np.any(np.abs(result.values[name]) > errors * error))


def _turn_of_axes(result: Result) -> np.ndarray | None:
    """The rotation vector to the principal axes, if they are not the gyro's own with the spin about z."""
    axes, (names, spread, _) = rotations.matrices(np.asarray(result.model.values()["axes"])), result.linearisation
    turn = rotations.rotation_vector_of_matrix(max(axes, axes * [-1, -1, 1], key=np.trace))
    errors = np.linalg.norm(spread[[names.index(name) for name in component_names("axes", 3)]], axis=1)
    return turn if np.any(np.abs(turn) > 2 * _SHOWN * errors) else None


def as_missions(spans: list[Telemetry]) -> list[Telemetry]:
    """Files of rates that follow each other, with long pauses between, are the passes of one record."""
    if len({span.source.path or index for index, span in enumerate(spans)}) < max(len(spans), 2):
        return spans
    if any("rates" not in span for span in spans) or (timed := on_one_clock(spans)) is None:
        return spans
    mission = joined([span.only(["rates", "magnetic_field", "temperature"]) for span in timed])
    return [mission] if is_a_mission(mission) else spans


def is_a_mission(record: Telemetry) -> bool:
    """Whether these are the ground passes of a craft, and not a few throws."""
    if "rates" not in record or not (whole := evidence.extent(record)).is_long or whole.passes < _FEWEST_PASSES:
        return False
    return bool(
        np.median([evidence.extent(record.take(rows)).turned for rows in pass_rows(record.time)]) > MANY_TURNS / 4
    )
