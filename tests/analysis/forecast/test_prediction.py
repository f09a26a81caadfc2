from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from support import drift_record, euler_rates

import rbfit


def codes(found):
    return {flag.code for flag in found.warnings}


def test_the_bands_of_a_line_are_those_of_regression(line_fit):
    t, x, new = line_fit.data[0].time, line_fit.data[0].x, np.array([20.0, 0.0, 5.0])
    line = stats.linregress(t, x)
    sigma = np.sqrt(np.sum((x - line.intercept - line.slope * t) ** 2) / 23)
    leverage = 1 / 25 + (new - t.mean()) ** 2 / np.sum((t - t.mean()) ** 2)
    found, centre = rbfit.predict(line_fit, new, level=0.9), line_fit.values["x0"] + line_fit.values["speed"] * new
    for band, variance in ((found.confidence, leverage), (found.prediction, 1 + leverage)):
        half = stats.t.ppf(0.95, 23) * sigma * np.sqrt(variance)
        np.testing.assert_allclose(band["x"], [centre - half, centre + half], rtol=1e-6)


def test_the_interval_of_a_threshold_time_covers_the_truth():
    truth = (np.log(np.tan(1.4) / np.tan(0.1)) + (np.tan(1.4) ** 2 - np.tan(0.1) ** 2) / 2) / 1.5e-4
    clean, hits = drift_record(sigma=0.0), []
    for seed in range(300):
        data = rbfit.Telemetry(time=clean.time, nutation=np.random.default_rng(seed).normal(clean.nutation, 0.02))
        low, high = rbfit.predict(rbfit.fit(rbfit.Rimrott(), data), until=("nutation", 1.4)).crossing.interval
        hits.append(low < truth < high)
    assert truth > clean.time[-1] and 0.92 <= np.mean(hits) <= 0.98


def test_a_threshold_that_is_never_reached_says_so(drift_fit):
    found = rbfit.predict(drift_fit, until=("nutation", 1.6))
    assert found.crossing.time is None and found.crossing.interval is None
    assert found.crossing.horizon > 1000 * 72000 and "does not reach" in repr(found)


def test_a_threshold_that_only_the_band_reaches_has_an_open_interval(line):
    found = rbfit.predict(line(x0=0.0, speed=rbfit.Known(1.0, 0.2)), [0, 9.0], until=("x", 10.0))
    assert found.crossing.time is None and "marginal_crossing" in codes(found)
    assert found.crossing.interval == (pytest.approx(10 / (1 + 1.96 * 0.2), abs=0.02), None)


def test_errors_of_assumed_values_cancel_where_the_data_fixes_the_motion(drift_fit, beta_fit):
    plain, physical = (rbfit.predict(result, [3e4, 2e5]) for result in (drift_fit, beta_fit))
    np.testing.assert_allclose(physical.confidence["nutation"], plain.confidence["nutation"], rtol=1e-7)
    np.testing.assert_allclose(physical.errors["precession_rate"], 1.8 * np.hypot(0.2 / 10, 0.05 / 18))


def test_an_undetermined_observable_gets_no_band():
    loose = rbfit.Rimrott(A=rbfit.Free(11.0), C=6.0, H=18.0, beta=rbfit.Free(1e-4))
    result, plain = (rbfit.fit(model, drift_record()) for model in (loose, rbfit.Rimrott()))
    found = rbfit.predict(result, [0.0, 3e4])
    assert found.confidence["energy"] is None and found.confidence["precession_rate"] is None
    assert {"undetermined", "unidentifiable"} <= codes(found)
    np.testing.assert_allclose(found.errors["nutation"], rbfit.predict(plain, [0, 3e4]).errors["nutation"], 1e-4)


def test_a_crossing_unpacks_into_seven_fields(drift_fit):
    crossing = rbfit.predict(drift_fit, until=("nutation", 1.2)).crossing
    observable, value, unit, time, _, (low, high), _ = crossing
    assert (observable, value, unit) == ("nutation", 1.2, "rad")
    assert crossing.robust_interval[0] <= low < time < high <= crossing.robust_interval[1]


def test_a_fit_without_error_bars_gets_no_band():
    result = rbfit.fit(rbfit.Rimrott(), rbfit.Telemetry(time=[0, 1e5], nutation=[0.1, 1.2]))
    found = rbfit.predict(result, until=("nutation", 1.2))
    assert found.crossing.time == pytest.approx(1e5) and found.crossing.interval is None
    assert found.confidence["nutation"] is None and "no_redundancy" in codes(found)


def test_a_tumbling_body(rigid_fit):
    def wx(t):
        return euler_rates(np.diag([0.45, 0.75, 1.0]), [0.9, 0.5, 1.1], [0, t], 0.01)[-1, 0]

    found = rbfit.predict(rigid_fit, until=("rates_x", 0.0))
    assert abs(found.crossing.time - brentq(wx, 0.1, 3.0)) < 3 * found.crossing.error < 0.02
    assert found.confidence["rates"] and found.confidence["energy"] is None and codes(found) == {"arbitrary_scale"}
    with pytest.raises(rbfit.InputError, match="such as rates_x"):
        rbfit.predict(rigid_fit, until=("rates", 0.0))

    # A threshold at the height of a peak may or may not be reached there.
    peak = found.values["rates"][:, 1].min()
    grazing = rbfit.predict(rigid_fit, [0, 30.0], until=("rates_y", peak + 1e-4))
    assert "marginal_crossing" in codes(grazing) and grazing.crossing.interval[1] is None


def test_a_band_that_has_lost_the_phase_is_flagged(rigid_fit):
    body = rigid_fit.model.replace(w0=rbfit.Known(rigid_fit.model.w0, 0.01), drag=0.0)
    assert "phase_lost" in codes(rbfit.predict(body, np.linspace(0, 200, 500)))
    assert not codes(rbfit.predict(body, np.linspace(0, 20, 500)))


@pytest.mark.parametrize(("threshold", "in_doubt"), [(0.3015, True), (0.3025, False), (0.35, False)])
def test_an_uncertain_phase_brings_no_threshold_within_reach(threshold, in_doubt):
    # The swing of a symmetric top is its initial transverse rate, 0.3 ± 0.001, whatever its frequency.
    top = rbfit.SymmetricTop(A=3.0, C=rbfit.Known(2.0, 0.01), w0=rbfit.Known([0.0, 0.3, 2.0], 0.001))
    found = rbfit.predict(top, [0, 300.0], until=("rates_x", threshold))
    assert found.crossing.time is None
    assert ("marginal_crossing" in codes(found)) == (found.crossing.interval is not None) == in_doubt


def test_each_record_of_a_joint_fit_has_its_own_band():
    result = rbfit.fit(rbfit.Rimrott(), [drift_record(1), drift_record(2, samples=40, nu0=0.3)])
    for record in (0, 1):
        found = rbfit.predict(result, [0.0], record=record)
        assert found.values["nutation"][0] == pytest.approx(result.values[f"nu0[{record + 1}]"])
        assert found.errors["nutation"][0] == pytest.approx(result.errors[f"nu0[{record + 1}]"])


def test_a_record_with_a_calendar_gives_the_date(drift_fit):
    result = rbfit.load(Path(__file__).parents[2] / "results/version1/synthetic_dated_prior.json")
    found = rbfit.predict(result, until=("nutation", 1.3))
    crossing, first = found.crossing, datetime(2024, 3, 1, 6)
    times = [crossing.time, *crossing.interval, *crossing.robust_interval]
    for date, time in zip([crossing.date, *crossing.date_interval, *crossing.robust_date_interval], times, strict=True):
        assert (datetime.fromisoformat(date) - first).total_seconds() == pytest.approx(time)
    assert f"on {crossing.date[:10]}" in repr(found) and found.to_dict()["crossing"]["date"] == crossing.date
    assert rbfit.predict(drift_fit, until=("nutation", 1.3)).crossing.date is None


def test_a_solver_that_differentiates_only_the_uncertain_values_gives_the_closed_forms_error():
    """With I1 = I2 and a constant gamma, tan(nu) grows as exp(gamma H² (1/I3 − 1/I1) t)."""
    body = rbfit.DissipativeBody(I1=2.0, I2=2.0, I3=1.0, H=1.0, nu0=0.1, gamma=rbfit.Known(0.02, 4e-4))
    found = rbfit.predict(body, [0.0, 400.0], until=("nutation", 0.5))
    time = np.log(np.tan(0.5) / np.tan(0.1)) / 0.01
    assert [found.crossing.time, found.crossing.error] == pytest.approx([time, 0.02 * time], rel=1e-5)
    assert found.errors["nutation"][1] == pytest.approx(0.08 * np.sin(2 * found.values["nutation"][1]) / 2, rel=1e-5)
