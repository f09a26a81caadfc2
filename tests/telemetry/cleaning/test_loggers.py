"""Fill values, held values, soft limits and mirrored axes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from rbfit.telemetry import read


def gyro(time, rates, **more):
    return read({"time [s]": time, "gyro [rad/s]": rates} | more)


def noisy(values, noise=0.01):
    return values + np.random.default_rng(0).normal(0, noise, values.shape)


@pytest.mark.parametrize("fill", [-9999, -999, 9999, -999.9, 99999.99, -99.99, -1e31, 9.96921e36, -32768, 65535])
def test_fill_values_are_dropped_and_counted(tumble, fill):
    time, true, _ = tumble()
    rates = true.copy()
    rates[[0, 50, 51, 299]] = rates[80, 1] = fill
    data = gyro(time, rates)
    true[80, 1] = np.nan
    assert_array_equal(data.rates, np.delete(true, [0, 50, 51, 299], axis=0))
    assert data.source.dropped == {"fill value": 4}
    assert data.source.notes[0].endswith("13.")


def test_a_fill_within_the_range_of_the_signal():
    time = np.arange(500.0)
    field = 30_000 * np.column_stack([np.sin(time / 40), np.cos(time / 40), np.sin(time / 90)])
    field[[10, 60, 140]] = -9999
    assert len(read({"time [s]": time, "B [nT]": field})) == 497


def test_a_signal_may_pass_through_nines():
    time = np.arange(990.0, 10_010)
    data = read({"time [s]": time, "spin [deg/s]": time, "nutation [mrad]": 999 + np.round(np.sin(time))})
    assert not np.isnan(data.spin_rate + data.nutation).any()
    assert len(data) == len(time)


def test_fills_in_the_time_and_in_a_preamble(load):
    data = load("# FILLVAL = -1\ntime [s],nutation [deg]\n0,5\n1,-1\n-1e31,6\n3,7\n4,8\n")
    assert_array_equal(data.time, [0, 3, 4])
    assert data.source.dropped == {"fill value": 2}


@pytest.mark.parametrize("pattern", [[3], [1, 2], [1, 1, 1, 2], [7, 12]])
@pytest.mark.parametrize("quantum", [1e-9, 1e-3])
def test_held_rows_count_once(tumble, pattern, quantum):
    time, rates, _ = tumble()
    rates, counts = np.round(noisy(rates) / quantum) * quantum, np.resize(pattern, len(time))
    stamps = np.concatenate([t + 0.001 * np.arange(count) for t, count in zip(time, counts, strict=True)])
    data = gyro(stamps, np.repeat(rates, counts, axis=0))
    assert_array_equal(data.time, time)
    assert_array_equal(data.rates, rates)
    assert data.source.dropped == {"held value": len(stamps) - len(time)}


def test_each_axis_held_on_the_others_rows(tumble):
    time, rates, _ = tumble()
    latest = np.maximum(np.arange(300)[:, None] - (np.arange(300)[:, None] - np.arange(3)) % 3, 0)
    data = gyro(time, np.take_along_axis(rates, latest, axis=0))
    assert_array_equal(data.rates, np.where(latest == np.arange(300)[:, None], rates, np.nan))


@pytest.mark.parametrize("noise", [0, 0.1, 0.3, 0.6, 1, 2, 4])
@pytest.mark.parametrize("size", [0, 3, 30, 300])
def test_a_coarse_quantum_is_not_holding(noise, size):
    time = np.arange(2000.0)
    motion = size * np.column_stack([np.sin(time / 30), np.cos(time / 30), np.ones(2000)]) * (time[:, None] > 800)
    assert not np.isnan((data := gyro(time, np.round(noisy(motion, noise)))).rates).any()
    assert len(data) == 2000


@pytest.mark.parametrize("limit", [34.9, 31.0])
@pytest.mark.parametrize("step", [0.002, 0.01])
@pytest.mark.parametrize("kind", ["smeared", "leaking", "rounded"])
def test_a_soft_limit(tumble, limit, step, kind):
    time, true, _ = tumble(start=(6, 50, 4), step=step, count=round(1.5 / step))
    hard, knee = true.clip(-limit, limit), 0.9 * limit
    rates = {
        "smeared": hard @ (np.eye(3) + 2e-3 * (1 - np.eye(3))),
        "leaking": hard + 0.03 * (true - hard),
        "rounded": true.clip(-knee, knee) + 0.1 * limit * np.tanh((true - true.clip(-knee, knee)) / (0.1 * limit)),
    }[kind]
    data = gyro(time, noisy(rates, 0.02))
    kept = np.isin(time, data.time)
    assert np.nanmax(np.abs(data.rates - true[kept])) < 0.25
    assert not np.isnan(data.rates[np.abs(true[kept]) < 0.85 * limit]).any()
    assert "--keep-clipped" in data.source.notes[0]


def test_free_rotation_has_no_soft_limit(tumble):
    rng = np.random.default_rng(0)
    for trial in range(24):
        least = rng.uniform(0.05, 0.9)
        moments = least, rng.uniform(max(least, 1 - least), 1), 1
        start = 25 * (np.eye(3)[[1, 1, 0, 2][trial % 4]] + rng.normal(0, 10 ** rng.uniform(-3, -0.7), 3))
        time, rates, _ = tumble(moments, start, step=0.01, count=120)
        for askew in (0, 0.02, 0.1, 0.5):
            mounted = Rotation.from_rotvec(rng.normal(0, askew, 3)).apply(rates)
            assert not gyro(time, noisy(mounted)).source.notes, (trial, askew)


@pytest.mark.parametrize("other", ["q", "mag", "sun"])
@pytest.mark.parametrize(
    ("order", "signs", "remedy"), [([0, 1, 2], [1, -1, 1], "X,-Y,Z"), ([2, 1, 0], [1, 1, 1], "Z,Y,X")]
)
def test_a_second_sensor_shows_a_mirror_image(tumble, other, order, signs, remedy):
    time, rates, q = tumble()
    seen = {other: noisy(q if other == "q" else Rotation.from_quat(q).inv().apply([0.6, 0, 0.8]), 0.003)}
    assert not gyro(time, noisy(rates), **seen).source.notes
    (note,) = gyro(time, noisy(rates)[:, order] * signs, **seen).source.notes
    assert "mirror image" in note and f"rates={remedy}," in note


def test_rates_are_held_against_the_quaternions(tumble):
    time, rates, q = tumble()
    assert "miss the change of the quaternions" in gyro(time, rates / (2 * np.pi), q=q).source.notes[0]
    assert not gyro(time[::40], rates[::40], q=q[::40]).source.notes  # too coarse to tell


def test_columns_by_number_go_by_their_names(load):
    text, units = "t [s],z,y,x\n0,3,2,1\n", {"rates": "rad/s"}
    data = load(text, columns={"rates": "2,3,4"}, units=units)
    assert_allclose(data.rates, [[1, 2, 3]])
    assert "mirror" in data.source.notes[0]
    assert_allclose(load(text, columns={"rates": "z,-y,x"}, units=units).rates, [[3, -2, 1]])
