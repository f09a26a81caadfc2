"""A real damper on raw passes, and the total rate."""

from functools import cache

import numpy as np
import pytest
from flight import in_passes, measured
from scipy.integrate import solve_ivp
from support import assert_recovers, cli

import rbfit
from rbfit.telemetry import to_csv

MOMENTS, J, COUPLING, SPAN = (25.0, 24.0, 8.0), 0.006, 0.004, 2e4


@cache
def passes():
    (a, b, c), rate = MOMENTS, COUPLING / J

    def field(_, state):
        x, y, z, u, v, w = state
        hub = (
            (b - c) * y * z + COUPLING * (u - x),
            (c - a) * z * x + COUPLING * (v - y),
            (a - b) * x * y + COUPLING * (w - z),
        )
        return (
            hub[0] / a,
            hub[1] / b,
            hub[2] / c,
            v * z - w * y - rate * (u - x),
            w * x - u * z - rate * (v - y),
            u * y - v * x - rate * (w - z),
        )

    path = solve_ivp(field, (0, SPAN), [0.04, 0, 1] * 2, "DOP853", dense_output=True, rtol=1e-7, atol=1e-10).sol
    return measured(lambda time: path(time)[:3], in_passes(14, 80, span=SPAN))


def test_a_part_on_a_long_record_is_averaged_unasked_and_both_of_its_solutions_are_told(tmp_path):
    (path := tmp_path / "synthetic.csv").write_text(to_csv(passes().time, {"rates": passes().rates}))
    done = cli(
        "fit",
        path,
        "--part",
        "kane",
        "--set",
        "I3=8",
        "--set",
        f"kane_J={J}",
        "--free",
        "kane_damping=0.006",
        "--save",
        tmp_path / "fit.json",
    )
    result = rbfit.load(tmp_path / "fit.json")
    assert "averaged + kane" in done.out
    assert_recovers(result, kane_damping=COUPLING, I1=25.0, I2=24.0)
    assert result.errors["kane_damping"] < 0.01 * COUPLING
    # A loose sphere and a tight one take the same energy, about the coupling that matches the precession H / I1.
    (other,) = result.alternatives
    assert other["kane_damping"] == pytest.approx((J * 8 / 24.5) ** 2 / COUPLING, rel=0.05)


def test_a_total_rate_gives_the_time_constant():
    time, random = np.linspace(0, 2e6, 60), np.random.default_rng(0)
    angle = np.arctan(0.1 * np.exp(time / 4e5))
    data = rbfit.Telemetry(time, total_rate=np.hypot(np.cos(angle), np.sin(angle) / 3) + random.normal(0, 2e-3, 60))
    result = rbfit.fit(rbfit.EnergySink(A=3.0, C=1.0), data)
    assert_recovers(result, time_constant=4e5, nu0=np.arctan(0.1), H=1.0)
    assert result.errors["time_constant"] < 8e3 and not result.flags
