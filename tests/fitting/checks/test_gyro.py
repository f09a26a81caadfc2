import numpy as np
import pytest
from support import assert_recovers, noisy, scipy_solve

import rbfit

TIMES = np.arange(400.0)


@pytest.mark.parametrize("drift", [np.outer(TIMES / 400, [3, 1, -2]), np.outer(np.sin(TIMES / 70), [2, 1, 0])])
def test_a_drifting_bias_on_a_steady_spin_gives_no_ratios(drift):
    rates = noisy([0.0, 0.0, 1.0] + 1e-3 * drift, 5e-4)
    result = rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=TIMES, rates=rates))
    assert result.errors["ratio_min"] is result.errors["ratio_mid"] is None
    assert "drifting bias" in dict(result.warnings)["missing_term"]


def test_a_wobble_as_small_still_gives_them(spinner):
    result = rbfit.fit(rbfit.RigidBody(), spinner(TIMES, (0.003, 0.0, 1.0)))
    assert_recovers(result, ratio_min=2 / 3)
    assert not result.flags


@pytest.mark.parametrize("keep", [False, True])
def test_a_pinned_axis_is_named_and_gives_no_ratios(spinner, keep):
    x, y, _ = spinner(TIMES, (0.1, 0.0, 1.0))["rates"].T
    columns = {"time [s]": TIMES, "wx [rad/s]": x, "wy [rad/s]": y, "wz [rad/s]": np.full(400, 0.7)}
    result = rbfit.fit(rbfit.RigidBody(), rbfit.read(columns, keep_clipped=keep))
    assert result.errors["ratio_min"] is None
    assert "z axis is pinned" in dict(result.warnings)["check_input"]


def test_air_is_no_reason_to_doubt_a_throw_but_a_catch_is():
    moments, times = np.array([0.2, 0.81, 1.0]), np.arange(0, 0.9, 0.01)

    def field(_, w):
        return np.cross(moments * w, w) / moments - np.array([0.012, 0.002, 0.006]) * np.linalg.norm(w) * w

    rates = noisy(scipy_solve(field, [3.0, 20.0, 2.0], times), 0.003)
    result = rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=times, rates=rates))
    assert_recovers(result, ratio_min=0.2, ratio_mid=0.81)
    assert result.flags == {"correlated_residuals"}
    rates[70:] *= np.exp(-np.arange(20) / 3)[:, None]
    assert "poor_fit" in rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=times, rates=rates)).flags
