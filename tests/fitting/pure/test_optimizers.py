"""optax doing the work: given starts, losses as functions, named params, and JAX's debugging modes."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import least_squares
from support import drift_record, euler_rates, noisy, rimrott_angles

import rbfit
from rbfit import Free

DATA = drift_record(1)
FAR = rbfit.Rimrott(nu0=Free(0.3), rate=Free(4e-5))


def test_an_optimizer_does_the_whole_fit_from_a_given_start(tmp_path):
    result, usual = rbfit.fit(FAR, DATA, optimizer=optax.adam(0.05), start="given"), rbfit.fit(rbfit.Rimrott(), DATA)
    assert result.converged
    assert result.values["rate"] == pytest.approx(usual.values["rate"], abs=0.01 * usual.errors["rate"])
    first = np.sum((rimrott_angles(0.3, 4e-5, DATA.time) - DATA.nutation) ** 2) / 2
    assert result.losses[0] == pytest.approx(first, rel=1e-6)
    assert result.losses[-1] == pytest.approx(np.sum(result.residuals["nutation"] ** 2) / 2)
    result.save(tmp_path / "fit.json")
    assert rbfit.load(tmp_path / "fit.json").losses == result.losses


def test_no_search_hides_an_idle_optimizer_or_a_missing_start():
    idle = rbfit.fit(FAR, DATA, optimizer=optax.sgd(0.0), start="given")
    assert not idle.converged and idle.values["rate"] == 4e-5
    partly = rbfit.fit(rbfit.Rimrott(rate=Free(1e-4)), DATA, start="given")
    assert partly.values["rate"] == pytest.approx(rbfit.fit(rbfit.Rimrott(), DATA).values["rate"], rel=1e-5)
    with pytest.raises(rbfit.InputError, match="given"):
        rbfit.fit(FAR, DATA, start=0.3)


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.lookahead(optax.sgd(0.5), 3, 0.5),
        optax.contrib.sam(optax.sgd(0.5), optax.sgd(0.01)),
        optax.contrib.sam(optax.sgd(0.5), optax.sgd(0.01), opaque_mode=True),
        optax.contrib.sophia(0.02),
    ],
    ids=["lookahead", "sam", "opaque sam", "sophia"],
)
def test_optimizers_with_manners_of_their_own_work(optimizer):
    result, usual = rbfit.fit(FAR, DATA, optimizer=optimizer, start="given"), rbfit.fit(rbfit.Rimrott(), DATA)
    assert result.values["rate"] == pytest.approx(usual.values["rate"], abs=0.1 * usual.errors["rate"])


def test_an_optimizer_that_needs_more_is_refused_by_name():
    def needy():
        def update(updates, state, params=None, *, temperature):
            return updates, state

        return optax.GradientTransformationExtraArgs(lambda params: (), update)

    with pytest.raises(rbfit.InputError, match="^needy .*temperature.*rbfit.objective"):
        rbfit.fit(FAR, DATA, optimizer=needy())


def test_a_loss_can_be_a_function():
    spoiled = DATA.nutation + 0.5 * (np.arange(len(DATA)) % 15 == 3)
    data = rbfit.Telemetry(time=DATA.time, nutation=spoiled, sigma=0.005)

    def residuals(x):
        return (rimrott_angles(x[0], x[1] * 1e-4, data.time) - spoiled) / 0.005

    peer = least_squares(residuals, [0.1, 1.5], "3-point", diff_step=1e-4, xtol=1e-12, ftol=1e-14, loss="huber")
    result = rbfit.fit(rbfit.Rimrott(), data, loss=optax.huber_loss)
    assert result.values["rate"] * 1e4 == pytest.approx(peer.x[1], rel=1e-5)
    for bad, cause in ((jnp.abs, "rounded minimum"), (jnp.sum, "same shape"), (lambda r: np.square(r), "jax.numpy")):
        with pytest.raises(rbfit.InputError, match=cause):
            rbfit.fit(rbfit.Rimrott(), data, loss=bad)


def test_named_params_move_their_own_parameter_alone():
    objective = rbfit.objective(FAR, DATA, named=True, start="given")
    assert float(objective.model(objective.initial).nu0) == 0.3
    params = objective.params(rbfit.Rimrott(nu0=0.1, rate=1.4e-4))
    optimizer = optax.multi_transform(
        {"on": optax.adam(optax.cosine_decay_schedule(0.02, 300)), "off": optax.set_to_zero()},
        {"rate": "on", "nu0": "off"},
    )
    state, gradient = optimizer.init(params), jax.jit(jax.grad(objective.loss))
    for _ in range(300):
        updates, state = optimizer.update(gradient(params), state)
        params = optax.apply_updates(params, updates)
    moved = objective.model(params)
    assert float(moved.nu0) == pytest.approx(0.1, rel=1e-12)
    assert float(moved.rate) == pytest.approx(rbfit.fit(rbfit.Rimrott(nu0=0.1), DATA).values["rate"], rel=1e-5)
    with pytest.raises(rbfit.InputError, match="needs a value"):
        objective.params(rbfit.Rimrott(nu0=0.1))


def test_params_reverse_model_in_a_joint_fit():
    objective = rbfit.objective(rbfit.Rimrott(), [DATA, drift_record(2, nu0=0.2)], named=True)
    params = {"nu0": jnp.array([0.5, -1.0]), "rate": jnp.array(2.0)}
    again = objective.params([objective.model(params, record) for record in range(2)])
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-9), again, params)


@pytest.mark.parametrize("mode", [jax.debug_nans, jax.debug_infs])
def test_fits_work_under_jaxs_debugging_modes(mode):
    times = np.linspace(0, 30, 150)
    data = rbfit.Telemetry(time=times, rates=noisy(euler_rates(np.diag([0.45, 0.75, 1]), [0.9, 0.5, 1.1], times), 0.01))
    expected = rbfit.fit(rbfit.RigidBody(), data).values
    with mode(True):
        assert rbfit.fit(rbfit.RigidBody(), data).values == pytest.approx(expected)
        assert rbfit.fit(FAR, DATA, optimizer="adam").converged
