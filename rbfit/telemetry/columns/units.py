"""Units as headers and `--unit` spell them: in any letter case, without a slash, or with a scale for raw counts."""

from __future__ import annotations

import math
import re
import unicodedata

from rbfit.telemetry.channels import CHANNELS
from rbfit.units import STANDARD_GRAVITY, conversion, parse_unit

_NO_UNIT = ("", "-", "1", "unitless", "dimensionless", "none")
_RPM = math.tau / 60

# Spellings whose meaning depends on what is measured: G is a gauss or an Earth's gravity, and 1/min counts turns.
_SPELLINGS = {
    si_unit: {word: size for words, size in sizes.items() for word in words.split(",")}
    for si_unit, sizes in {
        "T": {
            "t,tesla": 1.0,
            "mt,millitesla": 1e-3,
            "ut,μt,microtesla,micro tesla": 1e-6,
            "nt,nanotesla,gamma": 1e-9,
            "g,gs,ga,gauss": 1e-4,
            "mg,mgs,mgauss,milligauss": 1e-7,
        },
        "m/s^2": {
            "g": STANDARD_GRAVITY,
            "mg": 1e-3 * STANDARD_GRAVITY,
            "ug,μg": 1e-6 * STANDARD_GRAVITY,
            "mps2,mss,m s s": 1.0,
        },
        "K": {
            "k,kelvin,°k,degk,deg k,c,°c,° c,degc,deg c,celsius,degrees c,degrees celsius,degree celsius": 1.0,
            "f,°f,° f,degf,deg f,fahrenheit,degrees f,degrees fahrenheit": 1 / 1.8,
        },
        "rad/s": {"1/min,/min,min^-1,min-1": _RPM, "rads,radsec": 1.0, "degs,degsec": math.pi / 180},
    }.items()
}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_COUNT = r"(?i:lsb|counts?|digits?|bits?|dn|ticks?)"


def plain(text: str) -> str:
    """Text with subscripts, full-width forms and typographic signs in their ordinary spelling."""
    text = re.sub("Â?[°º˚]", "°", text).replace("ᵧ", "y").replace("−", "-").replace("+/-", "±")
    return " ".join(unicodedata.normalize("NFKC", text).split())


def factor(unit: str, si_unit: str) -> float | None:
    """The factor from a column's unit to SI; None if the unit is unknown or measures something else."""
    unit = plain(unit).replace("_", " ").removeprefix("in ")
    if not si_unit:
        return 1.0 if unit.lower() in _NO_UNIT else None
    if size := _SPELLINGS.get(si_unit, {}).get(unit.lower().replace(" / ", "/")):
        return size
    lower = re.sub(r"^(u|tr|r)/", "rev/", unit.lower().replace("hz", "Hz"))
    if si_unit == "rad/s" and lower in ("1/s", "/s", "s^-1", "s-1", "Hz"):
        return conversion(lower, si_unit)
    spellings = [unit, lower.replace("n", "N")] if si_unit[0] in "NJ" else [lower, lower.replace(" ", "/", 1)]
    wanted = parse_unit(si_unit)
    for spelling in spellings:
        given = parse_unit(spelling)
        if given and wanted and given.dimension == wanted.dimension:
            return given.factor
    return None


def scale_of(unit: str, si_unit: str) -> float | None:
    """Like `factor`, but the unit may be that of a count: "0.061deg/s", "70 mdps/LSB" or "16.4 LSB/(deg/s)"."""
    if (size := factor(unit, si_unit)) is not None:
        return size
    match = re.fullmatch(rf"({_NUMBER})(?: ?/ ?({_NUMBER}))? ?\*? ?(.*)", plain(unit))
    if match is None or not float(match[1]) or not float(match[2] or 1):
        return None
    number, rest = float(match[1]) / float(match[2] or 1), match[3]
    if inverse := re.fullmatch(rf"{_COUNT} ?(?:/|per ) ?\(?(.*?)\)?", rest):
        number, rest = 1 / number, inverse[1]
    size = factor(re.sub(rf" ?(?:/|per ) ?{_COUNT}$", "", rest), si_unit)
    return size * number if size and 0 < number < math.inf else None


def is_unit(text: str) -> bool:
    """Whether `text` is a unit of time or of motion. The g and T of other sensors are too often names."""
    text = plain(text).strip("[]() ")
    return any(factor(text, si) for si in ("s", "rad", "rad/s", "m", "m/s", "N m", "N m s"))


def si_unit_of(quantity: str) -> str:
    return "s" if quantity in ("time", "spin_period") else CHANNELS[quantity].unit
