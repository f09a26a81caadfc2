"""Turn the end of a descent into a result: estimates, error bars and flags."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rbfit.errors import InputError
from rbfit.fitting import health, noise
from rbfit.fitting.assumptions import with_assumed
from rbfit.fitting.covariance import Uncertainty, uncertainty
from rbfit.fitting.problem import Descent, Problem
from rbfit.fitting.quantities import Quantities, quantities_of
from rbfit.fitting.thresholds import CONVERGED
from rbfit.models.base import Model
from rbfit.models.guide import guide_for
from rbfit.results.result import NOISE, ByName, Flag, Linearisation, Result, Statistics

_AS_GOOD = 6.0  # in χ²
_APART = 3.0  # standard errors between two solutions
_E_FOLDS = 3.0
_MOVES_WITH_NULL = 1e-6


@np.errstate(invalid="ignore", over="ignore")  # whatever is not finite gets no error bar, and a flag
def assess(problem: Problem, found: Descent, options: dict[str, Any], others: Sequence[Descent] = ()) -> Result:
    """`others` are further minima, with the same weights as `found`."""
    coordinates = problem.coordinates
    uncertain = uncertainty(problem, found, options["widen"])
    quantities = quantities_of(problem, found.derived)
    values, gradients = quantities.evaluate(problem, found.point, found.derived)
    finite = np.isfinite(values) & np.isfinite(gradients).all(axis=1)
    gradients[~finite] = 0.0

    spread = uncertain.spread()
    sources = (NOISE,) * spread.shape[1]
    reported_spread = gradients @ spread
    if not coordinates.free.all():
        spread, reported_spread, assumed = with_assumed(problem, found, uncertain, quantities, gradients)
        sources += assumed
    errors = np.sqrt(np.vecdot(reported_spread, reported_spread))

    models = tuple(problem.model_at(found.point, record) for record in range(len(problem.records)))
    undetermined = _undetermined(problem, found, uncertain, quantities, values, gradients, reported_spread)
    unusable = undetermined | ~finite | ~np.isfinite(errors)
    flags = list(_identification_flags(problem, models[0], uncertain, quantities, undetermined, finite))
    gauge = problem.gauge
    if gauge and (relative := [name for name in dict.fromkeys(quantities.owners) if name in gauge.relative]):
        unusable |= np.isin(quantities.owners, relative)
        flags.append(Flag("unidentifiable", f"The data does not fix {_listed(relative)}. {gauge.remedy}"))
    if uncertain.active.any():
        moves = gradients[:, coordinates.free & ~uncertain.active].any(axis=1)
        unusable |= gradients[:, uncertain.active].any(axis=1) & ~moves
        flags.append(_bound_flag(problem, found, uncertain))
    flags += health.residual_flags(problem, found, uncertain)
    flags += health.gap_flags(problem, found, uncertain)
    flags += map(Flag._make, guide_for(models[0]).doubts(*problem.measured(0)))
    flags += _physics_flags(models[0], found, undetermined)
    alternatives = _alternatives(
        problem, found, uncertain, quantities, values, np.where(unusable, np.nan, errors), others
    )
    if alternatives:
        flags.insert(0, _alternatives_flag(quantities, values, errors, alternatives))
    converged = is_converged(problem, found, uncertain)
    if not converged:
        message = (
            "The optimiser stopped before it reached a minimum. Give start values (--free NAME=START), or fix a value."
        )
        flags.insert(0, Flag("not_converged", message))

    slopes = coordinates.slopes(found.point)[:, None]
    usable_errors = [None if bad else error for bad, error in zip(unusable, errors.tolist(), strict=True)]
    residuals, rms = _residuals(problem, found)
    return Result(
        models[0],
        ByName(zip(quantities.names, values.tolist(), strict=True)),
        ByName(zip(quantities.names, usable_errors, strict=True)),
        dict(quantities.units),
        converged,
        int(problem.present.any(axis=1).sum()),
        tuple(flags),
        residuals,
        rms,
        _statistics(problem, found, uncertain),
        reported_spread,
        sources,
        Linearisation(tuple(coordinates.names), slopes * spread, slopes * uncertain.null),
        problem.given,
        models,
        tuple(problem.records),
        options,
        alternatives=alternatives,
    )


def is_converged(problem: Problem, found: Descent, uncertain: Uncertainty) -> bool:
    power = noise.signal_power(problem, found.weights)[0]
    if uncertain.decrement <= CONVERGED * uncertain.texture.power + noise.EXACT**2 * power * problem.points.sum():
        return True
    # A large residual bends the cost, and Gauss–Newton then promises a gain that no step delivers.
    if found.stalled:
        return True
    # Without a signal there is no minimum to reach, and `unidentifiable` says so.
    return bool(guide_for(problem.given).from_variation) and health.shows_no_variation(problem, found, uncertain)


def _undetermined(
    problem: Problem,
    found: Descent,
    uncertain: Uncertainty,
    quantities: Quantities,
    values: np.ndarray,
    gradients: np.ndarray,
    spread: np.ndarray,
) -> np.ndarray:
    errors = np.sqrt(np.vecdot(spread, spread))
    undetermined = quantities.too_wide(values, errors)
    # A rate that may as well be zero as several e-folds over the record is beyond any linear error bar, and so is
    # whatever is in proportion to it.
    wild = (errors * problem.tables[:, 0, -1].max() > _E_FOLDS) & (2 * errors > np.abs(values))
    for index in np.flatnonzero(wild):
        if quantities.units[quantities.names[index]] == "1/s":
            undetermined |= np.abs(spread @ spread[index]) > 0.999 * errors * errors[index]
    if uncertain.null.size:
        size = np.linalg.norm(gradients * uncertain.scale, axis=1)
        undetermined |= np.linalg.norm(gradients @ uncertain.null, axis=1) > _MOVES_WITH_NULL * size
    if guide_for(problem.given).from_variation and health.shows_no_variation(problem, found, uncertain):
        undetermined |= np.isin(quantities.owners, list(guide_for(problem.given).from_variation))
    return undetermined


def _identification_flags(
    problem: Problem,
    model: Model,
    uncertain: Uncertainty,
    quantities: Quantities,
    undetermined: np.ndarray,
    finite: np.ndarray,
) -> Iterator[Flag]:
    points, free = int(problem.points.sum()), problem.coordinates.free_count
    if points <= free:
        outcome = (
            "nothing tests the model"
            if np.isfinite(uncertain.variance)
            else "nothing tests the model or shows the noise, and there are no error bars"
        )
        yield Flag(
            "no_redundancy",
            f"{points} measured value{'s' * (points > 1)} for {free} parameters: {outcome}. Add samples"
            + (", or set a parameter." if np.isfinite(uncertain.variance) else ", or give their sigmas."),
        )
    if undetermined.any() or not finite.all():
        names = list(dict.fromkeys(np.array(quantities.owners)[undetermined | ~finite].tolist()))
        apart = " apart" if len(names) > 1 and uncertain.null.size else ""
        yield Flag(
            "unidentifiable",
            f"The data cannot {'tell' if apart else 'determine'} {_listed(names)}{apart}: the values shown are one "
            f"possibility, without an error bar. {guide_for(model).remedy(names, problem.channel_names)}",
        )


def _bound_flag(problem: Problem, found: Descent, uncertain: Uncertainty) -> Flag:
    names, physical = problem.coordinates.names, problem.coordinates.physical(found.point)
    places = [f"{names[index]} = {physical[index]:.6g}" for index in np.flatnonzero(uncertain.active)]
    return Flag(
        "at_bound",
        f"At a bound, where no error bar applies: {_listed(places)}. The data would go further; check the bound and "
        "the known values. The other error bars take it as fixed.",
    )


def _physics_flags(model: Model, found: Descent, undetermined: np.ndarray) -> Iterator[Flag]:
    try:
        if not undetermined.any():
            model.validate()
    except InputError as error:
        yield Flag("unphysical", f"The estimates describe no real body: {str(error).partition('. ')[0]}.")


def _alternatives(
    problem: Problem,
    found: Descent,
    uncertain: Uncertainty,
    quantities: Quantities,
    values: np.ndarray,
    errors: np.ndarray,
    others: Sequence[Descent],
) -> tuple[dict[str, float], ...]:
    """Other minima that fit as well and differ in something that is determined."""
    if not others:
        return ()
    variance = uncertain.variance if np.isfinite(uncertain.variance) else 0.0
    margin = _AS_GOOD * variance + noise.rounding_floor(problem, found.weights) * problem.points.sum()
    gap = np.where(np.isnan(errors) & (variance == 0), 0.0, errors) * _APART + 1e-5 * np.abs(values)
    comparable = ~np.isin(quantities.owners, list(guide_for(problem.given).spans.keys() - {"ratio_min", "ratio_mid"}))
    distinct = [values]
    for other in others:
        candidate = quantities.evaluate(problem, other.point, other.derived)[0]
        if 2 * (other.cost - found.cost) <= margin and all(
            ((np.abs(candidate - seen) > gap) & comparable).any() for seen in distinct
        ):
            distinct.append(candidate)
    return tuple(dict(zip(quantities.names, one.tolist(), strict=True)) for one in distinct[1:])


def _alternatives_flag(
    quantities: Quantities, values: np.ndarray, errors: np.ndarray, alternatives: tuple[dict[str, float], ...]
) -> Flag:
    other = np.array(list(alternatives[0].values()))
    distance = np.abs(other - values) / np.fmax(errors, 1e-5 * np.abs(values) + 1e-300)
    changed = [index for index in range(len(values)) if distance[index] > _APART][:3]
    described = _listed(
        [f"{quantities.names[i]} = {other[i]:.5g} {quantities.units[quantities.names[i]]}".strip() for i in changed]
    )
    return Flag(
        "multiple_solutions",
        f"Another solution fits as well, with {described}. The error bars describe only the one shown. "
        "A start, a bound or another channel chooses between them.",
    )


def _residuals(problem: Problem, found: Descent) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Data minus model in SI units, and its root mean square by column."""
    scale = np.where(problem.present, problem.sample_weights, np.nan) * -found.weights[..., None]
    raw = found.residuals / scale
    columns = np.concatenate([raw[record, :, :size] for record, size in enumerate(problem.counts)], axis=-1)
    filled = np.where(np.isnan(columns), 0.0, columns)
    rms = np.sqrt(np.vecdot(filled, filled) / np.maximum(problem.points.sum(axis=0), 1))
    residuals, noise_of, first = {}, {}, 0
    for channel in problem.channels:
        own = slice(first, first + channel.residuals)
        residuals[channel.name] = columns[first] if channel.width == 1 else columns[own].T
        noise_of[channel.name] = rms[own]
        first = own.stop
    return residuals, noise_of


def _statistics(problem: Problem, found: Descent, uncertain: Uncertainty) -> Statistics:
    points = int(problem.points.sum())
    log_weights = np.vdot(np.log(found.weights), problem.points)
    if problem.has_sigma.any():
        log_weights += np.log(problem.sample_weights[problem.present]).sum()
    if problem.has_sigma.all():
        likelihood = log_weights - found.cost - points * np.log(2 * np.pi) / 2
    else:
        floor = noise.rounding_floor(problem, found.weights)
        likelihood = log_weights + gaussian_likelihood(max(2 * found.cost / points, floor, 1e-300), points)
    return Statistics(
        points,
        uncertain.root.shape[1] + int(uncertain.active.sum()),
        float(uncertain.freedom),
        float(likelihood),
        float(uncertain.texture.lag_one),
        uncertain.rho,
        found.evaluations,
    )


def gaussian_likelihood(variance: Any, points: Any) -> Any:
    """The log-likelihood of independent residuals at their own mean square."""
    return -points * (np.log(2 * np.pi * variance) + 1) / 2


def _listed(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
