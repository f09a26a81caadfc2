import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rbfit.errors import InputError
from rbfit.telemetry import Telemetry, describe, read, to_csv

GYRO = "time [s],wx [rad/s],wy [rad/s],wz [rad/s]"
NAN = np.nan


@pytest.mark.parametrize(
    ("header", "name", "size"),
    [
        ("accel_{} [m/s^2]", "specific_force", 1),
        ("Acceleration {} (m/s²)", "specific_force", 1),
        ("a{} [g]", "specific_force", 9.80665),
        ("imu_acc_{}_mg", "specific_force", 9.80665e-3),
        ("acc_{}_m_s2", "specific_force", 1),
        ("gF{}", "specific_force", 9.80665),
        ("B{} [nT]", "magnetic_field", 1e-9),
        ("B_{} [T]", "magnetic_field", 1),
        ("Magnetic Field {} (µT)", "magnetic_field", 1e-6),
        ("mag_{}_uT", "magnetic_field", 1e-6),
        ("m{} [G]", "magnetic_field", 1e-4),
        ("{}mag [mG]", "magnetic_field", 1e-7),
        ("mag_{}", "magnetic_field", 1),
        ("mag {} [counts]", "magnetic_field", 1),
        ("sun_{}", "sun_vector", 1),
        ("Sun vector {} [-]", "sun_vector", 1),
    ],
)
def test_usual_names_and_units(load, header, name, size):
    data = load(f"time [s],{','.join(map(header.format, 'zxy'))}\n0,3,1,2\n1,6,4,5\n")
    assert list(data.channels) == [name]
    assert_allclose(data[name], size * np.array([[1, 2, 3], [4, 5, 6]]))


@pytest.mark.parametrize("header", ["sun angle [deg]", "Solar aspect angle (°)", "sun_angle_deg", "SAA [deg]"])
def test_sun_angle(load, header):
    assert_allclose(load(f"t [s],{header}\n0,90\n1,45\n").sun_angle, [np.pi / 2, np.pi / 4])


@pytest.mark.parametrize(
    "header", ["mag_bias_{} [nT]", "angular_acceleration_{}", "sun_eci_{}", "mag_dipole_{}", "ref_{}", "sun_{} [km]"]
)
def test_lookalikes_are_no_sensors(load, header):
    assert list(load(f"{GYRO},{','.join(map(header.format, 'xyz'))}\n0,1,2,3,4,5,6\n").channels) == ["rates"]


def test_a_field_in_counts_with_its_reference(load):
    data = load("time_s,mag_x,mag_y,mag_z,ref_x,ref_y,ref_z\n0,1,2,3,0,0,1\n1,0,0,0,0,1,0\n")
    assert_array_equal(data.magnetic_field, [[1, 2, 3], [NAN] * 3])
    assert_array_equal(data.field_reference, [[0, 0, 1], [0, 1, 0]])
    assert describe(data)["channels"]["magnetic_field"]["unit"] == ""


@pytest.mark.parametrize(
    ("header", "columns", "name", "row"),
    [
        ("wx [rad/s],wy [rad/s]", None, "rates", [1, 2, NAN]),
        ("gyro_z [rad/s],volts", None, "rates", [NAN, NAN, 1]),
        ("gyro_z [rad/s],gyro_x [rad/s]", {"rates": "2,3"}, "rates", [2, NAN, 1]),
        ("a [rad/s],b [rad/s]", {"rates": "a,,-b"}, "rates", [1, NAN, -2]),
        ("accel_z [m/s^2],volts", None, "specific_force", [NAN, NAN, 1]),
        ("wx [rad/s],wheel_momentum_z [N m s]", None, "wheel_momentum", [0, 0, 2]),
    ],
)
def test_one_or_two_axes(load, header, columns, name, row):
    data = load(f"time [s],{header}\n0,1,2\n", columns=columns)
    assert_array_equal(data[name], [row])
    assert "There is no" in data.source.notes[0]


def test_what_stands_in_does_not_join_the_usual_channels(load):
    data = load("time [s],nutation [deg],wx [deg/s],spin period [s],energy [J]\n0,1,2,3,4\n")
    assert list(data.channels) == ["nutation"]


@pytest.mark.parametrize("cells", ["1,2,3", "1,oops,3", "inf,1,1", ",,"])
@pytest.mark.parametrize("unit", ["[g]", "[furlongs]", ""])
def test_a_sensor_that_is_not_asked_for_changes_nothing(load, cells, unit):
    header = f"{GYRO},sigma,ax {unit},ay {unit},az {unit}\n"
    data = load(header + f"0,1,2,3,1,{cells}\n0,1,2,3,1,7,8,9\n0.5,,,,,4,5,6\n1,4,5,6,1,1,1,1\n")
    assert_array_equal(data.time, [0, 1])
    assert_array_equal(data.rates, [[1, 2, 3], [4, 5, 6]])
    assert list(data.sigma) == ["rates"]


def test_a_sensor_that_is_asked_for_keeps_its_own_times(load):
    text = f"{GYRO},Bx [T],By [T],Bz [T]\n0,1,2,3,,,\n0.5,,,,4,5,6\n1,4,5,6,,,\n"
    assert "--sensor magnetometer" in load(text).source.notes[0]
    data = load(text, sensors=["magnetometer"])
    assert_array_equal(data.only(["magnetic_field"]).time, [0.5])
    assert_array_equal(data.only(["rates"]).time, [0, 1])
    with pytest.raises(InputError, match="No sun column.*--column sun_angle="):
        load(text, sensors=["sun"])
    with pytest.raises(InputError, match="--unit specific_force"):
        load(f"{GYRO},acc_x\n0,1,2,3,4\n", sensors=["accelerometer"])


@pytest.mark.parametrize("header", ["spin_period_s", "Period [s]", "rotation period (s)"])
def test_a_spin_period_becomes_a_rate(load, header):
    data = load(f"time_days,{header},sigma [ms]\n0,2,10\n1,4,10\n")
    assert_allclose(data.spin_rate, [np.pi, np.pi / 2])
    assert_allclose(data.sigma["spin_rate"], data.spin_rate * 0.01 / [2, 4])


def test_a_history_reads_back(load):
    rng = np.random.default_rng(0)
    names = ["nutation", "spin_rate", "energy", "momentum"]
    channels, sigma = ({name: rng.random(5) for name in names} for _ in range(2))
    data = load(to_csv(np.arange(5), channels, sigma=sigma))
    for name in names:
        assert_array_equal(data[name], channels[name])
        assert_array_equal(data.sigma[name], sigma[name])
    assert data.source.derived == ("energy", "momentum")
    assert not data.source.notes


def test_every_sensor_reads_back(load):
    rng = np.random.default_rng(0)
    channels = {name: rng.random((4, 3)) for name in ("specific_force", "sun_vector", "magnetic_field")}
    channels |= {"field_reference": rng.random((4, 3)), "sun_angle": rng.random(4)}
    data = load(to_csv(np.arange(4), channels, sigma={"magnetic_field": 0.5}))
    for name, values in channels.items():
        assert_array_equal(data[name], values)
    assert_array_equal(data.sigma["magnetic_field"], 0.5)


def test_an_energy_or_momentum_of_ones_own_keeps_any_shape():
    assert Telemetry([0, 1], momentum=np.ones((2, 3))).momentum.shape == (2, 3)
    data = read({"time [s]": [0], "nu [rad]": [1], "E": [5]}, columns={"energy": "E"})
    assert (data.energy[0], data.source.derived) == (5, ())


@pytest.mark.parametrize("unit", ["0.0625deg/s", "1/16 deg/s", "62.5 mdps/LSB", "16 LSB/(deg/s)", "6.25e-2*°/s"])
def test_counts_with_a_scale(load, unit):
    data = load("ticks,GyX,GyY,GyZ\n10,16,32,-48\n", columns={"time": "ticks"}, units={"rates": unit, "time": "0.1s"})
    assert_allclose(np.degrees(data.rates), [[1, 2, -3]])
    assert_allclose(data.time, [1])


def test_turns_per_minute_and_mavlink_names(load):
    assert_allclose(load("Zeit [s];Drehzahl [1/min]\n0;60\n").spin_rate, [2 * np.pi])
    data = load("time [s],yawspeed,rollspeed,pitchspeed\n0,3,1,2\n")
    assert_array_equal(data.rates, [[1, 2, 3]])


def test_a_wheel_without_an_axis_is_asked_about(load):
    text = f"{GYRO},wheel momentum [Nms]\n0,1,2,3,4\n"
    assert "--column wheel_momentum_z=" in load(text).source.notes[0]
    assert_array_equal(load(text, columns={"wheel_momentum_y": "wheel momentum"}).wheel_momentum, [[0, 4, 0]])


def test_an_orientation_that_was_never_filled_in(load):
    assert list(load(f"{GYRO},qx,qy,qz,qw\n0,1,2,3,0,0,0,0\n").channels) == ["rates"]
