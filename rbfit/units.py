"""Units as people write them, converted to SI."""

from __future__ import annotations

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from rbfit.errors import InputError

STANDARD_GRAVITY = 9.80665

Dimension = tuple[int, int, int, int]


class Unit(NamedTuple):
    """A factor to SI, and the powers of length, mass, time and angle."""

    factor: float
    dimension: Dimension


_ONE: Dimension = (0, 0, 0, 0)
_LENGTH: Dimension = (1, 0, 0, 0)
_MASS: Dimension = (0, 1, 0, 0)
_TIME: Dimension = (0, 0, 1, 0)
_ANGLE: Dimension = (0, 0, 0, 1)
_SPIN: Dimension = (0, 0, -1, 1)
_ENERGY: Dimension = (2, 1, -2, 0)
_DEGREE = math.pi / 180

_PREFIXES = {"n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "k": 1e3, "M": 1e6, "G": 1e9}
_SYMBOLS = {
    "m": Unit(1.0, _LENGTH),
    "g": Unit(1e-3, _MASS),
    "s": Unit(1.0, _TIME),
    "rad": Unit(1.0, _ANGLE),
    "deg": Unit(_DEGREE, _ANGLE),
    "dps": Unit(_DEGREE, _SPIN),
    "Hz": Unit(1.0, (0, 0, -1, 0)),
    "N": Unit(1.0, (1, 1, -2, 0)),
    "J": Unit(1.0, _ENERGY),
    "W": Unit(1.0, (2, 1, -3, 0)),
    "Nm": Unit(1.0, _ENERGY),
    "Nms": Unit(1.0, (2, 1, -1, 0)),
    "Ns": Unit(1.0, (1, 1, -1, 0)),
}
# Words take no prefix and any letter case.
_WORDS = {
    word: Unit(factor, dimension)
    for words, factor, dimension in [
        ("%", 0.01, _ONE),
        ("nsec nanos nanosecond nanoseconds", 1e-9, _TIME),
        ("usec μsec micros microsecond microseconds", 1e-6, _TIME),
        ("msec msecs millis millisec millisecond milliseconds", 1e-3, _TIME),
        ("sec secs second seconds sek sekunde sekunden seconde secondes seg segundos secondi", 1.0, _TIME),
        ("min mins minute minutes minuten minutos minuti", 60.0, _TIME),
        ("h hr hrs hour hours std stunde stunden heure heures horas ore", 3600.0, _TIME),
        ("d day days tag tage jour jours dias días giorni", 86400.0, _TIME),
        ("wk week weeks", 604800.0, _TIME),
        ("yr yrs year years", 31557600.0, _TIME),
        ("radian radians rads", 1.0, _ANGLE),
        ("° degs degree degrees degré degrés grad grados gradi", _DEGREE, _ANGLE),
        ("arcmin", _DEGREE / 60, _ANGLE),
        ("arcsec asec", _DEGREE / 3600, _ANGLE),
        ("rev revs revolution revolutions turn turns cycle cycles", math.tau, _ANGLE),
        ("rpm", math.tau / 60, _SPIN),
        ("radps", 1.0, _SPIN),
        ("degps", _DEGREE, _SPIN),
        ("meter meters metre metres", 1.0, _LENGTH),
        ("au", 149597870700.0, _LENGTH),
        ("ft", 0.3048, _LENGTH),
        ("mps", 1.0, (1, 0, -1, 0)),
    ]
    for word in words.split()
}
_TABLE = {
    **{p + s: Unit(scale * u.factor, u.dimension) for p, scale in _PREFIXES.items() for s, u in _SYMBOLS.items()},
    **_SYMBOLS,
    **_WORDS,
    "Grad": _WORDS["grad"],  # German for degrees, not a gigaradian
}
_TOKEN = re.compile(r"\s*(?:([()/*])|(1(?!\d)|[^\W\d_]+|[°%]))")
_POWER = re.compile(r"\s*\^\s*[({]([-+]?\d)[)}]|\s*\^\s*([-+]?\d)|(-?\d)")
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)


def _product(text: str, at: int, depth: int) -> tuple[Unit, int]:
    """Read factors up to a closing bracket. All that follows a slash divides, as in J/kg K."""
    factor, dimension, sign, expecting = 1.0, [0, 0, 0, 0], 1, False
    while at < len(text):
        token = _TOKEN.match(text, at)
        if token is None or depth > 4:
            raise KeyError(text)
        at, (mark, word) = token.end(), token.groups()
        if mark == ")" and depth and not expecting:
            depth = 0
            break
        if mark in ("/", "*"):
            sign, expecting = -1 if mark == "/" else sign, True
            continue
        if mark == "(":
            unit, at = _product(text, at, depth + 1)
        elif word == "1":
            unit = Unit(1.0, _ONE)
        else:
            unit = _TABLE.get(word or mark) or _WORDS[(word or mark).lower()]
        power, expecting = sign, False
        if exponent := _POWER.match(text, at):
            at, power = exponent.end(), sign * int(next(filter(None, exponent.groups())))
        factor *= unit.factor**power
        dimension = [have + power * more for have, more in zip(dimension, unit.dimension, strict=True)]
    if depth or expecting:
        raise KeyError(text)
    return Unit(factor, (dimension[0], dimension[1], dimension[2], dimension[3])), at


@lru_cache(maxsize=512)
def parse_unit(text: str) -> Unit | None:
    """The unit that `text` spells, such as "deg/s", "kg·m²" or "rad s^-1"; None if it spells none."""
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", text)).strip()
    text = text.replace("−", "-").replace("**", "^").replace("kgm", "kg m").replace("⁄", "/")
    text = re.sub(r"[·⋅×]|(?<=[^\W\d])[.-](?=[^\W\d])", "*", text)
    text = re.sub(r"(?i)\bper\b", "/", text).rstrip(".")
    try:
        return _product(text, 0, 0)[0]
    except (KeyError, OverflowError):
        return None


def conversion(unit: str, si_unit: str) -> float | None:
    """The factor from `unit` to `si_unit`; None if `unit` is unknown or measures something else."""
    given, wanted = parse_unit(unit), parse_unit(si_unit)
    if given is None or wanted is None:
        return None
    if given.dimension == wanted.dimension:
        return given.factor / wanted.factor
    if given.dimension[:3] != wanted.dimension[:3] or wanted.dimension[:3] == (0, 0, 0):
        return None
    if wanted.dimension == _SPIN and "Hz" in unit:
        return math.tau * given.factor / wanted.factor
    # The radian may be left out or put in, as in 1/s and rad/s. With turns that would hide a factor of 2π.
    if given.dimension[3] == 0 or not re.search("rpm|rev|turn|cycle", unit.lower()):
        return given.factor / wanted.factor
    return None


def parse_quantity(text: str, si_unit: str) -> float:
    """The value of `text` in `si_unit`. A bare number is already SI.

    >>> parse_quantity("1.5 h", "s")
    5400.0
    """
    example = f"1.5 or '1.5 {si_unit}'" if si_unit else "1.5"
    match = _QUANTITY.fullmatch(text.strip().replace("−", "-"))
    if match is None or re.match(r"[,.]\d", match[2]):
        raise InputError(f"{text!r} is not a number. Write it with a decimal point, like {example}.")
    value, unit = float(match[1]), match[2]
    if unit.endswith("/K") and si_unit.endswith("/K"):
        unit, si_unit = unit[:-2], si_unit[:-2]
    if unit and unit != si_unit:  # the ampere and the kelvin have no other spelling here
        if parse_unit(unit) is None:
            raise InputError(f"{text!r} has the unknown unit {unit!r}. Write it like {example}; a bare number is SI.")
        factor = conversion(unit, si_unit)
        if factor is None:
            wanted = f"a unit that converts to {si_unit}" if si_unit else "a plain number"
            raise InputError(f"{text!r} is in {unit}, but this value needs {wanted}. Write it like {example}.")
        value *= factor
    if not math.isfinite(value):
        raise InputError(f"{text!r} is too large. Give a finite number.")
    return value
