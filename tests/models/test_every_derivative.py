"""First and second derivatives of all that is built in against finite differences, at random and at rest.

Each case compiles one program, for any point and any direction through all its parameters.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import rbfit
from rbfit.models.attachment import Attachment
from rbfit.models.base import Component
from rbfit.models.bodies.body import Body
from rbfit.models.integration.pace import Watch
from rbfit.models.integration.solve import integrate

TIME, STEP = 30.0, 1e-4
ZERO, UP = [0, 0, 0], [0, 0, 1.0]
HUB = {"I1": 3.0, "I2": 3.5, "I3": 4.5, "w0": [0.2, -0.1, 1.0]}
SPIN = {"w0": UP}
SLOW = {"nu0": 0.4, "A": 10.0, "C": 6.0, "H": 18.0, "drag": 0.002}
ORBIT = {"r0": [1, 0.1, 0.2], "v0": [0.1, 0.9, 0.1]}
ARM = {"mass": 0.1, "length": 0.4, "damping": 0.02, "direction": [1, 0, 0]}
BURN = rbfit.KnownInputs([0, 9, 40], torque=np.outer([0.01, 0.02, 0], UP), wheel_momentum=np.outer([0, 0.1, 0.3], UP))
WHEEL = rbfit.Wheel(axis=UP, inertia=0.01, tilt=ZERO, speed=([0, 9, 40], [5.0, 20.0, 10.0]))
GYRO = {"bias": [0.1, 0, 0], "bias_drift": ZERO, "scale": [1, 1, 1], "misalignment": ZERO, "delay": 0.01}
AROUND = {"field_reference": [0.1, 0.05, -0.1], "field_rate": [0.01, 0, 0.02], "orbit_position": [3e5, 2e5, -1e5]}
AROUND |= {"wind": [1.0, -2.0, 0.5], "air_density": 0.01}

# A model, and the values that put it at an equilibrium.
CASES = {
    "rimrott": (rbfit.Rimrott(**SLOW, beta=0.02), {"nu0": 0.0}),
    "energy-sink": (rbfit.EnergySink(**SLOW, rate=0.05), {"nu0": 0.0}),
    "resonant": (rbfit.Resonant(**SLOW, rate=0.02, zeta=0.3, detuning=1.2), {"nu0": 0.0}),
    "superposed": (rbfit.Superposed(**SLOW, rate_viscous=0.02, rate_hysteretic=0.01, rate_harmonic=0.01), {"nu0": 0.0}),
    "spin-down": (rbfit.SpinDown(spin_rate0=2.0, drag=0.1), {"drag": 0.0}),
    "averaged": (rbfit.AveragedBody(I1=3.0, I2=2.7, I3=2.0, w0=[0.2, 0.1, 1], gamma=0.05), SPIN),
    "symmetric top": (rbfit.SymmetricTop(A=1.0, C=1.5, w0=[0.2, 0.1, 1], attitude0=[0.3, 0.4, 0.1]), SPIN),
    "heavy top": (
        rbfit.HeavyTop(pendulum_frequency=0.5, gyroscopic_frequency=2.0, tilt0=0.5, tilt_rate0=0.1, precession_rate0=0),
        {"tilt0": 0.0, "tilt_rate0": 0.0},
    ),
    "kepler": (rbfit.Kepler(mu=1.0, **ORBIT), {"r0": [1, 0, 0], "v0": [0, 1, 0]}),
    "isoelastic": (rbfit.Isoelastic(omega0=1.0, **ORBIT), {"r0": ZERO, "v0": ZERO}),
    "rigid": (rbfit.RigidBody(**HUB, axes=[0.1, 0.2, 0], drag=0.01), SPIN | {"axes": ZERO}),
    "free flight": (rbfit.FreeFlight(**HUB, offset=[0.1, 0, 0], attitude0=[0.1, 0.2, 0.3]), SPIN),
    "dissipative": (
        rbfit.DissipativeBody(
            **HUB,
            beta=0.1,
            parts=rbfit.Rotor(rotor_momentum=UP),
            torques=rbfit.AirDrag(drag_linear=[0.01] * 3, drag_quadratic=[0.01] * 3),
            sensors=rbfit.SunSensor(sun_angle0=1.0, sun_azimuth0=0.5),
        ),
        SPIN | {"drag_linear": ZERO, "drag_quadratic": ZERO},
    ),
    "spring": (
        rbfit.SpringDamperBody(
            **HUB,
            mass=0.1,
            arm=1.0,
            stiffness=2.0,
            damping=0.1,
            hub_mass=9.0,
            torques=rbfit.Eddy(eddy=0.01),
            sensors=rbfit.Accelerometer(accelerometer_position=[0.3, 0.1, 0.2]),
        ),
        SPIN | {"eddy": 0.0},
    ),
    "kane": (rbfit.KaneDamperBody(**HUB, J=0.01, damping=0.2, implicit=False), SPIN),
    "in orbit": (
        rbfit.GravityGradientBody(
            **HUB, r0=[1, 0.1, 0.2], v0=[0, 0.1, 0.01], mu=0.01, attitude0=ZERO, sensors=rbfit.Magnetometer(field0=UP)
        ),
        {"w0": [0, 0, 0.1], "r0": [1, 0, 0], "v0": [0, 0.1, 0]},
    ),
    "surrounded": (
        rbfit.RigidBody(
            **HUB,
            attitude0=[0.1, 0.2, 0.3],
            bias_thermal=[1e-3, 2e-3, 0],
            context={"temperature": ([0.0, 40.0], [280.0, 300.0])},
            torques=[
                rbfit.Dipole(dipole=[0.1, -0.2, 0.3], context=AROUND),
                rbfit.EddyCurrents(magnetic_tensor=0.5, magnetic_anisotropy=[0.1] * 5, context=AROUND),
                rbfit.Air(air_moment=[0.1, 0.2, -0.1], context=AROUND),
                rbfit.OrbitGravity(context=AROUND),
            ],
        ),
        SPIN | {"dipole": ZERO, "magnetic_tensor": 0.0, "air_moment": ZERO},
    ),
    "inputs": (rbfit.RigidBody(**HUB, torques=[BURN, WHEEL], sensors=rbfit.Gyro(**GYRO)), SPIN),
    "arms": (
        rbfit.RigidBody(
            **HUB,
            parts=[
                rbfit.Panel(**ARM, position=[0.5, 0, 0], stiffness=0.3),
                rbfit.Pendulum(**ARM, position=[0.3, 0, 0]),
            ],
        ),
        SPIN,
    ),
}
# At the equilibria these are the length, the angle or a share of something that is zero, and have a corner or a jump.
CORNERS = {
    "superposed": {"share_viscous", "share_hysteretic", "share_harmonic"},
    "heavy top": {"tilt", "precession", "precession_rate"},
    "isoelastic": {"rho", "phi", "cylindrical_velocity", "cylindrical_acceleration"},
    "arms": {"nutation", "pendulum_angle"},
}


def numbers(model):
    return {name: np.asarray(value) for name, value in model.values().items() if value is not None}


@partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
def derivatives(model, point, direction, distance):
    """Each observable, with its first and its second derivative along the direction."""
    unflatten = ravel_pytree({name: value for name, value in model.values().items() if value is not None})[1]

    def observed(distance):
        moved, time = model.filled(unflatten(point + distance * direction)), jnp.array(TIME)
        if moved.has_closed_form():
            return moved.observe(time, moved.closed_form(time))
        # The solve beneath `simulate`, which would compile one for each order.
        return moved.observe(time, integrate(moved, time[None], 1, 1e-12, "explicit", watch=Watch(0)).states[0])

    def with_slope(distance):
        return jax.jvp(observed, (distance,), (jnp.ones(()),))

    (value, first), (_, second) = jax.jvp(with_slope, (distance,), (jnp.ones(()),))
    return value, first, second


@pytest.mark.parametrize("case", CASES)
def test_derivatives_match_finite_differences(case):
    (model, rest), random, wrong = CASES[case], np.random.default_rng(0), []
    corners = CORNERS.get(case, {"nutation"} if "I1" in model.values() else set())
    usual, resting = (np.asarray(ravel_pytree(numbers(one))[0]) for one in (model, model.replace(**rest)))
    for point in (resting, *(usual * random.uniform(0.95, 1.05, usual.shape) for _ in range(3))):
        # One-sided, into the domain of a parameter that rests on its bound.
        direction = np.where(usual == 0, 0.1, np.abs(usual)) * random.uniform(0.2, 1, usual.shape)
        near = [jax.tree.map(np.asarray, derivatives(model, point, direction, k * STEP)) for k in range(5)]
        for name in near[0][0].keys() - (corners if point is resting else set()):
            for order in (1, 2):
                lower = np.array([one[order - 1][name] for one in near])
                differences = np.tensordot([-25, 48, -36, 16, -3], lower, 1) / (12 * STEP)
                size = np.abs(differences).max() + np.abs(lower).max()
                if not np.abs(near[0][order][name] - differences).max() <= 1e-6 * size + 1e-7:
                    wrong.append((name, order, "at rest" if point is resting else "at random"))
    assert not wrong


def test_every_public_model_part_torque_and_sensor_has_a_case():
    public = {kind for name in rbfit.__all__ if isinstance(kind := getattr(rbfit, name), type)}
    models = [model for model, _ in CASES.values()]
    attached = [one for model in models if isinstance(model, Body) for one in model.all_of(Attachment)]
    covered = {base for one in (*models, *attached) for base in type(one).__mro__}
    assert {kind for kind in public if issubclass(kind, Component)} <= covered
