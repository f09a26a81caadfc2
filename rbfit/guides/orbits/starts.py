"""Starts for a point mass, from its positions."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rbfit.errors import InputError
from rbfit.models.base import Channels, Start
from rbfit.models.orbits import conics
from rbfit.numerics.curves import integral
from rbfit.numerics.spectrum import complete_rows, frequencies, sinusoid, thinned

_MOST_STARTS = 6
_JUDGED_SAMPLES = 300

Orbit = tuple[float, np.ndarray, np.ndarray]  # mu, r0, v0


def kepler_starts(mu: float | None, time: np.ndarray, channels: Channels) -> Iterator[Start]:
    """Orbits through ever longer early parts of the record, ranked by how well they predict all of it."""
    at, position = complete_rows(time, channels, "position", "kepler")
    if not np.linalg.norm(position, axis=1).all():
        raise InputError("a position lies at the centre of attraction, where no orbit passes. Check the origin.")
    judged_at, judged = thinned(at, position, _JUDGED_SAMPLES)
    gaps: Any = np.flatnonzero(np.diff(at) > 5 * np.median(np.diff(at)))[:3] + 1 if len(at) > 2 else []
    ranked = []
    for count in sorted({len(at), *gaps, *(2**k for k in range(2, len(at).bit_length()))}, reverse=True):
        part = at[:count], position[:count]
        with np.errstate(all="ignore"):
            orbits = [*_by_conic(mu, *part), _by_integration(mu, *part)]
        for orbit in orbits:
            if np.isfinite(np.hstack(orbit)).all() and orbit[0] > 0 and np.any(orbit[1]):
                miss = np.linalg.norm(conics.positions(*orbit, judged_at) - judged, axis=1)
                if np.isfinite(miss).all():
                    ranked.append((np.log(miss + 1e-300).mean(), orbit, at[count - 1]))
    for _, orbit, horizon in sorted(ranked, key=lambda entry: entry[0])[:_MOST_STARTS]:
        yield Start(dict(zip(("mu", "r0", "v0"), orbit, strict=True)), horizon)
    # For an arc too short to show its bend: the circle with its first speed.
    later = min(len(at) - 1, max(1, len(at) // 8))
    velocity = (position[later] - position[0]) / (at[later] - at[0] or 1.0)
    if "velocity" in channels and np.isfinite(channels["velocity"][0]).all():
        velocity = channels["velocity"][0]
    circular = float(velocity @ velocity * np.linalg.norm(position[0])) or 1.0
    yield Start({"mu": circular, "r0": position[0], "v0": velocity}, at[later])


def _by_integration(mu: float | None, time: np.ndarray, position: np.ndarray) -> Orbit:
    """r = r₀ + v₀ t − mu ∬ r/|r|³ is linear in all seven numbers. It needs dense samples, and suits a short arc."""
    pull = -integral(time, integral(time, position / np.linalg.norm(position, axis=1, keepdims=True) ** 3))
    span = time[-1] or 1.0
    line = np.column_stack([np.ones(len(time)), time / span])
    of_position, of_pull = (np.linalg.lstsq(line, values)[0] for values in (position, pull))
    bend = pull - line @ of_pull
    mu = mu or np.vdot(bend, position - line @ of_position) / np.vdot(bend, bend)
    r0, v0 = of_position - mu * of_pull
    return float(mu), r0, v0 / span


def _by_conic(mu: float | None, time: np.ndarray, position: np.ndarray) -> Iterator[Orbit]:
    """1/r is linear in the direction, which gives the shape; the mean anomaly is linear in time, which gives mu.

    Three positions suffice, however far apart. Which way round the body went between them is tried both ways.
    """
    if len(time) < 3 or time[-1] == time[0]:
        return
    plane = np.linalg.eigh(position.T @ position)[1][:, 1:].T
    flat = position @ plane.T
    distance = np.linalg.norm(position, axis=1)
    shape = np.linalg.lstsq(np.column_stack([flat, distance]), np.ones(len(time)))[0]  # e/p and 1/p
    p, e = 1 / shape[2], np.hypot(*shape[:2]) / shape[2]
    if not 0 < p < np.inf or e == 1:
        return
    apse = np.arctan2(shape[1], shape[0])
    for sense in (1, -1):
        axes = np.array([[np.cos(apse), np.sin(apse)], [-sense * np.sin(apse), sense * np.cos(apse)]]) @ plane
        x, y = axes @ position.T
        root = np.sqrt(abs(1 - e * e))
        if e < 1:
            anomaly = np.arctan2(y * root / p, e + x * root**2 / p)
            mean = _unwrapped(time, anomaly - e * np.sin(anomaly))
        else:
            mean = e * y * root / p - np.arcsinh(y * root / p)
        motion, first = np.linalg.lstsq(np.column_stack([time / time[-1], np.ones(len(time))]), mean)[0]
        if motion > 0:
            motion /= time[-1]
            found = motion**2 * (p / root**2) ** 3
            first = first % (2 * np.pi) if e < 1 else first
            r0, v0 = _from_periapsis(found, p, e, first / motion) @ axes
            yield mu or found, r0, v0 * np.sqrt((mu or found) / found)


def _unwrapped(time: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """A rising angle with its whole turns, those within a gap included."""
    steps, lengths = (np.diff(angle) + 0.5) % (2 * np.pi) - 0.5, np.diff(time)
    short = lengths <= 1.5 * np.median(lengths[lengths > 0])
    expected = lengths * steps[short].sum() / lengths[short].sum()
    steps = np.where(short, steps, steps + 2 * np.pi * np.round((expected - steps) / (2 * np.pi)))
    return angle[0] + np.append(0.0, np.cumsum(steps))  # type: ignore[no-any-return]


def _from_periapsis(mu: float, p: float, e: float, elapsed: float) -> np.ndarray:
    """Position and velocity in the orbit's own plane."""
    speed = np.sqrt(mu / p)
    periapsis = np.array([p / (1 + e), 0.0, 0.0]), np.array([0.0, speed * (1 + e), 0.0])
    x, y, _ = conics.positions(mu, *periapsis, np.array([abs(elapsed)]))[0]
    anomaly = np.arctan2(y, x) * np.sign(elapsed)
    return np.array([[x, y * np.sign(elapsed)], [-speed * np.sin(anomaly), speed * (e + np.cos(anomaly))]])


def isoelastic_starts(omega0: float | None, time: np.ndarray, channels: Channels) -> Iterator[Start]:
    at, position = complete_rows(time, channels, "position", "isoelastic")
    for frequency in [omega0] if omega0 else frequencies(at, position, mean=False):
        r0, swing = sinusoid(at, position, frequency, mean=False)[1]
        values: dict[str, Any] = {"omega0": frequency, "r0": r0, "v0": frequency * swing}
        yield Start(values)
