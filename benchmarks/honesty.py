"""How often a fit is confidently wrong, and how often a clean record raises an alarm.

Each record is of a random body with one trap or none, simulated by SciPy. Half are fitted as `rigid` with nothing
known, and half as `dissipative` with the moments set and a free drag.

Usage: python benchmarks/honesty.py [RECORDS [FIRST_SEED]] [--verbose]
"""

import sys
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint
from scipy.spatial.transform import Rotation

import rbfit

# Each trap, and the words by which a stated assumption names it.
TRAPS = {
    "even aliases": None,
    "uneven aliases": None,
    "bias": "gyro bias",
    "bias drift": "bias drift",
    "scale": "scale",
    "misalignment": "misalignment",
    "rotor": "rotor",
    "eddy": "eddy",
    "damping": "damping",
    "pinned axis": None,
    "drift on a steady spin": "bias drift",
}
KINDS = [*TRAPS, *["none"] * 4]
DOUBTS = {"missing_term", "poor_fit", "multiple_solutions", "check_input", "not_converged", "unphysical"}
ALARMS = DOUBTS | {"correlated_residuals", "outliers"}
FAR = 4.0  # errors


class Case(NamedTuple):
    trap: str
    model: rbfit.Model
    data: rbfit.Telemetry
    truth: dict[str, float]


def simulated(moments, w0, times, rotor=(0.0, 0.0, 0.0), eddy=0.0, gamma=0.0):
    (a, b, c), (p, q, r) = moments, rotor

    def field(w, _):
        x, y, z = w.tolist()
        hx, hy, hz = a * x + p, b * y + q, c * z + r
        gx, gy, gz = hy * z - hz * y, hz * x - hx * z, hx * y - hy * x
        return (
            (gx + gamma * (hy * gz - hz * gy) - eddy * x) / a,
            (gy + gamma * (hz * gx - hx * gz) - eddy * y) / b,
            (gz + gamma * (hx * gy - hy * gx) - eddy * z) / c,
        )

    return odeint(field, w0, times, rtol=1e-11, atol=1e-13, mxstep=100_000)


def random_case(seed):
    random, trap = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    is_rigid = seed // len(KINDS) % 2 == 0 or trap in ("damping", "drift on a steady spin")
    is_rigid &= trap != "misalignment"  # which only turns a rigid fit's axes

    def between(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high)))

    def vector(low, high):
        direction = random.normal(size=3)
        return between(low, high) * direction / np.linalg.norm(direction)

    # Second moments of the mass keep the triangle inequality. Axis 3 has the least moment or the largest.
    spread = np.sort(random.uniform(0.1, 1.0, 3))[:: random.choice([-1, 1])]
    spread[2] *= 1.3 if spread[2] > spread[0] else 0.7
    moments, spin = 10 * (spread.sum() - spread), between(0.1, 2.0)
    tilt, azimuth = np.radians(between(3, 45)) * (trap != "drift on a steady spin"), random.uniform(0, 2 * np.pi)
    w0 = spin * np.array([np.sin(tilt) * np.cos(azimuth), np.sin(tilt) * np.sin(azimuth), np.cos(tilt)])
    momentum = np.linalg.norm(moments * w0)
    wobble = spin * np.sqrt(np.prod(moments[2] - moments[:2]) / np.prod(moments[:2]))

    count, step = int(between(300, 2000)), 2 * np.pi / wobble / between(10, 60)
    if "aliases" in trap:
        count, step = int(between(100, 300)), 2 * np.pi / wobble * between(0.55, 2.5)
    times = step * (np.arange(count) + random.uniform(0, 0.6, count) * (trap == "uneven aliases"))
    times -= times[0]
    span = times[-1]

    growth = momentum**2 * abs(1 / moments[2] - np.mean(1 / moments[:2]))  # of the nutation, for γ = 1
    gamma = (
        between(0.003, 0.3) / span / growth if trap == "damping" else between(0.1, 1.0) / span / growth * (not is_rigid)
    )
    eddy = between(0.002, 0.2) * moments[2] / span * (trap == "eddy")
    rotor = momentum * (vector(0.002, 0.02) + [0, 0, random.choice([-1, 1]) * between(0.01, 0.2)]) * (trap == "rotor")
    rates = simulated(moments, w0, times, rotor, eddy, gamma)

    if trap == "misalignment" or (is_rigid and trap != "pinned axis"):
        rates = Rotation.from_rotvec(vector(0.1, 3.0) if is_rigid else vector(0.002, 0.03)).apply(rates)
    if trap == "scale":
        rates *= 1 + vector(0.002, 0.03)
    elif trap == "bias":
        rates += spin * vector(0.001, 0.05)
    elif trap == "bias drift":
        rates += np.outer(times / span, spin * vector(0.0005, 0.01))
    elif trap == "drift on a steady spin":
        walk = np.cumsum(random.normal(size=(count, 3)), axis=0) / np.sqrt(count) * random.choice([0, 1])
        rates += spin * between(0.001, 0.01) * (walk + np.outer(times / span, random.normal(size=3)))
    rates += random.normal(0, spin * between(2e-4, 5e-3), rates.shape)

    data = rbfit.Telemetry(time=times, rates=rates)
    if trap == "pinned axis":
        rates[:, 2] = np.minimum(rates[:, 2], random.uniform(0.6, 0.9) * np.abs(rates[:, 2]).min())
        data = rbfit.read({"time [s]": times} | {f"w{axis} [rad/s]": rates[:, i] for i, axis in enumerate("xyz")})
    if not is_rigid:
        return Case(
            trap,
            rbfit.DissipativeBody(I1=moments[0], I2=moments[1], I3=moments[2], drag=rbfit.Free()),
            data,
            {"gamma": gamma},
        )
    ratios = dict(zip(("ratio_min", "ratio_mid"), np.sort(moments) / moments.max(), strict=False))
    return Case(trap, rbfit.RigidBody(), data, ratios | ({} if eddy else {"drag": 0.0}))


def outcome(case):
    """What became of one record, as the columns of the table in which it counts."""
    try:
        result = rbfit.fit(case.model, case.data)
    except rbfit.InputError:
        return {"flagged"}, None
    is_wrong = any(
        result.errors[name] is not None and abs(result.values[name] - truth) > FAR * result.errors[name]
        for name, truth in case.truth.items()
    )
    is_flagged = bool(result.flags & (ALARMS if case.trap == "none" else DOUBTS))
    is_assumed = bool((words := TRAPS.get(case.trap)) and any(words in one for one in result.assumptions))
    counts = {
        "wrong": is_wrong,
        "flagged": is_flagged,
        "wrong, no flag": is_wrong and not is_flagged,
        "nor an assumption": is_wrong and not is_flagged and not is_assumed,
    }
    return {name for name, holds in counts.items() if holds}, result


def main():
    numbers = [int(word) for word in sys.argv[1:] if word != "--verbose"]
    records, first = numbers + [600, 0][len(numbers) :]
    columns, table = ("records", "wrong", "flagged", "wrong, no flag", "nor an assumption"), Counter()
    for seed in range(first, first + records):
        case = random_case(seed)
        found, result = outcome(case)
        table.update((row, column) for row in (case.trap, "all") for column in ("records", *found))
        if "--verbose" in sys.argv and ("wrong, no flag" in found or (case.trap == "none" and "flagged" in found)):
            print(seed, case.trap, case.model.label, sorted(found), result and sorted(result.flags), flush=True)
    print(f"| trap | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
    for row in (*dict.fromkeys(KINDS), "all"):
        print(f"| {row} | {' | '.join(str(table[row, column]) for column in columns)} |")
    print(f"\nWrong by over {FAR:g} errors with no flag: {table['all', 'wrong, no flag'] / records:.1%}")
    print(f"With no assumption that names the trap either: {table['all', 'nor an assumption'] / records:.1%}")
    print(f"Clean records with a false alarm: {table['none', 'flagged'] / max(table['none', 'records'], 1):.1%}")


if __name__ == "__main__":
    main()
