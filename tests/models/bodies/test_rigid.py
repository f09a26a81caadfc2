import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import ellipj
from support import euler_rates

import rbfit
from rbfit.numerics.elliptic import jacobi

TIMES = np.linspace(0, 30, 40)
BODIES = {
    "about the largest moment": ([1, 2, 2.5], [0.1, 0.3, 1.0]),
    "about the smallest moment": ([2.5, 1, 2], [0.1, 1.0, 0.2]),
    "on the separatrix": ([3, 4, 6], [0.2, 0.5, 0.1]),
    "on the unstable axis": ([3, 2, 1.5], [0, 0.3, 0]),
    "steady spin": ([3, 2, 1.5], [0, 0, 1.0]),
    "axisymmetric": ([2, 2, 3], [0.3, 1, 0.2]),
    "axisymmetric, flat spin": ([2, 2, 3], [0.3, 1, 0]),
    "sphere": ([2, 2, 2], [0.3, 1, 0.2]),
    "at rest": ([1, 2, 2.5], [0, 0, 0]),
}


def rates(p, closed_form):
    body = rbfit.RigidBody(I1=p[0], I2=p[1], I3=p[2], w0=p[3:6], drag=p[6], axes=p[7:])
    return rbfit.simulate(body, TIMES, closed_form=closed_form)["rates"]


reverse = jax.jit(jax.jacrev(rates), static_argnums=1)
forward = jax.jit(jax.jacfwd(rates), static_argnums=1)


@pytest.mark.parametrize("m", [0.0, 1e-9, 0.3, 0.499, 0.5, 0.9, 1 - 1e-8])
def test_jacobi_functions_match_scipy(m):
    u = np.linspace(-30, 30, 401)
    np.testing.assert_allclose(jax.vmap(jacobi, (0, None))(u, 1 - m), ellipj(u, m)[:3], atol=1e-11)


@pytest.mark.parametrize("name", BODIES)
def test_closed_form_matches_scipy_and_the_solvers_gradient(name):
    moments, w0 = BODIES[name]
    p = jnp.array([*moments, *w0, 0.0, 0.0, 0.0, 0.0])
    np.testing.assert_allclose(rates(p, True), euler_rates(np.diag(moments), w0, TIMES), atol=1e-8)
    solved = forward(p, False)
    np.testing.assert_allclose(reverse(p, True), solved, atol=1e-7 * np.abs(solved).max())


def test_turned_axes_and_drag_match_scipy_and_finite_differences():
    p = np.array([1.0, 2.0, 2.5, 0.4, -0.9, 0.3, 0.02, 0.3, -0.5, 0.8])
    axes = Rotation.from_rotvec(p[7:]).as_matrix()
    tensor = axes @ np.diag(p[:3]) @ axes.T
    expected = euler_rates(tensor, p[3:6], TIMES, drag=0.02)
    np.testing.assert_allclose(rates(p, True), expected, atol=1e-9)
    by_tensor = rbfit.simulate(rbfit.RigidBody(inertia=tensor, w0=p[3:6], drag=0.02), TIMES)["rates"]
    np.testing.assert_allclose(by_tensor, expected, atol=1e-8)
    differences = np.stack([(rates(p + h, True) - rates(p - h, True)) / 2e-6 for h in 1e-6 * np.eye(10)], axis=-1)
    np.testing.assert_allclose(forward(p, False), differences, atol=1e-6)
    np.testing.assert_allclose(reverse(p, True), differences, atol=1e-6)


def test_momentum_stays_fixed_in_space():
    moments, w0, attitude = np.array([1.0, 2.0, 2.5]), np.array([0.4, -0.9, 0.3]), [0.2, 1.0, -0.4]
    seen = rbfit.simulate(rbfit.RigidBody(I1=1.0, I2=2.0, I3=2.5, w0=w0, attitude0=attitude), TIMES)
    in_space = Rotation.from_quat(np.array(seen["quaternion"])).apply(np.array(seen["rates"]) * moments)
    np.testing.assert_allclose(in_space - Rotation.from_rotvec(attitude).apply(moments * w0), 0, atol=1e-8)
    np.testing.assert_allclose(seen["energy"], moments @ w0**2 / 2, rtol=1e-8)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"I1": 1.0, "I2": 1.0, "I3": 3.0}, "sum of the other two"),
        ({"inertia": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "positive definite"),
        ({"inertia": [[2, 0.5, 0], [0, 2, 0], [0, 0, 2]]}, "symmetric"),
        ({"I1": 1.0, "ratio_min": 0.5}, "one form"),
        ({"w0": [1.0, 2.0]}, "3 numbers"),
    ],
)
def test_impossible_bodies_are_refused(values, message):
    with pytest.raises(rbfit.InputError, match=message):
        rbfit.RigidBody(**values)
