"""Time whole processes beside `python -c "import jax"`, and see how a fit scales to a million rows.

Usage: python benchmarks/process.py [startup] [scaling]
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


def startup(folder):
    files = {
        "drift": [write(folder / f"d{n}.csv", DRIFT, "nutation", np.linspace(0, 72000, n), n) for n in (200, 230)],
        "rigid": [write(folder / f"r{n}.csv", BODY, "rates", 0.2 * np.arange(n), n) for n in (1500, 1700)],
    }
    times = {}
    for turn in range(5):
        cache = folder / f"cache{turn}"
        commands = {"import jax": ([sys.executable, "-c", "import jax"], 0)}
        for name, (first, second) in files.items():
            commands[f"fit, {name}, empty cache"] = ([*RBFIT, "fit", first], 0)
            commands[f"fit, {name}, after another file"] = ([*RBFIT, "fit", second], 0)
        commands["--help"] = ([*RBFIT, "--help"], 0)
        commands["inspect"] = ([*RBFIT, "inspect", files["rigid"][0]], 0)
        commands["a refused file"] = ([*RBFIT, "fit", __file__], 2)
        for name, (command, status) in commands.items():
            times.setdefault(name, []).append(run(command, cache, status)[0])
    for name, taken in times.items():
        print(f"{name}: {np.median(taken):.2f} s, {np.median(np.divide(taken, times['import jax'])):.2f}×", flush=True)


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
