"""A fit, or each of a batch, as the result that its user gets."""

from collections.abc import Sequence

import numpy as np

from rbfit.fitting.checks.check import Fit
from rbfit.fitting.checks.terms.untested import standing_assumptions
from rbfit.fitting.checks.verdict import doubts_of_the_model
from rbfit.fitting.options import Options
from rbfit.results.result import ByName, Flag, Linearisation, Result, Statistics

_UNKNOWN_TORQUE = (
    "The residuals show a small torque that the model lacks. The estimates and their errors take it to be random."
)


@np.errstate(invalid="ignore", over="ignore", divide="ignore")
def results(fit: Fit, options: Options, findings: Sequence[Flag | str] = ()) -> list[Result]:
    problem, found, estimates = fit.problem, fit.estimates.reported, fit.estimates
    samples, coordinates, uncertain = problem.samples, problem.coordinates, estimates.uncertain
    names, count = estimates.quantities.names, samples.batch[0] if samples.batch else 1

    def each(array: np.ndarray | np.bool) -> np.ndarray:
        return np.asarray(array) if samples.batch else np.asarray(array)[None]

    flags = tuple(finding for finding in findings if isinstance(finding, Flag))
    assumptions = standing_assumptions(problem) + tuple(finding for finding in findings if isinstance(finding, str))
    if found is not fit.found:
        assumptions += (_UNKNOWN_TORQUE,)
    converged = all(flag.code != "not_converged" for flag in flags)
    values, errors = each(estimates.values).tolist(), each(np.where(estimates.usable, estimates.errors, None)).tolist()  # type: ignore[call-overload]
    physical = each(coordinates.physical(found.point)[..., coordinates.indices]).tolist()
    determined = each(~estimates.undetermined.any(axis=-1)).tolist()
    misses = samples.unweighted(found.residuals, found.weights)
    filled = np.where(samples.present, misses, 0.0)
    rms = each(np.sqrt(np.vecdot(filled, filled) / np.maximum(samples.points.sum(axis=-2), 1)))
    misses, measured = each(misses), each(samples.present.any(axis=-2).sum(axis=-1)).tolist()
    places = [(name, width, samples.rows_of(name)[1]) for name, width in samples.channels]
    scalars, rows = tuple(problem.unknowns.scalars), [index for _, index in problem.unknowns.scalars.values()]
    slopes = coordinates.slopes(found.point)[..., None]
    own, null = (each((slopes * part)[..., rows, :]) for part in (estimates.coordinate_spread, uncertain.null))
    spread, statistics, saved = each(estimates.spread), _statistics(fit), options.as_saved()

    made = []
    for index in range(count):
        records = (problem.records[index],) if samples.batch else tuple(problem.records)
        models = tuple([problem.unknowns.model(coordinates.by_name(row), i) for i, row in enumerate(physical[index])])
        miss = misses[index, :, : len(records[0].time)] if samples.batch else misses[index]
        made.append(
            Result(
                models[problem.leading or 0],
                ByName(zip(names, values[index], strict=True)),
                ByName(zip(names, errors[index], strict=True)),
                estimates.quantities.units.copy(),
                converged,
                measured[index],
                (*flags, *doubts_of_the_model(models[0], records[0], determined[index])),
                {name: miss[at.start] if width == 1 else miss[at].T for name, width, at in places},
                {name: rms[index, at] for name, _, at in places},
                statistics[index],
                spread[index],
                estimates.sources,
                Linearisation(scalars, own[index], null[index]),
                problem.given,
                models,
                records,
                saved.copy(),
                tuple(fit.windows),
                fit.alternatives,
                assumptions=assumptions,
                process_noise={} if found.links is None else found.links.sizes,
            )
        )
    return made


def _statistics(fit: Fit) -> list[Statistics]:
    samples, found, uncertain = fit.problem.samples, fit.found, fit.estimates.uncertain
    points = samples.total
    likelihood = np.vecdot(np.log(found.weights), samples.points).sum(axis=-1)
    if samples.are_weighted:
        likelihood += np.log(np.where(samples.present, samples.weights, 1.0)).sum(axis=(-2, -1))
    if samples.has_sigma.all():
        likelihood -= found.cost + points * np.log(2 * np.pi) / 2
    else:  # independent residuals at their own mean square
        variance = np.maximum(2 * found.cost / points, found.misfit.rounding + 1e-300)
        likelihood -= points * (np.log(2 * np.pi * variance) + 1) / 2
    if found.links is not None:
        likelihood -= found.links.penalty
    rank = uncertain.root.shape[-1] + samples.absorbed + uncertain.active.sum(axis=-1)
    lag_one = found.misfit.lag_one * ~found.misfit.exact
    table = np.array([points, rank, fit.estimates.freedom, likelihood, lag_one, uncertain.rho, found.evaluations])
    return [Statistics(int(row[0]), int(row[1]), *row[2:6], int(row[6])) for row in table.T.reshape(-1, 7).tolist()]  # type: ignore[call-arg]
