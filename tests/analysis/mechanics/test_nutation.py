"""The nutation that parts damp, and the stability of a craft with a rotor."""

import jax
import numpy as np
import pytest

import rbfit

SPRING = rbfit.SpringMass(mass=2.0, position=[0.6, 0.0, 0.3], stiffness=1.5, damping=0.3)
CRAFT = rbfit.RigidBody(I1=20.0, I2=22.0, I3=30.0, hub_mass=80.0, w0=[0.01, 0.0, 2.0], parts=[SPRING])


def test_kanes_damper_has_the_textbook_rate_and_its_two_derivatives():
    def rate(damping):
        craft = rbfit.RigidBody(I1=1.0, I2=1.0, I3=1.5, parts=[rbfit.KaneDamper(J=1e-6, damping=1e-6 * damping)])
        return 1e6 * rbfit.nutation_mode(craft, 2.0).rate

    def textbook(damping):
        return -damping * 1.5 * 0.5 * 4 / (damping**2 + 9)

    def orders(function):
        return jax.jvp(lambda x: jax.jvp(function, (x,), (1.0,)), (2.0,), (1.0,))

    np.testing.assert_allclose(jax.jit(lambda: orders(rate))(), orders(textbook), rtol=1e-4)


def test_the_time_constant_of_a_deflected_damper_is_that_of_the_motion():
    # The damper is tuned, so two modes beat. Prony's method takes both from the tail of the motion.
    seen = rbfit.simulate(CRAFT, np.arange(150.0, 300.0))
    rows = np.lib.stride_tricks.sliding_window_view(np.diff(seen["rates"][:, 1]), 5)
    roots = np.roots([1, *-np.linalg.lstsq(rows[:, :4], rows[:, 4])[0][::-1]])
    found = rbfit.stability(CRAFT.replace(spring_damping=rbfit.Known(0.3, 0.03)), float(seen["spin_rate"][-1]))
    assert [one.axis for one in found.damping] == [3]  # about axis 1 the spring is too soft to hold the particle
    last = found.damping[-1]
    assert last.rate == pytest.approx(np.log(np.abs(roots).max()), rel=0.005)
    assert last.error == pytest.approx(0.03 * abs(last.derivatives["spring_damping"]))
    # By dimensions: twice every mass changes nothing, and twice the pace halves the time.
    shares = last.elasticities
    massive = ("I1", "I2", "I3", "hub_mass", "spring_mass", "spring_stiffness", "spring_damping")
    assert sum(shares[name] for name in massive) == pytest.approx(0, abs=1e-6)
    assert shares["spin"] + 2 * shares["spring_stiffness"] + shares["spring_damping"] == pytest.approx(-1)
    assert "decays" in repr(found)
    assert found.to_dict()["damping"][-1]["time_constant"] == last.time_constant


def with_wheel(momentum, **more):
    return rbfit.RigidBody(I1=30.0, I2=27.0, I3=20.0, parts=[rbfit.Rotor(rotor_momentum=momentum)], **more)


@pytest.mark.parametrize(
    ("wheel", "spin", "verdicts"),
    [(4.0, 1.0, "stable unstable"), (8.0, 1.0, "unstable unstable"), (12.0, 1.0, "stable stable")]
    + [(12.0, -1.0, "stable unstable"), (12.0, -0.1, "stable stable"), (12.0, 0.0, "stable stable")],
)
def test_a_rotor_along_the_axis_adds_to_its_moment(wheel, spin, verdicts):
    axis = rbfit.stability(with_wheel([0, 0, wheel]), spin).axes[2]
    squared = (wheel - 10 * spin) * (wheel - 7 * spin) / (30 * 27)
    assert axis.frequency**2 - axis.growth_rate**2 == pytest.approx(squared)
    assert f"{axis.rigid} {axis.dissipative}" == verdicts


def test_a_slanted_rotor_tilts_the_steady_spin():
    found = rbfit.stability(with_wheel([0.5, -1.0, 12.0]), 1.0)
    assert found.axes[1].rigid == "none"
    linear = rbfit.linearize(with_wheel([0.5, -1.0, 12.0], w0=found.axes[2].direction))
    np.testing.assert_allclose(linear.drift, 0, atol=1e-10)
    assert linear.eigenvalues.imag.max() == pytest.approx(found.axes[2].frequency)
    with pytest.raises(rbfit.InputError, match="without a rotor"):
        rbfit.poinsot(with_wheel([0, 0, 1.0], w0=[0, 0, 1.0]))
