"""Whether the descent reached a minimum, and whether that is the only one."""

from collections.abc import Iterator, Sequence

import numpy as np

from rbfit.fitting.checks.check import Check, Fit, listed
from rbfit.fitting.checks.identification import unseen_in
from rbfit.fitting.descent.run import Descent
from rbfit.fitting.problem.problem import Problem
from rbfit.fitting.uncertainty.estimates import Estimates
from rbfit.numerics.triangular import root_of
from rbfit.results.result import Flag

_CONVERGED = 0.01  # in χ²: a full step would move the estimates by a tenth of their errors
_AS_GOOD = 6.0  # in χ²
_APART = 3.0  # standard errors between two solutions


def _has_not_converged(fit: Fit) -> np.ndarray:
    misfit = fit.found.misfit
    reached = fit.estimates.uncertain.decrement <= _CONVERGED * misfit.power + misfit.rounding * misfit.points
    # A large residual bends the cost, and Gauss–Newton then promises a gain that no step delivers. And without a signal
    # there is no minimum to reach, which `unidentifiable` says.
    return ~(reached | fit.found.stalled | fit.estimates.steady)


def _not_converged(fit: Fit) -> Iterator[Flag]:
    remedy = "Give start values (--free NAME=START), or fix a value."
    yield Flag("not_converged", f"The optimiser stopped before it reached a minimum. {remedy}")


@np.errstate(invalid="ignore", over="ignore")
def alternatives(
    problem: Problem, found: Descent, estimates: Estimates, others: Sequence[Descent]
) -> tuple[dict[str, float], ...]:
    """Other minima that fit as well and differ in something that is determined."""
    if not others:
        return ()
    quantities, variance = estimates.quantities, float(np.nan_to_num(estimates.uncertain.variance))
    margin = _AS_GOOD * variance + found.misfit.rounding * found.misfit.points
    errors = np.where(estimates.usable, estimates.errors, np.nan if variance else 0.0)
    gap = errors * _APART + 1e-5 * np.abs(estimates.values)
    comparable = ~quantities.among(problem.guide.spans.keys() - {"ratio_min", "ratio_mid"})
    unseen = unseen_in(problem)
    unsigned = quantities.among(unseen.signs)
    comparable &= unsigned | ~quantities.among(unseen.nuisance)

    def differ(one: np.ndarray, other: np.ndarray) -> bool:
        distance = np.abs(np.where(unsigned, np.abs(one) - np.abs(other), one - other))
        return bool(np.any((distance > gap) & comparable))

    distinct = [quantities.evaluate(problem.coordinates, found)[0]]
    for other in others:
        candidate = quantities.evaluate(problem.coordinates, other)[0]
        if 2 * (other.cost - found.cost) <= margin and all(differ(candidate, seen) for seen in distinct):
            distinct.append(candidate)
    return tuple(dict(zip(quantities.names, one.tolist(), strict=True)) for one in distinct[1:])


@np.errstate(invalid="ignore", over="ignore")
def _another_solution(fit: Fit) -> list[Flag]:
    values, units, other = fit.estimates.values, fit.estimates.quantities.units, fit.alternatives[0]
    distance = np.abs(list(other.values()) - values) / np.fmax(fit.estimates.errors, 1e-5 * np.abs(values) + 1e-300)
    changed = [name for name, far in zip(other, distance > _APART, strict=True) if far][:3]
    described = listed([f"{name} = {other[name]:.5g} {units[name]}".strip() for name in changed])
    message = f"Another solution fits as well, with {described}. The error bars describe only the one shown. "
    return [Flag("multiple_solutions", message + "A start, a bound or another channel chooses between them.")]


def _open_gaps(fit: Fit) -> Iterator[Flag]:
    """Whether either side of a long gap predicts the other well enough to count the wobbles in between."""
    problem, variance = fit.problem, fit.estimates.uncertain.variance
    for record, part, own in zip(problem.records, problem.samples.parts, problem.coordinates.indices, strict=True):
        steps = np.diff(record.time)
        if len(steps) < 3 or steps.max() < 0.2 * steps.sum() or steps.max() < 20 * np.median(steps):
            continue
        cut, slopes = int(steps.argmax()) + 1, fit.found.rows[:-1, :, part][problem.coordinates.free[own]]
        sides = ((slopes[..., :cut], slopes[..., cut]), (slopes[..., cut:], slopes[..., cut - 1]))
        if min(_leverage(*side) for side in sides) * variance > fit.found.misfit.variation:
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
    _, singular, directions = np.linalg.svd(root_of(rows * scale))
    parts = directions @ (unseen * scale[:, None]) / np.maximum(singular, 1e-13)[:, None]
    return float(np.mean(np.sum(parts**2, axis=0)))


CONVERGENCE = Check(_has_not_converged, _not_converged)
OTHER_SOLUTIONS = Check(lambda fit: bool(fit.alternatives), _another_solution)
# A pass that has a phase of its own needs no count of the wobbles before it.
GAPS = Check(lambda fit: bool(fit.problem.guide.from_variation) and not fit.problem.samples.has_passes, _open_gaps)
