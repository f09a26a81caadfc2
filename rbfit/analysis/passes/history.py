"""`history`: the nutation angle, the spin rate, the energy and the momentum, pass by pass."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rbfit.analysis.passes.trend import time_constants
from rbfit.display.text import quantity_text
from rbfit.errors import InputError
from rbfit.fitting.fit import fit
from rbfit.fitting.options import Options
from rbfit.fitting.passes.history import measured_history
from rbfit.fitting.passes.problem import unlinked
from rbfit.fitting.passes.segments import AXES, BIAS, FEWEST_SAMPLES, SHAPE, moments_of
from rbfit.fitting.passes.state import State
from rbfit.fitting.problem.problem import Progress, records_of
from rbfit.fitting.reduction import ARBITRARY, reduce_passes, refuse_inputs
from rbfit.models.base import Model
from rbfit.models.bodies.body import Body
from rbfit.models.bodies.rigid import RigidBody
from rbfit.models.drift.averaged import AveragedBody
from rbfit.models.inertia import MOMENTS
from rbfit.models.parameters import Free, Known, Value
from rbfit.numerics import rotations
from rbfit.telemetry.channels import SENSED
from rbfit.telemetry.grouping import LEAST_SAMPLES, joined, on_one_clock, pass_rows
from rbfit.telemetry.record import Telemetry, assemble

_LEAST_SAMPLES = 12


def history(
    data: Telemetry | Sequence[Telemetry], body: Model | None = None, *, progress: Progress | None = None
) -> Telemetry:
    """The slow state behind raw body rates: `nutation`, `spin_rate`, `energy` and `momentum`, each with its sigma.

    There is a row for each ground pass; beacons and an unbroken record give up to 60. The inertia's shape and the
    gyro's bias come from the data, and their errors are in the sigmas. With h the momentum and axis 3 the principal
    axis that it circles at first, cos²ν = ⟨h₃²⟩/H² over a wobble, and the spin rate is H cos ν / I₃. `source.notes`
    says what was found and assumed. `time_constant` is the time in which tan ν changes by a factor of e, from each row
    and its neighbours; it is NaN where no drift shows.

    Other sensors serve too, if `body` names them or the record has no three-axis gyro. Each pass is then reduced by a
    short fit, and where no wobble shows there is only the spin rate.

    Args:
        data: one record, or several of one body.
        body: what is known, as in `rbfit.RigidBody(I3=20.0, bias=[0, 0, 0])`. Without a moment, I₃ = 1 kg m².
        progress: called with a few words as the work goes on.

    >>> import numpy as np, rbfit
    >>> time = np.arange(100.0)
    >>> rates = np.column_stack([0.1 * np.sin(time / 3), 0.1 * np.cos(time / 3), np.ones(100)])
    >>> found = rbfit.history(rbfit.Telemetry(time, rates=rates), rbfit.RigidBody(I3=20.0))
    >>> round(float(np.tan(found.nutation[0])), 4), round(float(found.energy[0]), 2)
    (0.15, 10.15)
    """
    if (records := on_one_clock(records_of(data))) is None:
        raise InputError(
            "a history needs records that follow each other in time, but these overlap, or only some have dates. "
            "Make a history of each."
        )
    body = RigidBody() if body is None else body
    if isinstance(body, Body) and (body.sensors or is_sensed(records[0])):
        return _with_trend(reduce_passes(body, records, fit, progress).history)
    given = _given_of(body)
    _check(records)
    record = joined([one.only(["rates"]) for one in records])
    state = unlinked(AveragedBody(**given), [record], Options(), FEWEST_SAMPLES)[0].at_rest()
    spread = state.spread_of_the_body()
    notes = (
        *dict.fromkeys(note for one in records for note in one.source.notes),
        *_notes(record, state, spread, given),
    )
    source = replace(record.source, columns=(), segments=(), notes=notes, derived=("energy", "momentum"))
    return _with_trend(assemble(*measured_history(state, spread), source))


def _with_trend(found: Telemetry) -> Telemetry:
    if "nutation" not in found:
        return found
    value, sigma = time_constants(found.time, found.nutation, found.sigma["nutation"])
    source = replace(found.source, derived=(*found.source.derived, "time_constant"))
    return assemble(
        found.time, found.channels | {"time_constant": value}, found.sigma | {"time_constant": sigma}, source
    )


def is_sensed(record: Telemetry) -> bool:
    """Whether its motion shows only in sensors other than a three-axis gyro."""
    if "rates" in record:
        return not np.isfinite(record.rates).any(axis=0).all()
    return not SENSED.isdisjoint(record.channels)


def _check(records: list[Telemetry]) -> None:
    for record in records:
        name = record.name or "the record"
        if "rates" not in record:
            raise InputError(
                f"a history is made from body rates, but {name} has only {', '.join(record.channels)}. "
                "Name the columns with --column rates=X,Y,Z."
            )
        refuse_inputs(record)
    if (count := sum(np.isfinite(record.rates).all(axis=1).sum() for record in records)) < _LEAST_SAMPLES:
        raise InputError(
            f"a history needs {_LEAST_SAMPLES} samples with all three rates, but the record has {count}. "
            "Check --column, or fit a slow model to the rates themselves (--model averaged)."
        )


def _given_of(body: Model) -> dict[str, Value]:
    if not isinstance(body, Model):
        raise InputError(f"history takes what is known as a body, such as rbfit.RigidBody(I3=20.0), not {body!r}.")
    given = {name: value for name, value in body.values().items() if value is not None and not isinstance(value, Free)}
    for name, value in given.items():
        if name not in (*MOMENTS, "bias"):
            raise InputError(f"a history can use I1, I2, I3 and bias, but not {name}; leave it out.")
        if not isinstance(value, float | int | Known) and not hasattr(value, "shape"):
            raise InputError(f"a history takes {name} as a number, or leaves it to the data.")
    return given


def _notes(record: Telemetry, state: State, spread: np.ndarray, given: dict[str, Value]) -> list[str]:
    place, followed = state.trial.detail.places[-1], len(state.segments.pieces) < len(record)
    values, moves = place[:, -1], place[:, :-1] @ spread
    shares = moments_of(values[SHAPE])
    errors = np.linalg.norm((moments_of(values[SHAPE] + 1e-4 * moves[SHAPE].T) - shares) * 1e4, axis=0)
    ratios = [f"I{k + 1}/I3 = {quantity_text(shares[k], '', errors[k])}" for k in range(2)]
    nearest = int(np.abs(axis := rotations.matrices(values[AXES])[:, 2]).argmax())
    tilt, name = np.degrees(np.arccos(min(abs(axis[nearest]), 1.0))), "-" * int(axis[nearest] < 0) + "xyz"[nearest]
    notes = [f"The angle and the spin refer to axis 3, which lies {tilt:.1f} deg from the gyro's {name}."]
    if not given.keys() >= set(MOMENTS):
        notes[0] += f" The {'wobble gives' if followed else 'polhodes alone give'} {' and '.join(ratios)}."
    if state.arcs.breaks:
        notes[0] += " That is the body at the end: its inertia changes during the record."
    if "bias" not in given:
        parts = map(quantity_text, values[BIAS], ["rad/s"] * 3, np.linalg.norm(moves[BIAS], axis=1))
        notes.append(f"The gyro's bias, which is taken out, is {', '.join(parts)}.")
    if not given.keys() & set(MOMENTS):
        notes.append(ARBITRARY)
    if short := sum(rows.stop - rows.start < LEAST_SAMPLES for rows in pass_rows(record.time)):
        notes.append(f"Passes with fewer than {LEAST_SAMPLES} samples, and so with wide sigmas: {short}.")
    if not followed and errors.max() > 0.1:
        notes.append(
            "No wobble can be followed, so the inertia is poorly known, and the angle with it. Set I1, I2 and I3."
        )
    if outliers := state.linear.noise.outliers(state.segments):
        notes.append(f"Values that lie far from the polhode of their pass, and are left out: {outliers}.")
    return notes
