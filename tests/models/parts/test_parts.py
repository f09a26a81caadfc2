"""The equations of a hub with parts."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import scipy_solve

import rbfit

HUB = {"I1": 30.0, "I2": 27.0, "I3": 14.0, "hub_mass": 150.0, "w0": [0.15, -0.05, 1.05]}
SLIDE = {"mass": 4.0, "stiffness": 12.0, "damping": 2.0, "displacement0": 0.05, "speed0": -0.1}
WING = {"mass": 2.0, "length": 0.4, "stiffness": 2.0, "damping": 0.5, "angle0": 0.3, "rate0": -0.2}
TANK = {"mass": 10.0, "length": 0.15, "damping": 0.05, "rate0": [0.2, 0.1]}
SLANTED = [
    rbfit.SpringMass(position=[0.4, 0.1, -0.2], direction=[0.2, 0.3, 1.0], **SLIDE),
    rbfit.Panel(position=[-0.2, 0.3, 0.0], direction=[-1, 1, 1], axis=[1, 1, 0], inertia=[0.1, 0.1, 0.1], **WING),
    rbfit.Pendulum(position=[0.1, 0.5, -0.3], direction=[0.2, 1.0, 0.1], **TANK),
]
# The rates of HUB with SLANTED after 20 s, simulated by Basilisk 2.12.1 as in benchmarks/basilisk.py.
BASILISK = [-0.09821329358, -0.44226691516, 0.94643096706]


def test_slanted_parts_move_as_in_basilisk():
    seen = rbfit.simulate(rbfit.RigidBody(**HUB, parts=SLANTED), [0.0, 20.0])
    np.testing.assert_allclose(seen["rates"][1], BASILISK, atol=1e-9)
    assert seen["momentum"][1] == pytest.approx(float(seen["momentum"][0]), rel=1e-9)


def test_in_any_state_momentum_is_kept_and_energy_falls_by_the_dissipation():
    parts = [
        SLANTED[0],
        SLANTED[1].replace(inertia=[0.05, 0.1, 0.12, 0.01, 0.0, -0.02]),
        SLANTED[2].replace(stiffness=0.3),
        rbfit.KaneDamper(J=0.5, damping=0.2),
        rbfit.Rotor(rotor_momentum=[1.0, -2.0, 3.0]),
    ]
    craft = rbfit.DissipativeBody(**HUB, axes=[0.1, 0.2, 0.3], gamma=1e-3, parts=parts)

    @jax.jit
    def balance(y):
        def totals(y):
            return craft.interior().momentum_and_energy(y[:3], y[3:])

        (momentum, _), (turning, gain) = jax.jvp(totals, (y,), (craft.vector_field(0.0, y),))
        return turning + jnp.cross(y[:3], momentum), momentum, gain, craft.observe(0.0, y)["power"]

    for state in np.random.default_rng(0).normal(size=(5, 14)):
        torque, momentum, gain, power = balance(state)
        # The hub's own law of loss turns the momentum at constant size; nothing else may change it.
        np.testing.assert_allclose(torque, 1e-3 * np.cross(momentum, np.cross(momentum, state[:3])), atol=1e-11)
        assert power > 0.01
        assert gain == pytest.approx(-float(power), rel=1e-10)


def test_gradients_of_a_shared_and_an_own_parameter_match_finite_differences():
    like = [
        dataclasses.replace(SLANTED[2], position=place, shared="damping") for place in ([0, 0.5, 0], [0.3, 0.1, 0.2])
    ]
    craft = rbfit.RigidBody(**HUB, parts=like)

    def last(values):
        return rbfit.simulate(craft.replace(pendulum_damping=values[0], pendulum2_length=values[1]), 5.0)["nutation"]

    both, at = jax.jit(jax.value_and_grad(last)), np.array([0.05, 0.15])
    differences = [(both(at + step)[0] - both(at - step)[0]) / 2e-6 for step in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(both(at)[1], differences, rtol=1e-4)


def test_a_rotor_and_eddy_currents_match_scipy():
    moments, wheel, times = np.array([30.0, 27.0, 14.0]), np.array([1.0, -2.0, 8.0]), np.linspace(0, 30, 7)
    craft = rbfit.RigidBody(**HUB, parts=rbfit.Rotor(rotor_momentum=wheel), torques=rbfit.Eddy(eddy=0.2))
    expected = scipy_solve(lambda _, w: (np.cross(moments * w + wheel, w) - 0.2 * w) / moments, HUB["w0"], times)
    seen = rbfit.simulate(craft, times)
    np.testing.assert_allclose(seen["rates"], expected, atol=1e-8)
    np.testing.assert_allclose(seen["momentum"], np.linalg.norm(moments * expected + wheel, axis=1), rtol=1e-8)


def test_like_parts_are_numbered_and_share_what_they_list():
    craft = rbfit.RigidBody(
        parts=[rbfit.Panel(shared="stiffness", stiffness=2.0), rbfit.Rotor(), rbfit.Panel(shared="stiffness", mass=3.0)]
    )
    assert {"panel1_mass", "panel2_mass", "panel_stiffness", "rotor_momentum"} <= craft.parameters().keys()
    assert (craft.parts[2].stiffness, craft.values()["panel1_mass"], craft.values()["panel2_mass"]) == (2.0, None, 3.0)
    changed = craft.replace(panel_stiffness=5.0, panel1_mass=1.0).parts
    assert [(part.stiffness, part.mass) for part in changed[::2]] == [(5.0, 1.0), (5.0, 3.0)]
    assert craft.unit_of("panel2_angle") == "rad"


class OtherEddy(rbfit.Torque):
    eddy: float = rbfit.parameter("1/s", "of another kind than the built-in one")

    def torque(self, t, motion, state):
        return -self.eddy * motion.momentum


class Shapeless(rbfit.Part):
    def masses(self, q):
        return [(1.0, q)]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rbfit.RigidBody(parts=[rbfit.Panel(shared="mass", mass=m) for m in (1, 2)]), "panel_mass is shared"),
        (lambda: rbfit.RigidBody(parts=[rbfit.Panel(shared="stifness")]), "Did you mean stiffness"),
        (lambda: rbfit.RigidBody(parts=[rbfit.Eddy()]), "parts takes part objects"),
        (lambda: rbfit.RigidBody(parts=rbfit.Rotor), "parts takes part objects"),
        (lambda: rbfit.RigidBody(torques=[rbfit.Eddy(), OtherEddy()]), "both have eddy"),
        (lambda: rbfit.Panel(position=[1, 0, 0], axis=[2, 0, 0]), "about its own arm"),
        (lambda: rbfit.Panel(inertia=[1, 1, -1]), "negative"),
        (lambda: rbfit.Pendulum(direction=[0, 0, 0]), "must not be zero"),
        (lambda: rbfit.simulate(rbfit.RigidBody(**HUB, parts=[rbfit.Rotor()]), 1.0), "value for rotor_momentum"),
        (lambda: rbfit.simulate(rbfit.RigidBody(**HUB, parts=[Shapeless()]), 1.0), r"list of \(mass, position\)"),
    ],
)
def test_what_makes_no_sense_is_refused(build, message):
    with pytest.raises(rbfit.InputError, match=message):
        build()
