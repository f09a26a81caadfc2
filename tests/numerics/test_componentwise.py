import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import jaxpr_as_fun

from rbfit.numerics.componentwise import componentwise, reads

MATRIX = np.random.default_rng(0).normal(size=(4, 4))
WIDE = np.random.default_rng(1).normal(size=(40, 4))
FIELDS = {
    "products": lambda t, y: MATRIX @ y + jnp.outer(y, y[::-1]).T.sum(axis=0) * (y @ y),
    "joins": lambda t, y: jnp.concatenate([jnp.cross(y[:3], y[1:]), jnp.zeros(0), y[::3][1:] ** 3]),
    "matrices": lambda t, y: (y.reshape(2, 2) @ MATRIX[:2, 1:3] - jnp.stack([y[:2], y[2:]], 1)).ravel("F"),
    "batched product": lambda t, y: jnp.einsum("bij,bj->bi", MATRIX[:2].reshape(2, 2, 2), y.reshape(2, 2)).ravel(),
    "choices": lambda t, y: jnp.where((y > 0) & (t < 1), jnp.clip(y, -1, 0.5), jnp.arange(4) // 2) + (y > 0).sum(),
    "whole arrays": lambda t, y: WIDE.T @ jnp.tanh(WIDE @ y) + jnp.sort(y).at[1].set(t),
    "own rules and loops": lambda t, y: jax.lax.fori_loop(0, 2, lambda _, x: jax.nn.relu(x) - t, y),
    "empty sum": lambda t, y: y + y[:0].sum() + jnp.sin(y[:0]).sum(),
    "too many operations": lambda t, y: sum(y * k / (k + t) for k in range(80)),
    "zeros and ones": lambda t, y: (0 - np.eye(4, k=1) @ y) / np.array([1, 2, 1, 1.0]) + np.array([0, 1.0, 0, -1]) / y,
    "padding": lambda t, y: jax.lax.pad(y[:2], t, [(0, 1, 1)]) + jax.lax.pad(y, 0.0, [(-1, 1, 0)]) + jnp.pad(y[:0], 2),
    "identities": lambda t, y: jnp.eye(4, k=-1) @ y + jnp.diag(y).sum(0) * jnp.arange(4.0) + y[jnp.arange(4) % 2],
    "constant": lambda t, y: jnp.ones(4),
}


@pytest.mark.parametrize("name", FIELDS)
def test_values_and_derivatives_are_those_of_the_function(name):
    t, y = jnp.array(0.3), jnp.array([0.2, -1.3, 0.7, 2.0])
    traced = jax.make_jaxpr(FIELDS[name])(t, y)

    @jax.jit
    def difference(y):
        def apart(y):
            return jnp.concatenate(jaxpr_as_fun(componentwise(traced))(t, y)) - FIELDS[name](t, y)

        return jnp.append(*jax.jvp(apart, (y,), (y + 1,)))

    assert np.abs(difference(y)).max() < 1e-12


def test_an_unused_result_does_not_count_as_reading():
    jaxpr = jax.make_jaxpr(lambda t, y: (jnp.sin(t), 2 * y)[1])(0.0, 0.0).jaxpr
    assert [reads(jaxpr, [variable]) for variable in jaxpr.invars] == [False, True]
