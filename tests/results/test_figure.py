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
