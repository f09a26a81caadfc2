"""Tied parameters, parameters of a single record, and many records."""

import numpy as np
import pytest
from support import assert_recovers, cli, drift_record, euler_rates, noisy

import rbfit
from rbfit.telemetry import to_csv


def test_a_tied_parameter_follows_its_other_into_errors_and_forecasts():
    times = np.linspace(0, 30, 200)
    rates = noisy(euler_rates(np.diag([6.0, 6.0, 9.0]), [0.2, 0.4, 1.3], times), 0.005)
    data = rbfit.Telemetry(time=times, rates=rates)
    result = rbfit.fit(rbfit.RigidBody(I2=rbfit.Tied("I1"), I3=9.0, axes=[0, 0, 0], drag=0.0), data, widen=False)
    assert (result.values["I2"], result.errors["I2"]) == (result.values["I1"], result.errors["I1"])
    # The symmetric top is the same body by another route.
    top = rbfit.fit(rbfit.SymmetricTop(C=9.0), data, widen=False)
    assert (result.values["I1"], result.errors["I1"]) == pytest.approx((top.values["A"], top.errors["A"]), rel=1e-2)
    ours, theirs = (rbfit.predict(one, [100.0], observables="rates").errors["rates"] for one in (result, top))
    np.testing.assert_allclose(ours, theirs, rtol=0.03)


def test_a_parameter_can_differ_by_record(tmp_path):
    records = [drift_record(seed, rate=rate) for seed, rate in enumerate((1.5e-4, 2.5e-4))]
    result = rbfit.fit(rbfit.Rimrott(rate=rbfit.Free(per_record=True)), records)
    assert_recovers(result, **{"rate[1]": 1.5e-4, "rate[2]": 2.5e-4})
    assert not result.flags and "time_constant" not in result.values
    paths = [tmp_path / f"synthetic{index}.csv" for index in range(2)]
    for path, record in zip(paths, records, strict=True):
        path.write_text(to_csv(record.time, record.channels))
    found = cli("fit", *paths, "--model", "rimrott", "--per-record", "rate", "--json").json["estimates"]
    assert found["rate[2]"]["value"] == pytest.approx(result.values["rate[2]"], rel=1e-5)
    assert "circle" in cli("fit", paths[0], "--model", "rimrott", "--tie", "A=C", "--tie", "C=A").err


def test_the_step_over_many_records_solves_the_whole_normal_equations(line):
    random = np.random.default_rng(0)
    times = [np.sort(random.uniform(0, 10, count)) for count in random.integers(3, 12, 20)]
    records = [
        rbfit.Telemetry(time=t - t[0], x=random.normal(i + 0.3 * t, 0.5), sigma=0.5) for i, t in enumerate(times)
    ]
    result = rbfit.fit(line(), records, widen=False)
    which = np.repeat(np.arange(20), list(map(len, records)))
    design = np.column_stack([np.eye(20)[which], np.concatenate([record.time for record in records])]) / 0.5
    solution = np.linalg.lstsq(design, np.concatenate([record.x for record in records]) / 0.5)[0]
    np.testing.assert_allclose(list(result.values.values())[:21], solution, atol=1e-6)
    np.testing.assert_allclose(result.covariance[:21, :21], np.linalg.inv(design.T @ design), atol=1e-10)


def test_a_record_that_says_nothing_of_the_inertia_does_a_joint_fit_no_harm():
    times, inertia = np.linspace(0, 75, 200), np.diag([0.45, 0.75, 1.0])
    spins = ([0.5, 0.8, 0.3], [1.0, 0.2, 0.3], [0.0, 0.0, 1.0])
    rates = [noisy(euler_rates(inertia, w0, times), 0.01, seed) for seed, w0 in enumerate(spins)]
    rates[2] += np.outer(times, [1e-4, -1e-4, 0.0])  # a drifting bias, which alone passes for a near sphere's wobble
    records = [rbfit.Telemetry(time=times, rates=one) for one in rates]
    both, all_three = (rbfit.fit(rbfit.RigidBody(), records[:count]) for count in (2, 3))
    assert_recovers(all_three, ratio_min=0.45, ratio_mid=0.75)
    assert all_three.errors["ratio_min"] < 1.5 * both.errors["ratio_min"]
