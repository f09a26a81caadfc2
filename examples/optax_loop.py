"""Fit beta with an optax loop of your own. The history is synthetic, and its header gives the true beta."""

from pathlib import Path

import jax
import optax

import rbfit

data = rbfit.read(Path(__file__).parent.parent / "data" / "synthetic_offeq_like.csv")
objective = rbfit.objective(rbfit.Rimrott(A=40.0, C=20.0, H=120.0), data)
optimizer = optax.adam(optax.cosine_decay_schedule(0.05, 300))


@jax.jit
def step(params, state):
    loss, gradient = jax.value_and_grad(objective.loss)(params)
    updates, state = optimizer.update(gradient, state)
    return optax.apply_updates(params, updates), state, loss


params, state = objective.initial, optimizer.init(objective.initial)
for number in range(300):
    params, state, loss = step(params, state)
    if number % 60 == 0:
        print(f"step {number:3d}  loss {loss:.6f}")
print(f"beta = {objective.model(params).beta:.5e} W s^6")
