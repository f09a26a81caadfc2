"""Single steps."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rbfit.models.integration.methods import implicit_step


def test_an_implicit_step_that_runs_away_is_rejected_and_raises_nothing():
    @jax.jit
    def step_and_slope(rate):
        def step(rate):
            taken = implicit_step(lambda t, y: rate * y**3, jnp.zeros(()), jnp.asarray(0.01), jnp.ones(1), 1e-10)
            return taken.y1[0], taken.error[0]

        return jax.jvp(step, (rate,), (1.0,))

    (end, _), (slope, _) = step_and_slope(-1.0)  # y = (1 − 2 · rate · t)^(−1/2)
    assert (end, slope) == pytest.approx((1.02**-0.5, 0.01 * 1.02**-1.5), rel=1e-7)
    for rate in (1e200, np.nan):
        assert not np.isfinite(step_and_slope(rate)[0][1])
