"""A model, its records and their noise, prepared for the steps that follow."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from rbfit.errors import InputError
from rbfit.fitting.problem.layout import Layout
from rbfit.fitting.problem.losses import Loss
from rbfit.fitting.problem.noise.process import ProcessNoise
from rbfit.fitting.problem.noise.white import WhiteNoise
from rbfit.fitting.problem.samples import Samples
from rbfit.fitting.problem.unknowns import unknowns_of
from rbfit.models.base import Channels, Model
from rbfit.models.guide import guide_for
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

    def __init__(
        self,
        model: Model,
        records: Sequence[Telemetry],
        loss: Loss = "squared",
        noise: WhiteNoise | None = None,
        progress: Progress | None = None,
        independent: bool = False,
    ) -> None:
        self.given, self.records, self.loss, self.progress = checked_model(model), records, loss, progress
        self.noise = ProcessNoise() if noise is None else noise
        own = records[:1] if independent else records
        guide, seen = guide_for(model), [measured(record) for record in own]
        models = [guide.for_record(*one) for one in seen]
        self.unknowns = unknowns = unknowns_of(models, own)
        self.coordinates, self.guide, self.gauge = unknowns.coordinates, unknowns.guide, unknowns.gauge
        self.channel_names = unknowns.channel_names
        guides = [guide_for(one) for one in models]
        passes = [one.pass_starts(*own) for one, own in zip(guides, seen, strict=True)]
        uneven = [one.relative_noise(*own) for one, own in zip(guides, seen, strict=True)]
        self.samples = Samples(records, unknowns.channels, _from_zero(passes), _unless_given(uneven, own), independent)
        self.layout = Layout(
            unknowns.structure,
            unknowns.leaves,
            self.coordinates.slots,
            unknowns.ties,
            unknowns.channels,
            unknowns.method,
            loss,
            self.samples.has_passes,
            self.samples.room,
        )
        self.effort = Effort()
        self.pooled = guide.pooled_starts(seen) if len(seen) > 1 else None  # start values for each record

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
        batch.layout = self.layout._replace(room=batch.samples.room)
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


def _from_zero(passes: Sequence[np.ndarray | None]) -> list[np.ndarray] | None:
    if all(starts is None for starts in passes):
        return None
    return [np.union1d([0], [0] if starts is None else starts).astype(int) for starts in passes]


def _unless_given(
    factors: Sequence[Mapping[str, np.ndarray] | None], records: Sequence[Telemetry]
) -> list[dict[str, np.ndarray]]:
    return [
        {name: factor for name, factor in (own or {}).items() if name not in record.sigma}
        for own, record in zip(factors, records, strict=True)
    ]
