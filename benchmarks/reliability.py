"""How often a fit with no start values finds the optimum that a start at the truth finds.

Usage: python benchmarks/reliability.py [BODIES [FIRST_SEED]]
"""

import sys
import time

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation
from scipy.special import ellipk

import rbfit

KINDS = ("general", "near the separatrix", "nearly axisymmetric", "general")
NOISE = 0.01  # of the rate's magnitude


def random_body(seed):
    """A tumbling body, and a synthetic record of 2 to 200 polhode periods that SciPy integrates."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    spread = random.uniform(0.1, 1.0, 3)  # second moments of the mass, so that the triangle inequality holds
    if kind == "nearly axisymmetric":
        spread[1] = spread[0] * (1 + 10 ** random.uniform(-3, -1.5))
    moments = np.sort(spread.sum() - spread)
    small, middle, large = moments
    rates = random.normal(size=3)
    if kind == "near the separatrix":
        offset = random.choice([-1, 1]) * 10 ** random.uniform(-4, -1.5)
        rates[2] = rates[0] * np.sqrt(small * (middle - small) / (large * (large - middle)) * (1 + offset))
    rates *= 10 ** random.uniform(-2, 1) / np.linalg.norm(rates)

    a = (np.roll(moments, -1) - np.roll(moments, -2)) / moments
    p, q = sorted(a[0] * a[2] * rates[1] ** 2 - a[1] * a[[0, 2]] * rates[[2, 0]] ** 2)
    period = 4 * ellipk(p / q) / np.sqrt(q)
    periods = 2 * 100 ** random.uniform()
    times = np.linspace(0, periods * period, int(np.clip(periods * random.uniform(20, 60), 100, 4000)))
    solution = solve_ivp(
        lambda _, w: (a[0] * w[1] * w[2], a[1] * w[2] * w[0], a[2] * w[0] * w[1]),
        times[[0, -1]],
        rates,
        t_eval=times,
        method="DOP853",
        rtol=1e-11,
        atol=1e-14,
    )
    axes = Rotation.random(rng=random)
    measured = axes.apply(solution.y.T) + random.normal(0, NOISE * np.linalg.norm(rates), (len(times), 3))
    truth = np.concatenate([moments[:2] / large, axes.as_rotvec(), axes.apply(rates), [0.0]])
    return kind, periods, truth, rbfit.Telemetry(time=times, rates=measured)


def cost_from_truth(truth, data):
    """The sum of squares that SciPy's optimiser reaches from the truth."""
    import jax

    padded = np.pad(data.time, (0, 4000 - len(data)), mode="edge")
    global _rates, _slopes
    if _rates is None:

        def rates(x, times):
            body = rbfit.RigidBody(I1=x[0], I2=x[1], I3=1.0, axes=x[2:5], w0=x[5:8], drag=x[8])
            return rbfit.simulate(body, times)["rates"]

        _rates, _slopes = jax.jit(rates), jax.jit(jax.jacfwd(rates))
    found = least_squares(
        lambda x: (np.asarray(_rates(x, padded))[: len(data)] - data.rates).ravel(),
        truth,
        lambda x: np.asarray(_slopes(x, padded))[: len(data)].reshape(-1, 9),
        x_scale="jac",
        max_nfev=60,
    )
    return 2 * found.cost


_rates = _slopes = None


def main(bodies=100, first_seed=0):
    found, seconds = dict.fromkeys(KINDS, 0), []
    for seed in range(first_seed, first_seed + bodies):
        kind, periods, truth, data = random_body(seed)
        began = time.perf_counter()
        result = rbfit.fit(rbfit.RigidBody(), data)
        seconds.append(time.perf_counter() - began)
        reference = cost_from_truth(truth, data)
        excess = (np.sum(result.residuals["rates"] ** 2) / reference - 1) * data.rates.size  # in χ²
        found[kind] += excess < 1
        if not excess < 1:
            flags = sorted(result.flags)
            print(f"missed seed {seed}: {kind}, {periods:.0f} periods, χ² higher by {excess:.3g}, flags {flags}")
    for kind, count in found.items():
        print(f"{kind}: {count} of {sum(KINDS[seed % 4] == kind for seed in range(first_seed, first_seed + bodies))}")
    print(f"{sum(found.values())} of {bodies} reach the optimum; median fit {1e3 * np.median(seconds):.0f} ms")
    return sum(found.values()) >= 0.98 * bodies


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
