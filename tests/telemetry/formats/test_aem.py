"""One synthetic motion, written in every attitude type with SciPy, must read back as itself."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from rbfit.errors import InputError
from rbfit.telemetry import describe

TIME = np.arange(4.0)
PRECESSION, NUTATION, SPIN = 0.21, 0.3, -0.12
MOMENTUM_FRAME = Rotation.from_rotvec([0.4, -0.7, 0.2])


def attitude(time):
    """Body to inertial, in a steady precession."""
    angles = np.column_stack([0.5 + PRECESSION * time, NUTATION + 0 * time, 1.0 + SPIN * time])
    return MOMENTUM_FRAME * Rotation.from_euler("ZXZ", angles)


def derivative(function):
    return (function(TIME + 1e-5) - function(TIME - 1e-5)) / 2e-5


def own_rates(rotation):
    return (rotation(TIME - 1e-5).inv() * rotation(TIME + 1e-5)).as_rotvec() / 2e-5


def segment(numbers, epochs=None, **meta):
    meta = {"REF_FRAME_A": "EME2000", "REF_FRAME_B": "SC_BODY_1", "TIME_SYSTEM": "UTC"} | meta
    epochs = epochs or [f"2026-001T00:00:{t:06.3f}Z" for t in TIME]
    rows = [" ".join([epoch, *map(repr, row)]) for epoch, row in zip(epochs, numbers.tolist(), strict=True)]
    keys = [f"{key} = {value}" for key, value in meta.items()]
    return "\n".join(["META_START", *keys, "META_STOP", "", "DATA_START", "COMMENT Synthetic", *rows, "DATA_STOP\n"])


def message(version, *segments):
    return f"CCSDS_AEM_VERS = {version}.0\nCOMMENT Synthetic\nORIGINATOR = TEST\n\n" + "\n".join(segments)


def assert_motion(data, rates):
    assert_allclose(data.time, TIME)
    assert_allclose((Rotation.from_quat(data.quaternion.copy()).inv() * attitude(TIME)).magnitude(), 0, atol=1e-12)
    assert ("rates" in data) == rates
    if rates:
        assert_allclose(data.rates, own_rates(attitude), atol=1e-8)


def numbers_for(kind, rotation, sequence, first=False):
    def quaternion(time):
        return rotation(time).as_quat(scalar_first=first)

    def angles(time):
        return rotation(time).as_euler(sequence, degrees=True)

    family, _, extra = kind.partition("/")
    main = quaternion if family == "QUATERNION" else angles
    more = {"DERIVATIVE": [derivative(main)], "RATE": [derivative(angles)]}.get(extra, [])
    return np.hstack([main(TIME), *more])


@pytest.mark.parametrize("kind", ["QUATERNION", "QUATERNION/DERIVATIVE", "QUATERNION/RATE", "EULER_ANGLE/RATE"])
@pytest.mark.parametrize("direction", ["A2B", "B2A"])
@pytest.mark.parametrize(
    ("body", "scalar", "sequence"),
    [("B", "LAST", "312"), ("A", "FIRST", "313"), ("B", "FIRST", "321"), ("A", "LAST", "212")],
)
def test_version_1(load, kind, direction, body, scalar, sequence):
    rotation = attitude if direction.endswith(body) else lambda time: attitude(time).inv()
    numbers = numbers_for(kind, rotation, sequence.translate(str.maketrans("123", "XYZ")), scalar == "FIRST")
    frames = {"REF_FRAME_A": "SC_BODY_1", "REF_FRAME_B": "ICRF"} if body == "A" else {}
    meta = {"ATTITUDE_TYPE": kind, "ATTITUDE_DIR": direction, "QUATERNION_TYPE": scalar, "EULER_ROT_SEQ": sequence}
    assert_motion(load(message(1, segment(numbers, **meta, **frames))), rates="/" in kind)


@pytest.mark.parametrize("kind", ["QUATERNION", "QUATERNION/DERIVATIVE", "EULER_ANGLE", "EULER_ANGLE/DERIVATIVE"])
def test_version_2(load, kind):
    text = message(2, segment(numbers_for(kind, attitude, "YXZ"), ATTITUDE_TYPE=kind, EULER_ROT_SEQ="YXZ"))
    assert_motion(load(text), rates="/" in kind)


@pytest.mark.parametrize("kind", ["QUATERNION/ANGVEL", "EULER_ANGLE/ANGVEL"])
@pytest.mark.parametrize("frame", ["SC_BODY_1", "EME2000", "REF_FRAME_A", "REF_FRAME_B"])
@pytest.mark.parametrize("body", "AB")
def test_angular_velocity_in_either_frame(load, kind, frame, body):
    b_in_a = attitude if body == "B" else lambda time: attitude(time).inv()
    names = ("EME2000", "SC_BODY_1") if body == "B" else ("SC_BODY_1", "EME2000")
    rates = own_rates(b_in_a) if frame in (names[1], "REF_FRAME_B") else b_in_a(TIME).apply(own_rates(b_in_a))
    numbers = np.hstack([numbers_for(kind, b_in_a, "ZXZ"), np.degrees(rates)])
    meta = {"ATTITUDE_TYPE": kind, "ANGVEL_FRAME": frame, "EULER_ROT_SEQ": "ZXZ"}
    assert_motion(load(message(2, segment(numbers, REF_FRAME_A=names[0], REF_FRAME_B=names[1], **meta))), rates=True)


def sky(vectors):
    x, y, z = np.atleast_2d(vectors).T
    return np.degrees([np.arctan2(y, x) + 0 * TIME, np.arcsin(z) + 0 * TIME])


@pytest.mark.parametrize("kind", ["SPIN", "SPIN/NUTATION", "SPIN/NUTATION_MOM"])
def test_spin_types(load, kind):
    steady = np.ones(len(TIME))
    spin_angle = attitude(TIME).as_euler("ZXZ", degrees=True)[:, 2]
    more = {
        "SPIN": [],
        "SPIN/NUTATION": [np.degrees(NUTATION), 2 * np.pi / PRECESSION, np.degrees(1.0 + SPIN * TIME) - 90],
        "SPIN/NUTATION_MOM": [*sky(MOMENTUM_FRAME.apply([0, 0, 1])), np.degrees(PRECESSION)],
    }[kind]
    columns = [*sky(attitude(TIME).apply([0, 0, 1])), spin_angle, np.degrees(SPIN), *more]
    data = load(message(2, segment(np.column_stack([c * steady for c in columns]), ATTITUDE_TYPE=kind)))
    assert_motion(data, rates=bool(more))
    assert_allclose(*((data.nutation, NUTATION) if more else (data.spin_rate, SPIN)))


PLAIN = segment(attitude(TIME).as_quat(), ATTITUDE_TYPE="QUATERNION")


def test_segments_stay_apart_even_when_they_overlap(load):
    kind = "QUATERNION/DERIVATIVE"
    data = load(message(2, PLAIN, segment(numbers_for(kind, attitude, "ZXZ"), ATTITUDE_TYPE=kind), PLAIN))
    assert len(data) == 12
    for part, rates in zip(data.segments(), (False, True, False), strict=True):
        assert_motion(part, rates)
    assert [len(part) for part in data.window(1, 2).segments()] == [2, 2, 2]
    assert json.loads(json.dumps(describe(data), allow_nan=False))["segments"][1]["metadata"]["ATTITUDE_TYPE"] == kind


@pytest.mark.parametrize(
    ("system", "epochs", "seconds"),
    [
        ("UTC", "2016-366T23:59:59 2016-366T23:59:60 2016-366T23:59:60.5 2017-001T00:00:00", [0, 1, 1.5, 2]),
        ("UTC", "2016-12-31T23:59:58 2016-12-31T23:59:59 2017-01-01T00:00:00 2017-01-01T00:00:01", [0, 1, 3, 4]),
        ("TAI", "2016-12-31T23:59:58 2016-12-31T23:59:59 2017-01-01T00:00:00 2017-01-01T00:00:01", [0, 1, 2, 3]),
        ("MET", "0000-000T00:00:05 0000-000T00:01:00 0000-000T01:00:00 0000-001T00:00:00", [5, 60, 3600, 86400]),
    ],
)
def test_time_systems(load, system, epochs, seconds):
    text = segment(attitude(TIME).as_quat(), epochs.split(), ATTITUDE_TYPE="QUATERNION", TIME_SYSTEM=system)
    assert load(message(2, text)).time.tolist() == seconds


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("2.0\n", "3.0\n", "version 1.0 or 2.0"),
        ("2.0\n", "1.0\n", "QUATERNION_TYPE is missing"),
        ("AEM", "OEM", "CCSDS OEM"),
        ("DATA_STOP", "", "incomplete"),
        ("META_STOP", "", "expected META_STOP"),
        ("= QUATERNION", "= SPIN/NUTATION", "Line 14 has 4 numbers"),
        ("= QUATERNION", "= MATRIX", "'MATRIX'"),
        ("01.000Z ", "01.000Z x", "Line 15, column 2"),
        ("2026-001T00:00:02", "2026-400T00:00:02", "Line 16.*not an epoch"),
        ("REF_FRAME_B", "FRAME", "no REF_FRAME_B"),
    ],
)
def test_damaged_messages(load, old, new, says):
    with pytest.raises(InputError, match=says):
        load(message(2, PLAIN).replace(old, new))
