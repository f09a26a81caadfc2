"""The rates that a slow model expects, and the survey that starts its fit, against SciPy's free and damped bodies."""

import jax
import numpy as np
import pytest
from flight import OBLATE, PROLATE, flight, in_passes, measured
from scipy.spatial.transform import Rotation
from support import euler_rates

import rbfit
from rbfit.guides.drift.rates.passes import unbroken_runs
from rbfit.guides.drift.rates.survey import survey
from rbfit.guides.guide import Stretch, guide_for

TIME = np.linspace(0, 60, 64)
ONE_PASS, BEACONS = np.zeros(64, int), np.arange(64)
AXES, BIAS = np.array([0.9, -0.4, 0.3]), np.array([0.01, -0.02, 0.005])


@jax.jit
def expected(model, rates, weights, passes):
    stretch = Stretch(TIME, jax.vmap(model.closed_form)(TIME), {"rates": rates}, {"rates": weights}, passes)
    return guide_for(model).expected(stretch)["rates"]


def free_body(moments, w0):
    """The model, and what the gyro reads."""
    model = rbfit.AveragedBody(**dict(zip(("I1", "I2", "I3"), moments, strict=True)), w0=w0, gamma=0.0)
    rates = Rotation.from_rotvec(AXES).apply(euler_rates(np.diag(moments), w0, TIME)) + BIAS
    return model.replace(axes=AXES, bias=BIAS), rates


@pytest.mark.parametrize("passes", [ONE_PASS, BEACONS], ids=["pass", "beacons"])
@pytest.mark.parametrize("moments", [PROLATE, OBLATE, (22.0, 25.0, 13.0), (20.0, 20.0, 13.0), (16.0, 27.0, 18.5)])
@pytest.mark.parametrize("w0", [(0.01, 0.02, 1.0), (0.3, -0.4, -0.8), (-0.9, 0.3, 0.1), (0.2, -1.0, 0.15)])
def test_a_free_body_is_followed_on_any_polhode_from_any_phase(moments, w0, passes):
    model, rates = free_body(moments, w0)
    np.testing.assert_allclose(expected(model, rates, np.ones((64, 3)), passes), rates, atol=2e-6)


@pytest.mark.parametrize("w0", [(0.01, 0.02, 1.0), (0.3, -0.4, -0.8), (-0.9, 0.3, 0.1)])
@pytest.mark.parametrize("samples", [2, 5])
def test_a_pass_may_be_a_small_part_of_a_wobble(w0, samples):
    model, rates = free_body(PROLATE, w0)
    np.testing.assert_allclose(expected(model, rates, np.ones((64, 3)), np.arange(64) // samples), rates, atol=2e-6)


@pytest.mark.parametrize("axes", [[0], [0, 1], [1, 2]])
def test_the_phase_is_found_from_some_axes_and_some_samples(axes):
    model, rates = free_body(PROLATE, (0.2, -0.1, 0.9))
    weights = np.zeros((64, 3))
    weights[::3, axes] = 1.0
    np.testing.assert_allclose(expected(model, rates * weights, weights, ONE_PASS), rates, atol=2e-6)


def test_the_gradient_of_the_cost_allows_for_the_phase():
    model, rates = free_body(PROLATE, (0.3, -0.4, -0.8))
    rates = rates + np.random.default_rng(0).normal(0, 0.01, rates.shape)

    def cost(x):
        trial = model.filled({"I1": x[0], "gamma": x[1] * 1e-5, "axes": x[2:]})
        return ((expected(trial, rates, np.ones((64, 3)), np.arange(64) // 20) - rates) ** 2).sum()

    x = np.array([25.1, 0.5, *AXES])
    differences = [(cost(x + step) - cost(x - step)) / 2e-6 for step in 1e-6 * np.eye(5)]
    np.testing.assert_allclose(jax.jacfwd(cost)(x), differences, rtol=1e-4)


@pytest.mark.parametrize(
    ("time", "followed"),
    [
        (in_passes(), True),
        (np.arange(0, 12000, 2.0), True),
        (in_passes(12, 40, 9.0), False),
        (np.arange(0, 12000, 41.0), False),
    ],
    ids=["passes", "continuous", "aliased", "beacons"],
)
def test_the_survey_finds_body_bias_and_noise_at_any_cadence(time, followed):
    data = measured(flight(PROLATE, 0.08, 2000.0)[0], time, bias=BIAS, mounting=AXES)
    found = survey(data.time, data.rates)
    moments = np.linalg.eigvalsh(found.tensor)
    assert found.followed == followed
    assert moments / moments[2] == pytest.approx([13 / 25, 22 / 25, 1], abs=0.01)
    assert found.bias == pytest.approx(BIAS, abs=0.004)
    assert found.noise == pytest.approx(2e-3, rel=0.35)


def test_passes_are_told_from_dropped_samples_and_beacons():
    time = np.array([0, 1, 2, 6, 7, 8, 5000, 9000, 9001, 9002], float)
    assert unbroken_runs(time, np.tile([0.0, 0.1, 1.0], (10, 1))).tolist() == [0, 6, 7]
