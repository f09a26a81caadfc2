import re

import numpy as np
import pytest
from support import drift_record, noisy

import rbfit
from rbfit.fitting.checks.terms import columns

TIMES = np.arange(400.0)
KNOWN = {"I1": 30.0, "I2": 27.0, "I3": 20.0}


def message(result):
    return dict(result.warnings)["missing_term"]


def stated_move(result, name):
    return float(re.search(rf"{name} by ([\d.e+-]+)", message(result))[1])


def test_clean_records_raise_no_alarm_and_state_what_cannot_show(spinner):
    exact = spinner(TIMES, sigma=0.0)["rates"]
    for seed in range(20):
        result = rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=TIMES, rates=noisy(exact, 4e-4, seed)))
        assert not result.flags
    assert "scale error" in result.assumptions[0]


def test_slow_noise_is_not_taken_for_a_term(spinner):
    exact, flagged = spinner(TIMES, sigma=0.0)["rates"], 0
    for seed in range(12):
        white = noisy(np.zeros((600, 3)), 3e-4, seed)
        slow = np.column_stack([np.convolve(axis, 0.95 ** np.arange(201), "valid") for axis in white.T])
        flagged += "missing_term" in rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=TIMES, rates=exact + slow)).flags
    assert flagged <= 1


@pytest.mark.parametrize(
    ("times", "missing"),
    [(TIMES, False), (np.cumsum(np.append(0, np.random.default_rng(1).uniform(5, 25, 120))), False), (TIMES, True)],
    ids=["dense", "sparse", "with missing cells"],
)
def test_a_rotor_is_named_with_the_move_that_it_causes(spinner, times, missing):
    rates = spinner(times, rotor=(0, 0, 0.3), sigma=3e-5)["rates"].copy()
    rates[7 :: 9 if missing else len(times), 1] = np.nan if missing else rates[7, 1]
    result = rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=times, rates=rates))
    assert "--part rotor" in message(result)
    assert stated_move(result, "ratio_min") == pytest.approx(abs(result.values["ratio_min"] - 2 / 3), rel=0.15)


def test_the_stated_move_is_that_of_a_refit(spinner):
    data = spinner(TIMES, reads=lambda t, w: w + np.array([0, 0, 0.02]))
    plain, whole = (rbfit.fit(rbfit.RigidBody(**free), data) for free in ({}, {"bias": rbfit.Free()}))
    assert "--free bias" in message(plain)
    assert "missing_term" not in whole.flags
    moved = abs(whole.values["ratio_min"] - plain.values["ratio_min"])
    assert stated_move(plain, "ratio_min") == pytest.approx(moved, rel=0.15)


@pytest.mark.parametrize(
    ("trap", "remedy"),
    [
        ({"rotor": (0, 0, 5.0)}, "--part rotor"),
        ({"rotor": (0.5, -0.3, -3.0)}, "--part rotor"),
        ({"gamma": 2e-5}, "--model dissipative"),
        ({"eddy": 0.004}, "--torque eddy"),
        ({"reads": lambda t, w: w + np.outer(t, [1e-5, -1e-5, 1e-5])}, "--free bias_drift"),
    ],
)
def test_a_rigid_fit_names_the_term_first(spinner, trap, remedy):
    first, _, _ = message(rbfit.fit(rbfit.RigidBody(), spinner(TIMES, **trap))).partition("explains as much")
    assert remedy in first


@pytest.mark.parametrize(
    ("trap", "remedy"),
    [
        ({"reads": lambda t, w: w * [1.01, 0.99, 1.01]}, "--free scale"),
        ({"reads": lambda t, w: w + np.cross([0.01, 0.0, 0.005], w)}, "--free misalignment"),
        ({"drag": 5e-5}, "--free drag"),
    ],
)
def test_a_damped_fit_names_the_term(spinner, trap, remedy):
    assert remedy in message(rbfit.fit(rbfit.DissipativeBody(**KNOWN), spinner(TIMES, gamma=5e-5, **trap)))


def test_a_gross_wheel_is_named_though_a_bias_explains_it_as_well(spinner):
    assert "--part rotor" in message(rbfit.fit(rbfit.RigidBody(), spinner(TIMES, (0.3, 0.05, 1.0), rotor=(0, 0, -8.0))))


def test_eddy_braking_does_not_pass_for_damping_where_it_leaves_no_trace(spinner):
    result = rbfit.fit(rbfit.DissipativeBody(**KNOWN, drag=rbfit.Free()), spinner(TIMES, (0.1, 0.02, 1.0), eddy=0.002))
    assert result.values["gamma"] > 10 * result.errors["gamma"]
    assert "cannot tell the fitted drag from eddy braking" in message(result)
    assert stated_move(result, "gamma") == pytest.approx(result.values["gamma"], rel=0.15)


def test_blocks_and_a_robust_loss_change_nothing(spinner, monkeypatch):
    data = spinner(TIMES, rotor=(0, 0, 1.0))
    whole = stated_move(rbfit.fit(rbfit.RigidBody(), data), "ratio_min")
    assert stated_move(rbfit.fit(rbfit.RigidBody(), data, loss="huber"), "ratio_min") == pytest.approx(whole, rel=0.1)
    monkeypatch.setattr(columns, "_BLOCK", 64)
    assert stated_move(rbfit.fit(rbfit.RigidBody(), data), "ratio_min") == pytest.approx(whole, rel=0.05)
    thinned = rbfit.Telemetry(time=TIMES[::4], rates=data["rates"][::4])
    assert stated_move(rbfit.fit(rbfit.RigidBody(), thinned), "ratio_min") == pytest.approx(whole, rel=0.2)


def test_a_joint_fit_is_tested_as_one(spinner):
    spins = ((0.2, 0.05, 1.0), (0.1, 0.2, 0.7))
    for rotor in (0.0, 0.5):
        records = [spinner(TIMES[::3], w0, rotor=(0, 0, rotor), seed=seed) for seed, w0 in enumerate(spins)]
        result = rbfit.fit(rbfit.RigidBody(), records)
        assert "--part rotor" in message(result) if rotor else not result.flags


def test_a_slow_fit_says_that_its_drag_may_be_eddy_braking():
    time = np.linspace(0, 4e4, 120)  # an axisymmetric body with A = 30 and C = 20 under an eddy constant of 5e-4
    across, along = 0.1 * np.exp(-5e-4 / 30 * time), np.exp(-5e-4 / 20 * time)
    nutation = np.arctan2(30 * across, 20 * along)
    data = rbfit.Telemetry(time=time, nutation=noisy(nutation, 1e-3), spin_rate=noisy(along, 1e-3, 1))
    assert "eddy braking" in message(rbfit.fit(rbfit.EnergySink(A=30.0, C=20.0, drag=rbfit.Free()), data))


def test_an_angle_alone_assumes_internal_loss_also_in_a_fleet():
    alone, (first, _) = (
        rbfit.fit(rbfit.Rimrott(), drift_record()),
        rbfit.fit_many(rbfit.Rimrott(), [drift_record()] * 2),
    )
    assert "Eddy" in alone.assumptions[0]
    assert first.assumptions == alone.assumptions
    assert not alone.flags
