"""Fits with no model named."""

import json

import numpy as np
import pytest
from spinner import DAY, OBLATE, PROLATE, integrate, mission, schedule
from support import assert_recovers, drift_record, noisy

import rbfit
from rbfit.cli import main
from rbfit.telemetry import to_csv

TIMES = np.linspace(0, 72000, 200)


def test_passes_give_their_time_constant_and_so_does_their_history():
    data, _ = mission(schedule(16, 9), np.arange(60.0), law="beta", bias=2e-3)
    result = rbfit.fit_auto(data)
    assert result.model.beta is not None and "averaged" in result.choice
    assert result.values["time_constant"] == pytest.approx(4 * DAY, rel=0.01)
    again = rbfit.fit_auto(rbfit.history(data))
    assert "The law with beta beats that with gamma" in again.choice
    assert again.values["time_constant"] == pytest.approx(4 * DAY, rel=0.01)


def test_an_angle_means_rimrott_unless_that_fits_poorly_and_another_law_well():
    assert rbfit.fit_auto(drift_record()).model.label == "rimrott"
    sink = rbfit.Telemetry(TIMES, nutation=noisy(np.arctan(0.1 * np.exp(6e-5 * TIMES)), 0.005))
    assert rbfit.fit_auto(sink).values["rate"] == pytest.approx(6e-5, rel=0.02)


def test_an_unknown_parameter_is_refused_by_name():
    with pytest.raises(rbfit.InputError, match="nu1"):
        rbfit.fit_auto(drift_record(), known={"nu1": 0.1})


def test_the_command_names_a_kick_and_then_shares_the_damping(tmp_path, capsys):
    angle = noisy(np.where(TIMES < 40000, 0.05, 0.3) * np.exp(-TIMES / 20000), 2e-4)
    (path := tmp_path / "synthetic.csv").write_text(to_csv(TIMES, {"nutation": angle}))
    main(["fit", str(path), "--json"])
    answer = json.loads(capsys.readouterr().out)
    assert answer["choice"].startswith("rbfit chose rimrott")
    assert "--window auto" in answer["warnings"][0]["message"]
    assert main(["fit", str(path), "--window", "auto", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert len(answer["records"]) == 2
    assert answer["estimates"]["time_constant"]["value"] == pytest.approx(20000, rel=0.01)


def test_passes_that_mostly_show_no_wobble_give_the_inertia_and_the_bias_together():
    moments, time, rng = (4.98, 5.0, 1.0), np.arange(150.0), np.random.default_rng(0)
    spins = np.linspace(0.4, 1.2, 8)
    rates = [integrate(moments, [0.02 * (k % 3 == 1), spin, 0.0], time) for k, spin in enumerate(spins)]
    rates = np.concatenate(rates) + [-0.05, 0.0, 0.01] + rng.normal(0, 1e-3, (1200, 3))
    data = rbfit.Telemetry(np.add.outer(schedule(8, 30), time).ravel(), rates=rates)
    result = rbfit.fit_auto(data)
    assert result.converged and not result.changes
    for name, truth in {"ratio_min": 0.2, "bias_x": -0.05}.items():
        assert abs(result.values[name] - truth) < 3.5 * result.errors[name] < 0.5 * abs(truth)


@pytest.mark.parametrize("cadence", ["passes", "beacons"])
@pytest.mark.parametrize(("moments", "tilt"), [(PROLATE, 0.1), (OBLATE, 0.8)])
@pytest.mark.parametrize(("law", "drag"), [("gamma", 1e-7), ("beta", 0.0)])
def test_the_likelihood_chooses_the_law(cadence, moments, tilt, law, drag):
    times = (schedule(16, 9), np.arange(60.0)) if cadence == "passes" else (np.arange(600) * 1300.0, np.zeros(1))
    result = rbfit.fit_auto(mission(*times, moments, tilt, law=law, drag=drag, bias=2e-3)[0])
    assert result.model.values()[law] is not None and not result.changes
    assert_recovers(result, time_constant=4 * DAY, drag=drag)


def test_the_errors_cover_a_law_that_the_record_allows():
    data, _ = mission(schedule(6, 2), np.arange(60.0), tilt=0.9, time_constant=400 * DAY, law="beta")
    result, own = rbfit.fit_auto(data), rbfit.fit(rbfit.AveragedBody(), data)
    assert "cannot tell" in result.choice
    assert abs(own.values["rate"] - 1 / (400 * DAY)) > 10 * own.errors["rate"]
    assert abs(result.values["rate"] - 1 / (400 * DAY)) < 2.5 * result.errors["rate"]
    assert result.budget("rate")["law"] > 5 * result.budget("rate")["noise"]


def test_without_damping_the_time_constant_gets_a_limit():
    result = rbfit.fit_auto(mission(schedule(12, 6), np.arange(60.0), tilt=0.4, time_constant=1e9 * DAY)[0])
    assert abs(result.values["rate"]) < 3 * result.errors["rate"] < 1 / (1000 * DAY)
    assert "The time constant is longer than" in " ".join(result.text().split())
    assert not result.flags - {"unidentifiable"}


def test_an_energy_that_rises_is_flagged():
    result = rbfit.fit_auto(mission(schedule(12, 6), np.arange(60.0), tilt=0.5, time_constant=-4 * DAY)[0])
    assert "energy rises" in dict(result.warnings)["check_input"]


def test_a_disc_that_spins_beyond_the_gyros_range_gives_its_flight_and_its_time_constant():
    time, random = np.arange(0, 4, 0.01), np.random.default_rng(0)
    rates = np.cumsum(random.normal(0, 0.3, (400, 3)), axis=0)
    rates[130:250] = integrate((1.0, 1.0, 1.9), [6.0, 0.0, 40.0], time[:120], gamma=1 / (1.5 * 76**2 * (1 - 1 / 1.9)))
    rates[125:253, 2] = np.nan
    (flight,) = rbfit.free_windows(rbfit.Telemetry(time, rates=noisy(rates, 0.02)))
    assert 1.3 <= flight.time[0] < 1.4 and 2.4 < flight.time[-1] < 2.5
    result = rbfit.fit_auto(flight, known={"I1": 1.0, "I2": 1.0, "I3": 1.9})
    assert result.values["time_constant"] == pytest.approx(1.5, rel=0.05)
