"""How far fits of synthetic wheel slews miss the inertia, and whether their errors say so.

Run it as: python benchmarks/slews.py [CRAFT [FIRST_SEED]]
Every other craft has no star tracker. It exits with status 1 if under 90% of the 95% intervals hold the truth.
"""

import runpy
import sys
from pathlib import Path

import numpy as np

import rbfit

MAKER = runpy.run_path(str(Path(__file__).parent.parent / "data" / "make_synthetic.py"))


def main(count: int = 40, first: int = 0) -> int:
    craft = rbfit.RigidBody(torques=[rbfit.Wheel(axis=axis, inertia=MAKER["ROTOR"]) for axis in MAKER["DRAWN"]])
    truth, misses, scores, flagged = MAKER["TENSOR"][[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]], [], [], 0
    for seed in range(first, first + count):
        data = rbfit.Telemetry(**MAKER["slewing"](seed)[0])
        result = rbfit.fit(craft, data.without(["quaternion"] * (seed % 2)))
        misses.append(result.values["inertia"] - truth)
        scores.append(misses[-1] / result.errors["inertia"])
        flagged += bool(result.flags)
    held = np.mean(np.abs(scores) < 1.96)
    print(f"The moments miss by a median of {np.median(np.abs(misses)[:, :3] / truth[:3]):.3%}.")
    print(f"Their mean miss is {np.mean(np.array(scores)[:, :3]):+.2f} errors.")
    print(f"{held:.0%} of the 95% intervals hold the truth, and {flagged} of {count} fits have a flag.")
    return int(held < 0.9)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
