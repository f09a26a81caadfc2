"""What every fit guarantees of its result. A checksum does not: any tool that edits a file can renew it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rbfit.models.base import Model
from rbfit.models.parameters import component_names
from rbfit.results.findings import Findings
from rbfit.telemetry import Telemetry
from rbfit.telemetry.channels import ANY_WIDTH, CHANNELS

_Rules = Iterator[tuple[bool, str]]  # whether each holds, and the fault if not. Each may rely on those before it.


def check_record(record: Telemetry) -> None:
    _enforce(_of_record(record))


def check_values(setup: Model, values: dict[str, Any]) -> None:
    for name, declared in setup.parameters().items():
        if np.shape(values.get(name, 0.0)) not in ((), declared.shape):
            raise ValueError(f"the fitted {name} has the wrong shape")


def check_result(result: Findings) -> None:
    _enforce(_of_result(result))


def _enforce(rules: _Rules) -> None:
    for holds, fault in rules:
        if not holds:
            raise ValueError(fault)


def _are_text(*values: object) -> bool:
    return all(isinstance(value, str) for value in values)


def _of_record(record: Telemetry) -> _Rules:
    time, source, clock = record.time, record.source, record.source.clock
    yield time.ndim == 1 and time.size > 0 and bool((np.abs(time) < 1e100).all()), "a record has no valid times"
    yield bool((np.diff(time) >= 0).all()), "a record's times are out of order"
    yield bool(record.channels), "a record has no channel"
    for name, values in record.channels.items():
        yield values.ndim <= 2 and len(values) == len(time), "a channel and its times differ in length"
        if name in CHANNELS and name not in ANY_WIDTH:
            yield values[0].size == (len(CHANNELS[name].axes) or 1), f"{name} has the wrong number of columns"
    for name, sigma in record.sigma.items():
        yield name in record and sigma.shape == record[name].shape, f"the sigma of {name} does not match its channel"
    words = (word for column in source.columns for word in column)
    texts = (source.path, source.sha256, source.format, clock.unit, clock.system, *source.notes, *source.ignored)
    yield _are_text(*texts, *source.derived, *words), "a record's description is not text"
    yield 1e-100 < clock.scale < 1e100 and abs(clock.origin) < 1e100, "a record's clock is impossible"
    if orbit := record.orbit:
        yield clock.epoch_ns is not None and len(orbit.sets) + len(orbit.positions) > 0, "an orbit has no dates"
        for rows in (orbit.sets, orbit.positions):
            yield bool((np.abs(rows) < 1e12).all() and (np.diff(rows[:, 0]) > 0).all()), "an orbit is impossible"


def _of_result(result: Findings) -> _Rules:
    linear, statistics = result.linearisation, result.statistics
    texts = (*result.values, *result.units.values(), *result.sources, *linear.names)
    yield _are_text(*texts, *(part for flag in result.warnings for part in flag)), "a name or a message is not text"
    if not result.models:
        yield bool(result.warnings) and not result.values, "it has no fitted model, and no failure that explains it"
        return
    yield bool(result.values) and all(map(np.isscalar, result.values.values())), "it lacks the numbers of its estimates"
    yield all(0 <= (error or 0) < 1e308 for error in result.errors.values()), "an error is negative or infinite"
    yield result.spread.shape == (len(result.values), len(result.sources)), "the errors do not match their sources"
    yield bool(linear.names), "it lists no parameters"
    shape = (len(linear.names), len(result.sources))
    yield linear.spread.shape == shape and linear.null.ndim == 2, "the parameters' errors do not match their sources"
    yield all(np.isscalar(v) for other in result.alternatives for v in other.values()), "an alternative is no number"
    yield 0 < statistics.points < 2**63 and 0 <= statistics.rank < 2**63 and result.samples > 0, "a count is impossible"
    yield all(map(np.isscalar, statistics)) and not abs(statistics.rho) > 1, "a statistic is impossible"

    yield len(result.changes) < len(result.models), "it has more changes than arcs between them"
    yield (
        result.history is None or {"nutation", "spin_rate"} <= result.history.sigma.keys(),
        "its history is incomplete",
    )

    scalars = set()
    for model in result.models:
        values = model.values()
        for name, given in result.setup.values().items():
            yield given is None or values[name] is not None, f"the fitted model lacks {name}"
        scalars |= {scalar for n, v in values.items() if v is not None for scalar in component_names(n, np.size(v))}
    for name in linear.names:
        yield name.partition("[")[0] in scalars, f"the fitted model lacks {name}"

    yield bool(result.residuals) and result.residuals.keys() == result.noise.keys(), "residuals and noise do not match"
    for name, residuals in result.residuals.items():
        yield any(name in record for record in result.data), f"it has residuals of {name}, but no such channel"
        rows = sum(map(len, result.data))
        yield np.ndim(residuals) in (1, 2) and len(residuals) == rows, "the residuals and the times differ in length"
        yield np.shape(result.noise[name]) == (residuals[0].size,), "residuals and noise do not match"
