from itertools import combinations

import numpy as np
import pytest
from support import drift_record, euler_rates, noisy, rimrott_angles

import rbfit


def test_a_line_has_the_errors_and_the_best_design_of_regression(line):
    times, model = np.arange(11.0), line(x0=1.0, speed=2.0)
    found = rbfit.plan(model, times, noise={"x": 0.5})
    assert found.errors["speed"] == pytest.approx(0.5 / np.sqrt(110))
    assert found.errors["pace"] == pytest.approx(0.5 / np.sqrt(110) / 4)
    assert rbfit.plan(model, times, noise={"x": 0.5}, best=4).times.tolist() == [0, 1, 9, 10]
    assert rbfit.plan(model, [3.0], noise={"x": 0.5}).errors["speed"] is None


def test_a_prior_counts_as_information(line):
    model = line(x0=1.0, speed=rbfit.Free(2.0, prior=(2.0, 0.3)))
    assert rbfit.plan(model, [2.0], noise={"x": 0.8}).errors["speed"] == pytest.approx((0.3**-2 + 0.4**-2) ** -0.5)


@pytest.mark.parametrize("target", [None, "rate"])
def test_the_best_times_are_those_of_an_exhaustive_search(target):
    times = np.linspace(0, 72000, 16)
    columns = [
        (rimrott_angles(0.1 * (1 + a), 1.5e-4 * (1 + b), times) - rimrott_angles(0.1, 1.5e-4, times)) / 1e-6
        for a, b in [(1e-6, 0), (0, 1e-6)]
    ]

    def badness(chosen):
        rows = np.transpose(columns)[list(chosen)]
        covariance = np.linalg.inv(rows.T @ rows)
        return covariance[1, 1] if target else np.linalg.det(covariance)

    found = rbfit.plan(rbfit.Rimrott(nu0=0.1, rate=1.5e-4), times, noise={"nutation": 0.01}, best=3, target=target)
    np.testing.assert_array_equal(found.times, times[list(min(combinations(range(16), 3), key=badness))])


@pytest.mark.parametrize("model", [rbfit.Rimrott(), rbfit.Rimrott(nu0=rbfit.Known(0.1, 0.003))])
def test_a_plan_foretells_the_fit_with_the_further_samples(model):
    times = np.linspace(0, 72000, 40)
    data = rbfit.Telemetry(time=times, nutation=rimrott_angles(0.1, 1.5e-4, times), sigma=0.01)
    first = rbfit.fit(model, data.take(slice(8)))
    found = rbfit.plan(first, times[8:])
    assert found.before["rate"] == first.errors["rate"] > 1.2 * found.errors["rate"]
    assert found.errors["rate"] == pytest.approx(rbfit.fit(model, data).errors["rate"], rel=1e-4)


def test_a_fit_that_cannot_show_its_noise_takes_that_of_the_plan(line):
    result = rbfit.fit(line(), rbfit.Telemetry(time=[0.0, 4.0], x=[1.0, 2.0]))
    assert rbfit.plan(result, [2.0, 6.0], noise={"x": 0.5}).errors["speed"] == pytest.approx(0.5 / np.sqrt(20))
    with pytest.raises(rbfit.InputError, match="--noise x="):
        rbfit.plan(result, [2.0])


def test_a_plan_for_a_body_reports_what_rates_can_show(rigid_fit):
    times = rigid_fit.data[0].time
    rates = euler_rates(np.diag([0.45, 0.75, 1.0]), [0.9, 0.5, 1.1], times, 0.01)
    exact = rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=times, rates=rates, sigma=0.01))
    found = rbfit.plan(exact.model, times, noise={"rates": 0.01})
    assert found.errors["I1"] is None and found.warnings[0].code == "unidentifiable"
    assert found.errors["ratio_min"] == pytest.approx(exact.errors["ratio_min"], rel=1e-4)
    again = rbfit.plan(exact, times)
    assert "I1" not in again.errors
    assert again.errors["ratio_min"] == pytest.approx(exact.errors["ratio_min"] / np.sqrt(2), rel=1e-4)


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"best": 3}, "cannot choose 3 of 2"),
        ({"target": "rate"}, "how many"),
        ({"best": 1, "target": "beta"}, "unknown quantity"),
        ({"noise": {"nutation": 0.0}}, "positive"),
        ({"noise": {"rates": 0.1}}, "unknown observable"),
    ],
)
def test_bad_plans_are_refused(drift_fit, options, says):
    with pytest.raises(rbfit.InputError, match=says):
        rbfit.plan(drift_fit, [1.0, 2.0], **options)


def test_a_plan_does_not_determine_what_no_angle_can():
    result = rbfit.fit(rbfit.Rimrott(A=10.0, C=6.0), drift_record())
    planned = rbfit.plan(result, np.linspace(8e4, 1e5, 20))
    assert planned.errors["H"] is planned.errors["beta"] is None
    assert planned.errors["rate"] < result.errors["rate"]


def test_a_drift_that_may_be_zero_may_never_arrive():
    flat = rbfit.Telemetry(time=np.arange(200.0), nutation=noisy(0.2 + 2e-6 * np.arange(200), 0.005, seed=3))
    result = rbfit.fit(rbfit.Rimrott(), flat)
    assert 0 < result.values["rate"] < 2 * result.errors["rate"]
    found = rbfit.predict(result, until=("nutation", 0.4))
    assert found.crossing.interval[1] is None
    assert "marginal_crossing" in dict(found.warnings)
