import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import rimrott_angles, scipy_solve

import rbfit

TIMES = np.linspace(0, 30, 40)
LAWS = [(rbfit.Rimrott, 3, 4), (rbfit.EnergySink, 1, 2)]


@pytest.mark.parametrize(("law", "cosine_power", "spin_power"), LAWS)
@pytest.mark.parametrize(("nu0", "rate"), [(0.1, 0.3), (1.3, -0.4), (2.9, 0.3), (1e-6, 0.6)])
def test_closed_form_matches_scipy(law, cosine_power, spin_power, nu0, rate):
    def field(t, nu):
        return rate * np.exp(-spin_power * 0.01 * t) * np.sin(nu) * np.cos(nu) ** cosine_power

    angles = rbfit.simulate(law(nu0=nu0, rate=rate, drag=0.01), TIMES)["nutation"]
    np.testing.assert_allclose(angles, scipy_solve(field, [nu0], TIMES)[:, 0], rtol=2e-7)


@pytest.mark.parametrize("law", [rbfit.Rimrott, rbfit.EnergySink])
def test_closed_form_matches_the_solver_in_value_and_gradient(law):
    def total(p, closed_form):
        model = law(nu0=p[0], rate=p[1], drag=p[2])
        return rbfit.simulate(model, TIMES * p[3], closed_form=closed_form)["nutation"].sum()

    both = jax.jit(jax.value_and_grad(total), static_argnums=1)
    for nu0 in (0.0, 0.1, 1.5, np.pi / 2, 2.5):
        p = jnp.array([nu0, 0.2, 0.0, 1.0])
        (value, gradient), (solved, solved_gradient) = both(p, True), both(p, False)
        np.testing.assert_allclose(value, solved, atol=1e-8)
        np.testing.assert_allclose(gradient, solved_gradient, rtol=1e-7, atol=1e-8)


def test_second_derivatives_through_the_solver_match_the_closed_form():
    def last(p, closed_form):
        return rbfit.simulate(rbfit.Rimrott(nu0=p[0], rate=p[1]), p[2], closed_form=closed_form)["nutation"]

    p = jnp.array([0.1, 0.2, 12.0])
    np.testing.assert_allclose(jax.hessian(last)(p, False), jax.hessian(last)(p, True), rtol=1e-6)


@pytest.mark.parametrize(("A", "C", "end"), [(10.0, 6.0, np.pi / 2), (6.0, 10.0, 0.0)])
def test_energy_power_and_deformation(A, C, end):
    beta, H = 8e-5, 18.0
    model = rbfit.Rimrott(nu0=0.7, beta=beta, A=A, C=C, H=H)
    times = np.linspace(0, 2e4, 4001)
    seen = {name: np.asarray(values) for name, values in rbfit.simulate(model, times).items()}
    rate = beta * (A - C) * H**4 / (A * C) ** 3
    angle = rimrott_angles(0.7, rate, times)
    s, c = np.sin(angle), np.cos(angle)
    np.testing.assert_allclose(seen["energy"], (H * s) ** 2 / (2 * A) + (H * c) ** 2 / (2 * C), rtol=1e-9)
    np.testing.assert_allclose(seen["power"][1:-1], -np.gradient(seen["energy"], times)[1:-1], rtol=1e-5)
    np.testing.assert_allclose(seen["deformation"], -beta * (A - C) * H**3 * s * c**2 / (A * C) ** 2, rtol=1e-7)
    np.testing.assert_allclose(seen["spin_rate"], H * c / C, rtol=1e-8)
    np.testing.assert_allclose(seen["precession_rate"], H / A)
    assert abs(float(rbfit.simulate(model, 1e13)["nutation"]) - end) < 1e-4


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"A": -1.0}, "A .* must be positive"),
        ({"nu0": 5.5}, "degrees"),
        ({"rate": 1.0, "beta": 1.0}, "not both"),
        ({"A": 1.0, "C": 3.0}, "sum of the other two"),
        ({"H": np.nan}, "positive"),
        ({"A": "ten"}, "must be a number"),
        ({"A": [1.0, 2.0]}, "one number"),
    ],
)
def test_invalid_values_are_refused(values, message):
    with pytest.raises(rbfit.InputError, match=message):
        rbfit.Rimrott(**values)


def test_simulate_names_what_is_missing_or_wrong():
    with pytest.raises(rbfit.InputError, match="needs a value for beta, H"):
        rbfit.simulate(rbfit.Rimrott(nu0=0.1, A=2.0, C=1.0), TIMES)
    with pytest.raises(rbfit.InputError, match="negative"):
        rbfit.simulate(rbfit.Rimrott(nu0=0.1, rate=1.0), [-1.0])
