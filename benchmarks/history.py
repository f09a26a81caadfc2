"""How the cost of `history` and `free_windows` grows with the passes, and how often the sigmas hold the truth.

The synthetic body is axisymmetric, so its rates and its energy-sink drift have closed forms.
"""

import time

import numpy as np

import rbfit


def passes(count, samples, random):
    """A hundred days of a random spinner with a gyro bias, and its true angle and spin rate at each pass."""
    ratio, first, growth = (random.uniform(1.2, 3), 0.1, 2.5) if random.random() < 0.5 else (0.7, 0.8, -2.5)
    starts = np.sort(random.choice(4000, count, replace=False)) * 2160.0
    angle = np.arctan(first * np.exp(growth * starts / starts[-1]))
    spin, across = np.cos(angle)[:, None], np.sin(angle)[:, None] / ratio
    phase = spin * (1 - 1 / ratio) * np.arange(samples) + random.uniform(0, 2 * np.pi, (count, 1))
    rates = np.stack([across * np.sin(phase), across * np.cos(phase), spin + 0 * phase], axis=-1).reshape(-1, 3)
    rates += random.normal(0, 2e-3, 3) + random.normal(0, 1e-3, rates.shape)
    data = rbfit.Telemetry(np.add.outer(starts, np.arange(samples)).ravel(), rates=rates)
    return data, {"nutation": angle, "spin_rate": spin[:, 0]}


def main():
    random, hits = np.random.default_rng(0), []
    for _ in range(100):
        data, truth = passes(12, 60, random)
        found = rbfit.history(data)
        hits.append([np.mean(np.abs(found[name] - truth[name]) < 1.96 * found.sigma[name]) for name in truth])
    print("95% intervals hold {:.0%} of the angles and {:.0%} of the spin rates".format(*np.mean(hits, axis=0)))
    for function in (rbfit.history, rbfit.free_windows):
        costs = []
        for count in (100, 1000):
            data, began = passes(count, 300, np.random.default_rng(1))[0], time.process_time()
            function(data)
            costs.append(time.process_time() - began)
        print(f"{function.__name__}: {costs[0]:.2f} s for 100 passes, {costs[1] / costs[0]:.1f} times that for 1000")


if __name__ == "__main__":
    main()
