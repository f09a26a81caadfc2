"""Windows of spacecraft: passes, small wobbles and beacons, cut at manoeuvres and nowhere else."""

import numpy as np
import pytest
from spinner import DAY, OBLATE, PROLATE, integrate, mission, schedule

from rbfit import Telemetry, free_windows

PASS = np.arange(80.0)


def spans(data, **options):
    return np.array([window.time[[0, -1]] for window in free_windows(data, **options)])


def noisy(values, sigma, seed=0):
    return values + np.random.default_rng(seed).normal(0, sigma, values.shape)


@pytest.mark.parametrize("sigma", [0.0, 1e-5, 3e-4])
def test_an_angle_history_is_cut_at_its_kicks(sigma):
    time = np.sort(np.random.default_rng(0).uniform(0, 3000, 1500))
    piece = np.searchsorted([900, 1700], time)
    angle = np.array([0.02, 0.008, 0.015])[piece] * np.exp(-(time - np.array([0, 900, 1700])[piece]) / 400)
    found = spans(Telemetry(time, nutation=noisy(angle, sigma)))
    np.testing.assert_allclose(found, [[0, 900], [900, 1700], [1700, 3000]], atol=12)
    assert (found[:-1, 1] <= [900, 1700]).all() and (found[1:, 0] >= [900, 1700]).all()


@pytest.mark.parametrize("sigma", [1e-5, 1e-3])
@pytest.mark.parametrize("lasting", [5, 60])
def test_a_burn_is_left_out(sigma, lasting):
    time = np.arange(2000.0)
    spin = np.exp(-time / 2e4) + 0.1 * np.clip((time - 800) / lasting, 0, 1)
    (_, stop), (start, _) = spans(Telemetry(time, spin_rate=noisy(spin, sigma)))
    assert 760 < stop <= 802 and 798 + lasting <= start < 840 + lasting


@pytest.mark.parametrize("sigma", [0.0, 1e-4, 1e-2])
@pytest.mark.parametrize("kind", ["growth", "floor", "ripple", "glitches", "rounded"])
def test_a_smooth_history_stays_whole(kind, sigma):
    time = np.arange(1200.0)
    for seed in range(5):
        growth = noisy(np.arctan(0.02 * np.exp(time / 150)), sigma, seed)
        angle = {
            "growth": growth,
            "floor": np.hypot(*noisy(np.array([0.1 * np.exp(-time / 100), 0 * time]), sigma, seed)),
            "ripple": growth * (1 + 0.05 * np.sin(time * 0.06 * 2.3**seed)),
            "glitches": growth + 0.5 * (time % 311 == 100 + seed),
            "rounded": np.round(growth, 2),
        }[kind]
        assert len(free_windows(Telemetry(time, nutation=angle))) == 1


@pytest.mark.parametrize("kick", ["larger", "phase only", "along the spin"])
def test_damped_rates_are_cut_at_a_small_kick(kick):
    time = np.arange(0, 400, 0.5)
    before = integrate(OBLATE, [0.03, 0.0, 2.0], time[:401], gamma=1e-4)
    x, y, z = before[-1]
    start = {"larger": [x + 0.02, y, z], "phase only": [-x, -y, z], "along the spin": [x, y, z + 0.004]}[kick]
    rates = np.concatenate([before[:-1], integrate(OBLATE, start, time[400:], gamma=1e-4)])
    found = spans(Telemetry(time, rates=noisy(rates, 3e-4)))
    np.testing.assert_allclose(found, [[0, 199.5], [200, 399.5]], atol=2)


def test_damped_rates_are_cut_around_a_burn():
    time = np.arange(0, 500, 0.5)
    rates = integrate(
        PROLATE, [0.2, 0.0, 1.0], time, gamma=5e-5, torque=lambda t: np.array([0, 0, 0.02]) * (200 < t < 230)
    )
    (_, stop), (start, _) = spans(Telemetry(time, rates=noisy(rates, 5e-4)))
    assert 180 < stop < 203 and 227 < start < 250


def test_every_pass_is_found_also_where_the_wobble_has_died_away():
    starts = schedule(14, 10)
    data, _ = mission(starts, PASS, OBLATE, tilt=0.03, time_constant=2 * DAY, bias=[0.05, 0, 0.01])
    data = data.take((data.time < starts[3] + 30) | (data.time > starts[3] + 45))  # a dropout
    np.testing.assert_array_equal(spans(data), np.add.outer(starts, PASS[[0, -1]]))
    assert len(free_windows(data, across_gaps=True)) == 1


@pytest.mark.parametrize("factor", [1.0, 1.15, 0.5])
def test_a_manoeuvre_between_two_passes_parts_the_arcs(factor):
    starts = schedule(24, 7)
    data, _ = mission(starts, PASS, kick=(starts[11], factor), bias=1e-3)
    assert spans(data, across_gaps=True)[:, 0].tolist() == [0.0, starts[11]][: 1 + (factor != 1)]


@pytest.mark.parametrize("factor", [1.0, 1.3])
def test_a_beacon_is_cut_only_at_its_manoeuvre(factor):
    starts = np.arange(600) * 900.0
    data, _ = mission(starts, np.zeros(1), kick=(starts[250], factor))
    np.testing.assert_allclose(spans(data)[:, 0], [0.0, starts[250]][: 1 + (factor != 1)], atol=2700)


def test_a_wobble_at_the_noise_level_is_found():
    time = np.arange(300.0)
    rates = noisy(integrate((4.98, 5.0, 1.0), [0.003, 1.0, 0.0], time), 0.002)
    np.testing.assert_array_equal(spans(Telemetry(time, rates=rates)), [[0, 299]])


def test_a_throw_is_found_while_its_wheel_spins_up():
    time, moments = np.arange(0, 1.6, 0.002), np.array([4.0, 1.5, 5.0])
    wheel = np.outer(8 * (1 + np.tanh((time - 0.85) / 0.03)), [0, 0, 1.0])
    flying = (time >= 0.5) & (time <= 1.2)
    rates = np.outer(np.clip((time - 0.3) / 0.2, 0, 1) ** 2, [8.0, -2.0, 1.0])
    momentum = moments * rates[flying][0]
    for row in np.flatnonzero(flying)[1:]:  # by the midpoint rule
        half = momentum + 0.001 * np.cross(momentum, (momentum - wheel[row - 1]) / moments)
        momentum = momentum + 0.002 * np.cross(half, (half - (wheel[row - 1] + wheel[row]) / 2) / moments)
        rates[row] = (momentum - wheel[row]) / moments
    rates[time > 1.2] = noisy(0 * rates[time > 1.2], 5.0) * np.exp((1.2 - time[time > 1.2, None]) / 0.05)
    ((start, stop),) = spans(Telemetry(time, rates=noisy(rates, 0.01), wheel_momentum=np.roll(wheel, 1, axis=0)))
    assert 0.5 <= start < 0.58 and 1.12 < stop <= 1.2
