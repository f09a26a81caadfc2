"""Several records of one body: shared parameters, separate initial states, and whether the records agree."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rbfit.fitting import noise
from rbfit.fitting.fit import conclude
from rbfit.fitting.problem import FINE, Problem
from rbfit.fitting.search import MOST_WORK, Candidate, grow, looks_like_noise, search
from rbfit.fitting.thresholds import exceeds_sigmas
from rbfit.results.result import NOISE, ByName, Flag, Result

_DONORS = 3
_DISAGREES = 4.0  # standard errors from the other records
_STRAINED = 3.0  # a record's residuals in the joint fit, over those of its own


def fit_jointly(problem: Problem, optimizer: Any, options: dict[str, Any]) -> Result:
    windows = fit_each(problem, options)
    result = conclude(problem, joint_candidates(problem, windows), optimizer, options)
    return _with_scatter(problem, replace(result, windows=tuple(windows)))


def fit_each(problem: Problem, options: dict[str, Any]) -> list[Result]:
    windows = []
    for number, record in enumerate(problem.records, 1):
        problem.tell(f"record {number} of {len(problem.records)}")
        alone = Problem(problem.given, [record], problem.loss)
        windows.append(conclude(alone, search(alone), "lm", options | {"optimizer": "lm"}))
    return windows


def joint_candidates(problem: Problem, windows: list[Result]) -> list[Candidate]:
    """Take the shared values from each of the best-determined records in turn, and fit every initial state to them."""
    problem.tell("all records together")
    own = [window.model.values() for window in windows]
    own = [{name: own[0][name] if values[name] is None else values[name] for name in values} for values in own]
    weights = _weights(problem, windows)
    shared = np.array(problem.coordinates.shared)
    candidates = []
    for donor in _by_precision(problem, windows)[:_DONORS]:
        given = {name: value for name, value in own[donor].items() if not problem.declared[name].initial}
        point = problem.coordinates.point([_completed(problem, values | given) for values in own])
        direct = problem.descend(point, weights, FINE)
        if np.isfinite(direct.cost):
            candidates.append(Candidate(direct, point))
            if looks_like_noise(problem, direct) or problem.work > MOST_WORK:
                break
        first = np.minimum(np.maximum(problem.counts // 64, 12), problem.counts)
        if (grown := grow(problem, point, first, weights, held=shared)) is not None:
            candidates.append(Candidate(problem.descend(grown.found.point, weights, FINE), grown.found.point))
        if (grown := grow(problem, point, first, weights)) is not None:
            candidates.append(grown)
    return sorted(candidates, key=lambda candidate: candidate.found.cost)


def _completed(problem: Problem, values: dict[str, Any]) -> dict[str, Any]:
    """A record that lacks a channel has no value for the parameters that only that channel needs."""
    return {name: np.zeros(problem.declared[name].shape) if value is None else value for name, value in values.items()}


def _weights(problem: Problem, windows: list[Result]) -> np.ndarray:
    weights = noise.first_weights(problem)
    for index, window in enumerate(windows):
        if problem.loss == "squared" and min(one.statistics.points for one in windows) >= 20:
            for name, rms in window.noise.items():
                columns = (np.array(problem.column_channels) == name) & ~problem.has_sigma[index]
                floor = noise.EXACT * np.sqrt(problem.signal[0][index].max()) + 1e-300
                weights[index, columns] = 1 / max(np.sqrt(np.mean(rms**2)), floor)
    return weights


def _comparable(problem: Problem, windows: list[Result]) -> list[str]:
    """The quantities that every record should agree on. A principal axis may come out with either sign."""
    initial = {
        name for name, shared in zip(problem.coordinates.owners, problem.coordinates.shared, strict=True) if not shared
    }
    names = dict.fromkeys(name for window in windows for name in window.values)
    return [name for name in names if not ({name, name.rpartition("_")[0]} & initial) and not name.startswith("axis_")]


def _by_precision(problem: Problem, windows: list[Result]) -> list[int]:
    errors = np.array(
        [[window.errors.get(name) or np.inf for name in _comparable(problem, windows)] for window in windows]
    )
    return np.argsort(errors.argsort(axis=0).argsort(axis=0).sum(axis=1), kind="stable").tolist()


def _with_scatter(problem: Problem, result: Result) -> Result:
    """Widen each error to what the scatter between the records implies, and flag a record that stands apart."""
    wanted, fewest = np.zeros(len(result.values)), len(result.windows)
    outliers: dict[int, list[str]] = {}
    for name in _comparable(problem, list(result.windows)):
        error = result.errors.get(name) and result.budget(name).get(NOISE)
        usable = [
            i for i, window in enumerate(result.windows) if window.errors.get(name) and window.budget(name).get(NOISE)
        ]
        if not error or len(usable) < 2:
            continue
        values = np.array([result.windows[i].values[name] for i in usable])
        errors = np.array([result.windows[i].budget(name)[NOISE] for i in usable])
        errors = np.maximum(errors, noise.EXACT * np.abs(values))
        if (scattered := _scatter_error(values, errors)) > error:
            wanted[list(result.values).index(name)], fewest = scattered, min(fewest, len(usable))
        for position in _standing_apart(values, errors):
            outliers.setdefault(usable[position], []).append(name)
    for index, ratio in _strained(problem, result):
        outliers.setdefault(index, []).append(f"its residuals ({ratio:.0f} times those of its own fit)")
    flags = [
        Flag(
            "window_disagrees",
            f"Record {index + 1} ({f'{record.name} ' if record.name else ''}{record.span}) disagrees with the others "
            f"in {' and '.join(names)}. It may not be free motion, or not the same body; try the fit without it.",
        )
        for index, names in sorted(outliers.items())
        for record in [result.data[index]]
    ]
    result = replace(result, warnings=(*result.warnings, *flags))
    if not result.options["widen"] or not wanted.any():
        return result
    stretch, factor = _stretch(np.where(np.array(result.sources) == NOISE, result.spread, 0.0), wanted)
    spread = result.spread @ stretch
    message = f"The records scatter beyond their own errors, so joint errors are up to {factor:.1f} times wider."
    return replace(
        result,
        spread=spread,
        errors=ByName(
            (name, error and float(np.linalg.norm(row)))
            for (name, error), row in zip(result.errors.items(), spread, strict=True)
        ),
        linearisation=result.linearisation._replace(spread=result.linearisation.spread @ stretch),
        statistics=result.statistics._replace(freedom=min(result.statistics.freedom, fewest - 1.0)),
        warnings=(*result.warnings, Flag("window_scatter", message)),
    )


def _strained(problem: Problem, result: Result) -> Iterator[tuple[int, float]]:
    """Records that the shared values suit badly. Reweighting mutes them, so the joint errors do not show it."""
    ends = np.cumsum([0, *problem.counts])
    for index, window in enumerate(result.windows):
        if window.statistics.points < 4 * window.statistics.rank or problem.loss != "squared":
            continue
        ratios = [
            np.sqrt(np.nanmean(result.residuals[name][ends[index] : ends[index + 1]] ** 2)) / max(rms, floor)
            for name, own in window.residuals.items()
            for rms in [np.sqrt(np.nanmean(own**2))]
            for floor in [noise.EXACT * np.nanmax(np.abs(window.data[0][name])) + 1e-300]
        ]
        if max(ratios) > _STRAINED:
            yield index, max(ratios)


def _stretch(spread: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, float]:
    """A map of the error's directions that gives each quantity at least its wanted error, and the largest factor.

    One map for estimates and parameters alike keeps a prediction consistent with the error bars.
    """
    spread, wanted = spread[wanted > 0], wanted[wanted > 0]
    factors, stretch = wanted / np.linalg.norm(spread, axis=1), np.eye(spread.shape[1])
    for index in np.argsort(-factors):
        row = spread[index] @ stretch
        size = np.linalg.norm(row)
        stretch += max(wanted[index] / size - 1, 0.0) * np.outer(stretch @ row, row) / size**2
    return stretch, float(factors.max())


def _between(values: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """χ² about the weighted mean, and DerSimonian and Laird's variance between the records."""
    weights = errors**-2.0
    chi_squared = float(weights @ (values - weights @ values / weights.sum()) ** 2)
    leverage = weights.sum() - weights @ weights / weights.sum()
    return chi_squared, max(chi_squared - len(values) + 1, 0.0) / leverage if leverage > 0 else 0.0


def _scatter_error(values: np.ndarray, errors: np.ndarray) -> float:
    """The error of the mean with the scatter between records in it, or zero if their own errors explain that."""
    chi_squared, between = _between(values, errors)
    freedom = len(values) - 1
    if not exceeds_sigmas(chi_squared, freedom):
        return 0.0
    return float(np.sum(1 / (errors**2 + between)) ** -0.5)


def _standing_apart(values: np.ndarray, errors: np.ndarray) -> list[int]:
    apart = []
    for index in range(len(values)):
        rest = np.arange(len(values)) != index
        between = _between(values[rest], errors[rest])[1]
        weights = 1 / (errors[rest] ** 2 + between)
        miss = values[index] - weights @ values[rest] / weights.sum()
        if abs(miss) > _DISAGREES * np.sqrt(errors[index] ** 2 + between + 1 / weights.sum()):
            apart.append(index)
    return apart
