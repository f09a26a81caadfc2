"""`robust_interval` against laws and mechanisms that SciPy integrates, and that the fitted model is not."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from support import drift_record, noisy, scipy_solve

import rbfit

# d ln(tan ν) / dt, from s = sin ν and c = cos ν.
LAWS = {
    "sink": lambda s, c: 1.0,
    "viscous": lambda s, c: c * c,
    "hysteretic": lambda s, c: c,
    "thin fluid": lambda s, c: 1 / (0.1 + c * c),
    "below resonance": lambda s, c: c * c / ((1 - 0.3 * c * c) ** 2 + 0.05 * c * c),
    "above resonance": lambda s, c: c * c / ((1 - 3 * c * c) ** 2 + 4 * c * c),
    "dry friction": lambda s, c: 0.2 / s,
}


def forecast(law, model, first, seen, goal, sign=1):
    """The crossing from a record of the angles `first` to `seen` in degrees, and the true time."""

    def slope(nu):
        return sign * np.sin(nu) * np.cos(nu) * LAWS[law](np.sin(nu), np.cos(nu))

    first, seen, goal = np.radians([first, seen, goal])
    span, truth = (quad(lambda nu: 1 / slope(nu), first, end)[0] for end in (seen, goal))
    times = np.linspace(0, span, 200)
    data = rbfit.Telemetry(time=times, nutation=noisy(scipy_solve(lambda _, nu: slope(nu), [first], times)[:, 0], 1e-3))
    return rbfit.predict(rbfit.fit(model, data), until=("nutation", goal)).crossing, truth


@pytest.mark.parametrize("model", [rbfit.EnergySink(), rbfit.Rimrott()], ids=["energy-sink", "rimrott"])
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("angles", [(5, 15, 45), (5, 50, 65), (60, 35, 10, -1)], ids=["early", "late", "oblate"])
def test_it_holds_the_truth_and_stays_useful(law, model, angles):
    crossing, truth = forecast(law, model, *angles)
    low, high = crossing.robust_interval
    assert truth / 3 < low < truth < high < 3 * truth
    assert low <= crossing.interval[0] and high >= crossing.interval[1]


def test_the_plain_interval_misses_under_another_law():
    crossing, truth = forecast("viscous", rbfit.EnergySink(), 5, 15, 45)
    assert truth - crossing.time > 20 * crossing.error


def test_a_record_that_tests_the_law_narrows_it():
    short, long = (forecast("viscous", rbfit.Rimrott(), 5, seen, 60)[0] for seen in (10, 55))
    assert np.ptp(long.robust_interval) < 0.05 * long.time < 0.1 * np.ptp(short.robust_interval)


def test_all_linear_laws_agree_at_small_angles():
    crossing, _ = forecast("viscous", rbfit.EnergySink(), 6, 2, 1, -1)
    assert np.ptp(crossing.robust_interval) - np.ptp(crossing.interval) < 0.02 * crossing.time


def test_a_sphere_in_thin_fluid_fitted_by_its_rates():
    moments, inner, damping = np.array([1.0, 0.97, 0.55]), 0.02, 0.008

    def field(_, y):
        torque = damping * (y[3:] - y[:3])
        return [*(np.cross(moments * y[:3], y[:3]) + torque) / moments, *np.cross(y[3:], y[:3]) - torque / inner]

    def slowed(_, y):
        return y[2] - 0.6

    slowed.terminal = True
    run = solve_ivp(field, (0, 5000), [0.1, 0, 1] * 2, "DOP853", dense_output=True, events=slowed, rtol=1e-7)
    times, truth = np.linspace(0, run.t[-1] / 3, 300), run.t[-1]
    result = rbfit.fit(rbfit.DissipativeBody(), rbfit.Telemetry(time=times, rates=noisy(run.sol(times)[:3].T, 1e-3)))
    crossing = rbfit.predict(result, until=("rates_z", 0.6)).crossing
    assert 0.6 * truth < crossing.robust_interval[0] < truth < crossing.interval[0]
    assert crossing.robust_interval[1] < 2 * truth


def test_only_a_law_of_dissipation_has_one(rigid_fit, line_fit):
    assert rbfit.predict(rigid_fit, until=("rates_x", 0.0)).crossing.robust_interval is None
    assert rbfit.predict(line_fit, until=("x", 9.0)).crossing.robust_interval is None


def test_two_points_allow_either_law_between_them():
    data = rbfit.Telemetry(time=[0, 1e5], nutation=[0.1, 1.3])
    sink, viscous = (
        rbfit.predict(rbfit.fit(law, data), until=("nutation", 0.7)).crossing
        for law in (rbfit.EnergySink(), rbfit.Rimrott())
    )
    assert sink.robust_interval[0] < viscous.time < sink.time < viscous.robust_interval[1] < 1e5


def test_a_model_without_data_keeps_its_first_pace():
    crossing = rbfit.predict(rbfit.EnergySink(nu0=0.1, rate=1.5e-4), 1e5, until=("nutation", 0.8)).crossing
    viscous = drift_record(sigma=0.0)
    assert crossing.robust_interval[0] < crossing.time < np.interp(0.8, viscous.nutation, viscous.time)
    assert np.interp(0.8, viscous.nutation, viscous.time) < crossing.robust_interval[1] < 3 * crossing.time


def test_a_forecast_of_passes_follows_a_pace_that_has_left_the_fitted_law():
    def field(_, state):
        s, c = np.sin(state[0]), np.cos(state[0])
        return 2e-6 * s * c * LAWS["above resonance"](s, c), -c * 2 / 3  # and the wobble's phase, for A = 3 C

    goal, span = np.radians(60), quad(lambda nu: 1 / field(0, [nu])[0], 0.1, np.radians(45))[0]
    time = np.add.outer(np.linspace(0, span, 30), np.arange(60.0)).ravel()
    nu, phase = scipy_solve(field, [0.1, 0.0], time).T
    rates = np.column_stack([np.sin(nu) * np.cos(phase) / 3, np.sin(nu) * np.sin(phase) / 3, np.cos(nu)])
    result = rbfit.fit(rbfit.AveragedBody(), rbfit.Telemetry(time, rates=noisy(rates, 1e-3)))
    crossing = rbfit.predict(result, until=("nutation", goal)).crossing
    truth, by_the_law = (
        quad(lambda nu: 1 / field(0, [nu])[0], 0.1, goal)[0],
        rbfit.time_to(result.model, "nutation", goal, within=9 * span),
    )
    assert crossing.at_latest_pace and abs(crossing.time - truth) < abs(by_the_law - truth) / 3
    assert crossing.robust_interval[0] < truth < crossing.robust_interval[1]
