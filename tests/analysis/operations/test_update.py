"""Updates of a mission whose truth comes from SciPy."""

import json
import runpy
import threading
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from spinner import DAY, OBLATE, mission, schedule
from support import cli, drift_record, euler_rates, noisy

import rbfit
from rbfit.display.files import held, write_whole
from rbfit.telemetry import to_csv

ROOT, PASS = Path(__file__).parents[3], np.arange(80.0)
WEEK, STARTS = ROOT / "data/synthetic_week.csv", schedule(24, 8)


@cache
def steady():
    return mission(STARTS, PASS)[0]


def passes(first, stop, data=None):
    return (data or steady()).take(slice(80 * first, 80 * stop))


@cache
def fitted(stop=20):
    return rbfit.fit_auto(passes(0, stop), known={"I3": 19.0})


def assert_as_the_whole(later):
    whole = fitted(24)
    assert later.samples == whole.samples and later.flags == whole.flags and later.model.I3 == 19.0
    for name in ("time_constant", "gamma", "ratio_min", "ratio_mid"):
        assert later.values[name] == pytest.approx(whole.values[name], abs=0.3 * whole.errors[name])
        assert later.errors[name] == pytest.approx(whole.errors[name], rel=0.05)


def test_an_update_equals_a_fit_of_all_the_data():
    later = rbfit.update(fitted(), passes(18, 24))
    assert_as_the_whole(later)
    assert later.update[:1] + later.update[2:4] == (True, 320, 160) and "4 new passes agree" in later.text()
    assert fitted().update is None


def test_late_passes_are_sorted_in_and_known_ones_change_nothing():
    early = rbfit.fit_auto(steady().take(~np.isin(np.arange(1920) // 80, [0, 7])), known={"I3": 19.0})
    later = rbfit.update(early, [passes(7, 8), passes(0, 1)])
    assert_as_the_whole(later)
    again = rbfit.update(rbfit.update(later, steady()), passes(3, 4))
    assert again.values == later.values and [one.added for one in again.updates] == [160, 0] and again.update.agrees


def test_one_pass_grows_into_a_mission():
    assert (first := rbfit.fit_auto(passes(0, 1), known={"I3": 19.0})).model.label == "rigid"
    assert_as_the_whole(rbfit.update(first, passes(1, 24)))


@pytest.mark.parametrize("factor", [0.9, 1.05])
def test_a_single_pass_off_the_forecast_raises_the_alarm(factor):
    kicked = mission(STARTS, PASS, kick=(STARTS[20], factor))[0]
    assert not rbfit.update(fitted(), passes(20, 21, kicked)).update.agrees


def test_an_angle_history_and_a_joint_fit_of_throws():
    data = drift_record()
    early, rest = rbfit.fit(rbfit.Rimrott(), data.take(slice(60))), data.take(slice(60, 70))
    later = rbfit.update(early, rest)
    assert later.update.agrees and later.values == rbfit.fit(rbfit.Rimrott(), data.take(slice(70))).values
    assert not rbfit.update(early, rbfit.Telemetry(rest.time, nutation=rest.nutation - 0.1)).update.agrees

    def throw(least, seed):
        times = np.linspace(0, 15, 150)
        return rbfit.Telemetry(
            times, rates=noisy(euler_rates(np.diag([least, 0.75, 1]), [0.9, seed / 5, 1.1], times), 1e-3, seed)
        )

    later = rbfit.update(first := rbfit.fit(rbfit.RigidBody(), throw(0.45, 1)), throw(0.45, 2))
    assert later.update.agrees and len(later.windows) == 2 and later.errors["ratio_min"] < first.errors["ratio_min"]
    assert not rbfit.update(first, throw(0.47, 3)).update.agrees


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: passes(20, 24, mission(STARTS, PASS, OBLATE)[0]), "another craft"),
        (lambda: passes(20, 24, mission(STARTS, PASS, (30.0, 28.0, 17.0), bias=0.02)[0]), "another craft.*bias"),
        (lambda: rbfit.Telemetry([9e5], nutation=[0.3]), "has nutation, but the fit is of rates"),
        (lambda: rbfit.Telemetry(9e5 + PASS, rates=passes(0, 1).rates * [1, np.nan, 1]), "other axes"),
        (lambda: rbfit.Telemetry(PASS, rates=passes(21, 22).rates), "clock seems to start anew"),
        (lambda: rbfit.Telemetry(PASS - 1.8e9, rates=passes(21, 22).rates), "clock seems to be wrong"),
        (lambda: rbfit.Telemetry(PASS + 3e8, rates=passes(21, 22).rates), "clock seems to be wrong"),
        (lambda: rbfit.Telemetry(9e5 + PASS, rates=np.degrees(passes(21, 22).rates)), "Check the unit"),
        (lambda: rbfit.Telemetry(9e5 + PASS, rates=np.zeros((80, 3))), "turns at 0 deg/s"),
        (lambda: rbfit.read(WEEK), "clocks cannot be joined"),
    ],
)
def test_data_that_does_not_belong_is_refused(make, message):
    with pytest.raises(rbfit.InputError, match=message):
        rbfit.update(fitted(), make())


def test_the_week_of_the_manual(tmp_path):
    saved = tmp_path / "fit.json"
    assert runpy.run_path(str(ROOT / "data/make_synthetic.py"))["week"]()[:400] == WEEK.read_text()[:400]
    cli("fit", WEEK, "--window", "0:4d", "--save", saved)
    runs = [
        cli(
            "update", saved, WEEK, "--window", f"0:{day}d", "--save", saved, "--report", tmp_path / "fit.html", "--json"
        )
        for day in (5, 6, 7)
    ]
    assert [(run.status, run.json["update"]["agrees"]) for run in runs] == [(0, True), (3, False), (0, True)]
    ((time, _, what),) = (result := rbfit.load(saved)).changes
    assert what == "damping" and time == pytest.approx(5 * DAY, abs=DAY / 4)
    assert [one.forecast.time / DAY for one in result.updates] == pytest.approx([41.2, 41.2, 77.4], rel=0.05)
    page = (tmp_path / "fit.html").read_text()
    assert "the forecast from update to update" in page and "the time constant along the record" in page
    trend = rbfit.history(rbfit.read(WEEK))
    before, after = (
        np.average(trend.time_constant[rows], weights=trend.sigma["time_constant"][rows] ** -2)
        for rows in (slice(26, 29), slice(32, 35))
    )
    assert after / before == pytest.approx(2.1, abs=0.2)


def test_the_options_of_reading_are_kept_and_a_failure_leaves_the_file(tmp_path):
    for name, part in (("old", passes(0, 20)), ("new", passes(20, 24))):
        rows = to_csv(part.time, {"rates": np.degrees(part.rates) * [1, -1, 1]}).partition("\n")[2]
        (tmp_path / f"{name}.csv").write_text("time [s],a,b,c\n" + rows)
    saved = tmp_path / "fit.json"
    cli(
        "fit",
        tmp_path / "old.csv",
        "--column",
        "rates=a,-b,c",
        "--unit",
        "rates=deg/s",
        "--set",
        "I3=19",
        "--save",
        saved,
    )
    before = saved.read_bytes()
    assert cli("update", saved, WEEK, "--save", saved).status == 2 and saved.read_bytes() == before
    assert cli("update", saved, tmp_path / "new.csv", "--save", saved).status == 0
    assert_as_the_whole(rbfit.load(saved))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fit.json", "new.csv", "old.csv"]


def test_a_result_of_format_2_is_updated():
    old = rbfit.load(ROOT / "tests/results/version2/synthetic_passes.json")
    later = rbfit.update(old, data := rbfit.read(ROOT / "data/synthetic_passes.csv"))
    whole = rbfit.fit_auto(data, known={"I3": 24.0})
    assert old.provenance["version"] == 2 and later.update.agrees and later.update.ignored == old.samples
    assert later.values["beta"] == pytest.approx(whole.values["beta"], abs=0.3 * whole.errors["beta"])


def test_updates_at_once_take_turns(tmp_path):
    (path := tmp_path / "fit.json").write_text("[]")

    def add(number):
        with held(path, lambda: None):
            content = json.loads(path.read_text())
            threading.Event().wait(0.02)
            write_whole(path, json.dumps([*content, number]))

    threads = [threading.Thread(target=add, args=(number,)) for number in range(4)]
    for step in ("start", "join"):
        for thread in threads:
            getattr(thread, step)()
    assert sorted(json.loads(path.read_text())) == [0, 1, 2, 3]
