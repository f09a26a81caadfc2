import numpy as np
import pytest
from support import scipy_solve

import rbfit

TIMES = np.linspace(0, 20, 40)
CRAFT = rbfit.RigidBody(I1=rbfit.Free(0.45), I2=0.75, I3=1.0, w0=rbfit.Free([0.9, 0.5, 1.1]))


def readings(point):
    """The x rate and the sun vector, each over its noise, from I1, the initial rates and the sun's two angles."""
    moments, (angle, azimuth) = np.array([point[0], 0.75, 1.0]), point[4:]
    sun = [np.sin(angle) * np.cos(azimuth), np.sin(angle) * np.sin(azimuth), np.cos(angle)]

    def field(_, y):
        return [*np.cross(moments * y[:3], y[:3]) / moments, *np.cross(y[3:], y[:3])]

    states = scipy_solve(field, [*point[1:4], *sun], TIMES)
    return np.append(states[:, 0] / 0.01, states[:, 3:] / 0.02)


def test_a_sensor_adds_the_information_that_scipy_finds():
    point = np.array([0.45, 0.9, 0.5, 1.1, 1.0, 0.7])
    jacobian = np.array([readings(point + step) - readings(point - step) for step in 1e-5 * np.eye(6)]) / 2e-5
    found = rbfit.plan(CRAFT, TIMES, noise={"rates_x": 0.01, "sun_vector": 0.02}, sensors=["sun"])
    assert found.sensors[0].errors["I1"] == pytest.approx(np.linalg.inv(jacobian @ jacobian.T)[0, 0] ** 0.5, rel=1e-4)
    assert found.errors["I1"] > found.sensors[0].errors["I1"] and list(found.noise) == ["rates_x"]


@pytest.mark.parametrize(("sigma", "best"), [(1e-5, "sun"), (1.0, "gyro")])
def test_the_sensor_that_helps_most_comes_first(sigma, best):
    found = rbfit.plan(CRAFT, TIMES, noise={"sun_vector": sigma}, sensors=["gyro", "sun"])
    assert found.sensors[0].sensor == found.to_dict()["sensors"][0]["sensor"] == best
    assert repr(found).startswith(f"For I1, {best} helps most") and found.errors["I1"] is None


@pytest.mark.parametrize(
    ("craft", "sensor", "says"),
    [(CRAFT, "radar", "unknown sensor"), (rbfit.EnergySink(nu0=0.1, rate=0.5), "sun", "follows the spin")],
)
def test_a_sensor_that_cannot_be_tried_is_refused(craft, sensor, says):
    with pytest.raises(rbfit.InputError, match=says):
        rbfit.plan(craft, TIMES, sensors=[sensor])
