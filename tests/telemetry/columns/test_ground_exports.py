"""Packet prefixes, units in a file's name, durations under a unit, and stray quaternions."""

import datetime as dt
import io

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from rbfit.errors import InputError
from rbfit.telemetry import Telemetry, read


def triad(pattern):
    return ",".join(pattern.format(axis) for axis in "xyz")


@pytest.mark.parametrize(
    "name",
    [
        "stdHK7.rates_{}",
        "stdHK7_rates_{}",
        "stdADCS.gyro.{}",
        "ADCS_STATUS/rate_{}",
        "mag_sun_pkt:gyro_{}",
        "adcs_Raw_Block.gyro_b_rates_raw_body_{}",
    ],
)
def test_a_packets_prefix_says_nothing(load, name):
    data = load(f"stdHK7.time [s],{triad(name + ' [deg/s]')}\n0,1,2,3\n")
    assert_allclose(np.degrees(data.rates), [[1, 2, 3]])


@pytest.mark.parametrize(
    "other", ["cmd.rates_{}", "stdHK7.rates_bias_{}", "euler_pkt.rates_{}", "sun_pkt.{}", "rw_tlm.rate_{}"]
)
def test_a_qualifier_still_counts(load, other):
    headers = (triad(f"{name} [rad/s]") for name in ("stdHK7.rates_{}", "stdHK7.rates_{}_std", other))
    data = load(f"t [s],{','.join(headers)}\n0,1,2,3,4,5,6,7,8,9\n")
    assert_allclose([data.rates[0], data.sigma["rates"][0]], [[1, 2, 3], [4, 5, 6]])


def test_two_packets_stay_apart_and_a_packets_number_is_no_axis(load):
    text = f"t [s],{triad('stdHK7.rates_{} [rad/s]')},{triad('stdHK8.rates_{} [rad/s]')}\n0,1,2,3,4,5,6\n"
    with pytest.raises(InputError, match="2 sets of columns"):
        load(text)
    assert_allclose(load(text, columns={"rates": "stdHK8.rates"}).rates, [[4, 5, 6]])
    assert list(load("t [s],sat3.spin_rate [rpm]\n0,1\n").channels) == ["spin_rate"]
    assert list(load("t [s],sun_pkt.angle [deg]\n0,1\n").channels) == ["sun_angle"]


@pytest.mark.parametrize(
    ("name", "headers", "options", "size"),
    [
        ("Body Rate [deg_s]", "X,Y,Z", {}, np.pi / 180),
        ("Body Rate [deg_s]-data-2026-03-01 12_00_00", triad("stdHK7.rates_{}"), {}, np.pi / 180),
        ("ADCS (rpm) (1)", triad("w{}"), {}, np.pi / 30),
        ("gyro_dps", triad("gyro_{}"), {}, np.pi / 180),
        ("Body Rate [deg_s]", "a,b,c", {"columns": {"rates": "a,b,c"}}, np.pi / 180),
        ("Body Rate [deg_s]", triad("w{} [rad/s]"), {}, 1),
        ("Body Rate [deg_s]", triad("{} [rad/s]"), {}, 1),
        ("Body Rate [deg_s]", triad("w{}"), {"units": {"rates": "rad/s"}}, 1),
    ],
)
def test_a_unit_in_the_files_name(tmp_path, name, headers, options, size):
    path = tmp_path / f"synthetic {name}.csv"
    path.write_text(f"Time,{headers}\n2026-03-01 12:00:00,1,2,3\n")
    (other := tmp_path / "synthetic.csv").write_text("Time,tilt [deg]\n2026-03-01 12:00:00,1\n")
    for data in (read(path, **options), read([path, other], merge=True, **options)):
        assert_allclose(data.rates, size * np.array([[1, 2, 3]]))


@pytest.mark.parametrize("name", ["spin_test_60_rpm", "test at (5 rpm)", "Body Rate [m]", "RW speed [rpm]"])
def test_a_name_that_gives_no_unit_of_these_columns(tmp_path, name):
    (path := tmp_path / f"synthetic {name}.csv").write_text("t [s],wx,wy,wz\n0,1,2,3\n")
    with pytest.raises(InputError, match="no unit"):
        read(path)


@pytest.mark.parametrize(("header", "units"), [("time [h]", {}), ("time_min", {}), ("time", {"time": "d"})])
@pytest.mark.parametrize("form", ["[h]:mm", "[mm]:ss", "h:mm"])
def test_duration_cells_under_any_unit(header, units, form):
    book = openpyxl.Workbook()
    book.active.append([header, "nutation [deg]"])
    for row, hours in enumerate((0, 1.5, 30), 2):
        book.active.append([dt.timedelta(hours=hours), 5])
        book.active.cell(row, 1).number_format = form
    book.save(file := io.BytesIO())
    assert_allclose(read(io.BytesIO(file.getvalue()), units=units).time, [0, 5400, 108_000])


def test_a_stray_quaternion_is_dropped_and_counted(load):
    def sources(q):
        rows = [" ".join(map(str, row)) for row in q]
        meta = "REF_FRAME_A = EME2000\nREF_FRAME_B = SC_BODY_1\nATTITUDE_TYPE = QUATERNION"
        lines = "".join(f"2026-03-01T00:00:{t:02} {row}\n" for t, row in enumerate(rows))
        yield lambda: load(f"CCSDS_AEM_VERS = 2.0\nMETA_START\n{meta}\nMETA_STOP\nDATA_START\n{lines}DATA_STOP\n")
        yield lambda: load("t[s] qx qy qz qw\n" + "".join(f"{t} {row}\n" for t, row in enumerate(rows)))
        yield lambda: Telemetry(np.arange(20), quaternion=q)

    q = np.tile([0.0, 0.6, 0.0, 0.8], (20, 1))
    q[7] *= 0.4
    for make in sources(q):
        data = make()
        assert data.time.tolist() == [t for t in range(20) if t != 7] and data.source.dropped == {"quaternion norm": 1}
        assert "1 of 20" in data.source.notes[0]
    beside = read({"t [s]": np.arange(20), "q": q, "tilt [deg]": np.ones(20)})
    assert np.isnan(beside.quaternion).any(axis=1).tolist() == [t == 7 for t in range(20)]
    q[10:15] *= 2
    for make in sources(q):
        with pytest.raises(InputError, match="norm 0.4, not 1, and 6 of 20"):
            make()
