import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from support import assert_recovers, euler_rates, noisy

import rbfit

TIMES = np.linspace(0, 20, 300)


@pytest.mark.parametrize("C", [0.6, 3.5])
def test_rates_cones_and_angles(C):
    A, w, phase, spin = 2.0, 0.4, 0.7, 1.5
    top = rbfit.SymmetricTop(A=A, C=C, w0=[w * np.sin(phase), w * np.cos(phase), spin])
    found, derived = rbfit.simulate(top, TIMES), top.derived()
    relative, precession, nutation = spin * (1 - C / A), np.hypot(A * w, C * spin) / A, np.arctan(A * w / (C * spin))
    turned = relative * TIMES + phase
    assert_allclose(found["rates"][:, :2], w * np.column_stack([np.sin(turned), np.cos(turned)]), atol=1e-13)
    assert_allclose(found["rates"], euler_rates(np.diag([A, A, C]), top.w0, TIMES), atol=1e-9)
    assert_allclose(found["theta"], nutation)
    assert_allclose(np.unwrap(found["phi"]), precession * TIMES, atol=1e-12)
    assert_allclose(np.unwrap(found["psi"]), turned, atol=1e-12)
    cone = np.arctan(w / spin)
    expected = {"nutation": nutation, "body_cone": cone, "space_cone": abs(nutation - cone)}
    for name, value in (expected | {"precession_rate": precession, "relative_spin_rate": relative}).items():
        assert derived[name] == pytest.approx(value)


def test_the_closed_form_solves_the_equations_from_any_attitude():
    top = rbfit.SymmetricTop(A=2.0, C=3.0, w0=[0.3, -0.5, -1.0], attitude0=[1.0, 0.5, -2.0])
    state, change = jax.jit(lambda t: jax.jvp(top.closed_form, (t,), (1.0,)))(2.7)
    assert_allclose(change, top.vector_field(2.7, state), atol=1e-13)
    assert_allclose(top.initial_state()[3:], Rotation.from_rotvec(top.attitude0).as_quat())


@pytest.mark.parametrize("C", [0.3, 1.8])
def test_a_fit_recovers_the_ratio_of_a_prolate_and_an_oblate_body(C):
    rates = noisy(euler_rates(np.diag([1, 1, C]), [0.2, 0.1, -2.0], TIMES), 0.02)
    result = rbfit.fit(rbfit.SymmetricTop(), rbfit.Telemetry(time=TIMES, rates=rates))
    assert_recovers(result, inertia_ratio=C, w0=[0.2, 0.1, -2.0])
    assert "C" not in result.values
    assert not result.flags


def test_impossible_moments_are_refused():
    with pytest.raises(rbfit.InputError, match="no body has"):
        rbfit.SymmetricTop(A=1.0, C=3.0)
