"""Every form of one orbit gives the same positions, and what cannot be a record's orbit is refused."""

import io
import json

import numpy as np
import pytest
from orbiting import UNIX, frames, stamps, teme, tle
from scipy.spatial.transform import Rotation

import rbfit
from rbfit.cli import main

TIME, TABLE = np.arange(30.0, 5000, 47), np.arange(0, 5401.0, 120)
OMM = {
    "CENTER_NAME": "EARTH",
    "REF_FRAME": "TEME",
    "TIME_SYSTEM": "UTC",
    "MEAN_ELEMENT_THEORY": "SGP4",
    "EPOCH": "2024-03-01T00:00:00.000000",
    "MEAN_MOTION": 15.19,
    "ECCENTRICITY": 0.001,
    "INCLINATION": 97.4,
    "RA_OF_ASC_NODE": 150,
    "ARG_OF_PERICENTER": 90,
    "MEAN_ANOMALY": 270,
    "NORAD_CAT_ID": 99999,
    "BSTAR": 5e-5,
}


def record(time=TIME, **columns):
    return rbfit.read({"UTC": stamps(time), "nutation [deg]": 1 + np.arange(len(time)) / 1e3} | columns)


def positions(orbit, time=TIME):
    return (
        record(time)
        .with_orbit(io.StringIO(orbit) if isinstance(orbit, str) else orbit)
        .surroundings()["orbit_position"]
    )


def kvn(fields):
    return "".join(f"{key} = {value}\n" for key, value in fields.items())


def xml(fields):
    return "".join(f'<{key} units="x">{value}</{key}>' for key, value in fields.items())


def oem(frame, time, metres, scale="UTC", ahead=0):
    meta = kvn({"CENTER_NAME": "EARTH", "REF_FRAME": frame, "TIME_SYSTEM": scale})
    rows = (f"{date} {x} {y} {z} 0 0 0\n" for date, (x, y, z) in zip(stamps(time + ahead), metres / 1e3, strict=True))
    return f"CCSDS_OEM_VERS = 2.0\nMETA_START\n{meta}META_STOP\nCOMMENT invented\n" + "".join(rows)


def table(header, values, time=TABLE):
    return {"UTC": stamps(time)} | {header.format(axis): column for axis, column in zip("xyz", values.T, strict=True)}


@pytest.fixture(scope="module")
def truth():
    return frames(TABLE)


@pytest.mark.parametrize(
    "text",
    [
        "INVENTED\r\n" + tle().replace("\n", "\r\n"),
        "CCSDS_OMM_VERS = 2.0\n" + kvn(OMM | {"EPOCH": "2024-061T00:00:00", "INCLINATION": "97.4 [deg]"}),
        f'<?xml version="1.0"?><ndm><omm><body><segment>{xml(OMM)}</segment></body></omm></ndm>',
        json.dumps([OMM], indent=1),
        json.dumps({key: str(value) for key, value in OMM.items()}),
        "\n".join(",".join(map(str, row)) for row in (OMM, OMM.values())),
    ],
    ids=["3le", "kvn", "xml", "json", "json of text", "csv"],
)
def test_elements_in_any_form(text):
    found = positions(text)
    np.testing.assert_allclose(found, positions(tle()), atol=0.01)
    np.testing.assert_allclose(np.linalg.norm(found, axis=1), 1e3 * np.linalg.norm(teme(TIME)[0], axis=1), atol=0.01)


def test_a_history_takes_the_nearest_epoch():
    later, time = tle(day=63.0, anomaly=10.0), np.array([0.0, 86000.0, 87000.0, 2e5])
    both = positions(later + tle(), time)
    np.testing.assert_array_equal(both[:2], positions(tle(), time)[:2])
    np.testing.assert_array_equal(both[2:], positions(later, time)[2:])
    assert np.linalg.norm(both[3] - positions(tle(), time)[3]) > 1e6
    assert np.array_equal(
        positions(kvn(OMM) + kvn(OMM | {"EPOCH": "2024-03-03T00:00", "MEAN_ANOMALY": 10}), time).round(), both.round()
    )


def test_positions_in_any_frame_unit_and_time_scale(truth, tmp_path):
    of_date, fixed, half = 1e3 * teme(TABLE)[0], truth["itrs"], len(TABLE) // 2
    states = "".join(
        f"<stateVector>{xml({'EPOCH': date, 'X': x, 'Y': y, 'Z': z})}</stateVector>"
        for date, (x, y, z) in zip(stamps(TABLE), fixed / 1e3, strict=True)
    )
    (path := tmp_path / "gnss.csv").write_text(
        "# frame: TEME\nunix,x [m],y [m],z [m]\n"
        + "".join(f"{UNIX + t},{x},{y},{z}\n" for t, (x, y, z) in zip(TABLE, of_date, strict=True))
    )
    forms = [
        oem("EME2000", TABLE, truth["gcrs"], "TAI", 37),
        oem("TEME", TABLE[: half + 1], of_date[: half + 1]) + oem("ITRF2014", TABLE[half:], fixed[half:], "GPS", 18),
        f"<oem><segment><metadata>{xml({'REF_FRAME': 'ITRF'})}</metadata><data>{states}</data></segment></oem>",
        table("{}_ecef [m]", fixed),
        table("pos_teme_{} [km]", of_date / 1e3),
        table("{} [km]", fixed / 1e3),
        table("{} [km]", truth["gcrs"] / 1e3),
        path,
    ]
    for form in forms:
        assert np.linalg.norm(positions(form) - positions(tle()), axis=1).max() < 1500


def test_a_receivers_noisy_fixes_give_the_wind():
    time = np.arange(0, 5100.0)
    fixes = 1e3 * teme(time)[0] + np.random.default_rng(0).normal(0, 10, (len(time), 3))
    listed, exact = (
        record().with_orbit(one).surroundings() for one in (table("{}_teme [m]", fixes, time), io.StringIO(tle()))
    )
    np.testing.assert_allclose(listed["wind"], exact["wind"], atol=5)


@pytest.mark.parametrize(
    ("orbit", "says"),
    [
        (tle().replace(" 97.4", " 27.4"), "Line 2 .* checksum"),
        (tle()[:-3], "checksum"),
        (tle().splitlines()[0], "not the two lines"),
        (tle(day=20.0), "41 days from the data"),
        (tle(day=52.0, motion=16.3, drag="50000-2"), "decayed"),
        (tle() + tle(number=99998), "2 objects"),
        (kvn(OMM | {"MEAN_ELEMENT_THEORY": "DSST"}), "SGP4"),
        (kvn(OMM | {"ECCENTRICITY": 1.2}), "no closed orbit"),
        (kvn({key: value for key, value in OMM.items() if key != "BSTAR"}), "lacks 'BSTAR'"),
        (json.dumps([OMM])[:-9], "OMM cannot be read"),
        (oem("TEME", TABLE[:20], 1e3 * teme(TABLE[:20])[0]), "does not cover 2024-03-01T00:38"),
        (
            oem("TEME", np.delete(TABLE, range(15, 25)), 1e3 * teme(np.delete(TABLE, range(15, 25)))[0]),
            "does not cover",
        ),
        (oem("ITRF", TABLE, 1e3 * teme(TABLE)[0]), "do not follow an orbit"),
        (oem("RTN", TABLE, 1e3 * teme(TABLE)[0]), "REF_FRAME is RTN"),
        (oem("TEME", TABLE, 1e3 * teme(TABLE)[0]).replace("EARTH", "MARS"), "CENTER_NAME is MARS"),
        (table("{} [m]", teme(TABLE)[0]), "below 100 km.*unit"),
        ("time [s],x [km],y [km],z [km]\n0,7000,0,0\n1,7000,7,0\n", "no dates"),
        ("a shopping list\n", "no orbit"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_refusals(orbit, says):
    with pytest.raises(rbfit.InputError, match=says):
        positions(orbit)


def test_elements_age_as_fast_as_drag_acts():
    weeks = record(np.array([0.0, 25 * 86400]))
    assert "25 days from the elements" in weeks.with_orbit(io.StringIO(tle())).source.notes[-1]
    with pytest.raises(rbfit.InputError, match="drag has made those useless"):
        weeks.with_orbit(io.StringIO(tle(drag="10000-2")))


def test_a_record_without_dates_is_refused_with_a_remedy_that_works():
    columns = {"time [s]": TIME, "nutation [deg]": TIME / 1e3}
    with pytest.raises(rbfit.InputError, match="date.*since"):
        rbfit.read(columns, orbit=io.StringIO(tle()))
    dated = rbfit.read(columns, units={"time": "s since 2024-03-01T00:00:00"}, orbit=io.StringIO(tle()))
    np.testing.assert_allclose(dated.surroundings()["orbit_position"], positions(tle()), atol=0.01)


@pytest.mark.parametrize(
    ("unit", "gain", "orbit", "says"),
    [
        (" [uT]", 1e6, tle(), None),
        ("", 3e7, tle(), None),
        (" [uT]", 1e6 * np.array([1.2, 0.85, 1.0]), tle(), None),
        (" [uT]", 1e9, tle(), "where the orbit has"),
        (" [nT]", 1e6, tle(), "where the orbit has"),
        ("", 3e7, tle(anomaly=0.0), "size is off by"),
    ],
    ids=["offset", "counts", "uneven gains", "too large", "too small", "elsewhere"],
)
@pytest.mark.parametrize("tumbles", [False, True])
def test_the_measured_field_must_have_the_orbits_size(unit, gain, orbit, says, tumbles):
    turns = Rotation.random(len(TIME), 0) if tumbles else Rotation.from_rotvec(np.outer(0.3 * TIME, [0, 0, 1]))
    field = turns.apply(record().with_orbit(io.StringIO(tle())).surroundings()["field_reference"])
    field = gain * (field + [2e-5, -1.5e-5, -3e-5] + np.random.default_rng(0).normal(0, 3e-7, field.shape))
    data = record(**{f"mag_{axis}{unit}": column for axis, column in zip("xyz", field.T, strict=True)})
    if says is None:
        assert data.with_orbit(io.StringIO(orbit)).orbit is not None
    else:
        with pytest.raises(rbfit.InputError, match=f"contradicts.*{says}"):
            data.with_orbit(io.StringIO(orbit))


def test_the_orbit_outlasts_windows_saving_and_updates(tmp_path, capsys):
    time = 3600.0 * np.arange(120)
    angle = np.arctan(0.1 * np.exp(time / 3e5)) + np.random.default_rng(0).normal(0, 1e-3, len(time))
    rows = [f"{date},{value}\n" for date, value in zip(stamps(time), angle, strict=True)]
    files = {"a.tle": tle(), "b.tle": tle(day=65.0), "other.tle": tle(day=65.0, number=99998)}
    files |= {f"{k}.csv": "UTC,nutation [rad]\n" + "".join(rows[40 * k : 40 * k + 40]) for k in range(3)}
    for name, text in files.items():
        (tmp_path / name).write_text(text)

    def run(words):
        return main([str(tmp_path / word) if "." in word else word for word in words.split()])

    assert run("fit 0.csv --model energy-sink --orbit a.tle --window 3600: --save fit.json") == 0
    assert run("update fit.json 1.csv --save fit.json") == 0
    kept = rbfit.load(tmp_path / "fit.json").data[0].window(7200.0, None)
    np.testing.assert_allclose(kept.surroundings()["orbit_position"], positions(tle(), time[2:80]), atol=0.01)
    assert run("update fit.json 2.csv --orbit other.tle") == 2 and "one craft" in capsys.readouterr().err
    assert run("update fit.json 2.csv --orbit b.tle --save fit.json") == 0
    found = rbfit.load(tmp_path / "fit.json").data[0].surroundings()["orbit_position"]
    np.testing.assert_allclose(found, positions(files["a.tle"] + files["b.tle"], time[1:]), atol=0.01)
    assert run("inspect 0.csv --orbit a.tle") == 0 and "orbit: a.tle" in capsys.readouterr().out
