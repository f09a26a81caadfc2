"""Fits without start values. SciPy makes the data where the equations are short enough to write twice."""

import numpy as np
from support import assert_recovers, noisy, scipy_solve

import rbfit

MOMENTS = np.array([1.6, 1.45, 1.0])
BODY = dict(zip(("I1", "I2", "I3"), MOMENTS, strict=True))
TIMES = np.linspace(0, 150, 500)
W0 = np.array([0.25, 0.1, 3.0])


def dissipative_rates(gamma):
    def field(_, h):
        gyroscopic = np.cross(h, h / MOMENTS)
        return gyroscopic + gamma * np.cross(h, gyroscopic)

    return scipy_solve(field, MOMENTS * W0, TIMES) / MOMENTS


def test_a_dissipative_body_through_the_separatrix():
    data = rbfit.Telemetry(time=TIMES, rates=noisy(dissipative_rates(0.01), 0.02))
    assert_recovers(rbfit.fit(rbfit.DissipativeBody(I3=1.0), data), gamma=0.01, I1=1.6, I2=1.45)
    unscaled = rbfit.fit(rbfit.DissipativeBody(), data)
    assert unscaled.errors["gamma"] is None
    assert "Set one moment" in unscaled.warnings[0].message
    assert unscaled.errors["time_constant"] < 0.01 * unscaled.values["time_constant"]


def test_a_full_rate_model_fits_an_angle_history():
    data = rbfit.Telemetry(time=TIMES, nutation=noisy(np.arctan(np.tan(0.1) * np.exp(0.01 * 9 * 0.375 * TIMES)), 0.005))
    assert_recovers(rbfit.fit(rbfit.DissipativeBody(I1=1.6, I2=1.6, I3=1.0, H=3.0), data), gamma=0.01, nu0=0.1)


def test_forty_days_at_one_turn_a_second():
    times = np.linspace(0, 40 * 86400, 300)
    truth = rbfit.AveragedBody(**BODY, nu0=0.1, H=2 * np.pi, beta=6e-9)
    data = rbfit.Telemetry(time=times, nutation=noisy(rbfit.simulate(truth, times)["nutation"], 0.005))
    model = rbfit.AveragedBody(I1=1.6, I3=1.0, H=2 * np.pi, beta=rbfit.Free())
    result = rbfit.fit(model.replace(I2=rbfit.Free(upper=1.6)), data)
    assert_recovers(result, beta=6e-9, I2=1.45, asymmetry=(1 / 1.45 - 1 / 1.6) / (1 - 1 / 1.6))
    assert not result.flags
    assert "multiple_solutions" in rbfit.fit(model, data).flags


def test_a_kane_damper():
    def field(_, y):
        rates, sphere = y[:3], y[3:]
        torque = 0.04 * (sphere - rates)
        return [*(np.cross(MOMENTS * rates, rates) + torque) / MOMENTS, *(-torque / 0.05 - np.cross(rates, sphere))]

    data = rbfit.Telemetry(time=TIMES, rates=noisy(scipy_solve(field, [*W0, *W0], TIMES)[:, :3], 0.002))
    assert_recovers(rbfit.fit(rbfit.KaneDamperBody(**BODY, slip0=[0, 0, 0]), data), J=0.05, damping=0.04)


def test_a_spring_damper():
    known = rbfit.SpringDamperBody(**BODY, mass=0.2, hub_mass=20.0, arm=0.5)
    rates = rbfit.simulate(known.replace(w0=W0, stiffness=0.8, damping=0.1, displacement0=0.02), TIMES)["rates"]
    result = rbfit.fit(known, rbfit.Telemetry(time=TIMES, rates=noisy(rates, 0.005)))
    assert_recovers(result, stiffness=0.8, damping=0.1, displacement0=0.02)


def test_air_drag_by_axis():
    linear, quadratic = np.array([0.004, 0.012, 0.002]), np.array([0.004, 0.001, 0.003])

    def field(_, w):
        return np.cross(MOMENTS * w, w) / MOMENTS - (linear + quadratic * np.linalg.norm(w)) * w

    data = rbfit.Telemetry(time=TIMES, rates=noisy(scipy_solve(field, [2.0, 1.0, 1.5], TIMES), 0.002))
    result = rbfit.fit(rbfit.RigidBody(torques=rbfit.AirDrag()), data)
    assert_recovers(result, ratio_min=1 / 1.6, drag_linear=linear, drag_quadratic=quadratic)
