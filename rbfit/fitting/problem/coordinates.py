"""The vector that the optimiser moves, and its map to and from the parameters of each record."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rbfit.fitting.problem.layout import Slot
from rbfit.models.parameters import Free, Known, Parameter, Value, component_names

_LOG_RANGE = 200.0  # a positive parameter stays within exp(±200)
_LOG_REACH = 2.0


class Space(NamedTuple):
    """What holds for each coordinate. A prior is on the value itself, not on its logarithm."""

    lower: np.ndarray
    upper: np.ndarray
    reach: np.ndarray  # a step that is large for this coordinate
    prior_mean: np.ndarray
    prior_weight: np.ndarray  # one over its sigma, or zero


class Coordinates:
    """Shared parameters appear once and the others once for each record; positive ones as logarithms.

    A `Known` value has a coordinate too, held by its bounds, so that the Jacobian carries its effect.
    """

    def __init__(
        self,
        declared: Mapping[str, Parameter],
        varied: Mapping[str, Free | Known],
        records: int,
        apart: Collection[str] = (),
    ) -> None:
        self.varied = varied
        self.estimated = [name for name, given in varied.items() if isinstance(given, Free)]
        self.names: list[str] = []  # as reported, such as w0_x[2]
        self.owners: list[str] = []  # the parameter of each coordinate
        indices: list[list[int]] = [[] for _ in range(records)]
        slots, rows = [], []
        for name, given in varied.items():
            parameter = declared[name]
            shared = (
                records == 1 or isinstance(given, Known) or not (parameter.initial or given.per_record or name in apart)
            )
            slots.append(Slot(name, parameter.size, parameter.positive, shared))
            own_rows = [_row(parameter, given, component) for component in range(parameter.size)]
            for record in range(records):
                if record == 0 or not shared:
                    suffix = "" if shared else f"[{record + 1}]"
                    self.names += [component + suffix for component in component_names(name, parameter.size)]
                    self.owners += [name] * parameter.size
                    rows += own_rows
                indices[record] += range(len(rows) - parameter.size, len(rows))
        self.slots = tuple(slots)
        self.indices = np.array(indices)  # record × its coordinates
        *space, self.assumed_error = np.array(rows).T.copy()
        self.space = Space(*space)
        self.logarithmic = np.array([declared[owner].positive for owner in self.owners])
        self.shared = np.isin(self.owners, [slot.name for slot in slots if slot.shared])
        self.free = self.space.lower < self.space.upper
        self.free_count = int(self.free.sum())
        self.has_priors = bool(self.space.prior_weight.any())

    def point(self, values: Sequence[Mapping[str, Value]], batch: tuple[int, ...] = ()) -> np.ndarray:
        """The coordinates of each record's values, moved inside the bounds. The first record gives the shared ones."""
        point = np.empty((*batch, len(self.names)))
        for indices, record_values in zip(self.indices[::-1].tolist(), values[::-1], strict=True):
            offset = 0
            for name, size, logarithmic, _ in self.slots:
                value, first = record_values[name], indices[offset]
                place = first if size == 1 else slice(first, first + size)
                point[..., place] = np.log(np.maximum(value, 1e-80)) if logarithmic else value
                offset += size
        return np.minimum(np.maximum(point, self.space.lower), self.space.upper)

    def physical(self, point: np.ndarray) -> np.ndarray:
        return np.where(self.logarithmic, self.slopes(point), point)

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """The derivative of each physical value by its coordinate."""
        return np.exp(point * self.logarithmic)

    def values(self, point: np.ndarray, record: int = 0) -> dict[str, Value]:
        return self.by_name(self.physical(point)[self.indices[record]].tolist())

    def by_name(self, physical: list[float]) -> dict[str, Value]:
        """One record's parameters, from its physical values."""
        values: dict[str, Value] = {}
        offset = 0
        for name, size, _, _ in self.slots:
            values[name] = physical[offset] if size == 1 else np.array(physical[offset : offset + size])
            offset += size
        return values

    def gathered(self, blocks: Sequence[np.ndarray]) -> np.ndarray:
        """The sum of a square matrix over each record's coordinates. Further rows and columns stay last."""
        if len(blocks) == 1:
            return blocks[0]
        count = len(self.names)
        further = np.arange(count, count + blocks[0].shape[-1] - self.indices.shape[1])
        total = np.zeros((count + len(further),) * 2)
        for indices, block in zip(self.indices, blocks, strict=True):
            own = np.append(indices, further)
            total[own[:, None], own] += block
        return total


def _row(parameter: Parameter, given: Free | Known, component: int) -> tuple[float, ...]:
    """One coordinate's entries of `Space`, then the error that it is assumed to have."""

    def part(value: Value, default: float) -> float:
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
    return lower, upper, reach, mean, weight, error
