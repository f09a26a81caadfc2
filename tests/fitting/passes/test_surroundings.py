"""Passes of a craft in orbit. The truth is in the header of data/synthetic_orbit.csv."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import assert_recovers

import rbfit
from rbfit.fitting.passes.attitude import follows_gyro, sighted
from rbfit.report.page import write_report
from rbfit.results.answer import answer

DATA, DAY = Path(__file__).parents[3] / "data", 86400.0
DIPOLE = {"dipole_x": 0.1196, "dipole_y": -0.2004, "dipole_z": 0.0796}
THERMAL = dict(
    zip(("bias_thermal_x", "bias_thermal_y", "bias_thermal_z"), np.radians([0.003, -0.004, 0.002]), strict=True)
)


@cache
def record(orbit=True):
    return rbfit.read(DATA / "synthetic_orbit.csv", orbit=DATA / "synthetic_orbit.tle" if orbit else None)


@cache
def fitted(orbit=True):
    return rbfit.fit(rbfit.AveragedBody(I3=0.5), record(orbit))


def with_channels(**channels):
    data = record()
    return rbfit.Telemetry(data.time, **data.channels | channels).with_source(data.source)


def test_the_orbit_gives_the_dipole_and_the_eddy_currents_apart_from_the_damping():
    result = fitted()
    assert_recovers(result, **DIPOLE, **THERMAL, ratio_min=0.5 / 0.95, ratio_mid=0.9 / 0.95)
    assert result.errors["dipole_z"] < 0.02 and not result.flags and not result.changes
    assert result.values["magnetic_tensor"] == pytest.approx(110.0, rel=0.02)
    assert "Eddy currents slow the spin" in answer(result) and "flat spin" not in answer(result)
    # A dipole of 0.25 A m^2 in 40 µT, from all directions.
    assert result.torques["dipole"] == pytest.approx(0.25 * 4e-5 * (2 / 3) ** 0.5, rel=0.3)


def test_without_the_orbit_the_errors_allow_for_the_gravity_gradient():
    result = fitted(orbit=False)
    assert_recovers(result, **DIPOLE, **THERMAL, time_constant=fitted().values["time_constant"])
    assert not result.flags and result.values["drag"] == pytest.approx(fitted().values["drag"], rel=0.2)


def test_a_saved_fit_in_orbit_forecasts_and_reports(tmp_path):
    fitted().save(tmp_path / "fit.json")
    result = rbfit.load(tmp_path / "fit.json")
    assert result.torques == fitted().torques
    low, high = rbfit.predict(result, until=("nutation", np.radians(50))).crossing.robust_interval
    assert 11 * DAY < low < 14.2 * DAY < high < 21 * DAY
    write_report(result, tmp_path / "fit.html")
    assert "<h2>Torques</h2>" in (tmp_path / "fit.html").read_text()


def test_a_temperature_that_moves_nothing_is_left_out():
    steady = record().rates - np.outer(record().temperature - 293.15, list(THERMAL.values()))
    result = rbfit.fit(rbfit.AveragedBody(I3=0.5), with_channels(rates=steady))
    assert "bias_thermal_x" not in result.values
    assert_recovers(result, **DIPOLE)


@pytest.mark.parametrize(
    ("data", "torque", "message"),
    [
        (lambda: record().without(["magnetic_field"]), rbfit.Dipole(), "magnetometer beside the gyro"),
        (
            lambda: with_channels(magnetic_field=record().magnetic_field[:, [1, 0, 2]]),
            rbfit.Dipole(),
            "does not turn as",
        ),
        (lambda: record(False), rbfit.OrbitGravity(), "--orbit"),
        (lambda: record(False).without(["magnetic_field"]), rbfit.EddyCurrents(), "needs the field"),
    ],
)
def test_a_torque_that_the_record_cannot_show_is_refused(data, torque, message):
    with pytest.raises(rbfit.InputError, match=message):
        rbfit.fit(rbfit.averaged(rbfit.DissipativeBody(torques=[torque])), data())


def test_the_attitude_comes_from_a_magnetometer_with_an_offset_and_a_gyro_with_a_bias():
    random, starts = np.random.default_rng(0), 100 * np.arange(6)
    time = np.add.outer(5000.0 * np.arange(6), 2.0 * np.arange(100)).ravel()
    since, rates = time % 5000, np.repeat(random.normal(0, 0.1, (6, 3)), 100, axis=0)
    true = Rotation.from_rotvec(np.repeat(random.normal(size=(6, 3)), 100, axis=0)) * Rotation.from_rotvec(
        rates * since[:, None]
    )
    field = 3e-5 * np.column_stack([np.sin(0.002 * time), np.cos(0.002 * time), 0.3 + 0 * time])
    measured = 1.1 * true.inv().apply(field) + [4e-6, -2e-6, 1e-6] + random.normal(0, 1e-8, field.shape)
    measured[::17], measured[40] = np.nan, 3e-4
    biased = rates + np.array([3e-4, -2e-4, 2e-4])
    found = sighted(time, Rotation.from_rotvec(biased * since[:, None]).as_matrix(), starts, measured, field)
    # The noise leaves 1 mrad about the field, and the bias, whose 40 mrad are taken out to first order, as much again.
    assert found.usable.all() and (Rotation.from_matrix(found.attitude) * true.inv()).magnitude().max() < 0.003
    assert follows_gyro(time, biased, starts, measured) and not follows_gyro(time, -biased, starts, measured)
