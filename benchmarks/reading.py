"""CPU time and memory of `read` on synthetic tables, each in a fresh process.

Run it as: python benchmarks/reading.py
It exits with status 1 if a million rows of four numbers take over 3 s, or over 500 MB beyond the import.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

SECONDS, MEGABYTES = 3.0, 500.0

# Linux carries ru_maxrss over from the parent process, so the peak is read from /proc where that exists.
CHILD = """
import json, pathlib, re, resource, sys, time
import numpy

def peak():
    status = pathlib.Path("/proc/self/status")
    if status.exists():
        return int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

start = time.process_time()
from rbfit.telemetry import read
imported, before = time.process_time(), peak()
rows = len(read(sys.argv[1]))
print(json.dumps([rows, imported - start, time.process_time() - imported, (peak() - before) / 1e6]))
"""


def write_table(path: Path, rows: int, style: str) -> None:
    rates = np.random.default_rng(0).normal(size=(rows, 3)).tolist()
    if style == "ISO times":
        stamps = np.datetime64("2026-01-01") + np.arange(rows) * np.timedelta64(10, "ms")
        times = [f"{stamp}Z" for stamp in stamps.astype(str)]
    else:
        times = [f"{row / 100:.2f}" for row in range(rows)]
    lines = [f"{t},{x:.9g},{y:.9g},{z:.9g}\n" for t, (x, y, z) in zip(times, rates, strict=True)]
    text = "# Synthetic\ntime [s],wx [rad/s],wy [rad/s],wz [rad/s]\n" + "".join(lines)
    if style == "decimal commas":
        text = text.replace(",", ";").replace(".", ",")
    path.write_text(text.replace(",", "  ") if style == "spaces" else text)


def main() -> int:
    cases = [(rows, "CSV") for rows in (200, 5_000, 250_000, 500_000, 1_000_000)]
    cases += [(1_000_000, style) for style in ("spaces", "decimal commas", "ISO times")]
    within = True
    print(f"{'rows':>9}  {'style':<15}{'import s':>9}{'read s':>9}{'MB':>6}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "synthetic_rates.csv")
        # An installed package has its bytecode compiled, so one run comes first to do that.
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
        command = [sys.executable, "-c", CHILD, str(path)]
        write_table(path, 10, "CSV")
        subprocess.check_output(command, env=environment)
        for rows, style in cases:
            write_table(path, rows, style)
            count, importing, reading, megabytes = json.loads(subprocess.check_output(command, env=environment))
            print(f"{count:>9}  {style:<15}{importing:>9.3f}{reading:>9.3f}{megabytes:>6.0f}", flush=True)
            within &= count == rows and (style != "CSV" or (reading < SECONDS and megabytes < MEGABYTES))
    return 0 if within else 1


if __name__ == "__main__":
    sys.exit(main())
