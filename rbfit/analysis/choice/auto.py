"""`fit_auto`: a fit with no model named."""

from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from rbfit.analysis.choice.proposal import Candidate, Proposal, are_sensed_passes, propose
from rbfit.analysis.choice.ranking import DECISIVE, covering, lead, side_by_side
from rbfit.analysis.choice.surroundings import with_surroundings
from rbfit.analysis.passes.manoeuvres import calm_history
from rbfit.errors import InputError
from rbfit.fitting.fit import fit
from rbfit.fitting.options import Optimizer
from rbfit.fitting.problem.problem import Progress, records_of
from rbfit.guides.guide import guide_for
from rbfit.models import catalog
from rbfit.models.base import Model
from rbfit.models.inertia import MOMENTS
from rbfit.models.parameters import Value
from rbfit.results.findings import Chosen
from rbfit.results.result import Flag, Result
from rbfit.telemetry import Telemetry

# From a model's name to the model with all that the user has said. It raises InputError where that does not apply.
Build = Callable[[str], Model]


def fit_auto(
    data: Telemetry | Sequence[Telemetry],
    *,
    known: Mapping[str, Value] | None = None,
    optimizer: str | Optimizer = "lm",
    loss: str = "squared",
    widen: bool = True,
    progress: Progress | None = None,
) -> Result:
    """Choose the model from the data and fit it, as `rbfit fit` does without `--model`. `result.choice` says why.

    Rates that one free motion describes mean `RigidBody`. Where their energy falls, the span decides between
    `DissipativeBody` and `AveragedBody`, and the history decides on the law and on drag. An angle means `Rimrott`, and
    a spin rate alone `SpinDown`. The other arguments are those of `fit`.

    Args:
        known: values, `Known` or `Free` by parameter name. The model is one that has them all.

    >>> import rbfit
    >>> data = rbfit.Telemetry(time=[0.0, 1.0, 2.0, 3.0], spin_rate=[1.0, 0.9, 0.81, 0.73])
    >>> rbfit.fit_auto(data).model.label
    'spin-down'
    """
    values, records = dict(known or {}), records_of(data)
    # A history's momentum is never fitted, but it shows the drag.
    if all(one.source.derived for one in records):
        records = [data] if isinstance(data, Telemetry) else list(data)
    informed: Callable[[Model], Model] = copy
    if are_sensed_passes(records):
        from rbfit.fitting.reduction import body_of, reduce_passes  # it loads every body

        moments = {name: value for name, value in values.items() if name in MOMENTS}
        reduced = reduce_passes(body_of(catalog.model_class("averaged")(**moments)), records, fit, progress)
        records, informed = reduced.records(), reduced.informed
    return fit_proposed(
        propose(records, values),
        lambda name: informed(catalog.model_class(name)().replace(**values)),
        values,
        partial(fit, optimizer=optimizer, loss=loss, widen=widen, progress=progress),
    )


def chosen_again(
    result: Result, records: list[Telemetry], method: Callable[[Model, list[Telemetry]], Result]
) -> Result:
    """For other records, with all that the user had said."""
    assert result.chosen is not None
    setup = result.setup
    if setup.components() or getattr(setup, "without_gyro", False) or any(one.source.derived for one in result.data):
        return replace(method(setup, records), choice=result.choice, chosen=result.chosen)
    values = {name: value for name, value in setup.values().items() if name in result.chosen.given}
    return fit_proposed(
        propose(records, values), lambda name: catalog.model_class(name)().replace(**values), values, method
    )


def fit_proposed(
    proposal: Proposal, build: Build, mentioned: Collection[str], method: Callable[[Model, list[Telemetry]], Result]
) -> Result:
    """The best of the candidates, with the reason for it."""
    models = models_of(proposal, build, mentioned)
    reason = proposal.reason
    if (name := next(iter(models.values())).name) != proposal.candidates[0].name:
        reason = f"The values that were set or freed belong to {name}."
    results = side_by_side(partial(_attempt, method, proposal.records, len(models) > 1), models)
    # Of laws that are as good within one unit of BIC, the first is shown.
    scores = {label: one.statistics.bic + k if one.values else 1e300 for k, (label, one) in enumerate(results.items())}
    (label, best), *rest = sorted(results.items(), key=lambda item: scores[item[0]])
    if not best.values:
        raise InputError(best.warnings[0].message)
    verdicts, allowed = "", []
    for alternative, other in rest:
        if not other.values:
            verdicts += f" The law with {alternative} could not be fitted."
            continue
        allowed.append((other, gap := lead(best, other)))
        if gap < DECISIVE:
            verdicts += (
                f" The record cannot tell the law with {label} from that with {alternative}, and the errors cover both."
            )
        else:
            verdicts += f" The law with {label} beats that with {alternative} by {gap:.0f} in BIC."
    for candidate in proposal.reserves if _is_suspect(best) and name == proposal.candidates[0].name else ():
        if not _takes(candidate.name, build):
            continue
        unsaid = {key: value for key, value in candidate.values.items() if key not in mentioned}
        other = _attempt(method, proposal.records, True, build(candidate.name).replace(**unsaid))
        if not other.values or ("poor_fit" in other.flags and name != "rigid"):
            continue
        if candidate.name == name and lead(other, best) > 0:
            best, allowed = other, []
            verdicts = " Neither the law with gamma nor that with beta follows the drift, so its exponent is fitted."
        elif lead(other, best) > DECISIVE:
            best, allowed = other, []
            reason, verdicts = f"The first choice, {name}, fits poorly, and this law fits far better.", ""
    best, added = with_surroundings(best, mentioned, method)
    verdicts, allowed = verdicts + added, [] if added else allowed
    choice = f"rbfit chose {best.model.label}. {reason}{verdicts}"
    for other, gap in allowed:
        best = covering(best, other, gap)
    chosen = Chosen(tuple(mentioned), min((gap for _, gap in allowed), default=0.0 if len(models) > 1 else np.inf))
    return with_jump_flag(replace(best, choice=choice, chosen=chosen, warnings=(*proposal.warnings, *best.warnings)))


def _is_suspect(result: Result) -> bool:
    """Whether a reserve may do better. Without three rates, nothing else has looked for a loss of energy."""
    is_smooth = result.model.name == "rigid" and "correlated_residuals" in result.flags
    wanders = bool(result.process_noise.keys() - {"offset", "drift", "distortion"})
    return is_smooth or wanders or "poor_fit" in result.flags or any(one.what == "damping" for one in result.changes)


def models_of(proposal: Proposal, build: Build, mentioned: Collection[str]) -> dict[str, Model]:
    """The candidates by law. Where they lack a parameter that the user names, the nearest model that has it."""
    models = {}
    for candidate in proposal.candidates:
        law = next((name for name in ("beta", "spin_exponent") if name in candidate.values), "gamma")
        name = _nearest(candidate, proposal.records[0].channels, mentioned, build)
        model = build(name)
        unsaid = {key: value for key, value in candidate.values.items() if key not in mentioned}
        if name != candidate.name:
            unsaid = {key: value for key, value in unsaid.items() if key == "drag" and key in model.parameters()}
        models[law] = model.replace(**unsaid)
    first, *others = models.values()
    if others and first.name == others[0].name != proposal.candidates[0].name:
        return dict(list(models.items())[:1])
    return models


def with_jump_flag(result: Result) -> Result:
    """Name a manoeuvre in a history that is fitted poorly."""
    for record in result.data if "poor_fit" in result.flags else ():
        is_history = "rates" not in record and {"nutation", "spin_rate"} & set(record.channels)
        if is_history and len(parts := calm_history(record)) > 1:
            flag = Flag(
                "check_input",
                f"The record jumps before {record.source.clock.label(record.time[parts[1].start])}. If that is a "
                "manoeuvre, --window auto (free_windows) fits the pieces on either side with one damping.",
            )
            return replace(result, warnings=(flag, *result.warnings))
    return result


def _nearest(candidate: Candidate, channels: Collection[str], mentioned: Collection[str], build: Build) -> str:
    """The candidate's model or, if that lacks a mentioned parameter, the most alike that has them all."""
    if _takes(candidate.name, build) or set(mentioned) <= set(catalog.model_class(candidate.name)().parameters()):
        return candidate.name
    axisymmetric = ["energy-sink"] * (candidate.name == "averaged" and "beta" not in candidate.values)
    others = sorted(catalog.MODELS, key=lambda name: catalog.is_slow(name) != catalog.is_slow(candidate.name))
    for name in (*axisymmetric, *others):
        if _takes(name, build) and set(channels) & (guide_for(build(name)).fits or set()):
            return name
    return candidate.name


def _takes(name: str, build: Build) -> bool:
    try:
        build(name)
    except InputError:
        return False
    return True


def _attempt(
    method: Callable[[Model, list[Telemetry]], Result], records: list[Telemetry], may_fail: bool, model: Model
) -> Result:
    try:
        return method(model, records)
    except InputError as error:
        if not may_fail:
            raise
        return Result.failure(model, records[0], str(error), {})
