"""A few fits of synthetic data that the tests here share, since compiling costs more than all else.

Those that tests hold against the closed forms of white noise have the textbook's errors.
"""

import importlib
from pathlib import Path

import numpy as np
import pytest
from support import drift_record, euler_rates, noisy

import rbfit


class Line(rbfit.Model):
    """A user's own model, linear in its parameters, so that regression's closed forms hold exactly."""

    units = {"x": "m"}

    x0: float = rbfit.parameter("m", initial=True)
    speed: float = rbfit.parameter("m/s")

    def initial_state(self):
        return self.closed_form(0.0)

    def vector_field(self, t, y):
        return self.speed + 0 * y

    def closed_form(self, t):
        return (self.x0 + self.speed * t) * np.ones(1)

    def observe(self, t, y):
        return {"x": y[0]}

    def derived(self):
        return {"pace": 1 / self.speed}


@pytest.fixture(scope="session")
def line():
    return Line


@pytest.fixture(scope="session")
def line_fit():
    times = np.linspace(0, 10, 25)
    return rbfit.fit(Line(), rbfit.Telemetry(time=times, x=noisy(1 + 0.3 * times, 0.5)), widen=False)


@pytest.fixture(scope="session")
def drift_fit():
    return rbfit.fit(rbfit.Rimrott(), drift_record(), widen=False)


@pytest.fixture(scope="session")
def beta_fit():
    known = rbfit.Known
    model = rbfit.Rimrott(A=known(10.0, 0.2), C=known(6.0, 0.01), H=known(18.0, 0.05))
    return rbfit.fit(model, drift_record(), widen=False)


@pytest.fixture(scope="session")
def rigid_fit():
    times = np.linspace(0, 30, 150)
    rates = euler_rates(np.diag([0.45, 0.75, 1.0]), [0.9, 0.5, 1.1], times, 0.01)
    return rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=times, rates=noisy(rates, 0.01)))


@pytest.fixture
def example(monkeypatch):
    """Import a script from the examples folder."""
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "examples")
    return importlib.import_module
