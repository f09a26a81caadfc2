import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation
from support import assert_recovers, cli, noisy, scipy_solve

import rbfit
from rbfit.telemetry import to_csv

TIMES = np.linspace(0, 1.5, 400)
A, C, WEIGHT = 2e-3, 1e-3, 0.5 * 9.80665 * 0.04
BODY = {"A": A, "C": C, "mass": 0.5, "length": 0.04}


def top(spin=50.0, tilt=0.7, tilt_rate=1.5, precession_rate=-2.0):
    return rbfit.HeavyTop(**BODY, spin_rate0=spin, tilt0=tilt, tilt_rate0=tilt_rate, precession_rate0=precession_rate)


def momenta(model):
    axial = C * model.spin_rate0
    return A * model.precession_rate0 * np.sin(model.tilt0) ** 2 + axial * np.cos(model.tilt0), axial


def lagrange(model):
    """φ, θ, ψ and dθ/dt from Lagrange's equations."""
    vertical, axial = momenta(model)

    def field(_, y):
        sine, cosine = np.sin(y[1]), np.cos(y[1])
        precession = (vertical - axial * cosine) / (A * sine**2)
        nod = sine * (precession**2 * cosine + (WEIGHT - axial * precession) / A)
        return [precession, y[3], model.spin_rate0 - precession * cosine, nod]

    return scipy_solve(field, [0, model.tilt0, 0, model.tilt_rate0], TIMES)


def test_the_motion_obeys_lagranges_equations_and_conserves():
    model = top()
    found, expected = rbfit.simulate(model, TIMES), lagrange(model)
    assert_allclose(found["tilt"], expected[:, 1], atol=1e-8)
    assert_allclose(np.unwrap(found["precession"]), expected[:, 0], atol=1e-8)
    attitude = Rotation.from_quat(np.array(found["quaternion"]))
    assert (attitude * Rotation.from_euler("ZXZ", expected[:, :3]).inv()).magnitude().max() < 1e-8
    assert_allclose(attitude.apply(np.array(found["rates"]) * [A, A, C])[:, 2], momenta(model)[0], rtol=1e-8)
    assert_allclose(found["vertical_momentum"], momenta(model)[0], rtol=1e-8)
    assert_allclose(found["axial_momentum"], momenta(model)[1], rtol=1e-12)
    energy = A * (1.5**2 + (2 * np.sin(0.7)) ** 2) / 2 + C * 50**2 / 2 + WEIGHT * np.cos(0.7)
    assert_allclose(found["energy"], energy, rtol=1e-9)


def test_potential_turning_points_and_period():
    model, tilts = top(), np.linspace(0.1, 3, 9)
    vertical, axial = momenta(model)

    def potential(tilt):
        return (vertical - axial * np.cos(tilt)) ** 2 / (2 * A * np.sin(tilt) ** 2) + WEIGHT * np.cos(tilt)

    assert_allclose(model.effective_potential(tilts), potential(tilts), rtol=1e-12)
    level, (low, high) = potential(0.7) + A * 1.5**2 / 2, np.array(model.turning_points())
    assert_allclose(potential(np.array([low, high])), level, rtol=1e-12)
    assert_allclose([low, high], [(tilt := lagrange(model)[:, 1]).min(), tilt.max()], atol=1e-4)

    def pace(angle):  # the substitution removes the singularities at both ends
        tilt = (low + high) / 2 + (high - low) / 2 * np.cos(angle)
        return (high - low) * np.sin(angle) / np.sqrt(2 * (level - potential(tilt)) / A)

    assert model.derived()["nutation_period"] == pytest.approx(quad(pace, 0, np.pi)[0], rel=1e-8)


def test_derivatives_of_the_limits_agree_with_differences():
    limits = jax.jit(lambda spin: jax.numpy.array(list(top(spin).derived().values())))
    assert_allclose(jax.jit(jax.jacfwd(limits))(50.0), (limits(50.0001) - limits(49.9999)) / 2e-4, atol=1e-9)


@pytest.mark.parametrize("branch", [0, 1])
def test_steady_precession_is_the_potentials_minimum(branch):
    rate = float(top().steady_precession()[branch])
    steady = top(tilt_rate=0.0, precession_rate=rate)
    found = rbfit.simulate(steady, TIMES)
    assert_allclose(found["tilt"], 0.7, atol=1e-8)
    assert_allclose(found["precession_rate"], rate, rtol=1e-7)
    lowest = minimize_scalar(lambda tilt: float(steady.effective_potential(tilt)), bounds=(0.1, 3), method="bounded")
    assert lowest.x == pytest.approx(0.7, abs=1e-5)


def test_the_upright_position_is_regular():
    assert not rbfit.simulate(top(tilt=0.0, tilt_rate=0.0), TIMES)["tilt"].any()
    nudged = top(tilt=0.0, tilt_rate=1.0)
    tilt = rbfit.simulate(nudged, TIMES)["tilt"]
    assert_allclose(nudged.turning_points(), [0, tilt.max()], atol=1e-4)
    assert nudged.effective_potential(0.0) == pytest.approx(WEIGHT)


@pytest.mark.parametrize(("share", "sleeps"), [(1.05, True), (0.95, False)])
def test_a_top_sleeps_only_above_the_critical_spin(share, sleeps):
    upright = top(share * 2 * np.sqrt(A * WEIGHT) / C, 0.0, 0.0, 0.0)
    assert (rbfit.linearize(upright).eigenvalues[0].real < 1e-6) == sleeps


def test_a_tilt_history_gives_the_top_and_names_its_twin(tmp_path):
    (path := tmp_path / "top.csv").write_text(to_csv(TIMES, {"tilt": noisy(lagrange(top())[:, 1], 0.002)}))
    assert cli("fit", path, "--save", tmp_path / "fit.json").status == 0
    result = rbfit.load(tmp_path / "fit.json")
    assert_recovers(result, pendulum_frequency=np.sqrt(WEIGHT / A), gyroscopic_frequency=25.0, precession_rate0=-2.0)
    assert result.flags == {"multiple_solutions"}
    assert result.alternatives[0]["gyroscopic_frequency"] == pytest.approx(momenta(top())[0] / A, rel=0.05)


def test_a_known_top_released_from_rest_gives_its_spin():
    data = rbfit.Telemetry(time=TIMES, tilt=noisy(lagrange(top(80.0, 0.5, 0.0, 0.0))[:, 1], 0.002))
    result = rbfit.fit(rbfit.HeavyTop(**BODY, tilt_rate0=0.0, precession_rate0=0.0), data)
    assert_recovers(result, spin_rate0=80.0, tilt0=0.5)
    assert not result.flags


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rbfit.HeavyTop(mass=-1.0), "must be positive"),
        (lambda: rbfit.HeavyTop(A=1e-4, mass=0.5, length=0.04), "about the pivot"),
        (lambda: rbfit.HeavyTop(**BODY, pendulum_frequency=3.0), "follows from"),
        (lambda: top(spin=5.0).steady_precession(), "too slowly"),
        (lambda: rbfit.HeavyTop(A=A, tilt0=0.1).turning_points(), "needs a value for"),
    ],
)
def test_invalid_tops_are_refused(make, message):
    with pytest.raises(rbfit.InputError, match=message):
        make()
