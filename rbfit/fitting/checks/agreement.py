"""Whether the records of a joint fit agree."""

from collections.abc import Iterator

import numpy as np

from rbfit.fitting.checks.check import Check, Fit
from rbfit.fitting.problem.noise.misfit import EXACT
from rbfit.fitting.search.joint import comparable
from rbfit.results.result import NOISE, Flag, Result

_DISAGREES = 4.0  # standard errors from the other records
_STRAINED = 3.0  # a record's residuals in the joint fit, over those of its own
_SLIGHT = 0.08  # of the signal


def _findings(fit: Fit) -> Iterator[Flag]:
    reasons: dict[int, list[str]] = {}
    for index, reason in (*_estimates_apart(fit), *_strained(fit)):
        reasons.setdefault(index, []).append(reason)
    for index, found in sorted(reasons.items()):
        record = fit.problem.records[index]
        yield Flag(
            "window_disagrees",
            f"Record {index + 1} ({f'{record.name} ' if record.name else ''}{record.span}) disagrees with the others "
            f"in {' and '.join(found)}. It may not be free motion, or not the same body; try the fit without it.",
        )
    if (factor := fit.estimates.scatter) > 1:
        message = f"The records scatter beyond their own errors, so joint errors are up to {factor:.1f} times wider."
        yield Flag("window_scatter", message)


def _estimates_apart(fit: Fit) -> Iterator[tuple[int, str]]:
    shared = np.array(fit.estimates.quantities.names)[fit.estimates.usable]
    # Where a record alone leaves something open, its other estimates are those of just one of many minima.
    telling = [(i, one) for i, one in enumerate(fit.windows) if _determines(one, shared)]
    for name in comparable(fit.problem, fit.windows):
        usable = [i for i, one in telling if one.errors.get(name) and one.budget(name).get(NOISE)]
        if name == "drag" and fit.found.misfit.correlated:  # it stands in for another torque, and goes with the speed
            continue
        # A quantity that goes with a record's own state need not agree.
        if name not in shared or f"{name}[1]" in fit.estimates.quantities.names or len(usable) < 2:
            continue
        values = np.array([fit.windows[i].values[name] for i in usable])
        errors = np.maximum([fit.windows[i].budget(name)[NOISE] for i in usable], EXACT * np.abs(values))
        for position, index in enumerate(usable):
            rest = np.arange(len(values)) != position
            between = _between(values[rest], errors[rest])
            weights = 1 / (errors[rest] ** 2 + between)
            miss = values[position] - weights @ values[rest] / weights.sum()
            if abs(miss) > _DISAGREES * np.sqrt(errors[position] ** 2 + between + 1 / weights.sum()):
                yield index, name


def _determines(window: Result, names: np.ndarray) -> bool:
    settled = window.converged and not window.alternatives
    return settled and all(window.errors.get(name, 0.0) is not None for name in names if not name.startswith("axis_"))


def _between(values: np.ndarray, errors: np.ndarray) -> float:
    """DerSimonian and Laird's variance between the records."""
    weights = errors**-2.0
    chi_squared = float(weights @ (values - weights @ values / weights.sum()) ** 2)
    leverage = weights.sum() - weights @ weights / weights.sum()
    return max(chi_squared - len(values) + 1, 0.0) / leverage if leverage > 0 else 0.0


def _strained(fit: Fit) -> Iterator[tuple[int, str]]:
    """Records that the shared values suit badly. Reweighting mutes them, so the joint errors do not show it."""
    samples = fit.problem.samples
    misses = samples.unweighted(fit.found.residuals, fit.found.weights)
    for index, (window, part) in enumerate(zip(fit.windows, samples.parts, strict=True)):
        if window.statistics.points < 4 * window.statistics.rank or fit.problem.loss != "squared":
            continue
        for name, own in window.residuals.items():
            measured = window.data[0][name]
            joint = np.sqrt(np.nanmean(misses[samples.rows_of(name)[1], part] ** 2))
            ratio = joint / max(np.sqrt(np.nanmean(own**2)), EXACT * np.nanmax(np.abs(measured)) + 1e-300)
            # Free values take up a slight misfit in a record's own fit, which shared ones cannot.
            swing = np.sqrt(np.ma.masked_invalid(measured).var(axis=0).mean())
            if ratio > _STRAINED and joint > _SLIGHT * swing:
                yield index, f"its residuals ({ratio:.0f} times those of its own fit)"
                break


AGREEMENT = Check(lambda fit: bool(fit.windows), _findings)
