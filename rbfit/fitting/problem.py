"""A model and its records, prepared for the compiled program."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from rbfit.errors import InputError
from rbfit.fitting import descent
from rbfit.fitting.coordinates import Coordinates
from rbfit.fitting.layout import Channel, Layout, padded_size
from rbfit.fitting.programs import program_for
from rbfit.models.base import Model
from rbfit.models.guide import guide_for
from rbfit.models.integration.solve import MAX_STEPS, method_for
from rbfit.models.parameters import Free, Known
from rbfit.telemetry import Telemetry

Progress = Callable[[str], None]

_UNKNOWN = Free()
_SLOWEST = 50  # a point that takes this many times the first start's steps has run away
_SAMPLES_PER_STEP = 30  # that take as long to evaluate as one step of a solver
_ENOUGH_WITH_A_SOLVER = 1e-3  # in χ²; its changing steps make the cost about this rough
_LONGEST_WHOLE = 4096


class Precision(NamedTuple):
    iterations: int
    enough: float  # in χ²
    tolerance: float | None  # the solver's; None for the one that the problem's noise calls for
    damping: float = 1e-7  # of the first step
    onward: bool = False  # another descent follows, so take the last step untried


LOOK = Precision(0, 0.0, None)
SCREEN = Precision(6, 0.3, 1e-6, 1e-2)
ROUGH = Precision(40, 0.1, 1e-7)
FINE = Precision(300, 1e-7, None)


class Descent(NamedTuple):
    """Where one run of the program ended."""

    point: np.ndarray
    cost: float
    evaluations: int
    stalled: bool  # it stopped because no step gained anything, not for lack of iterations or solver steps
    weights: np.ndarray  # record × column: the factors on the residuals beside the given sigmas
    blocks: np.ndarray  # record × (local coordinates + 1) × column × sample: Jacobian, then residuals
    derived: np.ndarray  # record × (local coordinates + 1) × quantity: gradient, then value

    @property
    def residuals(self) -> np.ndarray:
        return self.blocks[:, -1]


def records_of(data: Telemetry | Sequence[Telemetry]) -> list[Telemetry]:
    records = [data] if isinstance(data, Telemetry) else data
    if isinstance(records, list | tuple) and not records:
        raise InputError("the list of records is empty; give at least one.")
    if not isinstance(records, list | tuple) or not all(isinstance(r, Telemetry) for r in records):
        raise InputError(
            f"the data must be a Telemetry or a list of them, not {type(data).__name__}. "
            "Use rbfit.read(...) or rbfit.Telemetry(time=..., ...)."
        )
    return [segment for record in records for segment in record.segments()]


def fitted_channels(model: Model, records: Sequence[Telemetry]) -> tuple[Channel, ...]:
    """The channels of the records that the model predicts."""
    if not isinstance(model, Model):
        raise InputError(f"the model must be an instance such as rbfit.Rimrott(), not {model!r}.")
    predicted: Any = guide_for(model).fits
    if predicted is None:
        declared = model.parameters()
        predicted = (
            model.filled({name: np.ones(declared[name].shape) for name in model.needs(())}).numeric().observables()
        )
    widths: dict[str, int] = {}
    for record in records:
        own = {name: values[0].size for name, values in record.channels.items() if name in predicted}
        if not own:
            raise InputError(
                f"{model.label} predicts {', '.join(sorted(predicted))}, but {record.name or 'the data'} has only "
                f"{', '.join(record.channels)}. Choose another model (--model), or name the column (--column)."
            )
        widths |= own
    return tuple(Channel(*entry) for entry in sorted(widths.items()))


def fill_table(table: np.ndarray, record: Telemetry, channels: Sequence[Channel]) -> None:
    """Write rows of time, values and weights into a table of zeros. A missing value keeps the weight zero."""
    count = len(record)
    np.subtract(record.time, record.time[0], out=table[0, :count])
    table[0, count:] = table[0, count - 1]
    row, weight_row = 1, 1 + sum(channel.width for channel in channels)
    for channel in channels:
        if (measured := record.channels.get(channel.name)) is not None:
            values = table[row : row + channel.width, :count]
            weights = table[weight_row : weight_row + channel.residuals, :count]
            values[:] = measured.T
            sigma = record.sigma.get(channel.name)
            if sigma is None:
                weights[:] = 1.0
            else:  # a quaternion's components move by half the angle
                weights[:] = 1 / (2 * sigma.mean(axis=1) if channel.name == "quaternion" else sigma.T)
            if (missing := np.isnan(values)).any() or (sigma is not None and np.isnan(weights).any()):
                weights[np.isnan(weights) | (missing.any(axis=0) if channel.name == "quaternion" else missing)] = 0.0
                values[missing] = 0.0
        row, weight_row = row + channel.width, weight_row + channel.residuals


class Problem:
    """What is free, what is measured, and the arrays that say so to the program."""

    def __init__(self, model: Model, records: Sequence[Telemetry], loss: str, progress: Progress | None = None) -> None:
        self.given, self.records, self.loss, self.progress = model, records, loss, progress
        self.channels = fitted_channels(model, records)
        self.channel_names = [channel.name for channel in self.channels]
        self.counts = np.array([len(record) for record in records])
        self.size = padded_size(max(map(len, records)))
        self.width = sum(channel.width for channel in self.channels)
        self.column_channels = [channel.name for channel in self.channels for _ in range(channel.residuals)]
        self.tables = np.zeros((len(records), 1 + self.width + len(self.column_channels), self.size))
        for table, record in zip(self.tables, records, strict=True):
            fill_table(table, record, self.channels)
        self.longest = int(self.counts.max())
        self.sample_weights = self.tables[:, 1 + self.width :, : self.longest]
        self.present = self.sample_weights != 0
        self.points = self.present.sum(axis=-1)  # record × column
        self.has_sigma = np.array([[name in record.sigma for name in self.column_channels] for record in records])

        self.models = [guide_for(model).for_record(*self.measured(index)) for index in range(len(records))]
        self.gauge = guide_for(self.models[0]).gauge(self.channel_names)
        values = self.models[0].values()
        fixed = self.gauge.fixed if self.gauge else {}
        needed = self.models[0].needs(self.channel_names)
        varied = {
            name: value or _UNKNOWN
            for name, value in values.items()
            if isinstance(value, Free | Known) or (value is None and name in needed and name not in fixed)
        }
        if not any(isinstance(value, Free) for value in varied.values()):
            raise InputError(f"every parameter of {model.label} is set, so there is nothing to fit. Leave one out.")
        self.declared = self.models[0].parameters()
        self.coordinates = Coordinates(self.declared, varied, len(records))
        self.templates = [one.filled(dict.fromkeys(varied) | fixed) for one in self.models]
        self.layout, self.rows = self._pack()
        self.pace: dict[str, float] = {}  # each solver's steps per second of the record, at the first start
        self.tolerance = 1e-9
        self.work = 0.0  # samples evaluated so far, which bounds the search

    def measured(self, record: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """A record as models see it: time from zero, and the channels."""
        return self.tables[record, 0, : self.counts[record]], self.records[record].channels

    def _pack(self) -> tuple[Layout, np.ndarray]:
        flattened = [jax.tree.flatten(template) for template in _with_equal_tables(self.templates)]
        forms = [(structure, tuple(np.shape(leaf) for leaf in leaves)) for leaves, structure in flattened]
        if any(form != forms[0] for form in forms[1:]):
            raise InputError("the records of a joint fit must have the same known inputs; fit these one by one.")
        coordinates, columns = self.coordinates, len(self.column_channels)
        rows = [
            np.concatenate([(0.0, 0.0), indices, np.ones(columns), *map(np.ravel, leaves)])
            for indices, (leaves, _) in zip(coordinates.indices, flattened, strict=True)
        ]
        layout = Layout(
            *forms[0],
            coordinates.slots,
            self.channels,
            "closed form"
            if self.models[0].filled(dict.fromkeys(coordinates.varied, 1.0)).has_closed_form()
            else "explicit",
            self.loss,
            len(rows),
            self.size,
            len(coordinates.names),
        )
        whole = False
        return layout._replace(whole=whole), np.array(rows)

    @property
    def weight_columns(self) -> slice:
        first = descent.INDICES + self.coordinates.indices.shape[1]
        return slice(first, first + len(self.column_channels))

    @property
    def constants(self) -> np.ndarray:
        return self.rows[:, self.weight_columns.stop :]

    @cached_property
    def signal(self) -> tuple[np.ndarray, np.ndarray]:
        """Each column's mean square, and its mean square about its mean, in units of the given sigmas."""
        values = self.tables[:, 1 : 1 + self.width, : self.longest]
        if "quaternion" in self.channel_names:  # an attitude varies by about a radian, whatever its components do
            swing = np.resize([1.0, -1.0], self.longest)
            rows = [
                row
                for row, name in enumerate(c.name for c in self.channels for _ in range(c.width))
                if name != "quaternion"
            ]
            measured = values[:, rows]
            values = np.broadcast_to(swing, self.present.shape).copy()
            values[:, [name != "quaternion" for name in self.column_channels]] = measured
        return mean_squares(values, self.sample_weights, self.points)

    def model_at(self, point: np.ndarray, record: int = 0) -> Model:
        return self.templates[record].filled(self.coordinates.values(point, record))

    def descend(
        self,
        point: np.ndarray,
        weights: np.ndarray,
        precision: Precision,
        fitted: np.ndarray | None = None,
        shown: np.ndarray | None = None,
        held: np.ndarray | None = None,
    ) -> Descent:
        """Run the program on each record's first `fitted` samples, with the `held` coordinates kept in place."""
        space = np.array(self.coordinates.space)
        space[0] = point
        if held is not None:
            space[1:3, held] = point[held]
        rows = self.rows.copy()
        rows[:, descent.FITTED] = self.counts if fitted is None else fitted
        rows[:, descent.SHOWN] = rows[:, descent.FITTED] if shown is None else shown
        rows[:, self.weight_columns] = weights
        samples = rows[:, descent.FITTED].sum()
        power = np.vdot(self.signal[0], weights * weights) * samples / len(rows)
        controls = self.controls(precision, samples * len(self.column_channels), power)
        if not self.layout.closed_form:
            self.layout = self.layout._replace(method=method_for(self.model_at(point)))
            if pace := self.pace.get(self.layout.method):
                budget = _SLOWEST * pace * self._span(rows[:, descent.SHOWN]) + descent.SPARE_STEPS
                controls = controls._replace(max_steps=min(budget, MAX_STEPS))
        program = program_for(self.layout, 0, self.progress)
        summary, blocks, *_ = program.run(space, np.array(controls), rows, self.tables)
        summary = np.asarray(summary)
        self.work += summary[descent.EVALUATIONS] * samples + _SAMPLES_PER_STEP * summary[descent.ALL_STEPS]
        if summary[descent.FIRST_STEPS] and np.isfinite(summary[descent.COST]):
            span = self._span(rows[:, descent.FITTED])
            self.pace.setdefault(self.layout.method, summary[descent.FIRST_STEPS] / max(span, 1e-300))
        end = descent.COORDINATES + len(point)
        return Descent(
            summary[descent.COORDINATES : end],
            float(summary[descent.COST]),
            int(summary[descent.EVALUATIONS]),
            summary[descent.EVALUATIONS] <= precision.iterations and not summary[descent.BLOCKED],
            weights,
            np.asarray(blocks)[..., : self.longest],
            summary[end:].reshape(len(rows), blocks.shape[1], -1),
        )

    def suit_tolerance(self, relative_noise: float) -> None:
        """Keep the solver's error, summed over its steps, a thousand times below the noise."""
        steps = self.pace.get(self.layout.method, 0.0) * self._span(self.counts)
        self.tolerance = float(np.clip(1e-3 * relative_noise / max(steps, 100.0), 1e-11, 1e-8))

    def _span(self, counts: np.ndarray) -> float:
        return float(self.tables[np.arange(len(counts)), 0, counts.astype(int) - 1].max())

    def controls(self, precision: Precision, points: Any, power: Any) -> descent.Controls:
        """`power` is the sum of the squared, weighted data."""
        exact, tolerance = self.layout.closed_form, precision.tolerance or self.tolerance
        return descent.Controls(
            precision.iterations,
            precision.enough if exact else max(precision.enough, _ENOUGH_WITH_A_SOLVER),
            np.maximum(points - self.coordinates.free_count, 1.0),
            power * (1e-28 if exact else tolerance**2 / 100),
            tolerance,
            MAX_STEPS,
            precision.damping,
            float(precision.onward),
        )

    def tell(self, message: str) -> None:
        if self.progress:
            self.progress(message)


def _with_equal_tables(models: list[Model]) -> list[Model]:
    """Tables of inputs, whose last column may repeat, padded to the longest among the records."""
    if len(models) == 1:
        return models
    longest = max((leaf.shape[1] for leaf in jax.tree.leaves(models) if np.ndim(leaf) == 2), default=0)
    if all(len({np.shape(leaf) for leaf in same}) == 1 for same in zip(*map(jax.tree.leaves, models), strict=False)):
        return models
    return jax.tree.map(  # type: ignore[no-any-return]
        lambda leaf: np.pad(leaf, ((0, 0), (0, longest - leaf.shape[1])), "edge") if np.ndim(leaf) == 2 else leaf,
        models,
    )


def mean_squares(values: np.ndarray, weights: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean square along the last axis, about zero and about the mean."""
    weighted = values * weights
    count = np.maximum(points, 1)
    total = np.vecdot(weighted, weighted)
    about_mean = total - np.vecdot(weighted, weights) ** 2 / np.maximum(np.vecdot(weights, weights), 1e-300)
    return total / count, np.maximum(about_mean, 0.0) / count
