"""How often an update of a steady craft raises the alarm, and how long it takes.

Run it as: python benchmarks/updates.py [CRAFT [FIRST_SEED]]
Each synthetic craft is fitted after three days, and then updated day by day. Its law is the energy sink or Rimrott's.
It exits with status 1 if over 1% of the steady updates disagree, or one is over 0.3 errors from a fit of all the data.
"""

import runpy
import sys
import time
from pathlib import Path

import numpy as np

import rbfit

SPINNER = runpy.run_path(str(Path(__file__).parent.parent / "tests" / "spinner.py"))
DAY, DAYS, FIRST = 86400.0, 13, 3


def craft(seed: int) -> rbfit.Telemetry:
    random = np.random.default_rng(seed)
    oblate, starts = random.random() < 0.3, SPINNER["schedule"](int(random.integers(2, 6)) * DAYS, DAYS, seed)
    data, _ = SPINNER["mission"](
        starts,
        np.arange(float(random.integers(30, 100))),
        SPINNER["OBLATE" if oblate else "PROLATE"],
        tilt=random.uniform(0.2, 0.5) if oblate else random.uniform(0.02, 0.08),
        time_constant=random.uniform(6, 30) * DAY,
        law=random.choice(["gamma", "beta"]),
        drag=random.choice([0.0, 1e-7]),
        bias=random.normal(0, 2e-3, 3),
        noise=10 ** random.uniform(-3.7, -2.5),
        seed=seed,
    )
    return data


def alarms(count: int, first: int) -> bool:
    disagree, apart = [], []
    for seed in range(first, first + count):
        data = craft(seed)
        result = rbfit.fit_auto(data.window(None, FIRST * DAY))
        for day in range(FIRST + 1, DAYS + 2):
            result = rbfit.update(result, data.window(None, day * DAY))
            disagree += [not result.update.agrees] * bool(result.update.added)
            if not result.update.agrees:
                print(f"seed {seed}, day {day}: {result.update.message}", flush=True)
        whole = rbfit.fit_auto(data)
        names = [name for name in ("rate", "ratio_min", "ratio_mid") if whole.errors[name]]
        apart.append(max(abs(result.values[name] - whole.values[name]) / whole.errors[name] for name in names))
    print(f"{sum(disagree)} of {len(disagree)} updates disagree.")
    print(f"The last ones are at most {max(apart):.2f} errors from a fit of all the data.")
    return np.mean(disagree) <= 0.01 and max(apart) <= 0.3


def times() -> None:
    data = SPINNER["mission"](SPINNER["schedule"](1005, 20), np.arange(60.0), time_constant=10 * DAY)[0]
    rbfit.update(rbfit.fit_auto(data.take(slice(1200))), data.take(slice(1200, 1500)))  # compiles
    old, seconds = rbfit.fit_auto(data.take(slice(60_000))), []
    for work in (lambda: rbfit.update(old, data.take(slice(60_000, None))), lambda: rbfit.fit_auto(data)):
        start = time.perf_counter(), time.process_time()
        work()
        seconds.append([time.perf_counter() - start[0], time.process_time() - start[1]])
    wall, processor = np.divide(*seconds)
    print(
        f"With 1000 passes behind it, an update takes {wall:.2f} of a fit's time, and {processor:.2f} of its CPU time."
    )


if __name__ == "__main__":
    count, first = (int(word) for word in [*sys.argv[1:], *["30", "0"][len(sys.argv) - 1 :]])
    times()
    sys.exit(0 if not count or alarms(count, first) else 1)
