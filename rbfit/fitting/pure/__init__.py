"""A fit as pure JAX functions: its loss for any optimizer, and the optimizers of optax on it."""
