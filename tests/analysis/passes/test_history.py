"""The history against SciPy's truth: its values, and whether its sigmas cover them."""

import json

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation
from spinner import DAY, OBLATE, PROLATE, integrate, mission, schedule

import rbfit
from rbfit import InputError, Telemetry, history
from rbfit.cli import main
from rbfit.numerics.polhodes import free_rates, mean_squares
from rbfit.telemetry import to_csv

PASS = np.arange(60.0)


def misses(found, truth, scale=1.0):
    """In sigmas, as channel × row."""
    scales = {"energy": scale, "momentum": scale}
    return np.array([(found[name] - truth[name] / scales.get(name, 1.0)) / found.sigma[name] for name in truth])


@pytest.mark.parametrize("moments", [(3.0, 2.0, 4.0), (4.0, 3.0, 2.0), (2.0, 4.0, 3.0)])
def test_the_free_motion_and_its_averages_are_scipys(moments):
    time, starts = np.arange(0, 600, 0.25), np.random.default_rng(0).normal(size=(3, 3))
    found = free_rates(np.array(moments), starts, np.tile(time, (3, 1)))
    taper = np.hanning(len(time))
    for start, rates in zip(starts, found, strict=True):
        np.testing.assert_allclose(rates[:200], integrate(moments, start, time[:200]), atol=1e-6)
    averaged = np.einsum("t,stk->sk", taper / taper.sum(), found**2)
    np.testing.assert_allclose(mean_squares(np.array(moments), starts**2), averaged, rtol=1e-3)


def test_the_sigmas_cover_the_truth_with_nothing_given():
    rng, scores = np.random.default_rng(0), []
    for seed in range(16):
        moments, tilt = ((PROLATE, 0.1), (OBLATE, 0.6))[seed % 2]
        bias, drag = rng.normal(0, 0.005, 3), rng.choice([0, 2e-7])
        data, truth = mission(schedule(8, 7, seed), PASS, moments, tilt, bias=bias, drag=drag, seed=seed)
        found = history(
            Telemetry(data.time, rates=data.rates @ Rotation.from_rotvec(rng.normal(0, 0.2, 3)).as_matrix())
        )
        assert found.sigma["nutation"].max() < 2e-3
        scores.append(misses(found, truth, moments[2]))
    assert (np.mean(np.abs(scores) < 2, axis=(0, 2)) > 0.85).all()
    assert (np.sqrt(np.mean(np.square(scores), axis=(0, 2))) > 0.6).all()  # nor are they needlessly wide


def test_with_the_body_known_the_sigmas_are_the_noises_alone():
    data, truth = mission(schedule(100, 9), PASS[:30], noise=3e-3)
    found = history(data, rbfit.RigidBody(I1=30.0, I2=28.0, I3=19.0, bias=[0, 0, 0]))
    np.testing.assert_allclose(np.sqrt(np.mean(misses(found, truth) ** 2, axis=1)), 1, atol=0.25)
    assert not any("arbitrary" in note for note in found.source.notes)


def test_an_assumed_moment_brings_its_error():
    data, _ = mission(schedule(6, 5), PASS)
    found = history(data, rbfit.RigidBody(I3=rbfit.Known(19.0, 0.38)))
    np.testing.assert_allclose(found.sigma["momentum"] / found.momentum, 0.02, rtol=0.05)


@pytest.mark.parametrize("factor", [1.0, 0.6])
def test_beacons_need_no_phase(factor):
    starts = np.arange(720) * 1200.0
    data, truth = mission(starts, np.zeros(1), drag=1e-7, kick=(starts[300], factor))
    found = history(data)
    expected = {name: CubicSpline(starts, values)(found.time) for name, values in truth.items()}
    assert np.abs(misses(found, expected, PROLATE[2])).max() < 4
    assert np.median(found.sigma["nutation"] / found.nutation) < 0.04  # nearly all from the unknown inertia


def test_one_long_record_is_cut_into_rows_and_a_glitch_is_left_out():
    time, moments = np.arange(0, 600, 0.5), np.array([20.0, 20.0, 29.0])
    rates = integrate(moments, [0.5, 0.0, 1.0], time, gamma=2e-4)
    angle = np.arccos(29 * rates[:, 2] / np.linalg.norm(moments * rates, axis=1))
    rates += np.random.default_rng(0).normal(0, 1e-3, rates.shape)
    rates[500] += 0.3
    found = history(Telemetry(time, rates=rates))
    assert len(found) == 60
    assert np.abs((found.nutation - np.interp(found.time, time, angle)) / found.sigma["nutation"]).max() < 4
    assert found.sigma["nutation"].max() < 0.003


def test_an_angle_lost_in_the_noise_has_no_floor():
    data, truth = mission(schedule(30, 20), PASS, OBLATE, tilt=0.2, time_constant=2 * DAY, noise=5e-3)
    found = history(data)
    # A plain mean of each sample's angle would stay near 0.0045.
    assert found.nutation[-10:].mean() < 0.0015
    assert np.abs(misses(found, truth, OBLATE[2])[0]).max() < 3.5


def test_a_pass_of_three_samples_gets_a_wide_sigma_and_a_note():
    starts = schedule(10, 5)
    data, truth = mission(starts, PASS)
    body = rbfit.RigidBody(I1=30.0, I2=28.0, I3=19.0, bias=np.zeros(3))  # whose errors all rows would share
    found = history(data.take((data.time < starts[4] + 3) | (data.time >= starts[5])), body)
    assert len(found) == 10
    assert found.sigma["nutation"][4] > 2 * found.sigma["nutation"][3]
    assert abs(misses(found, truth)[0, 4]) < 3
    assert any("fewer than 8 samples" in note for note in found.source.notes)


def test_passes_may_come_as_records_in_any_order():
    data, _ = mission(schedule(5, 5), PASS)
    parts = [data.take(slice(60 * k, 60 * k + 60)) for k in (3, 0, 4, 1, 2)]
    np.testing.assert_allclose(history(parts).nutation, history(data).nutation, rtol=1e-9)
    with pytest.raises(InputError, match="overlap"):
        history([data, parts[0]])


@pytest.mark.parametrize(
    ("channels", "body", "message"),
    [
        ({"nutation": np.ones(60)}, None, "body rates"),
        ({"rates": np.ones((60, 3)) * [1, 1, np.nan]}, None, "constant"),
        ({"rates": np.zeros((60, 3))}, None, "zero"),
        ({"rates": np.ones((60, 3)), "wheel_momentum": np.ones((60, 3))}, None, "wheel"),
        ({"rates": np.ones((60, 3))}, {"drag": 0.0}, "not drag"),
    ],
)
def test_what_has_no_history_is_refused(channels, body, message):
    with pytest.raises(InputError, match=message):
        history(Telemetry(PASS, **channels), body and rbfit.RigidBody(**body))


def test_the_command_writes_a_table_that_reads_back(tmp_path, capsys):
    data, _ = mission(schedule(6, 5), PASS)
    source, output = tmp_path / "synthetic.csv", tmp_path / "history.csv"
    source.write_text(to_csv(1.7e9 + data.time, data.channels).replace("time [s]", "unix_time"))
    assert main(["history", str(source), "--output", str(output), "--plot", str(tmp_path / "h.png")]) == 0
    assert "energy [arbitrary scale]" in capsys.readouterr().out
    assert main(["history", str(source), "--json"]) == 0
    answer, back = json.loads(capsys.readouterr().out), rbfit.read(output)
    assert answer["arbitrary_scale"] and back.source.derived == ("energy", "momentum")
    assert back.source.epoch.startswith("2023-11-14T22:13:49")
    np.testing.assert_allclose(np.diff(back.time), np.diff(answer["time"]))
    for name in ("nutation", "spin_rate", "energy", "momentum"):
        np.testing.assert_array_equal([back[name], back.sigma[name]], [answer[name], answer[f"{name}_sigma"]])
