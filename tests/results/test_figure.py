import numpy as np
from support import euler_rates, noisy

import rbfit


def test_a_missing_axis_is_left_out_and_many_swings_get_a_close_up():
    times = np.linspace(0, 400, 800)
    rates = noisy(euler_rates(np.diag([0.45, 0.75, 1.0]), [0.3, 0.2, 1.6], times), 0.01)
    rates[:, 2] = np.nan
    known = rbfit.RigidBody(I1=0.45, I2=0.75, I3=1.0, drag=0.0, w0=rbfit.Free([0.3, 0.2, 1.6]))
    result = rbfit.fit(known, rbfit.Telemetry(time=times, rates=rates))
    whole, close = result.plot().axes[:2]
    assert [text.get_text() for text in close.get_legend().get_texts()] == ["x", "y"]
    assert np.ptp(close.get_xlim()) < np.ptp(whole.get_xlim()) / 10
    assert 0.009 < result.to_dict()["rms"]["rates"] < 0.011


def test_a_steady_spin_does_not_dwarf_the_wobble():
    times = np.linspace(0, 30, 200)
    rates = euler_rates(np.diag([2.0, 2.2, 3.0]), np.radians([3.0, 0.0, 120.0]), times)
    top = rbfit.fit(rbfit.RigidBody(), rbfit.Telemetry(time=times, rates=noisy(rates, 1e-4))).plot().axes[0]
    assert top.get_ylabel() == "rates [deg/s]\nless (0, 0, 120)"
    assert np.ptp(top.get_ylim()) < 10
