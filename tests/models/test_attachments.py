"""Attachments that read logged signals, and two of a kind on one craft."""

import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_recovers, noisy, scipy_solve

import rbfit

MOMENTS, W0, TIME = np.array([30.0, 27.0, 20.0]), [0.2, 0.05, 1.0], np.arange(200.0)
BODY = dict(zip(("I1", "I2", "I3"), MOMENTS, strict=True))


def temperature(time):
    return 290 + 15 * np.sin(time / 25)


class WarmFriction(rbfit.Torque):
    reads = ("temperature",)
    friction: float = rbfit.parameter("N m s", "at 290 K", positive=True, start=0.02)

    def torque(self, t, motion, state):
        return -self.friction * jnp.exp((290 - self.context["temperature"]) / 30) * motion.rates


class WarmDamper(rbfit.SpringMass):
    reads = ("temperature",)

    def dissipation(self, q, speeds):
        return super().dissipation(q, speeds) * self.context["temperature"] / 290


class Thermometer(rbfit.Sensor):
    reads = ("temperature",)

    def observe(self, t, motion, state):
        return {"celsius": self.context["temperature"] - 273.15}


def braked():
    def field(t, w):
        return (np.cross(MOMENTS * w, w) - 0.05 * np.exp((290 - temperature(t)) / 30) * w) / MOMENTS

    return scipy_solve(field, W0, TIME)


def test_a_torque_and_a_sensor_follow_their_context():
    context = {"temperature": (TIME, temperature(TIME))}
    torque, sensor = WarmFriction(friction=0.05, context=context), Thermometer(context=context)
    seen = rbfit.simulate(rbfit.RigidBody(**BODY, w0=W0, torques=torque, sensors=sensor), TIME)
    np.testing.assert_allclose(seen["rates"], braked(), atol=1e-5)
    np.testing.assert_allclose(seen["celsius"], temperature(TIME) - 273.15)


def test_a_fit_takes_the_context_from_the_record(tmp_path):
    data = rbfit.Telemetry(TIME, rates=noisy(braked(), 1e-3), temperature=temperature(TIME))
    result = rbfit.fit(rbfit.RigidBody(**BODY, torques=WarmFriction()), data)
    assert_recovers(result, friction=0.05)
    result.save(tmp_path / "fit.json")
    again = rbfit.simulate(rbfit.load(tmp_path / "fit.json", model=WarmFriction).model, TIME)
    np.testing.assert_allclose(again["rates"], braked(), atol=1e-3)
    with pytest.raises(rbfit.InputError, match="reads temperature.*--column temperature="):
        rbfit.fit(rbfit.RigidBody(**BODY, torques=WarmFriction()), data.only(["rates"]))


def test_a_part_that_warms_up_damps_as_one_with_those_constants():
    values = {"mass": 0.3, "arm": 0.5, "stiffness": 0.1}
    step = {"temperature": ([0.0, 100.0, 100.0], [290.0, 290.0, 580.0])}
    warm, cold = (
        rbfit.simulate(rbfit.RigidBody(**BODY, w0=W0, parts=part), TIME)
        for part in (WarmDamper(**values, damping=0.05, context=step), rbfit.SpringMass(**values, damping=0.05))
    )
    np.testing.assert_allclose(warm["rates"][:100], cold["rates"][:100], atol=1e-6)
    assert float(warm["power"][101] / cold["power"][101]) == pytest.approx(2, rel=0.3)


def test_two_torques_of_a_kind_add_up():
    twice, once = (
        rbfit.RigidBody(**BODY, w0=W0, torques=[rbfit.Eddy(eddy=one) for one in sizes])
        for sizes in ([0.01, 0.02], [0.03])
    )
    assert (twice.values()["eddy"], twice.replace(eddy2=0.5).torques[1].eddy) == (0.01, 0.5)
    np.testing.assert_allclose(*(rbfit.simulate(one, TIME)["rates"] for one in (twice, once)), atol=1e-7)


def test_a_second_gyro_and_a_second_accelerometer_have_their_own_channels():
    rates = scipy_solve(lambda _, w: np.cross(MOMENTS * w, w) / MOMENTS, W0, TIME)
    places, turning = np.array([[0.5, 0.0, 0.1], [-0.2, 0.4, 0.0]]), np.cross(MOMENTS * rates, rates) / MOMENTS
    forces = [np.cross(turning, place) + np.cross(rates, np.cross(rates, place)) for place in places]
    clean = {"rates": rates, "rates2": rates + 0.01, "specific_force": forces[0], "specific_force2": forces[1]}
    data = rbfit.Telemetry(TIME, **{name: noisy(one, 1e-3, seed) for seed, (name, one) in enumerate(clean.items())})
    sensors = [rbfit.Gyro(), rbfit.Gyro(bias=rbfit.Free()), rbfit.Accelerometer(), rbfit.Accelerometer()]
    result = rbfit.fit(rbfit.RigidBody(sensors=sensors), data)
    assert set(result.residuals) == set(clean) and not result.flags
    assert_recovers(result, ratio_min=2 / 3, bias2_x=0.01, accelerometer_position_x=0.5, accelerometer_position2_y=0.4)
