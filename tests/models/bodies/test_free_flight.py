import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from support import assert_recovers, cli, noisy, scipy_solve

import rbfit

TIMES = np.linspace(0, 1.5, 200)
MOMENTS = {"I1": 0.02, "I2": 0.05, "I3": 0.06}
THROW = {"w0": [5.0, -3.0, 4.0], "r0": [1.0, 2.0, 1.5], "v0": [2.0, -1.0, 7.0], "offset": [0.1, -0.05, 0.2], "g": 9.81}


def pushed(**changes):
    loads = {"mass": 0.4, "force": [0.3, -0.2, 1.0], "torque": [0.01, 0.03, -0.02]}
    return rbfit.FreeFlight(**MOMENTS | THROW | loads | {"yaw0": 0.4, "pitch0": 0.2, "roll0": -1.0} | changes)


def test_twelve_states_agree_with_the_equations_of_the_reference_point():
    body, inertia = pushed(), np.array(list(MOMENTS.values()))

    def field(_, y):
        (_, pitch, roll), w, turn = y[3:6], y[9:], Rotation.from_euler("ZYX", y[3:6])
        change = (np.cross(inertia * w, w) + body.torque) / inertia
        relative = body.force / body.mass - np.cross(change, body.offset) - np.cross(w, np.cross(w, body.offset))
        across = w[1] * np.sin(roll) + w[2] * np.cos(roll)
        angles = [across / np.cos(pitch), w[1] * np.cos(roll) - w[2] * np.sin(roll), w[0] + across * np.tan(pitch)]
        return np.concatenate([y[6:9], angles, turn.apply(relative) - [0, 0, 9.81], change])

    expected = scipy_solve(field, np.concatenate([body.r0, [0.4, 0.2, -1.0], body.v0, body.w0]), TIMES)
    found, attitude = rbfit.simulate(body, TIMES), Rotation.from_euler("ZYX", expected[:, 3:6])
    assert_allclose(np.hstack([found["position"], found["velocity"]]), expected[:, [0, 1, 2, 6, 7, 8]], atol=1e-7)
    assert_allclose(found["rates"], expected[:, 9:], atol=1e-7)
    assert_allclose(found["acceleration"], [field(0, y)[6:9] for y in expected], atol=1e-6)
    for sequence, names in (("ZYX", ("yaw", "pitch", "roll")), ("ZXZ", ("phi", "theta", "psi"))):
        assert_allclose(np.column_stack([found[name] for name in names]), attitude.as_euler(sequence), atol=1e-6)


def test_the_centre_of_mass_follows_a_parabola_whatever_the_body_does():
    found = rbfit.simulate(pushed(force=[0, 0, 0], torque=[0, 0, 0]), TIMES)
    assert_allclose(np.diff(found["centre_of_mass"], 2, axis=0) / TIMES[1] ** 2, [[0, 0, -9.81]] * 198, atol=1e-6)
    assert_allclose(found["energy"], found["energy"][0], rtol=1e-9)


def test_passing_through_ninety_degrees_of_pitch_is_uneventful():
    rate = np.pi / 2 / TIMES[50]
    found = rbfit.simulate(pushed(torque=[0, 0, 0], w0=[0, rate, 0], yaw0=0.0, pitch0=0.0, roll0=0.0), TIMES)
    expected = Rotation.from_rotvec(np.outer(TIMES, [0, rate, 0]))
    angles = np.column_stack([found["yaw"], found["pitch"], found["roll"]])
    assert angles[50, 1] == pytest.approx(np.pi / 2, abs=1e-9)
    assert (Rotation.from_euler("ZYX", angles) * expected.inv()).magnitude().max() < 1e-8


def test_an_attitude_can_be_given_as_z_x_z_angles():
    attitude = rbfit.FreeFlight(phi0=0.3, theta0=1.0, psi0=-2.0).initial_attitude()
    assert_allclose(attitude, Rotation.from_euler("ZXZ", [0.3, 1.0, -2.0]).as_quat(), atol=1e-14)


def test_a_known_force_history_accelerates_along_the_bodys_axis():
    thrust = rbfit.KnownInputs([0.0, 2.0], force=[[0, 0, 0], [8.0, 0, 0]])
    rocket = rbfit.FreeFlight(**MOMENTS, w0=[0, 0, 0], yaw0=np.pi / 2, mass=2.0, torques=thrust)
    change = rocket.vector_field(1.5, rocket.initial_state())
    assert_allclose(change[-3:], [0, 3.0, -9.80665], atol=1e-12)


def test_the_command_line_recovers_offset_gravity_and_inertia(tmp_path):
    values = MOMENTS | THROW | {"attitude0": [1.0, -2.0, 0.5]}
    given = [word for name, value in values.items() for word in ("--set", f"{name}={str(value).strip('[]')}")]
    noise = ["--noise", "position=2mm", "--noise", "quaternion=0.2deg", "--channels", "position,quaternion"]
    path = tmp_path / "throw.csv"
    assert cli("simulate", "--model", "free-flight", *given, *noise, "--duration", 1.5, "--output", path).status == 0
    run = cli("fit", path, "--model", "free-flight", "--json").json
    assert not run["warnings"]
    truth = {"offset_x": 0.1, "offset_y": -0.05, "offset_z": 0.2, "g": 9.81, "ratio_min": 1 / 3, "ratio_mid": 5 / 6}
    for name, value in truth.items():
        assert abs(run["estimates"][name]["value"] - value) < 4 * run["estimates"][name]["error"] < 0.02


def test_a_path_alone_gives_gravity():
    path = np.array([1.0, 2.0, 0.0]) + np.outer(TIMES, [3.0, 0.0, 6.0]) - np.outer(TIMES**2, [0, 0, 1.62 / 2])
    result = rbfit.fit(rbfit.FreeFlight(), rbfit.Telemetry(time=TIMES, position=noisy(path, 0.01)))
    assert_recovers(result, g=1.62, v0=[3.0, 0.0, 6.0])
    assert not result.flags


def test_an_offset_without_any_rotation_is_refused():
    with pytest.raises(rbfit.InputError, match="depends on the rotation"):
        rbfit.fit(rbfit.FreeFlight(offset=rbfit.Free()), rbfit.Telemetry(time=TIMES, position=np.ones((200, 3))))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"mass": -1.0}, "mass .* must be positive"),
        ({"yaw0": 0.1, "theta0": 0.2}, "one form"),
        ({"ratio_min": 0.5, "torque": [0, 0, 1.0]}, "in place of the ratios"),
        ({**MOMENTS, "w0": [0, 0, 1.0], "force": [0, 0, 1.0]}, "needs a value for mass"),
    ],
)
def test_invalid_values_are_refused(values, message):
    with pytest.raises(rbfit.InputError, match=message):
        rbfit.simulate(rbfit.FreeFlight(**values), 1.0)
