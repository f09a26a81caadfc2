"""`history`: the nutation angle, the spin rate, the energy and the momentum, pass by pass."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rbfit.analysis.passes.history.calibration import Calibration, Given, calibrate
from rbfit.analysis.passes.history.reduction import Squares, reduce
from rbfit.analysis.passes.manoeuvres import arcs, calm_rates
from rbfit.display.text import quantity_text
from rbfit.errors import InputError
from rbfit.fitting.fit import fit
from rbfit.fitting.problem.problem import Progress, records_of
from rbfit.fitting.reduction import ARBITRARY, reduce_passes, refuse_inputs
from rbfit.models.base import Model
from rbfit.models.bodies.body import Body
from rbfit.models.bodies.rigid import RigidBody
from rbfit.models.drift.rates.survey import survey
from rbfit.models.inertia import MOMENTS
from rbfit.models.parameters import Free, Known
from rbfit.telemetry.channels import SENSED
from rbfit.telemetry.grouping import LEAST_SAMPLES, on_one_clock, pass_rows
from rbfit.telemetry.record import Telemetry, assemble

_ROWS, _ROW_SAMPLES = 60, 16  # of an unbroken record
_LEAST_SAMPLES = 12


class Reduced(NamedTuple):
    squares: Squares
    calibration: Calibration
    spans: np.ndarray  # the first and the last time of each row
    arc: np.ndarray  # each row's run between manoeuvres, and between records


def history(
    data: Telemetry | Sequence[Telemetry], body: Model | None = None, *, progress: Progress | None = None
) -> Telemetry:
    """The slow state behind raw body rates: `nutation`, `spin_rate`, `energy` and `momentum`, each with its sigma.

    There is a row for each ground pass; beacons and an unbroken record give up to 60. The inertia's shape and the
    gyro's bias come from the data, and their errors are in the sigmas. With h the momentum and axis 3 the principal
    axis that it circles at first, cos²ν = ⟨h₃²⟩/H² over a wobble, and the spin rate is H cos ν / I₃. `source.notes`
    says what was found and assumed.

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
        return reduce_passes(body, records, fit, progress).history
    given = given_of(body)
    reduced = reduce_rates(records, given)
    source = records[0].source
    notes = (*dict.fromkeys(note for one in records for note in one.source.notes), *_notes(records, reduced, given))
    source = replace(source, columns=(), segments=(), notes=notes, derived=("energy", "momentum"))
    return assemble(reduced.squares.time, *reduced.squares.channels(), source)


def is_sensed(record: Telemetry) -> bool:
    """Whether its motion shows only in sensors other than a three-axis gyro."""
    if "rates" in record:
        return not np.isfinite(record.rates).any(axis=0).all()
    return not SENSED.isdisjoint(record.channels)


def given_of(body: Model | None) -> Given:
    """The values that `body` sets, each with its standard error."""
    if body is not None and not isinstance(body, Model):
        raise InputError(f"history takes what is known as a body, such as rbfit.RigidBody(I3=20.0), not {body!r}.")
    given = {}
    for name, value in ({} if body is None else body.values()).items():
        if value is None or isinstance(value, Free):
            continue
        if name not in (*MOMENTS, "bias"):
            raise InputError(f"a history can use I1, I2, I3 and bias, but not {name}; leave it out.")
        number, error = (value.value, value.error) if isinstance(value, Known) else (value, 0.0)
        if not isinstance(number, float | int) and not hasattr(number, "shape"):
            raise InputError(f"a history takes {name} as a number, or leaves it to the data.")
        given[name] = np.asarray(number, float), np.asarray(error, float)
    return given


def reduce_rates(records: list[Telemetry], given: Given) -> Reduced:
    """For records in order of time."""
    _check(records)
    time, rates = np.concatenate([one.time for one in records]), np.concatenate([one.rates for one in records])
    owner = np.repeat(np.arange(len(records)), [len(one) for one in records])
    complete = np.isfinite(rates).all(axis=1)
    if complete.sum() < _LEAST_SAMPLES:
        raise InputError(
            f"a history needs {_LEAST_SAMPLES} samples with all three rates, but the record has {complete.sum()}. "
            "Check --column, or fit a slow model to the rates themselves (--model averaged)."
        )
    start = survey(time - time[0], rates)
    time, rates, owner = time[complete], rates[complete], owner[complete]
    wholes = [slice(*ends) for ends in pairwise(np.flatnonzero(np.diff(owner, prepend=-1, append=-1)))]
    runs = [run for whole in wholes for run in _runs(time, rates, whole, start.followed)]
    passes = [part for run in runs for part in run]
    parts = passes if start.followed else [slice(run[0].start, run[-1].stop) for run in runs]
    calibration = calibrate(time, rates, parts, start, given)
    groups = _groups(time, passes)
    firsts, lasts = np.array([(rows.start, rows.stop - 1) for rows, _ in groups]).T
    arc = np.searchsorted([run[0].start for run in runs], np.asarray(firsts), "right") - 1
    return Reduced(reduce(time, rates, groups, calibration), calibration, time[np.c_[firsts, lasts]], arc)


def _runs(time: np.ndarray, rates: np.ndarray, whole: slice, followed: bool) -> list[list[slice]]:
    """A record's passes, in runs between manoeuvres. Among many passes, those matter only where no phase is kept."""
    time, rates = time[whole], rates[whole]
    passes = pass_rows(time)
    if len(passes) < LEAST_SAMPLES:
        runs = arcs(time, rates, passes, calm_rates(time, rates, passes))
    else:
        runs = [passes] if followed else arcs(time, rates, passes, passes)
    return [[slice(whole.start + part.start, whole.start + part.stop) for part in run] for run in runs]


def _check(records: list[Telemetry]) -> None:
    for record in records:
        name = record.name or "the record"
        if "rates" not in record:
            raise InputError(
                f"a history is made from body rates, but {name} has only {', '.join(record.channels)}. "
                "Name the columns with --column rates=X,Y,Z."
            )
        refuse_inputs(record)


def _groups(time: np.ndarray, passes: list[slice]) -> list[tuple[slice, bool]]:
    """The samples of each row, and whether they are cut from something longer."""
    groups = []
    for rows in passes:
        share = np.ptp(time[rows]) / (np.ptp(time) or 1.0)
        count = max(min(round(share * _ROWS), (rows.stop - rows.start) // _ROW_SAMPLES), 1)
        edges = np.linspace(rows.start, rows.stop, count + 1).round().astype(int)
        groups += [(slice(*ends), count > 1) for ends in pairwise(edges)]
    return groups


def _notes(records: list[Telemetry], reduced: Reduced, given: Given) -> list[str]:
    (body, spread, _, followed), glitches = reduced.calibration, reduced.squares.glitches
    values = body.moments[:2] / body.moments[2]
    errors = np.linalg.norm(spread[:2] - values[:, None] * spread[2], axis=1) / body.point[2]
    ratios = [f"I{k + 1}/I3 = {quantity_text(values[k], '', errors[k])}" for k in range(2)]
    nearest = int(np.abs(axis := body.axes[:, 2]).argmax())
    tilt, name = np.degrees(np.arccos(min(abs(axis[nearest]), 1.0))), "-" * int(axis[nearest] < 0) + "xyz"[nearest]
    notes = [f"The angle and the spin refer to axis 3, which lies {tilt:.1f} deg from the gyro's {name}."]
    if not given.keys() >= set(MOMENTS):
        notes[0] += f" The {'wobble gives' if followed else 'polhodes alone give'} {' and '.join(ratios)}."
    if "bias" not in given:
        errors = np.linalg.norm(spread[6:], axis=1)
        parts = [quantity_text(value, "rad/s", error) for value, error in zip(body.bias, errors, strict=True)]
        notes.append(f"The gyro's bias, which is taken out, is {', '.join(parts)}.")
    if not given.keys() & set(MOMENTS):
        notes.append(ARBITRARY)
    sizes = np.array([rows.stop - rows.start for record in records for rows in pass_rows(record.time)])
    if short := int(np.sum(sizes < LEAST_SAMPLES)):
        notes.append(f"Passes with fewer than {LEAST_SAMPLES} samples, and so with wide sigmas: {short}.")
    if not followed and np.linalg.norm(spread[:3], axis=1).max() > 0.1 * body.point[:3].min():
        notes.append(
            "No wobble can be followed, so the inertia is poorly known, and the angle with it. Set I1, I2 and I3."
        )
    if glitches:
        notes.append(f"Samples that lie far from the polhode of their pass, and are left out: {glitches}.")
    return notes
