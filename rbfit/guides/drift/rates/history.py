"""Momentum and energy along a record of rates, for a given body: the slow state as the samples themselves show it."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from rbfit.guides.drift.rates.harmonics import FEWEST
from rbfit.guides.drift.rates.passes import cut, lengths_of, unbroken_runs
from rbfit.guides.drift.rates.survey import Survey
from rbfit.guides.drift.starts import weighted_line

_GROUPS = 150  # into which a record without passes is divided
LONGEST_PIECE, _MOST_WOBBLES = 500, 30
_WOBBLES_PER_ODDS = 10.0  # an error of 3% in x then slips the phase at the ends of a piece by half a radian
_BLOCK = 16  # samples over which x is averaged for that


class Shape(NamedTuple):
    moments: np.ndarray  # about the axes 1, 2 and 3
    axes: np.ndarray  # as columns, in the gyro's frame
    pole: int  # the axis that the first polhode circles


class History(NamedTuple):
    """Means over groups of samples. `lost` and `left` are shares of the range of energy at the group's momentum."""

    rows: np.ndarray  # the first of each group
    time: np.ndarray
    samples: np.ndarray
    momentum: np.ndarray
    lost: np.ndarray
    left: np.ndarray
    error: np.ndarray  # of arcsin √lost
    growth: np.ndarray  # d ln(lost/left)/dt for γ = 1
    weighted_growth: np.ndarray  # and for β = 1

    def spin_down(self, drag: float | None) -> tuple[float, float]:
        """The initial momentum, and the drag unless it is given."""
        if drag is None:
            drag = -float(weighted_line(self.time, np.log(self.momentum), self.samples)[1])
        return float(np.exp(np.average(np.log(self.momentum) + drag * self.time, weights=self.samples))), drag

    def rises(self) -> bool:
        """Whether the momentum does so in most gaps, beyond chance. A manoeuvre is only one of them."""
        steps = np.sign(np.diff(self.momentum))
        return bool(steps.sum() > 2 * np.sqrt(len(steps)))

    def weight(self) -> np.ndarray:
        """Of each group's ln(lost/left)."""
        signal = self.lost * self.left / self.error**2
        # Beyond a certain point, what limits a group is a start's quadrature and not the noise.
        return np.where(signal > min(9.0, signal.max() / 2), signal / (1 + signal / 1e4), 0.0)

    def loss(self, growth: np.ndarray) -> tuple[float, float, float]:
        """The misfit, the initial ln(lost/left) and the factor on this growth that best follow the energy."""
        progress = np.cumsum(np.append(0.0, np.diff(self.time) * (growth[1:] + growth[:-1]) / 2))
        weight = self.weight()
        progress, odds = progress + growth[0] * self.time[0], np.log(self.lost / self.left)
        first, factor = weighted_line(progress, odds, weight)
        return float(weight @ (odds - first - factor * progress) ** 2), float(first), float(factor)


def shape_of(found: Survey, known: np.ndarray) -> Shape:
    """Number the principal axes to match the moments that are known (not NaN), and else with the spin axis last.

    Known moments replace those that were found, but for a little of their difference: equal ones would hide its sign.
    """
    moments, axes = np.linalg.eigh(found.tensor)
    rates = found.rates[np.isfinite(found.rates).all(axis=1)][:50]
    squares = np.mean(((rates - (0 if found.bias is None else found.bias)) @ axes * moments) ** 2, axis=0)
    pole = 0 if squares @ (1 / moments - 1 / moments[1]) > 0 else 2
    nearest = int(np.abs(axes[:, pole]).argmax())
    sensors, given = [(nearest + 1) % 3, (nearest + 2) % 3, nearest], np.isfinite(known)

    def badness(order: tuple[int, ...]) -> float:
        mismatch = np.ptp(np.log(known / moments[list(order)])[given]) if given.sum() > 1 else 0.0
        disorder = np.sum(np.subtract.outer(known, known) * np.subtract.outer(order, order) < 0)
        return 10 * (mismatch + disorder) - 2 * (order[2] == pole) - 0.3 * np.abs(axes[sensors, order]).sum()

    order = list(min(permutations(range(3)), key=badness))
    moments, axes = moments[order], axes[:, order] * np.where(axes[sensors, order] < 0, -1.0, 1.0)
    if order[2] == pole and np.mean(rates @ axes[:, 2]) < 0:  # however the gyro is mounted, the spin is positive
        axes[:, 2] *= -1
    axes[:, 1] = np.cross(axes[:, 2], axes[:, 0])
    moments *= np.exp(np.mean(np.log(known / moments)[given])) if given.any() else 1 / moments[2]
    return Shape(np.where(given, known + 1e-3 * (moments - known), moments), axes, order.index(pole))


def history(time: np.ndarray, found: Survey, shape: Shape, starts: np.ndarray | None = None) -> History:
    """By default each pass is a group; a long one is divided, and beacons are taken together."""
    if starts is None:
        starts = groups(time, found.rates)
    moments = shape.moments
    whole = np.isfinite(found.rates).all(axis=1) & found.rates.any(axis=1)
    rates = (np.where(whole[:, None], found.rates, 1.0) - (0 if found.bias is None else found.bias)) @ shape.axes
    momentum = np.linalg.norm(rates * moments, axis=1)
    direction = rates * moments / momentum[:, None]
    count = np.add.reduceat(whole.astype(float), starts)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values * whole, starts)[count > 0] / count[count > 0]

    inverse = 1 / moments
    to_lost = (inverse.max() - inverse) / np.ptp(inverse)
    size, squares = mean(momentum), np.transpose([mean(column**2) for column in direction.T])
    raw_lost, raw_left = squares @ to_lost + 1e-30, squares @ (1 - to_lost) + 1e-30
    noise = (found.noise * moments / size[:, None]) ** 2
    error = np.sqrt(noise.max(axis=1) / count[count > 0])
    lost, left = (np.maximum((squares - noise) @ share, error**2) for share in (to_lost, 1 - to_lost))
    loss = 2 * np.sum(np.cross(direction, rates) ** 2, axis=1) / np.ptp(inverse)
    growths = (mean(loss * factor) / (raw_lost * raw_left) for factor in (1, rates[:, 2] ** 2 / moments[:2].prod()))
    return History(starts[count > 0], mean(time), count[count > 0], size, lost, left, error, *growths)


def groups(time: np.ndarray, rates: np.ndarray) -> np.ndarray:
    passes = unbroken_runs(time, rates)
    long = lengths_of(passes, len(time)) >= FEWEST
    size = max(1.0, len(time) / _GROUPS, FEWEST * long.mean())
    kept = passes[long | np.append(True, long[:-1])]
    return kept if long.sum() >= 5 and long.mean() > 0.5 else cut(kept, np.full(len(time), 1 / size))


def pieces(time: np.ndarray, found: Survey) -> np.ndarray:
    """The rows at which the phase is taken afresh from the data.

    The wobble's frequency depends on the energy, and ever more so towards the separatrix. If a pass kept one phase
    there, a law that is slightly off would slip by whole wobbles, and give no answer at all in place of a close one.
    """
    if not found.followed:
        return np.arange(len(time))
    passes, shape = unbroken_runs(time, found.rates), shape_of(found, np.full(3, np.nan))
    seen = history(time, found, shape, cut(passes, np.full(len(time), 1 / _BLOCK)))
    high, middle, low = np.sort(1 / shape.moments)[::-1]
    before = (high - middle) / (high - low)
    g = np.where(seen.lost < before, before, 1 - before)
    x = np.minimum(np.where(seen.lost < before, seen.lost, seen.left) / g, 1.0)
    frequency = seen.momentum * (high - low) * np.sqrt(g * (1 - g * x))
    wobbles = np.minimum(_WOBBLES_PER_ODDS * (1 - x) / x, _MOST_WOBBLES)
    block = np.maximum(np.searchsorted(seen.rows, np.arange(len(time)), "right") - 1, 0)
    steps = np.diff(time, prepend=time[0])
    steps[passes] = 0.0
    load = steps * (frequency / (2 * np.pi * np.maximum(wobbles, 1e-3)))[block]
    lone = np.flatnonzero(wobbles[block] < 0.25)
    starts = np.union1d(passes, np.append(lone, lone + 1))
    return cut(starts[starts < len(time)], np.clip(load, 1 / LONGEST_PIECE, 1.0))
