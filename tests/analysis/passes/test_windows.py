"""Free rotation is found in synthetic logs whose throws are known."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from rbfit.analysis.passes.windows import free_windows
from rbfit.errors import InputError
from rbfit.telemetry import Telemetry

PHONE, RACQUET, BRICK = (0.2, 0.8, 1.0), (0.07, 0.93, 1.0), (0.45, 0.75, 1.0)


def tumble(time, moments, start, drag=0.0):
    moments = np.array(moments)

    def euler(_, w):
        h = moments * w
        return np.array([h[1] * w[2] - h[2] * w[1], h[2] * w[0] - h[0] * w[2], h[0] * w[1] - h[1] * w[0]]) / moments

    solution = solve_ivp(lambda t, w: euler(t, w) - drag * w, time[[0, -1]], start, "DOP853", time, rtol=1e-8)
    return solution.y.T


def handling(time, rng, size):
    """Smooth wandering, of up to 3 Hz."""
    frequency, phase = rng.uniform(0.1, 3, (2, 12, 3)) * 2 * np.pi
    return size * (np.sin(time[:, None, None] * frequency + phase) / np.sqrt(frequency)).sum(axis=1)


def log_of_throws(seed, moments, rate=100.0, noise=0.01):
    """Rest, handling and three throws with launch and catch, in a tilted sensor frame. Also each flight's span."""
    rng = np.random.default_rng(seed)
    time = np.arange(0, 16, 1 / rate)
    rates = handling(time, rng, 1.0) * np.clip(time - 2, 0, 1)[:, None]
    flights = [(start, start + rng.uniform(0.7, 1.2)) for start in (4.0, 8.0, 12.0)]
    for start, stop in flights:
        flying = (time >= start) & (time <= stop)
        spin = rng.uniform([3, 10, 3], [7, 18, 7]) * rng.choice([-1, 1], 3)
        rates[flying] = tumble(time[flying], moments, spin, drag=0.05)
        launch = (time > start - 0.2) & (time < start)
        rates[launch] += (spin - rates[launch]) * ((time[launch, None] - start + 0.2) / 0.2) ** 2
        after = time[time > stop, None] - stop
        ringing = rates[flying][-1] + 10 * np.sin(after * rng.uniform(60, 150, 3))
        rates[time > stop] += (ringing - rates[time > stop]) * np.exp(-after / 0.08)
    rates = Rotation.random(random_state=seed).apply(rates) + 0.01 + rng.normal(0, noise, rates.shape)
    return time, rates, flights


def assert_found(windows, flights):
    assert len(windows) == len(flights)
    for window, (start, stop) in zip(windows, flights, strict=True):
        assert start - 0.005 <= window.time[0] <= start + 0.1
        assert stop - 0.1 <= window.time[-1] <= stop + 0.005


@pytest.mark.parametrize("moments", [PHONE, RACQUET, BRICK])
@pytest.mark.parametrize(("seed", "rate", "noise"), [(0, 100, 0.01), (1, 50, 0.01), (2, 500, 0.03), (3, 200, 0.1)])
def test_throws_are_found_without_launch_and_catch(moments, seed, rate, noise):
    time, rates, flights = log_of_throws(seed, moments, rate, noise)
    assert_found(free_windows(Telemetry(time, rates=rates)), flights)


def test_the_time_scale_does_not_matter():
    time, rates, flights = log_of_throws(4, PHONE)
    slow = free_windows(Telemetry(1e9 + 5000 * time, rates=rates / 5000))
    assert_found([Telemetry((w.time - 1e9) / 5000, rates=w.rates) for w in slow], flights)


def test_clipped_peaks_do_not_split_a_throw():
    time = np.arange(0, 3, 0.005)
    rates = tumble(time, PHONE, [6.0, 15.0, 5.0])
    rates[np.abs(rates) > 0.97 * np.abs(rates).max()] = np.nan
    (window,) = free_windows(Telemetry(time, rates=rates))
    assert len(window) == len(time)


@pytest.mark.parametrize("noise", [0.0, 0.01, 0.1])
@pytest.mark.parametrize("step", [0.02, 0.3])
def test_a_record_that_is_free_throughout_comes_back_whole(noise, step):
    time = np.arange(1500) * step
    rates = tumble(time, BRICK, [0.2, 1.5, 0.1]) + np.random.default_rng(0).normal(0, noise, (1500, 3))
    (window,) = free_windows(Telemetry(time, rates=rates, sigma=0.1))
    np.testing.assert_array_equal(window.time, time)
    assert "rates" in window.sigma


def test_jittery_stamps_come_back_whole():
    time = np.arange(120) * 0.006
    stamps = np.sort(time + np.random.default_rng(1).uniform(0, 0.008, 120))
    (window,) = free_windows(Telemetry(stamps, rates=tumble(time, PHONE, [7.0, 18.0, 1.0])))
    assert len(window) == 120


def test_windows_end_at_a_gap_and_at_an_impulse():
    time = np.arange(0, 90, 0.1)
    rates = tumble(time, BRICK, [0.5, 1.5, 0.3])
    rates[600:] = tumble(time[600:], BRICK, rates[600] + [0.3, 0.0, -0.2])
    kept = (time < 20) | (time > 30)
    rates += np.random.default_rng(0).normal(0, 0.005, rates.shape)
    spans = [w.time[[0, -1]] for w in free_windows(Telemetry(time[kept], rates=rates[kept]))]
    np.testing.assert_allclose(spans, [[0, 19.9], [30.1, 59.5], [60.5, 89.9]], atol=0.5)


def test_attitude_alone_is_enough():
    time, rates, flights = log_of_throws(5, PHONE, rate=200, noise=0.0)
    attitude = [Rotation.identity()]
    for step in Rotation.from_rotvec((rates[1:] + rates[:-1]) / 400):
        attitude.append(attitude[-1] * step)
    quaternion = Rotation.concatenate(attitude).as_quat(canonical=True)  # with jumps from q to -q
    assert_found(free_windows(Telemetry(time, quaternion=quaternion)), flights)


@pytest.mark.parametrize("kind", ["rest", "zeros", "bias", "steady spin", "swing", "hand", "vigorous hand"])
def test_other_motion_is_not_free(kind):
    rng = np.random.default_rng(7)
    time = np.arange(0, 30, 0.01)
    noise = rng.normal(0, 0.003, (len(time), 3))
    rates = {
        "rest": noise,
        "zeros": 0 * noise,
        "bias": noise + [0.2, -0.1, 0.1],
        "steady spin": noise + [0.0, 0.0, 10.0],
        "swing": noise + np.outer(8 * np.sin(3 * time), [0.6, 0.0, 0.8]),
        "hand": noise + handling(time, rng, 1.0),
        "vigorous hand": noise + handling(time, rng, 4.0),
    }[kind]
    with pytest.raises(InputError, match="No free rotation.*--window START:STOP"):
        free_windows(Telemetry(time, rates=rates))


def test_a_nutation_history_has_no_windows_to_find():
    with pytest.raises(InputError, match="needs body rates"):
        free_windows(Telemetry([0, 1], nutation=[0.1, 0.2]))


def test_axes_may_have_times_of_their_own():
    time, rates, flights = log_of_throws(6, PHONE, rate=600)
    rates[np.arange(len(time))[:, None] % 3 != np.arange(3)] = np.nan
    assert_found(free_windows(Telemetry(time, rates=rates)), flights)
