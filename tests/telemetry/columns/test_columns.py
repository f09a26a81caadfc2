"""Headers, roles and units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from rbfit.errors import InputError

DEG, RPM = np.pi / 180, np.pi / 30


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        *[(h, 1) for h in ("t [s]", "time/s", "Time in s", "seconds_elapsed", "Time (sec)", "Time, s", "time_s")],
        *[(h, 1e-3) for h in ("timeMs", "TIME [MS]", "Time (Ms)", "millis", "timestamp_ms")],
        *[(h, 3600) for h in ("t / h", "Hours", "Elapsed Time (hrs)", "MET [h]", "time (hours since launch)")],
        *[(h, 86400) for h in ("days since launch", "Day", "t_d", "DOY", "Day of year", "Zeit [Tage]")],
        ("TimeUS", 1e-6),
        ("time [µs]", 1e-6),
        ("time_min", 60),
    ],
)
def test_time_headers(load, header, seconds):
    assert_allclose(load(f"{header};nutation [deg]\n2;1\n3;2\n").time, [2 * seconds, 3 * seconds])


@pytest.mark.parametrize(
    ("header", "channel", "scale"),
    [
        *[(h, "nutation", DEG) for h in ("Coning Angle (degrees)", "nu_deg", "ν [°]", "nutation°", "NutationDeg")],
        *[(h, "nutation", DEG) for h in ("Nutation [Grad]", "nutation (º)", "theta [deg]", "SC1.NUT_ANG [deg]")],
        ("nutation [mrad]", "nutation", 1e-3),
        ("half-cone angle / rad", "nutation", 1),
        ("Spin Rate (RPM)", "spin_rate", RPM),
        ("spin_rpm", "spin_rate", RPM),
        ("Drehzahl [U/min]", "spin_rate", RPM),
        ("spin frequency [Hz]", "spin_rate", 2 * np.pi),
        ("precession_rate_deg_s", "precession_rate", DEG),
        ("tilt [deg]", "tilt", DEG),
    ],
)
def test_scalar_headers(load, header, channel, scale):
    data = load(f"t [s],{header},T [K],nutation period [s],exposure time [s]\n0,2,280,5,1\n")
    assert list(data.channels) == [channel]
    assert_allclose(data[channel], [2 * scale])


@pytest.mark.parametrize(
    ("pattern", "axes", "scale"),
    [
        ("w{} [rad/s]", "xyz", 1),
        ("w{}_deg_per_day", "123", DEG / 86400),
        ("omega_{}_rad_s", "012", 1),
        ("omega[{}] (rad s^-1)", "012", 1),
        ("ω{} (rad/s)", "ₓᵧᶻ", 1),
        ("Gyroscope {} (°/s)", "XYZ", DEG),
        ("Gyr{}_dps", "XYZ", DEG),
        ("GYRO{} [DEG/SEC]", "XYZ", DEG),
        ("g{}(mdps)", "xyz", DEG / 1000),
        ("gyro1_{}_deg/s", "xyz", DEG),
        ("motionRotationRate{}(rad/s)", "XYZ", 1),
        ("Angular Velocity {} [rpm]", "XYZ", RPM),
        ("{}-axis (deg/s)", "xyz", DEG),
        ("{} [rad/s]", "pqr", 1),
        ("{} rate [deg/s]", ("roll", "pitch", "yaw"), DEG),
        ("rate_deg_s_{}", "xyz", DEG),
    ],
)
def test_rate_headers(load, pattern, axes, scale):
    x, y, z = (pattern.format(axis) for axis in axes)
    others = "ax [m/s^2],mx [uT],gyro_bias_x [deg/s],gyro_bias_y [deg/s],gyro_bias_z [deg/s],rw1 [rpm]"
    data = load(f"t [s],{z},{x},{y},{others}\n0,3,1,2,9,9,9,9,9,9\n")
    assert list(data.channels) == ["rates", "specific_force"]
    assert_allclose(data.rates, [[scale, 2 * scale, 3 * scale]])


@pytest.mark.parametrize(
    "head",
    [
        ",Gyro [deg/s],,,Accel [g],,\nt [s],x,y,z,x,y,z",
        "t [s],Gyro,,,Accel,,\n,x,y,z,x,y,z\n,deg/s,deg/s,deg/s,g,g,g",
    ],
)
def test_headers_over_two_rows(load, head):
    assert_allclose(load(head + "\n0,1,2,3,4,5,6\n").rates, DEG * np.array([[1, 2, 3]]))


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        *[(h, "0.1,0.3,0.5,0.806225775") for h in ("qx,qy,qz,qw", "q1,q2,q3,q4", "Q1,Q2,Q3,QC")],
        *[(h, "0.806225775,0.1,0.3,0.5") for h in ("q0,q1,q2,q3", "quat_w,quat_x,quat_y,quat_z", "q_s,q_x,q_y,q_z")],
    ],
)
def test_quaternions_come_scalar_last(load, headers, cells):
    data = load(f"t [s],{headers}\n0,{cells}\n1,0,0,0,0\n")
    assert_allclose(data.quaternion, [[0.1, 0.3, 0.5, 0.806225775]])


def test_euler_angles_on_request(load):
    text = "t [s],a_deg,b_deg,c_deg,w1_rpm,w2_rpm,w3_rpm\n0,10,20,30,1,2,3\n"
    assert list(load(text).channels) == ["rates"]
    data = load(text, columns={"euler_zxz": "a_deg,b_deg,c_deg"})
    assert_allclose(data.quaternion[0], Rotation.from_euler("ZXZ", [10, 20, 30], degrees=True).as_quat())


def test_other_vectors(load):
    patterns = ("{} [km]", "v{}_km_s", "torque_{} [mNm]", "hw_{} [N m s]")
    headers = ",".join(pattern.format(axis) for pattern in patterns for axis in "xyz")
    data = load(f"t [s],{headers}\n0" + ",1,2,3" * 4)
    for name, scale in (("position", 1e3), ("velocity", 1e3), ("torque", 1e-3), ("wheel_momentum", 1)):
        assert_allclose(data[name], [[scale, 2 * scale, 3 * scale]])


@pytest.mark.parametrize(
    ("header", "sigma"),
    [
        ("sigma", 2 * DEG),
        ("nutation_err_deg", 2 * DEG),
        ("nutation_std", 2 * DEG),
        ("σ [mrad]", 0.002),
        ("± [deg]", 2 * DEG),
    ]
    + [("nutation 1-sigma [deg]", 2 * DEG), ("error", None), ("nutation 3-sigma [deg]", None)],
)
def test_sigma_of_an_angle(load, header, sigma):
    data = load(f"t [s],nutation [deg],{header}\n0,10,2\n")
    assert {name: s[0] for name, s in data.sigma.items()} == ({"nutation": pytest.approx(sigma)} if sigma else {})
    assert_allclose(data.nutation, [10 * DEG])


@pytest.mark.parametrize("headers", ["wx_sigma,wy_sigma,wz_sigma", "sigma_x [deg/s],sigma_y [deg/s],sigma_z [deg/s]"])
def test_sigma_of_rates(load, headers):
    data = load(f"t [s],wx [deg/s],wy [deg/s],wz [deg/s],{headers}\n0,9,9,9,1,2,3\n")
    assert_allclose(data.sigma["rates"], DEG * np.array([[1, 2, 3]]))


def test_options_override_headers(load):
    text = "a,b [rad],c,d,e,f [km]\n1,2,3,4,5,6\n"
    columns = {"time": "A", "nutation": "b", "wx": "c", "wz": "4", "sigma_nutation": "e", "height": "f"}
    data = load(text, columns=columns, units={"time": "min", "nutation": "deg", "rates": "rpm", "wz": "rad/s"})
    assert_allclose(
        [data.time, data.nutation, data.sigma["nutation"], data.height], [[60], [2 * DEG], [5 * DEG], [6e3]]
    )
    assert_allclose(data.rates, [[3 * RPM, np.nan, 4]])


def test_two_triads_are_asked_about(load):
    text = (
        "t_s," + ",".join(f"{name}_{axis}_rad_s" for name in ("gyro", "imu_gyro") for axis in "xyz") + "\n0,1,2,3,4,5,6"
    )
    with pytest.raises(InputError, match="--column .rates=gyro_x_rad_s,.* or --column .rates=imu_gyro_x_rad_s"):
        load(text)
    assert_allclose(load(text, columns={"rates": "imu_gyro"}).rates, [[4, 5, 6]])


def test_a_doubtful_extra_channel_is_left_out_with_a_note(load):
    data = load("t [s],nutation [deg],spin\n0,1,2\n")
    assert list(data.channels) == ["nutation"]
    assert "--unit spin_rate=" in data.source.notes[0]


@pytest.mark.parametrize(
    ("text", "options", "says"),
    [
        ("time,nutation\n0,0.1", {}, "--unit time=.*--unit nutation="),
        ("t [s],wx,wy,wz\n0,1,2,3", {}, "--unit rates="),
        ("t [s],wx [counts],wy [counts],wz [counts]\n0,1,2,3", {}, "'counts'.*--unit rates="),
        ("t [s],vx [m/s],vy [m/s]\n0,1,2", {}, "needs 3 columns"),
        ("t [s],nutation [rad]\n0,50", {}, "--unit nutation=deg"),
        ("t [s],nutation A [deg],nutation B [deg]\n0,1,2", {}, "--column nutation="),
        ("t [s],nutation [deg],nutation [deg]\n0,1,2", {"columns": {"nutation": "nutation"}}, "2 or 3"),
        ("t [s],nutation [deg],sigma\n0,1,1\n1,1,0", {}, "Line 3.*positive"),
        ("t [s],nutation [deg]\n0,1", {"columns": {"nutation": "nu"}}, "not there"),
        ("t [s],nutation [deg]\n0,1", {"columns": {"rates": "2"}}, "takes 3"),
        ("t [s],nutation [deg]\n0,1", {"units": {"nutation": "kg"}}, "not a unit of nutation"),
        ("t [s],nutation [deg]\n0,1", {"units": {"nutaton": "rad"}}, "names no role"),
        ("t [s],nutation [deg]\n0,1", {"sample_rate": 0}, "positive"),
        ("n,nutation [deg]\n0,1", {}, "--sample-rate"),
        ("t [s],voltage [V]\n0,1", {}, "--column nutation="),
        ("t [s],q0,q1,q2,q3\n0,1,1,1,1", {}, "Line 2.*norm 2"),
    ],
)
def test_doubts_are_asked_about(load, text, options, says):
    with pytest.raises(InputError, match=says):
        load(text, **options)
