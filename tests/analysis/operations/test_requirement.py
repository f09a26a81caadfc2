"""Probabilities against closed forms."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm
from support import assert_recovers, cli, drift_record, noisy, scipy_solve

import rbfit
from rbfit import Known, requirement

MOMENTS = np.array([20.0, 21.0, 30.0])


@pytest.mark.parametrize("limit", [1.6, 2.0, 4.0])
def test_a_reciprocal_is_not_taken_to_first_order(limit):
    found = requirement(rbfit.EnergySink(nu0=0.1, rate=Known(0.5, 0.12)), f"time_constant<{limit}s", level=0.99)
    assert found.probability == pytest.approx(norm.sf(1 / limit, 0.5, 0.12), abs=0.02)
    assert found.assured == pytest.approx(1 / norm.ppf(0.01, 0.5, 0.12), rel=0.08) and not found.met
    assert next(iter(found.shares)) == "rate" and "Measure that better" in found.sentences()


def test_a_time_that_no_law_moves_follows_its_known_values():
    craft = rbfit.SpinDown(spin_rate0=Known(2.0, 0.002), drag=Known(1e-3, 2e-4))
    found = requirement(craft, "time>15min", until=("spin_rate", 1.0))
    assert found.probability == pytest.approx(norm.cdf(np.log(2) / 900, 1e-3, 2e-4), abs=0.02)
    assert found.shares["drag"] > 0.98


def test_the_probability_of_a_forecast_is_that_of_its_robust_interval(tmp_path):
    result, until = rbfit.fit(rbfit.Rimrott(), drift_record(span=12000.0)), ("nutation", 1.0)
    low, high = rbfit.predict(result, until=until).crossing.robust_interval
    found = [requirement(result, f"time>{end}s", until=until) for end in (low, high)]
    assert [one.probability for one in found] == pytest.approx([0.975, 0.025], abs=0.012)
    assert next(iter(found[0].shares)) == "law" and found[0].plot(tmp_path / "chance.png").axes


def test_a_known_value_that_the_fit_makes_up_for_leaves_the_answer_alone():
    data = drift_record()
    exact, rough = (
        rbfit.fit(rbfit.Rimrott(A=40.0, C=20.0, H=momentum), data) for momentum in (120.0, Known(120.0, 12.0))
    )
    assured = [requirement(one, "time_constant>1h").assured for one in (exact, rough)]
    assert assured[1] == pytest.approx(assured[0], rel=0.01)


def coast(spin):
    """Its nutation decays at 2e-3 of the spin, which is an exponent of 1."""

    def field(_, w):
        turning = np.cross(MOMENTS * w, w)
        gamma = 2e-3 / (w[2] * 900 * (np.mean(1 / MOMENTS[:2]) - 1 / 30))
        return (turning + gamma * np.cross(MOMENTS * w, turning)) / MOMENTS

    time = np.arange(500.0) / spin
    return rbfit.Telemetry(time, rates=noisy(scipy_solve(field, [0.15 * spin, 0, spin], time), 5e-4, int(spin)))


@cache
def one_coast():
    return rbfit.fit_auto(coast(4.0))


def test_another_spin_is_open_to_other_laws(tmp_path):
    own, half = (rbfit.stability(one_coast(), spin).damping[-1] for spin in (4.0, 2.0))
    assert np.ptp(own.robust_interval) < 5 * own.error and half.robust_interval[0] < 250 < half.time_constant / 1.9
    one_coast().save(saved := tmp_path / "fit.json")
    run = cli("stability", saved, "--spin", "2rad/s", "--require", "time_constant>350s", "--json")
    # That takes an exponent above 1.49, where the prior is 2 ± 2.
    assert run.status == 3 and run.json["requirement"]["probability"] == pytest.approx(norm.sf(1.49, 2, 2), abs=0.04)
    assert cli("stability", saved, "--spin", "4rad/s", "--require", "time_constant>100s").status == 0


def test_coasts_at_several_spins_give_the_exponent():
    result = rbfit.fit_auto([coast(4.0), coast(2.0), coast(3.0)], known={"I3": 30.0})
    assert_recovers(result, spin_exponent=1.0)
    assert not result.flags and result.errors["spin_exponent"] < 0.02
    assert rbfit.stability(result, 1.0).damping[-1].time_constant == pytest.approx(500, rel=0.03)


def test_a_limit_may_be_a_date(tmp_path):
    week = Path(__file__).parents[3] / "data/synthetic_week.csv"
    cli("fit", week, "--window", "0:4d", "--save", saved := tmp_path / "fit.json")
    runs = [
        cli("predict", saved, "--until", "nutation=30deg", "--require", f"time>{limit}", "--json")
        for limit in ("2027-03-04", "3d", "2027-04-01", "1e9d")
    ]
    assert [run.status for run in runs] == [0, 0, 3, 3] and runs[0].json["requirement"] == runs[1].json["requirement"]
    assert runs[3].json["requirement"]["assured"] == pytest.approx(runs[0].json["requirement"]["assured"], rel=1e-3)
    twice = cli("predict", saved, "--until", "nutation=30deg", "--require", "time>99d", "--require", "time>1d")
    assert twice.status == 2 and "twice" in twice.err


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("time_konstant>1s", "Did you mean time_constant"),
        ("time>1d", "--until"),
        ("time>2027-01-01", "no calendar clock"),
        ("rate=3", "such as 'time>20d'"),
        ("time_constant>3kg", "kg"),
        ("A>3", "unknown quantity"),
    ],
)
def test_a_bad_requirement_is_refused(limit, message):
    with pytest.raises(rbfit.InputError, match=message):
        requirement(rbfit.fit(rbfit.Rimrott(), drift_record()), limit)
