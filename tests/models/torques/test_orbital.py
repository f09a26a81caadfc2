"""A craft in a low orbit at the full rate, against SciPy."""

import io

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from orbiting import stamps, tle
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation
from support import assert_recovers, cli, noisy, scipy_solve

import rbfit
from rbfit.models.attachment import Motion
from rbfit.results.motion import Trajectory

MOMENTS, W0, ATTITUDE = np.array([0.02, 0.028, 0.035]), [0.03, -0.02, 0.05], [0.4, -0.9, 0.3]
BODY = dict(zip(("I1", "I2", "I3"), MOMENTS, strict=True))
DIPOLE, THERMAL, OFFSET = np.array([0.02, -0.01, 0.03]), np.array([7e-5, -5e-5, 9e-5]), np.array([4e-6, -2e-6, 6e-6])
START, TIME = 900.0, np.arange(0, 600.0, 5)  # it leaves the Earth's shadow on the way
EPOCH = str(stamps([START])[0])


@pytest.fixture(scope="module")
def clock():
    return rbfit.read({"UTC": stamps(START + TIME), "nutation [deg]": 1 + TIME / 1e3}, orbit=io.StringIO(tle()))


def flown(clock, times=TIME, tensor=0.0, air=(0, 0, 0)):
    """The rates and the attitude under the dipole, the gravity gradient and whatever else is given."""
    grid = np.arange(0, times[-1] + 4, 2.0)
    around = {name: CubicSpline(grid, values) for name, values in clock.surroundings(grid).items()}

    def field(t, y):
        w, back = y[:3], Rotation.from_quat(y[3:]).as_matrix().T
        r, v, b, change = (back @ around[n](t) for n in ("orbit_position", "wind", "field_reference", "field_rate"))
        torque = np.cross(DIPOLE + np.dot(tensor, np.cross(w, b) - change), b)
        torque += 3 * 3.986004418e14 / np.linalg.norm(r) ** 5 * np.cross(r, MOMENTS * r)
        torque += np.cross(air, -around["air_density"](t) * np.linalg.norm(v) * v / 2)
        turning = np.append(y[6] * w + np.cross(y[3:6], w), -y[3:6] @ w) / 2
        return np.append((np.cross(MOMENTS * w, w) + torque) / MOMENTS, turning)

    states = scipy_solve(field, np.append(W0, Rotation.from_rotvec(ATTITUDE).as_quat()), times)
    return states[:, :3], Rotation.from_quat(states[:, 3:])


@pytest.fixture(scope="module")
def truth(clock):
    return flown(clock, np.arange(0, 900.0, 5))


@pytest.fixture(scope="module")
def record(clock, truth):
    rates, back, around = truth[0][: len(TIME)], truth[1][: len(TIME)].inv(), clock.surroundings()
    celsius = 10 + 15 * np.sin(TIME / 90)
    stray = np.where(around["sunlight"][:, None] < 1, [0.6, 0, 0.8], back.apply(around["sun_reference"]))
    vectors = {
        "gyro_{} [rad/s]": noisy(rates + np.outer(celsius - 20, THERMAL), 5e-5),
        "mag_{} [T]": noisy(back.apply(around["field_reference"]) + OFFSET, 1e-7, 1),
        "sun_{}": noisy(stray, 2e-3, 2),
    }
    columns = {name.format(axis): values[:, k] for name, values in vectors.items() for k, axis in enumerate("xyz")}
    return rbfit.read({"UTC": stamps(START + TIME), "gyro_temp [degC]": celsius} | columns)


class Lamp(rbfit.Sensor):
    reads = ("sunlight",)

    def observe(self, t, motion, state):
        return {"light": self.context["sunlight"]}


def test_every_torque_and_sensor_in_orbit(clock):
    tensor, air = np.array([[900.0, 100, 0], [100, 500, -200], [0, -200, 400]]), [0.01, 0.02, -0.01]
    rates, attitude = flown(clock, tensor=tensor, air=air)
    torques = [
        rbfit.Dipole(dipole=DIPOLE),
        rbfit.EddyCurrents(magnetic_tensor=600.0, magnetic_anisotropy=[300, -100, 100, 0, -200]),
        rbfit.Air(air_moment=air),
        rbfit.OrbitGravity(),
    ]
    sensors = [rbfit.Magnetometer(), rbfit.SunSensor(), Lamp()]
    craft = rbfit.RigidBody(**BODY, w0=W0, attitude0=ATTITUDE, torques=torques, sensors=sensors)
    seen, around = rbfit.simulate(craft, TIME, orbit=clock.orbit, epoch=EPOCH), clock.surroundings()
    np.testing.assert_allclose(seen["rates"], rates, atol=2e-8)  # the weakest torque moves them by 1e-4
    np.testing.assert_allclose(seen["magnetic_field"], attitude.inv().apply(around["field_reference"]), atol=1e-10)
    lit = around["sunlight"]
    assert lit.min() == 0 and lit.max() == 1
    np.testing.assert_allclose(seen["light"], lit, atol=0.01)
    np.testing.assert_allclose(
        seen["sun_vector"], attitude.inv().apply(around["sun_reference"]) * lit[:, None], atol=0.01
    )


def test_eddy_currents_average_to_eddy_braking():
    fields, rates = 3e-5 * np.vstack([np.eye(3), -np.eye(3)]), jnp.array([0.1, -0.2, 0.3])
    motion = Motion(rates, rates, jnp.eye(3), jnp.array([0.1, 0.7, -0.5, 0.5]))

    def torque(field):
        context = {"field_reference": field, "field_rate": jnp.zeros(3)}
        return rbfit.EddyCurrents(magnetic_tensor=500.0).filled({"context": context}).torque(0.0, motion, None)

    np.testing.assert_allclose(jax.jit(jax.vmap(torque))(fields).mean(axis=0), -2 / 3 * 500 * 9e-10 * rates, rtol=1e-12)


def test_a_fit_takes_its_surroundings_from_the_orbit_and_predicts_beyond_the_record(record, clock, truth, tmp_path):
    torques, sensors = [rbfit.Dipole(), rbfit.OrbitGravity()], [rbfit.SunSensor()]
    craft = rbfit.RigidBody(I3=0.035, drag=0.0, bias_thermal=rbfit.Free(), torques=torques, sensors=sensors)
    result = rbfit.fit(craft, record.with_orbit(clock.orbit))
    assert set(result.residuals) == {"rates", "magnetic_field", "sun_vector"} and not result.flags, result
    assert_recovers(result, dipole=DIPOLE, bias_thermal=THERMAL, field_offset=OFFSET, ratio_min=0.02 / 0.035)
    assert np.max(result.errors["dipole"]) < 1e-3
    result.save(tmp_path / "fit.json")
    again = rbfit.load(tmp_path / "fit.json")
    with pytest.raises(rbfit.InputError, match="knows its orbit for 595 s"):
        rbfit.simulate(again.model, 895.0)
    momentum = Trajectory(again).curves(np.array([895.0]), ())["momentum"].value
    np.testing.assert_allclose(momentum, np.linalg.norm(MOMENTS * truth[0][-1]), rtol=1e-3)


def test_with_no_orbit_the_magnetometer_gives_the_field_to_sparse_beacons(clock):
    """The dipole causes all of this cube's wobble, and its gyro's bias is larger than its spin."""
    cube, bias = {"I1": 0.0020, "I2": 0.00202, "I3": 0.00201, "axes": [0, 0, 0]}, np.array([0.03, 0.04, -0.02])
    sensor, magnet = rbfit.Magnetometer(field_offset=5 * OFFSET), rbfit.Dipole(dipole=DIPOLE)
    craft = rbfit.RigidBody(**cube, w0=[0.01, 0, 0.02], attitude0=ATTITUDE, bias=bias, torques=magnet, sensors=sensor)
    seen = rbfit.simulate(craft, time := TIME[:60:4], orbit=clock.orbit, epoch=EPOCH)
    data = rbfit.Telemetry(
        time, rates=noisy(seen["rates"], 2e-4), magnetic_field=noisy(seen["magnetic_field"], 2e-7, 1)
    )
    result = rbfit.fit(rbfit.RigidBody(**cube, drag=0.0, bias=rbfit.Free(), torques=rbfit.Dipole()), data)
    assert_recovers(result, dipole=DIPOLE, bias=bias, field_offset=5 * OFFSET)
    assert np.max(result.errors["dipole"]) < 3e-3


def test_with_no_model_named_the_orbit_brings_its_torques(record, clock):
    data = record.without(["sun_vector"]).with_orbit(clock.orbit)
    result = rbfit.fit_auto(data, known={"I3": 0.035, "drag": 0.0, "bias_thermal": THERMAL})
    assert "dipole" in result.choice and not result.flags
    assert_recovers(result, dipole=DIPOLE, ratio_min=0.02 / 0.035)


def test_a_slow_tumble_that_is_fitted_as_free_names_the_orbit(record):
    result = rbfit.fit(rbfit.RigidBody(bias_thermal=THERMAL), record.only(["rates", "temperature"]))
    assert "--orbit" in next(flag.message for flag in result.warnings if flag.code == "missing_term")
    assert "air" not in " ".join(flag.message for flag in result.warnings)


@pytest.mark.parametrize(
    ("craft", "channels", "says"),
    [
        (rbfit.RigidBody(torques=rbfit.Dipole()), ["rates"], "--orbit FILE.*magnetometer"),
        (rbfit.RigidBody(torques=rbfit.Air()), ["rates", "magnetic_field"], "--orbit FILE"),
        (rbfit.RigidBody(bias_thermal=rbfit.Free()), ["rates"], "--column temperature="),
    ],
)
def test_what_lacks_its_surroundings_is_refused(record, craft, channels, says):
    with pytest.raises(rbfit.InputError, match=says):
        rbfit.fit(craft, record.only(channels))


def test_a_field_in_counts_gives_no_dipole(record):
    counts = rbfit.Telemetry(TIME, rates=record.rates, magnetic_field=1e7 * record.magnetic_field)
    with pytest.raises(rbfit.InputError, match="in tesla.*--unit magnetic_field"):
        rbfit.fit(rbfit.RigidBody(torques=rbfit.Dipole()), counts)


def test_the_command_writes_a_record_that_its_orbit_fits(truth, tmp_path):
    (path := tmp_path / "craft.tle").write_text(tle())
    values = BODY | {"w0": W0, "attitude0": ATTITUDE, "dipole": DIPOLE}
    words = [f"--set={name}={','.join(map(str, np.atleast_1d(value)))}" for name, value in values.items()]
    words += ["--model", "rigid", "--torque", "dipole", "--torque", "gravity-gradient"]
    words += ["--duration", "595", "--samples", "120"]
    assert cli("simulate", *words, "--orbit", path, "--epoch", EPOCH, "--output", tmp_path / "a.csv").status == 0
    data = rbfit.read(tmp_path / "a.csv", orbit=path)
    assert data.source.epoch == "2024-03-01T00:15:00"
    np.testing.assert_allclose(data.rates, truth[0][:120], atol=2e-8)
    assert "days from the data" in cli("simulate", *words, "--orbit", path, "--epoch", "2024-06-01").err
