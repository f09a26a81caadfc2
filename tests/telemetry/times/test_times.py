"""Times, and windows given in the same ways."""

import datetime as dt

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rbfit.errors import InputError
from rbfit.telemetry import Telemetry, describe, parse_window

START = dt.datetime(2026, 3, 28, 22, tzinfo=dt.UTC)
UNIX = START.timestamp()
MJD = (START - dt.datetime(1858, 11, 17, tzinfo=dt.UTC)) / dt.timedelta(1)
SERIAL = (START - dt.datetime(1899, 12, 30, tzinfo=dt.UTC)) / dt.timedelta(1)


def table(header, *times):
    return f"{header};nutation [deg]\n" + "".join(f"{time};{i + 1}\n" for i, time in enumerate(times))


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("time", "2026-03-28T22:00:00Z", "2026-03-29T01:00:00.000Z"),
        ("time", "2026-03-28T23:00:00+01:00", "2026-03-29T03:00:00+02:00"),
        ("time", "2026-03-28 17:00:00 -0500", "2026-03-29 06:30 UTC+05:30"),
        ("time", "2026-03-28 23:00:00 CET", "2026-03-29 03:00:00 CEST"),
        ("time", "2026/03/28 22:00:00,0", "2026/3/29 1:00"),
        ("time", "20260328T220000Z", "20260329T010000Z"),
        ("time", "20260328220000", "20260329010000"),
        ("SCET", "2026-087T22:00:00", "2026:088:01:00:00.000"),
        ("Time (UTCG)", "28 Mar 2026 22:00:00.000", "29-MAR-2026 01:00:00"),
        ("when", "Mar 28, 2026 10:00 PM", "Sun Mar 29 01:00:00 2026"),
        ("date", "3/28/2026 10:00:00 PM", "3/29/2026 1:00:00 AM"),
        ("Datum", "28.03.26 22:00", "29.03.26 01:00"),
        ("date;time", "28/03/2026;22:00:00", "29/03/2026;01:00:00"),
        ("Datum;Uhrzeit", "28.03.2026;22:00", "29.03.2026;01:00"),
        ("date;time", "20260328;22:00:00", "20260329;01:00:00"),
        ("year;month;day;hour", "2026;3;28;22", "2026;3;29;1"),
        ("unix_time_s", UNIX, UNIX + 10800),
        ("timestamp", int(UNIX * 1000), int(UNIX * 1000) + 10800_000),
        ("epoch [ns]", int(UNIX) * 10**9, int(UNIX + 10800) * 10**9),
        ("MJD", MJD, MJD + 0.125),
        ("date", SERIAL, SERIAL + 0.125),
    ],
)
def test_calendar_times(load, header, first, second):
    data = load(table(header, first, second))
    assert_allclose(data.time, [0, 10800], atol=1e-6)
    epoch = dt.datetime.fromisoformat(data.source.epoch + "Z")
    assert abs(epoch - START) <= dt.timedelta(microseconds=1)


def test_date_and_time_between_spaces(load):
    for head in ("time nutation[deg]", "date time nutation[deg]"):
        assert_allclose(load(f"{head}\n2026-03-28 23:59:59 1\n2026-03-29 00:00:01 2\n").time, [0, 2])


def test_nanoseconds_survive(load):
    data = load(table("time", "2026-03-28T22:00:00.000000001Z", "2026-03-28T22:00:00.000000004Z"))
    assert data.time.tolist() == [0, 3e-9]


def test_a_leap_second_takes_a_second(load):
    data = load(table("utc", "2016-12-31T23:59:59.5", "2016-12-31T23:59:60.5", "2017-01-01T00:00:00.5"))
    assert data.time.tolist() == [0, 1, 2]
    assert data.window("2017-01-01T00:00:00").time.tolist() == [2]
    assert data.span.endswith("2017-01-01T00:00:00.5")


@pytest.mark.parametrize(
    ("header", "times", "seconds"),
    [
        ("time", ("0:00:01.5", "30:00:00"), (1.5, 108000)),
        ("time", ("0 days 01:00:00", "1 day, 2:00:00"), (3600, 93600)),
        ("time", ("23:59:58", "23:59:59", "00:00:00"), (86398, 86399, 86400)),
        ("time", ("13:00:00:250", "13:00:01:005"), (46800.25, 46801.005)),
        ("time [hh:mm]", ("1:30", "2:00"), (5400, 7200)),
        ("time", ("01:30.5", "02:00.0"), (90.5, 120)),
    ],
)
def test_clock_times(load, header, times, seconds):
    assert_allclose(load(table(header, *times)).time, seconds)


def test_day_and_month_order(load):
    text = table("date", "01/02/2026", "02/03/2026")
    with pytest.raises(InputError, match="day and month.*--date-order"):
        load(text)
    assert load(text, date_order="dmy").time[1] == 29 * 86400
    assert load(text, date_order="mdy").time[1] == 32 * 86400
    assert load(text.replace("date", "date (mm/dd/yyyy)")).time[1] == 32 * 86400


def test_the_finer_of_two_agreeing_time_columns_is_used(load):
    data = load(table("timestamp;elapsed [s]", "2026-03-28T22:00:00;0.2", "2026-03-28T22:00:00;0.7"))
    assert_allclose(data.time, [0.2, 0.7])


@pytest.mark.parametrize(
    ("header", "times", "says"),
    [
        ("time", ("2026-02-27T00:00:00", "2026-02-30T00:00:00"), "Line 3.*not a date"),
        ("time", ("2026-02-27T00:00:00+01:00", "2026-02-28T00:00:00"), "Line 3.*no time zone"),
        ("time", ("26-03-28 22:00", "26-03-29 01:00"), "ymd"),
        ("time", ("1:30", "2:00"), "--unit time=h"),
        ("time", ("19:00:00", "19:30:00", "20:00:00", "0:00:00", "0:30:00"), "another day"),
        ("timestamp", (1500000000000, 1500010001234, 1500020002468), "no unit"),  # nanoseconds since boot
        ("doy;seconds of day", ("1;10", "1;40000", "1;80000", "2;20", "2;50000"), "disagree"),
        ("t [s];time [s]", ("0;0", "1;5", "2;10"), "disagree"),
    ],
)
def test_doubtful_times(load, header, times, says):
    with pytest.raises(InputError, match=says):
        load(table(header, *times))


def test_a_bad_date_deep_in_a_file_is_named(load):
    times = [(START + dt.timedelta(seconds=i)).isoformat() for i in range(1500)]
    times[1200] = times[1200].replace("-03-", "-13-")
    with pytest.raises(InputError, match="Line 1202"):
        load(table("time", *times))


HOURS = [START + dt.timedelta(hours=h) for h in range(5)]


@pytest.mark.parametrize(
    "window",
    [
        "2026-03-28T23:00:00Z:2026-03-29T01:00:00Z",
        "2026-03-28T23:00:2026-03-29T01:00",
        "2026-03-29T00:00:00+01:00:2026-03-29T03:00:00+02:00",
        "2026-087T23:00:00..2026-088T01:00:00",
        "23:00:00..01:00:00",
        "60min:3h",
        f"{UNIX + 3600}:{UNIX + 10800}",
        f"mjd{MJD + 1 / 24}:mjd{MJD + 3 / 24}",
    ],
)
def test_windows_on_calendar_times(load, window):
    for text in (table("time", *map(dt.datetime.isoformat, HOURS)), table("unix", *map(dt.datetime.timestamp, HOURS))):
        assert parse_window(window, load(text)).time.tolist() == [3600, 7200, 10800]


def test_windows_on_elapsed_times(load):
    data = load(table("time [h]", 10.1, 10.2, 10.3, 10.4))
    for window, kept in (("10.2:10.3", [2, 3]), (":10.2", [1, 2]), ("10.3..", [3, 4]), ("612min:37080s", [2, 3])):
        assert_allclose(np.degrees(parse_window(window, data).nutation), kept)
    assert len(data.window(36720, None)) == 3
    for window, says in (
        ("1:2", "no samples.*10.1 h to 10.4 h"),
        ("10.3:10.2", "Swap"),
        ("10.2", "START:STOP"),
        ("a..b", "not a time"),
        ("2026-01-01..", "elapsed"),
    ):
        with pytest.raises(InputError, match=says):
            parse_window(window, data)


def test_gaps_are_told_from_a_change_of_rate():
    time = np.concatenate([np.arange(50.0), 100 + np.arange(50), 150 + 20 * np.arange(50)])
    summary = describe(Telemetry(time, nutation=np.zeros(150)))
    assert (summary["samples"], summary["span"]["duration"]) == (150, 1130)
    assert [(gap["start"], gap["stop"]) for gap in summary["gaps"]] == [(49, 100)]
