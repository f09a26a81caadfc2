"""Time whole processes beside `python -c "import jax"`, and see how a fit scales to a million rows.

Usage: python benchmarks/process.py [startup] [scaling]

Each command runs with an empty cache, and then on another synthetic file of the same kind and another length.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import rbfit
from rbfit.telemetry import to_csv

RBFIT = [sys.executable, "-m", "rbfit"]
BODY = rbfit.RigidBody(I1=0.43, I2=0.75, I3=1.0, axes=[0.3, -0.2, 0.1], w0=[0.2, 1.5, 0.1])
DRIFT = rbfit.Rimrott(nu0=0.096, rate=1.5e-4)
DAMPED = rbfit.KaneDamperBody(I1=2.0, I2=3.0, I3=4.0, J=0.1, damping=0.05, w0=[0.4, 0.2, 1.5])
PASSES = Path(__file__).parents[1] / "data" / "synthetic_passes.csv"
IN_ORBIT = PASSES.with_name("synthetic_orbit.csv")
MEASURE_FIT = """
import resource, sys, time, rbfit
data = rbfit.read(sys.argv[1])
def once():
    began = time.perf_counter()
    assert not rbfit.fit(rbfit.RigidBody(), data).warnings
    return time.perf_counter() - began
print(min(once() for _ in range(4)), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""


def write(path, model, channel, times, seed=0):
    clean = np.asarray(rbfit.simulate(model, times)[channel])
    path.write_text(
        "# synthetic\n" + to_csv(times, {channel: clean + np.random.default_rng(seed).normal(0, 0.01, clean.shape)})
    )
    return str(path)


def run(command, cache, status=0):
    # Installed packages have their bytecode, as jax does; a checkout gets it on the first run.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"} | {
        "RBFIT_CACHE_DIR": str(cache)
    }
    began = time.perf_counter()
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode != status:
        sys.exit(done.stderr)
    return time.perf_counter() - began, done.stdout


def first_rows(path, share, whole=PASSES):
    lines = whole.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[: int(share * len(lines))]))
    return str(path)


def startup(folder):
    drift = [write(folder / f"d{n}.csv", DRIFT, "nutation", np.linspace(0, 72000, n), n) for n in (200, 230)]
    rigid = [write(folder / f"r{n}.csv", BODY, "rates", 0.2 * np.arange(n), n) for n in (1500, 1700)]
    damped = [write(folder / f"k{n}.csv", DAMPED, "rates", 0.2 * np.arange(n), n) for n in (1500, 1700)]
    passes = [first_rows(folder / f"p{share}.csv", share) for share in (0.8, 1.0)]
    aloft = [first_rows(folder / f"o{share}.csv", share, IN_ORBIT) for share in (0.8, 1.0)]
    saved = [str(folder / f"{index}.json") for index in range(2)]
    forecast = [["predict", path, "--until", "nutation=75deg"] for path in saved]
    jobs = {
        "fit a drift, --save": [["fit", path, "--save", to] for path, to in zip(drift, saved, strict=True)],
        "predict on that": forecast,
        "fit a drift, --report": [["fit", path, "--report", str(folder / "fit.html")] for path in drift],
        "compare on a drift": [["compare", path] for path in drift],
        "fit a tumble": [["fit", path] for path in rigid],
        "compare on a damped tumble": [["compare", path] for path in damped],
        "fit passes, --save": [["fit", path, "--save", to] for path, to in zip(passes, saved, strict=True)],
        "predict on those": forecast,
        "fit passes with a magnetometer": [["fit", path] for path in aloft],
        "the same with --orbit": [["fit", path, "--orbit", str(IN_ORBIT.with_suffix(".tle"))] for path in aloft],
    }

    def import_jax():
        return run([sys.executable, "-c", "import jax"], "")[0]

    def ratios(commands):
        with tempfile.TemporaryDirectory(dir=folder) as cache:
            before = import_jax()
            taken = [run([*RBFIT, *command], cache)[0] for command in commands]
            return np.divide(taken, (before + import_jax()) / 2)

    print(f"import jax: {import_jax():.2f} s")
    for name, commands in jobs.items():
        empty, after = ratios(commands)
        print(f"{name}: {empty:.1f}× with an empty cache, {after:.1f}× after another file", flush=True)
    for command, status in ((["--help"], 0), (["inspect", rigid[0]], 0), (["fit", __file__], 2)):
        print(f"{command[0]}, with status {status}: {run([*RBFIT, *command], '', status)[0] / import_jax():.2f}×")


def scaling(folder):
    previous = None
    for rows in (1_000, 10_000, 100_000, 1_000_000):
        path = write(folder / "long.csv", BODY, "rates", 0.2 * np.arange(rows))
        seconds, gigabytes = map(float, run([sys.executable, "-c", MEASURE_FIT, path], folder / "cache")[1].split())
        growth = f", {seconds / previous:.1f}× the row above" if previous else ""
        print(f"{rows:>9,} rows: {seconds:.3g} s warm{growth}; the process peaks at {gigabytes:.2f} GB", flush=True)
        previous = seconds


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for job in sys.argv[1:] or ("startup", "scaling"):
            {"startup": startup, "scaling": scaling}[job](Path(scratch))
