import numpy as np
import pytest
from support import assert_recovers, euler_rates, noisy

import rbfit

UNEVEN = np.cumsum(np.append(0, np.random.default_rng(0).uniform(25, 35, 79)))
EVEN = 16.0 * np.arange(120)  # the wobble takes about 21 s


@pytest.mark.parametrize("times", [UNEVEN, EVEN], ids=["by uneven steps", "by the polhode's shape"])
def test_the_right_alias_is_found(spinner, times):
    result = rbfit.fit(rbfit.RigidBody(), spinner(times))
    assert_recovers(result, ratio_min=2 / 3, ratio_mid=0.9)
    assert not result.flags


def test_aliases_that_fit_equally_are_listed_and_a_start_chooses(spinner):
    data = spinner(EVEN, (0.02, 0.0, 1.0))
    result = rbfit.fit(rbfit.RigidBody(), data)
    assert "multiple_solutions" in result.flags
    solutions = [(one["ratio_min"], one["ratio_mid"]) for one in (result.values, *result.alternatives)]
    assert min(abs(least - 2 / 3) for least, _ in solutions) < 0.005
    assert all(least + middle > 0.95 for least, middle in solutions)
    chosen = rbfit.fit(rbfit.RigidBody(I1=rbfit.Free(29.0), I2=rbfit.Free(26.0), I3=20.0), data)
    assert chosen.values["I1"] == pytest.approx(30.0, rel=0.01)


def test_a_lost_phase_is_a_poor_fit_though_it_looks_white(spinner):
    data = spinner(UNEVEN, (0.15, 0.03, 1.0), gamma=7e-5)
    rigid = rbfit.fit(rbfit.RigidBody(), data)
    assert "correlated_residuals" not in rigid.flags
    assert "polhode" in dict(rigid.warnings)["poor_fit"]
    damped = rbfit.fit(rbfit.DissipativeBody(I1=30.0, I2=27.0, I3=20.0), data)
    assert_recovers(damped, gamma=7e-5)
    assert not damped.flags


def test_a_round_satellite_that_is_sampled_slowly_is_not_suspected_of_wrong_units():
    times = 30.0 * np.arange(200)
    rates = euler_rates(np.diag([0.97, 0.985, 1.0]), [0.05, 0.03, 0.15], times)
    result = rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=times, rates=noisy(rates, 1e-4)))
    assert_recovers(result, ratio_min=0.97)
    assert not result.flags
