"""Throws under a torque that the model lacks, integrated by SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation
from support import euler_rates, noisy

import rbfit
from rbfit.guides.guide import guide_for

MOMENTS, TIMES = np.array([0.45, 0.75, 1.0]), np.linspace(0, 15, 300)


def buffeted(seed, size=3e-3):
    random = np.random.default_rng(seed)
    torque = CubicSpline(np.linspace(0, 15, 30), random.normal(0, size, (30, 3)))

    def field(t, w):
        return (np.cross(MOMENTS * w, w) + torque(t)) / MOMENTS

    rates = solve_ivp(field, (0, 15), [0.9, 0.5, 1.1], t_eval=TIMES, rtol=1e-7, atol=1e-9).y.T
    return rbfit.Telemetry(time=TIMES, rates=noisy(rates, 5e-4, seed))


def test_errors_match_the_scatter_that_an_unknown_torque_causes():
    records = [buffeted(seed) for seed in range(30)]
    results, textbook = ([rbfit.fit(rbfit.RigidBody(), one, widen=widen) for one in records] for widen in (True, False))
    misses, plain = (np.array([one.values["ratio_min"] - 0.45 for one in fits]) for fits in (results, textbook))
    scores = misses / [one.errors["ratio_min"] for one in results]
    assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.5
    assert np.sqrt(np.mean((plain / [one.errors["ratio_min"] for one in textbook]) ** 2)) > 3
    assert np.linalg.norm(misses) < np.linalg.norm(plain)
    assert all(any("torque that the model lacks" in text for text in one.assumptions) for one in results)
    # The model, the values and the residuals are those of one trajectory.
    fitted = rbfit.simulate(results[0].model, TIMES)["rates"]
    np.testing.assert_allclose(results[0].residuals["rates"], records[0].rates - fitted, atol=1e-8)


def test_the_trajectory_follows_a_throw_whose_drag_is_uneven():
    moments, w0, times = np.array([0.22, 0.8, 1.0]), np.array([1.0, 23.0, 6.0]), np.linspace(0, 0.85, 85)

    def field(t, w):
        return np.cross(moments * w, w) / moments - np.array([0.9, 0.05, 0.4]) * w

    rates = solve_ivp(field, (0, 0.85), w0, t_eval=times, rtol=1e-9, atol=1e-9).y.T
    data = rbfit.Telemetry(time=times, rates=noisy(rates, 0.01))
    result, textbook = (rbfit.fit(rbfit.RigidBody(), data, widen=widen) for widen in (True, False))
    assert any("torque that the model lacks" in text for text in result.assumptions)
    assert np.linalg.norm(result.noise["rates"]) < 2 * np.linalg.norm(textbook.noise["rates"])
    assert (np.abs(result.values["w0"] - w0) < 3 * result.errors["w0"]).all()


def test_several_throws_pool_their_evidence():
    joint = rbfit.fit(rbfit.RigidBody(), [buffeted(seed) for seed in range(6)])
    assert abs(joint.values["ratio_min"] - 0.45) < 3 * joint.errors["ratio_min"]
    assert joint.errors["ratio_min"] < 0.6 * np.median([one.errors["ratio_min"] for one in joint.windows])
    assert "window_disagrees" not in joint.flags


def test_free_motion_keeps_the_estimates_of_least_squares():
    data = buffeted(0, size=0.0)
    assert rbfit.fit(rbfit.RigidBody(), data).values == rbfit.fit(rbfit.RigidBody(), data, widen=False).values


@pytest.mark.parametrize("turn", [[0, 0, np.pi / 2 + 0.2], [0.1, 0, np.pi], [2.0, 0.3, 0.0]])
def test_each_moment_takes_the_number_of_the_nearest_axis(turn):
    body = rbfit.RigidBody(I1=0.45, I2=0.75, I3=1.0, axes=turn)
    same = body.replace(**guide_for(body).renumbered(["I1", "I2", "I3", "axes"]))
    np.testing.assert_allclose(same.inertia_tensor(), body.inertia_tensor(), atol=1e-12)
    assert Rotation.from_rotvec(same.axes).as_matrix().diagonal().min() > 0.7
    assert guide_for(same).renumbered(["I1", "I2", "I3", "axes"]) is None


def test_a_start_with_other_numbers_ends_at_the_same_ones():
    data = rbfit.Telemetry(time=TIMES, rates=noisy(euler_rates(np.diag(MOMENTS), [0.9, 0.5, 1.1], TIMES), 0.01))
    starts = {"I1": 0.75, "I2": 0.45, "axes": [0, 0, np.pi / 2], "w0": [0.9, 0.5, 1.1], "drag": 0.0}
    result = rbfit.fit(rbfit.RigidBody(I3=1.0, **{name: rbfit.Free(start) for name, start in starts.items()}), data)
    assert [result.values["I1"], result.values["I2"]] == pytest.approx([0.45, 0.75], abs=0.01)
    assert not result.alternatives


def agree(one, other, name="ratio_min"):
    assert abs(one.values[name] - other.values[name]) < 0.3 * one.errors[name]
    assert one.errors[name] == pytest.approx(other.errors[name], rel=0.25)
    assert one.flags == other.flags


def test_neither_a_vague_prior_nor_a_robust_loss_switches_the_links_off():
    plain = rbfit.fit(rbfit.RigidBody(), buffeted(3))
    agree(plain, rbfit.fit(rbfit.RigidBody(drag=rbfit.Free(prior=(0.0, 1e6))), buffeted(3)))
    robust = rbfit.fit(rbfit.RigidBody(), buffeted(3), loss="huber")
    assert robust.process_noise and abs(robust.values["ratio_min"] - 0.45) < 3 * robust.errors["ratio_min"]


@pytest.mark.parametrize("pace", [1e-3, 0.3, 30.0])
def test_the_clocks_scale_changes_nothing(pace):
    data = buffeted(4)
    scaled = rbfit.Telemetry(time=data.time / pace, rates=data.rates * pace)
    agree(rbfit.fit(rbfit.RigidBody(), data), rbfit.fit(rbfit.RigidBody(), scaled))


@pytest.mark.parametrize("method", ["profile", "bootstrap"])
def test_intervals_rest_on_the_same_likelihood(method):
    result = rbfit.fit(rbfit.RigidBody(), buffeted(5))
    ends = rbfit.intervals(result, method, names=["ratio_min"], draws=400)["ratio_min"]
    np.testing.assert_allclose(ends, result.interval("ratio_min"), atol=0.5 * result.errors["ratio_min"])


def test_the_estimator_follows_the_data_as_the_fit_does():
    data = buffeted(5)
    other = rbfit.Telemetry(time=TIMES, rates=data.rates + 0.3 * (buffeted(6).rates - data.rates) * 0.02)
    result, again = rbfit.fit(rbfit.RigidBody(), data), rbfit.fit(rbfit.RigidBody(), other)
    solve, error = rbfit.estimator(result), result.errors["ratio_min"]
    assert solve()["ratio_min"] == pytest.approx(result.values["ratio_min"], abs=0.05 * error)
    assert solve({"rates": other.rates})["ratio_min"] == pytest.approx(again.values["ratio_min"], abs=0.2 * error)
