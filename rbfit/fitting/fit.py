"""`fit`: from a model and telemetry to a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rbfit.errors import InputError
from rbfit.fitting import noise
from rbfit.fitting.assessment import assess
from rbfit.fitting.losses import checked_loss
from rbfit.fitting.problem import FINE, Descent, Problem, Progress, records_of
from rbfit.fitting.search import Candidate, search
from rbfit.fitting.shortcut import fit_at_once, takes_shortcut
from rbfit.models.base import Model
from rbfit.models.guide import guide_for
from rbfit.models.parameters import Free
from rbfit.results.result import Result
from rbfit.telemetry import Telemetry

OPTIMIZERS = ("lm", "lbfgs", "adam")


def fit(
    model: Model,
    data: Telemetry | Sequence[Telemetry],
    *,
    optimizer: Any = "lm",
    loss: str = "squared",
    widen: bool = True,
    progress: Progress | None = None,
) -> Result:
    """Estimate whatever `model` leaves out or marks as `Free`. No start values are needed.

    Args:
        data: one record, or several that share the body's parameters and each have their own initial state.
        optimizer: "lm" (Levenberg–Marquardt), "lbfgs", "adam", or any optax optimizer.
        loss: "squared", or "huber" or "cauchy" to discount outliers.
        widen: allow in the error bars for correlated residuals and for scatter between records.
        progress: called with a few words as the work goes on.

    >>> import rbfit
    >>> data = rbfit.Telemetry(time=[0.0, 1.0, 2.0, 3.0], nutation=[0.100, 0.163, 0.267, 0.423])
    >>> round(rbfit.fit(rbfit.EnergySink(), data).values["rate"], 2)
    0.5
    """
    options = checked_options(optimizer, loss, widen)
    is_plain = isinstance(model, Model) and isinstance(data, Telemetry) and takes_shortcut(model, options)
    if is_plain and (result := fit_at_once(model, [data], options, progress)[0]):  # type: ignore[list-item]
        return result
    records = records_of(data)
    if len(records) > 1:
        from rbfit.fitting.joint import fit_jointly

        return fit_jointly(Problem(model, records, loss, progress), optimizer, options)
    problem = Problem(model, records, loss, progress)
    return conclude(problem, search(problem), optimizer, options)


def checked_options(optimizer: Any, loss: str, widen: bool) -> dict[str, Any]:
    if not (optimizer in OPTIMIZERS if isinstance(optimizer, str) else hasattr(optimizer, "update")):
        raise InputError(
            f"unknown optimizer {optimizer!r}; choose from {', '.join(OPTIMIZERS)}, or pass one from optax."
        )
    return {
        "optimizer": optimizer if isinstance(optimizer, str) else "optax",
        "loss": checked_loss(loss),
        "widen": widen,
    }


def conclude(problem: Problem, candidates: list[Candidate], optimizer: Any, options: dict[str, Any]) -> Result:
    """Settle the weights at the best minimum, weigh it against its rivals, and assess it."""
    best, approach = candidates[0]
    found = noise.settle(problem, best, FINE)
    near = [other.found for other in candidates[1:] if other.found.cost < best.cost * (1 + 20 / problem.points.sum())]
    others = [
        other if other.weights is found.weights else problem.descend(other.point, found.weights, FINE) for other in near
    ]
    for rival in _rivals(problem, found):
        # Of two equally good solutions, the one that the start led to stays.
        if rival.cost < found.cost * (1 - 1 / problem.points.sum()) and not _is_exact(problem, found):
            found, rival, approach = rival, found, rival.point
        others.append(rival)
    if options["optimizer"] != "lm":
        from rbfit.fitting.first_order import minimise

        found = minimise(problem, approach, found.weights, optimizer)
    return assess(problem, found, options, others)


def _is_exact(problem: Problem, found: Descent) -> bool:
    return bool(noise.texture(problem, found).power <= noise.rounding_floor(problem, found.weights))


def _rivals(problem: Problem, found: Descent) -> list[Descent]:
    coordinates = problem.coordinates
    free = [name for name, given in coordinates.varied.items() if isinstance(given, Free)]
    rivals = []
    for changes in guide_for(problem.model_at(found.point)).rivals(free):
        values = [coordinates.values(found.point, record) | changes for record in range(len(problem.records))]
        rivals.append(problem.descend(coordinates.point(values), found.weights, FINE))
    return [rival for rival in rivals if np.isfinite(rival.cost)]
