"""Four physical causes for the drift between OFFEQ-1's two known points, and when a measurement would tell them apart.

Only the two points are real: 5.5° on day 0 and 86° on day 40. The craft, its parts, its orbit and its sensors are not
known to us, so every value marked ASSUMED is made up for this example, and the curves are synthetic. Two points fix
only the start and the size of each craft's dampers.

Usage: python examples/offeq1.py [PLOT]
"""

import sys
from itertools import combinations

import numpy as np
from matplotlib.figure import Figure

import rbfit

DAY = 86400.0
KNOWN_DAYS, KNOWN_DEG = np.array([0.0, 40.0]), np.array([5.5, 86.0])

ASSUMED_NOISE_DEG = 0.5
ASSUMED_HUB = {"I1": 40.0, "I2": 40.0, "I3": 10.0, "H": 60.0}
ASSUMED_ORBIT = rbfit.GravityGradient(mu=3.986e14, r0=[7.0e6, 0, 0], v0=[0, 5336.0, 5336.0])
# A stiff spring mass flexes as Rimrott's law has it, and each cause changes one thing. The wobble starts at 4.5 rad/s.
ASSUMED_CAUSES = {
    "flexing alone": {},
    "resonance": {"frequency": 2.5},
    "another part": {"sphere": 1e-4},
    "asymmetry": {"asymmetry": 0.01},
}


def craft(size, nu0, frequency=30.0, sphere=1e-9, asymmetry=0.0, torques=()):
    """The slow model of a craft whose parts all go with `size`, the sliding mass in kg."""
    spring = rbfit.SpringMass(mass=size, arm=0.5, stiffness=size * frequency**2, damping=0.2 * size * frequency)
    fluid = rbfit.KaneDamper(J=sphere * size, damping=1.5 * sphere * size)
    hub = rbfit.RigidBody(nu0=nu0, parts=[spring, fluid], torques=torques).replace(**ASSUMED_HUB)
    slow = rbfit.averaged(hub.replace(I2=hub.I2 * (1 - asymmetry)))
    # The published angle is taken to be that of the whole craft.
    return slow.replace(w0=None, nu0=nu0, H=hub.H)


def through_both_points(cause, days):
    """The size and the start with which the craft meets both points, and its angle on these days."""
    size, nu0 = 0.01, np.radians(KNOWN_DEG[0])
    for _ in range(30):
        angles = np.degrees(rbfit.simulate(craft(size, nu0, **cause), 4 * days * DAY)["nutation"])
        reached = np.interp(np.log(90 - KNOWN_DEG[1]), np.log(90 - angles + 1e-9)[::-1], 4 * days[::-1])
        size *= reached / KNOWN_DAYS[1]  # the pace goes with the size
        nu0 *= KNOWN_DEG[0] / angles[0]  # with asymmetry the angle swings about its mean
        if abs(reached / KNOWN_DAYS[1] - 1) < 1e-6:
            break
    return (size, nu0), np.degrees(rbfit.simulate(craft(size, nu0, **cause), days * DAY)["nutation"])


def main(plot="offeq1.png"):
    days = np.linspace(0, KNOWN_DAYS[1], 201)
    found = {name: through_both_points(cause, days) for name, cause in ASSUMED_CAUSES.items()}
    curves = {name: angles for name, (_, angles) in found.items()}
    apart = {(a, b): np.abs(curves[a] - curves[b]) / ASSUMED_NOISE_DEG for a, b in combinations(curves, 2)}
    closest = np.min(list(apart.values()), axis=0)

    print(f"ASSUMED: noise of {ASSUMED_NOISE_DEG} deg, the hub {ASSUMED_HUB}, and {ASSUMED_CAUSES}\n")
    print(f"{'pair':35}{'best day':>9}{'sigmas apart':>14}")
    for (a, b), sigmas in apart.items():
        print(f"{a + ' / ' + b:35}{days[sigmas.argmax()]:9.1f}{sigmas.max():14.0f}")
    best = days[closest.argmax()]
    print(f"\nOne measurement on day {best:.1f} parts every pair by at least {closest.max():.1f} sigmas.")

    size, nu0 = found["flexing alone"][0]
    in_orbit = rbfit.simulate(craft(size, nu0, torques=[ASSUMED_ORBIT]), days * DAY)
    curves["gravity gradient"] = np.degrees(in_orbit["nutation"])
    moved = np.abs(curves["gravity gradient"] - curves["flexing alone"]).max()
    turned = np.degrees(np.arccos(np.clip(in_orbit["heading"] @ in_orbit["heading"][0], -1, 1))).max()
    print(f"The gravity gradient turns the momentum by up to {turned:.0f} deg, and moves the angle by {moved:.1g} deg:")
    print("at this spin no measurement of the nutation would show it.")

    figure = Figure(figsize=(9, 6.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    for (name, curve), dashes in zip(curves.items(), ("-", "--", "-.", (0, (5, 1)), ":"), strict=True):
        top.plot(days, curve, linestyle=dashes, label=name)
    top.plot(KNOWN_DAYS, KNOWN_DEG, "ko", label="OFFEQ-1, published")
    top.set(ylabel="nutation [deg]", title="Assumed craft through OFFEQ-1's two known points")
    top.legend(frameon=False, loc="lower right")
    bottom.plot(days, closest, color="0.3")
    bottom.set(xlabel="time [d]", ylabel=f"closest pair\n[assumed σ of {ASSUMED_NOISE_DEG}°]")
    for panel in (top, bottom):
        panel.axvline(best, color="0.7", linewidth=0.8, zorder=0)
    figure.savefig(plot, dpi=120)
    return curves


if __name__ == "__main__":
    main(*sys.argv[1:])
