"""What each sensor reads, against SciPy's integration."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import rbfit
from rbfit import InputError
from rbfit.guides.bodies.starts.wobbles import Wobbles
from tests.instruments import OFFSET, POSITION, orbital_field, spinner
from tests.support import cli, scipy_solve

TIME = np.linspace(0, 20, 41)
MOMENTS, W0, ATTITUDE = {"I1": 3.0, "I2": 2.4, "I3": 1.5}, [0.3, -0.2, 1.1], [0.3, -0.8, 0.5]


def test_every_sensor_agrees_with_scipy():
    truth = spinner(list(MOMENTS.values()), W0, TIME, gamma=0.01)
    earlier = spinner(list(MOMENTS.values()), W0, np.append(0, TIME[1:] - 0.05), gamma=0.01).rates[1:]
    sun, field = truth.seen([0.6, 0.0, 0.8]), orbital_field(100 * TIME)
    sensors = [
        rbfit.Accelerometer(accelerometer_position=POSITION),
        rbfit.SunSensor(sun_angle0=np.arccos(sun[0, 2]), sun_azimuth0=np.arctan2(sun[0, 1], sun[0, 0])),
        rbfit.Magnetometer(reference=(TIME, field), field_offset=OFFSET),
    ]
    errors = {"scale": [1.02, 0.97, 1.0], "misalignment": [0.02, 0, -0.05], "bias_drift": [1e-3, 0, 0], "delay": 0.05}
    body = rbfit.DissipativeBody(**MOMENTS, w0=W0, attitude0=ATTITUDE, gamma=0.01, sensors=sensors, **errors)
    found = rbfit.simulate(body, TIME)

    force = np.cross(truth.acceleration, POSITION) + np.cross(truth.rates, np.cross(truth.rates, POSITION))
    rates = errors["scale"] * Rotation.from_rotvec(errors["misalignment"]).apply(earlier)
    np.testing.assert_allclose(found["rates"][1:], rates + np.outer(TIME[1:], errors["bias_drift"]), atol=1e-8)
    np.testing.assert_allclose(found["specific_force"], force, atol=1e-8)
    np.testing.assert_allclose(found["sun_vector"], sun, atol=1e-8)
    np.testing.assert_allclose(found["sun_angle"], np.arccos(sun[:, 2]), atol=1e-8)
    np.testing.assert_allclose(found["magnetic_field"], truth.seen(field) + OFFSET, atol=1e-12)


def test_a_late_log_acts_early():
    knots = np.linspace(0, 30, 301)
    inputs = rbfit.KnownInputs(knots, torque=np.outer(np.sin(knots), [0, 0, 0.3]))
    body = rbfit.RigidBody(I1=2.0, I2=2.0, I3=3.0, w0=[0, 0, 1.0], torques=inputs, input_delay=0.4)
    expected = 1 + 0.1 * (np.cos(0.4) - np.cos(TIME + 0.4))
    np.testing.assert_allclose(rbfit.simulate(body, TIME)["spin_rate"], expected, atol=1e-4)


@pytest.mark.parametrize(("wobble", "roundness", "angle"), [(0.2, 0.5, 0.1), (-0.3, 0.6, 0.9), (0.1, 0.05, 1.1)])
def test_the_trial_motions_obey_eulers_equations(wobble, roundness, angle):
    motion = Wobbles(*np.array([[wobble], [1.0], [roundness], [angle], [0.7]]))
    (rates,), (change,), (view,) = motion.track(TIME)
    moments = 1 / motion.inverse_moments()[0]

    def field(_, state):
        return [*np.cross(moments * state[:3], state[:3]) / moments, *np.cross(state[3:], state[:3])]

    states = scipy_solve(field, [*rates[0], *view[0, :, 0]], TIME)
    np.testing.assert_allclose(rates, states[:, :3], atol=1e-4)
    np.testing.assert_allclose(change, np.cross(moments * rates, rates) / moments, atol=1e-12)
    np.testing.assert_allclose(view[:, :, 0], states[:, 3:], atol=3e-3)


def test_the_command_simulates_what_it_can_read_back(tmp_path):
    path = tmp_path / "synthetic.csv"
    values = [f"--set={name}={value}" for name, value in MOMENTS.items()]
    values += ["--set=w0=0,0,1", "--set=field0=20,0,5uT", "--set=sun_angle0=40deg", "--set=sun_azimuth0=0"]
    run = cli("simulate", "--model=rigid", "--sensor=sun", *values, "--duration=10", "--output", path)
    assert run.status == 0, run.err
    data = rbfit.read(path)
    np.testing.assert_allclose(data.sun_angle, np.radians(40))
    np.testing.assert_allclose(data.magnetic_field[:, 1], -2e-5 * np.sin(data.time), atol=1e-12)


@pytest.mark.parametrize(
    ("sensor", "channels", "message"),
    [
        (rbfit.Magnetometer(), {"rates": np.ones((41, 3))}, "needs magnetic_field"),
        (rbfit.SunSensor(), {"magnetic_field": np.ones((41, 3))}, "sun_angle or sun_vector"),
        (
            rbfit.Magnetometer(field0=[1, 0, 0]),
            {"magnetic_field": np.ones((41, 3)), "field_reference": np.ones((41, 3))},
            "takes the place of field0",
        ),
    ],
)
def test_a_sensor_that_does_not_suit_the_record_is_refused(sensor, channels, message):
    with pytest.raises(InputError, match=message):
        rbfit.fit(rbfit.RigidBody(sensors=[sensor]), rbfit.Telemetry(TIME, **channels))
