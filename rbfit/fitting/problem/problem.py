"""A model, its records and their noise, prepared for the steps that follow."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from rbfit.errors import InputError
from rbfit.fitting.problem.coordinates import Space
from rbfit.fitting.problem.layout import Layout
from rbfit.fitting.problem.losses import Loss
from rbfit.fitting.problem.noise.slow import SlowNoise
from rbfit.fitting.problem.noise.white import WhiteNoise
from rbfit.fitting.problem.samples import Samples
from rbfit.fitting.problem.unknowns import Unknowns, unknowns_of
from rbfit.guides.guide import applied, guide_for
from rbfit.models.base import Channels, Model
from rbfit.telemetry import Telemetry

Progress = Callable[[str], None]


@dataclass
class Effort:
    """What the descents so far have shown of the problem's cost."""

    pace: dict[str, float] = field(default_factory=dict)  # each solver's steps per second, at the first start
    tolerance: float = 1e-9  # the solver's
    work: float = 0.0  # samples evaluated, which bounds the search
    most: float = np.inf  # of that work, after which a fit that still misses the data is given up


class Problem:
    """One fit of some records; or, if they are `independent`, a batch of fits that share their `likeness`."""

    pooled: list[dict[str, Any]] | None = None  # start values for each record
    # Where links join the segments, the descent that allows for them: from a point, in a space, and whether to move.
    linked: Callable[[np.ndarray, Space, bool], Any] | None = None
    leading: int | None = None  # the record whose own quantities are also reported without a number
    links_slow_noise = False  # whether its links already allow for noise that is not white

    def __init__(
        self,
        model: Model,
        records: Sequence[Telemetry],
        loss: Loss = "squared",
        noise: WhiteNoise | None = None,
        progress: Progress | None = None,
        independent: bool = False,
    ) -> None:
        own = records[:1] if independent else records
        guide, seen = guide_for(checked_model(model)), [measured(record) for record in own]
        models = [applied(model, record) for record in own]
        self.assemble(model, records, loss, SlowNoise() if noise is None else noise, progress, unknowns_of(models, own))
        uneven = [guide_for(one).relative_noise(*own) for one, own in zip(models, seen, strict=True)]
        self.lay_out(Samples(records, self.unknowns.channels, None, _unless_given(uneven, own), independent))
        if len(seen) > 1:
            self.pooled = guide.pooled_starts(seen)

    def assemble(
        self,
        model: Model,
        records: Sequence[Telemetry],
        loss: Loss,
        noise: WhiteNoise,
        progress: Progress | None,
        unknowns: Unknowns,
    ) -> None:
        self.given, self.records, self.loss, self.noise, self.progress = model, records, loss, noise, progress
        self.unknowns, self.coordinates, self.guide = unknowns, unknowns.coordinates, unknowns.guide
        self.gauge, self.channel_names, self.effort = unknowns.gauge, unknowns.channel_names, Effort()

    def lay_out(self, samples: Samples) -> None:
        unknowns, self.samples = self.unknowns, samples
        parts = unknowns.structure, unknowns.leaves, self.coordinates.slots, unknowns.ties, unknowns.channels
        self.layout = Layout(*parts, unknowns.method, self.loss, samples.has_passes, samples.padding)

    @property
    def scale_matters(self) -> bool:
        """Whether the size of the noise moves the minimum, and not only the error bars."""
        return self.loss != "squared" or self.coordinates.has_priors or bool(self.samples.has_sigma.any())

    def first_weights(self) -> np.ndarray:
        return self.noise.first_weights(self.samples, self.scale_matters)

    def model_at(self, point: np.ndarray, record: int = 0) -> Model:
        return self.unknowns.model(self.coordinates.values(point, record), record)

    def alone(self, record: Telemetry) -> "Problem":
        problem = Problem(self.given, [record], self.loss, self.noise)
        problem.pooled = self.pooled and [self.pooled[[one is record for one in self.records].index(True)]]
        problem.effort.most = self.effort.most
        return problem

    def with_values(self, values: np.ndarray, room: int) -> Self:
        """A batch of this fit with other measured values, each as `samples.values`."""
        batch = copy(self)
        batch.samples = self.samples.with_values(values, room)
        batch.layout = self.layout._replace(padding=batch.samples.padding)
        return batch

    def tell(self, message: str) -> None:
        if self.progress:
            self.progress(message)


def measured(record: Telemetry) -> tuple[np.ndarray, Channels]:
    """A record as models see it: time from zero, and the channels."""
    return record.time - record.time[0], record.channels


def checked_model(model: Model) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"the model must be an instance such as rbfit.Rimrott(), not {model!r}.")
    return model


def records_of(data: Telemetry | Sequence[Telemetry]) -> list[Telemetry]:
    """Each segment as a record, less the columns that are worked out from its others and so are no measurements."""
    data = [data] if isinstance(data, Telemetry) else data
    if isinstance(data, list | tuple) and not data:
        raise InputError("the list of records is empty; give at least one.")
    if not isinstance(data, list | tuple) or not all(isinstance(record, Telemetry) for record in data):
        raise InputError(
            f"the data must be a Telemetry or a list of them, not {type(data).__name__}. "
            "Use rbfit.read(...) or rbfit.Telemetry(time=..., ...)."
        )
    own = (record.without(record.source.derived) if record.source.derived else record for record in data)
    return [segment for record in own for segment in record.segments()]


def _unless_given(
    factors: Sequence[Mapping[str, np.ndarray] | None], records: Sequence[Telemetry]
) -> list[dict[str, np.ndarray]]:
    return [
        {name: factor for name, factor in (own or {}).items() if name not in record.sigma}
        for own, record in zip(factors, records, strict=True)
    ]
