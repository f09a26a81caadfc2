import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import drift_record, euler_rates, noisy

import rbfit

DATA = drift_record(1)


def beta_of(angles=DATA.nutation, A=10.0):
    return rbfit.fit(rbfit.Rimrott(A=A, C=6.0, H=18.0), rbfit.Telemetry(time=DATA.time, nutation=angles))


@pytest.fixture(scope="module")
def solve():
    return rbfit.estimator(beta_of())


def test_it_gives_what_refits_give_and_maps_over_data(solve):
    many = np.array([drift_record(seed, rate=1.5e-4 * (1 + seed / 20)).nutation for seed in range(5)])
    found = jax.jit(jax.vmap(lambda angles: solve({"nutation": angles})["beta"]))(many)
    np.testing.assert_allclose(found, [beta_of(angles).values["beta"] for angles in many], rtol=1e-6)
    assert float(solve(known={"A": 14.0})["beta"]) == pytest.approx(beta_of(A=14.0).values["beta"], rel=1e-6)


def test_its_derivatives_are_those_of_refits_and_of_the_law(solve):
    by_data, by_A = jax.grad(lambda x, A: solve({"nutation": x}, {"A": A})["beta"], (0, 1))(DATA.nutation, 10.0)
    nudge = noisy(np.zeros(len(DATA)), 1e-3, 5)
    refitted = (beta_of(DATA.nutation + nudge).values["beta"] - beta_of(DATA.nutation - nudge).values["beta"]) / 2
    assert float(by_data @ nudge) == pytest.approx(refitted, rel=0.01)
    # β goes with A³/(A − C).
    assert float(by_A) == pytest.approx(beta_of().values["beta"] * (3 / 10 - 1 / 4), rel=1e-5)


def test_data_without_a_minimum_gives_nan_and_bad_calls_are_refused(solve):
    assert jnp.isnan(solve({"nutation": DATA.nutation * np.nan})["beta"])
    with pytest.raises(rbfit.InputError, match="shape"):
        solve({"nutation": DATA.nutation[:5]})
    with pytest.raises(rbfit.InputError, match="did not take beta"):
        solve(known={"beta": 1.0})


def test_missing_cells_stay_missing_in_a_joint_fit_of_vectors():
    times = np.linspace(0, 30, 150)
    model = rbfit.SymmetricTop(A=1.0)
    spins = [noisy(euler_rates(np.diag([1.0, 1.0, 1.6]), w0, times), 0.01) for w0 in ([0.3, 0, 1.1], [0, 0.2, 0.7])]
    spins[0][::7, 1], spins[1] = np.nan, spins[1][:100]
    result = rbfit.fit(model, [rbfit.Telemetry(time=times[: len(one)], rates=one) for one in spins])
    found = rbfit.estimator(result)({"rates": np.concatenate(spins)})
    assert float(found["C"]) == pytest.approx(result.values["C"], abs=0.01 * result.errors["C"])
