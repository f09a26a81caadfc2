"""`update`: a result with more data."""

from collections.abc import Sequence
from dataclasses import replace

from rbfit.analysis.choice.auto import chosen_again
from rbfit.analysis.choice.ranking import BEYOND_DOUBT
from rbfit.analysis.forecast.milestones import last_milestone
from rbfit.analysis.operations import agreement
from rbfit.analysis.operations.identity import refuse_another_craft
from rbfit.analysis.operations.merging import merged
from rbfit.errors import InputError
from rbfit.fitting.fit import fit_with
from rbfit.fitting.options import Options
from rbfit.fitting.problem.problem import Progress, records_of
from rbfit.models.base import Model
from rbfit.models.drift.base import SlowModel
from rbfit.results.findings import Update
from rbfit.results.result import Result
from rbfit.telemetry import Telemetry


def update(result: Result, data: Telemetry | Sequence[Telemetry], *, progress: Progress | None = None) -> Result:
    """Hold new data against a result's forecast, and then add them. `.update` of the answer says whether they agree.

    The answer is that of a fit of all the data, with the same options. Rows that the result already has are ignored,
    and late ones are sorted in. For a model at the full rate, a record that does not continue the old one is one more
    window of a joint fit.

    >>> import rbfit
    >>> data = rbfit.read("data/synthetic_offeq_like.csv")
    >>> later = rbfit.update(rbfit.fit(rbfit.Rimrott(), data.window(None, "20d")), data.window("15d", "22d"))
    >>> later.update.agrees, later.update.added, later.update.ignored
    (True, 12, 31)
    """
    if not isinstance(result, Result):
        raise InputError(f"update takes a fit's result first, as from rbfit.load, not {type(result).__name__}.")
    if not result.models:
        raise InputError(f"this fit failed, so there is nothing to update: {result.warnings[0].message}")
    records, new, ignored, continues = merged(result, given := records_of(data))
    files = tuple(dict.fromkeys((one.source.path, one.source.sha256) for one in given if one.source.path))
    earlier = tuple(one for one in result.updates if one.added)
    if not new:
        message = "There is nothing new: the fit has all of these rows."
        return replace(result, updates=(*earlier, Update(True, message, 0, ignored, files, None)))
    for record in new if continues else ():
        refuse_another_craft(result, record)
    options = _options_of(result)

    def method(model: Model, records: list[Telemetry]) -> Result:
        return fit_with(model, records, options, progress)

    def judged(later: Result) -> agreement.Agreement:
        if continues and isinstance(result.model, SlowModel):
            return agreement.of_a_drift(result, later, new)
        return agreement.of_windows(result, later, len(new) * (not continues))

    # Data that agree with a law which was far ahead cannot put another before it.
    is_settled = result.chosen is None or (result.history is not None and result.chosen.margin > BEYOND_DOUBT)
    if is_settled:
        later = replace(method(result.setup, records), choice=result.choice, chosen=result.chosen)
        verdict = judged(later)
    is_surprised = is_settled and not (verdict.agrees and later.process_noise.keys() <= result.process_noise.keys())
    if is_surprised:  # the old fit is then no start to trust
        options = options._replace(earlier=None)
    if result.chosen and (is_surprised or not is_settled):
        later = chosen_again(result, records, method)
        verdict = judged(later)
    elif is_surprised and result.history is not None:
        verdict = judged(later := method(result.setup, records))
    made = Update(*verdict, sum(map(len, new)), ignored, files, last_milestone(result) if continues else None)
    return replace(later, updates=(*earlier, made))


def _options_of(result: Result) -> Options:
    """An optimizer of optax's is not kept, and any other finds the same minimum."""
    options = {key: value for key, value in result.options.items() if key != "start" and value != "optax"}
    return Options(**options, earlier=result).checked()
