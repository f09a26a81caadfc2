"""The host's side of a fit in one call: records in and results out, for one record or a batch."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from rbfit.errors import InputError
from rbfit.fitting import descent, thresholds
from rbfit.fitting.layout import padded_size
from rbfit.fitting.one_call import Verdict
from rbfit.fitting.problem import FINE, LOOK, Problem, Progress
from rbfit.fitting.programs import BATCH, program_for
from rbfit.fitting.quantities import quantities_of
from rbfit.fitting.result import NOISE, ByName, Linearisation, Result, Statistics
from rbfit.fitting.search import chosen_starts
from rbfit.models.base import Model
from rbfit.telemetry import Telemetry

_HEAD = len(Verdict._fields)


class Shortcut:
    """All that stays the same between fits of one kind of model to one kind of record."""

    def __init__(self, problem: Problem) -> None:
        coordinates = problem.coordinates
        self.layout, self.rows, self.channel = problem.layout, problem.rows, problem.channel_names[0]
        self.names, self.with_sigma = tuple(coordinates.names), bool(problem.has_sigma.any())
        space = np.array(coordinates.space)
        space[0] = coordinates.point([dict.fromkeys(self.names, np.nan) | chosen_starts(problem)])
        controls = problem.controls(FINE, 1.0, 1.0)._replace(freedom=np.nan)
        self.on_device = jax.device_put((space, np.array(controls)))
        self.quantities = quantities_of(problem, _generic_gradients(problem))
        self.count = len(self.names) + sum(size for _, size in program_for(self.layout).derived)
        self.reported = [
            *self.quantities.coordinates.tolist(),
            *(len(self.names) + self.quantities.derived[1]).tolist(),
        ]
        self.limits = list(zip(self.quantities.spans.tolist(), self.quantities.relative_spans.tolist(), strict=True))
        self.null = np.zeros((len(self.names), 0))

    def fit(
        self, model: Model, constants: Sequence[float], record: Telemetry, options: dict[str, Any]
    ) -> Result | None:
        rows, table = self.rows.copy(), np.zeros((1, 3, self.layout.size))
        rows[0, descent.FITTED] = rows[0, descent.SHOWN] = len(record.time)
        rows[0, rows.shape[1] - len(constants) :] = constants
        self._fill(table[0], record)
        verdict = np.asarray(program_for(self.layout).run(*self.on_device, rows, _cleared(table))[2])
        return next(iter(self._results(model, [record], verdict[None], options)))

    def fit_batch(self, model: Model, records: Sequence[Telemetry], options: dict[str, Any]) -> list[Result | None]:
        """The places of the batch beyond the records have no samples, and cost next to nothing."""
        rows, tables = np.tile(self.rows, (BATCH, 1, 1)), np.zeros((BATCH, 1, 3, self.layout.size))
        rows[: len(records), 0, descent.FITTED] = [len(record.time) for record in records]
        rows[..., descent.SHOWN] = rows[..., descent.FITTED]
        for table, record in zip(tables[:, 0], records, strict=False):
            self._fill(table, record)
        verdicts = program_for(self.layout, BATCH, verdict_only=True).run(*self.on_device, rows, _cleared(tables))
        return self._results(model, records, np.asarray(verdicts)[: len(records)], options)

    def _fill(self, table: np.ndarray, record: Telemetry) -> None:
        own = slice(len(record.time))
        table[0, own], table[1, own] = record.time - record.time[0], record.channels[self.channel]
        table[2, own] = 1 / record.sigma[self.channel] if self.with_sigma else 1.0

    def _results(
        self, model: Model, records: Sequence[Telemetry], verdicts: np.ndarray, options: dict[str, Any]
    ) -> list[Result | None]:
        """None for each record that would raise a flag. Python's own time counts here, so this works on plain lists."""
        count, size, quantities = self.count, len(self.names), self.quantities
        first, last = _HEAD + 2 * count, _HEAD + (2 + size) * count
        noise = 1.0 if self.with_sigma else np.sqrt(verdicts[:, 3:4] / np.maximum(verdicts[:, 2:3] - size, 1.0))
        scaled = verdicts[:, _HEAD + count : last] * noise
        spreads = scaled[:, count:].reshape(-1, count, size)
        reported_spreads, sources = spreads[:, self.reported], (NOISE,) * size
        results: list[Result | None] = []
        lists = zip(records, verdicts[:, : first - count].tolist(), scaled[:, :count].tolist(), strict=True)
        for row, (record, numbers, all_errors) in enumerate(lists):
            clean, evaluations, points, squares, lag_one, rms = numbers[:_HEAD]
            values = [numbers[_HEAD + index] for index in self.reported]
            errors = [all_errors[index] for index in self.reported]
            fitted = model.filled(dict(zip(self.names, numbers[_HEAD:], strict=False)))
            if not (clean and self._is_plain(fitted, values, errors, squares, points)):
                results.append(None)
                continue
            misses = verdicts[row, last : last + len(record.time)].copy()
            if self.with_sigma:
                freedom = math.inf
                likelihood = (
                    -np.log(record.sigma[self.channel][~np.isnan(misses)]).sum()
                    - (squares + points * math.log(math.tau)) / 2
                )
            else:
                freedom, likelihood = points - size, -points * (math.log(math.tau * squares / points) + 1) / 2
            results.append(
                Result(
                    fitted,
                    ByName(zip(quantities.names, values, strict=True)),
                    ByName(zip(quantities.names, errors, strict=True)),
                    dict(quantities.units),
                    True,
                    int(points),
                    (),
                    {self.channel: misses},
                    {self.channel: np.array([rms])},
                    Statistics(int(points), size, freedom, float(likelihood), lag_one, 0.0, int(evaluations)),
                    reported_spreads[row],
                    sources,
                    Linearisation(self.names, spreads[row, :size], self.null),
                    model,
                    (fitted,),
                    (record,),
                    options,
                )
            )
        return results

    def _is_plain(self, fitted: Model, values: list[float], errors: list[float], squares: float, points: float) -> bool:
        for value, error, (span, relative_span) in zip(values, errors, self.limits, strict=True):
            if error > span or error / relative_span > abs(value):
                return False
        if self.with_sigma and thresholds.exceeds_sigmas(squares, points - len(self.names)):
            return False
        try:
            fitted.validate()
        except InputError:
            return False
        return not fitted.rivals(self.names)


def _cleared(tables: np.ndarray) -> np.ndarray:
    """Give missing values no weight."""
    values = tables[..., 1, :]
    if math.isnan(values.sum()):
        tables[..., 2, :][np.isnan(values)] = values[np.isnan(values)] = 0.0
    return tables


def _generic_gradients(problem: Problem) -> np.ndarray:
    """At a point where nothing vanishes by accident, so that they show which derived quantities depend on the fit."""
    point = 0.3 + 0.1 * np.arange(len(problem.coordinates.names))
    return problem.descend(point, np.ones((1, 1)), LOOK).derived


def takes_shortcut(model: Model, options: dict[str, Any]) -> bool:
    return model.starts_compile and options["optimizer"] == "lm" and options["loss"] == "squared"


def shortcut_for(model: Model, record: Telemetry, progress: Progress | None = None) -> Shortcut | None:
    """For one column of data and nothing to reweigh, and a model whose start can be compiled."""
    problem = Problem(model, [record], "squared", progress)
    coordinates = problem.coordinates
    if not problem.layout.whole or not coordinates.free.all() or coordinates.has_priors or problem.gauge:
        return None
    return Shortcut(problem)


_shortcuts: dict[Any, Shortcut | None] = {}


def fit_at_once(model: Model, record: Telemetry, options: dict[str, Any], progress: Progress | None) -> Result | None:
    """The result, if the fit is a clean one of a kind that needs only one call."""
    constants, structure = jax.tree.flatten(model)
    if record.source.segments or any(type(constant) is not float for constant in constants):
        return None
    key = (structure, tuple(record.channels), tuple(record.sigma), padded_size(len(record.time)))
    if key not in _shortcuts:
        _shortcuts[key] = shortcut_for(model, record, progress)
    shortcut = _shortcuts[key]
    return shortcut.fit(model, constants, record, options) if shortcut else None
