"""The inertia and the gyro's bias, with their errors, from free rotation alone. No law of dissipation enters.

The survey of the slow models gives a start. Where the samples follow the wobble, stretches of a few wobbles are then
fitted with the exact free motion, each from its own state. Otherwise the momentum must change exponentially, and the
polhode smoothly. Either is a small least-squares problem, which NumPy solves before JAX would have compiled it.
"""

from collections.abc import Callable, Mapping
from itertools import permutations
from typing import NamedTuple

import numpy as np

from rbfit.models.drift.rates.survey import Survey
from rbfit.models.inertia import MOMENTS
from rbfit.numerics import rotations
from rbfit.numerics.polhodes import free_rates, wobble_rate

_MOST_SAMPLES, _LONGEST, _SHORTEST = 6000, 400, 12  # in all, and in one stretch
_BEACONS = 24  # over which the polhode changes as a parabola in time
_EXACT = 1e-8
_APART = 1e-7 * np.arange(3)  # equal moments have no polhodes in the form of elliptic functions

# A value and its standard error.
Given = Mapping[str, tuple[np.ndarray, np.ndarray]]


class Body(NamedTuple):
    """What turns a gyro's readings into a polhode."""

    point: np.ndarray  # the moments over `scale`, a turn of `frame`, and the bias
    frame: np.ndarray
    scale: float

    @property
    def moments(self) -> np.ndarray:
        return self.scale * (self.point[:3] + _APART)

    @property
    def axes(self) -> np.ndarray:
        """The principal axes as columns, in the gyro's frame."""
        return self.frame @ rotations.matrices(self.point[3:6])

    @property
    def bias(self) -> np.ndarray:
        return self.point[6:]

    def principal(self, rates: np.ndarray) -> np.ndarray:
        return (rates - self.bias) @ self.axes

    def moved(self, step: np.ndarray) -> "Body":
        return self._replace(point=self.point + step)


class Calibration(NamedTuple):
    body: Body
    spread: np.ndarray  # of `body.point`; the covariance is spread spreadᵀ
    noise: np.ndarray  # of each gyro axis
    followed: bool  # whether the wobble's phase was used


class _Problem(NamedTuple):
    """Residuals in rad/s, as stretch × value, of the body and each stretch's own state."""

    residuals: Callable[[Body, np.ndarray], np.ndarray]
    states: np.ndarray
    freedom: np.ndarray  # of each stretch


def calibrate(time: np.ndarray, rates: np.ndarray, parts: list[slice], start: Survey, given: Given) -> Calibration:
    """`parts` are the passes if `start.followed`, and otherwise the runs of beacons that no manoeuvre parts."""
    speed = float(np.median(np.linalg.norm(rates, axis=1)))
    body = _numbered(start, rates[parts[0]][: max(len(rates) // 50, 8)], given)
    if not start.followed:
        found, left = _solve(_on_polhodes(time, rates, parts, start.noise), body, given, speed)
        return Calibration(*found, np.full(3, np.sqrt(np.median(left[:, 0]))), False)
    pace = wobble_rate(body.moments, body.principal(rates))

    def attempt(wobbles: int, drifts: bool) -> Calibration:
        problem = _in_phase(time, rates, _stretches(time, pace, parts, wobbles), drifts)
        found, left = _solve(problem, body, given, speed, columns=3)
        return Calibration(*found, np.sqrt(np.median(left, axis=0)), True)

    steady = attempt(4, False)
    if np.mean(steady.noise**2) < 1.1 * start.noise**2:
        return steady
    drifting = attempt(2, True)  # strong damping shows within a few wobbles
    return drifting if np.sum(drifting.noise**2) < 0.85 * np.sum(steady.noise**2) else steady


def _numbered(start: Survey, first: np.ndarray, given: Given) -> Body:
    """The principal axes in the order of the known moments. Failing that, axis 3 is the one circled at first."""
    moments, axes = np.linalg.eigh(start.tensor)
    bias = given["bias"][0] if "bias" in given else np.zeros(3) if start.bias is None else start.bias
    principal = (first - bias) @ axes
    circled = 2 if np.sum(principal**2 @ (moments * (moments - moments[1]))) > 0 else 0
    # Between two nearly equal moments the survey cannot say which is the middle one, but a steady spin can.
    if (along := np.abs(principal.mean(axis=0))).max() > 0.98 * np.linalg.norm(principal, axis=1).mean():
        circled = int(along.argmax())
    known = np.log(np.array([given[name][0] if name in given else np.nan for name in MOMENTS]))
    is_known = np.isfinite(known)

    def badness(order: tuple[int, ...]) -> float:
        mismatch = np.ptp((known - np.log(moments[list(order)]))[is_known]) if is_known.any() else 0.0
        return float(100 * mismatch - 3 * (order[2] == circled) - np.abs(axes[[0, 1, 2], order]).sum())

    order = list(min(permutations(range(3)), key=badness))
    logs, axes = np.log(moments[order]), axes[:, order]
    axes[:, 2] *= np.sign(np.mean((first - bias) @ axes[:, 2])) or 1.0
    axes[:, 0] *= np.sign(np.linalg.det(axes))
    logs += np.mean((known - logs)[is_known]) if is_known.any() else -logs[2]
    moments = np.exp(np.where(is_known, known, logs))
    return Body(np.concatenate([moments / moments.max(), np.zeros(3), bias]), axes, moments.max())


def _stretches(time: np.ndarray, pace: np.ndarray, passes: list[slice], wobbles: int) -> list[np.ndarray]:
    """The rows of stretches that last about so many wobbles at this angular `pace`."""
    found = []
    for rows in passes:
        load = np.diff(time[rows], prepend=time[rows.start]) * pace[rows] / (2 * np.pi * wobbles)
        done = np.cumsum(np.minimum(load, 1 / _SHORTEST))
        count = max(round(done[-1]), 1)
        edges = np.searchsorted(done, done[-1] * np.arange(1, count) / count)
        found += [part for part in np.split(np.arange(rows.start, rows.stop), edges) if len(part) > 2]
    return _few([part[:: -(-len(part) // _LONGEST)] for part in found])


def _few(stretches: list[np.ndarray]) -> list[np.ndarray]:
    """Enough of them, spread over the record: the cost must not grow with its length."""
    count = min(len(stretches), len(stretches) * _MOST_SAMPLES // sum(map(len, stretches)))
    return [stretches[index] for index in np.linspace(0, len(stretches) - 1, count).round().astype(int)]


def _padded(stretches: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The rows as one array, and which of them are no padding."""
    lengths = np.array([len(rows) for rows in stretches])
    place = np.arange(lengths.max())
    return np.array([rows[np.minimum(place, len(rows) - 1)] for rows in stretches]), place < lengths[:, None]


def _in_phase(time: np.ndarray, rates: np.ndarray, stretches: list[np.ndarray], drifts: bool) -> _Problem:
    """A state is the rates in mid-stretch and, if it `drifts`, how the three amplitudes and the frequency change."""
    rows, present = _padded(stretches)
    middle = np.array([one[len(one) // 2] for one in stretches])
    elapsed, measured = time[rows] - time[middle, None], rates[rows]
    ramp = elapsed / (np.ptp(elapsed, axis=1, keepdims=True) * np.linalg.norm(rates[middle], axis=1).mean() + 1e-300)

    def residuals(body: Body, states: np.ndarray) -> np.ndarray:
        growth = 1 + ramp[:, :, None] * states[:, None, 3:] if drifts else np.ones((1, 1, 4))
        principal = free_rates(body.moments, body.principal(states[:, :3]), elapsed * growth[:, :, 3])
        expected = principal * growth[:, :, :3] @ body.axes.T + body.bias
        return ((measured - expected) * present[:, :, None]).reshape(len(rows), -1)

    states = np.pad(rates[middle], ((0, 0), (0, 4 * drifts)))
    return _Problem(residuals, states, 3 * present.sum(axis=1) - states.shape[1])


def _on_polhodes(time: np.ndarray, rates: np.ndarray, runs: list[slice], noise: float) -> _Problem:
    """Each sample's distance from its momentum's ellipsoid, and then from its polhode's cone."""
    rows, present = _padded(
        _few([part for run in runs for part in np.array_split(np.r_[run], max((run.stop - run.start) // _BEACONS, 1))])
    )
    at, measured = time[rows], rates[rows]
    run = np.searchsorted([one.start for one in runs], rows, "right")
    levels = run[:, :, None] == np.unique(run)
    trend = np.dstack([levels, (at - at.mean()) / (np.ptp(at) or 1.0)])[present]
    nearby = (at - at[:, :1]) / (np.ptp(at, axis=1, keepdims=True) + 1e-300)
    parabolas = np.linalg.qr(np.polynomial.polynomial.polyvander(nearby, 2) * present[:, :, None])[0]

    def residuals(body: Body, states: np.ndarray) -> np.ndarray:
        moments, principal = body.moments, body.principal(measured)
        squares = principal**2 @ moments**2 + 1e-300
        lever = (squares / (np.linalg.norm(moments**2 * principal, axis=2) + 1e-300))[present]
        level, momentum = lever * np.log(squares[present]) / 2, np.zeros(rows.shape)
        momentum[present] = level - lever * (trend @ np.linalg.lstsq(lever[:, None] * trend, level)[0])
        shape = principal**2 @ moments / squares * present
        forms = (moments - shape[:, :, None] * moments**2) / squares[:, :, None]
        # Noisy samples overstate the slope, which would favour a body whose wobble drowns in the noise.
        slopes = np.sum(np.sum(forms**2 * (4 * principal**2 - 2 * noise**2), axis=2) * present, axis=1)
        least = np.sum(np.sum(forms**2 * noise**2, axis=2) * present, axis=1)
        shape -= (parabolas @ (shape[:, None] @ parabolas).swapaxes(1, 2))[:, :, 0]
        steepness = np.maximum(slopes, least) / present.sum(axis=1)
        return np.vstack([momentum, shape / np.sqrt(steepness + 1e-300)[:, None]])

    counts = present.sum(axis=1)
    return _Problem(residuals, np.zeros((2 * len(rows), 0)), np.maximum(np.append(counts, counts - 3), 1))


def _prior(body: Body, given: Given, bias_width: float) -> tuple[np.ndarray, np.ndarray]:
    """A mean and a width for each entry of the point. Unless given, they only bound what the data leave open."""
    mean, width = np.zeros(9), np.repeat([0.4, 1.0, bias_width], 3)
    mean[:3] = body.point[:3]
    if not given.keys() & set(MOMENTS):
        width[2] = _EXACT
    for index, name in enumerate(MOMENTS):
        if name in given:
            value, error = given[name]
            mean[index], width[index] = value / body.scale, max(error / body.scale, _EXACT)
    if "bias" in given:
        mean[6:], width[6:] = given["bias"][0], np.maximum(given["bias"][1], _EXACT * bias_width)
    return mean, width


def _likeliest_width(normal: np.ndarray, pull: np.ndarray, least: float, most: float) -> float:
    """The size of bias under which the data are likeliest, doubled. They may show it on some axes only."""
    rest = np.linalg.solve(normal[:6, :6], np.column_stack([normal[:6, 6:], pull[:6]]))
    precisions, directions = np.linalg.eigh(normal[6:, 6:] - normal[6:, :6] @ rest[:, :3])
    evidence = directions.T @ (pull[6:] - normal[6:, :6] @ rest[:, 3])
    widths = np.geomspace(min(least, most) / 2, most / 2, 30)[:, None]
    gains = 1 + np.maximum(precisions, 0) * widths**2
    deviance = np.sum(np.log(gains) - evidence**2 * widths**2 / gains, axis=1)
    # The narrowest that the data do not clearly reject would be too bold, and the best of many too eager.
    return 2 * float(widths[deviance.argmin() if deviance.min() < deviance[0] - 4 else 0, 0])


def _solve(
    problem: _Problem, body: Body, given: Given, speed: float, columns: int = 1
) -> tuple[tuple[Body, np.ndarray], np.ndarray]:
    """Gauss–Newton with each stretch's state eliminated: the body, its spread, and the mean squares that are left.

    A stretch weighs less the worse it fits, so that one with a manoeuvre in it does no harm.
    """
    residuals, states, freedom = problem
    nudges, start = 1e-8 * np.append(np.ones(6), np.full(3, speed)), body
    errors = residuals(body, states)
    for iteration in range(25):
        shared = np.stack([errors - residuals(body.moved(step), states) for step in np.diag(nudges)], axis=2) / nudges
        own = np.zeros((*errors.shape, states.shape[1]))
        for index, step in enumerate(nudges[-1] * np.eye(states.shape[1])):
            own[:, :, index] = (errors - residuals(body, states + step)) / nudges[-1]
        both = np.dstack([shared, errors])
        inner = own.swapaxes(1, 2)
        following = np.linalg.solve(inner @ own + 1e-7 * np.eye(states.shape[1]), inner @ both)
        both -= own @ following
        squares = np.sum(both[:, :, 9] ** 2, axis=1) / freedom
        usual = float(np.median(squares)) + (_EXACT * speed) ** 2
        products = both.swapaxes(1, 2) @ both * (2 / (squares + usual))[:, None, None]
        normal, pull = products[:, :9, :9].sum(axis=0), products[:, :9, 9].sum(axis=0)
        mean, width = _prior(start, given, speed)
        if "bias" not in given:
            held = np.append(width[:6] ** -2.0, np.zeros(3))
            at_no_bias = pull + normal[:, 6:] @ body.bias + held * (mean - body.point)
            width[6:] = _likeliest_width(normal + np.diag(held), at_no_bias, np.sqrt(usual), speed / 5)
        covariance = np.linalg.inv(normal * np.outer(width, width) + np.eye(9)) * np.outer(width, width)
        pull += (mean - body.point) / width**2
        step = covariance @ pull

        def cost(
            body: Body, errors: np.ndarray, usual: float = usual, mean: np.ndarray = mean, width: np.ndarray = width
        ) -> float:
            misfit = 2 * freedom @ np.log(np.sum(errors**2, axis=1) / freedom + usual)
            return float(misfit + np.sum(((body.point - mean) / width) ** 2))

        if iteration and step @ pull < 0.1:
            break
        gain = 0.0
        for share in 0.3 ** np.arange(5) / max(np.abs(step[:6]).max() / 0.3, 1):
            trial = body.moved(share * step)
            if (shape := np.sort(trial.point[:3]))[0] < 0.005 or shape[2] > 1.1 * (shape[0] + shape[1]):
                continue
            moved = states + share * (following[:, :, 9] - following[:, :, :9] @ step)
            if (gain := cost(body, errors) - cost(trial, left := residuals(trial, moved))) > 0:
                body, states, errors = trial, moved, left
                break
        if not gain > 0.05:
            break
    # Where the stretches disagree by more than their own errors, the errors grow to match.
    scores = products[:, :9, 9] - products[:, :9, 9].mean(axis=0)
    widening = np.sum(scores @ covariance * scores) / max(np.sum(covariance * normal), 1e-300)
    values, vectors = np.linalg.eigh(covariance / np.outer(width, width))
    spread = width[:, None] * vectors * np.sqrt(np.clip(values * max(widening, 1.0), 0, 1))
    left = np.sum(errors.reshape(len(errors), -1, columns) ** 2, axis=1) * columns / freedom[:, None]
    return (body, spread), left + (_EXACT * speed) ** 2
