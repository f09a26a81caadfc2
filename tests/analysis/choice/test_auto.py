"""Fits with no model named."""

import json

import numpy as np
import pytest
from spinner import DAY, integrate, mission, schedule
from support import drift_record, noisy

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
    assert result.converged and len(result.data) == 8
    for name, truth in {"ratio_min": 0.2, "bias_x": -0.05}.items():
        assert abs(result.values[name] - truth) < 3.5 * result.errors[name] < 0.5 * abs(truth)
