"""The error bars that a sampling plan would give, from the Fisher information, and the best times to sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rbfit.analysis.forecast.candidates import candidates, jacobian_of
from rbfit.analysis.forecast.crossings import in_unit_of
from rbfit.analysis.forecast.information import SINGULAR, choose, factorised
from rbfit.analysis.forecast.prediction import predict
from rbfit.analysis.forecast.readings import weighted_jacobian
from rbfit.analysis.forecast.slews import SlewGain, slew_gains
from rbfit.analysis.forecast.subject import Subject
from rbfit.display.files import PathLike
from rbfit.display.text import (
    display_unit,
    paragraph,
    quantity_text,
    table,
    with_warnings,
)
from rbfit.errors import InputError
from rbfit.guides.guide import guide_for
from rbfit.models.base import Model
from rbfit.models.catalog import unknown_name
from rbfit.models.parameters import Free, Known, component_names, is_fixed
from rbfit.models.sensors.base import Sensor
from rbfit.results.quantities import interest_of
from rbfit.results.result import NOISE, Flag, Result, plain
from rbfit.telemetry.channels import CHANNELS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NARROW = 0.1
_MOST_TIMES = 30  # that the text lists
MOST_CHOSEN = 1000


class SensorGain(NamedTuple):
    """The errors if this sensor, with this noise, is sampled at the planned times too."""

    sensor: str
    noise: dict[str, ArrayLike]
    errors: dict[str, float | None]


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What samples at `times` would achieve, in SI units.

    Attributes:
        noise: the standard deviation that was assumed for each channel.
        errors: the standard error of each quantity with these samples; None if they leave it undetermined.
        before: the same without them.
        sensors: what each of the sensors that were asked about would add; the one that helps `target` most is first.
        slews: for a craft with wheels, what one more slew with so many samples would leave; the best is first.
    """

    times: np.ndarray
    noise: dict[str, Any]
    values: dict[str, float]
    units: dict[str, str]
    errors: dict[str, float | None]
    before: dict[str, float | None]
    warnings: tuple[Flag, ...]
    _about: Subject
    sensors: tuple[SensorGain, ...] = ()
    target: str | None = None
    slews: tuple[SlewGain, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What `rbfit plan --json` prints."""
        estimates = {
            name: {"value": value, "error": self.errors[name], "before": self.before[name], "unit": self.units[name]}
            for name, value in self.values.items()
        }
        warnings = [flag._asdict() for flag in self.warnings]
        summary = {"time": self.times, "noise": self.noise, "estimates": estimates, "warnings": warnings}
        summary |= {"slews": [gain._asdict() for gain in self.slews]} if self.slews else {}
        return plain(summary | {"sensors": [gain._asdict() for gain in self.sensors], "target": self.target})

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the planned times on the motion, and save the figure if a path is given."""
        from rbfit.analysis.forecast.figures import plan_figure  # Matplotlib is slow to import
        from rbfit.display.figures import saved

        return saved(plan_figure(self, predict(self._about.model, self._about.grid(float(self.times.max())))), path)

    def __repr__(self) -> str:
        return plan_text(self)


def plan(
    subject: Result | Model,
    times: ArrayLike,
    *,
    noise: Mapping[str, Any] | None = None,
    best: int | None = None,
    target: str | None = None,
    sensors: Sequence[Sensor | str] = (),
    record: int | None = None,
) -> Plan:
    """The error bars that independent samples at `times` would give.

    Args:
        subject: a result, to whose data the samples are added; or a model with all its values, of which those marked
            `Free(value)` are to be estimated. If none is marked, all are but the `Known` ones.
        noise: the channels to be measured, each with its standard deviation; by default, those of the fit.
        best: choose only this many of `times`: those that shrink the joint confidence region most.
        target: choose them, or rank the sensors, for the error of this one quantity.
        sensors: rank these by what each would add. "gyro", "accelerometer", "sun" and "magnetometer" stand for usual
            ones; an instance has your values, of which the `Free` ones are to be estimated. `noise` may name their
            channels.
        record: which one of a joint fit. By default the first; after a change of the craft, the whole mission.

    >>> import rbfit
    >>> craft = rbfit.EnergySink(nu0=0.1, rate=rbfit.Free(0.5))
    >>> rbfit.plan(craft, range(20), noise={"nutation": 0.01}, best=2).times
    array([5., 6.])
    """
    about = Subject(subject, record)
    at = about.times(times)
    if slews := slew_gains(about, len(at)):  # the wheels' future speeds are what is being planned
        return Plan(at, about.noise(), {}, {}, {}, {}, tuple(about.doubts()), about, slews=slews)
    given = {name: in_unit_of(about.model, name, sigma) for name, sigma in (noise or {}).items()}
    tried = candidates(about, sensors, given)
    sigmas = {name: sigma for name, sigma in given.items() if not any(name in one.noise for one in tried)}
    if noise is None or (tried and not sigmas):
        sigmas = dict(about.noise())
    if not sigmas and (not tried or best is not None):
        raise InputError("say what will be measured, and how well (--noise nutation=0.3deg).")
    jacobian = weighted_jacobian(about, at, sigmas)
    unknowns = _Freedom(*_unknowns(about, sigmas))
    values, units, gradients = _quantities(about, unknowns.directions)
    if target is not None and best is None and not tried:
        raise InputError("a target guides the choice of times or of a sensor; say how many times to choose (--best N).")
    if target is not None and target not in values:
        raise unknown_name("quantity", target, list(values))
    if best is not None:
        if not 1 <= best <= min(len(at), MOST_CHOSEN):
            raise InputError(f"cannot choose {best} of {len(at)} times; ask for 1 to {min(len(at), MOST_CHOSEN)}.")
        aim = None if target is None else gradients[target] @ unknowns.directions
        chosen = choose(unknowns.rows(jacobian), unknowns.prior, best, aim)
        chosen = chosen[np.argsort(at[chosen])]
        at, jacobian = at[chosen], jacobian[chosen]

    def errors_with(*more: np.ndarray) -> dict[str, float | None]:
        found = unknowns.errors(np.vstack([jacobian.reshape(-1, len(about.names)), *more]), gradients)
        return {
            name: None if _is_arbitrary(about, name, values[name], error) else error for name, error in found.items()
        }

    errors = errors_with()
    gains = [SensorGain(one.label, one.noise, errors_with(jacobian_of(about, one, at))) for one in tried]
    if gains and values:
        target = aim_name = target or _most_interesting(gains)
        gains.sort(key=lambda gain: gain.errors[aim_name] or np.inf)
    before = {name: about.result.errors[name] if about.result else None for name in values}
    flags = _flags(about, gains[0].errors if gains else errors)
    return Plan(at, sigmas, values, units, errors, before, tuple(flags), about, tuple(gains), target)


def _is_arbitrary(about: Subject, name: str, value: float, error: float | None) -> bool:
    """What the fit left open has an arbitrary value, which is no base for an error bar unless that is narrow."""
    was_open = about.result is not None and "unidentifiable" in about.result.flags and not about.result.errors[name]
    return was_open and error is not None and error > _NARROW * abs(value)


def _most_interesting(gains: Sequence[SensorGain]) -> str:
    """The first quantity that some sensor determines."""
    return min(gains[0].errors, key=lambda name: all(gain.errors[name] is None for gain in gains))


class _Freedom(NamedTuple):
    directions: np.ndarray  # parameter × direction in which the estimates can move
    prior: np.ndarray  # the rows of what is known along them
    assumed: np.ndarray  # parameter × error of a `Known` value

    def rows(self, jacobian: np.ndarray) -> np.ndarray:
        """Along a direction that changes nothing, what is left is the rounding of terms that cancel: drop it."""
        flat = jacobian.reshape(-1, jacobian.shape[-1])
        size, terms = (
            np.linalg.norm(part, axis=0) for part in (flat @ self.directions, abs(flat) @ abs(self.directions))
        )
        return np.asarray(jacobian @ self.directions * (size > SINGULAR * terms))

    def errors(self, jacobian: np.ndarray, gradients: Mapping[str, np.ndarray]) -> dict[str, float | None]:
        rows, directions = self.rows(jacobian), self.directions
        root, null, scale = factorised(np.vstack([self.prior, rows]))
        # The fit will hold the assumed values still, so their errors pull on the estimates through the new samples too.
        pulled = self.assumed - directions @ root @ (rows @ root).T @ (jacobian @ self.assumed)
        spread = np.column_stack([directions @ root, pulled])
        errors: dict[str, float | None] = {}
        for name, gradient in gradients.items():
            own, error = gradient @ directions, float(np.linalg.norm(gradient @ spread))
            moves = np.linalg.norm(own @ null) > 1e-5 * np.linalg.norm(own * scale)
            errors[name] = None if moves or not np.isfinite(error) else error
        return errors


def _unknowns(about: Subject, sigmas: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The directions in which the estimates can move, the rows of what is known along them, and the assumed errors."""
    assumed = about.spread[:, about.sources != NOISE]
    if about.result is not None:
        fitted = about.spread[:, about.sources == NOISE]
        if not np.isfinite(fitted).all():
            return *_from_the_samples(about, about.result, sigmas), assumed
        directions = np.column_stack([fitted, about.null])
        return directions, np.eye(directions.shape[1])[: fitted.shape[1]], assumed
    given = about.given.values()
    marked = [name for name, _ in about.shapes if isinstance(given[name], Free)]
    free = marked or [name for name, _ in about.shapes if not isinstance(given[name], Known)]
    if not free:
        raise InputError("every value is known, so there is nothing to estimate. Free one (--free NAME=VALUE).")
    weights = [
        np.broadcast_to(1 / np.asarray(given[name].prior[1]) if marked and given[name].prior else 0.0, shape).ravel()
        for name, shape in about.shapes
        if name in free
    ]
    return np.eye(len(about.names))[:, about.columns(free)], np.diag(np.concatenate(weights)), assumed


def _from_the_samples(about: Subject, result: Result, sigmas: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """For a fit with too few samples to show their noise: take it to be that of the planned ones."""
    record, given = result.data[0], result.setup.values()
    if len(result.data) > 1 or not set(result.residuals) <= set(sigmas):
        raise InputError("this fit has no error bars to improve on. Give its data sigmas, or plan with a model.")
    varied = np.isin(about.names, result.linearisation.names)
    directions = np.eye(len(varied))[:, varied & [not is_fixed(given.get(owner)) for owner in about.owners]]
    rows = weighted_jacobian(about, record.time - record.time[0], {name: sigmas[name] for name in result.residuals})
    present = np.column_stack([np.isfinite(record[name]) for name in result.residuals])
    if present.shape != rows.shape[:2]:
        raise InputError("this fit has no error bars to improve on. Give one --noise for each of its channels.")
    return directions, rows[present] @ directions


def _quantities(about: Subject, directions: np.ndarray) -> tuple[dict[str, float], dict[str, str], dict[str, Any]]:
    """The value, unit and gradient of whatever a fit would report, the most interesting first."""
    rows = list(zip(about.names, about.owners, about.point, np.eye(len(about.names)), strict=True))
    for owner, (value, gradient) in about.derived().items():
        names = component_names(owner, value.size)
        rows += zip(names, [owner] * value.size, value.ravel(), gradient.reshape(value.size, -1), strict=True)
    rows.sort(key=lambda row: (interest_of(about.model, row[1]), row[0] == "ratio_mid"))
    values, units, gradients = {}, {}, {}
    for name, owner, value, gradient in rows:
        if about.result is not None:
            name = next((alias for alias in about.aliases(name) if alias in about.result.errors), "")
        moves = (gradient @ directions).any()
        if name and moves and owner not in guide_for(about.model).internal and not about.has_arbitrary_scale(owner):
            values[name], units[name], gradients[name] = float(value), about.model.unit_of(owner), gradient
    return values, units, gradients


def _flags(about: Subject, errors: Mapping[str, float | None]) -> list[Flag]:
    # What the fit left open, and whether its noise is independent, are said anew for the planned samples.
    flags = [f for f in about.doubts() if f.code not in ("unidentifiable", "no_redundancy", "correlated_residuals")]
    if open_ := [name for name, error in errors.items() if error is None]:
        message = f"These samples would not determine {', '.join(open_)}. Add times or a channel, or estimate fewer."
        flags.append(Flag("unidentifiable", message))
    if about.result is not None and "correlated_residuals" in about.result.flags:
        message = "The fit's residuals are correlated, but the plan takes new samples to be independent. "
        flags.append(Flag("correlated_residuals", message + "Samples close together will gain less than it says."))
    return flags


def _slews_text(found: Plan) -> str:
    best, rows = (
        found.slews[0],
        [(", ".join(f"{part:g}" for part in one.axis), f"{100 * one.error:.2g}") for one in found.slews],
    )
    said = (
        f"A slew about ({rows[0][0]}) helps most. With {len(found.times)} samples and {np.degrees(best.rate):.2g} "
        f"deg/s it brings the largest error in the tensor's shape from {100 * best.before:.2g}% to {rows[0][1]}% of "
        "the mean moment."
    )
    return with_warnings([paragraph(said), table(("axis", "error then [%]"), rows, "<>")], found.warnings)


def plan_text(found: Plan) -> str:
    if found.slews:
        return _slews_text(found)
    unit, factor = display_unit("s", found.times.max())
    if len(found.times) <= _MOST_TIMES:
        when = "at " + ", ".join(f"{time / factor:.5g}" for time in found.times)
    else:
        when = f"from {found.times.min() / factor:.5g} to {found.times.max() / factor:.5g}"
    channels = f" of {', '.join(found.noise)}" * bool(found.noise)
    title = f"{len(found.times)} sample{'s' * (len(found.times) > 1)}{channels} {when} {unit}"
    compared = any(error is not None for error in found.before.values())
    rows = []
    for name, value in found.values.items():
        shown, size = display_unit(found.units[name], value)
        errors = [found.before[name]] * compared + [found.errors[name], *(one.errors[name] for one in found.sensors)]
        cells = ["-" if error is None else f"{error / size:.3g}" for error in errors]
        rows.append((name, f"{value / size:.5g}", *cells, shown))
    header = (
        "quantity",
        "value",
        *["error now"] * compared,
        "error then",
        *(f"+ {one.sensor}" for one in found.sensors),
        "unit",
    )
    return with_warnings(
        [_best_sensor(found), paragraph(title), table(header, rows, "<".ljust(len(header) - 1, ">"))], found.warnings
    )


def _best_sensor(found: Plan) -> str:
    if not found.sensors or found.target is None:
        return ""
    name, best = found.target, found.sensors[0]
    unit, size = display_unit(found.units[name], found.values[name])
    then, without = (
        error and f"{error / size:.2g} {unit}".strip() for error in (best.errors[name], found.errors[name])
    )
    text = f"For {name}, {best.sensor} helps most: it gives an error of {then}"
    text += f", against {without} without it." if without else ", and without a further sensor there is none."
    sigmas = {channel: float(np.mean(np.asarray(s))) for gain in found.sensors for channel, s in gain.noise.items()}
    noises = [f"{c} {quantity_text(sigma, CHANNELS[c].unit if c in CHANNELS else '')}" for c, sigma in sigmas.items()]
    return paragraph(f"{text if then else f'None of these sensors determines {name}.'} Noise: {', '.join(noises)}.")
