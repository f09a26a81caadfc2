"""Time and memory of `fit_auto` on 100 and on 1000 synthetic passes of 300 samples, each in a fresh process.

Run it as: python benchmarks/passes.py
It exits with status 1 if ten times the passes take over 12 times as long, or over 2 GB, or if an answer is missed.
"""

import json
import runpy
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

COUNTS, SAMPLES, RATIO, GIGABYTES = (100, 1000), 300, 12.0, 2.0
MAKER = runpy.run_path(str(Path(__file__).parent.parent / "data" / "make_synthetic.py"))
CASES = {"damped": 0, "undamped": 0, "with a jump": 1}  # and the changes in each

# The first fit compiles. The second, which is timed, has other rates, so that nothing is remembered of the first.
CHILD = """
import json, pathlib, re, resource, sys, time
import numpy as np, rbfit

table, known = np.load(sys.argv[1]), {"I3": float(sys.argv[2])}
rbfit.fit_auto(rbfit.Telemetry(table[:3000, 0], rates=table[:3000, 1:] + 1e-9), known=known)
start = time.process_time()
result = rbfit.fit_auto(rbfit.Telemetry(table[:, 0], rates=table[:, 1:]), known=known)
seconds = time.process_time() - start
status = pathlib.Path("/proc/self/status")  # Linux carries ru_maxrss over from the parent process
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
if status.exists():
    peak = int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]) * 1024
name = "beta" if "beta" in result.values else "gamma"
print(json.dumps([seconds, peak / 1e9, result.values[name], result.errors[name], len(result.changes)]))
"""


@cache
def damped(count: int) -> np.ndarray:
    """Rows of the time and the rates."""
    import rbfit

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "synthetic_passes.csv")
        path.write_text(MAKER["passes"](count, SAMPLES, step=1.0, days=20.0))
        data = rbfit.read(path)
    return np.column_stack([data.time, data.rates])


def record(case: str, count: int) -> np.ndarray:
    table, random, moments = damped(count).copy(), np.random.default_rng(0), np.array(MAKER["MOMENTS"])
    if case == "with a jump":  # the drift skips a tenth of its way
        table = np.delete(table, slice(first := len(table) // 2, first + len(table) // 10), axis=0)
        table[first:, 0] -= table[first, 0] - damped(count)[first, 0]
    if case == "undamped":
        times, start = np.arange(3.0 * SAMPLES), table[len(table) // 4, 1:]
        path = solve_ivp(
            lambda _, w: np.cross(moments * w, w) / moments, times[[0, -1]], start, "DOP853", times, rtol=1e-10
        )
        rows = np.add.outer(random.integers(0, 2 * SAMPLES, count), np.arange(SAMPLES)).ravel()
        table[:, 1:] = path.y.T[rows] + random.normal(0, 3e-4, (len(rows), 3))
    return table


def measure(case: str, count: int) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "synthetic_passes.npy"), record(case, count))
        command = [sys.executable, "-c", CHILD, str(path), str(MAKER["MOMENTS"][2])]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main() -> int:
    print("| craft | CPU seconds | ratio | peak memory | damping off by |\n|---|--:|--:|--:|--:|")
    missed = False
    for case, changes in CASES.items():
        (few, *_), (many, peak, value, error, found) = (measure(case, count) for count in COUNTS)
        off = abs(value - MAKER["BETA"] * (case != "undamped")) / error
        print(f"| {case} | {few:.1f}, {many:.1f} | {many / few:.1f} | {peak:.2f} GB | {off:.1f} errors |", flush=True)
        missed |= peak > GIGABYTES or off > 4 or many > RATIO * few or found != changes
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
