import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rbfit.telemetry import read

TIME = np.arange(1000) / 200
LIMIT = np.radians(2000)


def swings(noise=0.01):
    waves = np.column_stack([40 * np.sin(3 * TIME), 20 * np.cos(3 * TIME), 38 * np.sin(1.1 * TIME + 4)])
    return waves + np.random.default_rng(0).normal(0, noise, waves.shape)


def gyro(rates, **options):
    return read({"time [s]": TIME, "gyro [rad/s]": rates}, **options)


@pytest.mark.parametrize("limit", [LIMIT, 30.0])
@pytest.mark.parametrize("quantum", [1e-9, LIMIT / 32768])
@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_clipped_cells_become_missing(limit, quantum, noise):
    true = np.round(swings(noise) / quantum) * quantum
    rates = np.clip(true, -limit, limit) - [0.01, 0.0, -0.02]  # a bias correction moves each limit
    data = gyro(rates)
    assert np.isnan(data.rates[np.abs(true) >= limit]).all()
    assert not np.isnan(data.rates[np.abs(true) < 0.997 * limit]).any()
    assert data.source.clipped == np.isnan(data.rates).sum()
    assert "--keep-clipped" in data.source.notes[0]
    assert_array_equal(gyro(rates, keep_clipped=True).rates, rates)


def test_a_limit_smeared_by_calibration():
    true = swings()
    rates = np.clip(true, -LIMIT, LIMIT) @ (np.eye(3) + 3e-4 * (1 - np.eye(3)))
    assert np.isnan(gyro(rates).rates[np.abs(true) >= LIMIT]).all()


def beside_swings(z):
    return np.column_stack([np.sin(5 * TIME), np.cos(5 * TIME), z])


@pytest.mark.parametrize(
    "rates",
    [
        swings(0.0),
        swings(),
        swings(0.0) * LIMIT / 40,
        *(np.round(swings(noise) / step) * step for step in (0.01, 0.125, 1, 8) for noise in (0, 0.1)),
        np.repeat(swings()[::10], 10, axis=0),
        beside_swings(np.repeat(swings()[::20, 0], 20)),
        np.ones((1000, 3)),
        np.zeros((1000, 3)),
        beside_swings(np.full(1000, LIMIT)),
        beside_swings(np.round(5 * np.tanh(4 * np.sin(2 * TIME)) ** 3, 3)),
        beside_swings(5 * np.tanh(30 * np.sin(2 * TIME))),
        beside_swings(np.minimum(TIME, 2)),
        beside_swings(np.where(np.abs(TIME - 2) < 1, 3.0, 1.0)),
        np.outer(np.clip(2 - np.abs(TIME - 2.5), 0, 1), [0.1, 0.2, 0.3]),
    ],
)
def test_no_false_alarm(rates):
    assert gyro(rates).source.clipped == 0


def coning(spin, noise, step=1):
    phase = 9 * step * TIME
    rates = np.column_stack([40 * np.cos(phase), 40 * np.sin(phase), np.broadcast_to(spin, TIME.shape)])
    return rates + np.random.default_rng(1).normal(0, noise, rates.shape)


@pytest.mark.parametrize("limit", [250.0, 225.05])
@pytest.mark.parametrize("step", [1, 50])
@pytest.mark.parametrize("spin", [340.0, -340.0, 400 - 40 * TIME])
def test_a_pinned_axis_becomes_missing(limit, step, spin):
    true = coning(spin, 0.05, step).round(3)
    data = gyro(np.radians(np.clip(true, -limit, limit)))
    assert_array_equal(np.isnan(data.rates), np.abs(true) >= limit)
    assert "z axis is pinned" in data.source.notes[0]


@pytest.mark.parametrize("step", [1, 50])
@pytest.mark.parametrize(("noise", "form"), [(0, ".17g"), (0, ".3f"), (0, ".6g"), (0.01, ".4g"), (0.05, ".3f")])
def test_the_steady_axis_of_a_symmetric_body_is_not_pinned(step, noise, form):
    written = np.vectorize(lambda x: float(format(x, form)))(coning(250.0, noise, step))
    assert gyro(np.radians(written)).source.clipped == 0
