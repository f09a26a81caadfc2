"""Time `simulate` beside plain diffrax, in one run: a batch of bodies at equal accuracy, and a network's gradient.

Usage: python benchmarks/simulation.py [batch] [network]
"""

import sys
import time

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import peers

import rbfit


def plain(field, y0, times, tolerance):
    term, saveat = diffrax.ODETerm(lambda t, y, _: field(y)), diffrax.SaveAt(ts=times)
    steps = diffrax.PIDController(tolerance, tolerance)
    return diffrax.diffeqsolve(
        term, diffrax.Dopri8(), 0.0, times[-1], None, y0, saveat=saveat, stepsize_controller=steps
    ).ys


def least_times(*calls, rounds):
    """They take turns, so that a change in the machine's pace hits them all."""
    taken = np.zeros((rounds, len(calls)))
    for turn, index in np.ndindex(taken.shape):
        began = time.perf_counter()
        jax.block_until_ready(calls[index]())
        taken[turn, index] = time.perf_counter() - began
    return taken.min(axis=0)


def batch():
    random = np.random.default_rng(0)
    bodies = np.array([0.25, 0.1, 3.0, 1.6, 1.45, 2e-3]) * random.uniform(0.9, 1.1, (1000, 6))
    times = np.linspace(0, 60, 100)
    exact = np.array([peers.integrate(peers.dissipative, 3, body, times, 1e-12) for body in bodies[:5]])

    @jax.jit
    @jax.vmap
    def ours(x):
        body = rbfit.DissipativeBody(w0=x[:3], I1=x[3], I2=x[4], I3=1.0, gamma=x[5])
        return rbfit.simulate(body, times, tolerance=1e-8)["rates"]

    @jax.jit
    def theirs(tolerance):
        def one(x):
            return plain(lambda w: jnp.array(peers.dissipative(w, x[3:], jnp)), x[:3], times, tolerance)

        return jax.vmap(one)(bodies)

    def error(rates):
        return float(np.abs(rates[:5] - exact).max())

    # The tightest tolerance at which diffrax is still no more accurate than rbfit.
    ours_error, tolerance = error(ours(bodies)), 1e-7
    while error(theirs(tolerance / 2)) >= ours_error:
        tolerance /= 2
    taken = least_times(lambda: ours(bodies), lambda: theirs(tolerance), rounds=3)
    print(
        f"vmap over 1000 bodies: rbfit {1e3 * taken[0]:.0f} ms with an error of {ours_error:.1e}, diffrax "
        f"{1e3 * taken[1]:.0f} ms with {error(theirs(tolerance)):.1e}; rbfit takes {taken[0] / taken[1]:.2f}×"
    )
    return taken[0] <= taken[1]


class Neural(rbfit.Model):
    x0: float = rbfit.parameter(initial=True)
    network: eqx.nn.MLP = eqx.field(kw_only=True)

    def initial_state(self):
        return jnp.array([self.x0])

    def vector_field(self, t, y):
        return self.network(y)

    def observe(self, t, y):
        return {"x": y}


def network():
    times, weights = np.linspace(0, 10, 200), eqx.nn.MLP(1, 1, 32, 2, jnp.tanh, key=jax.random.key(0))

    def gradient_of(solve):
        gradient = eqx.filter_jit(eqx.filter_grad(lambda network: jnp.sum(solve(network) ** 2)))
        return lambda: gradient(weights).layers[-1].bias

    ours = gradient_of(lambda network: rbfit.simulate(Neural(x0=0.1, network=network), times, tolerance=1e-6)["x"])
    theirs = gradient_of(lambda network: plain(network, jnp.array([0.1]), times, 1e-6))
    np.testing.assert_allclose(ours(), theirs(), 1e-3)
    taken = least_times(ours, theirs, rounds=50)
    print(
        f"gradient by 1153 weights: rbfit {1e3 * taken[0]:.2f} ms, diffrax {1e3 * taken[1]:.2f} ms; "
        f"rbfit takes {taken[0] / taken[1]:.2f}×"
    )
    return taken[0] <= 3 * taken[1]


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (batch, network)}
    missed = [name for name in sys.argv[1:] or jobs if not jobs[name]()]
    sys.exit(f"missed: {', '.join(missed)}" if missed else 0)
