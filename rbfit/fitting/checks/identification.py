"""What the data does not determine, and what a bound holds back."""

from collections.abc import Iterator

import numpy as np

from rbfit.fitting.checks.check import Check, Fit, listed
from rbfit.fitting.problem.problem import Problem, measured
from rbfit.guides.guide import Unseen, guide_for
from rbfit.results.result import Flag


def _no_redundancy(fit: Fit) -> Iterator[Flag]:
    points, free = int(fit.problem.samples.total), fit.problem.coordinates.free_count + fit.problem.samples.absorbed
    outcome = "nothing tests the model. Add samples, or set a parameter."
    if not np.isfinite(fit.estimates.uncertain.variance):
        outcome = "nothing tests the model or shows the noise, and there are no error bars. Add samples, or give their "
        outcome += "sigmas."
    yield Flag("no_redundancy", f"{points} measured value{'s' * (points > 1)} for {free} parameters: {outcome}")


def unseen_in(problem: Problem) -> Unseen:
    return problem.guide.unseen(*measured(problem.records[0]))


def _undetermined(fit: Fit) -> Iterator[Flag | str]:
    problem, estimates = fit.problem, fit.estimates
    owners, unseen = np.array(estimates.quantities.owners)[estimates.undetermined].tolist(), unseen_in(problem)
    yield from unseen.notes
    if not (names := [name for name in dict.fromkeys(owners) if name not in unseen.nuisance]):
        return
    apart = " apart" if len(names) > 1 and estimates.uncertain.null.size else ""
    remedy = guide_for(problem.model_at(fit.found.point)).remedy(names, problem.channel_names)
    yield Flag(
        "unidentifiable",
        f"The data cannot {'tell' if apart else 'determine'} {listed(names)}{apart}: the values shown are one "
        f"possibility, without an error bar. {remedy}",
    )


def _arbitrary_scale(fit: Fit) -> Iterator[Flag]:
    gauge = fit.problem.gauge
    if gauge and (names := [name for name in dict.fromkeys(fit.estimates.quantities.owners) if name in gauge.relative]):
        yield Flag("unidentifiable", f"The data does not fix {listed(names)}. {gauge.remedy}")


def _at_bound(fit: Fit) -> Iterator[Flag]:
    names, physical = fit.problem.coordinates.names, fit.problem.coordinates.physical(fit.found.point)
    places = [f"{names[index]} = {physical[index]:.6g}" for index in np.flatnonzero(fit.estimates.uncertain.active)]
    yield Flag(
        "at_bound",
        f"At a bound, where no error bar applies: {listed(places)}. The data would go further; check the bound and "
        "the known values. The other error bars take it as fixed.",
    )


REDUNDANCY = Check(
    lambda fit: fit.problem.samples.total <= fit.problem.coordinates.free_count + fit.problem.samples.absorbed,
    _no_redundancy,
)
UNDETERMINED = Check(
    lambda fit: fit.estimates.undetermined.any(axis=-1) | bool(unseen_in(fit.problem).notes), _undetermined
)
SCALE = Check(lambda fit: bool(fit.problem.gauge and fit.problem.gauge.relative), _arbitrary_scale)
BOUNDS = Check(lambda fit: fit.estimates.uncertain.active.any(axis=-1), _at_bound)
