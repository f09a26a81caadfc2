"""What the residuals show: correlation, misfit and outliers."""

from collections.abc import Iterator

import numpy as np

from rbfit.fitting.checks.check import Check, Fit
from rbfit.fitting.checks.sparse import is_sparse, out_of_phase
from rbfit.fitting.problem.noise.misfit import tamed
from rbfit.guides.terms import LONGEST_THROW
from rbfit.results.result import Flag

_OUTLIER = 6.0  # standard deviations
# AR(1) noise with a correlation of 0.9 is about four times its own roughness; a misfit is smoother than that.
_STRUCTURE = 6.0
# A precise sensor shows structure beside any model of a real body. Below this share of the signal, that is reported
# with the correlation, so that `poor_fit` still singles out the fits that are wrong.
_SLIGHT_MISFIT = 0.015
# Air always leaves smooth residuals on a throw, and the error bars allow for them. Handling or an impact leaves more.
_SLIGHT_IN_AIR = 0.15


def _is_unusual(fit: Fit) -> np.ndarray:
    misfit, residuals = fit.found.misfit, fit.found.residuals
    has_outliers = (residuals * residuals).max(axis=(-2, -1)) > _OUTLIER**2 * misfit.power
    return (
        misfit.correlated | has_outliers | (fit.estimates.uncertain.excess > 2) | bool(fit.problem.guide.from_variation)
    )


def _findings(fit: Fit) -> Iterator[Flag]:
    problem, misfit, reason = fit.problem, fit.found.misfit, _misfit(fit)
    if misfit.correlated:
        action = "The error bars are widened to allow for it."
        if not fit.estimates.uncertain.widened and fit.estimates.reported is fit.found:
            action = "The error bars do not allow for it, and are too small."
        if not reason and _smoothness(fit) > _STRUCTURE:
            share = 100 * np.sqrt(misfit.power / (misfit.variation + 1e-300))
            action += f" They are smooth and {share:.2g}% of the signal: the model leaves out a small effect."
        yield Flag(
            "correlated_residuals",
            f"Neighbouring residuals are correlated ({misfit.lag_one:.2f} at lag one), so the samples are not "
            f"independent. {action}",
        )
    if reason:
        remedy = "Try another model (rbfit compare), or a shorter --window."
        if is_sparse(fit):
            remedy = (
                "The samples are too far apart to follow the wobble, so any small effect loses the count. Try --model "
                "averaged, which needs no count, or --model dissipative."
            )
        elif "rates" in problem.channel_names:
            outside = "--torque air-drag for a throw"
            if problem.samples.time.max() > LONGEST_THROW:
                outside = "--torque dipole with --orbit FILE for a craft in a low orbit"
            remedy = (
                "If the span holds handling or impacts, --window auto finds the free rotation. If it is free motion, "
                f"try --model dissipative where the wobble grows or decays, {outside}, or rbfit compare."
            )
        message = f"The model does not describe the data: {reason}. Treat the estimates as rough. {remedy}"
        yield Flag("poor_fit", message)
    elif problem.loss == "squared" and not misfit.exact and problem.linked is None:
        count = np.count_nonzero(np.abs(fit.found.residuals) > _OUTLIER * np.sqrt(misfit.power))
        if count:
            yield Flag(
                "outliers",
                f"{count} of {misfit.points} values lie more than {_OUTLIER:g} standard deviations from the fit. "
                "A robust loss (--loss huber or cauchy) discounts them.",
            )


def _misfit(fit: Fit) -> str:
    misfit, excess = fit.found.misfit, fit.estimates.uncertain.excess
    if excess > 2:
        return f"the residuals are {np.sqrt(excess):.1f} times the given sigmas"
    if not misfit.correlated and not fit.problem.guide.from_variation:
        return ""
    if misfit.power > (0.15 * misfit.variation if misfit.correlated else 0.1 * misfit.signal) and misfit.points > 20:
        if misfit.correlated and misfit.power < 1e-2 * misfit.signal and misfit.power < 1.5 * misfit.variation:
            return _structure(fit)  # a nearly constant signal in correlated noise
        return f"the residuals are {np.sqrt(misfit.power / (misfit.variation + 1e-300)):.0%} of the signal"
    return _structure(fit) if misfit.correlated else out_of_phase(fit)


def _structure(fit: Fit) -> str:
    misfit, slight = fit.found.misfit, _SLIGHT_IN_AIR if fit.is_a_throw else _SLIGHT_MISFIT
    if misfit.power < slight**2 * misfit.variation or (ratio := _smoothness(fit)) <= _STRUCTURE:
        return ""
    return f"the residuals have structure {min(ratio, 999):.0f} times their noise"


def _smoothness(fit: Fit) -> float:
    """The residuals' size over their roughness from sample to sample, which a smooth misfit does not reach."""
    samples, residuals = fit.problem.samples, tamed(fit.found.residuals, fit.problem.loss)
    bends = np.concatenate(
        [
            np.diff(column[present], 2)
            for part in samples.parts
            for column, present in zip(residuals[:, part], samples.present[:, part], strict=True)
        ]
    )
    if len(bends) < 5:
        return 0.0
    return float(np.sqrt(fit.found.misfit.power) / max(np.mean(np.abs(bends)) * np.sqrt(np.pi / 12), 1e-300))


RESIDUALS = Check(_is_unusual, _findings)
