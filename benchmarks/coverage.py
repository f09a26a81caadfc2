"""How often 95% intervals hold the truth, on synthetic records that SciPy integrates. Prints a Markdown table.

python benchmarks/coverage.py [--trials 1000] [--models rimrott,rigid] [--method profile|bootstrap|posterior]
"""

import argparse
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

import rbfit

RHO = 0.9


class Truth(NamedTuple):
    model: rbfit.Model
    channel: str
    times: np.ndarray
    clean: np.ndarray
    sigma: float
    values: dict[str, float]


def solved(field: Callable, first: list[float], times: np.ndarray) -> np.ndarray:
    return solve_ivp(field, (0, times[-1]), first, t_eval=times, method="DOP853", rtol=1e-11, atol=1e-13).y.T


def drift() -> Truth:
    times, rate, nu0 = np.linspace(0, 72000, 200), 1.5e-4, 0.1
    angles = solved(lambda _, nu: rate * np.sin(nu) * np.cos(nu) ** 3, [nu0], times)[:, 0]
    return Truth(rbfit.Rimrott(), "nutation", times, angles, 0.005, {"rate": rate, "nu0": nu0})


def tumble(samples: int, span: float) -> Truth:
    times, drag = np.linspace(0, span, samples), 0.01
    axes = Rotation.from_rotvec([0.2, -0.1, 0.3]).as_matrix()
    inertia = axes @ np.diag([0.45, 0.75, 1.0]) @ axes.T
    inverse = np.linalg.inv(inertia)
    rates = solved(lambda _, w: inverse @ np.cross(inertia @ w, w) - drag * w, [0.9, 0.5, 1.1], times)
    return Truth(rbfit.RigidBody(), "rates", times, rates, 0.01, {"ratio_min": 0.45, "ratio_mid": 0.75, "drag": drag})


def white(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return random.standard_normal(shape)


def correlated(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    steps = random.standard_normal(shape)
    steps[1:] *= np.sqrt(1 - RHO**2)
    return lfilter([1.0], [1.0, -RHO], steps, axis=0)


def flicker(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Equal power in each octave, cut from a series eight times as long, so that it does not repeat."""
    spectrum = np.fft.rfft(random.standard_normal((8 * shape[0], *shape[1:])), axis=0)
    spectrum[0] = 0
    series = np.fft.irfft((spectrum.T / np.sqrt(np.arange(len(spectrum)).clip(1))).T, axis=0)
    return series[: shape[0]] / series.std()


def walk(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """White noise, and a random walk that reaches its size at the end."""
    return random.standard_normal(shape) + np.cumsum(random.standard_normal(shape), axis=0) / np.sqrt(shape[0])


def outliers(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """One value in twenty has twenty times the noise."""
    return random.standard_normal(shape) * np.where(random.random(shape) < 0.05, 20.0, 1.0)


TRUTHS = {"rimrott": drift, "rigid": lambda: tumble(300, 30.0), "rigid-short": lambda: tumble(80, 15.0)}
NOISES = [
    ("white", white, "squared"),
    (f"AR(1), {RHO}", correlated, "squared"),
    ("flicker", flicker, "squared"),
    ("white and a random walk", walk, "squared"),
    ("5% outliers, huber", outliers, "huber"),
    ("5% outliers, cauchy", outliers, "cauchy"),
]


def trial(truth: Truth, noise: Callable, loss: str, seed: int, method: str | None) -> list[list[float]]:
    """For each quantity: whether rbfit's interval and the textbook one hold the truth, their widths, and a misfit."""
    measured = truth.clean + truth.sigma * noise(np.random.default_rng(seed), truth.clean.shape)
    data = rbfit.Telemetry(time=truth.times, **{truth.channel: measured})
    result, textbook = rbfit.fit(truth.model, data, loss=loss), rbfit.fit(truth.model, data, widen=False)
    if method:
        ours = rbfit.intervals(result, method, names=list(truth.values), draws=400, seed=seed).bounds
    else:
        ours = {name: result.interval(name) for name in truth.values}
    rows = []
    for name, value in truth.values.items():
        # An interval that is missing counts as a miss.
        ends = np.array([ours[name] or (None, None), textbook.interval(name) or (None, None)], float)
        rows.append(
            [*((ends[:, 0] <= value) & (value <= ends[:, 1])), *np.ptp(ends, axis=1), "poor_fit" in result.flags]
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--models", default=",".join(TRUTHS))
    parser.add_argument("--method", choices=("profile", "bootstrap", "posterior"), help="default: the error bars")
    args = parser.parse_args()
    print("| model | noise | quantity | rbfit | textbook | width ratio | `poor_fit` |\n|---|---|---|--:|--:|--:|--:|")
    missed = False
    for model in args.models.split(","):
        truth = TRUTHS[model]()
        for label, noise, loss in NOISES:
            trials = np.array([trial(truth, noise, loss, seed, args.method) for seed in range(args.trials)])
            for name, rows in zip(truth.values, trials.transpose(1, 0, 2), strict=True):
                ours, textbook, _, _, misfits = rows.mean(axis=0)
                ratio = np.nanmedian(rows[:, 2] / rows[:, 3])
                cells = [model, label, f"`{name}`", f"{ours:.1%}", f"{textbook:.1%}", f"{ratio:.2f}", f"{misfits:.1%}"]
                print(f"| {' | '.join(cells)} |", flush=True)
                missed |= not (0.93 <= ours <= 0.97 if noise is white else ours >= 0.9)
    sys.exit("A target was missed: 93–97% with white noise, at least 90% otherwise." if missed else 0)


if __name__ == "__main__":
    main()
