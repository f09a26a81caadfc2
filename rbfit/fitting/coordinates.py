"""The vector that the optimiser moves, and its map to and from the parameters of each record."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rbfit.fitting.descent import Space
from rbfit.fitting.layout import Slot
from rbfit.models.parameters import Free, Known, Parameter, component_names

_LOG_RANGE = 200.0  # a positive parameter stays within exp(±200)
_LOG_REACH = 2.0


class Coordinates:
    """Shared parameters appear once and initial values once for each record; positive ones as logarithms.

    A `Known` value has a coordinate too, held by its bounds, so that the Jacobian carries its effect.
    """

    def __init__(self, declared: Mapping[str, Parameter], varied: Mapping[str, Free | Known], records: int) -> None:
        self.varied = varied
        self.slots = tuple(Slot(name, declared[name].size, declared[name].positive) for name in varied)
        self.names: list[str] = []  # as reported, such as w0_x[2]
        self.owners: list[str] = []  # the parameter of each coordinate
        self.shared: list[bool] = []
        indices: list[list[int]] = [[] for _ in range(records)]
        rows = []
        for name, given in varied.items():
            parameter = declared[name]
            shared = records == 1 or not parameter.initial or isinstance(given, Known)
            for record in range(records):
                if record == 0 or not shared:
                    suffix = "" if shared else f"[{record + 1}]"
                    self.names += [component + suffix for component in component_names(name, parameter.size)]
                    self.owners += [name] * parameter.size
                    self.shared += [shared] * parameter.size
                    rows += [_row(parameter, given, component) for component in range(parameter.size)]
                indices[record] += range(len(rows) - parameter.size, len(rows))
        self.indices = np.array(indices)
        table = np.array(rows).T
        self.space = Space(*table[:-1])
        self.assumed_error = table[-1]
        self.logarithmic = self.space.logarithmic > 0
        self.free = self.space.lower < self.space.upper
        self.free_count = int(self.free.sum())
        self.has_priors = bool(self.space.prior_weight.any())

    def point(self, values: Sequence[Mapping[str, Any]]) -> np.ndarray:
        """The coordinates of each record's values, moved inside the bounds. The first record gives the shared ones."""
        point = np.empty(len(self.names))
        for indices, record_values in zip(self.indices[::-1], values[::-1], strict=True):
            offset = 0
            for name, size, logarithmic in self.slots:
                value = record_values[name]
                first = indices[offset]
                place = first if size == 1 else slice(first, first + size)
                point[place] = np.log(np.maximum(value, 1e-80)) if logarithmic else value
                offset += size
        return np.minimum(np.maximum(point, self.space.lower), self.space.upper)

    def physical(self, point: np.ndarray) -> np.ndarray:
        return np.where(self.logarithmic, np.exp(point * self.logarithmic), point)

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """The derivative of each physical value by its coordinate."""
        return np.exp(point * self.logarithmic)

    def values(self, point: np.ndarray, record: int = 0) -> dict[str, Any]:
        physical, values, offset = self.physical(point)[self.indices[record]], {}, 0
        for name, size, _ in self.slots:
            values[name] = float(physical[offset]) if size == 1 else physical[offset : offset + size]
            offset += size
        return values


def _row(parameter: Parameter, given: Free | Known, component: int) -> tuple[float, ...]:
    """One coordinate's entries of `Space`, then the error that it is assumed to have."""

    def part(value: Any, default: float) -> float:
        return default if value is None else float(np.broadcast_to(value, parameter.size)[component])

    mean, weight, error = 0.0, 0.0, 0.0
    if isinstance(given, Known):
        lower = upper = part(given.value, 0.0)
        error = part(given.error, 0.0)
    else:
        lower = max(parameter.lower, part(given.lower, -math.inf))
        upper = min(parameter.upper, part(given.upper, math.inf))
        if given.prior is not None:
            mean, weight = part(given.prior[0], 0.0), 1 / part(given.prior[1], 1.0)
    reach = parameter.span
    if parameter.positive:
        lower, upper = (math.log(lower) if lower > 0 else -_LOG_RANGE), min(math.log(upper), _LOG_RANGE)
        reach = _LOG_REACH
    return 0.0, lower, upper, reach, float(parameter.positive), mean, weight, error
