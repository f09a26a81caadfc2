import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from support import cli, euler_rates, noisy

import rbfit
from rbfit.telemetry import to_csv

MOMENTS, AXES = np.array([4.0, 2.0, 3.0]), [0.3, -0.2, 0.5]
TURN = Rotation.from_rotvec(AXES).as_matrix()
TENSOR = TURN @ np.diag(MOMENTS) @ TURN.T


@pytest.mark.parametrize("w0", [[1.0, 0.2, 0.5], [0.1, -1.0, 0.5]], ids=["about the largest", "about the smallest"])
def test_the_ellipsoid_rolls_on_the_plane_without_slipping(w0):
    rolling = rbfit.poinsot(rbfit.RigidBody(I1=4.0, I2=2.0, I3=3.0, axes=AXES, w0=TURN @ w0))
    momentum, twice_energy = TENSOR @ TURN @ w0, MOMENTS @ np.square(w0)
    assert_allclose(rolling.polhode, euler_rates(TENSOR, TURN @ w0, rolling.times), atol=1e-8)
    assert_allclose(np.linalg.norm(rolling.polhode @ rolling.axes / rolling.semi_axes, axis=1), 1)
    assert_allclose(rolling.distance * rolling.normal, twice_energy * momentum / (momentum @ momentum))
    assert_allclose(np.sum(rolling.herpolhode**2, axis=1) + rolling.distance**2, np.sum(rolling.polhode**2, axis=1))
    on_body, on_plane = (np.linalg.norm(np.diff(c, axis=0), axis=1) for c in (rolling.polhode, rolling.herpolhode))
    assert_allclose(on_plane, on_body, rtol=1e-3)
    half, whole = euler_rates(TENSOR, TURN @ w0, rolling.period * np.array([0.5, 1]))
    assert_allclose(whole, TURN @ w0, atol=1e-8)
    assert np.linalg.norm(half - whole) > 0.5


@pytest.mark.parametrize(
    ("moments", "w0"),
    [((2, 2, 3), [0.3, 0, 1]), ((2, 2, 2), [0.3, 0, 1]), ((2, 3, 4), [0, 1, 0]), ((2, 2, 1), [1, 0, 0])],
)
def test_degenerate_bodies_can_be_drawn(moments, w0):
    rolling = rbfit.poinsot(rbfit.RigidBody(I1=moments[0], I2=moments[1], I3=moments[2], w0=w0))
    assert np.ptp(np.linalg.norm(rolling.herpolhode, axis=1)) < 1e-8
    assert len(rolling.plot().axes) == 2


def test_a_gyro_record_with_drag_lies_on_its_ellipsoid(tmp_path):
    times = np.linspace(0, 30, 300)
    rates = noisy(euler_rates(TENSOR, [0.4, 0.3, 1.0], times, drag=0.02), 0.003)
    (path := tmp_path / "gyro.csv").write_text(to_csv(times, {"rates": rates}))
    run = cli("stability", path, "--plot", tmp_path / "ellipsoid.png", "--json").json
    assert not run["absolute"]
    assert [axis["rigid"] for axis in run["axes"]] == ["stable", "stable", "unstable"]
    assert (tmp_path / "ellipsoid.png").read_bytes().startswith(b"\x89PNG")

    (result := rbfit.fit(rbfit.RigidBody(), rbfit.read(path))).save(tmp_path / "fit.json")
    assert cli("stability", tmp_path / "fit.json", "--json").json["axes"] == run["axes"]
    rolling = rbfit.poinsot(result)
    radii = np.linalg.norm(rolling.measured @ rolling.axes / rolling.semi_axes, axis=1)
    assert abs(radii.mean() - 1) < 1e-3 < radii.std() < 0.01


def test_a_body_at_rest_is_refused():
    with pytest.raises(rbfit.InputError, match="initial rates"):
        rbfit.poinsot(rbfit.RigidBody(I1=2.0, I2=3.0, I3=4.0))
