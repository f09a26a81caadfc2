"""`fit`, and the one way that every fit takes: problem, search, uncertainty, checks."""

from collections.abc import Sequence
from dataclasses import replace

from rbfit.fitting.checks.check import Fit
from rbfit.fitting.checks.minimum import alternatives
from rbfit.fitting.checks.verdict import findings, needs_a_closer_look
from rbfit.fitting.descent.run import FINE, descend
from rbfit.fitting.descent.settling import has_weights_to_settle, settle
from rbfit.fitting.linked import linked_problem
from rbfit.fitting.options import Optimizer, Options
from rbfit.fitting.passes.history import measured_history
from rbfit.fitting.passes.problem import PassProblem
from rbfit.fitting.problem.losses import Loss
from rbfit.fitting.problem.problem import Problem, Progress, checked_model, records_of
from rbfit.fitting.search.best import alternative_values, at_given_start, search
from rbfit.fitting.search.single import first_try
from rbfit.fitting.slews.problem import SlewProblem
from rbfit.fitting.summary import results
from rbfit.fitting.uncertainty.estimates import estimate
from rbfit.guides.guide import guide_for
from rbfit.models.base import Model
from rbfit.models.catalog import is_slow
from rbfit.results.result import Result
from rbfit.telemetry import Telemetry
from rbfit.telemetry.channels import SENSED
from rbfit.telemetry.record import assemble
from rbfit.telemetry.source import Source


def fit(
    model: Model,
    data: Telemetry | Sequence[Telemetry],
    *,
    optimizer: str | Optimizer = "lm",
    loss: Loss = "squared",
    widen: bool = True,
    start: str = "search",
    progress: Progress | None = None,
) -> Result:
    """Estimate whatever `model` leaves out or marks as `Free`. No start values are needed.

    It minimises Σ ρ((model − data)/σ) with the priors, and estimates each channel's σ unless that is given. The errors
    are those of least squares under the noise that the residuals show, and the flags say where even those are in doubt.

    Args:
        data: one record, or several that share the body's parameters and each have their own initial state.
        optimizer: "lm" (Levenberg–Marquardt), "lbfgs", "adam", or any optax optimizer.
        loss: "squared"; "huber" or "cauchy" to discount outliers; or a function of an array of residuals, which are
            in units of the noise, such as `optax.log_cosh`.
        start: "search" finds the best minimum, and another `optimizer` repeats only the last descent. With "given"
            the optimizer does the whole fit from the values in `Free(...)`; `result.losses` has its history.
        widen: allow in the error bars for slow noise and for scatter between records.
        progress: called with a few words as the work goes on.

    >>> import rbfit
    >>> data = rbfit.Telemetry(time=[0.0, 1.0, 2.0, 3.0], nutation=[0.100, 0.163, 0.267, 0.423])
    >>> round(rbfit.fit(rbfit.EnergySink(), data).values["rate"], 2)
    0.5
    """
    return fit_with(model, data, Options(optimizer, loss, widen, start).checked(), progress)


def fit_with(
    model: Model, data: Telemetry | Sequence[Telemetry], options: Options, progress: Progress | None = None
) -> Result:
    records = records_of(data)
    if _needs_reducing(model, records):
        from rbfit.fitting.reduction import body_of, reduce_passes  # it loads every body, which slow fits do without

        reduced = reduce_passes(body_of(model), records, fit, progress)
        model, records = reduced.informed(model), records_of(reduced.records(model))
    if (linked := linked_problem(model, records, options, progress)) is not None:
        return _solve_linked(linked, records, options)
    problem = Problem(model, records, options.loss, options.noise, progress)
    problem.effort.most = options.most_work
    return solve(problem, options)


def _needs_reducing(model: Model, records: Sequence[Telemetry]) -> bool:
    """Whether a slow model is given only sensors that it cannot follow itself."""
    channels = records[0].channels.keys()
    if SENSED.isdisjoint(channels) or not is_slow(checked_model(model).name):
        return False
    return channels.isdisjoint(guide_for(model).fits or ())


def solve(problem: Problem, options: Options) -> Result:
    given, losses = options.start == "given", None
    windows = [] if given else own_fits(problem, options)
    found, approach, others = at_given_start(problem) if given else search(problem, windows)
    if options.optimizer != "lm":
        from rbfit.fitting.pure.first_order import minimise  # optax takes a third as long to import as JAX

        found, losses = minimise(problem, approach, found.weights, options.optimizer, reweigh=given)
    elif given:
        found = settle(problem, descend(problem, approach, found.weights, FINE))
    estimates = estimate(problem, found)
    done = Fit(problem, found, estimates, alternatives(problem, found, estimates, others), windows)
    result = results(done, options, findings(done))[0]
    return result if losses is None else replace(result, losses=tuple(losses.tolist()))


def _solve_linked(problem: PassProblem | SlewProblem, records: Sequence[Telemetry], options: Options) -> Result:
    found, windows, losses = problem.found(), [], None
    if options.optimizer != "lm":
        from rbfit.fitting.pure.first_order import minimise

        found, losses = minimise(problem, problem.approach, found.weights, options.optimizer, reweigh=False)
    if len(records) == len(problem.records) > 1:
        windows = [fit_with(problem.given, record, options._replace(optimizer="lm")) for record in records]
    estimates, others = estimate(problem, found), problem.other_minima() if isinstance(problem, PassProblem) else ()
    done = Fit(problem, found, estimates, alternatives(problem, found, estimates, others), windows)
    result = results(done, options, findings(done))[0]
    if isinstance(problem, PassProblem):
        result = replace(
            result, changes=problem.changes, torques={} if problem.gauge else problem.torques(result.values)
        )
        if len(records) == 1:
            source = Source(clock=records[0].source.clock)
            result = replace(result, history=assemble(*measured_history(problem.state), source))
    return result if losses is None else replace(result, losses=tuple(losses.tolist()))


def own_fits(problem: Problem, options: Options) -> list[Result]:
    """Each record of a joint fit by itself. They start the joint search, and show whether the records agree."""
    windows = []
    for number, record in enumerate(problem.records if len(problem.records) > 1 else (), 1):
        problem.tell(f"record {number} of {len(problem.records)}")
        windows.append(solve(problem.alone(record), options._replace(optimizer="lm")))
    return windows


def solve_batch(problem: Problem, options: Options) -> list[Result | None]:
    """The same steps for a batch, as far as its fits go in step. None for each that must go on by itself."""
    coordinates = problem.coordinates
    in_step = coordinates.free.all() and not coordinates.has_priors and not has_weights_to_settle(problem)
    if not (in_step and (options.optimizer, options.loss, options.start) == ("lm", "squared", "search")):
        return [None] * len(problem.records)
    if (first := first_try(problem, problem.first_weights())) is None:
        return [None] * len(problem.records)
    done = Fit(problem, first.found, estimate(problem, first.found))
    plain = first.found.misfit.looks_like_noise & done.estimates.uncertain.regular & ~needs_a_closer_look(done)
    return [
        result if is_plain and not alternative_values(problem, result.model) else None
        for result, is_plain in zip(results(done, options), plain.tolist(), strict=True)
    ]
