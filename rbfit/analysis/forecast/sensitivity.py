"""How an observable, a function of the motion or an estimate moves with each parameter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from rbfit.analysis.forecast import crossings
from rbfit.analysis.forecast.subject import Subject, pick
from rbfit.display.files import PathLike
from rbfit.display.text import (
    Table,
    display_unit,
    paragraph,
    printable,
    quantity_text,
    table,
    with_warnings,
)
from rbfit.errors import InputError
from rbfit.fitting.refit import Refit
from rbfit.models.base import Model
from rbfit.models.parameters import Known, is_fixed, number_of
from rbfit.results.motion import Curve
from rbfit.results.result import Flag, Result, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """Derivatives of one quantity, in SI units, with the parameter of most effect first.

    Attributes:
        times: None for a scalar; else `value` and each derivative have a row for each time.
        parameters: the value of each parameter, a vector's by component.
        derivatives: ∂y/∂p.
        threshold: for the time to a threshold, its observable, value and unit.
        arbitrary: the parameters, and the quantity, whose values rest on a scale that the data does not give.
    """

    quantity: str
    unit: str
    times: np.ndarray | None
    value: Any
    parameters: dict[str, float]
    units: dict[str, str]
    derivatives: dict[str, Any]
    warnings: tuple[Flag, ...]
    threshold: tuple[str, float, str] | None = None
    arbitrary: frozenset[str] = frozenset()

    @property
    def elasticities(self) -> dict[str, Any]:
        """(p/y) ∂y/∂p: the per cent by which y moves for one per cent of p. NaN where y is zero."""
        value = np.where(self.value == 0, np.nan, self.value)
        return {name: self.parameters[name] * slope / value for name, slope in self.derivatives.items()}

    @property
    def ranking(self) -> dict[str, float]:
        """The size of each elasticity; over time, rms(p ∂y/∂p) / rms(y), which stays finite where y passes zero."""
        size = _rms(self.value) or np.nan
        return {name: abs(self.parameters[name]) * _rms(slope) / size for name, slope in self.derivatives.items()}

    def to_dict(self) -> dict[str, Any]:
        """What `rbfit sensitivity --json` prints."""
        elasticities = self.elasticities
        parameters = [
            {
                "name": name,
                "value": self.parameters[name],
                "unit": self.units[name],
                "size": size,
                "arbitrary_scale": name in self.arbitrary,
                "derivative": self.derivatives[name],
                "elasticity": elasticities[name],
            }
            for name, size in self.ranking.items()
        ]
        summary = {"quantity": self.quantity, "unit": self.unit, "time": self.times, "value": self.value}
        return plain(summary | {"ranking": parameters, "warnings": [flag._asdict() for flag in self.warnings]})

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the ranking and its course over time, and save the figure if a path is given."""
        from rbfit.analysis.forecast.figures import sensitivity_figure  # Matplotlib is slow to import
        from rbfit.display.figures import saved

        return saved(sensitivity_figure(self, sensitivity_title(self)), path)

    def __repr__(self) -> str:
        return sensitivity_text(self)


def sensitivity(
    subject: Result | Model,
    times: Any = None,
    *,
    of: str | Callable[[dict[str, Any]], Any] | None = None,
    until: tuple[str, float] | None = None,
    parameters: Sequence[str] | None = None,
    record: int | None = None,
) -> Sensitivity:
    """Exact derivatives by the parameters, each with the others held still.

    Args:
        subject: a result, or a model with all its values.
        times: seconds since the initial state; by default, the span of the fitted record.
        of: an observable or its component, by default the fitted one; or a function, written with `jax.numpy`, from
            the observables and "time" to a scalar; or an estimate of a result, which is then differentiated by the
            values that the fit took as known.
        until: `(observable, value)`, in place of `of`: the time at which that value is first reached.
        parameters: by default, all that have a value.
        record: which one of a joint fit. By default the first; after a change of the craft, the whole mission.

    >>> import rbfit
    >>> craft = rbfit.Rimrott(nu0=0.1, beta=8e-5, A=10.0, C=6.0, H=18.0)
    >>> round(float(rbfit.sensitivity(craft, 1e5, until=("nutation", 1.0)).elasticities["H"]), 6)
    -4.0
    """
    if of is not None and until is not None:
        raise InputError("give a quantity (--of) or a threshold (--until), not both.")
    about = Subject(subject, record)
    if until is not None:
        return _of_threshold(about, times, *crossings.checked_until(until, about.model), parameters)
    if about.result and isinstance(of, str) and of not in (observables := about.observables):
        if of in about.result.errors:
            return of_estimates(about.result, [of], parameters)[0]
        if of in about.model.parameters():
            raise InputError(
                f"this fit did not estimate {of}. Choose an estimate ({', '.join(about.result.errors)}) or an "
                f"observable ({', '.join(observables)}), or fit again with the values that determine {of}."
            )
    at = about.times(times)
    curves = about.curves(at)
    if callable(of):
        name = getattr(of, "__name__", "<lambda>").replace("<lambda>", "function")
        return _ranked(about, name, "", None, *_through(of, at, curves), parameters)
    name = about.main_observable(curves) if of is None else of
    owner, curve = pick(curves, name, about.model.label)
    return _ranked(about, name, about.model.unit_of(owner), at, curve.value, curve.gradient, parameters)


def _through(function: Callable[..., Any], times: np.ndarray, curves: dict[str, Curve]) -> tuple[float, np.ndarray]:
    """The chain rule through the trajectory, whose own Jacobian is at hand."""

    def scalar(observed: dict[str, Any]) -> Any:
        value = function(observed | {"time": jnp.asarray(times)})
        if jnp.shape(value):
            raise InputError(f"the function must return one number, not an array of shape {jnp.shape(value)}.")
        return jnp.asarray(value, float)

    value, slopes = jax.value_and_grad(scalar)({name: jnp.asarray(curve.value) for name, curve in curves.items()})
    used = {name: np.asarray(slope) for name, slope in slopes.items()}
    return float(value), np.sum([s[s != 0] @ curves[name].gradient[s != 0] for name, s in used.items()], axis=0)


def _of_threshold(about: Subject, times: Any, name: str, value: float, chosen: Sequence[str] | None) -> Sensitivity:
    found = crossings.find(about, name, value, None if times is None else float(about.times(times).max()))
    if found.time is None:
        raise InputError(
            f"{name} does not reach {value:g} {about.model.unit_of(found.owner)} within {found.times[-1]:g} s, so that "
            "time has no derivative. Choose another value, or a longer span (--duration)."
        )
    ranked = _ranked(about, f"time to {name}", "s", None, found.time, found.gradient, chosen)
    return replace(ranked, threshold=(name, value, about.model.unit_of(found.owner)))


def assumed(result: Result) -> dict[str, Any]:
    """The values that a fit took as known."""
    return {name: number_of(value) for name, value in result.setup.values().items() if is_fixed(value)}


def of_estimates(result: Result, names: Sequence[str], chosen: Sequence[str] | None = None) -> list[Sensitivity]:
    """How each estimate would move if an assumed value were another, and the fit were repeated."""
    if not (known := assumed(result)):
        raise InputError(f"this fit assumed no values, so {names[0]} depends on none. Choose an observable (--of).")
    about = Subject(result)
    refit = Refit(result, result.setup.replace(**{name: Known(value, 0.0) for name, value in known.items()}))
    coordinates = refit.problem.coordinates
    moves = refit.gradients @ refit.uncertain.response / coordinates.slopes(refit.found.point)
    held = [name for name, free in zip(coordinates.names, coordinates.free, strict=True) if not free]
    wanted = [about.names[index] for index in about.columns(held if chosen is None else chosen)]
    if estimated := [name for name in wanted if name not in held]:
        raise InputError(f"{estimated[0]} was not assumed in this fit. Choose from: {', '.join(known)}.")
    found = []
    for name in names:
        row = dict(zip(coordinates.names, moves[refit.place(name)], strict=True))
        gradient = np.array([row.get(scalar, 0.0) for scalar in about.names])
        found.append(_ranked(about, name, result.units[name], None, result.values[name], gradient, wanted))
    return found


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _ranked(
    about: Subject,
    quantity: str,
    unit: str,
    times: np.ndarray | None,
    value: Any,
    gradient: np.ndarray,
    chosen: Sequence[str] | None,
) -> Sensitivity:
    columns = sorted(about.columns(chosen), key=lambda i: -np.nan_to_num(_rms(about.point[i] * gradient[..., i])))
    flags, names = about.doubts(), dict.fromkeys([quantity, *(about.owners[i] for i in columns)])
    if arbitrary := [name for name in names if about.has_arbitrary_scale(name)]:
        message = f"The data leaves the body's size open, so the scale of {', '.join(arbitrary)} is arbitrary. "
        flags.append(Flag("arbitrary_scale", message + "The elasticities do not depend on it."))
    return Sensitivity(
        quantity,
        unit,
        times,
        value,
        {about.names[i]: float(about.point[i]) for i in columns},
        {about.names[i]: about.model.unit_of(about.owners[i]) for i in columns},
        {about.names[i]: float(gradient[i]) if times is None else gradient[..., i] for i in columns},
        tuple(flags),
        arbitrary=frozenset([*arbitrary, *(about.names[i] for i in columns if about.owners[i] in arbitrary)]),
    )


def sensitivity_title(found: Sensitivity) -> str:
    if found.threshold:
        name, goal, unit = found.threshold
        return f"Sensitivity of the time to {name} = {quantity_text(goal, unit)}: {quantity_text(found.value, 's')}"
    if found.times is None:
        return f"Sensitivity of {found.quantity} = {quantity_text(found.value, found.unit)}"
    ends = [quantity_text(time, "s") for time in dict.fromkeys([found.times.min(), found.times.max()])]
    return f"Sensitivity of {found.quantity} {'from' if len(ends) > 1 else 'at'} {' to '.join(ends)}"


def sensitivity_table(found: Sensitivity) -> Table:
    """Over time, the elasticity is the root mean square and the derivative is the largest. No row is all zeros."""
    unit, factor = display_unit(found.unit, float(np.max(np.abs(found.value))))
    sizes = found.elasticities if found.times is None else found.ranking
    rows: list[tuple[str, ...]] = []
    for name, slopes in found.derivatives.items():
        if not np.any(slopes) and any(map(np.any, found.derivatives.values())):
            continue
        value = found.parameters[name]
        own, own_factor = display_unit(found.units[name], value)
        slope = np.ravel(slopes)[np.abs(slopes).argmax()] * own_factor / factor
        size = f"{round(float(sizes[name]), 9) + 0.0:.4g}" if np.isfinite(sizes[name]) else "-"
        per = f"{unit} per {own}".strip() if own else unit
        shown = "arbitrary scale" if name in found.arbitrary else quantity_text(value, found.units[name])
        derivative = ("-", "") if {name, found.quantity} & found.arbitrary else (f"{slope + 0.0:.4g}", per)
        rows.append((name, shown, size, *derivative))
    middle = ("elasticity", "derivative") if found.times is None else ("rms elasticity", "largest derivative")
    return ("parameter", "value", *middle, "unit"), rows


def sensitivity_text(found: Sensitivity) -> str:
    meaning = f"An elasticity of 2 means that 1% more of the parameter moves {found.quantity} by 2%."
    header, rows = sensitivity_table(found)
    if idle := [name for name in found.derivatives if name not in [row[0] for row in rows]]:
        meaning += f" It does not depend on {', '.join(idle)}."
    blocks = [printable(sensitivity_title(found)), table(header, rows, "<<>><"), paragraph(meaning)]
    return with_warnings(blocks, found.warnings)
