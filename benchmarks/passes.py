"""Time and memory of a fit to 100 and to 1000 synthetic passes of 300 samples, each in a fresh process.

Run it as: python benchmarks/passes.py
It exits with status 1 if ten times the passes take over 12 times as long, or over 2 GB, or if beta is missed.
"""

import json
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

COUNTS, SAMPLES, RATIO, GIGABYTES = (100, 1000), 300, 12.0, 2.0
MAKER = runpy.run_path(str(Path(__file__).parent.parent / "data" / "make_synthetic.py"))

# The first fit compiles. The second, which is timed, has other rates, so that nothing is remembered of the first.
CHILD = """
import json, pathlib, re, resource, sys, time
import rbfit

data, model = rbfit.read(sys.argv[1]), rbfit.AveragedBody(I3=float(sys.argv[2]), beta=rbfit.Free())
rbfit.fit(model, rbfit.Telemetry(time=data.time, rates=data.rates + 1e-9))
start = time.perf_counter(), time.process_time()
result = rbfit.fit(model, data)
seconds = time.perf_counter() - start[0], time.process_time() - start[1]
status = pathlib.Path("/proc/self/status")  # Linux carries ru_maxrss over from the parent process
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
if status.exists():
    peak = int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]) * 1024
print(json.dumps([*seconds, peak / 1e9, result.values["beta"], result.errors["beta"]]))
"""


def measure(count: int) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "synthetic_passes.csv")
        path.write_text(MAKER["passes"](count, SAMPLES, step=1.0, days=20.0))
        command = [sys.executable, "-c", CHILD, str(path), str(MAKER["MOMENTS"][2])]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main() -> int:
    print("| passes | seconds | CPU seconds | peak memory | error of β | β off by |\n|--:|--:|--:|--:|--:|--:|")
    times, missed = [], False
    for count in COUNTS:
        seconds, processor, peak, beta, error = measure(count)
        off = abs(beta - MAKER["BETA"]) / error
        print(f"| {count} | {seconds:.2f} | {processor:.2f} | {peak:.2f} GB | {error / beta:.4%} | {off:.1f} errors |")
        times.append(processor)
        missed |= peak > GIGABYTES or off > 4
    print(f"\nTen times the passes take {times[1] / times[0]:.1f} times the CPU time; the limit is {RATIO:g}.")
    return int(missed or times[1] > RATIO * times[0])


if __name__ == "__main__":
    sys.exit(main())
