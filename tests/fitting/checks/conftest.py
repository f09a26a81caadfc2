import numpy as np
import pytest
from support import noisy, scipy_solve

import rbfit


@pytest.fixture
def spinner():
    """Synthetic rates from SciPy, of a body with moments of 30, 27 and 20, as a gyro `reads` them."""

    def record(
        times, w0=(0.35, 0.05, 1.0), rotor=(0, 0, 0), eddy=0.0, gamma=0.0, drag=0.0, reads=None, sigma=4e-4, seed=0
    ):
        moments, times = np.array([30.0, 27.0, 20.0]), np.asarray(times, float)

        def cross(a, b):
            return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])

        def field(_, w):
            h = moments * w + rotor
            gyroscopic = cross(h, w)
            return (gyroscopic + gamma * cross(h, gyroscopic) - eddy * w) / moments - drag * w

        rates = scipy_solve(field, w0, times)
        return rbfit.Telemetry(time=times, rates=noisy(reads(times, rates) if reads else rates, sigma, seed))

    return record
