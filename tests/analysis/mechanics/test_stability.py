import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.spatial.transform import Rotation
from support import cli, euler_rates, noisy, scipy_solve

import rbfit

MOMENTS = np.array([3.0, 4.0, 2.0])
TIMES = np.linspace(0, 6, 50)


def body(w0, moments=MOMENTS):
    return rbfit.RigidBody(I1=moments[0], I2=moments[1], I3=moments[2], w0=w0)


@pytest.mark.parametrize("index", range(3))
def test_eigenvalues_agree_with_the_formula_and_the_linearised_model(index):
    axis, (own, second, third) = rbfit.stability(MOMENTS, 1.5).axes[index], np.roll(MOMENTS, -index)
    squared = 1.5**2 * (own - second) * (own - third) / (second * third)
    assert axis.frequency**2 - axis.growth_rate**2 == pytest.approx(squared)
    linear = rbfit.linearize(body(1.5 * axis.direction))
    assert_allclose(np.sort_complex(axis.eigenvalues), np.sort_complex(linear.eigenvalues.round(12)), atol=1e-11)
    assert not linear.drift.any()


@pytest.mark.parametrize("index", range(3))
def test_verdicts_agree_with_the_motion(index):
    axis, first = rbfit.stability(MOMENTS).axes[index], np.eye(3)[index] + 1e-3
    for verdict, gamma in ((axis.rigid, 0.0), (axis.dissipative, 0.05)):

        def field(_, w, gamma=gamma):
            turning = np.cross(MOMENTS * w, w)
            return (turning + gamma * np.cross(MOMENTS * w, turning)) / MOMENTS

        rates = scipy_solve(field, first, np.linspace(0, 150, 300))
        assert verdict == ("stable" if np.abs(rates - first).max() < 0.01 else "unstable")


def test_the_lyapunov_function_is_conserved_and_definite_about_the_outer_axes():
    rates = euler_rates(np.diag(MOMENTS), [0.5, -1.0, 0.7], TIMES)
    for axis in rbfit.stability(MOMENTS).axes:
        assert_allclose(rates**2 @ axis.lyapunov, rates[0] ** 2 @ (MOMENTS**2 - axis.moment * MOMENTS), atol=1e-8)
        assert (axis.lyapunov.min() * axis.lyapunov.max() == 0) == (axis.rigid == "stable")


@pytest.mark.parametrize(
    ("moments", "across", "along"),
    [
        ([2, 2, 1], ("unstable", "neutral"), ("stable", "unstable")),
        ([2, 2, 3], ("unstable", "unstable"), ("stable", "stable")),
        ([2, 2, 2], ("neutral", "neutral"), ("neutral", "neutral")),
    ],
)
def test_equal_moments(moments, across, along):
    assert [(axis.rigid, axis.dissipative) for axis in rbfit.stability(moments).axes] == [across, across, along]


def test_a_tensor_gives_its_principal_axes():
    turn = Rotation.from_rotvec([0.3, 0.2, -0.4]).as_matrix()
    for axis in rbfit.stability(tensor := turn @ np.diag(MOMENTS) @ turn.T).axes:
        assert_allclose(tensor @ axis.direction, axis.moment * axis.direction, atol=1e-12)


@pytest.mark.parametrize("index", [0, 1])
def test_the_modal_solution_follows_a_small_disturbance(index):
    linear, nudge = rbfit.linearize(body(np.eye(3)[index])), 1e-6 * np.array([1.0, -2.0, 0.5])
    expected = euler_rates(np.diag(MOMENTS), linear.state + nudge, TIMES) - linear.state
    assert_allclose(linear.solution(nudge, TIMES), expected, atol=2e-10)


def test_coinciding_modes_grow_in_proportion_to_time():
    linear = rbfit.linearize(body([1.0, 0, 0], [2.0, 2.0, 3.0]))
    assert_allclose(linear.solution([0, 0, 1.0], TIMES), np.column_stack([0 * TIMES, TIMES / 2, TIMES**0]), atol=1e-12)


def test_any_model_linearises_at_any_state():
    linear = rbfit.linearize(rbfit.Kepler(mu=8.0, r0=[1.0, 0, 0], v0=[0, 1.0, 0]), [0, 2.0, 0, 2.0, 0, 0])
    assert_allclose(linear.matrix, np.block([[0 * np.eye(3), np.eye(3)], [np.diag([-1, 2, -1]), 0 * np.eye(3)]]))
    assert_allclose(linear.solution(np.arange(6), 0.7), expm(0.7 * linear.matrix) @ np.arange(6), atol=1e-12)


def test_the_command_line():
    given = ["stability", "--set=I1=3", "--set=I2=4", "--set=I3=2", "--spin=60rpm"]
    axes = cli(*given, "--json").json["axes"]
    assert [axis["dissipative"] for axis in axes] == ["unstable", "stable", "unstable"]
    assert axes[0]["eigenvalues"][0] == {"real": pytest.approx(2 * np.pi / 8**0.5), "imag": 0}
    assert "-2 w3^2" in cli(*given).out.replace("- ", "-")


def test_a_saved_fit_is_not_repeated_and_takes_other_values(tmp_path):
    times, saved = np.linspace(0, 60, 200), tmp_path / "fit.json"
    rates = noisy(euler_rates(np.diag([2.0, 3.0, 4.0]), [0.3, 0.2, 1.0], times), 1e-3)
    rbfit.fit(rbfit.RigidBody(I3=4.0), rbfit.Telemetry(time=times, rates=rates)).save(saved)
    assert cli("stability", saved).out.startswith("A steady spin")
    axes = cli("stability", saved, "--set=I2=4.5", "--json").json["axes"]
    assert [axis["rigid"] for axis in axes] == ["stable", "stable", "unstable"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "give a gyro record"),
        (["--set=I1=3"], "needs a value for I2"),
        (["--set=I1=1", "--set=I2=1", "--set=I3=3"], "no body has"),
        (["--set=ratio_min=0.5", "--set=ratio_mid=0.8", "--spin=0"], "not zero"),
        (["--model=kepler", "--set=mu=1"], "no freely turning body"),
    ],
)
def test_bad_input_is_refused(words, message):
    run = cli("stability", *words)
    assert run.status == 2
    assert message in run.err
