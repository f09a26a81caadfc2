"""What a record of rates shows before any fit: how long it is, and whether its energy and momentum change."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rbfit.analysis.passes.history.history import Reduced
from rbfit.analysis.passes.invariants import invariants
from rbfit.analysis.passes.jumps import running_median
from rbfit.numerics.polhodes import mean_losses
from rbfit.telemetry.grouping import pass_rows
from rbfit.telemetry.record import Telemetry

# In radians of spin. A fit of the full equations can follow the first, and bridge gaps that add up to the second.
_LONG, _LONG_GAPS = 2e4, 2e3
_BLOCKS = 8
_SURE = 5.0  # standard errors
_MOMENTUM, _SHAPE = 3, 4  # columns of a reduced history: H and 2T/H²


class Extent(NamedTuple):
    turned: float  # rad
    passes: int
    is_long: bool  # too long to follow every turn


class Trend(NamedTuple):
    """A regression of one column of the history, with a level of its own between any two manoeuvres."""

    slope: float
    error: float  # widened to the scatter
    chi_squared: float
    freedom: int
    explained: float  # the share of the column's variation

    @property
    def score(self) -> float:
        return self.slope / self.error

    @property
    def fits(self) -> bool:
        return self.chi_squared < 2 * self.freedom + 10


class Evidence(NamedTuple):
    laws: dict[str, Trend]  # of the energy lost, against what `gamma` or `beta` would take
    drag: Trend  # of −ln H, against time
    unsteadiness: float  # the rms of ln H about that
    arc: np.ndarray  # each row's run between manoeuvres

    @property
    def best(self) -> str:
        return min(self.laws, key=lambda law: self.laws[law].chi_squared)

    @property
    def falls(self) -> bool:
        trend = self.laws[self.best]
        return trend.score > _SURE and (trend.explained > 0.7 or trend.fits)

    @property
    def rises(self) -> bool:
        trend = self.laws[self.best]
        return trend.score < -_SURE and trend.explained > 0.7

    @property
    def is_pushed(self) -> bool:
        """Whether a torque changes the momentum, and not as drag would."""
        return self.unsteadiness > 0.01 and not self.drag.fits


def extent(record: Telemetry) -> Extent:
    sampled = np.isfinite(record.rates).any(axis=1)
    if not sampled.any():
        return Extent(0.0, 0, False)
    time = record.time[sampled]
    speed = float(np.median(np.sqrt(np.nansum(record.rates[sampled] ** 2, axis=1))))
    passes = pass_rows(time)
    turned = speed * float(np.ptp(time))
    unseen = turned - speed * sum(np.ptp(time[rows]) for rows in passes)
    return Extent(turned, len(passes), bool(turned > _LONG or unseen > _LONG_GAPS))


def keeps_its_polhode(record: Telemetry) -> bool:
    """Whether the two invariants keep their ratio, as they do under uniform drag. This costs milliseconds."""
    rates = record.rates[np.isfinite(record.rates).all(axis=1)]
    if len(rates) < 4 * _BLOCKS:
        return True
    series = invariants(rates, [slice(0, len(rates))]).of(rates) @ [1, 1j]
    blocks = np.array_split(np.angle(series * series.mean().conjugate()), _BLOCKS)
    ramps = [np.linspace(-1, 1, len(block)) for block in blocks]
    within = [np.var(block - np.polyfit(ramp, block, 1)[0] * ramp) for block, ramp in zip(blocks, ramps, strict=True)]
    between = np.var([block.mean() for block in blocks], ddof=1)
    return bool(between <= _SURE * np.mean(within) / len(blocks[-1]) + 1e-12)


def weigh(reduced: Reduced) -> Evidence:
    """Hold the history against each law. dT/dt = −γ⟨|h × ω|²⟩ is integrated along the history itself."""
    squares = reduced.squares
    time, momentum = squares.time, squares.values[:, _MOMENTUM]
    losses = mean_losses(reduced.calibration.body.moments, squares.squared_rates) / momentum[:, None] ** 2
    lost = np.cumsum(np.diff(time, prepend=time[0])[:, None] * (losses + np.roll(losses, 1, axis=0)), axis=0)
    shape = -squares.values[:, _SHAPE], squares.own[:, _SHAPE], -squares.shared[:, _SHAPE]
    size = -np.log(momentum), squares.own[:, _MOMENTUM] / momentum, -squares.shared[:, _MOMENTUM] / momentum[:, None]
    jumps = np.diff(reduced.arc) > 0
    # Within a pass, the invariants have shown the manoeuvres already.
    apart = reduced.spans[1:, 0] - reduced.spans[:-1, 1] > np.diff(reduced.spans[1:])[:, 0]
    for cause, column in ((lost[:, 0], shape), (time, size)):
        jumps |= apart & _jumps(cause, *column)
    arc = np.append(0, np.cumsum(jumps))
    laws = {law: _trend(cause, arc, *shape) for law, cause in zip(("gamma", "beta"), lost.T, strict=True)}
    drag = _trend(time, arc, *size)
    left = size[0] - drag.slope * time
    left -= (np.bincount(arc, left) / np.bincount(arc))[arc]
    return Evidence(laws, drag, float(left.std()), arc)


def exponential_decay(time: np.ndarray, values: np.ndarray) -> Trend:
    """Of positive values, with the error that their scatter implies."""
    return _trend(time, np.zeros(len(time), int), -np.log(values), np.full(len(time), 1e-12), np.zeros((len(time), 0)))


def arc_rows(record: Telemetry, reduced: Reduced, arc: np.ndarray) -> list[Telemetry]:
    """The parts of a record between manoeuvres."""
    edges = np.flatnonzero(np.diff(arc, prepend=-1, append=-1))
    time = record.time
    inside = [
        (time >= reduced.spans[first, 0]) & (time <= reduced.spans[last - 1, 1]) for first, last in pairwise(edges)
    ]
    # Two rows may share the instant of a kick.
    clear = np.sum(inside, axis=0) == 1
    return [record.take(rows & clear) for rows in inside if np.sum(rows & clear) > 3]


def _jumps(cause: np.ndarray, values: np.ndarray, own: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """The steps that are out of all proportion to those around them."""
    if len(values) < 6:
        return np.zeros(len(values) - 1, bool)
    steps, causes = np.diff(values), np.diff(cause)
    expected = causes * running_median(steps / np.where(causes == 0, np.inf, causes), min(3, len(steps) - 1))
    errors = np.sqrt(own[1:] ** 2 + own[:-1] ** 2 + np.sum(np.diff(shared, axis=0) ** 2, axis=1))
    return np.abs(steps - expected) > 6 * errors + 0.8 * np.maximum(np.abs(expected), running_median(np.abs(steps), 3))


def _trend(cause: np.ndarray, arc: np.ndarray, values: np.ndarray, own: np.ndarray, shared: np.ndarray) -> Trend:
    """Least squares in which the body's errors, common to all rows, are unknowns of unit variance."""
    weights = 1 / (own + 1e-300)
    columns = np.column_stack([cause, values, shared])
    levels = np.array([np.bincount(arc, column * weights**2) for column in columns.T]) / np.bincount(arc, weights**2)
    columns = np.vstack([(columns - levels.T[arc]) * weights[:, None], np.eye(columns.shape[1])[2:]])
    common = np.linalg.qr(columns[:, 2:])[0]
    x, y = (columns[:, :2] - common @ (common.T @ columns[:, :2])).T
    if not x @ x > 0:
        return Trend(0.0, np.inf, float(y @ y), 1, 0.0)
    slope, freedom = x @ y / (x @ x), max(len(values) - arc[-1] - 2, 1)
    left = float(np.sum((y - slope * x) ** 2))
    error = float(np.sqrt(max(left / freedom, 1.0) / (x @ x)))
    return Trend(float(slope), error, left, int(freedom), 1 - left / (float(y @ y) + 1e-300))
