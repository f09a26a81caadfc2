import math

import pytest
from scipy import constants

from rbfit.errors import InputError
from rbfit.units import parse_quantity


@pytest.mark.parametrize(
    ("text", "si_unit", "value"),
    [
        ("5.5", "rad", 5.5),
        ("5.5deg", "rad", math.radians(5.5)),
        ("-90 °", "rad", -math.pi / 2),
        ("3 arcsec", "rad", 3 * constants.arcsec),
        ("60rpm", "rad/s", math.tau),
        ("2 Hz", "rad/s", 2 * math.tau),
        ("2 Hz", "1/s", 2),
        ("360 deg/day", "rad/s", math.tau / constants.day),
        ("1e-4/s", "1/s", 1e-4),
        ("2.5 1/h", "1/s", 2.5 / 3600),
        ("3 d^-1", "1/s", 3 / constants.day),
        ("3 min⁻¹", "1/s", 0.05),
        ("1yr", "s", constants.Julian_year),
        ("5 µs", "s", 5e-6),
        ("2 g cm^2", "kg m^2", 2e-7),
        ("2 kg·m²", "kg m^2", 2),
        ("2kg*m**2", "kg m^2", 2),
        ("2 kgm2", "kg m^2", 2),
        ("18 kg m^2/s", "N m s", 18),
        ("18 mNms", "N m s", 0.018),
        ("8 mW s^6", "W s^6", 0.008),
        ("2 N/mm", "N/m", 2000),
        ("4 N/(m/s)", "N s/m", 4),
        ("4 kg/s", "N s/m", 4),
        ("398600 km^3/s^2", "m^3/s^2", 3.986e14),
        ("36 km/h", "m/s", 10),
        ("10%", "", 0.1),
    ],
)
def test_quantities(text, si_unit, value):
    assert parse_quantity(text, si_unit) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "si_unit", "says"),
    [
        ("5 kg", "rad", "converts to rad"),
        ("5 deg", "", "plain number"),
        ("5 deg", "s", "converts to s"),
        ("5 rpm", "1/s", "converts to 1/s"),
        ("5 furlong", "m", "unknown unit"),
        ("5 m/", "m", "unknown unit"),
        ("5 (m", "m", "unknown unit"),
        ("5,5", "rad", "decimal point"),
        ("nan", "s", "not a number"),
        ("", "s", "not a number"),
        ("1e999", "s", "too large"),
    ],
)
def test_refusals(text, si_unit, says):
    with pytest.raises(InputError, match=says):
        parse_quantity(text, si_unit)
