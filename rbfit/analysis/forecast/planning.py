"""The error bars that a sampling plan would give, from the Fisher information, and the best times to sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbfit.analysis.forecast.crossings import in_unit_of
from rbfit.analysis.forecast.subject import Subject, per_component, pick
from rbfit.display.text import (
    display_unit,
    paragraph,
    table,
    with_warnings,
)
from rbfit.errors import InputError
from rbfit.models.base import Model
from rbfit.models.catalog import unknown_name
from rbfit.models.guide import guide_for
from rbfit.models.parameters import Free, Known, component_names, is_fixed
from rbfit.results.result import NOISE, Flag, Result, plain

_SINGULAR = 1e-8  # below this ratio of singular values, a direction is undetermined
_RIDGE = 1e-9  # lets the choice begin before the chosen samples determine everything
_NARROW = 0.1
_EXCHANGES = 5
_MOST_TIMES = 30  # that the text lists
MOST_CHOSEN = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What samples at `times` would achieve, in SI units.

    Attributes:
        noise: the standard deviation that was assumed for each channel.
        errors: the standard error of each quantity with these samples; None if they leave it undetermined.
        before: the same without them.
    """

    times: np.ndarray
    noise: dict[str, Any]
    values: dict[str, float]
    units: dict[str, str]
    errors: dict[str, float | None]
    before: dict[str, float | None]
    warnings: tuple[Flag, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `rbfit plan --json` prints."""
        estimates = {
            name: {"value": value, "error": self.errors[name], "before": self.before[name], "unit": self.units[name]}
            for name, value in self.values.items()
        }
        warnings = [flag._asdict() for flag in self.warnings]
        return plain({"time": self.times, "noise": self.noise, "estimates": estimates, "warnings": warnings})

    def __repr__(self) -> str:
        return plan_text(self)


def plan(
    subject: Result | Model,
    times: Any,
    *,
    noise: Mapping[str, Any] | None = None,
    best: int | None = None,
    target: str | None = None,
    record: int = 0,
) -> Plan:
    """The error bars that independent samples at `times` would give.

    Args:
        subject: a result, to whose data the samples are added; or a model with all its values, of which those marked
            `Free(value)` are to be estimated. If none is marked, all are but the `Known` ones.
        noise: the channels to be measured, each with its standard deviation; by default, those of the fit.
        best: choose only this many of `times`: those that shrink the joint confidence region most.
        target: choose them for the error of this one quantity.
        record: which one of a joint fit.

    >>> import rbfit
    >>> craft = rbfit.EnergySink(nu0=0.1, rate=rbfit.Free(0.5))
    >>> rbfit.plan(craft, range(20), noise={"nutation": 0.01}, best=2).times
    array([5., 6.])
    """
    about = Subject(subject, record)
    at = about.times(times)
    sigmas = {
        name: in_unit_of(about.model, name, sigma)
        for name, sigma in (about.noise() if noise is None else noise).items()
    }
    jacobian = _weighted_jacobian(about, at, sigmas)
    directions, prior, assumed = _unknowns(about, sigmas)
    values, units, gradients = _quantities(about, directions)
    if target is not None and best is None:
        raise InputError("a target guides the choice of times; say how many to choose (--best N).")
    if target is not None and target not in values:
        raise unknown_name("quantity", target, list(values))
    rows = jacobian @ directions
    # Along a direction that changes nothing, what is left is the rounding of terms that cancel.
    rows *= np.linalg.norm(rows, axis=(0, 1)) > _SINGULAR * np.linalg.norm(abs(jacobian) @ abs(directions), axis=(0, 1))
    if best is not None:
        if not 1 <= best <= min(len(at), MOST_CHOSEN):
            raise InputError(f"cannot choose {best} of {len(at)} times; ask for 1 to {min(len(at), MOST_CHOSEN)}.")
        chosen = _choose(rows, prior, best, None if target is None else gradients[target] @ directions)
        chosen = chosen[np.argsort(at[chosen])]
        at, rows, jacobian = at[chosen], rows[chosen], jacobian[chosen]

    flat = rows.reshape(-1, rows.shape[-1])
    root, null, scale = _factorised(np.vstack([prior, flat]))
    # The fit will hold the assumed values still, so their errors pull on the estimates through the new samples too.
    pulled = assumed - directions @ root @ (flat @ root).T @ (jacobian.reshape(len(flat), -1) @ assumed)
    spread = np.column_stack([directions @ root, pulled])
    errors: dict[str, float | None] = {}
    for name, gradient in gradients.items():
        own = gradient @ directions
        error = float(np.linalg.norm(gradient @ spread))
        moves = np.linalg.norm(own @ null) > 1e-5 * np.linalg.norm(own * scale)
        # What the fit left open has an arbitrary value, which is no base for an error bar unless that is narrow.
        was_open = about.result is not None and "unidentifiable" in about.result.flags and not about.result.errors[name]
        errors[name] = (
            None if moves or not np.isfinite(error) or (was_open and error > _NARROW * abs(values[name])) else error
        )
    before = {name: about.result.errors[name] if about.result else None for name in values}
    return Plan(at, sigmas, values, units, errors, before, tuple(_flags(about, errors)))


def _weighted_jacobian(about: Subject, times: np.ndarray, sigmas: Mapping[str, Any]) -> np.ndarray:
    """time × measured value × parameter, in units of the noise."""
    if not sigmas:
        raise InputError("say what will be measured, and how well (--noise nutation=0.3deg).")
    curves, blocks = about.curves(times), []
    for name, sigma in sigmas.items():
        owner, curve = pick(curves, name, about.model.label)
        gradient = curve.gradient.reshape(len(times), -1, len(about.names))
        each = np.ravel(per_component(name, sigma))
        if not np.all(np.isfinite(each) & (np.min(sigma) > 0)) or len(each) not in (1, gradient.shape[1]):
            raise InputError(f"give the noise of {name} as a positive standard deviation (--noise {name}=SIGMA).")
        if about.has_arbitrary_scale(owner):
            raise InputError(f"this fit leaves the scale of {name} open. Plan another channel, or set a moment first.")
        if not np.isfinite(gradient).all():
            raise InputError(f"{name} has no derivative at these values. Move them off the singular point.")
        blocks.append(gradient / each[None, :, None])
    return np.concatenate(blocks, axis=1)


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
    rows = _weighted_jacobian(about, record.time - record.time[0], {name: sigmas[name] for name in result.residuals})
    present = np.column_stack([np.isfinite(record[name]) for name in result.residuals])
    return directions, rows[present] @ directions


def _quantities(about: Subject, directions: np.ndarray) -> tuple[dict[str, float], dict[str, str], dict[str, Any]]:
    """The value, unit and gradient of whatever a fit would report."""
    rows = list(zip(about.names, about.owners, about.point, np.eye(len(about.names)), strict=True))
    for owner, (value, gradient) in about.derived().items():
        names = component_names(owner, value.size)
        rows += zip(names, [owner] * value.size, value.ravel(), gradient.reshape(value.size, -1), strict=True)
    values, units, gradients = {}, {}, {}
    for name, owner, value, gradient in rows:
        if about.result is not None:
            name = next((alias for alias in about.aliases(name) if alias in about.result.errors), "")
        moves = (gradient @ directions).any()
        if name and moves and owner not in guide_for(about.model).internal and not about.has_arbitrary_scale(owner):
            values[name], units[name], gradients[name] = float(value), about.model.unit_of(owner), gradient
    return values, units, gradients


def _factorised(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """W with W Wᵀ the inverse of the information, the directions that it lacks, and the scale of each column."""
    norms = np.linalg.norm(rows, axis=0)
    scale = 1 / np.where(norms > 1e-30 * norms.max(), norms, 1.0)
    square = np.vstack([np.linalg.qr(rows * scale, mode="r"), np.zeros((len(scale), len(scale)))])
    _, singular, directions = np.linalg.svd(square, full_matrices=False)
    kept = singular > _SINGULAR * singular.max()
    return scale[:, None] * directions[kept].T / singular[kept], scale[:, None] * directions[~kept].T, scale


def _choose(rows: np.ndarray, prior: np.ndarray, count: int, target: np.ndarray | None) -> np.ndarray:
    """Add the best time again and again, then exchange each for a better one until none is."""
    root = _factorised(np.vstack([prior, rows.reshape(-1, rows.shape[-1])]))[0]
    rows, prior = rows @ root, prior @ root
    information = prior.T @ prior + _RIDGE * np.eye(root.shape[1])

    def next_best(taken: list[int]) -> int:
        flat = rows[taken].reshape(len(taken) * rows.shape[1], root.shape[1])
        through = rows @ np.linalg.inv(information + flat.T @ flat)
        surprise = np.eye(rows.shape[1]) + through @ rows.transpose(0, 2, 1)
        if target is None:
            gain = np.linalg.slogdet(surprise)[1]
        else:
            pull = through @ (target @ root)
            gain = np.vecdot(pull, np.linalg.solve(surprise, pull[..., None])[..., 0])
        gain[taken] = -np.inf
        return int(gain.argmax())

    chosen: list[int] = []
    for _ in range(count):
        chosen.append(next_best(chosen))
    for _ in range(_EXCHANGES):
        before = set(chosen)
        for _ in range(count):
            chosen = [*chosen[1:], next_best(chosen[1:])]
        if set(chosen) == before:
            break
    return np.array(chosen)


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


def plan_text(found: Plan) -> str:
    unit, factor = display_unit("s", found.times.max())
    if len(found.times) <= _MOST_TIMES:
        when = "at " + ", ".join(f"{time / factor:.5g}" for time in found.times)
    else:
        when = f"from {found.times.min() / factor:.5g} to {found.times.max() / factor:.5g}"
    title = f"{len(found.times)} sample{'s' * (len(found.times) > 1)} of {', '.join(found.noise)} {when} {unit}"
    compared = any(error is not None for error in found.before.values())
    rows = []
    for name, value in found.values.items():
        shown, size = display_unit(found.units[name], value)
        errors = [found.before[name]] * compared + [found.errors[name]]
        cells = ["-" if error is None else f"{error / size:.3g}" for error in errors]
        rows.append((name, f"{value / size:.5g}", *cells, shown))
    header = ("quantity", "value", *["error now"] * compared, "error then", "unit")
    return with_warnings([paragraph(title), table(header, rows, "<>>" + ">" * compared)], found.warnings)
