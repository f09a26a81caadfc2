import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import assert_recovers, euler_rates, noisy, scipy_solve

import rbfit

AXES = Rotation.from_rotvec([0.3, -0.5, 0.2]).as_matrix()
MOMENTS = np.array([0.45, 0.75, 1.0])
TIMES = np.linspace(0, 150, 400)


def tensor(moments=MOMENTS):
    return AXES @ np.diag(moments) @ AXES.T


def record(principal_rates=(0.5, 0.8, 0.3), moments=MOMENTS, times=TIMES, sigma=0.01, seed=0, drag=0.0, bias=0.0):
    rates = euler_rates(tensor(moments), AXES @ principal_rates, times, drag)
    return rbfit.Telemetry(time=times, rates=noisy(rates + bias, sigma, seed))


def test_ratios_axes_and_drag_are_recovered():
    result = rbfit.fit(rbfit.RigidBody(), record(drag=2e-3))
    assert_recovers(result, ratio_min=0.45, ratio_mid=0.75, drag=2e-3, w0=AXES @ [0.5, 0.8, 0.3], axis_max=AXES[:, 2])
    assert not result.warnings
    assert "I1" not in result.values
    fitted = np.asarray(result.model.inertia_tensor())
    np.testing.assert_allclose(fitted / np.trace(fitted), tensor() / MOMENTS.sum(), atol=2e-3)


@pytest.mark.parametrize(
    ("moments", "rates"),
    [
        ((0.45, 0.75, 1.0), (0.2, 1.0, 0.2 * np.sqrt(0.45 * 0.3 / 0.25 * (1 + 1e-3)))),
        ((0.45, 0.75, 1.0), (0.2, 1.0, 0.2 * np.sqrt(0.45 * 0.3 / 0.25 * (1 - 1e-3)))),
        ((0.45, 0.75, 1.0), (0.002, 1.0, 0.001)),
        ((0.6, 0.602, 1.0), (0.5, 0.3, 0.8)),
        ((0.07, 0.93, 1.0), (0.6, 0.7, 0.3)),
        ((0.45, 0.75, 1.0), (0.03, 0.0, 1.0)),
    ],
    ids=[
        "outside the separatrix",
        "inside it",
        "from the unstable axis",
        "nearly axisymmetric",
        "flat",
        "small wobble",
    ],
)
def test_hard_bodies_are_found_without_a_start(moments, rates):
    result = rbfit.fit(rbfit.RigidBody(), record(rates, moments))
    assert_recovers(result, ratio_min=moments[0], ratio_mid=moments[1])
    assert np.sqrt(np.mean(result.residuals["rates"] ** 2)) < 0.0103


def test_data_without_noise_is_fitted_exactly_and_raises_no_flag():
    result = rbfit.fit(rbfit.RigidBody(), record(sigma=0.0))
    assert result.values["ratio_min"] == pytest.approx(0.45, abs=1e-8)
    assert result.converged
    assert not result.warnings


def test_a_steady_spin_says_nothing_of_the_inertia():
    result = rbfit.fit(rbfit.RigidBody(), record((0.0, 0.0, 1.0)))
    assert "unidentifiable" in result.flags
    assert result.errors["ratio_min"] is result.errors["ratio_mid"] is None


def test_motion_that_is_not_free_is_called_a_poor_fit():
    wandering = np.cumsum(noisy(np.zeros((400, 3)), 0.2), axis=0)
    result = rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=TIMES, rates=wandering))
    assert any(flag.code == "poor_fit" and "--window auto" in flag.message for flag in result.warnings)
    codes = [flag.code for flag in result.warnings]
    assert codes.index("poor_fit") < codes.index("correlated_residuals")


def test_a_record_that_starts_beside_the_middle_axis_and_has_few_samples_in_each_flip():
    times = np.linspace(0, 1279, 318)
    rates = euler_rates(np.diag([0.6178, 0.6892, 1.0]), [0.01074, 0.9999, 0.004043], times)
    for seed in range(12):
        result = rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=times, rates=noisy(rates, 0.01, seed)))
        assert_recovers(result, ratio_min=0.6178, ratio_mid=0.6892)


def test_missing_cells_gaps_and_unequal_noise():
    data = record(sigma=np.array([0.002, 0.002, 0.05]))
    rates = data.rates.copy()
    rates[::7, 1] = rates[100:160] = np.nan
    result = rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=TIMES, rates=rates))
    assert_recovers(result, ratio_min=0.45, ratio_mid=0.75)
    assert result.samples == 340
    told = rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=TIMES, rates=rates, sigma=[0.002, 0.002, 0.05]))
    assert result.errors == pytest.approx(told.errors, rel=0.1)


def test_one_known_moment_gives_the_others_and_bias_can_be_freed():
    bias = np.array([0.02, -0.03, 0.01])
    result = rbfit.fit(rbfit.RigidBody(I3=8.0, bias=rbfit.Free()), record(bias=bias))
    assert_recovers(result, I1=3.6, I2=6.0, bias=bias)


def test_ratios_from_quaternions_alone_whatever_their_sign():
    def field(_, y):
        w, vector, scalar = y[:3], y[3:6], y[6]
        change = np.linalg.solve(tensor(), np.cross(tensor() @ w, w))
        return [*change, *(scalar * w + np.cross(vector, w)) / 2, -vector @ w / 2]

    times = np.linspace(0, 80, 400)
    states = scipy_solve(field, [0.5, 0.8, 0.3, *Rotation.from_rotvec([1.0, -2.0, 0.5]).as_quat()], times)
    measured = (Rotation.from_quat(states[:, 3:]) * Rotation.from_rotvec(noisy(np.zeros((400, 3)), 0.01))).as_quat()
    signs = np.random.default_rng(1).choice([-1, 1], (400, 1))
    result = rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=times, quaternion=measured * signs))
    assert_recovers(result, ratio_min=0.45, ratio_mid=0.75)
    np.testing.assert_allclose(result.noise["quaternion"], 0.01, rtol=0.1)


def test_a_joint_fit_shares_the_body_and_flags_a_record_of_another():
    spins = [(0.5, 0.8, 0.3), (1.0, 0.2, 0.3), (0.2, 0.3, -1.0)]
    records = [record(spin, times=TIMES[:200], seed=seed) for seed, spin in enumerate(spins)]
    joint = rbfit.fit(rbfit.RigidBody(), records)
    assert_recovers(joint, ratio_min=0.45, ratio_mid=0.75)
    np.testing.assert_allclose(joint.values["w0[2]"], AXES @ spins[1], atol=0.01)
    assert joint.errors["ratio_min"] < min(window.errors["ratio_min"] for window in joint.windows)
    assert not joint.warnings

    stranger = record(spins[2], moments=(0.5, 0.75, 1.0), times=TIMES[:200])
    flags = [
        flag
        for flag in rbfit.fit(rbfit.RigidBody(), [*records[:2], stranger]).warnings
        if flag.code == "window_disagrees"
    ]
    assert [flag.message[:8] for flag in flags] == ["Record 3"]


def test_a_gap_too_long_to_count_the_wobbles_in_is_flagged():
    def flags(gap):
        times = np.concatenate([TIMES[:100], TIMES[100:104] + gap])
        body = rbfit.RigidBody(I1=0.45, I2=0.75, I3=1.0, w0=[0.5, 0.8, 0.3])
        rates = noisy(rbfit.simulate(body, times)["rates"], 0.01)
        return rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=times, rates=rates)).flags

    assert not flags(30.0)
    assert "multiple_solutions" in flags(1e5)


def test_degrees_taken_for_radians_are_suspected():
    result = rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=TIMES, rates=np.degrees(record().rates)))
    assert "deg/s" in dict(result.warnings)["check_input"]


def test_a_few_attitudes_days_apart_are_refused_at_once():
    data = rbfit.Telemetry(time=[0, 1, 2, 1e5], quaternion=Rotation.random(4, rng=0).as_quat())
    with pytest.raises(rbfit.InputError, match="too few"):
        rbfit.fit(rbfit.RigidBody(), data)
