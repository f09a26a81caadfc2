"""Fits whose Jacobian holds no transition matrix, so that a missing torque has to be judged without a test."""

from collections.abc import Iterator

import numpy as np

from rbfit.display.text import quantity_text
from rbfit.fitting.checks.check import Check, Fit
from rbfit.fitting.problem.problem import Problem
from rbfit.guides.bodies.body import BodyGuide
from rbfit.guides.drift.slow import SlowGuide
from rbfit.guides.guide import guide_for
from rbfit.results.result import Flag

_BRAKED = 4.0  # errors of the drag
_MOST_OF_THE_DRIFT = 0.5


def standing_assumptions(problem: Problem) -> tuple[str, ...]:
    """What holds for any fit of this model to these channels, whatever the numbers."""
    guide, channels = problem.guide, problem.channel_names
    if isinstance(guide, BodyGuide) and "rates" not in channels and guide.resolves(channels):
        return ("Without a gyro the fit is not tested for a rotor, a brake or damping that the model leaves out.",)
    if isinstance(guide, SlowGuide) and channels == ["nutation"]:
        return ("The drift is put down to loss inside the body. Eddy braking looks the same, but also slows the spin.",)
    if isinstance(guide, SlowGuide) and channels == ["total_rate"]:
        return (
            "The fall of the total rate is put down to a growing or shrinking wobble. A brake looks much the same.",
        )
    return ()


def _has_drag_and_loss(fit: Fit) -> bool:
    names = set(fit.estimates.quantities.names)
    return isinstance(fit.problem.guide, SlowGuide) and {"drag", "rate"} <= names and "torque_rate" not in names


def _eddy_as_loss(fit: Fit) -> Iterator[Flag | str]:
    """Eddy currents slow axis i at eddy / Iᵢ. If they cause the drag, a small nutation grows at drag (1 − C/A)."""
    estimates, guide = fit.estimates, guide_for(fit.problem.model_at(fit.found.point))
    places = [estimates.quantities.names.index(name) for name in ("drag", "rate")]
    (drag, rate), (drag_error, rate_error) = estimates.values[places], estimates.errors[places]
    if not (isinstance(guide, SlowGuide) and estimates.usable[places].all() and drag > _BRAKED * drag_error):
        return
    moments = guide.known_moments()
    # The fitted rate is the initial one, and falls with a power of the momentum. That of eddy currents stays.
    folds = (2 if getattr(guide.model, "beta", None) is None else 4) * drag * fit.problem.samples.time.max()
    move = drag * (1 - moments[2] * np.mean(1 / moments[:2])) * folds / -np.expm1(-folds)
    lead = "If the spin-down is eddy braking, "
    if np.isnan(move):
        yield lead + "that moves the nutation too. It is taken to brake all axes alike."
    elif abs(move) > rate_error:
        lead += f"that alone gives a rate of about {quantity_text(float(f'{move:.2g}'), '1/s')}"
        if abs(move) < _MOST_OF_THE_DRIFT * abs(rate):
            yield f"{lead}, {abs(move / rate):.1%} of the fitted one. It is taken to brake all axes alike."
        else:
            yield Flag(
                "missing_term",
                f"{lead}, so there may be little loss inside the body, or none. To tell them apart, fit --model "
                "averaged with --torque eddy, or with the orbit (--orbit FILE).",
            )


EDDY_AS_LOSS = Check(_has_drag_and_loss, _eddy_as_loss)
