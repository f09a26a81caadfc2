"""When a threshold would be reached under a law of dissipation other than the fitted one.

Whatever drains the energy, a free body goes through the same polhodes; the law sets only the pace. So each other law is
a change of the clock along the fitted motion, and needs no fit of its own.

The laws are γ ∝ |ω₃|ᵖ sin^q ν. The wobble's frequency goes with ω₃, and a linear damper has p = 2 far below its own
frequency and p = −2 far above it. Near a resonance p goes further, for a while. q is zero for a linear damper that the
wobble drives directly. Each law is matched to the fit over the record, and dropped if the residuals rule it out. Beyond
the record p may drift, since nothing has shown what the damper does at other frequencies.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from rbfit.analysis.forecast.subject import Subject
from rbfit.models.base import Model
from rbfit.models.drift.laws import EnergySink, Rimrott
from rbfit.results.nutation import Misses, mean_nutation, misses_of

_LINEAR, _RESONANT = 2.0, 4.0  # the largest |p| far from a resonance, and near one
_RESONANCE = np.log(3.0)  # the most that a resonance adds to the pace, or takes from it
_DRIFT = 6.0  # of p, for each factor of e in ω₃
_P, _Q = (grid.reshape(-1, 1) for grid in np.meshgrid(np.linspace(-4, 4, 33), np.arange(-10, 21) / 10))
_RULED_OUT = 16.0  # in χ²
_BINS, _FEWEST_BINS = 40, 8
_ABOVE_NOISE = 10.0  # a smaller angle than so many times its noise is biased by it
_NODES = 400


class _Course(NamedTuple):
    """The fitted motion, averaged over each wobble."""

    time: np.ndarray
    nutation: np.ndarray
    spin: np.ndarray  # ln |ω₃|, less its value at the end of the record
    amplitude: np.ndarray  # ln sin ν, likewise


def dissipates(about: Subject) -> bool:
    """Whether the model has a nutation angle that a loss of energy moves."""
    seen = about.observables
    return "nutation" in seen and ("power" in seen or "rates" not in seen)


def other_times(about: Subject, time: float) -> tuple[float, float]:
    """The earliest and the latest time at which another law reaches the state that the fitted one has at `time`."""
    span = about.span() if about.result else 0.0
    course, own = _course(about, span, time), _fitted_power(about.model)
    samples = about.result.data[about.record].time if about.result else np.zeros(1)
    samples = np.quantile(samples - samples[0], np.linspace(0, 1, min(len(samples), _BINS)))
    matches = [Misses(samples, np.zeros(len(samples)))]
    p, q = _P[_Q == 0, None], _Q[_Q == 0, None]
    if means := _binned(course, misses_of(about)):
        p, q, misfit = _laws_that_fit(course, own, means)
        # A fit of rates follows the wobble's phase before its size, so the size may have another pace than the fit.
        matches += [means] * misfit
    found = [time]
    for drift, match in product((-1, 1), matches):
        clock, pace = _clocks(course, own, p, q, drift * (course.time > span))
        speed, offset = _matched(course, clock, pace, match)[0].T if span else (1 / pace[:, 0], 0.0)
        found += list((_at(course, clock, np.array([time]))[:, 0] - offset) / np.where(speed > 0, speed, np.nan))
    return max(float(np.nanmin(found)), 0.0), float(np.nanmax(found))


def _fitted_power(model: Model) -> float:
    """p of the fitted law. Of a law that has no single one, the others are taken relative to it."""
    if isinstance(model, Rimrott):
        return 2.0
    if isinstance(model, EnergySink) or "rate" in model.parameters():
        return 0.0
    return 2.0 * (model.values().get("beta") is not None)


def _course(about: Subject, span: float, time: float) -> _Course:
    ends = sorted({0.0, span, time})
    legs = list(zip(ends, ends[1:], strict=False))
    fine = np.unique(np.concatenate([start + about.grid(stop - start) for start, stop in legs]))
    nodes = np.unique(np.concatenate([np.linspace(start, stop, _NODES) for start, stop in legs]))
    curves = about.curves(fine, ())
    nutation = mean_nutation(fine, curves["nutation"], nodes)
    momentum = np.interp(nodes, fine, curves["momentum"].value) if "momentum" in curves else 1.0
    spin, amplitude = np.log(np.maximum([momentum * np.cos(nutation), np.sin(nutation)], 1e-12))
    return _Course(nodes, nutation, *(log - np.interp(span, nodes, log) for log in (spin, amplitude)))


def _clocks(
    course: _Course, own: float, p: np.ndarray, q: np.ndarray, drift: np.ndarray | int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """law × node: the time that each law takes to get there, and its pace there over that of the fitted law."""
    way, room = np.abs(course.spin), _RESONANT - drift * p
    ramp = np.minimum(way, room / _DRIFT)
    log = p * course.spin + drift * np.sign(course.spin) * (_DRIFT * ramp**2 / 2 + room * (way - ramp))
    log = np.clip(log, -_LINEAR * way - _RESONANCE, _LINEAR * way + _RESONANCE)
    pace = np.exp(log - own * course.spin + q * course.amplitude)
    steps = np.diff(course.time) * (1 / pace[:, 1:] + 1 / pace[:, :-1]) / 2
    return np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0))), pace


def _at(course: _Course, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.array([np.interp(times, course.time, row) for row in rows])


def _matched(course: _Course, clock: np.ndarray, pace: np.ndarray, misses: Misses) -> tuple[np.ndarray, np.ndarray]:
    """For each law, the speed and the offset of its clock that explain these misses best, and the squares left."""
    slope = _at(course, np.gradient(course.nutation, course.time) * pace, misses.time)
    design = slope[..., None] * np.column_stack([misses.time, np.ones(len(misses.time))])
    target = (slope * _at(course, clock, misses.time) + misses.size)[..., None]
    scale = np.linalg.norm(design, axis=1, keepdims=True) + 1e-300
    solved = np.linalg.pinv(design / scale) @ target
    return solved[..., 0] / scale[:, 0], np.sum((design / scale @ solved - target) ** 2, axis=(1, 2))


def _binned(course: _Course, misses: Misses | None) -> Misses | None:
    """Means over stretches of time, whose scatter takes in slow noise too. None if too few to test a law."""
    if misses is None or len(misses.time) < _FEWEST_BINS:
        return None
    noise = np.median(np.abs(np.diff(misses.size)))
    clear = np.flatnonzero(np.interp(misses.time, course.time, course.nutation) > _ABOVE_NOISE * noise)
    if len(clear) < _FEWEST_BINS:
        return None
    bins = np.array_split(clear, min(len(clear), _BINS))
    return Misses(*(np.array([values[rows].mean() for rows in bins]) for values in misses))


def _laws_that_fit(course: _Course, own: float, means: Misses) -> tuple[np.ndarray, np.ndarray, bool]:
    """p and q of the laws that the misses allow, and whether they rule out the fit as it stands.

    A nonlinear law counts only if every linear one is ruled out.
    """
    squares = _matched(course, *_clocks(course, own, _P, _Q), means)[1]
    limit = squares.min() * (1 + _RULED_OUT / (len(means.time) - 4))
    allowed, linear = squares <= limit, _Q[:, 0] == 0
    if (allowed & linear).any():
        allowed &= linear
    return _P[allowed], _Q[allowed], bool(np.sum(means.size**2) > limit)
