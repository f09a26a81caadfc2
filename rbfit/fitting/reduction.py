"""Passes of a sensor other than a three-axis gyro, each reduced to its slow state by a short fit.

A few passes together give the body. Each pass is then fitted with that body, and its polhode gives a row.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rbfit.display.text import quantity_text
from rbfit.errors import InputError
from rbfit.fitting.problem.problem import Progress, measured
from rbfit.guides.bodies.starts.readings import readings_of
from rbfit.guides.bodies.starts.sensed import strongest_period
from rbfit.guides.drift.slow import SlowGuide
from rbfit.guides.guide import guide_for
from rbfit.models.base import Model
from rbfit.models.bodies.body import Body
from rbfit.models.bodies.dissipative import DissipativeBody
from rbfit.models.bodies.rigid import RigidBody
from rbfit.models.drift.averaged import AveragedBody
from rbfit.models.inertia import MOMENTS, RATIOS
from rbfit.models.parameters import Free, Known, Value, component_names, is_fixed
from rbfit.models.sensors.base import Sensor
from rbfit.numerics import rotations
from rbfit.numerics.polhodes import slow_squares
from rbfit.results.result import Result
from rbfit.telemetry.grouping import on_one_clock, pass_rows
from rbfit.telemetry.record import Telemetry, assemble

Fitter = Callable[[Model, Sequence[Telemetry]], Result]

ARBITRARY = "The scale is arbitrary: energy and momentum are for I3 = 1 kg m^2. Set a moment (--set I3=...) to fix it."
_CALIBRATING = 6  # passes
_ROWS, _ROW_SAMPLES, _ROW_CYCLES, _LONGEST_ROW = 30, 120, 20, 900.0  # of an unbroken record
_LEAST_SAMPLES = 20
_UNEXPLAINED = 0.2  # of a pass's variance, beyond which it is left out
_WIDEST_RATIO = 0.05  # the error of a ratio of moments that still gives an angle
_SHAPE = (*MOMENTS, "axes")


class Reduction(NamedTuple):
    history: Telemetry
    moments: dict[str, Known]  # those that the passes gave, if one was set and so gave the scale
    beacons: Telemetry | None = None  # in orbit: each pass's rates about the principal axes
    shape: Mapping[str, Value] = {}  # what the passes say of the body that has those

    def records(self, model: Model | None = None) -> list[Telemetry]:
        """To fit. Beacons have links, which the braking in orbit needs. Once the scale is set, the momentum counts."""
        if self.beacons is not None and (model is None or isinstance(model, AveragedBody)):
            return [self.beacons]
        history = self.history
        if ARBITRARY in history.source.notes or "momentum" not in history:
            return [history]
        return [assemble(history.time, history.channels, history.sigma, replace(history.source, derived=("energy",)))]

    def informed(self, model: Model) -> Model:
        """The slow model with the moments that it leaves out, which the history itself hardly shows."""
        values = model.values()
        if self.beacons is not None and isinstance(model, AveragedBody):
            unsaid = {name: one for name, one in self.shape.items() if values[name] is None or name not in MOMENTS}
            return model.filled(unsaid | {"without_gyro": True})
        return model.filled({name: one for name, one in self.moments.items() if values.get(name, 0) is None})


def body_of(model: Model) -> Body:
    """A body with the moments that a slow model knows."""
    guide = guide_for(model)
    moments = guide.known_moments() if isinstance(guide, SlowGuide) else np.full(3, np.nan)
    return RigidBody(**{name: value for name, value in zip(MOMENTS, moments, strict=True) if np.isfinite(value)})


def reduce_passes(body: Body, records: list[Telemetry], fit: Fitter, tell: Progress | None = None) -> Reduction:
    """`body` holds the sensors to use, if not the record's only ones, and what is known."""
    timed, tell = on_one_clock(records), tell or (lambda message: None)
    if timed is None:
        raise InputError("the passes must follow each other in time, but these overlap, or only some have dates.")
    for record in timed:
        refuse_inputs(record)
    given = {name: value for name, value in body.values().items() if value is not None}
    hub = DissipativeBody(sensors=body.sensors).replace(**given)
    pieces = [piece for record in timed for piece in _pieces(hub, record)]
    if not (usable := [piece for piece in pieces if len(piece) >= _LEAST_SAMPLES]):
        raise InputError(
            f"this sensor gives the slow state only from passes of {_LEAST_SAMPLES} samples or more, with several in "
            f"each turn, but the longest has {max(map(len, pieces))}."
        )
    tell("the body, from a few passes")
    whole = _calibration(hub, usable, fit)
    model = _steady(hub) if whole is None else _calibrated(hub, whole)
    if whole is None:  # with no wobble in the model, a field that may drift follows the data better than a reference
        usable = [piece.without(["field_reference"]).with_source(replace(piece.source, orbit=None)) for piece in usable]
    rows, axis, ambiguous = [], None, 0
    for number, piece in enumerate(usable, 1):
        tell(f"pass {number} of {len(usable)}")
        if (result := _attempt(fit, model, [piece])) is not None:
            if result.alternatives:
                result, ambiguous = _narrowest(fit, model, result), ambiguous + 1
            axis = _spin_axis(result.model, given) if axis is None else axis
            rows.append((piece.time[0], *_state(result, whole, axis), *_rates(result, axis)))
    if not rows:
        raise InputError(
            "no free motion explains any pass of this sensor. Check the columns and their units, and that the body "
            "makes less than half a turn between samples."
        )
    time, values, sigmas, rates, errors = map(np.array, zip(*rows, strict=True))
    names = ["spin_rate"] if whole is None else ["nutation", "spin_rate", "energy", "momentum"]
    notes = [*dict.fromkeys(note for one in timed for note in one.source.notes), *_notes(whole, given)]
    if ambiguous:
        notes.append(
            f"Passes that another motion explains as well, and for which the narrowest wobble is taken: {ambiguous}. "
            "A sun angle on a symmetric body, for one, cannot tell the nutation from the sun's angle to the momentum."
        )
    if dropped := len(pieces) - len(rows):
        notes.append(f"Passes that are too short, or that no free motion explains, and are left out: {dropped}.")
    source = replace(timed[0].source, columns=(), segments=(), notes=tuple(notes), derived=tuple(names[2:]))
    history = assemble(time, dict(zip(names, values.T, strict=True)), dict(zip(names, sigmas.T, strict=True)), source)
    if whole is None or axis is None:
        return Reduction(history, {})
    estimated = {
        name: error for name in MOMENTS if given.keys() & set(MOMENTS) and (error := whole.errors.get(name)) is not None
    }
    reduction = Reduction(history, {name: Known(whole.values[name], error) for name, error in estimated.items()})
    if history.orbit is None:
        return reduction
    beacons = assemble(time, {"rates": rates}, {"rates": errors}, replace(source, derived=()))
    return reduction._replace(beacons=beacons, shape=_shape(whole, axis, given))


def refuse_inputs(record: Telemetry) -> None:
    if acting := [
        key for key in ("torque", "wheel_momentum", "wheel_speed") if key in record and np.nan_to_num(record[key]).any()
    ]:
        raise InputError(
            f"a history is that of a free body, but {record.name or 'the record'} has a {acting[0]}. "
            "Choose a --window in which that is zero, or use rbfit fit, which allows for it."
        )


def _pieces(body: Body, record: Telemetry) -> list[Telemetry]:
    """The passes, with a long one cut into parts that each hold many turns."""
    guide = guide_for(guide_for(body).for_record(*measured(record)))
    shown = record.only([name for name in record.channels if name in (guide.fits or ())])
    if not any(np.ma.masked_invalid(values).std(axis=0).any() for values in shown.channels.values()):
        raise InputError(f"{' and '.join(shown.channels)} stays constant, and so shows no motion. Check --column.")
    pieces = []
    for rows in pass_rows(shown.time):
        part = shown.take(rows)
        span, count = np.ptp(part.time), len(part) // _ROW_SAMPLES
        if count > 1 and (readings := readings_of(guide.model, *measured(part))):
            wanted = max(round(_ROWS * span / np.ptp(shown.time)), np.ceil(span / _LONGEST_ROW))
            count = int(min(count, wanted, span / (_ROW_CYCLES * strongest_period(readings))))
        edges = np.linspace(0, len(part), max(count, 1) + 1).round().astype(int)
        pieces += [record.window(part.time[first], part.time[stop - 1]) for first, stop in pairwise(edges)]
    return pieces


def _attempt(fit: Fitter, model: Model, pieces: Sequence[Telemetry]) -> Result | None:
    """None if the fit fails, or leaves much of the signal."""
    try:
        result = fit(model, pieces)
    except InputError:
        return None
    for name, noise in result.noise.items():
        columns = [np.ma.masked_invalid(one[name]).reshape(len(one), -1) for one in pieces]
        variance = np.mean([np.ma.filled(one.var(axis=0), 0.0).sum() for one in columns])
        if np.sum(noise**2) < _UNEXPLAINED * variance:
            return result
    return None


def _narrowest(fit: Fitter, model: Model, result: Result) -> Result:
    """The solution whose rates lie nearest to a principal axis."""
    fitted, declared = result.model.values(), result.model.parameters()

    def vector(scalars: Mapping[str, float], name: str) -> np.ndarray:
        return np.reshape([scalars[one] for one in component_names(name, declared[name].size)], declared[name].shape)

    def alignment(scalars: Mapping[str, float]) -> float:
        momenta = np.abs(_principal(fitted, vector(scalars, "w0"))) * [fitted[name] for name in MOMENTS]
        moments = np.array([fitted[name] for name in MOMENTS])
        apart = np.abs(moments - np.median(moments)).argmax()  # the axis of a nearly symmetric body
        return float(momenta[apart] / np.linalg.norm(momenta))

    if (best := max([result.values, *result.alternatives], key=alignment)) is result.values:
        return result
    shown = [name for name, one in declared.items() if component_names(name, one.size)[0] in best]
    started = guide_for(model).for_record(*measured(result.data[0]))
    starts = {name: Free(vector(best, name)) for name in shown if started.values()[name] is None}
    # Bounds keep the fit from going back to the other solution, which may be better by chance.
    rates = vector(best, "w0")
    reach = np.linalg.norm(rates - fitted["w0"]) / 4 + 1e-300
    starts["w0"] = Free(rates, lower=rates - reach, upper=rates + reach)
    return _attempt(fit, started.filled(starts), result.data) or result


def _calibration(hub: Body, pieces: list[Telemetry], fit: Fitter) -> Result | None:
    """A joint fit of passes from the whole mission, or None if they do not show the inertia."""
    chosen = [pieces[index] for index in np.unique(np.linspace(0, len(pieces) - 1, _CALIBRATING).round().astype(int))]
    channels = {name for one in guide_for(hub).for_record(*measured(chosen[0])).sensors for name in one.channels or ()}
    has_vector = bool(channels & {"sun_vector", "magnetic_field"} & set(chosen[0].channels))
    model = hub.filled({"axes": Free()}) if has_vector and hub.axes is None else hub
    result = _attempt(fit, model, chosen)
    if len(chosen) > 1 and (result is None or "poor_fit" in result.flags):  # one bad pass may have spoilt it
        alone = [(found, one) for one in chosen if (found := _attempt(fit, model, [one])) is not None]
        good = [one for found, one in alone if "poor_fit" not in found.flags] or [one for _, one in alone]
        result = _attempt(fit, model, good) if 0 < len(good) < len(chosen) else result
    if result is None or all(is_fixed(getattr(hub, name)) for name in MOMENTS):
        return result
    errors = [result.errors.get(name, 0.0) for name in RATIOS]
    if all(error is not None and error < _WIDEST_RATIO for error in errors) and "unphysical" not in result.flags:
        return None if "poor_fit" in result.flags and len(chosen) == 1 else result
    if not has_vector:
        raise InputError(
            f"{' and '.join(result.noise)} cannot give the nutation or the spin without the inertia. Set the three "
            "moments (--set I1=...), and an accelerometer's position."
        )
    return None


def _calibrated(hub: Body, whole: Result) -> Body:
    """The body with all that the passes share set. A magnetometer's offset changes with what is switched on."""
    declared, values = whole.model.parameters(), whole.model.values()
    shared = {name: value for name, value in values.items() if not declared[name].initial and value is not None}
    shared = {name: value for name, value in shared.items() if name not in ("field_offset", "field_gain")}
    sensors = hub.sensors or tuple(type(one)() for one in whole.model.components() if isinstance(one, Sensor))
    return hub.filled({"sensors": sensors}).filled(shared)


def _steady(hub: Body) -> Body:
    """A sphere, which spins steadily about any axis."""
    given = {name: value for name, value in hub.values().items() if value is not None and name not in _SHAPE}
    return RigidBody(sensors=hub.sensors).filled(given | dict.fromkeys(MOMENTS, 1.0) | {"drag": 0.0})


def _spin_axis(body: Model, given: Mapping[str, Value]) -> int:
    """Axis 3 if the user has numbered the moments, or else the one that the momentum circles at first."""
    values = body.values()
    momenta = np.array([values[name] for name in MOMENTS]) * _principal(values, values["w0"])
    return 2 if given.keys() & set(MOMENTS) else int(np.abs(momenta).argmax())


def _principal(values: Mapping[str, Value], rates: np.ndarray) -> np.ndarray:
    return rates if values["axes"] is None else rates @ rotations.matrices(np.asarray(values["axes"]))


def _changes(result: Result, names: Sequence[str]) -> list[dict[str, np.ndarray]]:
    """For each independent error of a fit, how it moves those of these parameters that were estimated."""
    scalars, spread, _ = result.linearisation
    rows, declared = dict(zip(scalars, np.nan_to_num(spread), strict=True)), result.model.parameters()
    parts = {name: component_names(name, declared[name].size) for name in names}
    blocks = {name: np.array([rows[one] for one in own]) for name, own in parts.items() if own[0] in rows}
    return [
        {name: block[:, column].reshape(declared[name].shape) for name, block in blocks.items()}
        for column in range(spread.shape[1])
    ]


def _state(result: Result, whole: Result | None, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """A pass's row and its sigmas, which hold the errors of the pass and of the moments."""
    fitted, order = result.model.values(), np.roll(np.arange(3), 2 - axis)

    def row(change: Mapping[str, np.ndarray], sign: float) -> np.ndarray:
        values = fitted | {name: fitted[name] + sign * step for name, step in change.items()}
        if whole is None:
            return np.array([np.linalg.norm(values["w0"])])
        moments = np.array([values[name] for name in MOMENTS])[order]
        moments = moments if axis == 2 else moments / moments[2]
        across, spin, energy, momentum, _ = slow_squares(moments, _principal(values, values["w0"])[None, order] ** 2)[0]
        return np.array([np.arcsin(np.sqrt(np.clip(across, 0, 1))), np.sqrt(max(spin, 0.0)), energy, momentum])

    changes = _changes(result, ["w0"]) + ([] if whole is None else _changes(whole, MOMENTS))
    middle = row({}, 0.0)
    steps = [np.maximum(np.abs(row(change, 1) - middle), np.abs(row(change, -1) - middle)) for change in changes]
    return middle, np.linalg.norm(steps, axis=0) + 1e-12 * middle + 1e-300


def _rates(result: Result, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """A pass's first rates about the principal axes, with the spin axis last; and their errors."""
    fitted, order = result.model.values(), np.roll(np.arange(3), 2 - axis)
    rates = _principal(fitted, np.array([fitted["w0"], *(change["w0"] for change in _changes(result, ["w0"]))]))[
        :, order
    ]
    return rates[0], np.linalg.norm(rates[1:], axis=0) + 1e-9 * np.linalg.norm(rates[0])


def _shape(whole: Result, axis: int, given: Mapping[str, Value]) -> dict[str, Value]:
    """Priors on the moments in that order. Unless one is given, they are for I3 = 1."""
    fitted, order, has_scale = whole.model.values(), np.roll(np.arange(3), 2 - axis), given.keys() & set(MOMENTS)
    changes = [{}, *_changes(whole, MOMENTS)]
    moments = np.array([[fitted[name] + change.get(name, 0.0) for name in MOMENTS] for change in changes])[:, order]
    moments = moments if has_scale else moments / moments[:, 2:]
    errors = np.linalg.norm(moments[1:] - moments[0], axis=0)
    priors = {
        name: Free(value, prior=(value, error))
        for name, value, error in zip(MOMENTS, moments[0], errors, strict=True)
        if error
    }
    return priors | {"axes": np.zeros(3), "bias": np.zeros(3)}


def _notes(whole: Result | None, given: Mapping[str, Value]) -> list[str]:
    if whole is None:
        return [
            "The sensor shows no wobble from which the inertia would follow, so each pass is fitted as a steady spin, "
            "and there is no angle. With I1, I2 and I3 set there would be one."
        ]
    notes = [f"Each pass of {' and '.join(whole.noise)} is reduced by a short fit, and its row holds for its start."]
    if "ratio_min" in whole.values:
        ratios = (f"{name} = {quantity_text(whole.values[name], '', whole.errors[name])}" for name in RATIOS)
        notes[0] += f" The wobble gives {' and '.join(ratios)}."
    return notes + [ARBITRARY] * (not given.keys() & set(MOMENTS))
