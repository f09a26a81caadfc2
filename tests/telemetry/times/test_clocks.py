import datetime as dt
import io

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from rbfit.errors import InputError
from rbfit.telemetry import parse_window, read

FINE = 0.013 * np.arange(300)
WHOLE = np.floor(FINE).astype(int)
UNIX = 1_770_000_000
ANGLE = {"nutation [rad]": np.linspace(0.1, 0.2, 300)}
CALENDAR = {name: np.full(300, x) for name, x in [("year", 2026), ("month", 3), ("day", 1), ("hour", 12)]}
CALENDAR["second"] = WHOLE
DATES = [f"2026-03-01T12:00:{second:02}Z" for second in WHOLE]
MILLIS = np.round((FINE - WHOLE) * 1e3)


@pytest.mark.parametrize(
    "clocks",
    [
        CALENDAR | {"time [s]": FINE},
        CALENDAR | {"millisecond": MILLIS},
        {"time": DATES, "millis": 5000 + FINE * 1e3},
        {"time": DATES, "ms": MILLIS},
        {"timestamp": UNIX + WHOLE, "logger time [us]": FINE * 1e6},
        {"time [s]": WHOLE, "usec": MILLIS * 1e3},
        {"secs": UNIX + WHOLE, "nsecs": MILLIS * 1e6},
        {"header.stamp.nanosec": MILLIS * 1e6, "header.stamp.sec": WHOLE},
        {"tv_sec": UNIX + WHOLE, "tv_usec": MILLIS * 1e3},
        {"Time": DATES, "header.stamp.secs": UNIX + WHOLE, "header.stamp.nsecs": MILLIS * 1e6},
    ],
    ids=lambda clocks: ",".join(list(clocks)[-2:]),
)
def test_the_fine_clock_is_found(clocks):
    data = read(clocks | ANGLE)
    assert_allclose(data.time - data.time[0], FINE, atol=1e-9)


def test_a_coarse_clock_without_ties_gives_way():
    fine = 1.4 * np.arange(300)
    assert_allclose(read({"timestamp": UNIX + np.floor(fine), "elapsed [s]": fine} | ANGLE).time, fine)


def test_what_is_no_fraction_is_not_added():
    whole = np.arange(300.0)
    assert_allclose(read({"time [s]": whole, "latency_ms": MILLIS, "ms": MILLIS} | ANGLE).time, whole)


def test_a_fine_clock_without_a_unit_is_asked_about():
    with pytest.raises(InputError, match="--unit time"):
        read(CALENDAR | {"time": FINE} | ANGLE)


def test_a_split_stamp_by_name():
    data = read({"a_sec": WHOLE, "secs": UNIX + WHOLE, "nsecs": MILLIS * 1e6} | ANGLE, columns={"time": "secs,nsecs"})
    assert_allclose(data.time, FINE, atol=1e-9)
    assert data.source.epoch == "2026-02-02T02:40:00"


@pytest.mark.parametrize(("header", "size"), [("timestamp", 1), ("time [s]", 1), ("time", 1e9), ("t [ms]", 1e3)])
@pytest.mark.parametrize(("text", "ends"), [("0.6:1.5", (47, 115)), ("600ms:", (47, 299)), (":1.5", (0, 115))])
def test_small_numbers_on_unix_stamps_count_from_the_first(header, size, text, ends):
    part = parse_window(text, read({header: (UNIX + FINE) * size} | ANGLE))
    assert_allclose(part.nutation[[0, -1]], ANGLE["nutation [rad]"][list(ends)])


def test_px4_stamps_are_microseconds():
    rates = {f"gyro_rad[{axis}]": FINE + axis for axis in range(3)}
    data = read({"timestamp": 8e7 + 1e6 * FINE} | rates)
    assert_allclose(data.time, 80 + FINE)
    assert_allclose(data.rates[0], [0, 1, 2])


@pytest.mark.parametrize("form", ["h:mm:ss", "[h]:mm:ss", "mm:ss.000", "d h:mm", "yyyy-mm-dd hh:mm:ss.000"])
@pytest.mark.parametrize("step", [0.00025, 7200.0, 43200.0])
def test_time_cells_keep_their_stored_value(form, step):
    book = openpyxl.Workbook()
    book.active.append(["time", "nutation [deg]"])
    start = (dt.date(2026, 3, 1) - dt.date(1899, 12, 30)).days if "y" in form else 0
    for row in range(150):
        book.active.append([start + row * step / 86400, 5 + row / 100])
        book.active.cell(row + 2, 1).number_format = form
    book.save(file := io.BytesIO())
    file.seek(0)
    data = read(file)
    assert_allclose(data.time, step * np.arange(150), atol=2e-6, rtol=0)
    assert data.source.epoch == ("2026-03-01T00:00:00" if start else None)


def test_elapsed_times_as_an_ods_file_stores_them():
    book = openpyxl.Workbook()
    for row in [["time", "nutation [deg]"], [dt.time(12), 1], ["PT36H00M00S", 2], ["PT1500H00M01.5S", 3]]:
        book.active.append(row)
    book.save(file := io.BytesIO())
    file.seek(0)
    assert_allclose(read(file).time, [43_200, 129_600, 5_400_001.5], rtol=1e-12)
