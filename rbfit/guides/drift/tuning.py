"""Starts for the parts of an averaged craft.

The loss that the parts would have on the measured polhodes, summed over time, must be the measured one. That needs no
solver, and unlike the drift itself it does not run away from a poor guess.
"""

from typing import NamedTuple

import numpy as np
from jax import Array, lax

from rbfit.compiling.programs import run
from rbfit.guides.drift.starts import weighted_line
from rbfit.guides.part_candidates import part_candidates
from rbfit.models.base import named
from rbfit.models.drift.craft import AveragedCraft
from rbfit.models.inertia import MOMENTS
from rbfit.models.parameters import Value
from rbfit.numerics.curves import integral

Values = dict[str, Value]

_NODES, _FINE = 32, 512  # polhodes on which the loss is found, and times over which it is summed
_DESCENTS, _KEPT = 8, 3
_SAME = 0.1  # in the logarithm of each value


class Seen(NamedTuple):
    """The measured drift."""

    time: np.ndarray
    odds: np.ndarray  # ln(lost / left)
    weight: np.ndarray  # of those
    momentum: np.ndarray  # over the initial one


def paces(model: AveragedCraft, momenta: np.ndarray, odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """On each of `_NODES` polhodes, how fast the parts raise the odds, and by what share averaging has that wrong."""
    kept = {name: getattr(model, name) for name in (*MOMENTS, "axes", "hub_mass", "parts")}
    bare = AveragedCraft().filled(kept | {"nu0": 0.1, "H": 1.0})
    pace, error = run(_paces, None, bare, np.array([momenta, odds]).T)
    return np.asarray(pace), np.asarray(error)


def _paces(_: None, model: AveragedCraft, places: Array) -> tuple[Array, Array]:
    body = model.locked()
    drift = lax.map(lambda place: model.drift_at(body, place[0], place[1], judged=True), places)
    return drift.inside, drift.error


def averaging_error(model: AveragedCraft, time: np.ndarray, momenta: np.ndarray, odds: np.ndarray) -> float:
    """Its mean over the time of this course."""
    nodes = np.linspace(time[0], time[-1], _NODES)
    return float(paces(model, np.interp(nodes, time, momenta), np.interp(nodes, time, odds))[1].mean())


def tuned(model: AveragedCraft, hub: Values, seen: Seen) -> list[Values]:
    """The few best sets of values. Where only a part's mass is known, the hub's scale moves too."""
    from scipy.optimize import least_squares

    given, declared = model.values(), model.parameters()
    candidates = part_candidates(named(model.parts), hub["H"] / hub["I3"], hub["I3"])
    needed = set(model.needs(()))
    names = [
        name
        for name in candidates[0]
        if given.get(name, 0) is None and name in needed and declared[name].size == 1 and declared[name].lower == 0
    ]
    scaled = [*MOMENTS, "H"] if all(given[name] is None for name in (*MOMENTS, "H")) else []
    # The nodes are even in time and in the odds together, so that they catch a resonance.
    rising = np.maximum.accumulate(np.where(seen.weight > 0, seen.odds, seen.odds.min()))
    way = seen.time / (np.ptp(seen.time) or 1.0) + rising / (np.ptp(rising) or 1.0)
    nodes = np.interp(np.linspace(way[0], way[-1], _NODES), way, seen.time)
    odds, momenta = (np.interp(nodes, seen.time, one) for one in (rising, seen.momentum))
    fine, root = np.linspace(seen.time[0], seen.time[-1], _FINE), np.sqrt(seen.weight / seen.weight.sum())
    spread = np.linalg.norm(root * (seen.odds - root**2 @ seen.odds))

    def values_at(candidate: Values, logs: np.ndarray) -> Values:
        values = hub | candidate | {name: candidate[name] * np.exp(log) for name, log in zip(names, logs, strict=False)}
        return values | {name: values[name] * np.exp(logs[-1]) for name in scaled}

    def misses(logs: np.ndarray, candidate: Values) -> np.ndarray:
        """Those of the shape, and then that of the size, in whose logarithm a descent goes straight."""
        values = values_at(candidate, logs)
        craft = model.filled(
            {name: value for name, value in values.items() if given.get(name, 0) is None and name in needed | {"axes"}}
        )
        pace = np.log(np.nan_to_num(paces(craft, values["H"] * momenta, odds)[0], posinf=0.0).clip(1e-100))
        progress = np.interp(seen.time, fine, integral(fine, np.exp(np.interp(fine, nodes, pace))))
        first, factor = weighted_line(progress, seen.odds, seen.weight)
        size = np.log(max(factor * np.ptp(progress), 1e-4) / (np.ptp(progress) + 1e-300))
        return np.append(root * (seen.odds - first - factor * progress), spread * size)

    zero = np.zeros(len(names) + bool(scaled))
    candidates.sort(key=lambda one: float(np.sum(misses(zero, one)[:-1] ** 2)))
    if not zero.size:
        return [hub | one for one in candidates[:1]]
    fits = [
        (least_squares(misses, zero, args=(one,), bounds=(-25, 25), max_nfev=15, ftol=1e-3), one)
        for one in candidates[:_DESCENTS]
    ]
    found: list[Values] = []
    for fit, candidate in sorted(fits, key=lambda one: one[0].cost):
        values = values_at(candidate, fit.x)
        if all(max(abs(np.log(values[name] / other[name])) for name in (*names, "H")) > _SAME for other in found):
            found.append(values)
    return found[:_KEPT]
