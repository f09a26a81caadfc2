"""Estimate a satellite's damping from its nutation history, and say when it will be in a flat spin.

The history is synthetic, and its header gives the true beta.
"""

from pathlib import Path

import numpy as np

import rbfit

data = rbfit.read(Path(__file__).parent.parent / "data" / "synthetic_offeq_like.csv").window(stop="10d")

# The transverse moment is known to 2%, and that error reaches beta's.
result = rbfit.fit(rbfit.Rimrott(A=rbfit.Known(40.0, 0.8), C=20.0, H=120.0), data)
print(result)

crossing = rbfit.predict(result, until=("nutation", np.radians(86))).crossing
assert crossing is not None and crossing.time is not None
low, high = np.array(crossing.interval) / 86400
print(f"\nThe nutation reaches 86 deg after {crossing.time / 86400:.2f} days (95%: {low:.2f} to {high:.2f}).")
