"""The motion with its confidence and prediction bands, and the time at which it reaches a threshold."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rbfit.analysis.forecast import crossings
from rbfit.analysis.forecast.other_laws import dissipates, other_times
from rbfit.analysis.forecast.subject import Subject, per_component
from rbfit.display.text import (
    date_text,
    display_unit,
    paragraph,
    quantity_text,
    table,
    with_error,
    with_warnings,
)
from rbfit.models.base import Model
from rbfit.models.catalog import unknown_name
from rbfit.models.parameters import component_names
from rbfit.results.motion import Curve
from rbfit.results.result import Flag, Result, plain
from rbfit.results.student import checked_level

Band = tuple[np.ndarray, np.ndarray]
Ends = tuple[float | None, float | None]
Dates = tuple[str | None, str | None]

# A band that spans this share of an oscillation has lost the phase, and is no longer a small change of the curve.
_LOST_PHASE = 0.5
_OSCILLATION = 4  # turning points
_MOST_TIMES, _FEW_ROWS = 30, 11  # a table of more times than the first has the second


class _Reached(NamedTuple):
    observable: str
    value: float
    unit: str
    time: float | None
    error: float | None
    interval: Ends | None
    horizon: float


class Crossing(_Reached):
    """When an observable first reaches a value. `time` is None if it does not within `horizon` seconds.

    An end of `interval` is None where the data sets no limit within the horizon. `interval` takes the fitted law of
    dissipation for true. `robust_interval` allows for another, and is None for a model that has no such law. `date` is
    that of `time` in ISO 8601, where the record has a calendar clock; so are the other two of the intervals' ends.
    """

    # Attributes beside the tuple, so that programs which unpack its seven fields keep working.
    robust_interval: Ends | None = None
    date: str | None = None
    date_interval: Dates | None = None
    robust_date_interval: Dates | None = None

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {name: getattr(self, name) for name in Crossing.__annotations__}


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """Observables by name, in SI units, with a row for each of `times`.

    Attributes:
        errors: the standard error of each curve; None where there is none, and a warning says why.
        confidence: (lower, upper), within which the true curve lies at each time; or None.
        prediction: the same for one new measurement, for the fitted channels.
        crossing: the answer to `until`.
    """

    model: Model
    times: np.ndarray
    level: float
    values: dict[str, np.ndarray]
    errors: dict[str, np.ndarray | None]
    confidence: dict[str, Band | None]
    prediction: dict[str, Band | None]
    crossing: Crossing | None
    warnings: tuple[Flag, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `rbfit predict --json` prints."""
        observables = {
            name: {
                "unit": self.model.unit_of(name),
                "value": value,
                "error": self.errors[name],
                "confidence": self.confidence[name],
                "prediction": self.prediction.get(name),
            }
            for name, value in self.values.items()
        }
        return plain(
            {
                "model": self.model.label,
                "level": self.level,
                "time": self.times,
                "observables": observables,
                "crossing": self.crossing and self.crossing.to_dict(),
                "warnings": [flag._asdict() for flag in self.warnings],
            }
        )

    def __repr__(self) -> str:
        return prediction_text(self)


def predict(
    subject: Result | Model,
    times: Any = None,
    *,
    until: tuple[str, float] | None = None,
    observables: Sequence[str] | None = None,
    level: float = 0.95,
    record: int = 0,
) -> Prediction:
    """Every observable with its bands, from the uncertainty of a result or of a model's `Known` values.

    Args:
        times: seconds since the initial state; by default the span of the fitted record, or on to the threshold.
        until: `(observable, value)`: also find when that value is first reached, up to the last of `times`.
        observables: by default, all.
        record: which one of a joint fit.

    >>> import rbfit
    >>> craft = rbfit.EnergySink(nu0=0.1, rate=rbfit.Known(0.5, 0.01))
    >>> crossing = rbfit.predict(craft, [0.0, 10.0], until=("nutation", 0.6379)).crossing
    >>> round(crossing.time, 2), round(crossing.error, 2)
    (4.0, 0.08)
    """
    about, level = Subject(subject, record), checked_level(level)
    flags, crossing, by = about.doubts(), None, {*about.uncertain, "drag"}
    if until is not None:
        name, value = crossings.checked_until(until, about.model)
        horizon = None if times is None else float(about.times(times).max())
        found = crossings.find(about, name, value, horizon, by)
        crossing = _crossing(about, found, name, value, level, flags)
        crossing.robust_interval = _robust_interval(about, found, crossing)
        _add_dates(about, crossing)
        if times is None:
            times = about.grid(max(about.span(), 1.25 * (found.time or 0.0)))
    at = about.times(times)
    curves, noise = about.curves(at, by), about.noise()
    names = [observables] if isinstance(observables, str) else observables or list(curves)
    if unknown := [name for name in names if name not in curves]:
        raise unknown_name(f"observable of {about.model.label}", unknown[0], list(curves))
    curves = {name: curves[name] for name in names}
    errors: dict[str, np.ndarray | None] = dict.fromkeys(curves)
    confidence: dict[str, Band | None] = dict.fromkeys(curves)
    prediction: dict[str, Band | None] = {name: None for name in curves if name in noise}
    arbitrary, undetermined, lost = [], [], []
    for name, curve in curves.items():
        error, from_noise = about.error(curve.value, curve.gradient)
        if about.has_arbitrary_scale(name):
            arbitrary.append(name)
        elif not np.isfinite(error).all():
            undetermined.append(name)
        elif about.spread.size:
            half = about.half_width(error, from_noise, level)
            errors[name], confidence[name] = error, (curve.value - half, curve.value + half)
            lost += _lost_phase(at, curve, half)
            if name in noise and np.isfinite(sigma := per_component(name, noise[name])).any():
                half = about.half_width(np.hypot(error, sigma), np.hypot(from_noise, sigma), level)
                prediction[name] = (curve.value - half, curve.value + half)
    if arbitrary:
        message = (
            f"No band for {', '.join(arbitrary)}: the data leaves the body's size open, so the scale is arbitrary."
        )
        flags.append(Flag("arbitrary_scale", message + " Set one moment of inertia."))
    if undetermined:
        flags.append(Flag("undetermined", f"No band for {', '.join(undetermined)}: the data does not determine that."))
    if lost:
        message = (
            f"From {min(lost):.4g} s on a band is as wide as the oscillation: its phase is lost, and the band is rough."
        )
        flags.append(Flag("phase_lost", message + " Predict a shorter span, or fit a longer record."))
    values = {name: curve.value for name, curve in curves.items()}
    return Prediction(about.model, at, level, values, errors, confidence, prediction, crossing, tuple(flags))


def _lost_phase(times: np.ndarray, curve: Curve, half: np.ndarray) -> list[float]:
    """The first time at which the band of an oscillating component outgrows its swing."""
    order = np.argsort(times)
    value, slope, half = (part[order].reshape(len(times), -1) for part in (curve.value, curve.slope, half))
    swing = np.ptp(value, axis=0)
    oscillates = ((slope[1:] * slope[:-1] < 0).sum(axis=0) >= _OSCILLATION) & (swing > 1e-6 * np.abs(value).max())
    wide = ((half > _LOST_PHASE * swing) & (half[0] < _LOST_PHASE * swing / 2) & oscillates).any(axis=1)
    return times[order][wide][:1].tolist()


def _crossing(
    about: Subject, found: crossings.Search, name: str, value: float, level: float, flags: list[Flag]
) -> Crossing:
    times, curve = found.times, found.curve
    answer = Crossing(name, value, about.model.unit_of(found.owner), found.time, None, None, float(times[-1]))
    half = about.half_width(*about.error(curve.value, curve.gradient), level)
    if not about.spread.size or about.has_arbitrary_scale(found.owner) or not np.isfinite(half).all():
        return answer
    short = (value - curve.value) * np.sign(value - curve.value[0])  # what the curve still has to go
    touches, clears = _in_reach(about, found, short, half, level), short <= -half
    first_touch = float(times[max(int(touches.argmax()) - 1, 0)]) if touches.any() else None
    if found.time is None:
        if first_touch is None:
            return answer
        flags.append(Flag("marginal_crossing", f"The best fit does not take {name} there, but its band does."))
        return answer._replace(interval=(first_touch, None))
    error, from_noise = about.error(found.time, found.gradient)
    if found.time == 0 or not np.isfinite(error):
        return answer
    # A time goes with the inverse of a rate, so its logarithm is nearer to linear, and stays positive.
    relative = about.half_width(error, from_noise, level) / found.time
    factor = float(np.exp(min(relative, 50.0)))
    low, high = found.time / factor, found.time * factor
    at, limit = int(np.searchsorted(times, found.time)), None
    if clears.any():
        turns_back = (short[at : clears.argmax()] > 0).any()
        limit = max(high, float(times[clears.argmax()])) if turns_back else high
    elif high > times[-1] and (np.diff(short[at - 1 :]) < 0).all():
        limit = high  # still on its way over the threshold when the span ends
    if relative > 1:  # the rate that brings it there may be zero
        limit = None
    earlier = touches[0] or (touches[: at - 1] & ~touches[1:at]).any()
    if earlier or limit != high:
        message = f"{name} comes within its band of the threshold without passing it clearly. "
        flags.append(Flag("marginal_crossing", message + "Use the interval, not the error bar."))
    return answer._replace(error=float(error), interval=(min(low, first_touch or 0.0) if earlier else low, limit))


def _robust_interval(about: Subject, found: crossings.Search, crossing: Crossing) -> Ends | None:
    """The interval, stretched to the times of the other laws of dissipation that the record allows."""
    if not dissipates(about):
        return None
    time, slope = found.time, found.curve.slope
    oscillates = np.sum(slope[:-1] * slope[1:] < 0) >= _OSCILLATION
    # No such law changes the momentum, or a wobble that the record itself shows.
    if not time or found.owner == "momentum" or (oscillates and about.result and time <= about.span()):
        return crossing.interval
    share = 1.0  # of the time that dissipation decides: the elasticities to all rates of decay add up to −1
    if "drag" in about.names and not oscillates:
        drag = about.names.index("drag")
        share = float(np.clip(np.nan_to_num(1 + about.point[drag] * found.gradient[drag] / time, nan=1.0), 0, 3))
    sooner, later = ((other / time) ** share for other in other_times(about, time))
    low, high = crossing.interval or (time, time)
    return low and low * sooner, high and high * later


def _add_dates(about: Subject, crossing: Crossing) -> None:
    record = about.result.data[about.record] if about.result else None
    if record is None or record.source.epoch is None:
        return

    def date(time: float | None) -> str | None:
        text = None if time is None else record.source.clock.date(float(record.time[0]) + time)
        return text if text and text[0].isdigit() else None  # the calendar ends with the year 9999

    def dates(ends: Ends | None) -> Dates | None:
        return ends and (date(ends[0]), date(ends[1]))

    crossing.date, crossing.date_interval = date(crossing.time), dates(crossing.interval)
    crossing.robust_date_interval = dates(crossing.robust_interval)


def _in_reach(about: Subject, found: crossings.Search, short: np.ndarray, half: np.ndarray, level: float) -> np.ndarray:
    """Where the band touches the threshold.

    An uncertain phase widens a band but raises no peak. So in an oscillation, a touch counts only from the rise to the
    first peak that may itself be high enough.
    """
    touches, (value, gradient, slope) = short <= half, found.curve
    turns = np.flatnonzero(slope[:-1] * slope[1:] < 0)
    if len(turns) < _OSCILLATION:
        return touches
    share = slope[turns] / (slope[turns] - slope[turns + 1])  # of a step of the grid, to where the slope is zero
    rise = np.abs(slope[turns]) * share * np.diff(found.times)[turns] / 2
    at_peaks = gradient[turns] + share[:, None] * (gradient[turns + 1] - gradient[turns])
    reaching = short[turns] - rise <= about.half_width(*about.error(value, at_peaks), level)
    touches[turns[reaching]] = True
    if reaching.any():
        touches[: turns[reaching.argmax() - 1] if reaching.argmax() else 0] = False
    else:  # unless the last rise is the highest yet
        touches[: turns[-1] if short[-1] < short[turns].min() else None] = False
    return touches


def crossing_sentences(crossing: Crossing, level: float) -> list[str]:
    goal, percent = quantity_text(crossing.value, crossing.unit), f"{100 * level:g}%"
    if crossing.time is None:
        text = f"{crossing.observable} does not reach {goal} within {quantity_text(crossing.horizon, 's')}"
    else:
        text = f"{crossing.observable} reaches {goal} after {quantity_text(crossing.time, 's', crossing.error)}"
    if crossing.date:
        text += f", on {date_text(crossing.date, crossing.error)}"
    size, robust = crossing.time or crossing.horizon, crossing.robust_interval
    if crossing.interval:
        text += f" ({percent}: {_ends_text(crossing.interval, size, crossing.error)})"
    if robust is None or robust == crossing.interval or robust[0] is None:
        return [text + "."]
    step = min(size - robust[0], (robust[1] or np.inf) - size) or size / 10
    other = f"If the law of dissipation is not the fitted one: {_ends_text(robust, size, step)}"
    if dates := [date_text(date, step) for date in crossing.robust_date_interval or () if date]:
        other += f", {'from ' + ' to '.join(dates) if len(dates) > 1 else 'not before ' + dates[0]}"
    return [text + ".", other + "."]


def _ends_text(ends: Ends, size: float, precision: float | None) -> str:
    unit, factor = display_unit("s", size)
    low, high = (None if end is None else with_error(end / factor, precision and precision / factor)[0] for end in ends)
    return f"{low} to {high} {unit}" if high else f"{low} {unit} or later, or never"


def prediction_text(found: Prediction) -> str:
    """A few rows of each observable."""
    picked = np.unique(np.linspace(0, len(found.times) - 1, _FEW_ROWS).round().astype(int))
    picked = np.arange(len(found.times)) if len(found.times) <= _MOST_TIMES else picked
    time_unit, time_factor = display_unit("s", found.times.max())
    blocks = ["\n".join(map(paragraph, crossing_sentences(found.crossing, found.level))) if found.crossing else ""]
    for name in found.values:
        values = found.values[name].reshape(len(found.times), -1)
        unit, factor = display_unit(found.model.unit_of(name), float(np.abs(values).max()))
        header, columns = [f"time [{time_unit}]"], [[f"{time / time_factor:.5g}" for time in found.times[picked]]]
        bands = {"± curve": found.confidence[name], "± sample": found.prediction.get(name)}
        halves = {
            key: (band[1] - band[0]).reshape(values.shape)[picked] / 2 / factor for key, band in bands.items() if band
        }
        for index, component in enumerate(component_names(name, values.shape[1])):
            header += [component + (f" [{unit}]" if unit else ""), *halves]
            columns.append([f"{value:z.6g}" for value in values[picked, index] / factor])
            columns += [
                [f"{float(f'{size:.2g}'):g}".replace("nan", "-") for size in half[:, index]] for half in halves.values()
            ]
        blocks.append(table(header, list(zip(*columns, strict=True)), ">" * len(header)))
    if any(found.confidence.values()):
        sample = ", and ± sample a new measurement" if any(found.prediction.values()) else ""
        blocks.append(f"With {100 * found.level:g}% confidence, ± curve holds the true motion{sample}.")
    return with_warnings(blocks, found.warnings)
