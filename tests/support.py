"""What several test files share."""

import contextlib
import io
import json
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import rbfit
from rbfit.cli import main


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def cli(*words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(word) for word in words])
    return Run(status, out.getvalue(), err.getvalue())


def scipy_solve(field, y0, times):
    return solve_ivp(field, (0, times[-1]), y0, t_eval=times, method="DOP853", rtol=1e-11, atol=1e-13).y.T


def rimrott_angles(nu0, rate, times):
    return scipy_solve(lambda _, nu: rate * np.sin(nu) * np.cos(nu) ** 3, [nu0], times)[:, 0]


def euler_rates(inertia, w0, times, drag=0.0):
    inverse = np.linalg.inv(inertia)
    return scipy_solve(lambda _, w: inverse @ np.cross(inertia @ w, w) - drag * w, w0, times)


def noisy(values, sigma, seed=0):
    return np.asarray(values) + np.random.default_rng(seed).normal(0, sigma, np.shape(values))


def drift_record(seed=0, samples=200, nu0=0.1, rate=1.5e-4, span=72000.0, sigma=0.005):
    times = np.linspace(0, span, samples)
    return rbfit.Telemetry(time=times, nutation=noisy(rimrott_angles(nu0, rate, times), sigma, seed))


def assert_recovers(result, within=4.0, **truth):
    """Each estimate lies within a few of its own standard errors of the truth."""
    assert result.converged
    for name, value in truth.items():
        assert result.errors[name] is not None, result
        assert np.all(np.abs(result.values[name] - np.asarray(value)) < within * result.errors[name]), result
