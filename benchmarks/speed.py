"""Time the whole warm public call beside its peers, in one run, and check that the answers agree.

Usage: python benchmarks/speed.py [drift] [rigid] [dissipative] [fleet] [averaged]

All data here is synthetic. `fit` gets no start values and its peers one near the answer, except in the dissipative job,
where all get the same. `estimator` and its peers all start from the fit to another draw of the noise.

The peers that integrate use `least_squares` with its default method, or as "MINPACK" with `method="lm"`, which has no
bounds and no robust loss, and far less Python in each step. "leastsq" and "Optimistix" fit the closed forms.
"""

import os
import sys
import time
from functools import partial

os.environ["RBFIT_CACHE_DIR"] = ""  # so that each first call shows the time to compile
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # threads slow down the peers' small decompositions

import jax
import numpy as np
import peers

import rbfit

AGREEMENT = 0.05  # standard errors
missed = []


def timed(calls, seconds=4.0, clock=time.process_time, turns=15):
    """Each call's answer and median time. They take turns, so that a change in the machine's pace hits them all.

    The default clock counts the CPU time of all threads, which other processes hardly disturb.
    """
    answers, times, spent = {}, {name: [] for name in calls}, dict.fromkeys(calls, 0.0)
    for _ in range(turns):
        for name, call in calls.items():
            if spent[name] > 2 * seconds:
                continue
            began, count = clock(), 0
            while (taken := clock() - began) < seconds / turns / len(calls):
                answers[name], count = call(), count + 1
            times[name].append(taken / count)
            spent[name] += taken
    return answers, {name: float(np.median(values)) for name, values in times.items()}


def first_call(call):
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def race(job, ours, others, targets, disagreement, clock=time.process_time):
    compiling = first_call(ours)
    if "Optimistix" in others:
        others["Optimistix"]()  # it compiles too
    answers, times = timed({"rbfit": ours, **others}, clock=clock)
    print(f"{job}: rbfit {1e3 * times['rbfit']:.3g} ms (first call {compiling:.1f} s)")
    for name in others:
        ratio, apart = times[name] / times["rbfit"], disagreement(answers["rbfit"], answers[name])
        target = f", target {targets[name]}×" if name in targets else ""
        print(
            f"  {name}: {1e3 * times[name]:.4g} ms, {ratio:.3g}×{target}; answers {apart:.1g} standard errors apart",
            flush=True,
        )
        if not (apart < AGREEMENT and ratio >= targets.get(name, 0)):
            missed.append(f"{job} against {name}")


def entrants(fits, *arguments):
    calls = {name: partial(fit, *arguments) for name, fit in fits.items()}
    return calls | ({"heyoka, MINPACK": partial(fits["heyoka"], *arguments, "lm")} if "heyoka" in fits else {})


def descent(earlier, data):
    """The estimator of an earlier result under `jit`, as a call on new data."""
    solve = jax.jit(rbfit.estimator(earlier))
    return lambda: jax.block_until_ready(solve(data))


def noisy(field, size, truth, times, sigma, seed=0):
    clean = peers.integrate(field, size, np.array(truth), times, 1e-11)
    return clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)


# The peers count time in hours here, which keeps their rate near one.
HOURS, DRIFT, DRIFT_START = np.linspace(0, 20, 200), [0.096, 0.56], np.array([0.1, 0.5])


def rate_apart(values, peer):
    return float(abs(values["rate"] * 3600 - peer[0][1]) / peer[1][1])


def drift():
    angles, earlier = (noisy(peers.drift, 1, DRIFT, HOURS, 0.005, seed) for seed in (0, 2))
    data, before = (rbfit.Telemetry(time=HOURS * 3600, nutation=one[:, 0]) for one in (angles, earlier))
    closed = {"leastsq": peers.drift_leastsq, "Optimistix": peers.drift_optimistix()}
    solved = {"solve_ivp": peers.scipy_fit(peers.drift, 1), "heyoka": peers.heyoka_fit(peers.drift, 1, 1)}
    race(
        "fit, 200 angles",
        lambda: rbfit.fit(rbfit.Rimrott(), data).values,
        entrants(closed | solved, HOURS, angles, DRIFT_START),
        {"leastsq": 0.4, "solve_ivp": 100, "heyoka": 1},
        rate_apart,
    )
    race(
        "estimator, 200 angles",
        descent(rbfit.fit(rbfit.Rimrott(), before), {"nutation": data.nutation}),
        entrants(closed, HOURS, angles, peers.drift_leastsq(HOURS, earlier, DRIFT_START)[0]),
        {"leastsq": 2},
        rate_apart,
    )


def fleet():
    clean = noisy(peers.drift, 1, DRIFT, HOURS, 0.0)
    histories = clean + np.random.default_rng(0).normal(0, 0.005, (1000, *clean.shape))
    records = [rbfit.Telemetry(time=HOURS * 3600, nutation=angles[:, 0]) for angles in histories]
    batch = peers.drift_optimistix(batched=True)

    def apart(results, answers):
        return max(rate_apart(result.values, answer) for result, answer in zip(results, answers, strict=True))

    def loop(fit):
        return lambda *method: [fit(HOURS, angles, DRIFT_START, *method) for angles in histories]

    fits = {
        "leastsq": loop(peers.drift_leastsq),
        "Optimistix": lambda: list(zip(*batch(HOURS, histories, DRIFT_START), strict=True)),
        "heyoka": loop(peers.heyoka_fit(peers.drift, 1, 1)),
    }
    race(
        "fit_many, 1000 histories",
        lambda: rbfit.fit_many(rbfit.Rimrott(), records),
        entrants(fits),
        {"heyoka": 8},
        apart,
        time.perf_counter,  # a batch may use every core
    )


TUMBLE = np.array([0.2, 1.5, 0.1, 9 / 4, 7 / 4, 0.6 / 4, -0.3 / 4, 0.4 / 4, 0.0])


def rigid():
    times = 0.2 * np.arange(1500)
    rates, earlier = (noisy(peers.rigid, 3, TUMBLE, times, 0.01, seed) for seed in (0, 2))
    data, before = (rbfit.Telemetry(time=times, rates=one) for one in (rates, earlier))
    start = TUMBLE * (1 + 1e-3 * np.random.default_rng(1).normal(size=9))

    def apart(values, errors, peer):
        xx, yy, xy, xz, yz = peer[0][3:8]
        small, middle, large = np.linalg.eigvalsh([[xx, xy, xz], [xy, yy, yz], [xz, yz, 1.0]])
        found = {"ratio_min": small / large, "ratio_mid": middle / large, "drag": peer[0][8]}
        return max(float(abs(values[name] - value) / errors[name]) for name, value in found.items())

    closed = {"leastsq": peers.rigid_leastsq, "leastsq, Jacobian by hand": peers.rigid_leastsq_by_hand}
    solved = {"solve_ivp": peers.scipy_fit(peers.rigid, 3), "heyoka": peers.heyoka_fit(peers.rigid, 3, 6)}
    race(
        "fit, 1500 × 3 rates",
        lambda: rbfit.fit(rbfit.RigidBody(), data),
        entrants(closed | solved, times, rates, start),
        {"leastsq": 3, "solve_ivp": 500, "heyoka": 4},
        lambda result, peer: apart(result.values, result.errors, peer),
    )
    fitted = rbfit.fit(rbfit.RigidBody(), before)
    race(
        "estimator, 1500 × 3 rates",
        descent(fitted, {"rates": rates}),
        entrants(closed, times, rates, peers.rigid_leastsq(times, earlier, start)[0]),
        {"leastsq": 10},
        lambda values, peer: apart(values, fitted.errors, peer),
    )


def dissipative():
    times, truth = np.linspace(0, 400, 2000), np.array([0.25, 0.1, 3.0, 1.6, 1.45, 2e-3])
    rates = noisy(peers.dissipative, 3, truth, times, 0.01)
    data, start = rbfit.Telemetry(time=times, rates=rates), truth * (1 + 1e-3 * np.random.default_rng(1).normal(size=6))

    def ours():
        free = {name: rbfit.Free(value) for name, value in zip(("I1", "I2", "gamma"), start[3:], strict=True)}
        return rbfit.fit(rbfit.DissipativeBody(I3=1.0, axes=[0, 0, 0], w0=rbfit.Free(start[:3]), **free), data)

    def apart(result, peer):
        return max(
            abs(result.values[name] - peer[0][i]) / peer[1][i] for i, name in enumerate(("I1", "I2", "gamma"), 3)
        )

    fits = {
        "solve_ivp": peers.scipy_fit(peers.dissipative, 3),
        "heyoka": peers.heyoka_fit(peers.dissipative, 3, 3),
        "CasADi": peers.casadi_fit(peers.dissipative, 3, 3, times),
    }
    others = entrants(fits, times, rates, start)
    race("fit, dissipative, 2000 × 3 rates", ours, others, {"solve_ivp": 500, "heyoka": 2}, apart)


def averaged():
    """No peer can integrate 3.5 million turns, so this sets the fit beside itself at a thousandth of the spin."""
    times = np.linspace(0, 40 * 86400, 200)

    def job(spin):
        known = rbfit.AveragedBody(I1=1.6, I2=1.45, I3=1.0, H=spin, beta=rbfit.Free())
        angles = rbfit.simulate(known.replace(nu0=0.1, beta=1e-5 / spin**4), times)["nutation"]
        data = rbfit.Telemetry(time=times, nutation=angles + np.random.default_rng(0).normal(0, 0.005, 200))
        return lambda: rbfit.fit(known, data)

    calls = {"one turn a second": job(2 * np.pi), "a thousandth of that": job(2e-3 * np.pi)}
    compiling = first_call(calls["one turn a second"])
    taken = timed(calls, 2.0)[1]
    print(
        f"averaged, 40 days (first call {compiling:.1f} s): "
        + ", ".join(f"{1e3 * t:.3g} ms at {name}" for name, t in taken.items())
    )


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (drift, rigid, dissipative, fleet, averaged)}
    for name in sys.argv[1:] or jobs:
        jobs[name]()
    sys.exit(f"missed: {', '.join(missed)}" if missed else 0)
