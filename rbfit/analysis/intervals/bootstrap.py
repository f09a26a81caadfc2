"""The residual bootstrap: many refits in each compiled call, with residuals drawn in blocks if they are correlated."""

import numpy as np

from rbfit.errors import InputError
from rbfit.fitting import descent
from rbfit.fitting.correlation import unabsorbed
from rbfit.fitting.problem import FINE, Problem
from rbfit.fitting.programs import program_for
from rbfit.fitting.refit import Refit
from rbfit.results.result import Flag

_LARGEST_BATCH = 50
_BATCH_CELLS = 4_000_000  # of the Jacobians that one call returns
_FEWEST_POINTS = 8
_PRECISION = FINE._replace(iterations=100, enough=1e-4)


def bootstrap(refit: Refit, draws: int, seed: int) -> tuple[np.ndarray, list[Flag]]:
    """The quantities of each refit, as draw × quantity. A `Known` value is drawn anew for each."""
    problem, found = refit.problem, refit.found
    layout, statistics = problem.layout, refit.result.statistics
    if statistics.points - statistics.rank < _FEWEST_POINTS:
        raise InputError("there are too few residuals to resample. Use the profile likelihood.")
    cells = found.blocks[..., 0].size * layout.size
    batch = int(np.clip(_BATCH_CELLS // cells, 1, _LARGEST_BATCH))
    program, random = program_for(layout, batch, problem.progress), np.random.default_rng(seed)

    rows = problem.rows.copy()
    rows[:, descent.FITTED] = rows[:, descent.SHOWN] = problem.counts
    rows[:, problem.weight_columns] = found.weights
    power = np.vdot(problem.signal[0] * problem.points, found.weights**2)
    controls = np.array(problem.controls(_PRECISION, statistics.points, power))
    end, kept = descent.COORDINATES + len(found.point), []
    for done in range(0, draws, batch):
        problem.tell(f"bootstrap {done} of {draws}")
        tables = _tables(refit, _resampled(refit, batch, random))
        output = program.run(
            _spaces(refit, batch, random), np.stack([controls] * batch), np.stack([rows] * batch), tables
        )
        summary = np.asarray(output[0])[: draws - done]
        derived = summary[:, end:].reshape(len(summary), *found.derived.shape)
        values = refit.quantities.evaluate(problem, summary[:, descent.COORDINATES : end], derived)[0]
        kept.append(
            values[np.isfinite(summary[:, descent.COST]) & (summary[:, descent.EVALUATIONS] <= _PRECISION.iterations)]
        )
    sampled = np.concatenate(kept)
    if len(sampled) < draws / 2:
        raise InputError("most refits of the bootstrap did not converge. Fix a value, or use the profile likelihood.")
    message = (
        f"{draws - len(sampled)} of {draws} refits did not converge and are left out, which narrows the intervals."
    )
    return sampled, [Flag("bootstrap_failures", message)] * (len(sampled) < 0.99 * draws)


def _spaces(refit: Refit, batch: int, random: np.random.Generator) -> np.ndarray:
    """Each refit starts at the estimate, moved as its own assumed values would move it."""
    space = refit.problem.coordinates.space
    assumed, spread = refit.assumed_spread()
    starts = refit.found.point + random.standard_normal((batch, len(assumed))) @ spread.T
    lower, upper = np.tile(space.lower, (batch, 1)), np.tile(space.upper, (batch, 1))
    lower[:, assumed] = upper[:, assumed] = starts[:, assumed]
    space = space._replace(start=np.clip(starts, lower, upper), lower=lower, upper=upper)
    if space.prior_weight.any():  # a prior is one more measurement, and scatters about the estimate as one
        sigma = np.divide(1, space.prior_weight, out=np.zeros(len(space.reach)), where=space.prior_weight > 0)
        estimate = refit.problem.coordinates.physical(refit.found.point)
        space = space._replace(prior_mean=estimate + sigma * random.standard_normal(starts.shape))
    return np.stack(np.broadcast_arrays(*space), axis=1)


def _resampled(refit: Refit, batch: int, random: np.random.Generator) -> np.ndarray:
    """Weighted residuals as batch × record × column × sample, in circular blocks that a record's columns share."""
    problem, statistics = refit.problem, refit.result.statistics
    rho, residuals = statistics.rho, refit.found.residuals
    drawn = np.zeros((batch, *residuals.shape))
    size = 1 / unabsorbed(statistics.points, statistics.rank, rho)
    if np.isinf(statistics.freedom) and problem.loss == "squared":  # the given sigmas say how large the noise is
        size = statistics.points / max(np.sum(residuals**2), 1e-300)
    for record, count in enumerate(problem.counts):
        length = max(min(int(np.ceil(2 * (1 + rho) / (1 - rho))), count // 4), 1) if rho else 1
        # Each cut between blocks loses correlation; this is the share of an AR(1) mean's variance that survives.
        surviving = 1 - 2 * rho * (1 - rho**length) / (length * (1 - rho**2))
        starts = random.random((batch, -(-count // length), 1))
        for column, present in enumerate(problem.present[record]):
            if (own := residuals[record, column, present]).size:
                own = own - (own.mean() if problem.loss == "squared" else np.median(own))
                picks = ((starts * own.size).astype(int) + np.arange(length)).reshape(batch, -1)[:, : own.size]
                drawn[:, record, column, present] = own[picks % own.size] * np.sqrt(size / surviving)
    return drawn


def _tables(refit: Refit, drawn: np.ndarray) -> np.ndarray:
    """The problem's tables, with the data moved so that the estimate has the drawn residuals."""
    problem: Problem = refit.problem
    weights = np.where(problem.present, problem.sample_weights, 1.0) * refit.found.weights[..., None]
    old, new = np.broadcast_arrays(refit.found.residuals / weights, drawn / weights)
    tables, row, column = np.stack([problem.tables] * len(drawn)), 1, 0
    for channel in problem.channels:
        values = tables[:, :, row : row + channel.width, : problem.longest]
        own = slice(column, column + channel.residuals)
        if channel.name == "quaternion":
            values[:] = _turned(_turned(values, old[:, :, own]), -new[:, :, own])
        else:
            values += old[:, :, own] - new[:, :, own]
        row, column = row + channel.width, own.stop
    return tables


def _turned(quaternions: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Quaternions times the small rotations whose residuals are `angles`. The components lie along the third axis."""
    vector, scalar, half = quaternions[:, :, :3], quaternions[:, :, 3:], angles / 2
    rest = np.sqrt(np.maximum(1 - np.sum(half**2, axis=2, keepdims=True), 0.0))
    turned = scalar * half + rest * vector + np.cross(vector, half, axis=2)
    return np.concatenate([turned, scalar * rest - np.sum(vector * half, axis=2, keepdims=True)], axis=2)
