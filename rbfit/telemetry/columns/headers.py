"""What a header says: a quantity, an axis, a unit, and whether it is a standard deviation."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from rbfit.telemetry.channels import CHANNELS
from rbfit.telemetry.columns import vocabulary as words
from rbfit.telemetry.columns.units import factor, is_unit, plain, scale_of, si_unit_of

_BRACKETS = re.compile(r"[\[({<]([^\[\](){}<>]*(?:\([^()]*\)[^\[\](){}<>]*)?)[\])}>]")
_PIECES = re.compile(r"[^\W\d_]+|\d+|[°±]")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")


class Label(NamedTuple):
    quantity: str = ""  # "time", a channel, "axis" for a bare x, y or z, or "" if unknown
    axis: str = ""
    stem: tuple[str, ...] = ()  # the words that the components of one vector share
    unit: str = ""  # as written; it need not be a known unit
    sigma: bool = False
    strength: int = 0  # 2: every word is understood; 1: others stand beside the name; 0: a last resort


def tokens(text: str) -> list[str]:
    text = unicodedata.normalize("NFD", _CAMEL.sub(" ", text.replace("[0]", " 0 "))).lower()
    text = re.sub(r"\bgy(?=[ _]?[xyz](?![a-z]))", "gyro ", text)  # GyX, where gy alone is a g and its axis
    found: list[str] = []
    for piece in _PIECES.findall("".join(c for c in text if not unicodedata.combining(c))):
        glued = piece[-1] in "xyzwsc" and piece[:-1] in words.GLUED and piece not in ("ws", "ms", "gs", "rs", "rw")
        found += [piece[:-1], piece[-1]] if glued else words.COMPOUNDS.get(piece, [piece])
    return found


def without_unit(header: str) -> str:
    return _BRACKETS.sub(" ", plain(header)).strip()


@lru_cache(maxsize=4096)
def parse_header(header: str) -> Label:
    if len(header) > 200:
        return Label()
    label = _parsed(header)
    own = _without_packet(plain(header))
    if own and (own[:2] != label[:2] or "std" in own.stem[:1] or own.sigma != label.sigma):
        return own if own.axis else own._replace(strength=min(own.strength, 1))
    return label


def _without_packet(header: str) -> Label | None:
    """What a header says once the words of a prefix such as "stdHK7." are gone that only name a packet."""
    for cut in reversed([*re.finditer(r"(?:[./:]|(?<=[A-Za-z\d])[_ ])(?=[^\W\d])", header.partition("[")[0])]):
        prefix, rest = tokens(header[: cut.start()]), header[cut.end() :]
        named = [word for word in prefix if not word.isdigit()]
        if cut[0] in "_ " and not (named and named[-1] in words.PACKET - {"status"}):
            continue
        if is_unit(rest) or (tail := _parsed(rest)).quantity in ("", "axis") or not tail.strength:
            continue
        if words.PACKET.intersection(named) and tail.stem:  # a bare axis needs the prefix for its name
            named = [word for word in named if word in words.QUALIFIERS]
        elif named[:1] == ["std"] and not set(named[1:]) <= words.RATES | words.KNOWN | {"dev"}:
            named = named[1:]  # standard, and no deviation
        return _parsed(" ".join([*named, rest]))._replace(stem=(*prefix, *tail.stem))
    return None


def _parsed(header: str) -> Label:
    name, unit = plain(header), ""
    if (counted := re.match(r"(?i)([^\W_]+)[ _]since[ _](?:\d{4}|\d+-|j2000)", name)) and factor(counted[1], "s"):
        return Label("time", unit=counted[1], strength=2)
    if re.fullmatch(r"(?i)tt_?2000|j2000|et", name):
        return Label("time")
    if label := _from_terms(name):
        return label
    if name.rpartition(".")[2] in words.PX4:
        return parse_header(f"{name.replace('_rad', '')} [rad/s]")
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


def _from_terms(header: str) -> Label | None:
    """The label of a quantity in `vocabulary.TERMS`. Its unit stands in brackets, or ends the header."""
    header = re.sub(r"\[(\d)\]", r" \1 ", header)
    bracket = next((b for b in reversed([*_BRACKETS.finditer(header)]) if b[1].lower() not in words.AXES), None)
    if bracket:
        readings = [(header.replace(bracket[0], " "), bracket[1].strip())]
    else:
        starts = [m.end() for m in re.finditer(r"[\s_/,.:-]+|(?<=\w)(?=°)", header)]
        readings = [(header[:start], header[start:]) for start in starts] + [(header, "")]
    for name, unit in readings:
        said = [part for word in tokens(name) for part in _unglued(word) if part != "in"]
        sigma, said = bool(words.SIGMA.intersection(said)), [word for word in said if word not in words.SIGMA]
        axes = [word for word in said if word in ("x", "y", "z")] or [word for word in said if word in words.AXES]
        for term in words.TERMS:
            is_vector = term.quantity in CHANNELS and bool(CHANNELS[term.quantity].axes)
            if is_vector and not axes:
                continue
            stem = [word for word in said if not (is_vector and word == axes[-1])]
            fits = bool(unit and scale_of(unit, si_unit_of(term.quantity)))
            if unit and not fits and (not bracket or is_unit(unit)):
                continue
            if is_vector and axes[-1].isdigit() and not fits and all(len(word) == 1 for word in stem):
                continue  # A1 and B2 may be anything
            if strength := term.strength(set(stem), fits, bool(unit)):
                axis = words.AXES[axes[-1]] if is_vector else ""
                return Label(term.quantity, axis, tuple(stem), unit or term.unit, sigma, strength)
    return None


def _unglued(word: str) -> tuple[str, ...]:
    if word[:-1] in words.TERM_NAMES and word[-1] in "xyz":
        return word[:-1], word[-1]
    return (word[1:], word[0]) if word[0] in "xyz" and len(word) > 3 and word[1:] in words.TERM_NAMES else (word,)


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


def is_wheel_mark(word: str) -> bool:
    """Whether it tells one wheel from another."""
    return word.isdigit() or word in tuple("abcdefxyzw")


def is_wheel_speed(said: set[str], unit: str) -> bool:
    if not said & words.WHEEL or said & (words.NOT_DATA | words.TORQUE | words.SIGMA | words.NOT_SPEED):
        return False
    has_unit = is_unit(unit) and not is_wheel_mark(unit.lower())  # wheel D is no day
    return factor(unit, "rad/s") is not None if has_unit else bool(said & words.WHEEL_SPEED)


def _vector(stem: list[str], unit: str) -> tuple[str, int] | None:
    said = set(stem) - words.VECTOR_FILLERS
    if said & words.WHEEL and (said & {"momentum", "h", "hw"} or factor(unit, "N m s")) and not said & words.NOT_DATA:
        return "wheel_momentum", 2
    if is_wheel_speed(said, unit):
        return "wheel_speed", 2
    if said & (words.NOT_DATA | words.OTHER_VECTORS):
        return None
    if said - {"r"} <= words.FRAMES and factor(unit, "m"):
        return "position", 2
    if said == {"h", "w"}:
        return "wheel_momentum", 2
    if said & {"angular", "ang"} and said & words.VELOCITY:
        return "rates", 2
    in_counts = unit.lower() in words.COUNTS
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
            and (
                fits
                or (not is_unit(unit) and said <= ({"w", "g"} if in_counts else {"w"} if unit else {"w", "g", "v"}))
            )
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
    rate = said - words.TOTAL - words.VECTOR_FILLERS
    of_rates = rate <= words.RATES | words.RATE_FILLERS | {"rotation", "tumble"}
    if said & words.TOTAL and rate and of_rates and (factor(unit, "rad/s") or (not unit and rate & words.RATES)):
        return "total_rate", 2
    if said & words.ANY_ANGLE and said <= words.ANY_ANGLE | words.ANGLE_FILLERS and not factor(unit, "rad/s"):
        return "nutation", 0
    return "", 0
