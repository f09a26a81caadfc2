"""A synthetic spinner whose truth comes from SciPy alone: Euler's equations, and their averages over one period."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from rbfit.telemetry import Telemetry

PROLATE, OBLATE, DAY = (30.0, 28.0, 19.0), (20.0, 21.5, 29.0), 86400.0


def euler(moments, gamma=0.0, torque=lambda t: 0.0):
    moments = np.array(moments)

    def cross(a, b):
        return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])

    def field(t, w):
        turning = cross(moments * w, w)
        return (turning + gamma * cross(moments * w, turning) + torque(t)) / moments

    return field


def integrate(moments, start, time, **options):
    """The rates under the full equations."""
    steps = {"max_step": 0.5} if "torque" in options else {}
    return solve_ivp(
        euler(moments, **options), time[[0, -1]], start, "DOP853", time, rtol=1e-9, atol=1e-12, **steps
    ).y.T


@cache
def polhode(moments, tilt):
    """One period of ω for H = 1, where h passes between axes 1 and 3 at the angle `tilt` from axis 3."""
    start = np.array([np.sin(tilt), 0.0, np.cos(tilt)]) / moments

    def crossing(t, w):
        return w[1] if t else euler(moments)(0, start)[1]

    crossing.terminal = 2
    found = solve_ivp(
        euler(moments), (0, 1e6), start, "DOP853", events=crossing, dense_output=True, rtol=1e-9, atol=1e-14
    )
    return found.sol, found.t_events[0][-1]


@cache
def averages(moments):
    """Against the logarithm of the tilt: ν, and the tilt's growth rate for H = 1 under γ = 1 and under β = 1."""
    tilts, rows = np.geomspace(1e-3, 1.0, 25), []
    for tilt in tilts:
        rates, period = polhode(moments, tilt)
        w = rates(np.arange(64) / 64 * period).T
        loss = np.sum(np.cross(w * moments, w) ** 2, axis=1)
        pace = 1 / (tilt * np.sin(tilt) * np.cos(tilt) * (1 / moments[2] - 1 / moments[0]))
        angle = np.arcsin(np.sqrt(np.mean(np.sum((w * moments)[:, :2] ** 2, axis=1))))
        rows.append([angle / tilt, pace * loss.mean(), pace * np.mean(loss * w[:, 2] ** 2) / (moments[0] * moments[1])])
    return CubicSpline(np.log(tilts), rows)


def mission(
    starts,
    offsets,
    moments=PROLATE,
    tilt=0.1,
    time_constant=4 * DAY,
    law="gamma",
    drag=0.0,
    bias=0.0,
    noise=1e-3,
    spin=1.0,
    kick=(np.inf, 1.0),
    seed=0,
):
    """Rates at `offsets` from each of `starts`, and the true slow state at the starts. A kick multiplies the tilt."""
    rng, table, column = np.random.default_rng(seed), averages(moments), 1 if law == "gamma" else 2
    strength = 1 / (time_constant * abs(table(np.log(1e-3))[column]))

    def growth(t, y):
        return strength * np.exp(-2 * column * drag * t) * table(np.clip(y, np.log(1e-3), 0.0))[:, column]

    def evolve(first, times):
        return solve_ivp(growth, (times[0], times[-1] + 1), [first], t_eval=times, rtol=1e-10).y[0]

    logs, kicked = evolve(np.log(tilt), starts), starts >= kick[0]
    if kicked.any():
        logs[kicked] = evolve(logs[kicked][0] + np.log(kick[1]), starts[kicked])
    tilts, momentum = np.exp(logs), spin * moments[2] * np.exp(-drag * starts)
    rates = []
    for one, size in zip(tilts, momentum, strict=True):
        # A point of a tabulated polhode, moved onto this one.
        path, period = polhode(moments, 0.5)
        direction = path(rng.uniform(0, period)) * moments
        direction[:2] *= np.sin(one) / np.sin(0.5)
        direction[2] = np.sqrt(1 - direction[:2] @ direction[:2])
        start = size * direction / moments
        rates.append(integrate(moments, start, offsets) if len(offsets) > 1 else start[None])
    rates = np.concatenate(rates) + bias
    nutation = tilts * table(np.log(tilts))[:, 0]
    truth = {
        "nutation": nutation,
        "spin_rate": momentum * np.cos(nutation) / moments[2],
        "energy": momentum**2 / 2 * (np.sin(tilts) ** 2 / moments[0] + np.cos(tilts) ** 2 / moments[2]),
        "momentum": momentum,
    }
    return Telemetry(np.add.outer(starts, offsets).ravel(), rates=rates + rng.normal(0, noise, rates.shape)), truth


def schedule(count, days, seed=0):
    """The starts of passes, unevenly spread."""
    steps = np.random.default_rng(seed).uniform(0.4, 1.6, count - 1)
    return np.round(np.append(0.0, np.cumsum(steps)) / steps.sum() * days * DAY)
