"""The quantities that a fit reports: free parameters and what the model derives from them."""

from typing import NamedTuple

import numpy as np

from rbfit.fitting.problem import Problem
from rbfit.fitting.programs import program_for
from rbfit.models.guide import guide_for
from rbfit.models.parameters import component_names

_WIDEST_RELATIVE_ERROR = 1.0  # for a positive quantity


class Quantities(NamedTuple):
    """Which quantities there are, and where in a program's output each is found."""

    names: tuple[str, ...]
    owners: tuple[str, ...]  # the parameter or derived quantity of which each is a component
    units: dict[str, str]
    spans: np.ndarray  # the widest error that still says something,
    relative_spans: np.ndarray  # and the same as a share of the value
    coordinates: np.ndarray  # the reported ones, which come first
    derived: tuple[np.ndarray, np.ndarray]  # the record and the position of each of the others

    def evaluate(self, problem: Problem, point: np.ndarray, derived: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, and their gradients by the coordinates. Any leading axes are separate fits."""
        space, own = problem.coordinates, len(self.coordinates)
        records, positions = self.derived
        picked = np.moveaxis(derived, -2, -1)[..., records, positions, :]
        values = np.concatenate([space.physical(point)[..., self.coordinates], picked[..., -1]], axis=-1)
        gradients = np.zeros((*values.shape, point.shape[-1]))
        gradients[..., np.arange(own), self.coordinates] = space.slopes(point)[..., self.coordinates]
        gradients[..., np.arange(own, len(self.names))[:, None], space.indices[records]] = picked[..., :-1]
        return values, gradients

    def too_wide(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        return (errors > self.spans) | (errors / self.relative_spans > np.abs(values))


_known: dict[object, Quantities] = {}


def quantities_of(problem: Problem, derived: np.ndarray) -> Quantities:
    """`derived` shows by its gradients which derived quantities depend on the fit, and on a record's initial state."""
    coordinates = problem.coordinates
    moving = (derived[:, :-1] != 0).any(axis=0)
    key = (problem.layout, coordinates.free.tobytes(), moving.tobytes(), problem.gauge and problem.gauge.hidden)
    if key not in _known:
        _known[key] = _list_quantities(problem, moving)
    return _known[key]


def _list_quantities(problem: Problem, moving: np.ndarray) -> Quantities:
    model, coordinates = problem.models[0], problem.coordinates
    outputs = program_for(problem.layout).derived
    hidden = guide_for(model).internal | (problem.gauge.hidden if problem.gauge else frozenset())
    rows = [
        (name, owner, index)
        for index, (name, owner) in enumerate(zip(coordinates.names, coordinates.owners, strict=True))
        if coordinates.free[index] and owner not in hidden and owner not in dict(outputs)
    ]
    reported = np.array([row[2] for row in rows], int)
    is_initial = ~np.array(coordinates.shared)[coordinates.indices[0]]
    places, offset = [], 0
    for owner, size in outputs:
        depends = moving[:, offset : offset + size].any(axis=1)
        if depends.any() and owner not in hidden:
            apart = (depends & is_initial).any()
            for record in range(len(problem.records) if apart else 1):
                for position, name in enumerate(component_names(owner, size), offset):
                    rows.append((f"{name}[{record + 1}]" if apart else name, owner, -1))
                    places.append((record, position))
        offset += size
    names, owners = tuple(row[0] for row in rows), tuple(row[1] for row in rows)
    declared = [problem.declared.get(owner) if index >= 0 else None for _, owner, index in rows]
    positive = guide_for(model).positive_quantities | {name for name, one in problem.declared.items() if one.positive}
    return Quantities(
        names,
        owners,
        {name: model.unit_of(owner) for name, owner in zip(names, owners, strict=True)},
        np.array(
            [
                one.span if one else guide_for(model).spans.get(owner, np.inf)
                for one, owner in zip(declared, owners, strict=True)
            ]
        ),
        np.array([_WIDEST_RELATIVE_ERROR if owner in positive else np.inf for owner in owners]),
        reported,
        (np.array([place[0] for place in places], int), np.array([place[1] for place in places], int)),
    )
