"""Many independent fits in one compiled call, for records that need nothing but one descent from one start."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rbfit.errors import InputError
from rbfit.fitting import descent, noise
from rbfit.fitting.assessment import CONVERGED, gaussian_likelihood
from rbfit.fitting.covariance import Decomposition, exceeds_sigmas
from rbfit.fitting.health import OUTLIER
from rbfit.fitting.problem import FINE, Problem
from rbfit.fitting.programs import program_for
from rbfit.fitting.quantities import quantities_of
from rbfit.fitting.result import NOISE, ByName, Linearisation, Result, Statistics
from rbfit.fitting.search import chosen_starts
from rbfit.models.base import Start
from rbfit.telemetry import Telemetry

BATCH = 128
LONGEST = 4096


def can_batch(problem: Problem) -> bool:
    """One column of data and nothing to reweigh, for a model whose closed form and start take a whole stack."""
    model, coordinates = problem.given, problem.coordinates
    return (
        model.starts_in_batches
        and problem.layout.closed_form
        and problem.loss == "squared"
        and problem.points.size == 1
        and problem.size <= LONGEST
        and coordinates.free.all()
        and not coordinates.has_priors
        and problem.gauge is None
    )


def fit_batch(problem: Problem, records: Sequence[Telemetry], options: dict[str, Any]) -> list[Result | None]:
    """Fit up to BATCH records that are like the problem's own. None for each that would raise any flag.

    Those are left to `fit`, so this only has to recognise a clean fit, and gives the same numbers for it.
    """
    name, count = problem.channel_names[0], len(records)
    lengths = np.array([len(record) for record in records])
    longest = int(lengths.max())
    tables = np.zeros((BATCH, 1, 3, problem.size))
    time, values, weights = tables[:count, 0, :, :longest].swapaxes(0, 1)
    with_sigma = bool(problem.has_sigma.any())
    for row, record in enumerate(records):
        own = slice(len(record.time))
        time[row, own], values[row, own] = record.time, record.channels[name]
        weights[row, own] = 1 / record.sigma[name] if with_sigma else 1.0
    time -= time[:, :1]
    missing = np.isnan(values) | (weights == 0)
    time[missing] = values[missing] = weights[missing] = 0.0
    points = longest - missing.sum(axis=1)

    with np.errstate(all="ignore"):
        chosen = chosen_starts(problem)
        start = next(iter(problem.templates[0].filled(chosen).starts(time, {name: np.where(missing, np.nan, values)})))
        assert isinstance(start, Start)
        weighted = values * weights
        power = np.vecdot(weighted, weighted)
        summary, blocks = _descend(
            problem, problem.coordinates.point([start.values | chosen], (count,)), tables, lengths, power
        )
        blocks = blocks[:count, 0, :, 0, :longest]
        end = descent.COORDINATES + problem.layout.unknowns
        found = summary[:, descent.COORDINATES : end]
        derived = summary[:, end:].reshape(count, 1, problem.layout.local + 1, -1)

        residuals = blocks[:, -1]
        normal = blocks[:, :-1] @ blocks.swapaxes(1, 2)
        finite = np.isfinite(normal).all(axis=(1, 2)) & np.isfinite(summary).all(axis=1)
        if not finite.any():
            return [None] * count
        parts = Decomposition.of_normal(np.where(finite[:, None, None], normal, 0.0))
        root, texture = parts.root(), noise.Texture.of(residuals[:, None], points)
        freedom = points - problem.layout.unknowns
        squares = texture.power * points
        spread = root if with_sigma else root * np.sqrt(squares / freedom)[:, None, None]
        quantities = quantities_of(problem, derived[finite.argmax()], BATCH)
        estimates, gradients = quantities.evaluate(problem, found, derived)
        reported = gradients @ spread
        errors = np.sqrt(np.vecdot(reported, reported))
        variation = power - np.vecdot(weighted, weights) ** 2 / np.vecdot(weights, weights)
        space = problem.coordinates.space
        clean = (
            finite
            & (freedom > 0)
            & parts.well_conditioned
            & (np.sum((parts.pull[:, None] @ root) ** 2, axis=(1, 2)) <= CONVERGED * texture.power)
            & ((space.lower < found) & (found < space.upper)).all(axis=1)
            & (np.isfinite(errors) & ~quantities.too_wide(estimates, errors)).all(axis=1)
            & ~texture.correlated
            & (noise.EXACT**2 * power < squares)
            & (squares < noise.EXPLAINED * variation)
            & (np.abs(residuals).max(axis=1) <= OUTLIER * np.sqrt(texture.power))
        )
        if with_sigma:
            clean &= ~exceeds_sigmas(squares, freedom)
            likelihood = (
                np.log(np.where(missing, 1.0, weights)).sum(axis=1) - (squares + points * np.log(2 * np.pi)) / 2
            )
        else:
            likelihood = gaussian_likelihood(texture.power, points)
        misses = residuals / -weights
        rms = np.sqrt(np.sum(np.where(missing, 0.0, misses) ** 2, axis=1) / points)[:, None]
        parameter_spread = problem.coordinates.slopes(found)[:, :, None] * spread

    # What is left is Python's own work for each record, so it takes plain lists.
    names, template, size = tuple(problem.coordinates.names), problem.templates[0], problem.layout.unknowns
    sources, null = (NOISE,) * size, np.zeros((size, 0))
    dof = np.full(count, np.inf) if with_sigma else freedom.astype(float)
    columns = (problem.coordinates.physical(found), estimates, errors, points, dof, likelihood, texture.lag_one)
    lists = zip(
        records,
        clean.tolist(),
        summary[:, descent.EVALUATIONS].astype(int).tolist(),
        *(c.tolist() for c in columns),
        strict=True,
    )
    results: list[Result | None] = []
    for row, (record, is_clean, evaluations, physical, value, error, samples, free, fitness, lag_one) in enumerate(
        lists
    ):
        model = template.filled(dict(zip(names, physical, strict=True)))
        if not (is_clean and _is_plain(model, names)):
            results.append(None)
            continue
        results.append(
            Result(
                model,
                ByName(zip(quantities.names, value, strict=True)),
                ByName(zip(quantities.names, error, strict=True)),
                dict(quantities.units),
                True,
                samples,
                (),
                {name: misses[row, : len(record.time)]},
                {name: rms[row]},
                Statistics(samples, size, free, fitness, lag_one, 0.0, evaluations),
                reported[row],
                sources,
                Linearisation(names, parameter_spread[row], null),
                problem.given,
                (model,),
                (record,),
                options,
            )
        )
    return results


def _is_plain(model: Any, free: tuple[str, ...]) -> bool:
    try:
        model.validate()
    except InputError:
        return False
    return not model.rivals(free)


def _descend(
    problem: Problem, starts: np.ndarray, tables: np.ndarray, lengths: np.ndarray, power: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The places of the batch beyond the records have no samples, and cost next to nothing."""
    count = len(starts)
    space = np.tile(np.array(problem.coordinates.space), (BATCH, 1, 1))
    space[:count, 0] = starts
    controls = np.zeros((BATCH, len(descent.Controls._fields)))
    for column, setting in enumerate(problem.controls(FINE, lengths, power)):
        controls[:count, column] = setting
    rows = np.tile(problem.rows, (BATCH, 1, 1))
    rows[:count, 0, descent.FITTED] = rows[:count, 0, descent.SHOWN] = lengths
    summary, blocks = program_for(problem.layout, BATCH).run(space, controls, rows, tables)
    return np.asarray(summary)[:count], np.asarray(blocks)
