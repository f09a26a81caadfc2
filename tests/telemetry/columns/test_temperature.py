"""Temperatures ride along, and a total rate is no spin rate."""

import io

import numpy as np
import pytest

import rbfit
from rbfit.telemetry import to_csv

GYRO = {"time [s]": [0, 1, 2]} | {f"gyro_{axis} [deg/s]": [k, k + 1.5, k + 2] for k, axis in enumerate("xyz")}
CELSIUS = np.array([20.0, 25.0, -10.0])


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("gyro_temp [degC]", CELSIUS),
        ("Temperature (°C)", CELSIUS),
        ("imu_temp_C", CELSIUS),
        ("gyroTemp_degF", CELSIUS * 1.8 + 32),
        ("temp [K]", CELSIUS + 273.15),
    ],
)
def test_a_temperature_is_read_in_kelvin_and_written_back(header, values):
    data = rbfit.read(GYRO | {header: values})
    np.testing.assert_allclose(data.temperature, CELSIUS + 273.15)
    np.testing.assert_array_equal(
        rbfit.read(io.StringIO(to_csv(data.time, data.channels))).temperature, data.temperature
    )


def test_the_gyros_is_preferred_and_doubt_refuses_no_file():
    others = {"battery_temp [degC]": CELSIUS + 5, "panel_temp [degC]": CELSIUS + 9}
    assert rbfit.read(GYRO | others | {"imu_temp [degC]": CELSIUS}).temperature[0] == 293.15
    assert rbfit.read(GYRO | {"imu_temp [degC]": CELSIUS + 1, "gyro_temp [degC]": CELSIUS}).temperature[0] == 293.15
    for unclear in (others, {"gyro_temp": CELSIUS}, {"gyro_temp [degC]": ["hot", "cold", "12"]}):
        assert list(rbfit.read(GYRO | unclear).channels) == ["rates"]
    assert rbfit.read(GYRO | others, columns={"temperature": "panel_temp"}).temperature[0] == 302.15
    assert rbfit.read(GYRO | {"gyro_temp": CELSIUS}, units={"temperature": "0.5degC"}).temperature[0] == 283.15
    assert rbfit.read(GYRO | {"warmth": CELSIUS}, columns={"temperature": "warmth"}).temperature[0] == 20


def test_a_temperature_keeps_no_row():
    data = rbfit.read({"time [s]": [0, 1, 2], "spin [rpm]": [5, np.nan, 4], "temp [degC]": CELSIUS})
    assert data.time.tolist() == [0, 2]


@pytest.mark.parametrize(
    "header", ["total rate [deg/s]", "total_rate_deg_s", "omega_norm [deg/s]", "rate magnitude (°/s)"]
)
def test_a_total_rate(header):
    data = rbfit.read({"time [d]": [0, 1, 2], header: [60.0, 59.0, 57.0]})
    assert list(data.channels) == ["total_rate"] and data.total_rate[0] == pytest.approx(np.pi / 3)
    assert list(rbfit.read(GYRO | {header: [60.0, 59.0, 57.0]}).channels) == ["rates"]
