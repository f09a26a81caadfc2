import numpy as np
import pytest
from scipy.integrate import solve_ivp

from rbfit.telemetry import read


@pytest.fixture
def load(tmp_path):
    """Save text or bytes as a file, and read it."""

    def load(content, **options):
        path = tmp_path / "synthetic.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, **options)

    return load


@pytest.fixture(scope="session")
def tumble():
    """Free rotation by SciPy: times, body rates and attitudes (scalar last)."""

    def tumble(moments=(0.21, 0.8, 1.0), start=(1.0, 2.0, 0.8), step=0.02, count=300):
        inertia, time = np.array(moments), step * np.arange(count)

        def field(_, y):
            w, v, s = y[:3], y[3:6], y[6]
            return [*(np.cross(inertia * w, w) / inertia), *((s * w + np.cross(v, w)) / 2), -v @ w / 2]

        y = solve_ivp(field, time[[0, -1]], [*start, 0.5, 0.5, 0.5, 0.5], t_eval=time, rtol=1e-7, atol=1e-9).y.T
        return time, y[:, :3], y[:, 3:]

    return tumble
