"""Starts for rates that are sampled more slowly than the body wobbles.

The triangle inequality keeps a wobble slower than the spin, so only so many frequencies are possible. Each peak of the
periodogram up to there gives one body, from that frequency and the polhode's shape. Even steps make the peaks equal.
"""

from collections.abc import Iterator

import numpy as np

from rbfit.guides.bodies.starts.rates import inertia_values
from rbfit.models.base import Channels, Start
from rbfit.models.bodies.body import Body
from rbfit.models.inertia import MOMENTS

SPARSE = 1.5  # radians of the spin in a usual step, from which Euler's equations no longer give a start
_COUNTS = (24, 64, 200, 600)  # samples to look at: few, since damping moves the frequency
_MOST_TRIALS = 4e6  # frequencies times samples
_PEAK = 0.7  # of the highest
_ABOVE_NOISE = 8.0
_MOST = 64
_BEYOND_FLAT = 1.05


def is_sparse(time: np.ndarray, rates: np.ndarray) -> bool:
    """Judged by the first samples, so that a dense record pays next to nothing."""
    steps = np.sort(np.diff(time[:32]))
    return len(steps) > 6 and bool(steps[len(steps) // 2] ** 2 * np.fmax.reduce((rates[:32] ** 2).sum(1)) > SPARSE**2)


def alias_starts(body: Body, time: np.ndarray, channels: Channels) -> list[Start]:
    """One for each real body that the first samples allow, if they are sparse and the body is all but free."""
    if "rates" not in channels or not is_sparse(time, channels["rates"]):
        return []
    if body.sensors or body.has_attitude() or not all(torque.brakes for torque in body.torques):
        return []
    rates = body.corrected(time, channels["rates"])
    complete = np.isfinite(rates).all(axis=1)
    time, rates = time[complete], rates[complete]
    at, seen, peaks, fastest = (
        time,
        rates,
        np.zeros(0),
        _BEYOND_FLAT * np.linalg.norm(rates[:32], axis=1).max(initial=0.0),
    )
    for count in _COUNTS:
        if len(time) < 8 or not 0 < 2 * fastest * np.ptp(time[:count]) * len(time[:count]) < _MOST_TRIALS:
            break
        at, seen = time[:count], rates[:count]
        peaks, is_clear = _peaks(at, seen - seen.mean(axis=0), fastest)
        if is_clear or count >= len(time):
            break
    found = [one for frequency in peaks for one in _body(at, seen, frequency)]
    known = np.array([getattr(body, name) or np.nan for name in MOMENTS])
    if np.isfinite(known).all():  # they fix the frequency
        found = sorted(found, key=lambda one: np.ptp(np.log(np.linalg.eigvalsh(one[0]) / np.sort(known))))[:2]
    starts = []
    for tensor, w0 in found[:: 1 + len(found) // _MOST]:
        values = inertia_values(body, tensor)
        momentum = values["I3"] * float(np.linalg.norm(w0))
        starts.append(Start(values | {"w0": w0, "drag": 0.0, "H": momentum, "nu0": 0.1}, at[len(at) // 2]))
    return starts


def _peaks(time: np.ndarray, wobble: np.ndarray, fastest: float) -> tuple[np.ndarray, bool]:
    """Their frequencies, and whether these samples are enough to show them."""
    spacing = 0.5 / (time[-1] - time[0])
    frequencies = np.arange(spacing, fastest + 3 * spacing, spacing)
    turns = np.exp(-1j * np.outer(frequencies, time))
    power = np.sum(np.abs(turns @ wobble) ** 2, axis=1) / (np.sum(wobble**2) + 1e-300)
    inner = power[1:-1]
    peaks = 1 + np.flatnonzero((inner > power[:-2]) & (inner >= power[2:]) & (inner > _PEAK * power.max()))
    before, top, after = power[peaks - 1], power[peaks], power[peaks + 1]
    # A wobble that the steps make look steady, or only flip, takes longer to show its ellipse.
    best = turns[power.argmax()]
    is_clear = power.max() > _ABOVE_NOISE and max(abs(best.mean()), abs((best**2).mean())) < 0.4
    return frequencies[peaks] + spacing / 2 * (after - before) / (2 * top - before - after), bool(is_clear)


def _body(time: np.ndarray, rates: np.ndarray, frequency: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The tensor and the initial rates, if a real body wobbles like that.

    About its pole ω = (a₁ cn, a₂ sn, a₃ dn). The first harmonic gives the ellipse, and the second the nome q, by which
    the true ellipse differs from it.
    """
    phase = frequency * time
    basis = np.column_stack([np.ones(len(time)), np.cos(phase), np.sin(phase), np.cos(2 * phase), np.sin(2 * phase)])
    harmonics = np.linalg.lstsq(basis, rates, rcond=0.1)[0]
    spin = np.linalg.norm(harmonics[0])
    pole = harmonics[0] / spin
    ellipse = harmonics[1:3] - np.outer(harmonics[1:3] @ pole, pole)
    phases, (long, short), (major, minor) = np.linalg.svd(ellipse, full_matrices=False)
    at_major = 2 * np.arctan2(phases[1, 0], phases[0, 0])
    nome = np.clip(harmonics[3:] @ pole @ [np.cos(at_major), np.sin(at_major)] / (4 * spin), -0.4, 0.4)
    shape = max(short / long * (1 - nome) / (1 + nome), 0.02)
    turn = frequency / spin * (np.sign(np.cross(*ellipse) @ pole) or 1.0)
    axes = np.column_stack([major, minor, pole])
    w0 = rates[0] if time[0] == 0 else harmonics[0] + harmonics[1] + harmonics[3]
    for _ in range(4):
        # With I₃ = 1: (1 − I₂)/I₁ = turn/shape and (1 − I₁)/I₂ = turn · shape.
        turn = np.clip(turn, -0.999, 0.999)
        moments = np.array([1 - turn * shape, 1 - turn / shape, 1 - turn**2]) / (1 - turn**2)
        if moments.min() <= 0 or 2 * moments.max() > moments.sum() + (_BEYOND_FLAT - 1) * moments.max():
            return
        turn *= np.clip(frequency / _frequency(moments, w0 @ axes), 0.8, 1.25)
    yield (axes * moments) @ axes.T, w0


def _frequency(moments: np.ndarray, rates: np.ndarray) -> float:
    """That of the polhode about axis 3, which is the arithmetic-geometric mean of its extreme paces."""
    k = (np.roll(moments, -1) - np.roll(moments, 1)) / moments
    extremes = np.abs(k[0] * k[1] * rates[2] ** 2 - k[2] * k[1::-1] * rates[:2] ** 2)
    high, low = np.sqrt(extremes + 1e-300)
    for _ in range(6):
        high, low = (high + low) / 2, np.sqrt(high * low)
    return float(high)
