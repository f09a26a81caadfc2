"""What a header says: a quantity, an axis, a unit, and whether it is a standard deviation."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from rbfit.telemetry.channels import CHANNELS
from rbfit.telemetry.columns import vocabulary as words
from rbfit.units import conversion, parse_unit

_BRACKETS = re.compile(r"[\[({<]([^\[\](){}<>]*(?:\([^()]*\)[^\[\](){}<>]*)?)[\])}>]")
_PIECES = re.compile(r"[^\W\d_]+|\d+|[°±]")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_NO_UNIT = ("", "-", "1", "unitless", "dimensionless", "none")


class Label(NamedTuple):
    quantity: str = ""  # "time", a channel, "axis" for a bare x, y or z, or "" if unknown
    axis: str = ""
    stem: tuple[str, ...] = ()  # the words that the components of one vector share
    unit: str = ""  # as written; it need not be a known unit
    sigma: bool = False
    strength: int = 0  # 2: every word is understood; 1: others stand beside the name; 0: a last resort


def plain(text: str) -> str:
    """Text with subscripts, full-width forms and typographic signs in their ordinary spelling."""
    text = re.sub("Â?[°º˚]", "°", text).replace("ᵧ", "y").replace("−", "-").replace("+/-", "±")
    return " ".join(unicodedata.normalize("NFKC", text).split())


def tokens(text: str) -> list[str]:
    text = unicodedata.normalize("NFD", _CAMEL.sub(" ", text.replace("[0]", " 0 "))).lower()
    found = []
    for piece in _PIECES.findall("".join(c for c in text if not unicodedata.combining(c))):
        glued = piece[-1] in "xyzwsc" and piece[:-1] in words.GLUED and piece not in ("ws", "ms", "gs", "rs", "rw")
        found += [piece[:-1], piece[-1]] if glued else [piece]
    return found


def factor(unit: str, si_unit: str) -> float | None:
    """The factor from a column's unit to SI. Headers come in any letter case, and some cannot hold a slash."""
    unit = plain(unit).replace("_", " ").removeprefix("in ")
    if not si_unit:
        return 1.0 if unit.lower() in _NO_UNIT else None
    lower = re.sub(r"^(u|tr|r)/", "rev/", unit.lower().replace("hz", "Hz"))
    if si_unit == "rad/s":
        if lower in ("1/s", "/s", "s^-1", "s-1", "Hz"):
            return conversion(lower, si_unit)
        lower = {"rads": "rad/s", "degs": "deg/s", "degsec": "deg/s", "radsec": "rad/s"}.get(lower, lower)
    spellings = [unit, lower.replace("n", "N")] if si_unit.startswith("N") else [lower, lower.replace(" ", "/", 1)]
    wanted = parse_unit(si_unit)
    for spelling in spellings:
        given = parse_unit(spelling)
        if given and wanted and given.dimension == wanted.dimension:
            return given.factor
    return None


def is_unit(text: str) -> bool:
    text = plain(text).strip("[]() ")
    return any(factor(text, si) for si in ("s", "rad", "rad/s", "m", "m/s", "N m", "N m s"))


def si_unit_of(quantity: str) -> str:
    return "s" if quantity == "time" else CHANNELS[quantity].unit


def without_unit(header: str) -> str:
    return _BRACKETS.sub(" ", plain(header)).strip()


@lru_cache(maxsize=4096)
def parse_header(header: str) -> Label:
    if len(header) > 200:
        return Label()
    name, unit = plain(header), ""
    for bracket in _BRACKETS.finditer(name):
        inside = bracket[1].strip()
        said = set(tokens(inside))
        if inside.lower() in ("", "-"):
            continue
        if is_unit(inside) and not unit:
            name, unit = name.replace(bracket[0], " "), inside
        elif re.search(r"(?i)yy|hh|mm[:/]", inside):
            name = name.replace(bracket[0], " ")
        elif (
            not unit
            and (qualified := re.match(r"(\S+?)(?:,| since | from | after )", inside))
            and is_unit(qualified[1])
        ):
            name, unit = name.replace(bracket[0], " "), qualified[1]  # "hours since launch"
        elif not said <= words.KNOWN and not unit and bracket.end() == len(plain(header)):
            name, unit = name.replace(bracket[0], " "), inside
    if is_unit(unit):
        return _identify(tokens(name), unit)
    # "rate_deg_s_x": the unit stands before the axis.
    reordered = re.sub(r"(?i)^(.*?)([_ ](?:deg|rad)[_/ ]?(?:per[_ ])?s(?:ec)?)([_ ][xyz123])$", r"\1\3\2", name.strip())
    return _with_suffix(reordered) or _identify(tokens(name), unit)


def _with_suffix(name: str) -> Label | None:
    """The label of a header such as "gyro_x_deg_s", "t / h", "timeMs" or "nutation°", whose unit has no brackets."""
    starts = [m.end() for m in re.finditer(r"[\s_/,.:-]+|(?<=[a-z])(?=[A-Z])|(?<=\w)(?=°)", name)]
    unknown = None
    for start in starts:
        written = name[start:].strip(" _)]")
        unit = next((u for u in (written, _CAMEL.sub(" ", written), written.replace(".", " ")) if is_unit(u)), "")
        said = tokens(name[:start])
        # The m of "m_x" and the s of "q_s" are names.
        if unit and said and not re.fullmatch(r"1|.*\W1", unit.replace("-1", "")) and said[-1] not in words.QUATERNION:
            label = _identify(said, unit)
            if label.quantity == "axis" or (label.quantity and factor(unit, si_unit_of(label.quantity))):
                return label
            if not label.quantity and unit.lower() not in words.SIGMA:  # "std" is also German for hours
                unknown = unknown or label
    said = tokens(name)
    # "seconds", "days since launch", "spin rpm x": the unit is one of the words.
    for index, word in enumerate(said):
        if len(word) > 1 and is_unit(word):
            rest = said[:index] + said[index + 1 :]
            if factor(word, "s") and word not in ("min", "std", "tag") and set(rest) <= words.TIME | words.TIME_FILLERS:
                return Label("time", stem=tuple(rest), unit=word, strength=2 if rest else 1)
            if word == "rpm" and not rest:
                return Label("spin_rate", unit=word)
            label = _identify(rest, word)
            if label.quantity in CHANNELS and factor(word, si_unit_of(label.quantity)):
                return label
    return unknown


def _identify(said: list[str], unit: str) -> Label:
    sigma = bool(words.SIGMA.intersection(said))
    if sigma:
        text = re.sub(r"\b(1|one) (?=sigma|σ)", "", " ".join(said))
        # "3 sigma" is a multiple of a standard deviation, not one.
        if re.search(r"(^|[xyz] |nutation |angle )[23] (sigma|σ)", text):
            return Label(unit=unit)
        said = [word for word in text.split() if word not in words.SIGMA | {"standard", "dev", "deviation", "of"}]
    said = [word for word in said if word != "in"]
    axes = [i for i, word in enumerate(said) if word in words.AXES]
    letters = [i for i in axes if not said[i].isdigit()]
    if words.QUATERNION.intersection(said) and len(said) > 1 and said[-1] in words.SCALAR_PART:
        axis, stem = "w", said[:-1]
    elif axes:
        at = (letters or axes)[-1]
        axis, stem = words.AXES[said[at]], said[:at] + said[at + 1 :]
    else:
        axis, stem = "", said
    if len(said) == 1 and said[0] in ("p", "q", "r"):
        return Label("rates", "xyz"["pqr".index(said[0])], ("pqr",), unit, sigma)
    if axis and (vector := _vector(stem, unit)):
        return Label(vector[0], axis, tuple(stem), unit, sigma, vector[1])
    quantity, strength = _scalar(set(said), unit)
    if sigma and not quantity and not axis and set(said) <= words.RATES | {"angle"}:
        quantity, strength = ("rates" if words.RATES.intersection(said) else ""), 2
    return Label(quantity, "", tuple(said), unit, sigma, strength)


def _vector(stem: list[str], unit: str) -> tuple[str, int] | None:
    said = set(stem) - words.VECTOR_FILLERS
    if said & words.WHEEL and (said & {"momentum", "h", "hw"} or factor(unit, "N m s")) and not said & words.NOT_DATA:
        return "wheel_momentum", 2
    if said & (words.NOT_DATA | words.OTHER_VECTORS):
        return None
    if said == {"h", "w"}:
        return "wheel_momentum", 2
    if said & {"angular", "ang"} and said & words.VELOCITY:
        return "rates", 2
    for quantity, names, letters in (
        ("quaternion", words.QUATERNION, ()),
        ("rates", words.RATES - {"w"}, ("w", "g")),
        ("torque", words.TORQUE, ("m", "t", "l", "n")),
        ("velocity", words.VELOCITY, ("v",)),
        ("position", words.POSITION, ("r", "p")),
    ):
        fits = factor(unit, CHANNELS[quantity].unit) is not None
        if said & names and (fits or not is_unit(unit)):
            return quantity, 2
        # One letter says little: "mx" may be a magnetic field and "gx" an acceleration.
        if (
            len(said) == 1
            and said & set(letters)
            and (fits or (not is_unit(unit) and said <= ({"w"} if unit else {"w", "g", "v"})))
        ):
            return quantity, 2
    if factor(unit, "rad/s") and "hz" not in unit.lower():
        return "rates", 1 if said else 2
    if not said:
        return next((q for q in ("position", "velocity") if factor(unit, CHANNELS[q].unit)), "axis"), 2
    return None


def _scalar(said: set[str], unit: str) -> tuple[str, int]:
    if said & words.NOT_DATA or not said:
        return "", 0
    for quantity, names, fillers, others in (
        ("nutation", words.NUTATION, words.ANGLE_FILLERS, words.NOT_ANGLE),
        ("tilt", words.TILT, words.ANGLE_FILLERS, words.NOT_ANGLE),
        ("precession_rate", words.PRECESSION, words.RATE_FILLERS, words.NOT_RATE),
        ("spin_rate", words.SPIN, words.RATE_FILLERS, words.NOT_RATE),
        ("time", words.TIME, words.TIME_FILLERS, words.NOT_TIME),
    ):
        fits = factor(unit, si_unit_of(quantity))
        if said & names and not said & others and (fits or not is_unit(unit)):
            understood = said <= names | fillers and (fits or not unit)
            if understood or fits or said != {"t"}:  # T [K] is a temperature
                return quantity, 2 if understood else 1
    if said & words.ANY_ANGLE and said <= words.ANY_ANGLE | words.ANGLE_FILLERS and not factor(unit, "rad/s"):
        return "nutation", 0
    return "", 0
