"""Differentiate a whole fit: which samples beta rests on, and how it depends on an assumed inertia.

Usage: python examples/influence.py PICTURE.png        The history is synthetic.
"""

import sys
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import rbfit

data = rbfit.read(Path(__file__).parent.parent / "data" / "synthetic_offeq_like.csv")
result = rbfit.fit(rbfit.Rimrott(A=40.0, C=20.0, H=120.0), data)
solve, beta = rbfit.estimator(result), result.values["beta"]

by_sample = jax.grad(lambda angles: solve({"nutation": angles})["beta"])(data.nutation)
moments = np.linspace(23.0, 60.0, 75)
betas = jax.vmap(lambda A: solve(known={"A": A})["beta"])(moments)

figure = Figure(figsize=(10, 3.4), layout="constrained")
left, right = figure.subplots(1, 2)
left.plot(data.time / 86400, 100 * by_sample * np.radians(1.0) / beta, ".", markersize=4)
left.axhline(0, color="0.5", linewidth=0.7)
left.set(xlabel="time [d]", ylabel="change of β [%]", title="If one sample read 1° more")
right.plot(moments, betas)
right.plot(40.0, beta, "ko")
right.set(xlabel="assumed A [kg m²]", ylabel="β [W s⁶]", title="If A were another")
figure.savefig(sys.argv[1] if sys.argv[1:] else "influence.png", dpi=100)
