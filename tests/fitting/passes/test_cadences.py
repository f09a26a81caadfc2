"""Slow models fitted to rates that SciPy integrates in full. Most fits here share one compiled program."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from flight import OBLATE, PROLATE, flight, in_passes, measured
from support import assert_recovers, noisy, scipy_solve

import rbfit
from rbfit.guides.guide import guide_for

ROOT = Path(__file__).parents[3]
BIAS = np.array([0.004, -0.003, 0.002])
EARLY = in_passes(span=4500.0)  # before the separatrix
PROLATE_TRUTH = {"time_constant": 2000.0, "ratio_min": 13 / 25, "ratio_mid": 22 / 25}
OBLATE_TRUTH = {"time_constant": 4000.0, "ratio_min": 16 / 27, "ratio_mid": 18.5 / 27, "drag": 1e-5}
RANDOM = np.random.default_rng(0)


def prolate(time, **options):
    return measured(flight(PROLATE, 0.08, 2000.0)[0], time, bias=BIAS, **options)


def oblate(time, **options):
    return measured(flight(OBLATE, 0.5, 4000.0, "gamma", 1e-5)[0], time, bias=BIAS, **options)


def changed(data, rows, values):
    rates = data.rates.copy()
    rates[rows] = values
    return rbfit.Telemetry(time=data.time, rates=rates)


def assert_clean_fit(model, data, **truth):
    result = rbfit.fit(model, data)
    assert_recovers(result, **truth)
    assert not result.warnings
    return result


@pytest.mark.parametrize(
    "time",
    [
        in_passes(),
        np.arange(0, 12000, 3.0),
        np.arange(0, 12000, 41.0),
        in_passes(12, 40, 9.0),
        in_passes(12, 300, 0.02),
        np.sort(np.append(0.0, RANDOM.uniform(0, 12000, 1500))),
        np.union1d(in_passes(3), np.arange(0, 12000, 97.0)),
    ],
    ids=["passes", "continuous", "beacons", "aliased", "bursts", "uneven", "passes and beacons"],
)
def test_any_cadence_is_followed_through_the_separatrix_into_flat_spin(time):
    result = assert_clean_fit(rbfit.AveragedBody(), prolate(time), **PROLATE_TRUTH, drag=0.0, bias_x=BIAS[0])
    assert result.errors["time_constant"] < 0.01 * 2000


@pytest.mark.parametrize("mounting", [(0.0, 0.0, 0.0), (1.5, 0.2, 0.3), (0.1, -1.6, 0.0), (3.1, 0.0, 0.0)])
def test_an_oblate_body_spins_down_about_any_axis_of_the_gyro(mounting):
    result = assert_clean_fit(rbfit.AveragedBody(), oblate(in_passes(), mounting=mounting), **OBLATE_TRUTH)
    assert result.errors["time_constant"] < 0.001 * 4000


def test_the_fitted_history_and_its_forecast_are_those_of_the_full_equations():
    result = assert_clean_fit(rbfit.AveragedBody(), prolate(EARLY), **PROLATE_TRUTH)
    path, times = flight(PROLATE, 0.08, 2000.0)[0], np.array([500.0, 4000.0, 5500.0, 11000.0])
    seen = rbfit.simulate(result.model, times)
    window = np.linspace(-150, 150, 3001)
    taper = np.hanning(len(window))
    for index, time in enumerate(times):
        w = path(time + window)
        spin = np.sqrt(np.average(w[2] ** 2, weights=taper))
        assert seen["spin_rate"][index] == pytest.approx(spin, rel=0.01)
        assert seen["nutation"][index] == pytest.approx(np.arccos(spin), rel=0.01)
        assert seen["energy"][index] * 13 == pytest.approx(np.average(PROLATE @ w**2, weights=taper) / 2, rel=0.003)


def test_missing_cells_and_axes_sampled_in_turn():
    data = prolate(EARLY)
    assert_clean_fit(rbfit.AveragedBody(), changed(data, RANDOM.random((1200, 3)) < 0.2, np.nan), **PROLATE_TRUTH)
    data = prolate(in_passes(12, 300, 0.3, 4500.0))
    in_turn = changed(data, np.arange(3600)[:, None] % 3 != np.arange(3), np.nan)
    assert_clean_fit(rbfit.AveragedBody(), in_turn, **PROLATE_TRUTH)


@pytest.mark.parametrize("time", [in_passes(60, 30), np.arange(0, 12000, 7.0)], ids=["passes", "beacons"])
def test_a_wobble_that_fades_into_the_noise_does_not_bias_the_time_constant(time):
    path = flight(OBLATE, 0.03, 1500.0)[0]
    results = [rbfit.fit(rbfit.AveragedBody(), measured(path, time, seed=seed)) for seed in range(3)]
    misses = [(result.values["time_constant"] - 1500) / result.errors["time_constant"] for result in results]
    assert abs(np.mean(misses)) < 2 and np.max(np.abs(misses)) < 3.5


def test_a_drift_law_is_not_spoiled_by_the_ellipse_and_gives_beta_with_the_scale():
    path, beta = flight((20.0, 19.4, 13.0), 0.1, 2000.0, "beta", span=6000.0)
    result = rbfit.fit(rbfit.Rimrott(C=13.0), measured(path, in_passes(span=6000.0), bias=BIAS))
    assert [result.values[name] for name in ("time_constant", "beta")] == pytest.approx([2000, beta], rel=0.003)
    assert result.values["ratio_mid"] == pytest.approx(0.97, abs=5e-4)
    assert result.noise["rates"] == pytest.approx(np.full(3, 2e-3), rel=0.1)
    assert not result.warnings


@pytest.mark.parametrize("absent", [[2], [1], [1, 2]])
def test_one_or_two_axes_do_for_a_known_body(absent):
    path, gamma = flight(PROLATE, 0.08, 2000.0)
    data = changed(measured(path, EARLY), (slice(None), absent), np.nan)
    result = assert_clean_fit(rbfit.AveragedBody(I1=25.0, I2=22.0, I3=13.0), data, gamma=gamma, H=13.0)
    assert result.errors["gamma"] < 0.01 * gamma


def test_a_drift_law_says_when_the_body_is_far_from_symmetric():
    data = oblate(in_passes())
    flags = guide_for(rbfit.EnergySink(asymmetry=0.33)).doubts(data.time, data.channels)
    assert [code for code, _ in flags] == ["missing_term"]


def test_a_record_may_begin_on_a_polhode_about_axis_2():
    path, gamma = flight(PROLATE, 0.08, 2000.0)
    result = rbfit.fit(rbfit.AveragedBody(I1=22.0, I2=25.0, I3=13.0), measured(path, 9000 + in_passes(span=3000.0)))
    assert rbfit.simulate(result.model, 0.0)["energy"] == pytest.approx(PROLATE @ path(9000.0) ** 2 / 2, rel=1e-3)
    assert_recovers(result, gamma=gamma)


def test_a_history_is_fitted_with_its_spin_down():
    history = rbfit.history(oblate(in_passes(20)), rbfit.RigidBody(I3=27.0, bias=BIAS))
    first = 4000 * np.exp(2e-5 * history.time[0])  # the time constant at the first row
    assert_recovers(rbfit.fit(rbfit.AveragedBody(), history), time_constant=first, drag=1e-5)
    whole = rbfit.Telemetry(time=history.time, sigma=history.sigma, **history.channels)
    gamma = flight(OBLATE, 0.5, 4000.0, "gamma", 1e-5)[1]
    assert_recovers(rbfit.fit(rbfit.AveragedBody(), whole), gamma=gamma, I3=27.0, drag=1e-5)


def test_the_example_is_what_its_script_makes():
    made = runpy.run_path(str(ROOT / "data/make_synthetic.py"))["passes"]().splitlines()
    kept = (ROOT / "data/synthetic_passes.csv").read_text().splitlines()
    assert made[:9] == kept[:9]
    np.testing.assert_allclose(*(np.loadtxt(lines[9:], delimiter=",") for lines in (made, kept)), atol=2e-3)


def test_the_spin_axis_alone_is_refused():
    with pytest.raises(rbfit.InputError, match="spin-down"):
        rbfit.fit(rbfit.AveragedBody(), changed(prolate(EARLY), (slice(None), [0, 1]), np.nan))


@pytest.mark.parametrize("model", [rbfit.AveragedBody(), rbfit.Rimrott(), rbfit.Superposed()])
def test_rates_are_fitted_only_where_there_is_nothing_reduced(model):
    def used(*channels):
        return guide_for(model).fitted_channels(channels) & set(channels)

    assert used("rates", "nutation") == {"nutation"}
    assert used("rates") == {"rates"}
    assert ("spin_rate" in used("nutation", "spin_rate")) == (model.label != "averaged")


def spun_up(time, factor):
    """The wobble goes with the spin, and the drift with its square."""
    starts = np.repeat(time[::100], 100)
    own_time = time[0] + factor**2 * (starts - time[0]) + factor * (time - starts)
    return factor * (prolate(own_time, seed=1).rates - BIAS) + BIAS


def doubts(data):
    return " ".join(flag.message for flag in rbfit.fit(rbfit.AveragedBody(), data).warnings)


@pytest.mark.parametrize(
    ("rows", "values", "message"),
    [
        (slice(403, 500), lambda rates: np.nan, r"pass 5 \(t = .*\) has three samples"),
        (slice(700, 800), lambda rates: rates[600:700], r"pass 8 .* repeats pass 7"),
        (slice(None), lambda rates: rates.reshape(12, 100, 3)[::-1].reshape(-1, 3), "energy rises"),
        (slice(300, 500), lambda rates: np.roll(rates[300:500], 100, 0), "a pass with the wrong date"),
    ],
    ids=["three samples", "repeated", "rising", "out of order"],
)
def test_a_bad_pass_is_named(rows, values, message):
    data = prolate(EARLY)
    assert re.search(message, doubts(changed(data, rows, values(data.rates))))


@pytest.mark.parametrize(
    ("rows", "values", "passes"),
    [
        (slice(600, None), lambda rates: spun_up(EARLY[600:], 1.02), [6]),
        (slice(800, None), lambda rates: prolate(EARLY[800:] - 2000, seed=1).rates, [8]),
        (slice(600, None), lambda rates: prolate(EARLY + 1200).rates[600:], [6]),
    ],
    ids=["spin-up", "nutation control", "sudden loss"],
)
def test_a_jump_is_dated(rows, values, passes):
    data = prolate(EARLY)
    result = rbfit.fit(rbfit.AveragedBody(), changed(data, rows, values(data.rates)))
    assert [change.what for change in result.changes] == ["momentum"] * len(passes)
    gaps = [(EARLY[100 * first - 1], EARLY[100 * first]) for first in passes]
    np.testing.assert_allclose([change.interval for change in result.changes], gaps)
    assert {"changed", "check_input"} <= result.flags


@pytest.mark.parametrize(
    ("order", "blank", "note"),
    [
        ([0, 1, 2], 1, "from 1000 s to 1019 s have no value"),
        ([0, 2, 1], None, "from 1000 s to 1019 s came after later ones"),
        ([0, 1, 2, 2], None, "from 2000 s to 2019 s are there twice"),
    ],
)
def test_reading_names_a_pass_that_is_empty_late_or_there_twice(tmp_path, order, blank, note):
    data = prolate(np.add.outer([0.0, 1000.0, 2000.0], np.arange(20)).ravel())
    rows = [
        f"{data.time[row]:g}," + (",," if number == blank else ",".join(map(str, data.rates[row])))
        for number in order
        for row in range(20 * number, 20 * number + 20)
    ]
    (tmp_path / "synthetic.csv").write_text("\n".join(["time [s],wx [rad/s],wy [rad/s],wz [rad/s]", *rows]))
    assert note in " ".join(rbfit.read(tmp_path / "synthetic.csv").source.notes)


@pytest.mark.parametrize("seed", range(4))
def test_a_clean_record_raises_no_doubt(seed):
    random = np.random.default_rng(seed)
    beacons = np.sort(np.append(0.0, random.uniform(0, 12000, 500)))
    for time in (in_passes(2 + 7 * seed, seed=seed), in_passes(10, 40, 0.2, seed=seed), beacons):
        for body in (prolate, oblate):
            result = rbfit.fit(rbfit.AveragedBody(), body(time, noise=10 ** random.uniform(-4, -2), seed=seed))
            assert not result.changes and "check_input" not in result.flags


def test_noise_is_not_taken_for_a_spin():
    assert "no steady spin" in doubts(rbfit.Telemetry(time=np.arange(500.0), rates=noisy(np.zeros((500, 3)), 1.0)))


def test_eddy_currents_do_not_pass_for_damping():
    moments = np.array(PROLATE)
    time = in_passes(span=3000.0)
    rates = scipy_solve(lambda _, w: (np.cross(moments * w, w) - 2e-3 * w) / moments, [0.1, 0.0, 1.0], time)
    assert "eddy braking" in doubts(rbfit.Telemetry(time=time, rates=noisy(rates, 1e-3)))
