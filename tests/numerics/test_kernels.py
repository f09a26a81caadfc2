from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import rbfit  # noqa: F401  (for float64)
from rbfit.numerics.kernels import ascending, sine_and_cosine
from rbfit.numerics.quadrature import Route


def test_sine_and_cosine_match_numpy_with_two_derivatives():
    x = np.append(np.linspace(-7, 7, 1001), np.pi / 2 * np.arange(-4, 5))
    assert_allclose(sine_and_cosine(x), [np.sin(x), np.cos(x)], atol=1e-15, rtol=0)
    assert_allclose(sine_and_cosine(1e6 * x), [np.sin(1e6 * x), np.cos(1e6 * x)], atol=1e-9, rtol=0)
    assert_allclose(jax.vmap(jax.hessian(sine_and_cosine))(x), [-np.sin(x), -np.cos(x)], atol=1e-15, rtol=0)


def test_ascending_is_a_stable_sort():
    triples = np.array(list(product([1.0, 2.0, 3.0], repeat=3)))
    assert_array_equal(jax.vmap(ascending)(triples), np.argsort(triples, kind="stable"))


def test_a_route_follows_exponential_growth_and_decay_with_two_derivatives():
    """Up from 1 to 5 as exp(rate t), and then down to 2 at twice that rate."""

    def position(rate, time):
        route = Route.of(jnp.array([1.0, 5.0]), jnp.array([5.0, 2.0]), lambda leg, x: (1 + leg) * rate * x)
        return route.position(time)[1]

    def exact(rate, time):
        return jnp.where(rate * time < np.log(5), jnp.exp(rate * time), jnp.maximum(125 * jnp.exp(-2 * rate * time), 2))

    times = np.linspace(0, 9, 40)
    for order in (lambda f: f, jax.grad, jax.hessian):
        found, expected = (jax.jit(jax.vmap(order(f), (None, 0)))(0.3, times) for f in (position, exact))
        assert_allclose(found, expected, atol=1e-9)
