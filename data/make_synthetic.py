"""Write synthetic_offeq_like.csv. SciPy integrates Rimrott's law, so that the history owes nothing to rbfit."""

from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

# Assumed values: OFFEQ-1's own inertia and momentum are not known to us.
A, C, H = 30.0, 20.0, 120.0
FIRST, LAST, DAYS, NOISE_DEG = np.radians(5.5), np.radians(86.0), 40, 0.3


def history() -> str:
    def line(angle: float) -> float:
        return np.log(np.tan(angle)) + np.tan(angle) ** 2 / 2

    rate = (line(LAST) - line(FIRST)) / (DAYS * 86400)
    beta = rate * (A * C) ** 3 / ((A - C) * H**4)
    days = np.linspace(0, DAYS, 241)
    solution = solve_ivp(
        lambda _, nu: rate * 86400 * np.sin(nu) * np.cos(nu) ** 3,
        (0, DAYS),
        [FIRST],
        t_eval=days,
        rtol=1e-11,
        atol=1e-13,
    )
    angles = np.degrees(solution.y[0]) + np.random.default_rng(1988).normal(0, NOISE_DEG, days.size)
    header = [
        "# SYNTHETIC data, made by make_synthetic.py. These are not measurements of OFFEQ-1.",
        f"# Rimrott's law from 5.5 deg to 86 deg in {DAYS} days, plus Gaussian noise of {NOISE_DEG} deg.",
        "# The values below are assumed, and are not OFFEQ-1's.",
        f"# A = {A} kg m^2",
        f"# C = {C} kg m^2",
        f"# H = {H} N m s",
        f"# beta = {beta:.6e} W s^6",
        "time [d],nutation [deg]",
    ]
    return "\n".join([*header, *(f"{day:.6f},{angle:.3f}" for day, angle in zip(days, angles, strict=True))]) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("synthetic_offeq_like.csv").write_text(history())
