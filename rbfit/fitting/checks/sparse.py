"""Gyro samples that are far apart beside the spin.

A fit that has lost the wobble's phase misses them at random, which looks like white noise. They still lie on their
polhode, whatever the phase, so their scatter about it measures the noise by itself.
"""

from collections.abc import Iterator

import numpy as np

from rbfit.fitting.checks.check import Check, Fit
from rbfit.guides.bodies.starts import aliases
from rbfit.numerics.triangular import root_of
from rbfit.results.result import Flag

_BEYOND_THE_SCATTER = 3.0
_MOST_SAMPLES, _FEWEST_SAMPLES = 512, 24
# No gyro is this noisy beside the spin, so residuals that are also most of the wobble are no noise.
_OF_THE_SPIN, _OF_THE_WOBBLE = 0.05, 0.5
_ROUND, _BRISK = 0.96, 0.5  # a ratio, and rad/s: a small satellite may well be as round, but seldom also as fast
_PAIRS = np.triu_indices(3)


def is_sparse(fit: Fit) -> bool:
    """Whether the fit counts the wobbles between gyro samples that cannot follow them."""
    problem = fit.problem
    if "rates" not in problem.channel_names or problem.samples.has_passes:
        return False
    return any(aliases.is_sparse(record.time, record["rates"]) for record in problem.records if "rates" in record)


def _in_degrees(fit: Fit) -> Iterator[Flag]:
    """Rates that are 57 times too large seem to wobble very slowly for their spin. An alias may fit them well."""
    estimates, record = fit.estimates, fit.problem.records[0]
    if "ratio_min" not in estimates.quantities.names or "rates" not in record or estimates.steady:
        return
    rates, step = record["rates"][:, np.isfinite(record["rates"]).any(axis=0)], np.median(np.diff(record.time))
    spin = float(np.sqrt(np.nanmean(rates**2, axis=0).sum()))
    turns, changes = spin * step / (2 * np.pi), np.nansum(np.diff(rates, axis=0) ** 2) / (len(rates) - 1)
    is_smooth = changes < min(np.radians(spin) * step, 1.0) ** 2 * np.nanvar(rates, axis=0).sum()
    is_round = estimates.values[estimates.quantities.names.index("ratio_min")] > _ROUND
    if turns >= 0.5 and spin > _BRISK and (is_smooth or is_round):
        yield Flag(
            "check_input",
            f"The body makes {turns:.2g} turns between samples, yet its rates change as slowly as those of a near "
            "sphere. Rates in deg/s that are labelled rad/s do that; check the units of rates and time (--unit).",
        )


def out_of_phase(fit: Fit) -> str:
    """Why residuals without correlation are no noise, if they are not."""
    samples, misfit = fit.problem.samples, fit.found.misfit
    if misfit.exact or not is_sparse(fit):
        return ""
    rows, columns = samples.rows_of("rates")
    misses = samples.unweighted(fit.found.residuals, fit.found.weights)[columns]
    for part in samples.parts:
        rates, own = samples.values[rows, part], misses[:, part]
        complete = np.flatnonzero(np.isfinite(own).all(axis=0))[-_MOST_SAMPLES:]
        if (ratio := _over_the_scatter(rates[:, complete], own[:, complete])) > _BEYOND_THE_SCATTER:
            return f"the residuals are {min(ratio, 999):.0f} times the samples' scatter about their polhode"
        power, rates = np.nansum(own**2), np.where(np.isnan(own), 0.0, rates)
        wobble = np.sum(rates**2) - np.sum(rates.sum(axis=1) ** 2 / np.maximum(np.isfinite(own).sum(axis=1), 1))
        if power > _OF_THE_SPIN**2 * np.sum(rates**2) and power > _OF_THE_WOBBLE**2 * wobble > 0:
            return f"the residuals are {np.sqrt(power / wobble):.0%} of the wobble"
    return ""


def _over_the_scatter(rates: np.ndarray, misses: np.ndarray) -> float:
    """Energy and momentum are quadratic in the rates. Find the form that changes least from one sample to the next,
    and compare that change with the one that noise as large as the residuals would cause."""
    count = rates.shape[1]
    if count < _FEWEST_SAMPLES or min(len(np.unique(axis)) for axis in rates) < 5:  # two levels lie on a quadric too
        return 0.0
    sizes, directions = np.linalg.eigh(misses @ misses.T / count)
    if not sizes[0] > 1e-12 * sizes[-1]:
        return 0.0
    # In units of the residuals, and with the mean along one axis, which keeps the forms apart beside a fast spin.
    rates = (directions / np.sqrt(sizes)).T @ rates
    rates = np.linalg.eigh(rates @ rates.T)[1].T @ rates
    first, second = _PAIRS
    changes = np.diff(rates[first] * rates[second])
    slopes = np.eye(3)[first, :, None] * rates[second, None] + np.eye(3)[second, :, None] * rates[first, None]
    relative = np.linalg.solve(root_of(slopes.reshape(6, -1).T).T, changes)
    return float(np.sqrt(2) / (np.linalg.svd(relative, compute_uv=False)[-1] + 1e-300))


WRONG_UNITS = Check(is_sparse, _in_degrees)
