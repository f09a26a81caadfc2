import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from support import assert_recovers, cli, noisy, scipy_solve

import rbfit
from rbfit.guides.guide import guide_for
from rbfit.telemetry import to_csv

TIMES = np.linspace(0, 12000, 300)
MU, MOMENTS = 3.986e14, np.array([11.0, 8.0, 5.0])
ORBIT = {"mu": MU, "r0": [7.2e6, 0.0, 0.0], "v0": [0.0, 7000.0, 3500.0]}
FLAGS = [f"--set={name}={str(value).strip('[]')}" for name, value in ORBIT.items()]


def reference(w0, attitude0=(0, 0, 0), gamma=0.0):
    """With a rotation matrix in place of the quaternion."""

    def field(_, y):
        w, r, turn = y[:3], y[3:6], y[9:].reshape(3, 3)
        seen, h, distance = r @ turn, MOMENTS * w, np.linalg.norm(r)
        torque = 3 * MU / distance**5 * np.cross(seen, MOMENTS * seen) + gamma * np.cross(h, np.cross(h, w))
        return [*(np.cross(h, w) + torque) / MOMENTS, *y[6:9], *-MU * r / distance**3, *np.cross(turn, w).ravel()]

    first = [*w0, *ORBIT["r0"], *ORBIT["v0"], *Rotation.from_rotvec(attitude0).as_matrix().ravel()]
    return scipy_solve(field, first, TIMES)[:, :3]


def body(w0, attitude0, **orbit):
    return rbfit.GravityGradientBody(I1=11.0, I2=8.0, I3=5.0, w0=w0, attitude0=attitude0, **ORBIT | orbit)


def test_the_motion_agrees_with_scipy():
    start = [2e-3, -1e-3, 3e-3], [0.5, -1.0, 0.3]
    assert_allclose(rbfit.simulate(body(*start), TIMES)["rates"], reference(*start), atol=1e-10)


def test_a_small_libration_has_the_textbook_frequency():
    motion = np.sqrt(MU / 7.2e6**3)
    # The long axis, z, points at the centre, and the x axis along the orbit's normal.
    pointing = body([motion, 0, 0], [1e-4, 0, 0], r0=[0, 0, 7.2e6], v0=[0, -7.2e6 * motion, 0])
    frequency = motion * np.sqrt(3 * (8 - 5) / 11)
    swing = rbfit.simulate(pointing, TIMES)["rates"][:, 0] - motion
    assert_allclose(swing, -1e-4 * frequency * np.sin(frequency * TIMES), atol=1e-12)


@pytest.mark.parametrize("w0", [[3e-3, 1e-3, -4e-3], [0.0, 1e-4, 0.0]], ids=["tumbling", "nearly at rest"])
def test_the_command_line_recovers_the_ratios(w0, tmp_path):
    (path := tmp_path / "gyro.csv").write_text(to_csv(TIMES, {"rates": noisy(reference(w0), 1e-5)}))
    assert cli("fit", path, "--model=gravity-gradient", *FLAGS, "--save", tmp_path / "fit.json").status == 0
    result = rbfit.load(tmp_path / "fit.json")
    assert_recovers(result, ratio_min=5 / 11, ratio_mid=8 / 11)
    assert type(result.model) is rbfit.GravityGradientBody
    assert not result.flags


def test_a_free_attitude_is_found_up_to_half_a_turn_about_the_orbits_normal():
    attitude = Rotation.from_rotvec([1.5, -2.0, 0.7])
    data = rbfit.Telemetry(time=TIMES, rates=noisy(reference([1e-3, 2e-3, -1e-3], attitude.as_rotvec()), 1e-5))
    result = rbfit.fit(rbfit.GravityGradientBody(**ORBIT, attitude0=rbfit.Free()), data)
    assert_recovers(result, ratio_min=5 / 11, ratio_mid=8 / 11)
    assert result.flags == {"multiple_solutions"}
    found = [result.values["attitude0"], [result.alternatives[0][f"attitude0_{axis}"] for axis in "xyz"]]
    assert_allclose(sorted((Rotation.from_rotvec(found) * attitude.inv()).magnitude()), [0, np.pi], atol=0.02)


def test_the_torque_composes_with_dissipation(tmp_path):
    rates = noisy(reference([3e-3, 1e-3, -4e-3], gamma=0.8), 1e-5)
    (path := tmp_path / "gyro.csv").write_text(to_csv(TIMES, {"rates": rates}))
    model = ["--model=dissipative", "--torque=gravity-gradient", "--set=I3=5"]
    assert cli("fit", path, *model, *FLAGS, "--save", tmp_path / "fit.json").status == 0
    assert_recovers(rbfit.load(tmp_path / "fit.json"), gamma=0.8, I1=11.0, I2=8.0)


def test_a_fit_needs_the_orbit():
    data = rbfit.Telemetry(time=TIMES, rates=np.ones((300, 3)))
    for model in (rbfit.GravityGradientBody(mu=MU), rbfit.RigidBody(torques=rbfit.GravityGradient())):
        with pytest.raises(rbfit.InputError, match="needs the orbit"):
            rbfit.fit(model, data)
    assert not guide_for(rbfit.GravityGradientBody()).contenders(["rates"])
    assert guide_for(rbfit.GravityGradientBody(**ORBIT)).contenders(["rates"])
