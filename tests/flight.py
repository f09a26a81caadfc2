"""Synthetic rates from SciPy's integration of the full equations, with no averaging and no code of rbfit's."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import rbfit

PROLATE, OBLATE = (25.0, 22.0, 13.0), (16.0, 18.5, 27.0)
SPAN = 12000.0


@cache
def flight(moments, tilt, time_constant, law="gamma", drag=0.0, span=SPAN):
    """ω(t) in the principal axes for an initial spin of about 1 rad/s, and the law's coefficient."""
    (a, b, c), momentum = moments, moments[2]
    gamma = 1 / (time_constant * momentum**2 * abs(1 / c - (1 / a + 1 / b) / 2))

    def field(_, w):
        x, y, z = w
        strength = gamma * (z * z if law == "beta" else 1.0)
        along = strength * (a * x * x + b * y * y + c * z * z) - drag
        across = strength * ((a * x) ** 2 + (b * y) ** 2 + (c * z) ** 2)
        return (
            ((b - c) * y * z - across * x) / a + along * x,
            ((c - a) * z * x - across * y) / b + along * y,
            ((a - b) * x * y - across * z) / c + along * z,
        )

    start = momentum * np.array([np.sin(tilt), 0.0, np.cos(tilt)]) / moments
    solved = solve_ivp(field, (0, span), start, "DOP853", dense_output=True, rtol=1e-8, atol=1e-12)
    return solved.sol, gamma * (a * b if law == "beta" else 1.0)


def in_passes(count=12, samples=100, step=1.0, span=SPAN, seed=0):
    starts = np.cumsum(np.append(0.0, np.random.default_rng(seed).uniform(0.6, 1.4, count - 1)))
    return np.add.outer(starts / starts[-1] * (span - samples * step), step * np.arange(samples)).ravel()


def measured(path, time, noise=2e-3, bias=0.0, mounting=(0.0, 0.0, 0.0), seed=0):
    """What a gyro reads. `mounting` is the rotation vector from its axes to the principal ones."""
    rates = Rotation.from_rotvec(mounting).apply(path(time).T) + bias
    return rbfit.Telemetry(time=time, rates=rates + np.random.default_rng(seed).normal(0, noise, rates.shape))
