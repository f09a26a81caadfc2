"""The stretches of free rotation in a gyro log.

A free body obeys I (ω(t₂) − ω(t₁)) + ∫ ω × Iω dt = 0, which is linear in the six entries of I. A short block of
samples that some physical I fits is a seed. The seed grows, with I fitted anew, until the residual rises above what
it is inside: that is the launch or the catch. Lengths are measured in radians turned, so the same rules serve a
thrown phone and a slow spacecraft.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.attitude import rates_between
from rbfit.telemetry.record import Telemetry
from rbfit.telemetry.summary import find_gaps

_SEED_TURN = 2.5  # rad
_LEAST_TURN = np.pi  # a hand can imitate free rotation over less
_SURE_TURN = 2 * np.pi
_MARGIN_TURN = 0.15
_LEAST_SAMPLES = 10
_LAG_TURN = 0.7  # rad between the two ends of a residual
# The unexplained change of ω per radian turned, over |ω|. Air causes 0.01 to 0.05 in real throws, a hand 0.2 or more.
_MISFIT = 0.04
_LONG_MISFIT = 0.08  # over a full turn, chance agreement is no longer a risk
_UNEXPLAINED = 0.35  # of the change in ω
_RISE = 4.0  # times the median residual: over six standard deviations of Gaussian noise
_SPHERE = np.array([1.0, 1.0, 1.0, 0.0, 0.0, 0.0])
_ENTRIES = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])


class _Stretch(NamedTuple):
    start: int
    stop: int
    inertia: np.ndarray


class _Log:
    """Complete rows of rates between two gaps."""

    def __init__(self, time: np.ndarray, rates: np.ndarray, blind: np.ndarray) -> None:
        self.time, self.rates, self.speed = time, rates, np.linalg.norm(rates, axis=1)
        steps = np.diff(time)
        self.blind = _running_sum(blind)  # steps over clipped or missing rows, where no integral holds
        self.turn = _running_sum(steps * (self.speed[1:] + self.speed[:-1]) / 2 * ~blind)
        # terms[k] @ entries = Iω + ∫ ω × Iω dt at sample k, which is constant in free rotation.
        self.terms = np.zeros((len(time), 3, 6))
        for entry in range(6):
            momentum = rates @ (entry == _ENTRIES)
            torque = np.cross(rates, momentum)
            self.terms[:, :, entry] = momentum + _running_sum(steps[:, None] * (torque[1:] + torque[:-1]) / 2)
        # A fourth difference removes the motion and leaves 70 times the variance of the noise.
        self.noise = float(np.median(np.linalg.norm(np.diff(rates, 4, axis=0), axis=1))) / np.sqrt(70)

    def lag(self, start: int, stop: int) -> int:
        per_step = (self.turn[stop - 1] - self.turn[start]) / (stop - 1 - start)
        return int(np.clip(round(_LAG_TURN / max(per_step, 1e-12)), 1, (stop - start) // 3))

    def pairs(self, start: int, stop: int, lag: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The ends of up to about a thousand residuals, spread over a stretch."""
        lag = lag or self.lag(start, stop)
        early = np.arange(start, stop - lag, max((stop - start) // 1000, 1))
        early = early[self.blind[early] == self.blind[early + lag]]
        return early, early + lag

    def fit(self, start: int, stop: int) -> np.ndarray | None:
        """The inertia tensor, of trace 3, that fits a stretch best; None if no body has such a tensor."""
        early, late = self.pairs(start, stop)
        if len(early) < 4:
            return None
        rows = (self.terms[late] - self.terms[early]).reshape(-1, 6)
        normal = rows.T @ rows
        # A spin about one axis leaves I open. A slight pull towards a sphere then keeps it physical.
        for pull in (1e-6, 1e-4, 1e-2):
            entries = np.linalg.solve(normal + (pull * np.trace(normal) + 1e-300) * np.eye(6), _SPHERE)
            inertia = (3 * entries / entries[:3].sum())[_ENTRIES]
            least, middle, most = np.linalg.eigvalsh(inertia)
            if least > 0.005 * most and least + middle > 0.85 * most:
                return inertia
        return None

    def residuals(self, inertia: np.ndarray, early: np.ndarray, late: np.ndarray) -> np.ndarray:
        """The change of ω that Euler's equations do not explain."""
        entries = inertia[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
        unexplained = (self.terms[late] - self.terms[early]) @ entries
        return np.linalg.norm(unexplained @ np.linalg.inv(inertia), axis=1)

    def timing_error(self, start: int, stop: int, inertia: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """How far an early or late stamp misplaces each of `rows`, given the jitter within a stretch."""
        steps = np.diff(self.time[start:stop])
        jitter = np.median(np.abs(steps - np.median(steps)))
        change = np.cross(self.rates[rows], self.rates[rows] @ inertia) @ np.linalg.inv(inertia)
        # Steps that are uneven on a coarse scale are a schedule, not jitter.
        return np.minimum(jitter * np.linalg.norm(change, axis=1), _MISFIT * self.speed[rows])

    def misfit(self, start: int, stop: int, inertia: np.ndarray | None) -> float:
        """The residual beyond noise, per radian turned and relative to |ω|."""
        early, late = self.pairs(start, stop)
        scale = np.mean((self.speed[early] * (self.turn[late] - self.turn[early])) ** 2) if len(early) else 0.0
        if inertia is None or not scale or self.speed[start:stop].mean() < 4 * self.noise:
            return np.inf
        expected = 3 * self.noise**2 + 2 * np.mean(self.timing_error(start, stop, inertia, early) ** 2)
        excess = np.mean(self.residuals(inertia, early, late) ** 2) - expected
        return float(np.sqrt(max(excess, 0.0) / scale))

    def turned(self, stretch: _Stretch) -> float:
        return float(self.turn[stretch.stop - 1] - self.turn[stretch.start])


def free_windows(data: Telemetry) -> list[Telemetry]:
    """The stretches of `data` in which the body rotates freely, in order, without launch, catch, rest or handling.

    Windows end at gaps and at the ends of segments. A steady spin is left out, because it says nothing about the
    inertia. Raises `InputError` if nothing is left.
    """
    if "rates" not in data and "quaternion" not in data:
        raise InputError(
            "--window auto (free_windows) needs body rates or attitudes, but the record has only "
            f"{', '.join(data.channels)}. Give --window START:STOP, or no window."
        )
    found = [
        (piece, log, stretch)
        for segment in data.segments()
        for piece, log in _logs(segment)
        for stretch in _stretches(log)
    ]
    # Beside real throws, a short stretch is a bounce or a swing of the hand.
    least = min(_SURE_TURN, max((log.turned(stretch) for _, log, stretch in found), default=0.0) / 2)
    windows = [_cut(piece, log, stretch) for piece, log, stretch in found if log.turned(stretch) >= least]
    if not windows:
        raise InputError(
            f"No free rotation was found in {data.name or 'the record'}: nowhere does the body tumble, free of torque, "
            "for half a turn in 15 samples or more. Look at the rates with rbfit inspect --plot, "
            "and give --window START:STOP (data.window)."
        )
    return windows


def _cut(piece: Telemetry, log: _Log, stretch: _Stretch) -> Telemetry:
    """The stretch's rows, less a margin at each disturbed end, where the hand's torque fades below the threshold."""
    start, stop, _ = stretch
    margin = min(round(_MARGIN_TURN * (stop - start) / log.turned(stretch)) + 1, (stop - start) // 10)
    first = log.time[start + margin] if start else None
    return piece.window(first, log.time[stop - 1 - margin] if stop < len(log.time) else None)


def _running_sum(steps: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros((1, *steps.shape[1:])), np.cumsum(steps, axis=0)])


def _logs(data: Telemetry) -> list[tuple[Telemetry, _Log]]:
    """The record cut at its gaps, each piece with the rates to judge it by."""
    name = "rates" if "rates" in data else "quaternion"
    if name not in data:
        return []
    present = ~np.isnan(data[name])
    sampled = np.flatnonzero(present.any(axis=1))
    logs = []
    for rows in np.split(sampled, find_gaps(data.time[sampled]) + 1):
        kept = np.flatnonzero(present[rows].all(axis=1))
        if name == "quaternion":
            kept = kept[np.diff(data.time[rows[kept]], prepend=-np.inf) > 0]
        if len(kept) <= _LEAST_SAMPLES:
            continue
        time, values, blind = data.time[rows[kept]], data[name][rows[kept]], np.diff(kept) > 2
        if name == "quaternion":
            time, values, blind = (time[1:] + time[:-1]) / 2, rates_between(time, values), blind[1:]
        logs.append((data.take(slice(rows[0], rows[-1] + 1)), _Log(time, values, blind)))
    return logs


def _stretches(log: _Log) -> list[_Stretch]:
    found: list[_Stretch] = []
    start, earliest = 0, 0
    while (stop := _seed_end(log, start)) <= len(log.time):
        following = max(start + 1, int(np.searchsorted(log.turn, log.turn[start] + _SEED_TURN / 5)))
        inertia = log.fit(start, stop)
        if inertia is not None and log.misfit(start, stop, inertia) < _MISFIT:
            stretch = _grow(log, _Stretch(start, stop, inertia), earliest)
            if stretch is not None:
                following = max(following, stretch.stop)
                if _is_tumble(log, stretch):
                    found.append(stretch)
                    earliest = stretch.stop
        start = following
    return found


def _seed_end(log: _Log, start: int) -> int:
    if start >= len(log.time):
        return start + 1
    return max(int(np.searchsorted(log.turn, log.turn[start] + _SEED_TURN)) + 1, start + _LEAST_SAMPLES)


def _grow(log: _Log, stretch: _Stretch, earliest: int) -> _Stretch | None:
    """Widen or narrow a seed until its ends stay put. Each round may triple it, since I is known only so well."""
    middle = (stretch.start + stretch.stop) // 2
    seen: set[tuple[int, int]] = set()
    while stretch[:2] not in seen and len(seen) < 40:
        seen.add(stretch[:2])
        length = stretch.stop - stretch.start
        low, high = max(stretch.start - length, earliest), min(stretch.stop + length, len(log.time))
        start, stop = low, high
        for lag in {1, log.lag(stretch.start, stretch.stop)}:
            broken = low + np.flatnonzero(_disturbed(log, stretch, np.arange(low, high - lag), lag))
            # The disturbance lies somewhere within the lag. A residual of one step finds a sudden one exactly.
            before, after = broken[broken + lag // 2 < middle], broken[broken + lag // 2 >= middle]
            start = max(start, before[-1] + (lag + 1) // 2) if before.size else start
            stop = min(stop, after[0] + lag // 2 + 1) if after.size else stop
        inertia = log.fit(start, stop) if stop - start >= _LEAST_SAMPLES else None
        if inertia is None:
            return None
        stretch = _Stretch(int(start), int(stop), inertia)
    return stretch


def _disturbed(log: _Log, stretch: _Stretch, early: np.ndarray, lag: int) -> np.ndarray:
    """Whether each residual from `early` to `early + lag` stands out from those inside the stretch."""
    late = early + lag
    residual = log.residuals(stretch.inertia, early, late)
    blind = log.blind[early] != log.blind[late]
    inside = (early >= stretch.start) & (late < stretch.stop) & ~blind
    if not inside.any():
        return np.zeros(len(early), bool)
    speed = (log.speed[early] + log.speed[late]) / 2
    limit = _RISE * np.median(residual[inside]) + _MISFIT * speed * (log.turn[late] - log.turn[early])
    limit += _RISE * log.timing_error(*stretch, early)
    # Across missing rows only the conserved quantities can be compared. A body at rest has no residual either.
    first, second = (np.linalg.norm(log.rates[rows] @ stretch.inertia, axis=1) for rows in (early, late))
    jumped = np.abs(first - second) > 0.15 * first + _RISE * log.noise
    return np.where(blind, jumped, residual > limit) | (speed < 2 * log.noise)


def _is_tumble(log: _Log, stretch: _Stretch) -> bool:
    start, stop, inertia = stretch
    turned = log.turned(stretch)
    if turned < _LEAST_TURN or log.misfit(*stretch) >= (_MISFIT if turned < _SURE_TURN else _LONG_MISFIT):
        return False
    # Five free numbers can fit a few coarse samples by chance.
    if stop - start < (1.5 if turned < 0.5 * (stop - start) else 4) * _LEAST_SAMPLES:
        return False
    # Euler's equations must account for most of the change in ω, over some lag. That rules out a steady spin, a
    # resting gyro's bias, and records in which torques hide behind noise.
    lag = log.lag(start, stop)
    while lag <= (stop - start) // 3:
        early, late = log.pairs(start, stop, lag)
        change = np.sum((log.rates[late] - log.rates[early]) ** 2)
        unexplained = np.sum(log.residuals(inertia, early, late) ** 2)
        if len(early) >= _LEAST_SAMPLES and change > 0 and unexplained < _UNEXPLAINED**2 * change:
            return True
        lag *= 2
    return False
