import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

from rbfit.compiling.loops import with_loops_as_kernels

MATRIX = np.random.default_rng(0).normal(size=(70, 70)) / 70
# A body, the size of its matrix, and whether a kernel can hold it under XLA's usual options.
BODIES = {
    "arithmetic": (lambda y, _: jnp.sin(y) + y.sum(axis=0)[None] / 99, 7, True),
    "small product": (lambda y, _: jnp.tanh(y @ y), 7, True),
    "matrix times vector": (lambda y, _: jnp.tanh(y + (y @ y[0])[None]), 63, True),
    "written out": (lambda y, _: jnp.einsum("bik,kjb->ij", jnp.stack([y, y.T]), jnp.dstack([y + 1, -y])), 8, True),
    "batch written out": (lambda y, _: (jnp.stack([y, y.T]) @ jnp.stack([y + 1, -y])).sum(0), 16, True),
    "large product": (lambda y, _: jnp.tanh(y @ y), 17, False),
    "update under vmap": (
        lambda y, i: jax.vmap(lambda row: lax.dynamic_update_index_in_dim(row, row.sum(), i.astype(int), 0))(y),
        9,
        True,
    ),
    "large sum": (lambda y, _: y / y.sum(), 64, False),
    "scatter": (lambda y, _: y.at[jnp.array([0, 2, 2])].add(1.0), 7, False),
    "library": (lambda y, _: jnp.linalg.inv(y + jnp.eye(7)), 7, False),
    "argument that XLA drops": (lambda y, idle: lax.cond(jnp.ones(()) > 0, lambda: y, lambda: y + idle), 7, True),
}


@pytest.mark.parametrize("name", BODIES)
def test_a_loop_gives_the_same_as_one_kernel_and_is_left_alone_where_it_must_be(name):
    body, size, fits = BODIES[name]

    def loop(y, idle, empty):
        return lax.fori_loop(0, 3, lambda _, now: (body(now[0], idle), now[1]), (y, empty))[0]

    given = MATRIX[:size, :size], np.ones(()), np.ones(0)
    lowered = jax.jit(with_loops_as_kernels(loop)).lower(*given)
    assert ("small_call" in lowered.as_text()) == (fits and jax.__version_info__ < (0, 11))
    assert_allclose(lowered.compile()(*given), loop(*given), 1e-9)


def test_a_kernel_uses_an_argument_that_xla_finds_to_be_constant():
    """An unused one would abort the process, but only where it has a buffer to itself."""
    search = with_loops_as_kernels(lambda x: jnp.searchsorted(x, 2 * jnp.ones(()), "right"))
    program = jax.jit(search).lower(np.arange(99.0)).compile()
    assert program(np.arange(99.0)) == 3
    text = program.as_text()
    assert all(text.count(name) > 1 for name in re.findall(r"(%Arg_\S+) = ", text))


def test_a_marked_loop_can_be_differentiated_and_mapped():
    power = with_loops_as_kernels(lambda x: lax.fori_loop(0, 3, lambda _, y: x * y, 1.0))
    assert_allclose(jax.vmap(jax.jacfwd(power))(np.array([1.0, 2.0])), [3, 12])
    assert_allclose(jax.vmap(power)(np.array([1.0, 2.0])), [1, 8])


def test_a_marked_loop_runs_without_jit():
    with jax.disable_jit():
        assert with_loops_as_kernels(lambda x: lax.while_loop(lambda y: y < 9, lambda y: 2 * y, x))(1.0) == 16
