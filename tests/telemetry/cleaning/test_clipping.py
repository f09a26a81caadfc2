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
