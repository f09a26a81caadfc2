"""The same three samples, as people save them."""

import datetime as dt
import gzip
import hashlib
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rbfit.errors import InputError
from rbfit.telemetry import read
from rbfit.telemetry.formats import limits

HEAD = "time [h],nutation [deg]\n"
BODY = "0,5.5\n0.5,7.25\n1,9\n"


def assert_samples(data):
    assert_allclose(data.time, [0, 1800, 3600])
    assert_allclose(data.nutation, np.radians([5.5, 7.25, 9]))


@pytest.mark.parametrize(
    "text",
    [
        HEAD + BODY.rstrip(),
        (HEAD + BODY).replace("\n", "\r"),
        (HEAD + BODY).replace("\n", "\r\r\n"),
        (HEAD + BODY).replace(",", " , "),
        (HEAD + BODY).replace(",", ",\t"),
        (HEAD + BODY).replace("\n", ",\n"),
        HEAD + BODY.replace("\n", ",\n"),
        HEAD + BODY + "\0\0\0",
        "sep=;\n" + (HEAD + BODY).replace(",", ";"),
        "Nutation of top 3, time series\nRun,7\nDate,2026-01-05\nGain,1.5,Offset,2\n\n" + HEAD + BODY,
        'A 5" top\n' + HEAD + BODY,
        "# time, nutation\n# made 2026-01-01, 12:00\n" + HEAD + "# pass 1\n0,5.5\n% a,b\n0.5,7.25 # noisy\n1,9\n",
        "# " + HEAD + BODY,
        "# time[h] nutation[deg]\n" + BODY,
        "# time  nutation\n# h  deg\n0 5.5\n0.5 7.25\n1 9\n",
        "time,nutation\n[h],[deg]\nfloat,float\n" + BODY,
        "TIME [H],NUTATION [DEG]\n" + BODY,
        '"time\n[h]","nutation\n[deg]"\n' + BODY,
        HEAD + '"0","5,5"\n"0,5","7,25"\n"1","9"\n',
        "Time (h) Nutation angle (deg)\n0 5,5\n0,5 7,25\n1 9\n",
        "time [h]   nutation [deg]\n--------   --------------\n     0     5.5\n     0.5   7.25\n     1     9\n",
        "time [h]\tnutation [deg]\n0\t\t5.5\n0.5\t7.25\n1\t\t9\n",
        "| time [h] | nutation [deg] |\n|---|---|\n| 0 | 5.5 |\n| 0.5 | 7.25 |\n| 1 | 9 |\n",
        'who,time [h],nutation [deg],remark\nA,0,5.5,"one, two"\nB,0.5,7.25,"two\nlines"\nA,1,9,run #3\n',
        'time [h],nutation [deg],remark\n0,5.5,"open quote\n0.5,7.25,\n1,9,closed"\n',
        "time [h],nutation [deg],remark\n0,5.5,calm, clear\n0.5,7.25\n1,9,\n",
        "time [h] nutation [deg] remark\n0 5.5 first pass of 3\n0.5 7.25\n1 9 ok\n",
        '"time [h]" "nutation [deg]"\n"1" 0 5.5\n"2" 0.5 7.25\n"3" 1 9\n',
        ",time [h],nutation [deg]\n0,0,5.5\n1,0.5,7.25\n2,1,9\n",
        HEAD + "0,5.5\n\ufeff" + HEAD + "0.5,7.25\nPass two\n1,9\nMean,7.25\nRows,3\nExported on 5 January\n",
        "time [h] nutation [deg]\n0 5.5\ntime [h] nutation [deg]\n0.5 7.25\n1 9\n",
        HEAD + "1,9\n0,5.5\n0.2,#N/A\n#N/A,3\n0.3,-\n0.5,7.25\n1,9\n,\n",
        "time,nutation\n0 h,5.5°\n30 min,7.25°\n1 h,9°\n",
        "time [s];nutation [deg]\n0;5,5\n1.800;7,25\n3.600;9\n",
        "time [s];nutation [deg]\n0;5,5\n1\u202f800,0;7,25\n3 600,0;9\n",
        'time [s],nutation [deg]\n0,5.5\n"1,800",7.25\n"3,600",9\n',
        HEAD + "0.0D+00,+5.5\n5e−1,７.25\n1.,9E0\n",
    ],
)
def test_layouts(load, text):
    assert_samples(load(text))


@pytest.mark.parametrize(
    ("encoding", "remark"),
    [(name, "Prüfer") for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")]
    + [(name, "Prüfer") for name in ("cp1252", "cp850", "mac-roman")]
    + [("cp1251", "Примечание оператора"), ("cp932", "測定の備考です"), ("gb18030", "测量备注说明")],
)
def test_encodings(load, encoding, remark):
    raw = f"Zeit [h],Nutationswinkel [°],{remark}\n{BODY}".encode(encoding)
    data = load(raw)
    assert_samples(data)
    assert data.source.sha256 == hashlib.sha256(raw).hexdigest()


def test_gzip_and_open_files(load):
    assert_samples(load(gzip.compress((HEAD + BODY).encode())))
    assert_samples(read(io.StringIO(HEAD + BODY)))


def test_dropped_rows_are_counted_and_differing_samples_kept(load):
    data = load(HEAD + "1,9\n1,8\n1,9\n0,5\n2,\n,4\nTotal,35\n")
    assert data.source.dropped == {"exact repeat": 1, "no value": 1, "no time": 1, "summary row": 1}
    assert_allclose(np.degrees(data.nutation), [5, 9, 8])


def test_a_last_line_that_was_cut_is_dropped(load):
    data = load("t [s],wx [rad/s],wy [rad/s],wz [rad/s]\n0,1,2,3\n1,1,22,3\n2,1,22,3\n3,1,2")
    assert (len(data), data.source.dropped) == (3, {"cut short": 1})


def test_one_column_with_a_sample_rate(load):
    for body in ("5.5\n7.25\n9\n", "5,5\n7,25\n9,0\n"):
        assert_samples(load("nutation [deg]\n" + body, sample_rate=1 / 1800))


def test_blank_cells_keep_their_place_at_a_sample_rate(load):
    assert_allclose(load("nutation [deg],tilt [deg]\n1,1\n,\n3,3\n", sample_rate=1).time, [0, 2])
    assert_allclose(load("nutation [deg]\n1\nNaN\n3\n", sample_rate=1).time, [0, 2])


def test_an_ambiguous_comma_is_asked_about(load):
    text = "time [s]\tnutation [deg]\n1,000\t5\n2,000\t6\n"
    with pytest.raises(InputError, match="Line 2.*'1,000'.*--decimal"):
        load(text)
    assert_allclose(load(text, decimal=".").time, [1000, 2000])
    assert_allclose(load(text, decimal=",").time, [1, 2])


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (HEAD + "0,5\n\n# note\n1,4O.2\n", r"synthetic.csv: Line 5, column 2 \('nutation \[deg\]'\): '4O.2'"),
        (HEAD + "O.5,5..5\n1,6\n2,7\n", "Line 2.*'O.5'"),
        (HEAD + "0,5\nl,6\n2,7\n", "Line 3.*'l'"),
        (HEAD + "0,5\n1,6\nl,7\n", "Line 4.*'l'"),
        (HEAD + "0,5\n1,6\0\x007\n2,8\n", "Line 3, column 2"),
        (HEAD + "0,5\n1,inf\n", "Line 3.*finite"),
        (HEAD + "0,5\n1,1_0\n", "Line 3.*'1_0'"),
        (HEAD + "0,5\n5d,6\n", "Line 3.*number in h"),
        (HEAD + "0,5\n1,-500\n", "Line 3.*half a turn"),
        (HEAD + "0,0,5,5\n0,5,7,25\n", "Line 2 has 4 cells.*semicolons"),
        (HEAD + BODY + "time [s],nutation [rad]\n7200,0.2\n", "Line 5 starts another table"),
        ("t[s] wx[rpm] wy[rpm] wz[rpm]\n0 1 2 3\n1 1   3\n2 1 2 3\n", "Line 3 has 3 cells.*NaN"),
        (HEAD + BODY + "# time [s],nutation [rad]\n7200,0.2\n", "Line 5 starts another table"),
        (BODY, "no header.*--column time=1"),
        (HEAD, "no rows"),
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01 \0\0\0\xf0\x08\x06", "binary"),
        ("<html><table>1</table>", "HTML"),
        (b"PK\x03\x04broken", "cannot be opened"),
        (b"\xd0\xcf\x11\xe0broken", "cannot be opened"),
        (b"\x1f\x8bbroken", "gzip"),
    ],
)
def test_refusals(load, content, says):
    with pytest.raises(InputError, match=says):
        load(content)


def test_paths_that_are_not_files(tmp_path):
    for path, says in ((tmp_path / "absent.csv", "no such file"), (tmp_path, "folder")):
        with pytest.raises(InputError, match=says):
            read(path)


def test_line_numbers_hold_in_a_long_file(load):
    rows = [f"{i}.000000,1.000000" for i in range(40_000)]
    rows[100], rows[39_000] = "# remark", "39000,x"
    with pytest.raises(InputError, match="Line 39002, column 2"):
        load(HEAD + "\n".join(rows))


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


ROWS = [["time [h]", "nutation [deg]"], [0, 5.5], [0.5, "7,25"], [1, 9]]


def test_workbooks(load):
    start = dt.datetime(2026, 3, 1)
    dated = [[], [None, "Title"], [None, "Date", "Nutation"], [None, None, "deg"]]
    dated += [[None, start + dt.timedelta(hours=h), nu] for h, nu in ((0, 5.5), (0.5, 7.25), (1, 9))]
    assert_samples(load(workbook(about=[["version", 2]], data=ROWS)))
    assert_samples(load(workbook(data=dated)))
    assert_samples(load(workbook(data=[[line] for line in (HEAD + BODY).replace(",", ";").splitlines()])))
    both = workbook(first=ROWS[:2], second=ROWS)
    with pytest.raises(InputError, match="'first', 'second'.*--sheet"):
        load(both)
    assert_samples(load(both, sheet="second"))
    with pytest.raises(InputError, match="Row 5, column 2.*'oops'"):
        load(workbook(data=[*ROWS, [2, "oops"]]))


def test_tables_in_memory():
    columns = {"time [h]": [0, 0.5, 1], "nutation [deg]": [5.5, 7.25, 9]}
    assert_samples(read(columns))
    assert_samples(read(pd.DataFrame(columns).set_index("time [h]")))
    assert_samples(read(pd.DataFrame(columns).to_records()))
    index = pd.date_range("2026-03-29 01:30", periods=3, freq="30min", tz="Europe/Berlin")
    assert_samples(read(pd.DataFrame({"nutation_deg": pd.array([5.5, 7.25, 9], "Float64")}, index)))
    options = {"columns": {"time": 1, "nutation": 2}, "units": {"time": "h", "nutation": "deg"}}
    assert_samples(read(np.column_stack(list(columns.values())), **options))
    assert_allclose(read({"t [s]": [0], "rates [rad/s]": [[1, 2, 3]]}).rates, [[1, 2, 3]])
    with pytest.raises(InputError, match="differ in length"):
        read({"time [h]": [0], "nutation [deg]": [1, 2]})


def test_polars_frames():
    pl = pytest.importorskip("polars")
    times = [dt.datetime(2026, 1, 1, tzinfo=dt.UTC) + dt.timedelta(minutes=m) for m in (0, 30, 45, 60)]
    assert_samples(read(pl.DataFrame({"time": times, "nutation_deg": [5.5, 7.25, None, 9.0], "who": list("abcd")})))


@pytest.mark.parametrize(
    ("limit", "value", "says"),
    [("FILE_BYTES", 20, "larger than"), ("ROWS", 2, "rows"), ("COLUMNS", 1, "columns"), ("CELLS", 5, "cells")],
)
def test_limits(load, monkeypatch, limit, value, says):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=says):
        load(HEAD + BODY)


def test_packed_files_are_limited_by_their_unpacked_size(load, monkeypatch):
    monkeypatch.setattr(limits, "ARCHIVE_BYTES", 100_000)
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 200_000)
    for packed in (file.getvalue(), gzip.compress(b" " * 200_000)):
        with pytest.raises(InputError, match="Unpacked"):
            load(packed)
