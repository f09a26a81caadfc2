"""The quantities that a fit reports: free parameters and what the model derives from them."""

from collections.abc import Collection
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from rbfit.fitting.descent.run import Descent
from rbfit.fitting.problem.coordinates import Coordinates
from rbfit.fitting.problem.problem import Problem
from rbfit.fitting.problem.unknowns import Unknowns
from rbfit.models.parameters import component_names

_WIDEST_RELATIVE_ERROR = 1.0  # for a positive quantity
# These go with each record's own spin. A joint fit also gives them without a number, for the first record.
_OF_THE_DAMPING = ("rate", "time_constant")


class Quantities(NamedTuple):
    """Which quantities there are, and where in a descent each is found."""

    names: tuple[str, ...]
    owners: tuple[str, ...]  # the parameter or derived quantity of which each is a component
    units: dict[str, str]
    spans: np.ndarray  # the widest error that still says something,
    relative_spans: np.ndarray  # and the same as a share of the value
    is_rate: np.ndarray  # in 1/s
    coordinates: np.ndarray  # the reported ones, which come first
    derived: tuple[np.ndarray, np.ndarray]  # the record and the position of each of the others

    def values(self, space: Coordinates, point: np.ndarray, derived: np.ndarray) -> np.ndarray:
        """`derived` is record × quantity. Any leading axes are separate fits."""
        return np.concatenate([space.physical(point)[..., self.coordinates], derived[..., *self.derived]], axis=-1)

    def evaluate(self, space: Coordinates, found: Descent) -> tuple[np.ndarray, np.ndarray]:
        """The values, and their gradients by the coordinates."""
        values, own = self.values(space, found.point, found.derived[..., -1, :]), len(self.coordinates)
        gradients, places = np.zeros((*values.shape, len(space.names))), np.arange(len(self.names))
        gradients[..., places[:own], self.coordinates] = space.slopes(found.point)[..., self.coordinates]
        slopes = found.derived[..., :-1, :].swapaxes(-2, -1)[..., *self.derived, :]
        gradients[..., places[own:, None], space.indices[self.derived[0]]] = slopes
        return values, gradients

    def among(self, owners: Collection[str]) -> np.ndarray:
        """Which quantities belong to any of these."""
        return np.array([owner in owners for owner in self.owners], bool)

    def too_wide(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        return (errors > self.spans) | (errors / self.relative_spans > np.abs(values))


_listed: WeakKeyDictionary[Unknowns, dict[bytes, Quantities]] = WeakKeyDictionary()


def quantities_of(problem: Problem, found: Descent) -> Quantities:
    """The gradients show which derived quantities depend on the fit, and which on a record's own coordinates."""
    moving = np.logical_or.reduce(found.derived[..., :-1, :], axis=tuple(range(found.derived.ndim - 2)))
    listed, key = _listed.setdefault(problem.unknowns, {}), moving.tobytes()
    if key not in listed:
        listed[key] = _list_quantities(problem, found.derived_sizes, moving)
    return listed[key]


def _list_quantities(problem: Problem, outputs: tuple[tuple[str, int], ...], moving: np.ndarray) -> Quantities:
    guide, coordinates, declared = problem.guide, problem.coordinates, problem.unknowns.declared
    hidden = guide.internal | (problem.gauge.hidden if problem.gauge else frozenset())
    rows = [
        (name, owner, index)
        for name, (owner, index) in problem.unknowns.scalars.items()
        if coordinates.free[index] and owner not in hidden and owner not in dict(outputs)
    ]
    if problem.leading is not None and len(coordinates.indices) > 1:
        suffix = f"[{problem.leading + 1}]"
        rows = [(row[0].removesuffix(suffix), *row[1:]) for row in rows if row[0].endswith(suffix)] + rows
    reported = np.array([row[2] for row in rows], int)
    is_own, records = ~coordinates.shared[coordinates.indices[0]], range(len(coordinates.indices))
    differs = any(not slot.shared and not declared[slot.name].initial for slot in coordinates.slots)
    places, offset = [], 0
    for owner, size in outputs:
        depends = moving[:, offset : offset + size].any(axis=1)
        if depends.any() and owner not in hidden:
            apart = (depends & is_own).any()
            once = not apart or problem.leading is not None or (owner in _OF_THE_DAMPING and not differs)
            for record, suffix in [(problem.leading or 0, "")] * bool(once) + [
                (i, f"[{i + 1}]") for i in records if apart
            ]:
                for position, name in enumerate(component_names(owner, size), offset):
                    rows.append((name + suffix, owner, -1))
                    places.append((record, position))
        offset += size
    names, owners = tuple(row[0] for row in rows), tuple(row[1] for row in rows)
    units = {name: guide.model.unit_of(owner) for name, owner in zip(names, owners, strict=True)}
    positive = guide.positive_quantities | {name for name, one in declared.items() if one.positive}
    return Quantities(
        names,
        owners,
        units,
        np.array([declared[owner].span if at >= 0 else guide.spans.get(owner, np.inf) for _, owner, at in rows]),
        np.array([_WIDEST_RELATIVE_ERROR if owner in positive else np.inf for owner in owners]),
        np.array([unit == "1/s" for unit in units.values()], bool),
        reported,
        (np.array([place[0] for place in places], int), np.array([place[1] for place in places], int)),
    )
