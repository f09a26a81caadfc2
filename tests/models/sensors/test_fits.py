"""Fits with no start values, to bodies that SciPy has integrated."""

import numpy as np
import pytest

import rbfit
from rbfit.guides.guide import guide_for
from tests.instruments import OFFSET, POSITION, passes, random_spinner, readings, record, spinner
from tests.support import assert_recovers, noisy

TIME = np.arange(300.0)
MOMENTS = {"I1": 30.0, "I2": 27.0, "I3": 20.0}
CRAFT = spinner(list(MOMENTS.values()), [0.12, 0.03, 1.0], TIME, gamma=1e-4)


@pytest.mark.parametrize("kind", ["one gyro", "two gyros", "sun angle"])
@pytest.mark.parametrize("seed", [2, 3, 4])
def test_few_axes_give_the_damping(kind, seed):
    body, gamma = random_spinner(seed, losses=0.3)
    result = rbfit.fit(rbfit.DissipativeBody(**body.known), record(body, kind))
    assert_recovers(result, gamma=gamma)
    assert result.errors["gamma"] < 0.2 * gamma
    assert not result.warnings
    assert any("No gyro measures" in one or "sun line" in one for one in result.assumptions)


@pytest.mark.parametrize("seed", [0, 2])
def test_a_magnetometer_in_counts_gives_the_inertia_while_the_field_turns(seed):
    body, _ = random_spinner(seed, tilted=True)
    counts = 1e7 * readings(body, "magnetometer")["magnetic_field"] + 2048
    result = rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(body.time, magnetic_field=counts))
    assert_recovers(result, **body.ratios, field_offset_x=1e7 * OFFSET[0] + 2048)
    assert result.errors["ratio_min"] < 0.01
    assert result.units["field_offset_x"] == ""
    assert not result.warnings


def test_sensors_with_their_own_times_and_noise_calibrate_a_gyro():
    time = np.arange(600) / 2
    body = spinner([30.0, 27.0, 20.0], [0.3, 0.1, 1.0], time)
    late = spinner([30.0, 27.0, 20.0], [0.3, 0.1, 1.0], np.append(0, time[1:] - 0.1)).rates
    channels = readings(body, "accelerometer", 1) | readings(body, "reference", 2)
    channels["rates"] = noisy(1.02 * late, 1e-3, seed=3)
    channels["rates"][::2] = channels["magnetic_field"][1::2] = channels["specific_force"][1::3] = np.nan
    sensors = [rbfit.Accelerometer(), rbfit.Magnetometer()]
    model = rbfit.RigidBody(sensors=sensors, scale=rbfit.Free(), delay=rbfit.Free())
    result = rbfit.fit(model, rbfit.Telemetry(time, **channels))
    assert_recovers(result, **body.ratios, delay=0.1, scale_z=1.02, accelerometer_position_y=POSITION[1], field_gain=1)
    for name, sigma in (("rates", 1e-3), ("specific_force", 2e-4), ("magnetic_field", 6e-8)):
        np.testing.assert_allclose(result.noise[name], sigma, rtol=0.15)
    assert not result.warnings


def test_another_sensor_is_used_only_when_asked_for_or_alone():
    data = record(CRAFT, "gyro", "magnetometer", "sun angle")

    def used(channels):
        return [one.name for one in guide_for(rbfit.RigidBody()).for_record(TIME, channels).sensors]

    assert used(data.channels) == []
    assert used(data.without(["rates"]).channels) == ["sun", "magnetometer"]


def test_the_starts_reach_a_wobble_that_the_sampling_aliases():
    body = spinner([1.0, 0.98, 0.19], [0.3, 0.9, 6.1], TIME[:90])
    data = record(body, "two gyros", "magnetometer")
    model = guide_for(rbfit.RigidBody(sensors=[rbfit.Magnetometer()])).for_record(data.time, data.channels)
    first = next(iter(guide_for(model.numeric()).starts(data.time, data.channels)))
    np.testing.assert_allclose(first.values["w0"], body.rates[0], atol=0.15)


def test_a_sensor_of_ones_own_needs_no_start():
    class StrainGauge(rbfit.Sensor):
        zero: float = rbfit.parameter("", "the reading at rest")

        def observe(self, t, motion, state):
            return {"strain": self.zero + 50 * motion.rates[0] * motion.rates[2]}

    strain = noisy(3 + 50 * CRAFT.rates[:, 0] * CRAFT.rates[:, 2], 0.02)
    result = rbfit.fit(rbfit.DissipativeBody(**MOMENTS, sensors=[StrainGauge()]), rbfit.Telemetry(TIME, strain=strain))
    assert_recovers(result, gamma=1e-4, zero=3.0)
    assert result.errors["gamma"] < 5e-6


def test_a_slow_model_takes_passes_of_a_sun_angle():
    """On this symmetric body the angle cannot tell the nutation from the sun's own angle to the momentum."""
    data, angles = passes("sun angle", (30.0, 30.0, 20.0), 5e-7, np.arange(5) * 4e4, TIME[:150], angle=0.03)
    result = rbfit.fit(rbfit.EnergySink(A=30.0, C=20.0), data)
    history = result.data[0]
    assert np.all(np.abs(history.nutation - angles) < 4 * history.sigma["nutation"])
    assert any("narrowest wobble" in note for note in history.source.notes)
    assert_recovers(result, time_constant=3e5)
