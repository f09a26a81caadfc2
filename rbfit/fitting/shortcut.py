"""The host's side of a fit in one call: records in and results out, for one record or a batch."""

import math
from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from rbfit.errors import InputError
from rbfit.fitting import descent, thresholds
from rbfit.fitting.layout import CHUNK, padded_size
from rbfit.fitting.one_call import GIVEN_NOISE, UNKNOWN_NOISE, Verdict
from rbfit.fitting.problem import FINE, LOOK, Problem, Progress
from rbfit.fitting.programs import BATCH, program_for
from rbfit.fitting.quantities import quantities_of
from rbfit.fitting.search import chosen_starts
from rbfit.models.base import Model
from rbfit.models.guide import guide_for
from rbfit.results.result import NOISE, ByName, Linearisation, Result, Statistics
from rbfit.telemetry import Telemetry

_HEAD = len(Verdict._fields)


class _PackedResult(Result):
    """Holds its model, values and errors, and unpacks the other fields from the program's output when one is read.

    Building them all, and collecting them again, takes half as long as a drift fit.
    """

    def __getattr__(self, name: str) -> Any:
        if name not in Result.__dataclass_fields__:
            raise AttributeError(f"a result has no attribute {name!r}", name=name, obj=self)
        self.__dict__.update(self._details(self._row), models=(self.model,))
        return self.__dict__[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, tuple(getattr(self, name) for name in Result.__dataclass_fields__)


class Shortcut:
    """All that stays the same between fits of one kind of model to one kind of record."""

    def __init__(self, problem: Problem) -> None:
        coordinates = problem.coordinates
        self.layout, self.rows, self.channel = problem.layout, problem.rows, problem.channel_names[0]
        self.names, self.with_sigma = tuple(coordinates.names), bool(problem.has_sigma.any())
        space = np.array(coordinates.space)
        space[0] = coordinates.point([dict.fromkeys(self.names, np.nan) | chosen_starts(problem)])
        controls = problem.controls(FINE, 1.0, 1.0)._replace(freedom=GIVEN_NOISE if self.with_sigma else UNKNOWN_NOISE)
        self.on_device = jax.device_put((space, np.array(controls)))
        self.quantities = quantities_of(problem, _generic_gradients(problem))
        self.program = program_for(self.layout)
        self.count = len(self.names) + sum(size for _, size in self.program.derived)
        self.reported = [
            *self.quantities.coordinates.tolist(),
            *(len(self.names) + self.quantities.derived[1]).tolist(),
        ]
        self.limits = list(zip(self.quantities.spans.tolist(), self.quantities.relative_spans.tolist(), strict=True))
        # The spare index keeps the pick a tuple where there is only one quantity.
        self.pick_values, self.pick_errors = (
            itemgetter(*(offset + index for index in self.reported), 0) for offset in (_HEAD, _HEAD + self.count)
        )
        self.null = np.zeros((len(self.names), 0))

    def fit(
        self, model: Model, constants: Sequence[float], records: Sequence[Telemetry], options: dict[str, Any]
    ) -> list[Result | None]:
        """Fit one record, or up to BATCH. None for each that would raise a flag."""
        lengths = [len(record.time) for record in records]
        layout, places = self.layout, 1 if len(records) == 1 else BATCH
        if places > 1 and max(lengths) <= CHUNK:
            layout = layout._replace(size=CHUNK)
        # The places of a batch beyond the records have no samples, and cost next to nothing.
        rows, tables = self.rows.repeat(places, axis=0), np.zeros((places, 3, layout.size))
        rows[: len(records), descent.FITTED] = rows[: len(records), descent.SHOWN] = lengths
        rows[:, rows.shape[1] - len(constants) :] = constants
        for place, (record, length) in enumerate(zip(records, lengths, strict=True)):
            tables[place, 0, :length], tables[place, 1, :length] = record.time, record.channels[self.channel]
            tables[place, 2, :length] = 1 / record.sigma[self.channel] if self.with_sigma else 1.0
        if places == 1:
            verdicts = np.asarray(self.program.run(*self.on_device, rows, tables)[2])[None]
        else:
            batched = program_for(layout, BATCH, verdict_only=True)
            verdicts = np.asarray(batched.run(*self.on_device, rows[:, None], tables[:, None]))[: len(records)]
        return self._results(model, records, verdicts, options)

    def _results(
        self, model: Model, records: Sequence[Telemetry], verdicts: np.ndarray, options: dict[str, Any]
    ) -> list[Result | None]:
        """Python's own time counts here, so this works on plain lists."""
        names, details = self.quantities.names, partial(self._details, model, tuple(records), verdicts, options)
        results: list[Result | None] = []
        for row, numbers in enumerate(verdicts[:, : _HEAD + 2 * self.count].tolist()):
            clean, _, points, squares, _, _ = numbers[:_HEAD]
            values, errors = self.pick_values(numbers), self.pick_errors(numbers)
            fitted = model.filled(dict(zip(self.names, numbers[_HEAD:], strict=False)))
            if not (clean and self._is_plain(fitted, values, errors, squares, points)):
                results.append(None)
                continue
            result = object.__new__(_PackedResult)
            fields = result.__dict__
            fields["model"], fields["converged"], fields["warnings"] = fitted, True, ()
            fields["values"] = ByName(zip(names, values, strict=False))
            fields["errors"] = ByName(zip(names, errors, strict=False))
            fields["_details"], fields["_row"] = details, row
            results.append(result)
        return results

    def _details(
        self, model: Model, records: Sequence[Telemetry], verdicts: np.ndarray, options: dict[str, Any], row: int
    ) -> dict[str, Any]:
        """The remaining fields of one result."""
        record, verdict, size = records[row], verdicts[row], len(self.names)
        _, evaluations, points, squares, lag_one, _ = verdict[:_HEAD].tolist()
        first, last = _HEAD + 2 * self.count, _HEAD + (2 + size) * self.count
        spread, misses = verdict[first:last].reshape(self.count, size), verdict[last : last + len(record)]
        if self.with_sigma:
            log_sigmas = float(np.log(record.sigma[self.channel][~np.isnan(misses)]).sum())
            freedom, likelihood = math.inf, -log_sigmas - (squares + points * math.log(math.tau)) / 2
        else:
            freedom, likelihood = points - size, -points * (math.log(math.tau * squares / points) + 1) / 2
        return {
            "units": self.quantities.units.copy(),
            "samples": int(points),
            "residuals": {self.channel: misses},
            "noise": {self.channel: verdict[_HEAD - 1 : _HEAD]},
            "statistics": Statistics(int(points), size, freedom, likelihood, lag_one, 0.0, int(evaluations)),
            "spread": spread[self.reported],
            "sources": (NOISE,) * size,
            "linearisation": Linearisation(self.names, spread[:size], self.null),
            "setup": model,
            "data": (record,),
            "options": options,
            "provenance": {},
        }

    def _is_plain(
        self, fitted: Model, values: Sequence[float], errors: Sequence[float], squares: float, points: float
    ) -> bool:
        for value, error, (span, relative_span) in zip(values, errors, self.limits, strict=False):
            if error > span or error / relative_span > abs(value):
                return False
        if self.with_sigma and thresholds.exceeds_sigmas(squares, points - len(self.names)):
            return False
        try:
            fitted.validate()
        except InputError:
            return False
        return not guide_for(fitted).rivals(self.names)


def _generic_gradients(problem: Problem) -> np.ndarray:
    """At a point where nothing vanishes by accident, so that they show which derived quantities depend on the fit."""
    point = 0.3 + 0.1 * np.arange(len(problem.coordinates.names))
    return problem.descend(point, np.ones((1, 1)), LOOK).derived


def takes_shortcut(model: Model, options: dict[str, Any]) -> bool:
    return False


def _shortcut_for(model: Model, record: Telemetry, progress: Progress | None) -> Shortcut | None:
    """For one column of data and nothing to reweigh."""
    problem = Problem(model, [record], "squared", progress)
    coordinates = problem.coordinates
    if not problem.layout.whole or not coordinates.free.all() or coordinates.has_priors or problem.gauge:
        return None
    return Shortcut(problem)


def kind_of(record: Telemetry) -> tuple[Any, ...]:
    """Records of one kind can share a call."""
    return tuple(record.channels), tuple(record.sigma), padded_size(len(record.time)), bool(record.source.segments)


_shortcuts: dict[Any, Shortcut | None] = {}


def fit_at_once(
    model: Model, records: Sequence[Telemetry], options: dict[str, Any], progress: Progress | None = None
) -> list[Result | None]:
    """Up to BATCH records of one kind. None for each that needs the general fit."""
    constants, structure = jax.tree.flatten(model)
    shortcut = None
    if all(type(constant) is float for constant in constants):
        key = (structure, kind_of(records[0]))
        if (shortcut := _shortcuts.get(key)) is None and key not in _shortcuts and not records[0].source.segments:
            shortcut = _shortcuts[key] = _shortcut_for(model, records[0], progress)
    elif len(records) > 1 and not records[0].source.segments:  # starts and bounds are built in, so it serves once
        shortcut, constants = _shortcut_for(model, records[0], progress), []
    return shortcut.fit(model, constants, records, options) if shortcut else [None] * len(records)
