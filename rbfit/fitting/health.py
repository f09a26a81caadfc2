"""Flags about the residuals: correlation, misfit and outliers."""

from collections.abc import Iterator

import numpy as np

from rbfit.fitting import noise
from rbfit.fitting.covariance import Uncertainty
from rbfit.fitting.problem import Descent, Problem
from rbfit.fitting.thresholds import OUTLIER
from rbfit.models.guide import guide_for
from rbfit.results.result import Flag

# AR(1) noise with a correlation of 0.9 is about four times its own roughness; a misfit is smoother than that.
_STRUCTURE = 6.0
# A precise sensor shows structure beside any model of a real body. Below this share of the signal, that is reported
# with the correlation, so that `poor_fit` still singles out the fits that are wrong.
_SLIGHT_MISFIT = 0.015


def residual_flags(problem: Problem, found: Descent, uncertain: Uncertainty) -> Iterator[Flag]:
    texture = uncertain.texture
    power, variation = noise.signal_power(problem, found.weights)
    reason = _misfit(problem, found, uncertain, power, variation)
    if texture.correlated:
        action = (
            "The error bars are widened to allow for it."
            if uncertain.widening is not None
            else "The error bars do not allow for it, and are too small."
        )
        if not reason and _smoothness(problem, found, texture) > _STRUCTURE:
            share = 100 * np.sqrt(texture.power / max(variation, 1e-300))
            action += f" They are smooth and {share:.2g}% of the signal: the model leaves out a small effect."
        yield Flag(
            "correlated_residuals",
            f"Neighbouring residuals are correlated ({texture.lag_one:.2f} at lag one), so the samples are not "
            f"independent. {action}",
        )
    if reason:
        remedy = "Try another model (rbfit compare), or a shorter --window."
        if "rates" in problem.channel_names:
            remedy = (
                "If the span holds handling or impacts, --window auto finds the free rotation. If it is free motion, "
                "try --torque air-drag or another model."
            )
        yield Flag(
            "poor_fit", f"The model does not describe the data: {reason}. Treat the estimates as rough. {remedy}"
        )
    elif problem.loss == "squared" and texture.power > noise.EXACT**2 * power:
        count = np.count_nonzero(np.abs(found.residuals) > OUTLIER * np.sqrt(texture.power))
        if count:
            yield Flag(
                "outliers",
                f"{count} of {texture.points} values lie more than {OUTLIER:g} standard deviations from the fit. "
                "A robust loss (--loss huber or cauchy) discounts them.",
            )


def _misfit(problem: Problem, found: Descent, uncertain: Uncertainty, power: float, variation: float) -> str:
    texture = uncertain.texture
    if uncertain.excess > 2:
        return f"the residuals are {np.sqrt(uncertain.excess):.1f} times the given sigmas"
    if not texture.correlated and not guide_for(problem.given).from_variation:
        return ""
    if texture.power > (0.15 * variation if texture.correlated else 0.1 * power) and texture.points > 20:
        if texture.correlated and texture.power < 1e-2 * power and texture.power < 1.5 * variation:
            return _structure(problem, found, texture, variation)  # a nearly constant signal in correlated noise
        return f"the residuals are {np.sqrt(texture.power / max(variation, 1e-300)):.0%} of the signal"
    return _structure(problem, found, texture, variation) if texture.correlated else ""


def _structure(problem: Problem, found: Descent, texture: noise.Texture, variation: float) -> str:
    if texture.power < _SLIGHT_MISFIT**2 * variation or (ratio := _smoothness(problem, found, texture)) <= _STRUCTURE:
        return ""
    return f"the residuals have structure {min(ratio, 999):.0f} times their noise"


def _smoothness(problem: Problem, found: Descent, texture: noise.Texture) -> float:
    """The residuals' size over their roughness from sample to sample, which a smooth misfit does not reach."""
    present = problem.present
    whole = present[..., 2:] & present[..., 1:-1] & present[..., :-2]
    if whole.sum() < 5:
        return 0.0
    bends = np.abs(np.diff(noise.tamed(found.residuals, problem.loss), 2)[whole])
    return float(np.sqrt(texture.power) / max(np.mean(bends) * np.sqrt(np.pi / 12), 1e-300))


def gap_flags(problem: Problem, found: Descent, uncertain: Uncertainty) -> Iterator[Flag]:
    """Whether either side of a long gap predicts the other well enough to count the wobbles in between."""
    if not guide_for(problem.given).from_variation or not np.isfinite(uncertain.variance):
        return
    variation = noise.signal_power(problem, found.weights)[1]
    for index, record in enumerate(problem.records):
        steps = np.diff(record.time)
        if len(steps) < 3 or steps.max() < max(20 * np.median(steps), 0.2 * steps.sum()):
            continue
        cut = int(steps.argmax()) + 1
        slopes = found.blocks[index, :-1, :, : len(record)][
            problem.coordinates.free[problem.coordinates.indices[index]]
        ]
        sides = ((slopes[..., :cut], slopes[..., cut]), (slopes[..., cut:], slopes[..., cut - 1]))
        if min(_leverage(*side) for side in sides) * uncertain.variance > variation:
            clock = record.source.clock
            yield Flag(
                "multiple_solutions",
                f"The data leaves open how many wobbles fall in the gap from {clock.label(record.time[cut - 1])} to "
                f"{clock.label(record.time[cut])}. Other counts fit as well, and the error bars assume this one. "
                "Fit each side as a window of its own.",
            )


def _leverage(seen: np.ndarray, unseen: np.ndarray) -> float:
    """The variance of a prediction, over that of the noise, from the Jacobian of the samples seen."""
    rows = seen.reshape(len(seen), -1).T
    if len(rows) < len(seen):
        return np.inf
    scale = 1 / np.maximum(np.linalg.norm(rows, axis=0), 1e-300)
    _, singular, directions = np.linalg.svd(np.linalg.qr(rows * scale, mode="r"))
    return float(
        np.mean(np.sum((directions @ (unseen * scale[:, None]) / np.maximum(singular, 1e-13)[:, None]) ** 2, axis=0))
    )


def shows_no_variation(problem: Problem, found: Descent, uncertain: Uncertainty) -> bool:
    """Whether a constant fits about as well. A search over frequencies finds a small wobble even in pure noise."""
    power, variation = noise.signal_power(problem, found.weights)
    texture = uncertain.texture
    if texture.points <= 2 * problem.coordinates.free_count or problem.loss != "squared" and variation > 100:
        return variation <= noise.EXACT**2 * power
    gain = (variation - texture.power) / max(float(texture.power), noise.EXACT**2 * power, 1e-300) * texture.points
    return bool(gain < 2 * problem.coordinates.free_count + 4 * np.log(texture.points))
