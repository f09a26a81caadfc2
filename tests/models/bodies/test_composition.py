"""What a user's own subclass, torque or sensor may count on."""

import jax.numpy as jnp
import numpy as np
import pytest

import rbfit
from rbfit.guides.guide import guide_for

BODY = {"I1": 4.0, "I2": 7.0, "I3": 9.0, "w0": [0.2, 1.4, 0.3]}


class Braked(rbfit.RigidBody):
    def vector_field(self, t, y):
        return super().vector_field(t, y) - 0.5 * y


def test_an_overridden_field_is_the_one_that_is_solved():
    assert rbfit.simulate(Braked(**BODY), 4.0)["energy"] == pytest.approx(7.345 * np.exp(-4), rel=1e-8)


@pytest.mark.parametrize("base", [rbfit.RigidBody, rbfit.Rimrott, rbfit.Kepler, rbfit.SymmetricTop])
@pytest.mark.parametrize("method", ["vector_field", "dynamics", "initial_state"])
def test_a_closed_form_does_not_pass_to_other_equations(base, method):
    changed = type("Changed", (base,), {method: lambda self, *given: getattr(base, method)(self, *given)})
    assert base().has_closed_form()
    assert not changed().has_closed_form()
    assert not type("Grandchild", (changed,), {})().has_closed_form()
    assert type("Solved", (changed,), {"closed_form": lambda self, t: base.closed_form(self, t)})().has_closed_form()


class Watched(rbfit.RigidBody):
    def observe(self, t, y):
        return super().observe(t, y) | {"swing": y[0] ** 2}


class Probe(rbfit.Sensor):
    """It follows a direction that is fixed in space, and reads all else that a sensor can."""

    def initial_state(self):
        return jnp.array([0.0, 0.0, 1.0])

    def state_rate(self, t, motion, state):
        return jnp.cross(state, motion.rates)

    def observe(self, t, motion, state):
        force = motion.acceleration_at(jnp.array([0.3, 0.0, 0.2]))
        return {"along": state @ motion.total_momentum, "force": force, "late": motion.after(-0.01).rates}


def test_a_users_channels_are_fitted_and_diagnostics_are_not():
    plain = guide_for(rbfit.RigidBody()).fits
    assert guide_for(Watched()).fits - plain == {"swing"}
    assert guide_for(rbfit.KaneDamperBody(sensors=[Probe()])).fits - plain == {"along", "force", "late"}
    assert "energy" not in plain
    assert Watched().has_closed_form()


def test_a_sensor_sees_its_own_state_the_past_and_the_recoil_of_the_hub():
    slider = rbfit.SpringMass(mass=1.0, arm=0.5, stiffness=3.0, damping=0.1, speed0=0.4)
    craft = rbfit.RigidBody(**BODY, hub_mass=4.0, attitude0=[0, 0, 0], parts=[slider], sensors=[Probe()])
    seen = {name: np.asarray(value) for name, value in rbfit.simulate(craft, [0.0, 0.99, 1.0, 1.01]).items()}
    np.testing.assert_allclose(seen["along"], seen["along"][0], rtol=1e-8)
    np.testing.assert_allclose(seen["late"][2], seen["rates"][1], atol=1e-9)

    from scipy.spatial.transform import Rotation

    turns, centre = Rotation.from_quat(seen["quaternion"]), [[0.1, 0.0, x / 5] for x in seen["spring_displacement"]]
    path = turns.apply(np.array([0.3, 0.0, 0.2]) - centre)
    np.testing.assert_allclose(
        turns[2].apply(seen["force"][2].copy()), np.diff(path[1:], 2, axis=0)[0] / 1e-4, atol=1e-4
    )


def test_a_given_gyro_is_the_bodys_own():
    assert list(rbfit.RigidBody(sensors=[rbfit.Gyro(bias=[0.1, 0, 0])]).bias) == [0.1, 0, 0]
    assert list(rbfit.RigidBody(sensors=[rbfit.Gyro()]).replace(bias=[0, 0.2, 0]).sensors[0].bias) == [0, 0.2, 0]


class Viscous(rbfit.Torque):
    c: float = rbfit.parameter("N m s", "friction", positive=True)

    def torque(self, t, motion, state):
        return -self.c * motion.rates


class Thruster(rbfit.Torque):
    throttle: float = rbfit.parameter("", "of 0.2 N m")

    def torque(self, t, motion, state):
        return self.throttle * jnp.array([0.0, 0.0, 0.2])


@pytest.mark.parametrize(
    ("model", "relative"),
    [
        (rbfit.RigidBody(torques=[Viscous()]), "c"),
        (rbfit.RigidBody(hub_mass=10.0, parts=[rbfit.Rotor()]), "rotor_momentum"),
        (rbfit.RigidBody(I2=rbfit.Tied("I1"), torques=[rbfit.Eddy()]), "eddy"),
        (rbfit.DissipativeBody(), "gamma"),
        (rbfit.RigidBody(torques=[Viscous(c=0.1)]), None),
        (rbfit.RigidBody(I1=2.0, torques=[Viscous()]), None),
        (rbfit.RigidBody(torques=[Thruster(throttle=1.0)]), None),
        (rbfit.RigidBody(parts=[rbfit.Panel(mass=2.0)]), None),
    ],
)
def test_the_scale_is_open_unless_something_known_holds_a_mass(model, relative):
    gauge = guide_for(model).gauge(["rates"])
    assert gauge is None if relative is None else relative in gauge.relative


def test_a_model_brings_its_own_starts():
    class Started(rbfit.Rimrott):
        def starts(self, time, channels):
            yield rbfit.Start({"nu0": 0.123, "rate": 4.0})

    assert [start.values["nu0"] for start in guide_for(Started()).starts(np.arange(3.0), {})] == [0.123]
