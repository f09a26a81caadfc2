"""The motion with its confidence and prediction bands."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rbfit.analysis.forecast import crossings
from rbfit.analysis.forecast.subject import Subject, per_component
from rbfit.analysis.forecast.threshold import OSCILLATION, Crossing, crossing_of, crossing_sentences
from rbfit.display.files import PathLike
from rbfit.display.text import (
    display_unit,
    paragraph,
    table,
    with_warnings,
)
from rbfit.models.base import Model
from rbfit.models.catalog import unknown_name
from rbfit.models.drift.base import ROUGH_AVERAGE
from rbfit.models.parameters import component_names
from rbfit.results.motion import Curve
from rbfit.results.result import Flag, Result, plain
from rbfit.results.student import checked_level

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Band = tuple[np.ndarray, np.ndarray]

# A band that spans this share of an oscillation has lost the phase, and is no longer a small change of the curve.
_LOST_PHASE = 0.5
_ENDED = 1e-6  # of the largest loss of energy
_MOST_TIMES, _FEW_ROWS = 30, 11  # a table of more times than the first has the second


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
    _about: Subject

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

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw each observable with its bands and its data, and save the figure if a path is given."""
        from rbfit.analysis.forecast.figures import prediction_figure  # Matplotlib is slow to import
        from rbfit.display.figures import saved

        return saved(prediction_figure(self, self._about), path)

    def __repr__(self) -> str:
        return prediction_text(self)


def predict(
    subject: Result | Model,
    times: Any = None,
    *,
    until: tuple[str, float] | None = None,
    observables: Sequence[str] | None = None,
    level: float = 0.95,
    record: int | None = None,
) -> Prediction:
    """Every observable with its bands, from the uncertainty of a result or of a model's `Known` values.

    Args:
        times: seconds since the initial state; by default the span of the fitted record, or on to the threshold.
        until: `(observable, value)`: also find when that value is first reached, up to the last of `times`.
        observables: by default, all.
        record: which one of a joint fit. By default the first; after a change of the craft, the whole mission.

    >>> import rbfit
    >>> craft = rbfit.EnergySink(nu0=0.1, rate=rbfit.Known(0.5, 0.01))
    >>> crossing = rbfit.predict(craft, [0.0, 10.0], until=("nutation", 0.6379)).crossing
    >>> round(crossing.time, 2), round(crossing.error, 2)
    (4.0, 0.08)
    """
    about, level = Subject(subject, record, apart=True), checked_level(level)
    flags, crossing, by = about.doubts(), None, {*about.uncertain, "drag"}
    if until is not None:
        name, value = crossings.checked_until(until, about.model)
        horizon = None if times is None else float(about.times(times).max())
        found = crossings.find(about, name, value, horizon, by)
        crossing = crossing_of(about, found, name, value, level, flags)
        if times is None:
            times = about.grid(max(about.span(), 1.25 * (found.time or 0.0)))
    at = about.times(times)
    curves, noise = about.curves(at, by), about.noise()
    flags += _rough_average(curves)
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
    return Prediction(about.model, at, level, values, errors, confidence, prediction, crossing, tuple(flags), about)


def _rough_average(curves: dict[str, Curve]) -> list[Flag]:
    """Judged over the times at which the drift is still under way."""
    if "averaging_error" not in curves:
        return []
    power = curves["power"].value
    if not (error := float(curves["averaging_error"].value[power >= _ENDED * power.max()].mean())) > ROUGH_AVERAGE:
        return []
    message = f"Over these times the average over the wobble may have the pace of the drift wrong by {error:.0%}. "
    return [Flag("averaging", message + "Check a stretch at the full rate.").with_figures(error=error)]


def _lost_phase(times: np.ndarray, curve: Curve, half: np.ndarray) -> list[float]:
    """The first time at which the band of an oscillating component outgrows its swing."""
    order = np.argsort(times)
    value, slope, half = (part[order].reshape(len(times), -1) for part in (curve.value, curve.slope, half))
    swing = np.ptp(value, axis=0)
    oscillates = ((slope[1:] * slope[:-1] < 0).sum(axis=0) >= OSCILLATION) & (swing > 1e-6 * np.abs(value).max())
    wide = ((half > _LOST_PHASE * swing) & (half[0] < _LOST_PHASE * swing / 2) & oscillates).any(axis=1)
    return times[order][wide][:1].tolist()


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
