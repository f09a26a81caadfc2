"""Craft that change and telemetry that only seems to, with the truth from SciPy."""

import json
from functools import cache

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from spinner import DAY, PROLATE, mission, schedule
from support import assert_recovers, cli

import rbfit

STARTS, PASS = schedule(24, 8), np.arange(80.0)
FIRST = 13  # the pass after the change
GAP = STARTS[FIRST - 1] + PASS[-1], STARTS[FIRST]
AFTER = {
    "damping": {"time_constant": 9 * DAY},
    "momentum": {"spin": 1.1, "time_constant": 4 * DAY / 1.1**2},
    "inertia": {"moments": (30.0, 28.0, 18.5)},
}


@cache
def steady():
    return mission(STARTS, PASS)[0]


@cache
def changing(what):
    """The record, and the true nutation on day 9."""
    times = np.concatenate([STARTS[:FIRST], [np.mean(GAP)]])
    before, truth = mission(times, PASS)
    # The second mission takes the tilt of the first at the change, which goes nearly with the angle.
    tilt = 0.1 * truth["nutation"][-1] / truth["nutation"][0]
    tilt *= truth["nutation"][-1] / mission(times[:2], PASS, tilt=tilt)[1]["nutation"][0]
    later = np.concatenate([[np.mean(GAP)], STARTS[FIRST:], [9 * DAY]]) - np.mean(GAP)
    after, truth = mission(later, PASS, tilt=tilt, seed=1, **AFTER[what])
    rates = np.concatenate([before.rates[: -len(PASS)], after.rates[len(PASS) : -len(PASS)]])
    return rbfit.Telemetry(steady().time, rates=rates), truth["nutation"][-1]


@cache
def fitted(what):
    return rbfit.fit_auto(changing(what)[0])


def with_rates(rates):
    return rbfit.Telemetry(steady().time, rates=rates)


@pytest.mark.parametrize("what", AFTER)
def test_a_change_is_named_and_dated_and_the_forecast_goes_on_from_it(what):
    result, ahead = fitted(what), changing(what)[1]
    (change,) = result.changes
    assert change.what == what and change.interval[0] <= np.mean(GAP) <= change.interval[1]
    assert GAP[0] - DAY / 2 < change.time < GAP[1] + DAY / 2
    assert result.flags == {"changed"} | ({"check_input"} if what == "momentum" else set())
    moments = AFTER[what].get("moments", PROLATE)
    assert_recovers(result, time_constant=AFTER[what].get("time_constant", 4 * DAY), ratio_min=moments[2] / 30)
    crossing = rbfit.predict(result, until=("nutation", ahead)).crossing
    assert crossing.error < 0.02 * DAY
    assert abs(crossing.time - 9 * DAY) < 4 * crossing.error + 5e-4 * 9 * DAY  # the truth is from a table
    assert crossing.robust_interval[0] < 9 * DAY < crossing.robust_interval[1]


def test_before_a_change_the_prediction_is_that_of_the_earlier_arc():
    result, times = fitted("momentum"), np.array([DAY, 7 * DAY])
    whole = rbfit.predict(result, times)
    own = [rbfit.predict(result, [time - result.data[k].time[0]], record=k) for k, time in enumerate(times)]
    for field in ("values", "errors"):
        expected = [getattr(one, field)["nutation"][0] for one in own]
        np.testing.assert_allclose(getattr(whole, field)["nutation"], expected, rtol=1e-9)


def test_a_saved_result_keeps_its_changes_and_can_be_fitted_again(tmp_path):
    (result := fitted("damping")).save(path := tmp_path / "fit.json")
    back = rbfit.load(path)
    assert back.to_dict() == json.loads(json.dumps(result.to_dict()))
    assert back.warnings[0].figures["time"] == result.changes[0].time and back.model.gamma == result.model.gamma
    np.testing.assert_array_equal(back.history.nutation, result.history.nutation)
    ends = rbfit.intervals(back, names=["time_constant"])["time_constant"]
    np.testing.assert_allclose(ends, result.interval("time_constant"), atol=0.2 * result.errors["time_constant"])
    printed = cli("predict", path, "--until", "nutation=40deg", "--plot", tmp_path / "ahead.png").out
    assert printed.index("over the laws") < printed.index("By the fitted law")


def troubled(kind):
    random, rates = np.random.default_rng(5), steady().rates.copy()
    if kind == "noise by pass":
        return rates + np.repeat(random.lognormal(-7, 1, (24, 1)), 80, axis=0) * random.normal(size=rates.shape)
    if kind == "bias by pass":
        return rates + np.repeat(random.normal(0, 3e-3, (24, 3)), 80, axis=0)
    if kind == "drifting bias":
        return rates + np.outer(np.sin(steady().time / (3 * DAY)), [4e-3, -2e-3, 3e-3])
    if kind == "bit flips":
        rates.flat[random.choice(rates.size, 30, replace=False)] += 2.0 ** random.integers(-5, 2, 30)
    if kind == "clock jump":
        rates[845:880] = np.roll(rates[845:880], 4, axis=0)
    return np.round(rates * 200) / 200 if kind == "coarse digits" else rates


@pytest.mark.parametrize(
    "kind", ["noise by pass", "bias by pass", "drifting bias", "bit flips", "clock jump", "coarse digits"]
)
def test_troubles_of_the_telemetry_are_no_change_of_the_craft(kind):
    result = rbfit.fit(rbfit.AveragedBody(), with_rates(troubled(kind)))
    assert not result.changes and result.flags <= {"outliers", "correlated_residuals"}
    assert_recovers(result, time_constant=4 * DAY, ratio_min=19 / 30)
    assert result.errors["time_constant"] < 0.01 * 4 * DAY
    assert [flag.figures["count"] for flag in result.warnings if flag.code == "outliers"] == [30] * ("bit" in kind)


def test_a_clean_record_has_exact_links_and_the_errors_of_least_squares():
    result, textbook = (rbfit.fit(rbfit.AveragedBody(), steady(), widen=widen) for widen in (True, False))
    assert not result.process_noise and not result.warnings
    assert result.errors == pytest.approx(textbook.errors, rel=1e-3)


def test_the_objective_of_passes_has_its_minimum_at_the_fit():
    for data in (steady(), with_rates(troubled("bias by pass"))):
        result, objective = rbfit.fit(rbfit.AveragedBody(), data), rbfit.objective(rbfit.AveragedBody(), data)
        at = objective.params(result.model)
        slopes = jax.jacfwd(objective.loss)(at)
        assert np.linalg.norm(slopes) < 0.1 and objective.loss(at + 0.5) > objective.loss(at)


def same_answer(data, result):
    other = rbfit.fit_auto(data)
    for name in ("time_constant", "ratio_min"):
        assert other.values[name] == pytest.approx(result.values[name], abs=0.3 * result.errors[name])
    assert other.flags == result.flags
    return other


@pytest.mark.parametrize("seed", range(4))
def test_the_mounting_of_the_gyro_changes_nothing(seed):
    turn = Rotation.random(rng=seed) if seed else Rotation.from_rotvec([np.pi, 0, 0])
    result = rbfit.fit_auto(steady())
    other = same_answer(with_rates(turn.apply(steady().rates.copy())), result)
    dates = [rbfit.predict(one, until=("nutation", 1.0)).crossing for one in (result, other)]
    assert dates[1].time == pytest.approx(dates[0].time, abs=0.3 * dates[0].error)


def test_the_split_into_files_and_the_clocks_scale_change_nothing():
    data = steady()
    same_answer([data.take(slice(*ends)) for ends in ((400, 1920), (0, 400))], result := rbfit.fit_auto(data))
    slower = rbfit.fit_auto(rbfit.Telemetry(50 * data.time, rates=data.rates / 50))
    assert slower.values["time_constant"] == pytest.approx(50 * result.values["time_constant"], rel=1e-4)


def test_a_dropout_does_not_make_two_passes_of_one():
    data = steady().take(np.tile((PASS < 30) | (PASS > 50), 24))
    assert "in 24 passes" in rbfit.fit_auto(data).text() and len(rbfit.history(data)) == 24
