"""Posterior sampling with BlackJAX's NUTS, checked by ArviZ.

Priors are flat within the bounds (in the logarithm, for a positive parameter) unless `Free` gives one. The size of the
noise is sampled too unless sigmas or a robust loss fix it, and so is its AR(1) correlation if the fit found one.
"""

import warnings
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.fitting.problem import losses
from rbfit.fitting.problem.layout import Layout
from rbfit.fitting.pure.frame import Frame, derived_in, frame_at, residuals_in
from rbfit.fitting.refit import Refit
from rbfit.fitting.uncertainty.assumptions import assumed_moves
from rbfit.fitting.uncertainty.covariance import uncertainty
from rbfit.results.result import Flag

CHAINS = 4
_WARMUP = 300
_MOST_DOUBLINGS = 8
_HIGHEST_R_HAT, _LEAST_ESS = 1.02, 200


class _NoisePrior(NamedTuple):
    """ln σ and the logit of ρ are each a centre plus a width times their coordinate; a width of zero fixes one."""

    centre: Array
    width: Array


def posterior(refit: Refit, draws: int, seed: int) -> tuple[np.ndarray, list[Flag]]:
    """The quantities as chain × draw × quantity."""
    problem = refit.problem
    frame, noise = _frame(refit), _noise(refit)
    chains = []
    for number, key in enumerate(jax.random.split(jax.random.key(seed), CHAINS), 1):
        problem.tell(f"chain {number} of {CHAINS}")
        chains.append(jax.device_get(_chain(problem.layout, -(-draws // CHAINS), frame, noise, key)))
    points, derived, divergent = (np.stack(part) for part in zip(*chains, strict=True))
    values = refit.quantities.values(problem.coordinates, points, derived)
    # As in the fit, the data does not revise a `Known` value; its error is passed on to each draw.
    moves = np.nan_to_num(refit.gradients) @ assumed_moves(problem, refit.found, refit.uncertain)[1]
    values += np.random.default_rng(seed).standard_normal((*values.shape[:2], moves.shape[1])) @ moves.T
    message = f"{divergent.sum()} of {divergent.size} steps diverged, so part of the posterior may be missing. "
    return values, [Flag("divergences", message + "Add a prior, or set a value.")] * bool(divergent.any())


def diagnose(draws: dict[str, np.ndarray]) -> tuple[dict[str, dict[str, float]], list[Flag]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ announces its next release on import
        import arviz

    found = {
        name: {"r_hat": float(arviz.rhat(values)), "ess": float(arviz.ess(values))}
        for name, values in draws.items()
        if np.ptp(values) > 0
    }
    poor = [name for name, one in found.items() if not (one["r_hat"] < _HIGHEST_R_HAT and one["ess"] > _LEAST_ESS)]
    message = f"The chains have not mixed well in {', '.join(poor)}. Ask for more draws (--draws)."
    return found, [Flag("poor_mixing", message)] * bool(poor)


def _frame(refit: Refit) -> Frame:
    """Coordinates in which the posterior is about a unit ball. Undetermined directions have no end, and stay put."""
    problem, found = refit.problem, refit.found
    basis = uncertainty(problem, found, hold_active=False).spread
    basis /= np.maximum(1.0, np.max(np.abs(basis) / problem.coordinates.space.reach[:, None], axis=0))
    return frame_at(problem, found)._replace(basis=jnp.asarray(basis))


def _noise(refit: Refit) -> _NoisePrior:
    statistics = refit.result.statistics
    rho, points = statistics.rho, statistics.points
    # Under a robust loss the outliers would inflate a sampled size, so the fit's own robust estimate of it stands.
    robust = refit.problem.loss != "squared"
    if refit.found.links is not None:  # the links have the noise's size and its memory in them already
        return _NoisePrior(jnp.array([0.0, -np.inf]), jnp.zeros(2))
    fixed = np.isinf(refit.uncertain.freedom) or (robust and not rho)
    size = 1.0 if fixed or robust else np.sqrt(refit.uncertain.variance)
    centre = [np.log(size * np.sqrt(1 - rho**2)), np.log(rho / (1 - rho)) if rho else -np.inf]
    width = [
        0.0 if fixed else (2 * points) ** -0.5,
        min((points * rho**2 * (1 - rho) / (1 + rho)) ** -0.5, 1.0) if rho else 0.0,
    ]
    return _NoisePrior(jnp.array(centre), jnp.array(width))


def _log_density(layout: Layout, frame: Frame, noise: _NoisePrior, position: Array) -> Array:
    params, own = position[:-2], position[-2:]
    log_step, logit = noise.centre + noise.width * own
    rho, present = jax.nn.sigmoid(logit), frame.tables.weights != 0
    residuals = residuals_in(layout, frame, params)
    # AR(1) noise is white in its innovations. A sample with no neighbour before it has the whole variance.
    follows = jnp.roll(present, 1, axis=-1).at[..., 0].set(False)
    white = jnp.where(follows, residuals - rho * jnp.roll(residuals, 1, axis=-1), residuals * jnp.sqrt(1 - rho**2))
    cost = jnp.where(present, losses.cost(layout.loss, white * jnp.exp(-log_step)), 0.0).sum()
    cost += present.sum() * log_step - (present & ~follows).sum() * jnp.log1p(-(rho**2)) / 2

    point = frame.point(params)
    # A prior is on the value, not on its logarithm.
    cost += frame.prior_cost(point) - jnp.sum(point * frame.logarithmic * (frame.space.prior_weight > 0))
    # ρ is uniform. A fixed quantity's coordinate is idle, and gets a unit normal.
    cost -= jnp.log(jnp.where(noise.width[1] > 0, rho * (1 - rho), 1.0))
    cost += jnp.sum(jnp.where(noise.width > 0, 0.0, own**2 / 2))
    return jnp.where(jnp.isnan(cost), -jnp.inf, -cost)


@partial(jax.jit, static_argnums=(0, 1))
def _chain(layout: Layout, draws: int, frame: Frame, noise: _NoisePrior, key: Array) -> tuple[Array, Array, Array]:
    """Warm-up and sampling share one loop, so that the model is compiled once."""
    import blackjax
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    density = partial(_log_density, layout, frame, noise)
    kernel, size = blackjax.nuts.build_kernel(), frame.basis.shape[1] + 2
    start_tuning, tune, tuned = dual_averaging_adaptation(0.85)

    def step(carried: Any, turn: Array) -> tuple[Any, tuple[Array, Array]]:
        state, tuning = carried
        warming = turn < _WARMUP
        length = jnp.where(warming, jnp.exp(tuning.log_step_size), tuned(tuning))
        state, info = kernel(jax.random.fold_in(key, turn), state, density, length, jnp.ones(size), _MOST_DOUBLINGS)
        tuning = jax.tree.map(partial(jnp.where, warming), tune(tuning, info.acceptance_rate), tuning)
        return (state, tuning), (frame.point(state.position[:-2]), info.is_divergent)

    first = blackjax.nuts.init(jax.random.normal(jax.random.fold_in(key, _WARMUP + draws), (size,)), density)
    points, divergent = jax.lax.scan(step, (first, start_tuning(0.5)), jnp.arange(_WARMUP + draws))[1]
    kept = points[_WARMUP:]
    return kept, jax.lax.map(partial(derived_in, layout, frame), kept), divergent[_WARMUP:]
