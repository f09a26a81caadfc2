"""Time scales and counts from a date, against astropy and cdflib."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rbfit.errors import InputError
from rbfit.telemetry import parse_window, read
from rbfit.telemetry.grouping import on_one_clock

astropy_time = pytest.importorskip("astropy.time")
u, iers = pytest.importorskip("astropy.units"), pytest.importorskip("astropy.utils.iers")
iers.conf.auto_download = False
iers.conf.auto_max_age = None

START, SECONDS = "2016-12-31T23:59:58", 0.5 * np.arange(12)  # a leap second follows
TIMES = astropy_time.Time(START) + SECONDS * u.s
ANGLES = 5 + SECONDS


def table(header, cells, above=""):
    return f"{above}{header};nutation [deg]\n" + "".join(f"{c};{a}\n" for c, a in zip(cells, ANGLES, strict=True))


def assert_times(data, tolerance=1e-6):
    assert_allclose(data.time - data.time[0], SECONDS, atol=tolerance, rtol=0)
    clock = data.source.clock
    for row in (0, -1):
        miss = np.datetime64(clock.date(data.time[row])) - np.datetime64(TIMES[row].isot)
        assert abs(miss / np.timedelta64(1, "s")) <= max(tolerance, 2e-3) and clock.system == "UTC"


GPS = TIMES.gps.round(3)
GPS_DATES = (TIMES.tai - 19 * u.s).isot
SINCE_J2000 = (TIMES.tt - astropy_time.Time("J2000", scale="tt")).sec.round(3)
FIELDS = [";".join(str(part) for part in row) for row in TIMES.ymdhms]


@pytest.mark.parametrize(
    ("header", "cells", "more"),
    [
        ("Time (TAI)", TIMES.tai.isot, {}),
        ("Epoch [TT]", TIMES.tt.iso, {}),
        ("TDB", TIMES.tdb.isot, {}),
        ("time_tcb", TIMES.tcb.isot, {}),
        ("GPST", GPS_DATES, {}),
        ("time", [f"{cell} TAI" for cell in TIMES.tai.isot], {}),
        ("time", TIMES.tai.isot, {"above": "# TIME_SYSTEM = TAI\n"}),
        ("time", TIMES.tt.isot, {"units": {"time": "tt"}}),
        ("gps_time", [f"{cell}Z" for cell in TIMES.isot], {}),
        ("gps_time", TIMES.isot, {"units": {"time": "utc"}}),
        ("utc", TIMES.isot, {"above": "# TIME_SYSTEM = TAI\n"}),
        ("gps_epoch [s]", GPS, {}),
        ("GPS seconds", GPS, {}),
        ("gps_time", (1000 * GPS).astype(int), {}),
        ("clock", GPS, {"units": {"time": "gps"}, "columns": {"time": "clock"}}),
        ("gps_week;gps_tow", [f"{t // 604800:.0f};{t % 604800}" for t in GPS], {}),
        ("week;iTOW [ms]", [f"{t // 604800:.0f};{t % 604800 * 1000:.0f}" for t in GPS], {}),
        ("epoch_j2000 [s]", SINCE_J2000, {}),
        ("ET", SINCE_J2000, {}),
        ("tt2000", (SINCE_J2000 * 1000).round().astype(int) * 10**6, {}),
        ("MJD (TT)", TIMES.tt.mjd, {}),
        ("unix_tai", TIMES.unix_tai, {}),
        ("seconds since 2017-1-1 0:0:0 TAI", 34 + SECONDS, {}),
        ("t", GPS + 694656019, {"units": {"time": "s since 1958-01-01 TAI"}}),
        ("year;month;day;hour;minute;second", FIELDS, {}),
        ("a1;a2;a3;a4;a5;a6", FIELDS, {}),
        ("Y;Mo;D;H;Mi;S", FIELDS, {"columns": {"time": "1,2,3,4,5,6"}}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_table_on_each_scale(load, header, cells, more):
    options = dict(more)
    assert_times(load(table(header, cells, options.pop("above", "")), **options), 2e-6)


@pytest.mark.parametrize(
    ("header", "first", "date"),
    [
        ("time [hours since 2026-3-1 6:0:0 -6:00]", 1.5, "2026-03-01T13:30:00"),
        ("time since 2026-03-01 [min]", 2, "2026-03-01T00:02:00"),
        ("gps_unix_time [s]", 1772323200, "2026-03-01T00:00:00"),
        ("datenum", 740042.5, "2026-03-01T12:00:00"),
        ("Time (UTC+2)", "2026-03-01 02:00:00", "2026-03-01T00:00:00"),
        ("Zeit (TT.MM.JJJJ)", "01.03.2026 00:00", "2026-03-01T00:00:00"),
        ("tai_epoch [s]", 2151014437, None),
        ("gps_time [s]", 345600, None),
    ],
)
def test_the_first_date(load, header, first, date):
    data = load(table(header, [first] * len(ANGLES)))
    assert data.source.clock.date(data.time[0]) == date


@pytest.mark.parametrize("scale", ["utc", "tai", "tt", "tdb", "tcg"])
def test_astropy_times_in_memory(scale):
    assert_times(read({"time": getattr(TIMES, scale), "nutation [deg]": ANGLES}))


@pytest.mark.parametrize("kind", ["ascii.ecsv", "hdf5", "parquet"])
@pytest.mark.parametrize(("scale", "form"), [("tai", "isot"), ("utc", "mjd"), ("tt", "gps"), ("utc", "unix")])
def test_astropy_times_and_masks_in_files(tmp_path, kind, scale, form):
    tables = pytest.importorskip("astropy.table")
    angles = tables.MaskedColumn(ANGLES, unit="deg", mask=SECONDS == 1)
    columns = {"time": getattr(TIMES, scale).replicate(form), "tilt": ANGLES * u.deg, "nutation": angles}
    options = {"path": "data", "serialize_meta": True} if kind == "hdf5" else {}
    tables.Table(columns).write(tmp_path / "synthetic", format=kind, **options)
    assert_times(data := read(tmp_path / "synthetic"), 2e-6)
    assert_allclose(np.degrees(data.nutation), angles.filled(np.nan))


def hdf5(values, **attributes):
    h5py = pytest.importorskip("h5py")
    with h5py.File(file := io.BytesIO(), "w") as content:
        content["time"], content["nutation_deg"] = values, ANGLES
        content["time"].attrs.update(attributes)
    return read(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    ("values", "attributes"),
    [
        (SECONDS + 86398, {"units": "seconds since 2016-12-31", "calendar": "utc"}),
        (SECONDS + 34, {"units": "seconds since 2017-1-1", "calendar": "tai"}),
        (GPS, {"units": "s since 1980-01-06T00:00:00Z", "long_name": "GPS time"}),
        (GPS, {"units": "s since 1980-01-06", "TIME_SCALE": "GPS"}),
        (SINCE_J2000, {"UNITS": "s", "TIME_BASE": "J2000"}),
        (TIMES.tai.isot.astype("S"), {"time_system": "TAI"}),
    ],
)
def test_attributes_declare_a_scale(values, attributes):
    assert_times(hdf5(values, **attributes))


@pytest.mark.parametrize(
    ("first", "attributes", "date"),
    [
        (0, {"units": "seconds since 2026-3-1 0:0:0"}, "2026-03-01T00:00:00"),
        (0, {"units": "Seconds since 1992-10-8 15:15:42.5 -6:00"}, "1992-10-08T21:15:42.5"),
        (0, {"units": "hours since 2026-03-01 6"}, "2026-03-01T06:00:00"),
        (17067072, {"units": "hours since 1-1-1 00:00:0.0"}, "1948-01-01T00:00:00"),  # Julian before 1582
        (739675, {"units": "days since 0001-01-01", "calendar": "proleptic_gregorian"}, "2026-03-01T00:00:00"),
        (1772323200e3, {"units": "ms", "Time_Base": "FIXED: 1970 (POSIX)", "Time_Scale": "UTC"}, "2026-03-01T00:00:00"),
        (0, {"units": "days since 2026-01-01", "calendar": "360_day"}, None),
    ],
)
def test_origins_of_the_cf_conventions(first, attributes, date):
    assert hdf5(first + np.arange(12), **attributes).source.epoch == date


def test_records_on_different_scales_share_one_clock(load):
    early, late = load(table("Time (TAI)", TIMES.tai.isot)), load(table("utc", (TIMES + 10 * u.s).isot))
    assert_allclose(on_one_clock([late, early])[1].time, 10 + SECONDS)
    parts = [{"gps_time": GPS, "nutation [deg]": ANGLES}, {"Time (TT)": TIMES.tt.isot, "tilt [deg]": ANGLES}]
    assert_times(read(parts, merge=True))


def test_windows_on_gps_time(load):
    data = load(table("gps_time [s]", GPS))
    for window in (f"{GPS[6]}:{GPS[7]}", f"gps{GPS[6]}..", "2017-01-01T00:00:00..", "3:3.5", "3s:"):
        assert parse_window(window, data).time[0] == 3


def test_a_record_may_begin_within_a_leap_second(load):
    for header, times in (("utc", TIMES), ("tai", TIMES.tai)):
        data = load(f"{header};nutation [deg]\n{times[5].isot};1\n{times[7].isot};1\n")
        assert data.time[1] == 1 and data.source.clock.date(1) == "2017-01-01T00:00:00.5"


def test_seconds_beyond_a_week_are_refused(load):
    with pytest.raises(InputError, match="Line 2.*GPS week"):
        load("gps_week;gps_tow [s];nutation [deg]\n2400;700000;1\n")
