"""Faults of a gyro that a fit would take for motion: an axis at its limit, and a bias that drifts on a steady spin."""

from collections.abc import Iterator

import numpy as np

from rbfit.fitting.checks.check import Check, Fit, listed
from rbfit.fitting.uncertainty.steadiness import blanked_axes, may_be_drift, stuck_axes
from rbfit.results.result import Flag

_BEYOND_NOISE = 40.0  # in χ², by which the fit beats a constant


def _applies(fit: Fit) -> np.ndarray | bool:
    return fit.problem.channel_names == ["rates"] and fit.estimates.steady


def _findings(fit: Fit) -> Iterator[Flag | str]:
    problem = fit.problem
    if stuck := stuck_axes(problem):
        yield Flag(
            "check_input",
            f"The gyro's {listed(stuck)} axis is pinned at its limit, and was fitted as if it were measured. The true "
            "spin is faster, so the wobble gives no ratios. Leave those values out (rbfit.read does, unless "
            "--keep-clipped), and set the moments or add another sensor.",
        )
    elif axes := blanked_axes(problem):
        yield Flag(
            "check_input",
            f"The gyro's {listed(axes)} axis is pinned at its limit, so the spin about it is not measured, and the "
            "wobble's frequency alone cannot give both spin and inertia. Set the moments, or add another sensor.",
        )
    elif "bias_drift" not in problem.coordinates.varied and _wanders(fit):
        yield Flag(
            "missing_term",
            "The spin is steady but for a slow, small wander, which is what a gyro's drifting bias looks like. The fit "
            "has taken it for a wobble, so its ratios mean nothing. For the inertia use a record with several wobbles; "
            "--free bias_drift fits a steady drift.",
        )
    elif "drag" in problem.coordinates.varied:
        yield "A change of a steady spin is taken for drag. A gyro's bias drift along the spin would look the same."


def _wanders(fit: Fit) -> bool:
    """Whether the direction of the rates changes by more than noise explains, and only as slowly as a bias does."""
    samples, found = fit.problem.samples, fit.found
    if not may_be_drift(fit.problem, found):
        return False
    gain = 0.0
    for record, part in enumerate(samples.parts):
        weights = samples.weights[:, part] * found.weights[record, :, None]
        fitted = samples.values[:, part] * weights + found.residuals[:, part]
        mean = np.vecdot(fitted, weights) / (np.vecdot(weights, weights) + 1e-300)
        steady = mean[:, None] * weights
        gain += np.sum(
            (fitted - steady * np.vecdot(fitted.T, steady.T) / (np.vecdot(steady.T, steady.T) + 1e-300)) ** 2
        )
    return bool(gain > _BEYOND_NOISE * found.misfit.power)


GYRO = Check(_applies, _findings)
