"""Which columns are wheel speeds, and in which order."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

import rbfit

SLEWS = rbfit.read(Path(__file__).parents[3] / "data/synthetic_slews.csv")
SPEEDS = SLEWS["wheel_speed"]
TABLE = {"time [s]": SLEWS.time} | {f"w{axis} [rad/s]": SLEWS.rates[:, k] for k, axis in enumerate("xyz")}


@pytest.mark.parametrize(
    ("pattern", "marks"),
    [
        ("RW_{}_SPEED [rad/s]", "1234"),
        ("rwSpeed[{}] [rad/s]", "0123"),
        ("adcs.wheel{}.rate (rad s^-1)", ("8", "9", "10", "11")),
        ("Wheel {} [rad/s]", "ABCD"),
        ("rw_{} [rad/s]", "xyzw"),
    ],
)
def test_wheels_are_in_the_order_of_their_marks(pattern, marks):
    data = rbfit.read(TABLE | {pattern.format(marks[k]): SPEEDS[:, k] for k in (2, 0, 3, 1)})
    assert_allclose(data["wheel_speed"], SPEEDS)


def test_without_marks_the_order_of_the_file_stands():
    names = ("rw_y", "rw_x", "rw_z", "rw_skew")
    data = rbfit.read(TABLE | {f"{name} [rad/s]": SPEEDS[:, k] for k, name in enumerate(names)})
    assert_allclose(data["wheel_speed"], SPEEDS)


def test_an_array_of_four_wheels_keeps_its_order(tmp_path):
    savemat(tmp_path / "slews.mat", {"t": SLEWS.time, "gyro": SLEWS.rates, "rw_speed": SPEEDS})
    data = rbfit.read(tmp_path / "slews.mat", units={"time": "s", "rates": "rad/s", "wheel_speed": "rad/s"})
    assert_allclose(data["wheel_speed"], SPEEDS)


def test_of_two_columns_for_each_wheel_the_plainer_is_used():
    columns = {f"rw{k} speed{end} [rad/s]": SPEEDS[:, k] + len(end) for end in (" est", "") for k in range(4)}
    data = rbfit.read(TABLE | columns)
    assert_allclose(data["wheel_speed"], SPEEDS)
    assert "several columns for each wheel" in data.source.notes[0]


@pytest.mark.parametrize("headers", ["RW1,RW2,RW3,RW4", "A,B,C,D"])
@pytest.mark.parametrize(("name", "unit"), [("RW Speeds.csv", " rpm"), ("Wheel speeds [rpm]-data-2027-01-15.csv", "")])
def test_the_name_of_a_file_says_that_it_holds_wheel_speeds(tmp_path, headers, name, unit):
    rows = [
        ",".join([f"{time:g}", *(f"{speed:.1f}{unit}" for speed in row)])
        for time, row in zip(SLEWS.time, SPEEDS * 30 / np.pi, strict=True)
    ]
    (tmp_path / name).write_text("\n".join([f"time [s],{headers}", *rows]))
    assert_allclose(rbfit.read([TABLE, tmp_path / name], merge=True)["wheel_speed"], SPEEDS)


@pytest.mark.parametrize("samples", [1, 8, 40])
def test_a_wheel_beside_many_short_passes_of_a_spinner_is_left_out(samples):
    random = np.random.default_rng(0)
    time = (np.cumsum(random.uniform(3e3, 9e3, 700))[:, None] + np.arange(samples)).ravel()
    rates = random.normal([0, 0, 1], 1e-3, (len(time), 3)) + 0.1 * np.sin(0.3 * time[:, None] + [0, np.pi / 2, 0]) * [
        1,
        1,
        0,
    ]
    table = {"time [s]": time} | {f"w{axis} [rad/s]": rates[:, k] for k, axis in enumerate("xyz")}
    data = rbfit.read(table | {"rw1 [rpm]": 2000 + np.cumsum(random.normal(size=len(time)))})
    assert list(data.channels) == ["rates"] and "'rw1 [rpm]' was left out" in data.source.notes[0]
