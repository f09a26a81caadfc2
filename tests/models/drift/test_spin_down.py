import numpy as np
import pytest
from support import assert_recovers, noisy, scipy_solve

import rbfit

TIME = np.linspace(0, 1e7, 40)


def spin(first, drag):
    return rbfit.Telemetry(
        time=TIME, spin_rate=noisy(scipy_solve(lambda _, w: -drag * w, [first], TIME)[:, 0], 0.01, 1)
    )


@pytest.mark.parametrize(("first", "drag"), [(6.0, 6e-8), (-6.0, 6e-8), (0.3, -3e-7), (6.0, 2e-6)])
def test_a_spin_slows_down_or_speeds_up(first, drag):
    result = rbfit.fit(rbfit.SpinDown(), spin(first, drag))
    assert_recovers(result, spin_rate0=first, drag=drag, time_constant=1 / abs(drag))
    assert not result.warnings


def test_a_steady_spin_has_no_time_constant():
    result = rbfit.fit(rbfit.SpinDown(), spin(6.0, 0.0))
    assert_recovers(result, drag=0.0)
    assert result.errors["time_constant"] is None


def test_a_drift_law_says_that_it_infers_the_angle():
    result = rbfit.fit(rbfit.EnergySink(), spin(6.0, 6e-8))
    assert any(flag.code == "check_input" and "--model spin-down" in flag.message for flag in result.warnings)
