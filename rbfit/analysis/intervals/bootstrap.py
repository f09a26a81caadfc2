"""The residual bootstrap: many refits in each compiled call, with residuals drawn in blocks if they are correlated."""

from functools import partial

import jax
import numpy as np

from rbfit.errors import InputError
from rbfit.fitting.descent.run import FINE, descend
from rbfit.fitting.links.descent import prior_rows
from rbfit.fitting.problem.coordinates import Space
from rbfit.fitting.problem.noise.slow import unabsorbed
from rbfit.fitting.pure.frame import derived_in, frame_at
from rbfit.fitting.refit import Refit
from rbfit.fitting.uncertainty.assumptions import assumed_moves
from rbfit.numerics.triangular import root_of
from rbfit.results.result import Flag

_LARGEST_BATCH = 50
_BATCH_CELLS = 4_000_000  # of the Jacobians that one call returns
_FEWEST_POINTS = 8
_PRECISION = FINE._replace(iterations=100, enough=1e-4)


def bootstrap(refit: Refit, draws: int, seed: int) -> tuple[np.ndarray, list[Flag]]:
    """The quantities of each refit, as draw × quantity. A `Known` value is drawn anew for each."""
    problem, found, statistics = refit.problem, refit.found, refit.result.statistics
    if statistics.points - statistics.rank < _FEWEST_POINTS:
        raise InputError("there are too few residuals to resample. Use the profile likelihood.")
    if found.links is not None:
        return _with_links(refit, draws, np.random.default_rng(seed)), []
    size = int(np.clip(_BATCH_CELLS // (2 * found.rows.size), 2, _LARGEST_BATCH))
    random, kept = np.random.default_rng(seed), []
    for done in range(0, draws, size):
        problem.tell(f"bootstrap {done} of {draws}")
        count = min(size, draws - done)
        batch = problem.with_values(_values(refit, _resampled(refit, count, random)), size)
        starts, space = _spaces(refit, count, random)
        again = descend(batch, starts, found.weights, _PRECISION, space=space)
        values = refit.quantities.values(problem.coordinates, again.point, again.derived[..., -1, :])
        kept.append(values[np.isfinite(again.cost) & (again.evaluations <= _PRECISION.iterations)])
    sampled = np.concatenate(kept)
    if len(sampled) < draws / 2:
        raise InputError("most refits of the bootstrap did not converge. Fix a value, or use the profile likelihood.")
    message = (
        f"{draws - len(sampled)} of {draws} refits did not converge and are left out, which narrows the intervals."
    )
    return sampled, [Flag("bootstrap_failures", message)] * (len(sampled) < 0.99 * draws)


def _with_links(refit: Refit, draws: int, random: np.random.Generator) -> np.ndarray:
    """The samples' residuals are drawn from the record's, and the links' from their noise. Each refit is one step."""
    problem, found, uncertain = refit.problem, refit.found, refit.uncertain
    assert found.links is not None
    pool, space = found.residuals[problem.samples.present], problem.coordinates.space
    pool = (pool - pool.mean()) / pool.std()
    others = np.concatenate([found.links.rows, prior_rows(problem.coordinates, space, found.point)])[:, :-1]
    others = root_of(others)
    pulls = random.standard_normal((draws, len(others))) @ others
    for own, part in zip(problem.coordinates.indices, problem.samples.parts, strict=True):
        rows = found.rows[:-1, :, part].reshape(len(own), -1)
        for pull in pulls:
            pull[own] += rows @ random.choice(pool, rows.shape[1])
    moves = assumed_moves(problem, found, uncertain)[1]
    steps = pulls @ uncertain.root @ uncertain.root.T * np.sqrt(uncertain.variance)
    points = np.where(problem.coordinates.free, np.clip(found.point + steps, space.lower, space.upper), found.point)
    points += random.standard_normal((draws, moves.shape[1])) @ moves.T
    derived = jax.jit(jax.vmap(partial(derived_in, problem.layout, frame_at(problem, found))))(points)
    return refit.quantities.values(problem.coordinates, points, np.asarray(derived))


def _spaces(refit: Refit, batch: int, random: np.random.Generator) -> tuple[np.ndarray, Space]:
    """Each refit starts at the estimate, moved as its own assumed values would move it."""
    space = refit.problem.coordinates.space
    assumed, spread = assumed_moves(refit.problem, refit.found, refit.uncertain)
    starts = refit.found.point + random.standard_normal((batch, len(assumed))) @ spread.T
    lower, upper = np.tile(space.lower, (batch, 1)), np.tile(space.upper, (batch, 1))
    lower[:, assumed] = upper[:, assumed] = starts[:, assumed]
    space = space._replace(lower=lower, upper=upper)
    if space.prior_weight.any():  # a prior is one more measurement, and scatters about the estimate as one
        sigma = np.divide(1, space.prior_weight, out=np.zeros(len(space.reach)), where=space.prior_weight > 0)
        estimate = refit.problem.coordinates.physical(refit.found.point)
        space = space._replace(prior_mean=estimate + sigma * random.standard_normal(starts.shape))
    return np.clip(starts, lower, upper), space


def _resampled(refit: Refit, batch: int, random: np.random.Generator) -> np.ndarray:
    """Weighted residuals as batch × column × sample, in circular blocks that a record's columns share."""
    problem, statistics = refit.problem, refit.result.statistics
    rho, residuals = statistics.rho, refit.found.residuals
    drawn = np.zeros((batch, *residuals.shape))
    size = 1 / unabsorbed(statistics.points, statistics.rank, rho)
    if np.isinf(statistics.freedom) and problem.loss == "squared":  # the given sigmas say how large the noise is
        size = statistics.points / max(np.sum(residuals**2), 1e-300)
    for part, count in zip(problem.samples.parts, problem.samples.counts, strict=True):
        length = max(min(int(np.ceil(2 * (1 + rho) / (1 - rho))), count // 4), 1) if rho else 1
        # Each cut between blocks loses correlation; this is the share of an AR(1) mean's variance that survives.
        surviving = 1 - 2 * rho * (1 - rho**length) / (length * (1 - rho**2))
        starts = random.random((batch, -(-count // length), 1))
        for column, present in enumerate(problem.samples.present[:, part]):
            if (own := residuals[column, part][present]).size:
                own = own - (own.mean() if problem.loss == "squared" else np.median(own))
                picks = ((starts * own.size).astype(int) + np.arange(length)).reshape(batch, -1)[:, : own.size]
                drawn[:, column, part][:, present] = own[picks % own.size] * np.sqrt(size / surviving)
    return drawn


def _values(refit: Refit, drawn: np.ndarray) -> np.ndarray:
    """The measured values, moved so that the estimate has the drawn residuals."""
    samples, weights = refit.problem.samples, refit.found.weights
    old, new = (-np.nan_to_num(samples.unweighted(one, weights)) for one in (refit.found.residuals[None], drawn))
    values = np.stack([samples.values] * len(drawn))
    for name, _ in samples.channels:
        rows, columns = samples.rows_of(name)
        if name == "quaternion":
            values[:, rows] = _turned(_turned(values[:, rows], old[:, columns]), -new[:, columns])
        else:
            values[:, rows] += old[:, columns] - new[:, columns]
    return values


def _turned(quaternions: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Quaternions times the small rotations whose residuals are `angles`. The components lie along the second axis."""
    vector, scalar, half = quaternions[:, :3], quaternions[:, 3:], angles / 2
    rest = np.sqrt(np.maximum(1 - np.sum(half**2, axis=1, keepdims=True), 0.0))
    turned = scalar * half + rest * vector + np.cross(vector, half, axis=1)
    return np.concatenate([turned, scalar * rest - np.sum(vector * half, axis=1, keepdims=True)], axis=1)
