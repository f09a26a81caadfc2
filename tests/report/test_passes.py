"""Everything that follows a fit of a slow model to raw rates, on passes that SciPy integrates."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support import cli, noisy, rimrott_angles

import rbfit
from rbfit.analysis.forecast.subject import Subject
from rbfit.results.nutation import pass_means

A, C, H, NU0, RATE, SIGMA = 30.0, 20.0, 21.0, 0.2, 4e-6, 3e-4
STARTS = np.arange(12) * 40_000.0


@pytest.fixture(scope="module")
def result():
    """Over one pass, an axisymmetric body's rates go round a cone."""
    time = (STARTS[:, None] + np.arange(40.0)).ravel()
    nu = rimrott_angles(NU0, RATE, time)
    spin = H * np.cos(nu) / C
    phase = spin * (1 - C / A) * (time % 40_000) + np.repeat(np.random.default_rng(1).uniform(0, 7, 12), 40)
    rates = np.column_stack([H * np.sin(nu) / A * np.sin(phase), H * np.sin(nu) / A * np.cos(phase), spin])
    return rbfit.fit(rbfit.Rimrott(), rbfit.Telemetry(time=time, rates=noisy(rates, SIGMA, 2)), widen=False)


def test_the_text_says_where_the_motion_ends(result):
    text = " ".join(repr(result).split())
    assert text.startswith("The nutation grows") and "in 12 passes" in text
    assert f"at about {np.degrees(H / A):.3g} deg/s" in text


def test_the_measured_history_scatters_about_the_truth_by_its_errors(result):
    means = pass_means(Subject(result), "nutation")
    pulls = (means.value - rimrott_angles(NU0, RATE, np.append(0, means.time))[1:]) / means.error
    assert len(pulls) == 12 and 0.4 < np.sqrt(np.mean(pulls**2)) < 2.5


def test_the_plot_has_the_history_and_one_pass(result):
    history, close = (next(one for one in result.plot().axes if name in one.get_ylabel()) for name in ("nut", "rates"))
    assert np.ptp(history.get_xlim()) > 5 and history.collections and np.ptp(close.get_xlim()) < 50


def test_the_commands_work_on_the_saved_fit(result, tmp_path):
    result.save(saved := tmp_path / "fit.json")
    crossing = cli("predict", saved, "--until", "nutation=60deg", "--json", "--plot", tmp_path / "a.png").json[
        "crossing"
    ]
    truth = brentq(lambda t: rimrott_angles(NU0, RATE, [0, t])[1] - np.pi / 3, 1e5, 1e7)
    assert abs(crossing["time"] - truth) < 4 * crossing["error"] < 0.01 * truth
    assert cli("sensitivity", saved, "--json").json["quantity"] == "nutation"
    run = cli(
        "plan", saved, "--duration", "6:9d", "--best", 3, "--noise", "rates=0.02deg/s", "--plot", tmp_path / "b.png"
    )
    assert "3 samples of rates" in run.out


def test_planning_the_same_passes_again_gains_the_root_of_two(result):
    found = rbfit.plan(result, result.data[0].time)
    assert found.errors["time_constant"] == pytest.approx(found.before["time_constant"] / np.sqrt(2), rel=0.05)
