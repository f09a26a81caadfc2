"""How often a fit with no start values finds a random body from each kind of sensor.

The bodies are integrated by SciPy. They are prolate or oblate, spin about any axis at 0.3 to 1.2 rad between samples,
and wobble by 1° to 60°. Run it from the project's folder: python -m benchmarks.sensors [BODIES [KIND ...]]
"""

import sys
import time
from collections import Counter

import numpy as np

import rbfit
from tests.instruments import POSITION, random_spinner, readings, record

# Whether the moments are set, and the principal axes therefore the sensor's.
KINDS = {
    "one gyro": True,
    "two gyros": True,
    "one accelerometer": True,
    "accelerometer": False,
    "sun angle": True,
    "sun vector": False,
    "magnetometer": False,
    "reference": False,
}
NOISE = {"rates": 2e-4, "specific_force": 2e-4, "sun_angle": 2e-3, "sun_vector": 2e-3, "magnetic_field": 6e-8}


def outcome(kind: str, seed: int) -> str:
    known = KINDS[kind]
    body, gamma = random_spinner(seed, tilted=not known, losses=0.3 * known)
    sensors = [rbfit.Accelerometer(accelerometer_position=POSITION)] * ("accelerometer" in kind)
    model = rbfit.DissipativeBody(**body.known, sensors=sensors) if known else rbfit.RigidBody(sensors=sensors)
    result, truth = rbfit.fit(model, record(body, kind)), {"gamma": gamma} if known else body.ratios
    channel = next(iter(readings(body, kind)))
    if np.max(result.noise[channel]) > 1.2 * NOISE[channel]:
        return "missed"
    if any(result.errors[name] is None for name in truth):
        return "undetermined"
    if all(abs(result.values[name] - value) < 4 * result.errors[name] for name, value in truth.items()):
        return "right"
    return "flagged" if result.warnings else "wrong"


def main() -> None:
    bodies = int(sys.argv[1]) if len(sys.argv) > 1 else 15
    for kind in sys.argv[2:] or KINDS:
        began, outcomes = time.process_time(), [outcome(kind, seed) for seed in range(bodies)]
        others = {seed: found for seed, found in enumerate(outcomes) if found != "right"}
        print(f"{kind}: {dict(Counter(outcomes))} in {time.process_time() - began:.0f} s; {others}", flush=True)


if __name__ == "__main__":
    main()
