"""Derivatives against closed forms. The models are tiny, since each transformation compiles a solver."""

from functools import partial

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rbfit
from rbfit.models.integration.derivatives import notable
from rbfit.models.integration.pace import Watch
from rbfit.models.integration.slopes import along_each
from rbfit.models.integration.solve import integrate, integrate_with_slopes
from rbfit.models.integration.trail import Trail


class Scalar(rbfit.Model):
    x0: float = rbfit.parameter(initial=True)

    def initial_state(self):
        return jnp.array([self.x0])

    def observe(self, t, y):
        return {"x": y[0]}


class Decay(Scalar):
    """x = x0 exp(−t Σ k), with as many plain numbers as one likes, and a leaf that is no number."""

    k: jax.Array = eqx.field(kw_only=True)
    total: object = eqx.field(kw_only=True, default=jnp.sum)

    def vector_field(self, t, y):
        return -self.total(self.k) * y


class Brake(Scalar):
    """x = x0 exp(−off / 2) + t − off, after the switch."""

    off: float = rbfit.parameter("s")

    def vector_field(self, t, y):
        return jnp.where(t < self.off, -0.5 * y, 1.0)

    def next_break(self, t):
        return jnp.where(t < self.off, self.off, jnp.inf)


class Kick(Scalar):
    when: float = rbfit.parameter("s")

    def vector_field(self, t, y):
        return jnp.exp(-(((t - self.when) / 0.1) ** 2))[None] / (0.1 * np.pi**0.5)


class Drag(Scalar):
    k: jax.Array = eqx.field(kw_only=True)

    def vector_field(self, t, y):
        return 1 - self.k.sum() * jnp.linalg.norm(y) * y


MANY = np.linspace(0, 0.025, 40)  # their sum is 0.5


def decayed(k, x0=1.0, t=2.0, **options):
    return rbfit.simulate(Decay(x0=x0, k=k), t, **options)["x"]


def test_filter_grad_sees_parameters_and_plain_fields():
    slopes = eqx.filter_grad(lambda model: rbfit.simulate(model, 2.0)["x"])(Decay(x0=3.0, k=np.array([0.2, 0.3])))
    assert_allclose([slopes.x0, *slopes.k], np.array([1, -6, -6]) / np.e, 1e-9)


def test_many_numbers_take_both_modes_and_second_derivatives():
    assert_allclose(jax.jvp(decayed, (MANY,), (np.ones(40),))[1], -80 / np.e, 1e-9)
    assert_allclose(jax.jvp(jax.grad(decayed), (MANY,), (np.ones(40),))[1], 160 / np.e, 1e-8)


def test_a_batch_of_solves_with_shared_weights_takes_reverse_mode():
    slopes = jax.grad(lambda k, x0: jax.vmap(decayed, (None, 0))(k, x0).sum(), (0, 1))(MANY, np.array([1.0, 2.0]))
    assert_allclose(slopes[0], -6 / np.e, 1e-9)
    assert_allclose(slopes[1], 1 / np.e, 1e-9)


def test_reverse_mode_over_many_numbers_forms_no_jacobian():
    program = str(jax.make_jaxpr(jax.grad(decayed))(np.zeros(777)))
    assert "777,777" not in program


def test_a_time_and_a_plain_field_have_their_mixed_derivative():
    mixed = jax.grad(jax.grad(lambda k, t: decayed(k, t=t), 0), 1)(0.25, 2.0)
    assert_allclose(mixed, -0.5 * np.exp(-0.5), 1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"solver": diffrax.Kvaerno3(), "tolerance": 1e-8},
        {"solver": diffrax.Tsit5(), "adjoint": diffrax.BacksolveAdjoint(), "tolerance": 1e-8},
    ],
)
def test_diffraxs_solvers_and_adjoints_are_taken(options):
    value, slope = jax.value_and_grad(decayed)(0.5, **options)
    assert_allclose([value, slope], np.array([1, -2]) / np.e, 1e-5)
    assert abs(value - 1 / np.e) > 1e-13  # as Dopri8 would not be


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": diffrax.Euler()}, "HalfSolver"),
        ({"solver": "RK45"}, "Tsit5"),
        ({"adjoint": diffrax.ImplicitAdjoint()}, "steady state"),
        ({"adjoint": diffrax.BacksolveAdjoint()}, "breaks"),
        ({"tolerance": 0.0}, "tolerance"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(rbfit.InputError, match=message):
        rbfit.simulate(Brake(x0=1.0, off=2.0), 5.0, **options)


@pytest.mark.parametrize("options", [{}, {"solver": diffrax.Tsit5(), "adjoint": diffrax.RecursiveCheckpointAdjoint()}])
def test_a_switch_time_has_derivatives_and_may_be_an_output(options):
    def braked(off):
        return rbfit.simulate(Brake(x0=1.0, off=off), [2.0, 5.0], **options)["x"]

    for off in (2.0, 5.0):
        assert_allclose(braked(off), [1 / np.e, np.exp(-off / 2) + 5 - off], 1e-9)
    assert_allclose(jax.grad(lambda off: braked(off)[1])(3.0), -np.exp(-1.5) / 2 - 1, 1e-9)
    if not options:
        assert_allclose(jax.hessian(braked)(3.0), [0, np.exp(-1.5) / 4], 1e-7)


def test_the_slopes_of_a_fit_follow_a_switch_too():
    def model_at(at):
        return Brake(x0=1.0).filled({"off": at[0]})

    path = integrate_with_slopes(model_at, jnp.array([3.0]), jnp.array([5.0]), 1, 1e-10, "explicit", 1000)
    assert_allclose(path.rows(0, 1)[1], -np.exp(-1.5) / 2 - 1, 1e-8)


def test_a_pulse_is_found_where_the_outputs_crowd_after_a_long_gap():
    times = np.r_[0, 300, 500 + 0.05 * np.arange(400), 900]
    for when in np.linspace(500.5, 519.4, 40):
        assert_allclose(rbfit.simulate(Kick(x0=1.0, when=when), times)["x"][-1], 2.0, 1e-7)


@pytest.mark.parametrize("size", [1, 40])
def test_a_derivative_that_is_nan_at_rest_is_named(size):
    slopes = jax.jit(jax.grad(lambda given: rbfit.simulate(Drag(x0=given[0], k=given[1:]), 1.0)["x"]))
    assert np.isfinite(slopes(np.full(size + 1, 0.1))).all()
    with pytest.warns(RuntimeWarning, match=r"finite, but its derivative is NaN.*\|v\| at rest"):
        assert np.isnan(slopes(np.append(0.0, np.full(size, 0.1)))).any()


def test_known_inputs_have_derivatives_by_their_values_and_times():
    def spin(size, off):
        torque = jnp.array([[0, 0, size], [0, 0, size], [0, 0, 0]])
        inputs = rbfit.KnownInputs([0.0, off, off], torque=torque)
        return rbfit.simulate(rbfit.RigidBody(I1=4, I2=7, I3=9, w0=[0, 0, 0.1], torques=inputs), 10.0)["spin_rate"]

    slopes = jax.jit(jax.grad(spin, (0, 1)))
    assert_allclose(slopes(0.3, 4.0), [4 / 9, 0.3 / 9], 1e-6)
    assert_allclose(slopes(0.0, 4.0), [4 / 9, 0], 1e-6)


class Spring(Scalar):
    """x'' = −Σk x + force · cos(9 t). With neither x0 nor force it stands still, and its derivatives do not."""

    force: float = rbfit.parameter()
    k: jax.Array = eqx.field(kw_only=True)

    def initial_state(self):
        return jnp.array([self.x0, 0.0])

    def vector_field(self, t, y):
        return jnp.array([y[1], self.force * jnp.cos(9 * t) - self.k.sum() * y[0]])


def swing(p, t=40.0, **options):
    return rbfit.simulate(Spring(x0=p[0], force=p[1], k=p[2:]), t, **options)["x"]


@pytest.mark.parametrize(
    ("size", "mode", "options"),
    [
        (1, jax.grad, {}),
        (40, jax.grad, {}),
        (40, jax.jacfwd, {}),
        (1, jax.grad, {"solver": diffrax.Tsit5(), "adjoint": diffrax.RecursiveCheckpointAdjoint()}),
    ],
)
def test_derivatives_at_rest_meet_the_tolerance(size, mode, options):
    slopes = jax.jit(mode(partial(swing, **options)))
    for x0 in (0.0, 1e-17):
        wanted = np.cos(160), (np.cos(160) - np.cos(360)) / 65
        assert_allclose(slopes(np.r_[x0, 0, np.full(size, 16 / size)])[:2], wanted, atol=2e-8)


def test_second_derivatives_at_rest_meet_it_too():
    assert_allclose(jax.hessian(swing)(np.array([0, 0, 16.0]))[0], [0, 0, -5 * np.sin(160)], atol=1e-8)


def test_the_slopes_of_a_fit_stay_right_at_rest():
    def model_at(at):
        return Spring(force=0.0, k=np.array([16.0])).filled({"x0": at[0]})

    path = integrate_with_slopes(model_at, jnp.zeros(1), jnp.array([40.0]), 1, 1e-10, "explicit", 10_000)
    assert_allclose(path.rows(0, 1)[1][0, 0], np.cos(160), 1e-5)


def test_a_derivative_that_is_only_rounding_costs_no_steps():
    class Cancelling(Scalar):
        mass: float = rbfit.parameter("kg", positive=True)

        def vector_field(self, t, y):
            return -(self.mass * 0.37 * jnp.sin(y)) / (self.mass * 1.3)

    def steps(directions, mass):
        model = Cancelling(x0=1.0, mass=mass[0])
        return integrate(model, jnp.array([9.0]), 1, 1e-11, "explicit", watch=Watch(directions)).steps

    mass = jnp.array([3e-9])
    assert along_each(steps, 0, mass, notable(mass, True))[0] < 25


def test_a_long_trail_keeps_its_shape():
    """More steps than it has room for, of a length that grows."""
    times = jnp.arange(1.0, 20_001) ** 2
    trail = jax.lax.scan(lambda trail, t: (trail.extended(True, t), None), Trail.blank(), times)[0].in_order()
    followed = jax.lax.scan(lambda t, _: (trail.next_end(t),) * 2, 0.0, length=20_000)[1]
    assert_allclose(followed[100:], times[100:], 2e-3)
    assert followed[-1] == times[-1]


class Brakes(Scalar):
    """ln x = −Σ rate · (begin + length), which is smooth where two of them let go together."""

    begin: float = rbfit.parameter("s")
    lengths: jax.Array = eqx.field(kw_only=True)

    def vector_field(self, t, y):
        return -y * jnp.sum(jnp.where(t < self.begin + self.lengths, 0.01 * np.arange(1, len(self.lengths) + 1), 0))

    def next_break(self, t):
        return jnp.where(t < self.begin + self.lengths, self.begin + self.lengths, jnp.inf).min()


def test_switches_at_one_time_each_have_their_own_derivative():
    slopes = jax.jit(jax.grad(lambda p: jnp.log(rbfit.simulate(Brakes(x0=1.0, begin=p[0], lengths=p[1:]), 2.0)["x"])))
    rates = 0.01 * np.arange(1, 4)
    for begin, lengths in ((0.0, 0.3), (0.3, 0.0), (0.0, [0.1 + 0.2, 0.3, 0.4])):
        assert_allclose(slopes(np.r_[begin, lengths * np.ones(3)]), -np.r_[rates.sum(), rates], 1e-7)


def test_each_order_in_time_is_right_or_refused():
    derivative = partial(decayed, 0.5, 1.0)
    for _ in range(4):
        derivative = jax.jacfwd(derivative)
    assert_allclose(jax.jit(derivative)(2.0), 0.5**4 / np.e, 1e-9)
    with pytest.raises(rbfit.InputError, match="in time are exact up to order 4"):
        jax.make_jaxpr(jax.jacfwd(derivative))(2.0)


def test_a_second_reverse_pass_over_many_numbers_is_refused():
    with pytest.raises(rbfit.InputError, match="jax.hessian"):
        jax.make_jaxpr(jax.grad(lambda k: jax.grad(decayed)(k).sum()))(MANY)


def test_the_time_to_a_value_has_its_higher_derivatives():
    """T = ln 2 / k."""

    def time(k):
        return rbfit.time_to(Decay(x0=1.0, k=k), "x", 0.5, within=9.0, samples=64)

    assert_allclose(jax.jit(jax.jacfwd(jax.grad(time)))(0.5), 2 * np.log(2) / 0.5**3, 1e-7)


def test_a_negative_time_is_refused_or_nan_and_spoils_no_other():
    for model, name, value in (
        (Decay(x0=1.0, k=0.5), "x", 1 / np.e),
        (rbfit.SpinDown(spin_rate0=1, drag=0.5), "spin_rate", 1 / np.e),
    ):
        found = jax.jit(lambda t, model=model, name=name: rbfit.simulate(model, t)[name])(np.array([-1, 2, np.inf]))
        assert_allclose(found, [np.nan, value, np.nan], 1e-9)
    with pytest.raises(rbfit.InputError, match="negative"):
        jax.grad(partial(decayed, 0.5, 1.0))(-1.0)


def test_traced_values_choose_the_solver():
    """The explicit one would run out of steps on the stiff problem."""

    class Following(Scalar):
        k: float = rbfit.parameter("1/s", positive=True)

        def vector_field(self, t, y):
            return self.k * (1 - y)

        def is_stiff(self):
            return self.k > 1e3

    def followed(k):
        return rbfit.simulate(Following(x0=0.0, k=k), 1.0)["x"]

    assert_allclose(jax.jit(jax.vmap(followed))(np.array([0.5, 1e9])), [1 - np.exp(-0.5), 1], 1e-10)
    assert_allclose(jax.jit(followed)(0.5), followed(0.5), 1e-14)


def test_float32_is_refused():
    with jax.enable_x64(False), pytest.raises(rbfit.InputError, match="float64"):
        decayed(0.5)


def test_a_fit_names_a_derivative_that_is_nan_at_rest():
    class FromRest(Drag):
        def initial_state(self):
            return jnp.array([0.0 * self.x0])

    with pytest.raises(rbfit.InputError, match="finite, but its derivative is NaN"):
        rbfit.fit(FromRest(k=np.ones(1)), rbfit.Telemetry(time=np.arange(9.0), x=np.tanh(np.arange(9.0))))


def test_a_fitted_model_has_gradients_too(drift_fit):
    assert eqx.filter_grad(lambda model: model.nu0 * model.rate)(drift_fit.model).rate == drift_fit.model.nu0
