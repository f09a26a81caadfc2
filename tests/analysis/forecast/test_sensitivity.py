import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import drift_record, euler_rates, rimrott_angles

import rbfit

CRAFT = {"nu0": 0.1, "beta": 8e-5, "A": 10.0, "C": 6.0, "H": 18.0}
TIMES = np.linspace(0, 72000, 60)
# Of k = β (A−C) H⁴ / (A³C³)
RATE_ELASTICITIES = {"beta": 1.0, "A": 10 / 4 - 3, "C": -6 / 4 - 3, "H": 4.0}


def angles(nu0, beta, A, C, H):
    return rimrott_angles(nu0, beta * (A - C) * H**4 / (A * C) ** 3, TIMES)


def difference(function, values, name, step=1e-4):
    up, down = (function(**values | {name: values[name] * (1 + side * step)}) for side in (1, -1))
    return (up - down) / (2 * step * values[name])


def test_an_observable_over_time_matches_finite_differences():
    found = rbfit.sensitivity(rbfit.Rimrott(**CRAFT), TIMES)
    for name in CRAFT:
        expected = difference(angles, CRAFT, name)
        np.testing.assert_allclose(found.derivatives[name], expected, atol=1e-5 * np.abs(expected).max())
        np.testing.assert_allclose(found.elasticities[name], expected * CRAFT[name] / angles(**CRAFT), atol=1e-4)
    assert list(found.ranking) == ["C", "H", "beta", "A", "nu0"]
    assert found.ranking["H"] == pytest.approx(4 * found.ranking["beta"])


def test_a_scalar_function_matches_finite_differences():
    def area(trajectory):
        return jnp.trapezoid(jnp.sin(trajectory["nutation"]), trajectory["time"])

    found = rbfit.sensitivity(rbfit.Rimrott(**CRAFT), TIMES, of=area, parameters=["A", "nu0"])
    assert found.quantity == "area" and set(found.derivatives) == {"A", "nu0"}
    for name, slope in found.derivatives.items():
        expected = difference(lambda **values: np.trapezoid(np.sin(angles(**values)), TIMES), CRAFT, name)
        assert slope == pytest.approx(expected, rel=1e-5)


def test_a_threshold_time_matches_the_closed_form_in_both_forms():
    def line(angle):
        return np.log(np.tan(angle)) + np.tan(angle) ** 2 / 2

    craft = rbfit.Rimrott(**CRAFT)
    rate = 8e-5 * 4 * 18**4 / 60**3
    expected, by_nu0 = (line(1.0) - line(0.1)) / rate, -1 / (rate * np.sin(0.1) * np.cos(0.1) ** 3)
    found = rbfit.sensitivity(craft, TIMES, until=("nutation", 1.0))
    time, gradient = jax.jit(jax.value_and_grad(lambda m: rbfit.time_to(m, "nutation", 1.0, within=72000.0)))(craft)
    assert (found.value, float(time)) == pytest.approx((expected, expected), rel=1e-9)
    assert (found.derivatives["nu0"], float(gradient.nu0)) == pytest.approx((by_nu0, by_nu0), rel=1e-7)
    for name, elasticity in RATE_ELASTICITIES.items():
        assert found.elasticities[name] == pytest.approx(-elasticity, rel=1e-7)
        assert getattr(gradient, name) * CRAFT[name] / expected == pytest.approx(-elasticity, rel=1e-7)


def test_time_to_is_infinite_if_never_and_zero_if_already(line):
    times = jax.vmap(lambda goal: rbfit.time_to(line(x0=1.0, speed=-2.0), "x", goal, within=5.0))
    np.testing.assert_allclose(times(jnp.array([-3.0, 1.0, 2.0, -9.5])), [2.0, 0.0, np.inf, np.inf])


def test_a_solved_model_matches_finite_differences():
    values = {"I1": 0.5, "I2": 0.8, "I3": 1.0, "drag": 0.02}
    times = np.linspace(0, 10, 20)

    def rates(I1, I2, I3, drag, wx=0.9):
        return euler_rates(np.diag([I1, I2, I3]), [wx, 0.5, 1.1], times, drag)[:, 1]

    body = rbfit.DissipativeBody(**values, w0=[0.9, 0.5, 1.1], gamma=0.0)
    found = rbfit.sensitivity(body, times, of="rates_y")
    for name, key in {"I1": "I1", "I3": "I3", "drag": "drag", "w0_x": "wx"}.items():
        np.testing.assert_allclose(found.derivatives[name], difference(rates, values | {"wx": 0.9}, key), atol=2e-5)
    # Rates do not change with the scale of the inertia.
    assert np.abs(sum(values[name] * found.derivatives[name] for name in ("I1", "I2", "I3"))).max() < 1e-7


def test_an_estimate_moves_with_the_assumed_values_as_the_law_says(beta_fit):
    found = rbfit.sensitivity(beta_fit, of="beta")
    assert found.elasticities == pytest.approx({name: -RATE_ELASTICITIES[name] for name in "ACH"}, rel=1e-6)
    assert max(rbfit.sensitivity(beta_fit, of="rate").ranking.values()) < 1e-8


def test_an_estimate_moves_as_a_repeated_fit_does():
    data = drift_record(sigma=0.001)

    def rate(nu0):
        return rbfit.fit(rbfit.Rimrott(nu0=rbfit.Known(nu0, 0.0)), data).values["rate"]

    found = rbfit.sensitivity(rbfit.fit(rbfit.Rimrott(nu0=rbfit.Known(0.1, 0.0)), data), of="rate")
    assert found.derivatives["nu0"] == pytest.approx(difference(rate, {"nu0": 0.1}, "nu0", 1e-2), rel=2e-3)


def test_an_arbitrary_scale_is_flagged(rigid_fit):
    assert [flag.code for flag in rbfit.sensitivity(rigid_fit).warnings] == ["arbitrary_scale"]
    assert not rbfit.sensitivity(rigid_fit, parameters=["w0", "drag"]).warnings


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"of": "nutaton"}, "Did you mean nutation"),
        ({"of": "rate"}, "assumed no values"),
        ({"of": "beta"}, "did not estimate beta"),
        ({"of": lambda trajectory: trajectory["nutation"]}, "one number"),
        ({"parameters": ["beta"]}, "unknown parameter"),
        ({"until": ("nutation", 2.0)}, "does not reach"),
        ({"until": "nutation"}, "observable and a value"),
        ({"of": "nutation", "until": ("nutation", 1.0)}, "not both"),
        ({"times": [-1.0]}, "none negative"),
        ({"record": 1}, "no such record"),
    ],
)
def test_bad_questions_are_refused(drift_fit, options, says):
    with pytest.raises(rbfit.InputError, match=says):
        rbfit.sensitivity(drift_fit, **options)
