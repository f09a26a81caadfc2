"""How often `crossing.robust_interval` holds the truth when the fitted law is not the craft's, and how wide it is.

SciPy integrates random craft with a spring mass or a sphere in fluid. Each of rbfit's laws is fitted to the first part
of the drift, and asked when a later angle is reached.
"""

import argparse
from collections import defaultdict

import numpy as np
from scipy.integrate import solve_ivp

import rbfit


def cross(a, b):
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def sphere_in_fluid(moments, random):
    inner = 0.02 * moments.min()
    damping = inner * 10 ** random.uniform(-0.6, 0.6)

    def field(_, y):
        rates, torque = y[:3], damping * (y[3:] - y[:3])
        return [*(cross(moments * rates, rates) + torque) / moments, *cross(y[3:], rates) - torque / inner]

    return field, lambda rates: [*rates, *rates]


def spring_mass(moments, random):
    """Half a metre off the spin axis, on a track up to 25° from it, tuned from below the wobble to far above."""
    mass, tilt, frequency = 0.05 * moments.min(), random.uniform(0, 0.45), 10 ** random.uniform(-0.3, 0.15)
    base, track = np.array([0.5, 0.0, 0.0]), np.array([0.0, np.sin(tilt), np.cos(tilt)])
    damping = 2 * random.uniform(0.2, 0.9) * frequency

    def field(_, y):
        rates, (shift, speed) = y[:3], y[3:]
        place = base + shift * track
        pull, lever = 2 * speed * cross(rates, track) + cross(rates, cross(rates, place)), cross(place, track)
        along = -(frequency**2) * shift - damping * speed - track @ pull
        inertia = np.diag(moments) + mass * (
            place @ place * np.eye(3) - np.outer(place, place) - np.outer(lever, lever)
        )
        turning = np.linalg.solve(inertia, cross(moments * rates, rates) - mass * (cross(place, pull) + lever * along))
        return [*turning, speed, along - lever @ turning]

    return field, lambda rates: [*rates, 0.0, 0.0]


def history(mechanism, random):
    """Times, rates and the mean angle of a prolate craft from 5° to 65°, or of an oblate one from 60° to 4°."""
    prolate = random.random() < 0.7
    moments = np.array(
        [1.0, random.uniform(0.98, 1.0), random.uniform(0.4, 0.7) if prolate else random.uniform(1.3, 1.7)]
    )
    field, state = mechanism(moments, random)
    first, last = np.radians([5, 65] if prolate else [60, 4])

    def angle(rates):
        return np.arctan2(np.hypot(*(moments[:2] * rates[..., :2]).T), moments[2] * rates[..., 2])

    def arrived(_, y):
        return angle(y[:3]) - last

    arrived.terminal = True
    rates = moments[2] * np.array([np.sin(first), 0, np.cos(first)]) / moments
    run = solve_ivp(
        field, (0, 2e4), np.array(state(rates)), "DOP853", dense_output=True, events=arrived, rtol=1e-7, atol=1e-9
    )
    time = np.arange(0, run.t[-1], 0.5)
    rates = run.sol(time)[:3].T
    return time, rates, angle(rates), (((12, 40), (25, 60), (45, 60)) if prolate else ((40, 20), (25, 6)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--craft", type=int, default=20, help="of each mechanism")
    parser.add_argument(
        "--rates", action="store_true", help="also fit dissipative to the rates, which takes far longer"
    )
    args, found = parser.parse_args(), defaultdict(list)
    for seed in range(2 * args.craft):
        random, mechanism = np.random.default_rng(seed), (spring_mass, sphere_in_fluid)[seed % 2]
        time, rates, angle, questions = history(mechanism, random)
        for seen, goal in np.radians(questions):
            passed = [np.flatnonzero((angle - level) * (angle[0] - level) < 0) for level in (seen, goal)]
            if not passed[1].size:
                continue
            rows, truth = slice(0, passed[0][0], 2), time[passed[1][0]]
            angles = rbfit.Telemetry(time=time[rows], nutation=random.normal(angle[rows], 0.002))
            gyro = rbfit.Telemetry(time=time[rows], rates=random.normal(rates[rows], 0.001))
            fits = [(rbfit.EnergySink(), angles), (rbfit.Rimrott(), angles), (rbfit.DissipativeBody(), gyro)]
            for model, data in fits[: 3 if args.rates else 2]:
                crossing = rbfit.predict(rbfit.fit(model, data), [0, 30 * truth], until=("nutation", goal)).crossing
                ends = [
                    np.inf if end is None else end
                    for end in (*(crossing.interval or (0, 0)), *(crossing.robust_interval or (0, 0)))
                ]
                found[model.label].append(np.array(ends) / truth)
    print("fitted law   forecasts  interval holds  robust holds  robust ends over the truth (median)")
    for label, rows in found.items():
        low, high, sooner, later = np.transpose(rows)
        holds = [np.mean((first <= 1) & (last >= 1)) for first, last in ((low, high), (sooner, later))]
        ends = f"{np.median(sooner):.2f} to {np.median(later):.2f}"
        print(f"{label:12} {len(rows):9} {holds[0]:15.0%} {holds[1]:13.0%}  {ends}")


if __name__ == "__main__":
    main()
