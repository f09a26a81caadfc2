"""What an orbit gives, against sgp4, astropy and ppigrf."""

import datetime as dt
import io
import subprocess
import sys

import numpy as np
import pytest
from orbiting import frames, igrf, stamps, tle

import rbfit
from rbfit.orbit import earth, igrf as own

TIME = np.arange(0, 6000.0, 20)


@pytest.fixture(scope="module")
def record():
    return rbfit.read({"UTC": stamps(TIME), "nutation [deg]": 1 + TIME / 1e3}, orbit=io.StringIO(tle()))


@pytest.fixture(scope="module")
def truth():
    return frames(TIME)


def test_position_wind_and_sun_are_astropys(record, truth):
    around = record.surroundings()
    assert np.linalg.norm(around["orbit_position"] - truth["gcrs"], axis=1).max() < 600  # the nutation
    np.testing.assert_allclose(np.linalg.norm(around["wind"], axis=1), truth["ground_speed"], atol=0.1)
    assert np.degrees(np.linalg.norm(around["sun_reference"] - truth["sun"], axis=1)).max() < 0.015


def test_the_field_is_ppigrfs_in_inertial_axes(record, truth):
    around, fixed = record.surroundings(), igrf(truth["itrs"])
    # Its size, and its components along the radius and the orbit's normal, are the same in any axes.
    field, position = around["field_reference"], around["orbit_position"]
    for ours, theirs in (
        (np.linalg.norm(field, axis=1), np.linalg.norm(fixed, axis=1)),
        (np.sum(field * position, axis=1) / 6.9e6, np.sum(fixed * truth["itrs"], axis=1) / 6.9e6),
        (np.cross(field, position)[:, 2] / 6.9e6, np.cross(fixed, truth["itrs"])[:, 2] / 6.9e6),
    ):
        np.testing.assert_allclose(ours, theirs, atol=1.5e-7)  # the pole has precessed by 0.13°


@pytest.mark.parametrize("year", [1965, 2000, 2022, 2029])
def test_the_sum_of_harmonics_is_ppigrfs(year):
    random, date = np.random.default_rng(year), dt.datetime(year, 7, 2)
    places = random.normal(size=(50, 3))
    places *= random.uniform(6.4e6, 9e6, (50, 1)) / np.linalg.norm(places, axis=1, keepdims=True)
    dates = np.full(50, date.replace(tzinfo=dt.UTC).timestamp())
    np.testing.assert_allclose(own.field(dates, places), igrf(places, date), atol=5e-10)


def test_the_field_is_the_published_one():
    """The downward component in nT by NOAA's calculator, 5 km above the ellipsoid in 2010.0. It prints one decimal."""
    latitude, longitude = np.radians([[80, 80, 80, -80], [-90, 0, 90, 180]])
    up = np.column_stack([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)])
    squared = 0.00669437999014  # the ellipsoid's eccentricity
    places = up * (6378137 / np.sqrt(1 - squared * up[:, 2:] ** 2) * [1, 1, 1 - squared] + 5e3)
    down = -1e9 * np.sum(own.field(np.full(4, 1262304000.0), places) * up, axis=1)
    np.testing.assert_allclose(down, [56711.1, 54236.5, 57984.7, -59986.2], atol=0.1)


def test_the_field_is_smooth_over_a_pole():
    at, beside = own.field(np.full(2, 1.7e9), np.array([[0, 0, 7e6], [1.0, 0, 7e6]]))
    np.testing.assert_allclose(at, beside, atol=2e-11)


def test_the_fields_rate_is_its_derivative(record):
    early, late = (record.surroundings(TIME + shift)["field_reference"] for shift in (-0.1, 0.1))
    np.testing.assert_allclose(record.surroundings()["field_rate"], (late - early) / 0.2, atol=2e-12)


def test_the_eclipse_is_the_earths_shadow_with_a_penumbra_of_seconds(record, truth):
    along = np.sum(truth["gcrs"] * truth["sun"], axis=1)
    beside = np.sqrt(np.sum(truth["gcrs"] ** 2, axis=1) - along**2)
    light, sure = record.surroundings()["sunlight"], np.abs(beside - 6378e3) > 20e3
    dark = (along < 0) & (beside < 6378e3)
    assert dark[sure].any() and not dark[sure].all()
    np.testing.assert_allclose(light[sure], ~dark[sure], atol=1e-12)
    fine = record.surroundings(np.arange(5680.0))["sunlight"]
    assert 14 < np.sum((fine > 1e-9) & (fine < 1 - 1e-9)) < 24  # twice 0.53° at 0.063°/s, a little aslant


def test_the_air_is_that_of_the_standard_atmosphere_within_the_suns_swing():
    """The US Standard Atmosphere of 1976 at 200, 400 and 800 km, which is for a slightly quieter Sun."""
    position = np.outer(earth.RADIUS + np.array([200e3, 400e3, 800e3]), [1, 0, 0])
    np.testing.assert_allclose(earth.air_density(position), [2.54e-10, 2.80e-12, 1.14e-14], rtol=0.35)


def test_an_orbit_imports_neither_jax_nor_pandas_and_no_orbit_no_sgp4():
    code = f"""
import io, sys, rbfit
data = rbfit.read({{"UTC": ["2024-03-01T00:00:00", "2024-03-01T00:01:00"], "nutation [deg]": [1, 2]}})
assert "sgp4" not in sys.modules
data.with_orbit(io.StringIO({tle()!r})).surroundings()
assert not {{"jax", "pandas", "scipy"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
