"""Rows of units, preambles, and the exports of ground systems."""

import csv
import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from rbfit.errors import InputError
from rbfit.telemetry import to_csv

RPM = np.pi / 30


@pytest.mark.parametrize(
    "text",
    [
        "date,spin,other\nrpm,deg/s\n2026-03-01T00:00:00Z,20,7\n",
        "time,spin,mode,volts\ns,rpm\n0,20,1,7\n",
        "time  mode  other  spin\ns           deg/s  rpm\n0     1     7      20\n",
        "time  spin  other  mode\ns     rpm   deg/s\n0     20    7      1\n",
        "secs,nsecs,spin [rpm]\n-,-,-\n0,0,20\n",
        "n time spin\ns rpm\n1 0 20\n",
        "# n,time,spin\n# s,rpm\n1,0,20\n",
        "EPOCH                OTHER  SPIN\ndd-mm-yyyy hh:mm:ss  deg/s  rpm\n03-05-2001 00:00:00  7      20\n",
        "DATE TIME SPIN OTHER\nrpm deg/s\n2026-03-01 00:00:00 20 7\n",
    ],
)
def test_a_row_of_units_with_another_number_of_cells(load, text):
    assert_allclose(load(text).spin_rate, [20 * RPM])


@pytest.mark.parametrize("separator", ", ")
def test_units_that_may_belong_to_either_column_are_asked_for(load, separator):
    with pytest.raises(InputError, match="--unit spin_rate"):
        load("time,mode,spin,other\ns,rpm,deg/s\n0,1,20,7\n".replace(",", separator))


ROWS = "".join(f"{t} 7 {20 - t}\n" for t in range(5))


@pytest.mark.parametrize(
    "preamble",
    [
        "Synthetic listing\n\n 1. Time (s)\n 2. Battery voltage (V)\n 3. Spin rate (rpm)\n\n",
        "# Column 1: time since launch, s\n# Column 2: mode\n# Column 3: spin rate, in rpm (smoothed)\n",
        "% (1) T - elapsed time [s]\n% (2) V - bus\n% (3) SPIN - about z, from 2 sensors [rpm]\nT V SPIN\n",
        "#  1  time [s]\n#  2  volts\n#  3  spin [rpm]\nA B C\n",
        "Synthetic listing of three columns\n1) time [s]\n2) volts\n3) spin [rpm]\nThe data follow below this line.\n",
        "# a remark on run 3, of 4 in 2026\n" * 3000 + "# time [s]  volts  spin [rpm]\n",
        "".join(f"{n}. Step {n}, at 5 V\n" for n in range(1, 90)) + "time [s]  volts  spin [rpm]\n",
        "# %ECSV 1.0\n# ---\n# datatype:\n# - {name: time, unit: s, datatype: int64}\n# - {name: v, datatype: int64}\n"
        "# - {name: spin, unit: 1 / min, datatype: int64}\n# schema: astropy-2.0\ntime v spin\n",
    ],
    ids=range(8),
)
def test_preambles(load, preamble):
    data = load(preamble + ROWS)
    assert_allclose(data.time, range(5))
    assert_allclose(data.spin_rate, RPM * (20 - data.time))


@pytest.mark.parametrize("count", [2, 30])
def test_an_export_with_tables_of_its_own_above_the_data(load, count):
    text = (
        "# Parameters:\nA1 - AVG,A2 - AVG,A3 - AVG\n"
        "# Time span begins (UTC)\n2021-03-01 00:00:00.000\n# Samples:\n2,2,2,6\n"
        "# Name,Unit,Max,Min\nA1,N/A,1,1\nA2,N/A,2,2\nA3,N/A,3,3\n# DATE TIME,A1 - AVG,A2 - AVG,A3 - AVG\n"
    )
    text += "".join(f"2021-03-01 00:00:{second:02}.000,1,2,3\n" for second in range(count))
    assert_allclose(load(text, columns={"rates": "2,3,4"}, units={"rates": "rad/s"}).rates, [[1, 2, 3]] * count)


def test_one_row_for_each_value(load):
    lines = ["Time,Mnemonic,Raw,Value,Unit"]
    for t in range(3):
        stamp = f"2026-03-01T00:00:0{t}Z"
        lines += [f"{stamp},GYRO_{axis},9,{t + k},deg/s" for k, axis in enumerate("ZYX")] + [f"{stamp},MODE,1,SAFE,"]
    data = load("\n".join(lines) + "\n")
    assert_allclose(np.degrees(data.rates), np.arange(3)[:, None] + [2, 1, 0])
    with pytest.raises(InputError, match="Line 7, column.*oops"):
        load("\n".join(lines).replace("GYRO_Y,9,2", "GYRO_Y,9,oops") + "\n")


def aem(meta, lines):
    head = "CCSDS_AEM_VERS = 1.0\nMETA_START\nREF_FRAME_A = J2000\nREF_FRAME_B = SC_BODY_1\nQUATERNION_TYPE = LAST\n"
    return f"{head}{meta}\nMETA_STOP\nDATA_START\n" + "\n".join(lines) + "\nDATA_STOP\n"


def lines_of(time, numbers):
    return [f"2026-001T00:00:{t:06.3f} " + " ".join(map(str, row)) for t, row in zip(time, numbers, strict=True)]


@pytest.mark.parametrize("frame", ["REF_FRAME_A", "REF_FRAME_B", "SC_BODY_1"])
@pytest.mark.parametrize("direction", ["A2B", "B2A"])
@pytest.mark.parametrize("sequence", ["", "EULER_ROT_SEQ = 321"])
def test_body_rates_in_an_aem(load, tumble, frame, direction, sequence):
    time, rates, q = tumble(count=60)
    given = Rotation.from_quat(q).apply(rates) if frame == "REF_FRAME_A" else rates
    numbers = np.hstack([q if direction == "A2B" else q * [-1, -1, -1, 1], np.degrees(given)])
    meta = f"ATTITUDE_TYPE = QUATERNION/RATE\nATTITUDE_DIR = {direction}\nRATE_FRAME = {frame}\n{sequence}"
    data = load(aem(meta, lines_of(time, numbers)))
    assert_allclose(data.rates, rates, atol=1e-9)
    assert len(data.source.notes) == bool(sequence)


def test_an_aem_whose_rates_contradict_its_quaternions(load, tumble):
    time, rates, q = tumble(count=200)
    meta = "ATTITUDE_TYPE = QUATERNION/RATE\nATTITUDE_DIR = A2B\nRATE_FRAME = REF_FRAME_B"
    assert "miss the change" in load(aem(meta, lines_of(time, np.hstack([q, rates])))).source.notes[0]  # in rad/s


def test_columns_that_a_comment_names(load, tumble):
    time, rates, q = tumble(count=60)
    numbers = np.column_stack([time, q[:, [3, 0, 1, 2]], np.degrees(rates), time, time / 2])
    names = "COMMENT Time (UTC)  Elapsed Sec  qc q1 q2 q3  wX wY wZ  w-Phase  Nut  QF"
    lines = [names, "COMMENT ----", *(f"{line} EKF" for line in lines_of(time, numbers))]
    data = load(aem("ATTITUDE_TYPE = QUATERNION/RATE/SPIN/NUTATION\nATTITUDE_DIR = A2B", lines))
    assert_allclose(data.quaternion, q, atol=1e-6)
    assert_allclose(data.rates, rates)
    assert_allclose(np.degrees(data.nutation), time / 2)


@pytest.mark.parametrize("name", ["=1+1", "@SUM(A1)", "-2", 'a",=1', "a\n=1", "a;=1"])
def test_a_written_header_stays_text(name):
    (_, header), row = csv.reader(io.StringIO(to_csv([0], {name: [1]})))
    assert header[0] not in "=+-@" and row == ["0.0", "1.0"]
