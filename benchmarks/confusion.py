"""Which law does `rbfit.compare` rank first, for synthetic histories that SciPy makes from each?

Usage: python benchmarks/confusion.py [HISTORIES_PER_LAW]

A history counts where its law differs from every law with no more parameters by more than the noise: the best fit of
each of those to the noise-free curve must miss it by more than one sigma, rms.
"""

import sys
from collections import Counter

import numpy as np
from scipy.integrate import solve_ivp

import rbfit

PARAMETERS = {"rimrott": 2, "energy-sink": 2, "resonant": 4, "superposed": 4}
NOISE, SAMPLES = np.radians(0.3), 200


def random_law(name, random):
    """dν/dt, up to its scale."""
    detuning, zeta, shares = random.uniform(1.1, 2.5), random.uniform(0.05, 0.4), random.dirichlet([1, 1, 1])
    return {
        "rimrott": lambda s, c: s * c**3,
        "energy-sink": lambda s, c: s * c,
        "resonant": lambda s, c: s * c**3 / ((1 - (detuning * c) ** 2) ** 2 + (2 * zeta * detuning * c) ** 2),
        "superposed": lambda s, c: shares @ [s * c**3, s * c**2, s**3 * c],
    }[name]


def history(name, random):
    """From between 3° and 10° to between 72° and 86°, in a day."""
    law, first, last = random_law(name, random), np.radians(random.uniform(3, 10)), np.radians(random.uniform(72, 86))

    def arrived(_, nu):
        return nu[0] - last

    arrived.terminal = True
    path = solve_ivp(
        lambda _, nu: law(np.sin(nu), np.cos(nu)),
        (0, 1e9),
        [first],
        events=arrived,
        dense_output=True,
        rtol=1e-10,
        atol=1e-12,
    )
    return np.linspace(0, 86400, SAMPLES), path.sol(np.linspace(0, path.t[-1], SAMPLES))[0]


def main(count=50):
    print(f"{'made by':12}" + "".join(f"{name:>13}" for name in PARAMETERS) + f"{'too alike':>13}")
    shares = []
    for index, name in enumerate(PARAMETERS):
        firsts = Counter()
        alternatives = [other for other in PARAMETERS if other != name and PARAMETERS[other] <= PARAMETERS[name]]
        for seed in range(count):
            random = np.random.default_rng([index, seed])
            times, clean = history(name, random)
            nearest = rbfit.compare(rbfit.Telemetry(time=times, nutation=clean), alternatives)
            if min(entry.result.noise["nutation"][0] for entry in nearest.ranking) <= NOISE:
                firsts["too alike"] += 1
                continue
            data = rbfit.Telemetry(time=times, nutation=clean + random.normal(0, NOISE, SAMPLES))
            firsts[rbfit.compare(data, list(PARAMETERS)).ranking[0].model] += 1
        print(f"{name:12}" + "".join(f"{firsts[other]:>13}" for other in (*PARAMETERS, "too alike")), flush=True)
        shares.append(firsts[name] / (count - firsts["too alike"]))
    return min(shares) >= 0.9


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
