"""Several files, sheets and members of an archive."""

import gzip
import io
import json
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rbfit.cli import main
from rbfit.errors import InputError
from rbfit.telemetry import read
from rbfit.telemetry.formats import limits

NAN = np.nan
GYRO = "Time (s),Gyroscope x (rad/s),Gyroscope y (rad/s),Gyroscope z (rad/s)\n0,1,2,3\n1,4,5,6\n"
FIELD = "Time (s),Magnetic field x (µT),Magnetic field y (µT),Magnetic field z (µT)\n0.5,7,8,9\n"


@pytest.fixture
def merge(tmp_path):
    def merge(files, **options):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        return read([tmp_path / name for name in files], merge=True, **options)

    return merge


def test_axes_with_their_own_times_units_and_marks(merge):
    data = merge(
        {
            "z.csv": "t [ms];wz [rpm]\n0;30,0\n1500;60,0\n",
            "x.csv": "time [s],wx [rad/s],mode\n0,1,safe\n1,2,safe\n",
            "y.csv": "time [s],wy [rad/s],mode\n1,4,safe\n0,3,safe\n",
        }
    )
    assert_allclose(data.time, [0, 1, 1.5])
    assert_allclose(data.rates, [[1, 3, np.pi], [2, 4, NAN], [NAN, NAN, 2 * np.pi]])


def test_files_whose_names_say_what_they_hold(merge):
    rows = '"Time","Value"\n2026-03-01 00:00:0{0},{1} °/s\n2026-03-01 00:00:05,{1} °/s\n'
    data = merge({f"gyro_{a}-data-2026-03-01.csv": rows.format(k % 2, k + 1) for k, a in enumerate("xyz")})
    assert_allclose(np.degrees(data.rates), [[1, NAN, 3], [NAN, 2, NAN], [1, 2, 3]])
    assert_allclose(data.time, [0, 1, 5])


def test_columns_are_named_across_files(merge):
    files = {f"{name}.csv": f"unix,{name}\n1770000000.1,{k}\n" for k, name in enumerate(["P1", "P2", "P3"])}
    data = merge(files, columns={"rates": "P3,-P2,P1"}, units={"rates": "rad/s"})
    assert_array_equal(data.rates, [[2, -1, 0]])


def test_a_merged_sensor_keeps_its_times(merge):
    assert len(merge({"a.csv": GYRO, "b.csv": FIELD})) == 3


def test_refusals_name_the_file(merge):
    with pytest.raises(InputError, match=r"b.csv: Line 3, column 2.*oops"):
        merge({"a.csv": "t [s],wx [rpm]\n0,1\n1,1\n", "b.csv": "t [s],wy [rpm]\n0,1\n2,oops\n3,1\n"})
    with pytest.raises(InputError, match="has dates, but .*a.csv has elapsed"):
        merge({"a.csv": GYRO, "b.csv": "time,nutation [deg]\n2026-03-01T00:00:00,1\n"})


def test_patterns_that_no_shell_expanded(merge, tmp_path, capsys):
    merge({f"{axis} [1].csv": f"t [s],w{axis} [rpm]\n0,1\n" for axis in "xyz"})
    assert main(["inspect", str(tmp_path / "* [1].csv"), "--merge", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["channels"]["rates"]["missing"] == 0
    assert main(["inspect", str(tmp_path / "*.csv"), "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["files"]) == 3
    with pytest.raises(InputError, match="matches 3 files.*--merge"):
        read(tmp_path / "*.csv")
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "*.txt")


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.active.append(["Synthetic passes"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_a_sheet_for_each_pass(load):
    late = [["Nutation [rad]", "time"], [0.3, "2026-03-02T00:00:00Z"]]
    early = [["time", "nutation [mrad]"], ["2026-03-01T00:00:00Z", 100], ["2026-03-01T00:00:01Z", 200]]
    with pytest.raises(InputError, match="--sheet all"):
        load(workbook(b=late, a=early))
    data = load(workbook(b=late, a=early), sheet="all")
    assert_allclose(data.time, [0, 1, 86400])
    assert_allclose(data.nutation, [0.1, 0.2, 0.3])
    assert data.source.epoch == "2026-03-01T00:00:00"


def test_sheets_whose_times_restart_stay_apart(load):
    sheets = {name: [["t [s]", "nu [rad]", "sigma"], [0, x, 1], [1, x, 1]] for name, x in (("a", 0.1), ("b", 0.2))}
    parts = load(workbook(**sheets), sheet="all").segments()
    assert [part.nutation.tolist() for part in parts] == [[0.1, 0.1], [0.2, 0.2]]
    assert all("nutation" in part.sigma for part in parts)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def test_a_phyphox_zip(load):
    raw = zipped({"Magnetometer.csv": FIELD, "Gyroscope.csv": GYRO, "meta/time.csv": "a,b\n1,2\n", "a.png": b"\x89PNG"})
    assert list(load(raw).channels) == ["rates"]
    assert list(load(raw, sheet="magnetometer").channels) == ["magnetic_field"]
    assert_array_equal(load(raw, sensors=["magnetometer"]).time, [0, 0.5, 1])
    assert len(load(zipped({"book.xlsx": workbook(a=[["t [s]", "nu [rad]"], [0, 1]])}))) == 1


def test_an_archive_whose_members_name_the_sensor(load):
    table = "seconds_elapsed,z,y,x\n0,{},2,1\n"
    raw = zipped({"Accelerometer.csv": table.format(9), "Gyroscope.csv": table.format(3)})
    assert_array_equal(load(raw, units={"rates": "rad/s"}).rates, [[1, 2, 3]])


def test_limits_of_an_archive(load, monkeypatch):
    monkeypatch.setattr(limits, "MEMBERS", 5)
    monkeypatch.setattr(limits, "ARCHIVE_BYTES", 10**5)
    monkeypatch.setattr(limits, "FILE_BYTES", 10**5)
    for raw, says in [
        (zipped({f"{n}.csv": GYRO for n in range(6)}), "limit of 5 members"),
        (zipped({"a.csv": "0" * 10**6}), "Unpacked, the archive is larger than the limit of 0.1 MB"),
        (gzip.compress(b"0" * 10**6), "Unpacked"),
        (zipped({"a.zip": zipped({"a.csv": GYRO})}), "another archive"),
        (zipped({"a.csv": GYRO}, zipfile.ZIP_BZIP2), "unusual method"),
        (zipped({"a.csv": GYRO})[:-30], "damaged"),
        (zipped({}), "no table"),
    ]:
        with pytest.raises(InputError, match=says):
            load(raw)
