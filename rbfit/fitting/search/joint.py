"""The minima of several records together, found from each record's own fit."""

from collections.abc import Sequence

import numpy as np

from rbfit.fitting.descent.run import FINE, descend
from rbfit.fitting.problem.noise.misfit import EXACT
from rbfit.fitting.problem.problem import Problem
from rbfit.fitting.search.horizon import Minimum, best_first, grow
from rbfit.fitting.search.single import MOST_WORK, from_pooled, no_finite_start
from rbfit.fitting.search.starts import given_values
from rbfit.models.parameters import Value
from rbfit.results.result import Result

_DONORS = 3
_AS_ALONE = 1.5
_FEWEST_FOR_OWN_NOISE = 20


def joint_minima(problem: Problem, windows: Sequence[Result]) -> list[Minimum]:
    """Take the shared values from each of the best-determined records in turn, and fit every initial state to them."""
    problem.tell("all records together")
    coordinates, counts = problem.coordinates, problem.samples.counts
    own, weights = _own_values(problem, windows), _weights(problem, windows)
    candidates = from_pooled(problem, weights)
    # Where each record is fitted nearly as well as by itself, no other start can gain anything.
    if candidates and candidates[0].found.misfit.power < _AS_ALONE * _own_power(problem, windows, weights):
        return candidates
    for donor in _by_precision(problem, windows)[:_DONORS]:
        given = {slot.name: own[donor][slot.name] for slot in coordinates.slots if slot.shared}
        point = coordinates.point([values | given for values in own])
        direct = descend(problem, point, weights, FINE)
        if np.isfinite(direct.cost):
            candidates.append(Minimum(direct, point))
            if direct.misfit.looks_like_noise or problem.effort.work > MOST_WORK:
                break
        first = np.minimum(np.maximum(counts // 64, 12), counts)
        if (grown := grow(problem, point, first, weights, held=coordinates.shared)) is not None:
            candidates.append(Minimum(descend(problem, grown.found.point, weights, FINE), grown.found.point))
        if (grown := grow(problem, point, first, weights)) is not None:
            candidates.append(grown)
    if not candidates:
        raise no_finite_start(problem)
    return best_first(candidates)


def comparable(problem: Problem, windows: Sequence[Result]) -> list[str]:
    """The quantities that every record should agree on. A principal axis may come out with either sign."""
    own = {slot.name for slot in problem.coordinates.slots if not slot.shared}
    names = dict.fromkeys(name for window in windows for name in window.values)
    return [name for name in names if not ({name, name.rpartition("_")[0]} & own) and not name.startswith("axis_")]


def _own_values(problem: Problem, windows: Sequence[Result]) -> list[dict[str, Value]]:
    """A record that lacks a channel has no value for the parameters that only that channel needs."""
    own = [{name: value for name, value in one.model.values().items() if value is not None} for one in windows]
    spare = {name: np.zeros(problem.unknowns.declared[name].shape) for name in problem.coordinates.varied}
    spare |= given_values(problem)
    for values in reversed(own):
        spare |= values
    return [spare | values for values in own]


def _weights(problem: Problem, windows: Sequence[Result]) -> np.ndarray:
    samples, weights = problem.samples, problem.first_weights()
    if problem.loss != "squared" or min(one.statistics.points for one in windows) < _FEWEST_FOR_OWN_NOISE:
        return weights
    for index, window in enumerate(windows):
        floor = EXACT * np.sqrt(samples.power[index].max() / samples.counts[index]) + 1e-300
        for name, rms in window.noise.items():
            columns = (np.array(samples.column_channels) == name) & ~samples.has_sigma[index]
            weights[index, columns] = 1 / max(np.sqrt(np.mean(rms**2)), floor)
    return weights


def _own_power(problem: Problem, windows: Sequence[Result], weights: np.ndarray) -> float:
    """The mean square of the weighted residuals that the records' own fits leave."""
    columns = np.array(problem.samples.column_channels)
    squares = [
        len(record) * np.sum((rms * weights[index, columns == name]) ** 2)
        for index, (record, window) in enumerate(zip(problem.records, windows, strict=True))
        for name, rms in window.noise.items()
    ]
    return float(np.sum(squares) / problem.samples.total)


def _by_precision(problem: Problem, windows: Sequence[Result]) -> list[int]:
    names = comparable(problem, windows)
    errors = np.array([[window.errors.get(name) or np.inf for name in names] for window in windows])
    ranks = np.where(np.isfinite(errors), errors.argsort(axis=0).argsort(axis=0), len(windows))
    return np.argsort(ranks.sum(axis=1), kind="stable").tolist()
