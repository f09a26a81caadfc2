"""Learn an unknown law of dissipation from one nutation history, with a small network inside the equation.

Usage: python examples/learn_dissipation.py [PICTURE]

The history is synthetic. SciPy makes it from a law with a resonance, of which the model is told nothing.
"""

import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.integrate import solve_ivp

import rbfit

HOUR = 3600.0


class Learned(rbfit.Model):
    """dν/dt = k(ν) sin ν cos ν, with a network for the rate k."""

    nu0: float = rbfit.parameter("rad", "initial nutation angle", initial=True)
    network: eqx.nn.MLP = eqx.field(kw_only=True)

    def rate(self, nu):
        # Its input and output are of order one, and the exponential lets energy only be lost.
        return 0.1 / HOUR * jnp.exp(self.network(8 * nu - 6))

    def initial_state(self):
        return jnp.array([self.nu0])

    def vector_field(self, t, y):
        return self.rate(y[0]) * jnp.sin(y) * jnp.cos(y)

    def observe(self, t, y):
        return {"nutation": y[0]}


def true_rate(nu):
    return (0.06 + 0.12 / (1 + ((nu - np.radians(35)) / np.radians(8)) ** 2)) / HOUR


def synthetic_history(noise=0.2):
    """400 angles over 44 hours, with `noise` in degrees."""
    times = np.linspace(0, 44 * HOUR, 400)

    def field(_, nu):
        return true_rate(nu) * np.sin(nu) * np.cos(nu)

    clean = solve_ivp(field, times[[0, -1]], [np.radians(5)], t_eval=times, rtol=1e-10, atol=1e-12).y[0]
    return times, clean + np.random.default_rng(0).normal(0, np.radians(noise), len(times))


def train(times, angles, steps=5000, seed=0):
    model = Learned(nu0=angles[0], network=eqx.nn.MLP("scalar", "scalar", 16, 1, jnp.tanh, key=jax.random.key(seed)))
    optimizer = optax.adam(optax.cosine_decay_schedule(0.02, steps), b2=0.99)

    def loss(model):
        predicted = rbfit.simulate(model, times, tolerance=1e-6)["nutation"]
        return jnp.log(optax.l2_loss(predicted, angles).mean())  # the likelihood, for noise of unknown size

    @eqx.filter_jit
    def step(model, state):
        updates, state = optimizer.update(eqx.filter_grad(loss)(model), state)
        updates = eqx.tree_at(lambda u: u.nu0, updates, 0.01 * updates.nu0)  # an angle is no weight: go gently
        return eqx.apply_updates(model, updates), state

    state = optimizer.init(eqx.filter(model, eqx.is_inexact_array))
    for number in range(steps):
        if number % 250 == 0 and sys.stderr.isatty():
            print(f"step {number} of {steps}", end="\r", file=sys.stderr)
        model, state = step(model, state)
    return model


def worst_error(model, angles):
    """The learned rate's largest relative error within the range observed."""
    nu = np.linspace(angles.min(), angles.max(), 200)
    return float(np.abs(jax.vmap(model.rate)(nu) / true_rate(nu) - 1).max())


def plot(model, times, angles, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    history, law = figure.subplots(1, 2)
    history.plot(times / HOUR, np.degrees(angles), ".", color="0.7", label="synthetic telemetry")
    history.plot(times / HOUR, np.degrees(rbfit.simulate(model, times)["nutation"]), label="trained model")
    history.set(xlabel="time [h]", ylabel="nutation [deg]")
    nu = np.radians(np.linspace(0, 90, 200))
    law.axvspan(*np.degrees([angles.min(), angles.max()]), color="0.93", label="range observed")
    law.plot(np.degrees(nu), HOUR * true_rate(nu), "k--", label="true law")
    law.plot(np.degrees(nu), HOUR * jax.vmap(model.rate)(nu), label="network")
    law.set(xlabel="nutation [deg]", ylabel="rate k [1/h]", xlim=(0, 90), ylim=0)
    for axes in (history, law):
        axes.legend(loc="lower right", framealpha=1)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    times, angles = synthetic_history()
    model = train(times, angles)
    misfit = np.degrees(np.std(rbfit.simulate(model, times)["nutation"] - angles))
    print(f"misfit {misfit:.3f} deg; the law is right to {worst_error(model, angles):.1%} within the range observed")
    if len(sys.argv) > 1:
        plot(model, times, angles, sys.argv[1])
