import jax.numpy as jnp
import numpy as np
import pytest
from support import scipy_solve

import rbfit


class Lorenz(rbfit.Model):
    x0: float = rbfit.parameter(size=3, initial=True)
    r: float = rbfit.parameter()

    def initial_state(self):
        return self.x0

    def vector_field(self, t, state):
        x, y, z = state
        return jnp.array([10 * (y - x), x * (self.r - z) - y, x * y - 8 / 3 * z])


def test_the_lorenz_attractor_has_its_known_exponent():
    found = rbfit.lyapunov_exponent(Lorenz(x0=[1.0, 1.0, 20.0], r=28.0), 3000.0)
    assert found.exponent == pytest.approx(0.9056, abs=0.02)
    assert found.chaotic


def test_at_a_stable_point_the_exponent_is_the_largest_eigenvalue():
    found = rbfit.lyapunov_exponent(Lorenz(x0=[1.0, 1.0, 1.0], r=0.5), 200.0)
    assert found.exponent == pytest.approx((np.sqrt(101) - 11) / 2, rel=1e-6)
    assert not found.chaotic


@pytest.fixture
def hyperion(example):
    return example("hyperion")


def exponent(hyperion, *start, duration=300):
    return rbfit.lyapunov_exponent(hyperion.hyperion(*start), duration * hyperion.PERIOD, disturb=hyperion.IN_PLANE)


def test_hyperions_asphericity(hyperion):
    moon = hyperion.hyperion(0, 0)
    assert np.sqrt(3 * (moon.I2 - moon.I1) / moon.I3) == pytest.approx(0.89, abs=0.005)


@pytest.mark.parametrize(("start", "reference"), [((0, 1.6), 0.84), ((1, 1), 0.68)])
def test_hyperion_is_chaotic(hyperion, start, reference):
    """Rounding changes a chaotic path, so two runs of 300 orbits agree only within their scatter of 0.08 each."""
    found = exponent(hyperion, *start)
    assert found.chaotic
    assert abs(found.exponent * hyperion.PERIOD - reference) < 3 * np.sqrt(2) * 0.08


@pytest.mark.parametrize("start", [(0, 0), (0, 2.5, 0.0)], ids=["regular start", "circular orbit"])
def test_regular_motion_has_no_exponent(hyperion, start):
    found = exponent(hyperion, *start)
    assert not found.chaotic
    assert abs(found.exponent * hyperion.PERIOD) < 0.02


def test_a_free_body_is_never_chaotic():
    assert not rbfit.lyapunov_exponent(rbfit.RigidBody(I1=2.0, I2=3.0, I3=4.0, w0=[0.1, 1.0, 0.1]), 3000.0).chaotic


def test_the_growth_agrees_with_the_planar_equation(hyperion):
    moon, e = hyperion.hyperion(0, 1.6), 0.1
    strength = 3 * (moon.I2 - moon.I1) / moon.I3

    def field(_, y):
        anomaly, angle, rate, nudge, nudge_rate = y
        nearness, lead = (1 + e * np.cos(anomaly)) / (1 - e * e), 2 * (angle - anomaly)
        pull = -strength * nearness**3
        return [
            nearness**2 * np.sqrt(1 - e * e),
            rate,
            pull * np.sin(lead) / 2,
            nudge_rate,
            pull * np.cos(lead) * nudge,
        ]

    # The norm takes each state in units of its scale, and a quaternion moves by half the angle.
    scale = float(moon.state_scale()[2]) / hyperion.MEAN_MOTION
    found = exponent(hyperion, 0, 1.6, duration=5)
    nudge, nudge_rate = scipy_solve(field, [0, 0, 1.6, 0, scale], found.times * hyperion.MEAN_MOTION)[:, 3:].T
    np.testing.assert_allclose(found.growth, np.log(np.hypot(nudge / 2, nudge_rate / scale)), atol=1e-4)


def test_the_example_shows_how_little_accuracy_buys(hyperion, capsys):
    horizons = np.array(hyperion.main())
    assert (np.diff(horizons) > 0).all()
    assert horizons[-1] < 40 * hyperion.PERIOD
    assert capsys.readouterr().out.count("chaotic") == 2


@pytest.mark.parametrize(
    ("duration", "disturb", "message"),
    [
        (0.0, None, "positive"),
        (1.0, {"r": 1.0}, "initial"),
        (1.0, {"x": 1.0}, "unknown"),
        (1.0, {"x0": 1.0}, "3 numbers"),
    ],
)
def test_bad_arguments_are_refused(duration, disturb, message):
    with pytest.raises(rbfit.InputError, match=message):
        rbfit.lyapunov_exponent(Lorenz(x0=[1.0, 1.0, 1.0], r=28.0), duration, disturb=disturb)
