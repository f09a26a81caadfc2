"""The records that are fitted segment by segment from the start, and not as one trajectory."""

from collections.abc import Sequence

from rbfit.fitting.options import Options
from rbfit.fitting.passes.problem import PassProblem
from rbfit.fitting.problem.problem import Progress, checked_model
from rbfit.fitting.slews.problem import SlewProblem
from rbfit.guides.guide import guide_for
from rbfit.models.base import Model
from rbfit.telemetry import Telemetry


def linked_kind(model: Model, records: Sequence[Telemetry]) -> type[PassProblem | SlewProblem] | None:
    guide = guide_for(checked_model(model))
    if all(guide.by_rates(record.channels) for record in records):
        return PassProblem
    return SlewProblem if all(guide.by_balance(record.channels) for record in records) else None


def linked_problem(
    model: Model, records: Sequence[Telemetry], options: Options, progress: Progress | None = None
) -> PassProblem | SlewProblem | None:
    kind = linked_kind(model, records)
    return None if kind is None else kind(model, records, options, progress)
