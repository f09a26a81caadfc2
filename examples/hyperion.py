"""Hyperion, Saturn's tumbling moon: how quickly is a prediction of its attitude lost?

All of it is simulated. The moon is a uniform ellipsoid that turns about the normal of its orbit.
"""

import numpy as np

import rbfit

DAY = 86400.0
PERIOD = 21.28 * DAY
MEAN_MOTION = 2 * np.pi / PERIOD
SEMI_MAJOR_AXIS = 1.5e9  # m; the attitude depends only on the period and the eccentricity
SEMI_AXES = np.array([190e3, 145e3, 114e3])
IN_PLANE = {"w0": [0.0, 0.0, 1.0]}
LOST = np.radians(30)


def hyperion(angle, rate, eccentricity=0.1):
    """From periapsis, with the long axis at `angle` from Saturn, turning at `rate` times the mean motion."""
    I1, I2, I3 = np.sum(SEMI_AXES**2) - SEMI_AXES**2  # only their ratios matter
    speed = MEAN_MOTION * SEMI_MAJOR_AXIS * np.sqrt((1 + eccentricity) / (1 - eccentricity))
    return rbfit.GravityGradientBody(
        I1=I1,
        I2=I2,
        I3=I3,
        w0=[0, 0, rate * MEAN_MOTION],
        attitude0=[0, 0, angle],
        mu=MEAN_MOTION**2 * SEMI_MAJOR_AXIS**3,
        r0=[SEMI_MAJOR_AXIS * (1 - eccentricity), 0, 0],
        v0=[0, speed, 0],
    )


def separation(angle, rate, error, times):
    """The angle between the true attitude and one predicted from a start that is wrong by `error`."""
    true, predicted = (rbfit.simulate(hyperion(start, rate), times)["quaternion"] for start in (angle, angle + error))
    return 4 * np.arcsin(np.minimum(*(np.linalg.norm(true + sign * predicted, axis=1) for sign in (1, -1))) / 2)


def main():
    print("Lyapunov exponents over 300 orbits, by (angle, rate / mean motion) at periapsis")
    for start in ((0, 1.6), (1, 1), (0, 0)):
        found = rbfit.lyapunov_exponent(hyperion(*start), 300 * PERIOD, disturb=IN_PLANE)
        verdict = f"chaotic: errors grow tenfold in {np.log(10) / found.exponent / DAY:.0f} days"
        print(
            f"  {start!s:9} {found.exponent * PERIOD:5.2f} ± {found.error * PERIOD:.2f} per orbit, "
            + (verdict if found.chaotic else "regular")
        )

    print("\nFrom (0, 1.6), a prediction is 30° off after")
    times, horizons = np.linspace(0, 60 * PERIOD, 1201), []
    for degrees in (1, 1e-2, 1e-4, 1e-6):
        lost = separation(0, 1.6, np.radians(degrees), times) > LOST
        horizons.append(times[lost.argmax()] if lost.any() else np.inf)
        print(f"  {horizons[-1] / DAY:5.0f} days, if the first angle is known to {degrees:g}°")
    return horizons


if __name__ == "__main__":
    main()
