"""What each mechanism would look like between OFFEQ-1's two known points, and when a measurement would tell them apart.

Only the two points are real: 5.5° on day 0 and 86° on day 40. Every value marked ASSUMED is made up for this example,
since the craft's inertia, momentum and sensors are not known to us. The curves are synthetic.

Usage: python examples/offeq1.py [PLOT]
"""

import sys
from itertools import combinations

import numpy as np
from matplotlib.figure import Figure

import rbfit

DAY = 86400.0
KNOWN_POINTS = rbfit.Telemetry(time=[0, 40 * DAY], nutation=np.radians([5.5, 86.0]))

ASSUMED_NOISE_DEG = 0.5
ASSUMED_RESONANCE = {"detuning": 4.0, "zeta": 0.1}
ASSUMED_ASYMMETRIC_BODY = {"I1": 30.0, "I2": 29.9, "I3": 20.0, "H": 120.0}

# Each is left with two unknowns, so it passes through both points.
MECHANISMS = {
    "rimrott": rbfit.Rimrott(),
    "energy sink": rbfit.EnergySink(),
    "hysteresis": rbfit.Superposed(rate_viscous=0.0, rate_harmonic=0.0),
    "resonance (assumed)": rbfit.Resonant(**ASSUMED_RESONANCE),
    "asymmetry (assumed)": rbfit.AveragedBody(**ASSUMED_ASYMMETRIC_BODY, beta=rbfit.Free()),
}


def main(plot="offeq1.png"):
    days = np.linspace(0, 40, 801)
    curves = {
        name: np.degrees(np.asarray(rbfit.simulate(rbfit.fit(model, KNOWN_POINTS).model, days * DAY)["nutation"]))
        for name, model in MECHANISMS.items()
    }
    apart = {(a, b): np.abs(curves[a] - curves[b]) / ASSUMED_NOISE_DEG for a, b in combinations(curves, 2)}
    closest = np.min(list(apart.values()), axis=0)

    print(f"ASSUMED: noise of {ASSUMED_NOISE_DEG} deg, resonance {ASSUMED_RESONANCE}, body {ASSUMED_ASYMMETRIC_BODY}\n")
    print(f"{'pair':45}{'best day':>9}{'sigmas apart':>14}")
    for (a, b), sigmas in apart.items():
        print(f"{a + ' / ' + b:45}{days[sigmas.argmax()]:9.1f}{sigmas.max():14.0f}")
    best = days[closest.argmax()]
    print(f"\nOne measurement on day {best:.1f} parts every pair by at least {closest.max():.0f} sigmas.")

    figure = Figure(figsize=(9, 6.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    for (name, curve), dashes in zip(curves.items(), ("-", "--", "-.", ":", (0, (5, 1))), strict=True):
        top.plot(days, curve, linestyle=dashes, label=name)
    top.plot(KNOWN_POINTS.time / DAY, np.degrees(KNOWN_POINTS.nutation), "ko", label="OFFEQ-1, published")
    top.set(ylabel="nutation [deg]", title="Five mechanisms through OFFEQ-1's two known points")
    top.legend(frameon=False, loc="lower right")
    bottom.plot(days, closest, color="0.3")
    bottom.set(xlabel="time [d]", ylabel=f"closest pair\n[assumed σ of {ASSUMED_NOISE_DEG}°]")
    for panel in (top, bottom):
        panel.axvline(best, color="0.7", linewidth=0.8, zorder=0)
    figure.savefig(plot, dpi=120)
    return curves


if __name__ == "__main__":
    main(*sys.argv[1:])
