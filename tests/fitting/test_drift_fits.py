import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import least_squares
from support import assert_recovers, drift_record, noisy, rimrott_angles

import rbfit
from rbfit import Free
from rbfit.fitting.search import best, single

BODY = {"A": 10.0, "C": 6.0, "H": 18.0}
PER_BETA = 4 * 18.0**4 / 60.0**3
DATA = drift_record()
OFFEQ = rbfit.Telemetry(time=[0, 40 * 86400], nutation=np.radians([5.5, 86]))


def scipy_fit(data, weights=1.0, **options):
    def residuals(x):
        return (rimrott_angles(x[0], x[1] * 1e-4, data.time) - data.nutation) * weights

    return least_squares(residuals, [0.1, 1.5], jac="3-point", diff_step=1e-4, xtol=1e-12, ftol=1e-14, **options)


def test_values_errors_and_correlation_match_scipy():
    peer, result = scipy_fit(DATA), rbfit.fit(rbfit.Rimrott(), DATA, widen=False)
    covariance = np.linalg.inv(peer.jac.T @ peer.jac) * 2 * peer.cost / (len(DATA) - 2)
    errors = np.sqrt(np.diag(covariance))
    assert [result.values["nu0"], result.values["rate"] * 1e4] == pytest.approx(peer.x, rel=1e-6)
    assert [result.errors["nu0"], result.errors["rate"] * 1e4] == pytest.approx(errors, rel=1e-4)
    assert result.correlations["nu0"]["rate"] == pytest.approx(covariance[0, 1] / errors.prod(), rel=1e-4)
    assert result.errors["time_constant"] == pytest.approx(result.errors["rate"] / result.values["rate"] ** 2)
    np.testing.assert_allclose(result.residuals["nutation"], -peer.fun, atol=1e-6)
    assert not result.warnings


@pytest.mark.parametrize(("beta", "span"), [(1e-9, 40 * 86400.0), (1.0, 3.456e-3)])
def test_the_size_of_beta_does_not_matter(beta, span):
    body = {"A": 10.0, "C": 6.0, "H": 100.0}
    data = drift_record(rate=beta * 4 * 100.0**4 / 60.0**3, span=span)
    result = rbfit.fit(rbfit.Rimrott(**body), data)
    assert_recovers(result, beta=beta)
    assert result.errors["beta"] / beta < 0.01
    assert result.model.beta == result.values["beta"]


@pytest.mark.parametrize("seed", range(12))
def test_any_drift_is_found_without_a_start(seed):
    random = np.random.default_rng(seed)
    nu0, rate = (random.uniform(0.02, 0.5), 1) if seed % 2 else (random.uniform(0.7, 1.3), -1)
    nu0, rate = np.pi - nu0 if seed % 3 == 0 else nu0, rate * random.uniform(3, 30) / 72000
    assert_recovers(rbfit.fit(rbfit.Rimrott(), drift_record(seed, nu0=nu0, rate=rate)), nu0=nu0, rate=rate)


def test_given_sigmas_weigh_the_samples_and_set_the_errors():
    sigma = np.where(np.arange(len(DATA)) % 2, 0.05, 0.002)
    data = rbfit.Telemetry(time=DATA.time, nutation=noisy(rimrott_angles(0.1, 1.5e-4, DATA.time), sigma), sigma=sigma)
    peer, result = scipy_fit(data, 1 / sigma), rbfit.fit(rbfit.Rimrott(), data)
    assert result.values["rate"] * 1e4 == pytest.approx(peer.x[1], rel=1e-6)
    assert result.errors["rate"] * 1e4 == pytest.approx(np.sqrt(np.linalg.inv(peer.jac.T @ peer.jac)[1, 1]), rel=1e-4)
    too_small = rbfit.fit(rbfit.Rimrott(), rbfit.Telemetry(time=data.time, nutation=data.nutation, sigma=sigma / 5))
    assert "poor_fit" in too_small.flags
    assert too_small.errors["rate"] == pytest.approx(result.errors["rate"], rel=0.15)


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_robust_losses_discount_outliers(loss):
    spoiled = DATA.nutation + 0.5 * (np.arange(len(DATA)) % 15 == 3)
    data = rbfit.Telemetry(time=DATA.time, nutation=spoiled)
    result = rbfit.fit(rbfit.Rimrott(), data, loss=loss)
    assert_recovers(result, rate=1.5e-4)
    assert result.errors["rate"] < rbfit.fit(rbfit.Rimrott(), data).errors["rate"] / 10
    known = rbfit.Telemetry(time=DATA.time, nutation=spoiled, sigma=0.005)
    peer = scipy_fit(known, 200.0, loss=loss, f_scale={"huber": 1.345, "cauchy": 2.385}[loss])
    assert rbfit.fit(rbfit.Rimrott(), known, loss=loss).values["rate"] * 1e4 == pytest.approx(peer.x[1], rel=1e-5)


def test_a_prior_combines_with_the_data_as_gaussians_do():
    alone = rbfit.fit(rbfit.Rimrott(), DATA, widen=False)
    value, error = alone.values["rate"], alone.errors["rate"]
    both = rbfit.fit(rbfit.Rimrott(rate=Free(prior=(value + error, error))), DATA, widen=False)
    assert both.values["rate"] == pytest.approx(value + error / 2, abs=0.02 * error)
    assert both.errors["rate"] == pytest.approx(error / np.sqrt(2), rel=0.02)


@pytest.mark.parametrize("optimizer", ["lm", "adam"])
def test_a_value_at_its_bound_is_flagged(optimizer):
    result = rbfit.fit(rbfit.Rimrott(rate=Free(upper=1.49e-4)), DATA, optimizer=optimizer)
    assert result.converged
    assert (result.values["rate"], result.errors["rate"]) == (1.49e-4, None)
    assert "at_bound" in result.flags
    assert result.values["nu0"] == pytest.approx(rbfit.fit(rbfit.Rimrott(rate=1.49e-4), DATA).values["nu0"], rel=1e-5)


@pytest.mark.parametrize("optimizer", ["adam", "lbfgs", optax.adam(1e-2)])
def test_other_optimizers_reach_the_same_optimum(optimizer):
    default, other = rbfit.fit(rbfit.Rimrott(), DATA), rbfit.fit(rbfit.Rimrott(), DATA, optimizer=optimizer)
    assert other.converged
    assert other.values["rate"] == pytest.approx(default.values["rate"], abs=0.01 * default.errors["rate"])
    assert other.errors["rate"] == pytest.approx(default.errors["rate"], rel=1e-3)


def test_an_optimizer_that_goes_nowhere_is_not_called_converged():
    result = rbfit.fit(rbfit.Rimrott(rate=Free(1e-4)), DATA, optimizer=optax.set_to_zero())
    assert not result.converged
    assert "not_converged" in result.flags


def test_the_objective_is_pure_and_a_plain_loop_minimises_it():
    objective = rbfit.objective(rbfit.Rimrott(**BODY, beta=Free(5e-5)), DATA)
    optimizer, params = optax.adam(optax.linear_schedule(1e-2, 0.0, 2000)), objective.initial
    state, gradient = optimizer.init(params), jax.jit(jax.grad(objective.loss))
    np.testing.assert_allclose(gradient(params), jax.jacfwd(objective.loss)(params), rtol=1e-10)
    step = jax.jit(lambda params, state: optimizer.update(gradient(params), state))
    for _ in range(2000):
        updates, state = step(params, state)
        params = optax.apply_updates(params, updates)
    result = rbfit.fit(rbfit.Rimrott(**BODY), DATA)
    assert float(objective.model(params).beta) == pytest.approx(result.values["beta"], rel=1e-4)
    losses = jax.vmap(objective.loss)(jnp.stack([objective.initial, params]))
    assert losses[1] < losses[0] / 100
    assert np.linalg.eigvalsh(jax.hessian(objective.loss)(params)).min() > 0
    assert np.std(objective.residuals(params)) == pytest.approx(1, rel=0.02)


def test_two_points_give_the_published_constants_and_no_error_bar():
    rimrott, sink = rbfit.fit(rbfit.Rimrott(), OFFEQ), rbfit.fit(rbfit.EnergySink(), OFFEQ)
    assert rimrott.values["rate"] == pytest.approx(3.1033e-5, rel=2e-5)
    assert sink.values["time_constant"] / 86400 == pytest.approx(7.9989, rel=1e-5)
    assert rimrott.flags == sink.flags == {"no_redundancy"}
    assert set(rimrott.errors.values()) == {None}


def test_one_point_determines_no_rate():
    result = rbfit.fit(rbfit.Rimrott(), rbfit.Telemetry(time=[0.0], nutation=[0.1]))
    assert {"no_redundancy", "unidentifiable"} <= result.flags
    assert result.errors["rate"] is None


def test_both_prolate_solutions_are_named():
    roots = np.sort(np.roots([4e-3, 0, -1, 6]).real)[1:]  # (A − 6)/A³ = 4/1000
    for start, own, other in ((10.5, roots[1], roots[0]), (7.5, roots[0], roots[1])):
        result = rbfit.fit(rbfit.Rimrott(beta=1.5e-4 / PER_BETA, C=6.0, H=18.0, A=Free(start)), DATA)
        assert_recovers(result, A=own)
        assert "multiple_solutions" in result.flags
        assert result.alternatives[0]["A"] == pytest.approx(other, abs=0.1)
    bounded = rbfit.fit(rbfit.Rimrott(beta=1.5e-4 / PER_BETA, C=6.0, H=18.0, A=Free(lower=9.0)), DATA)
    assert not bounded.flags


def test_what_the_angle_cannot_separate_gets_no_error_bar():
    result = rbfit.fit(rbfit.Rimrott(C=6.0, H=18.0), DATA)
    assert result.errors["A"] is result.errors["beta"] is None
    assert result.errors["rate"] == pytest.approx(rbfit.fit(rbfit.Rimrott(), DATA).errors["rate"], rel=1e-4)
    (flag,) = result.warnings
    assert flag.code == "unidentifiable"
    assert "A, beta" in flag.message
    assert "spin-rate" in flag.message


def test_spin_and_precession_rates_separate_inertia_from_beta():
    angle = rimrott_angles(0.1, 1.5e-4, DATA.time)
    channels = {"spin_rate": noisy(3 * np.cos(angle), 0.02, 1), "precession_rate": noisy(np.full(200, 1.8), 1e-4, 2)}
    data = rbfit.Telemetry(time=DATA.time, nutation=DATA.nutation, **channels)
    result = rbfit.fit(rbfit.Rimrott(C=6.0), data)
    assert_recovers(result, A=10, H=18, beta=1.5e-4 / PER_BETA)
    assert not result.flags
    assert result.errors["A"] / 10 == pytest.approx(0.02 / np.linalg.norm(3 * np.cos(angle)), rel=0.3)
    unscaled = rbfit.fit(rbfit.Rimrott(), data)
    assert_recovers(unscaled, inertia_ratio=0.6)
    assert "beta" not in unscaled.values


@pytest.mark.parametrize(
    ("model", "data", "options", "message"),
    [
        (rbfit.Rimrott, DATA, {}, "instance"),
        (rbfit.Rimrott(), "file.csv", {}, "rbfit.read"),
        (rbfit.Rimrott(nu0=0.1, rate=1.0), DATA, {}, "nothing to fit"),
        (rbfit.Rimrott(), DATA, {"loss": "cubic"}, "huber"),
        (rbfit.Rimrott(), DATA, {"optimizer": "newton"}, "lbfgs"),
        (rbfit.Rimrott(), rbfit.Telemetry(time=[0, 1], tilt=[0.1, 0.2]), {}, "has only tilt"),
        (rbfit.Rimrott(A=5.0, C=5.0, H=1.0), DATA, {}, "sphere"),
    ],
)
def test_bad_calls_are_refused(model, data, options, message):
    with pytest.raises(rbfit.InputError, match=message):
        rbfit.fit(model, data, **options)


def test_a_trial_step_on_which_the_solver_fails_is_rejected():
    class BlowUp(rbfit.Model):
        """y = 1/(1 − kt), which has no value beyond t = 1/k."""

        k: float = rbfit.parameter("1/s", start=0.01)

        def initial_state(self):
            return jnp.ones(1)

        def vector_field(self, t, y):
            return self.k * y**2

        def observe(self, t, y):
            return {"y": y[0]}

        def starts(self, time, channels):
            yield rbfit.Start({"k": 0.01})

    times = np.linspace(0, 1, 30)
    result = rbfit.fit(BlowUp(), rbfit.Telemetry(time=times, y=noisy(1 / (1 - 0.95 * times), 0.01)))
    assert_recovers(result, k=0.95)
    with pytest.raises(rbfit.InputError, match="no finite y"):
        rbfit.simulate(BlowUp(k=2.0), times)


def test_a_record_that_does_not_drift_gives_no_time_constant():
    def flat(angle, sigma=0.005):
        return rbfit.fit(rbfit.Rimrott(), rbfit.Telemetry(time=DATA.time, nutation=noisy(np.full(200, angle), sigma)))

    for steady in (flat(0.3), flat(0.3, 0.0)):
        assert_recovers(steady, rate=0.0)
        assert steady.errors["time_constant"] is None
    # At 0° and 90° nothing drifts, whatever the rate.
    for at_rest in (flat(0.0), flat(np.pi / 2), flat(0.0, 0.0)):
        assert at_rest.errors["rate"] is None
        assert "unidentifiable" in at_rest.flags


def test_a_drift_against_the_bodys_shape_puts_beta_at_its_bound():
    result = rbfit.fit(rbfit.Rimrott(**BODY), drift_record(nu0=0.8, rate=-1e-4))
    assert (result.values["beta"], result.errors["beta"]) == (0.0, None)
    assert {"at_bound", "poor_fit"} <= result.flags
    assert "A > C" in dict(result.warnings)["check_input"]


def test_an_assumed_value_counts_even_where_beta_is_stationary_in_it():
    result = rbfit.fit(rbfit.Rimrott(A=rbfit.Known(9.0, 0.3), C=6.0, H=18.0), DATA)
    A = np.random.default_rng(0).normal(9.0, 0.3, 100_000)
    betas = result.values["rate"] * (6 * A) ** 3 / ((A - 6) * 18.0**4)
    assert result.budget("beta")["A"] == pytest.approx(betas.std(), rel=0.15)


def test_freeing_everything_needs_no_start():
    result = rbfit.fit(rbfit.Rimrott(beta=Free(), A=Free(), C=Free(), H=Free()), DATA)
    assert_recovers(result, rate=1.5e-4)
    assert result.flags == {"unidentifiable"}


def test_a_free_value_with_other_bounds_is_not_taken_for_the_last_one():
    data = drift_record()
    for upper in (1e-4, 1.2e-4, 1e-4):
        assert rbfit.fit(rbfit.Rimrott(rate=rbfit.Free(upper=upper)), data).values["rate"] == upper


def test_a_good_fit_that_runs_out_of_iterations_is_followed_to_its_end(monkeypatch):
    data = drift_record()
    expected = rbfit.fit(rbfit.Rimrott(), data)
    for module in (single, best):
        monkeypatch.setattr(module, "FINE", module.FINE._replace(iterations=1))
    found = rbfit.fit(rbfit.Rimrott(), data)
    assert found.values["rate"] == pytest.approx(expected.values["rate"], abs=1e-3 * expected.errors["rate"])
    assert found.statistics.evaluations > 2
