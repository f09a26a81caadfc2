"""The log density against SciPy's, for a straight line."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm
from support import noisy

import rbfit

TIMES = np.linspace(0, 10, 25)
MEASURED = noisy(1 + 0.3 * TIMES, 0.5)
POINTS = (1.0, 0.3), (0.6, 0.42)


def gain(objective, line):
    first, second = (objective.log_density(objective.params(line(x0=x0, speed=speed))) for x0, speed in POINTS)
    return first - second


def test_given_sigmas_and_a_prior_are_gaussians(line):
    data = rbfit.Telemetry(time=TIMES, x=MEASURED, sigma={"x": 0.4})
    objective = rbfit.objective(line(speed=rbfit.Free(prior=(0.25, 0.05))), data)
    first, second = (norm.logpdf(MEASURED, a + b * TIMES, 0.4).sum() + norm.logpdf(b, 0.25, 0.05) for a, b in POINTS)
    assert gain(objective, line) == pytest.approx(first - second, rel=1e-9)


@pytest.mark.parametrize("start", ["search", "given"])
def test_noise_of_unknown_size_is_integrated_out(line, start):
    def likelihood(a, b):
        return quad(lambda s: norm.pdf(MEASURED, a + b * TIMES, s).prod() / s, 0.05, 5, epsabs=0)[0]

    objective = rbfit.objective(line(), rbfit.Telemetry(time=TIMES, x=MEASURED), start=start, named=True)
    assert gain(objective, line) == pytest.approx(np.log(likelihood(*POINTS[0]) / likelihood(*POINTS[1])), rel=1e-7)


def test_a_prior_on_a_positive_parameter_is_on_its_value(line):
    """A record that says nothing leaves the prior, whose density in ln(speed) has the factor speed."""

    class Forward(line):
        speed: float = rbfit.parameter("m/s", positive=True)

    data = rbfit.Telemetry(time=TIMES, x=MEASURED, sigma={"x": 1e9})
    objective = rbfit.objective(Forward(x0=1.0, speed=rbfit.Free(0.3, prior=(0.25, 0.1))), data, start="given")
    first, second = (norm.logpdf(speed, 0.25, 0.1) + np.log(speed) for _, speed in POINTS)
    assert gain(objective, Forward) == pytest.approx(first - second, rel=1e-7)


def test_its_curvature_gives_the_errors_of_the_fit(line, line_fit):
    objective = rbfit.objective(line(), line_fit.data)
    best = objective.params(line_fit.model)
    slope = jax.grad(lambda params: objective.model(params).speed)(best)
    variance = slope @ np.linalg.solve(-jax.hessian(objective.log_density)(best), slope)
    assert variance * 25 / 23 == pytest.approx(line_fit.errors["speed"] ** 2, rel=1e-6)  # Student's t, of 23 degrees
