"""Every observable and derived quantity has a finite derivative exactly where its formula is singular."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rbfit

SPHERE = {"I1": 1.0, "I2": 1.0, "I3": 1.0, "w0": [0, 0, 0]}
TOP = {"pendulum_frequency": 3.0, "gyroscopic_frequency": 9.0, "tilt_rate0": 0.0, "precession_rate0": 0.0}
CASES = {
    "circle in the x-y plane": rbfit.Kepler(mu=1.0, r0=[1, 0, 0], v0=[0, 1, 0]),
    "parabola over the pole": rbfit.Kepler(mu=2.0, r0=[0, 0, 1], v0=[0, 2, 0]),
    "spring at rest": rbfit.Isoelastic(omega0=1.0, r0=[0, 0, 0], v0=[0, 0, 0]),
    "no wobble": rbfit.SymmetricTop(A=1.0, C=1.5, w0=[0, 0, 1]),
    "no spin": rbfit.SymmetricTop(A=1.0, C=1.0, w0=[0, 0, 0]),
    "upright": rbfit.HeavyTop(**TOP, tilt0=0.0),
    "hanging": rbfit.HeavyTop(**TOP, tilt0=np.pi),
    "upright and too slow": rbfit.HeavyTop(**TOP | {"gyroscopic_frequency": 0.0}, tilt0=0.0),
    "pitched up at rest": rbfit.FreeFlight(**SPHERE, pitch0=np.pi / 2, offset=[0, 0, 0]),
    "sphere in orbit": rbfit.GravityGradientBody(**SPHERE, attitude0=[0, 0, 0], mu=1.0, r0=[1, 0, 0], v0=[0, 1, 0]),
}


@partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})  # each runs once
@jax.grad
def gradient(model):
    start = jnp.zeros(())
    state = model.closed_form(start) if model.has_closed_form() else model.initial_state()
    outputs = [model.observe(start, state), model.derived(), model.vector_field(start, state)]
    return sum(jnp.sum(value) for value in jax.tree.leaves(outputs))


@pytest.mark.parametrize("case", CASES)
def test_reverse_derivatives_are_finite(case):
    assert all(np.isfinite(slope).all() for slope in jax.tree.leaves(gradient(CASES[case])))
