"""The physics of the full-rate and averaged models."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import rimrott_angles, scipy_solve

import rbfit

TIMES = np.linspace(0, 1, 201)
TRIAXIAL = {"I1": 1.6, "I2": 1.45, "I3": 1.0}
W0 = [0.25, 0.1, 3.0]
SLANTED = {"position": [0.5, -0.2, 0.3], "direction": [0.3, 0.5, 1.0]}
DAMPERS = {
    "gamma": rbfit.DissipativeBody(**TRIAXIAL, w0=W0, gamma=0.02),
    "spring": rbfit.SpringDamperBody(**TRIAXIAL, w0=W0, mass=0.3, hub_mass=20.0, stiffness=2.5, damping=0.6, **SLANTED),
    "kane": rbfit.KaneDamperBody(**TRIAXIAL, w0=W0, J=0.1, damping=0.2),
}


def simulate(model, span):
    return {name: np.asarray(values) for name, values in rbfit.simulate(model, span * TIMES).items()}


@pytest.mark.parametrize("name", DAMPERS)
def test_momentum_is_kept_energy_falls_and_the_spin_ends_about_the_largest_moment(name):
    seen = simulate(DAMPERS[name], 3000.0)
    np.testing.assert_allclose(seen["momentum"], seen["momentum"][0], rtol=1e-7)
    assert np.diff(seen["energy"]).max() < 1e-8
    direction = seen["rates"][-1] / np.linalg.norm(seen["rates"][-1])
    tensor = np.diag(list(TRIAXIAL.values()))
    if name == "spring":  # the particle is part of the final body
        place = SLANTED["position"] + seen["displacement"][-1] * np.array(SLANTED["direction"]) / np.sqrt(1.34)
        tensor = tensor + 0.3 * 20 / 20.3 * (place @ place * np.eye(3) - np.outer(place, place))
    assert abs(direction @ np.linalg.eigh(tensor)[1][:, -1]) == pytest.approx(1, abs=1e-6)
    brief = simulate(DAMPERS[name], 0.2)
    lost = np.concatenate([[0], np.cumsum(brief["power"][1:] + brief["power"][:-1]) * 0.0005])
    np.testing.assert_allclose(brief["energy"][0] - brief["energy"], lost, atol=1e-4 * lost[-1])


@pytest.mark.parametrize(("name", "parameter"), [("gamma", "gamma"), ("spring", "stiffness"), ("kane", "damping")])
def test_gradients_match_finite_differences(name, parameter):
    def last(value):
        return rbfit.simulate(DAMPERS[name].replace(**{parameter: value}), 30 * TIMES)["nutation"][-1]

    value = getattr(DAMPERS[name], parameter)
    difference = (last(value * 1.0001) - last(value * 0.9999)) / (2e-4 * value)
    np.testing.assert_allclose(jax.grad(last)(value), difference, rtol=1e-5)


def test_an_axisymmetric_dissipative_body_obeys_the_drift_laws():
    body = {"I1": 10.0, "I2": 10.0, "I3": 6.0, "nu0": 0.1, "H": 18.0}
    rimrott = rimrott_angles(0.1, 0.02 * 4 * 18.0**4 / 60.0**3, 200 * TIMES)
    sink = np.arctan(np.tan(0.1) * np.exp(1e-3 * 18.0**2 * 4 / 60 * 200 * TIMES))
    for kind in (rbfit.DissipativeBody, rbfit.AveragedBody):
        np.testing.assert_allclose(simulate(kind(**body, beta=0.02), 200.0)["nutation"], rimrott, atol=1e-8)
        np.testing.assert_allclose(simulate(kind(**body, gamma=1e-3), 200.0)["nutation"], sink, atol=1e-8)


@pytest.mark.parametrize(("law", "tolerance"), [({"gamma": 2e-4}, 3e-4), ({"beta": 1e-4}, 2e-3)])
def test_averaged_follows_the_full_model_through_the_separatrix(law, tolerance):
    full = simulate(rbfit.DissipativeBody(**TRIAXIAL, w0=W0, **law), 8000.0)
    slow = simulate(rbfit.AveragedBody(**TRIAXIAL, w0=W0, **law), 8000.0)
    assert full["energy"][-1] < full["momentum"][-1] ** 2 / (2 * 1.45) < full["energy"][0]
    np.testing.assert_allclose(slow["energy"], full["energy"], atol=tolerance * np.ptp(full["energy"]))


def test_the_averaged_angle_is_that_of_the_mean_square_of_h3():
    moments = np.array(list(TRIAXIAL.values()))
    for w0 in ([0.9, 0.5, 1.0], [2.0, 0.5, 0.3]):  # either side of the separatrix
        rates = np.asarray(rbfit.simulate(rbfit.RigidBody(**TRIAXIAL, w0=w0), np.linspace(0, 2e4, 200_001))["rates"])
        angle = simulate(rbfit.AveragedBody(**TRIAXIAL, w0=w0, gamma=0.0), 1.0)["nutation"][0]
        assert np.cos(angle) ** 2 == pytest.approx(np.mean(rates[:, 2] ** 2) / np.sum((moments * w0) ** 2), rel=1e-3)


@pytest.mark.parametrize("law", ["gamma", "beta"])
def test_averaged_gradients_hold_through_the_separatrix_and_at_symmetry(law):
    def observed(p, closed_form=True):
        body = rbfit.AveragedBody(I1=p[0], I2=p[1], I3=p[2], nu0=p[3], H=p[4], drag=p[5] * 1e-5, **{law: p[6] * 2e-4})
        seen = rbfit.simulate(body, 8000 * TIMES[::10], closed_form=closed_form)
        return jnp.concatenate([seen["nutation"], seen["energy"]])

    slopes = jax.jit(jax.jacrev(observed))
    for moments in ([1.6, 1.45, 1.0], [1.5, 1.5, 1.0], [1.0, 1.0, 1.5], [1.0, 1.2, 1.5]):
        p = np.array([*moments, 0.3, 3.0, 1.0, 1.0])
        np.testing.assert_allclose(observed(p), observed(p, False), atol=2e-6)
        differences = np.stack([(observed(p + h) - observed(p - h)) / 2e-6 for h in 1e-6 * np.eye(7)], axis=-1)
        np.testing.assert_allclose(slopes(p), differences, rtol=1e-3, atol=1e-4)


def test_a_stiff_spring_damper_obeys_rimrotts_law_and_a_softer_one_the_resonant_law():
    hub = {"I1": 10.0, "I2": 10.0, "I3": 6.0, "H": 18.0, "mass": 0.004, "arm": 0.5}
    # The laws leave out that the transverse rate softens the spring, so the soft one holds for small angles only.
    for stiffness, damping, nu0 in ((2.0, 0.02, 0.4), (0.02, 0.004, 0.03)):
        model = rbfit.SpringDamperBody(**hub, nu0=nu0, stiffness=stiffness, damping=damping)
        beta = damping * (0.004 * 0.5 * 14 / (stiffness * 10)) ** 2 / 2
        assert float(model.derived()["beta"]) == pytest.approx(beta)
        omega_n = np.sqrt(stiffness / 0.004)
        law = rbfit.Resonant(
            nu0=nu0, A=10.0, C=6.0, H=18.0, beta=beta, omega_n=omega_n, zeta=damping / (0.008 * omega_n)
        )
        expected = np.asarray(rbfit.simulate(law, 300 * TIMES)["power"])[100:].mean()
        assert simulate(model, 300.0)["power"][100:].mean() == pytest.approx(expected, rel=0.02)


def test_the_small_angle_rate_of_a_slanted_damper_on_a_triaxial_body():
    model = rbfit.SpringDamperBody(
        I1=6.0,
        I2=7.0,
        I3=10.0,
        nu0=0.02,
        H=20.0,
        mass=0.01,
        stiffness=0.05,
        damping=0.02,
        position=[0.0, 0.0, 0.6],
        direction=[1.0, 0.4, 0.0],
    )
    power = simulate(model, 2000.0)["energy"]
    steps = -np.diff(power[20::60])
    assert np.log(steps[2] / steps[1]) / 1200 == pytest.approx(float(model.derived()["rate"]), rel=0.02)


@pytest.mark.parametrize("moments", [(1.0, 1.0, 1.5), (1.0, 1.3, 1.5)])
@pytest.mark.parametrize("damping", [3e-4, 1e-2])
def test_kanes_decay_matches_the_eigenvalue(moments, damping):
    model = rbfit.KaneDamperBody(
        **dict(zip(TRIAXIAL, moments, strict=True)), w0=[0.0, 0.0, 2.0], J=1e-3, damping=damping
    )
    eigenvalues = np.linalg.eigvals(jax.jacfwd(lambda y: model.vector_field(0.0, y))(model.initial_state()))
    slowest = eigenvalues[np.abs(eigenvalues.imag) > 0.1].real.max()
    assert float(model.derived()["rate"]) == pytest.approx(slowest, rel=5e-3)
    if moments[0] == moments[1]:
        assert -float(model.derived()["rate"]) == pytest.approx(damping * 1.5 * 0.5 * 4 / ((damping / 1e-3) ** 2 + 9))


def test_the_damping_for_a_wanted_time_constant():
    model = rbfit.KaneDamperBody(I1=1.0, I2=1.0, I3=1.5, w0=[0.0, 0.0, 2.0], J=1e-3)
    # c · 3 / ((c/J)² + 9) = 1/τ
    assert model.damping_for(5000.0) == pytest.approx(np.sort(np.roots([1e6, -15000, 9])))
    with pytest.raises(rbfit.InputError, match="shortest is 2000 s"):
        model.damping_for(100.0)


def test_a_stiff_kane_damper_is_solved_implicitly_and_turns_with_the_body():
    model = rbfit.KaneDamperBody(**TRIAXIAL, w0=W0, J=0.1, damping=1e7)
    assert model.is_stiff()
    assert not DAMPERS["kane"].is_stiff()
    locked = rbfit.RigidBody(I1=1.7, I2=1.55, I3=1.1, w0=W0)
    np.testing.assert_allclose(simulate(model, 10.0)["rates"], simulate(locked, 10.0)["rates"], atol=1e-6)


def test_air_drag_matches_scipy():
    linear, quadratic, moments = np.array([0.01, 0.03, 0.0]), np.array([0.002, 0.0, 0.01]), np.array([1.6, 1.45, 1.0])
    model = rbfit.RigidBody(**TRIAXIAL, w0=W0, torques=rbfit.AirDrag(drag_linear=linear, drag_quadratic=quadratic))
    expected = scipy_solve(
        lambda _, w: np.cross(moments * w, w) / moments - (linear + quadratic * np.linalg.norm(w)) * w, W0, 20 * TIMES
    )
    np.testing.assert_allclose(simulate(model, 20.0)["rates"], expected, atol=1e-8)


def test_millions_of_turns_are_refused_with_the_averaged_model_named():
    with pytest.raises(rbfit.InputError, match="averaged"):
        rbfit.simulate(DAMPERS["gamma"], [0.0, 40 * 86400.0])
    history = rbfit.Telemetry(time=[0, 1e6, 3e6], nutation=[0.1, 0.5, 1.2])
    with pytest.raises(rbfit.InputError, match="averaged"):
        rbfit.fit(rbfit.DissipativeBody(**TRIAXIAL, H=6.0), history)
