import datetime

import astropy.table
import astropy.time
import astropy.units as u
import numpy as np
import pandas as pd
import pint
import polars as pl
import pytest
from numpy.testing import assert_allclose

import rbfit
from rbfit.quantities import in_si

Q = pint.UnitRegistry().Quantity
MINUTES = np.array([1, 90], "timedelta64[m]")


@pytest.mark.parametrize(
    "times",
    [
        MINUTES,
        list(MINUTES),
        [datetime.timedelta(minutes=1), 1.5 * u.h],
        pd.to_timedelta(MINUTES),
        pd.Series(pd.to_timedelta(MINUTES)),
        list(pd.to_timedelta(MINUTES)),
        pl.Series(MINUTES.astype("timedelta64[ms]")),
        [1, 90] * u.min,
        astropy.table.Column([1, 90], unit="min"),
        astropy.time.TimeDelta([1, 90] * u.min),
        Q([1, 90], "min"),
        pd.Series([60, 5400]),
    ],
    ids=lambda times: type(times).__name__,
)
def test_durations_of_every_kind_become_seconds(times):
    assert_allclose(np.asarray(in_si(times, "s", "times"), float), [60, 5400])


@pytest.mark.parametrize("quantity", [u.Quantity, Q])
@pytest.mark.parametrize(
    ("given", "unit", "expected"),
    [
        ("deg", "rad", np.pi / 180),
        ("g * cm**2", "kg m^2", 1e-7),
        ("1 / h", "1/s", 1 / 3600),
        ("1 / (mJ * s)", "1/(N m s)", 1e3),
        ("cycle / min", "rad/s", np.pi / 30),
        ("kHz", "rad/s", 2e3 * np.pi),
        ("deg / s", "Hz", 1 / 360),
        ("percent", "", 0.01),
    ],
)
def test_values_are_converted(quantity, given, unit, expected):
    assert in_si(quantity(1.0, given), unit, "x") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("value", "unit", "message"),
    [
        (1 * u.kg, "rad", "given in kg"),
        (Q(1, "m"), "s", "given in meter"),
        (Q(1, "rpm"), "1/s", "cannot be converted"),
        (MINUTES, "rad", "not a duration"),
        (np.timedelta64(1, "M"), "s", "no fixed length"),
        (np.array(["2026-01-01"], "datetime64[D]"), "s", "date"),
        (pd.date_range("2026-01-01", periods=2, tz="UTC"), "s", "date"),
        (astropy.time.Time("2020-01-01"), "s", "date"),
    ],
)
def test_what_cannot_be_converted_is_refused(value, unit, message):
    with pytest.raises(rbfit.InputError, match=message):
        in_si(value, unit, "x")


def test_parameters_take_units_in_every_form():
    free = rbfit.Free(1 * u.deg, lower=0.01, upper=Q(5, "deg"), prior=(1 * u.deg, 30 * u.arcmin))
    model = rbfit.Rimrott(nu0=free, rate=rbfit.Known(36 / u.h, 3.6 / u.h))
    assert_allclose(np.degrees([model.nu0.start, model.nu0.upper, *model.nu0.prior]), [1, 5, 1, 0.5])
    assert_allclose([model.rate.value, model.rate.error], [0.01, 0.001])
    assert_allclose(rbfit.RigidBody(w0=[0, 0, Q(30, "rpm")]).w0, [0, 0, np.pi])
    with pytest.raises(rbfit.InputError, match="outside its bounds"):
        rbfit.Rimrott(nu0=rbfit.Free(1 * u.deg, lower=0.5))


def test_known_inputs_take_units():
    inputs = rbfit.KnownInputs(MINUTES, torque=[[0, 0, 0], [0, 0, 89]] * u.mN * u.m)
    assert_allclose(inputs.sampled("torque", np.array([120.0])), [[0, 0, 1e-3]])


def test_a_record_takes_units_and_keeps_a_mask():
    angles = astropy.table.MaskedColumn([1.0, 2.0], unit="deg", mask=[False, True])
    data = rbfit.Telemetry(MINUTES, nutation=angles, rates=Q(np.ones((2, 3)), "rpm"), sigma={"nutation": 6 * u.arcmin})
    assert_allclose(data.time, [60, 5400])
    assert_allclose(np.degrees([data.nutation, data.sigma["nutation"]]), [[1, np.nan], [0.1, 0.1]])
    assert_allclose(data.rates, np.pi / 30)
    assert data.window(1 * u.h).time == [5400]
    with pytest.raises(rbfit.InputError, match="unit of its own"):
        rbfit.Telemetry(MINUTES, swing=angles)


def test_forecasts_take_units():
    craft = rbfit.EnergySink(nu0=1 * u.deg, rate=rbfit.Known(1 / u.day, 0.1 / u.day))
    days = np.log(1 / np.tan(np.radians(1)))  # tan ν grows by e in a day
    assert rbfit.time_to(craft, "nutation", 45 * u.deg, within=1 * u.wk) == pytest.approx(86400 * days)
    forecast = rbfit.predict(craft, [0, 9] * u.day, until=("nutation", Q(45, "deg")))
    assert forecast.crossing.time == pytest.approx(86400 * days)
    planned = rbfit.plan(craft, [1, 2] * u.day, noise={"nutation": 1 * u.deg})
    assert planned.errors == rbfit.plan(craft, [86400, 172800], noise={"nutation": np.radians(1)}).errors
