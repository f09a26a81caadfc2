"""Calendar times, as whole nanoseconds from 1970 on a calendar without leap seconds."""

from __future__ import annotations

import datetime as dt
import re
import warnings
from typing import NamedTuple

import numpy as np

from rbfit.telemetry.scales import DAY, NAMES, SECOND

NO_DATE = np.iinfo(np.int64).min
_YEARS = range(1700, 2250)  # 64 bits of nanoseconds reach no further

_MONTH_NAMES = "jan feb mar,mär,mrz apr may,mai jun jul aug sep oct,okt nov dec,dez"
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES.split(), 1) for name in names.split(",")}
# Abbreviations with one meaning only. CST, IST and BST have several.
_ZONES = {"z": 0, "utc": 0, "ut": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= dict.fromkeys(NAMES, 0)  # a time scale may stand in a zone's place

_CLOCK = (
    r"(?:(?:t|,? |[-_/:])(?P<h>\d\d?)(?::(?P<m>\d\d)|(?P<m2>\d\d))(?::?(?P<s>\d\d)(?:[.,:](?P<f>\d+))?)?"
    r" ?(?P<half>[ap]\.?m\.?)?)? ?(?P<zone>[a-z]{1,4})? ?(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
)
_FORMS = [
    r"(?P<y>\d{4})[-/.](?P<mo>\d\d?|[a-zä]{3,})[-/.](?P<d>\d\d?)",
    r"(?P<y>\d{4})[-/:. ]?(?P<doy>\d{3})",
    r"(?P<y>\d{4})(?P<mo>\d\d)(?P<d>\d\d)",
    r"(?P<a>\d\d?)(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<y>\d{4}|\d\d)",
    r"(?:[a-z]{3,9},? )?(?P<d>\d\d?)\.?[- /]?(?P<mo>[a-zä]{3,})\.?[- /]?(?P<y>\d{4}|\d\d)",
    r"(?:[a-z]{3,9},? )?(?P<mo>[a-zä]{3,})\.? (?P<d>\d\d?),? (?P<y>\d{4})",
]
# As UDUNITS reads what follows "since": any field may have one digit, and all but the year may be left out.
_ORIGIN = (
    r"(\d{4}|\d{1,3}(?=-\d+-))(?:-(\d\d?)(?:-(\d\d?))?)?"
    r"(?:[ t_]+(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?"
    r" ?(?:z|utc?|gmt)? ?(?:([-+]\d\d?(?::?\d\d)?)|0?0:00)?"
)
NUMERIC_DATE = r"\s*(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)"


class Instant(NamedTuple):
    ns: int
    zoned: bool
    leap: bool  # within second 60, which `ns` gives as the first second of the next minute


def parse_date(text: str, order: str | None = None) -> Instant | None:
    """The instant that `text` names, or None. `order` ("dmy", "mdy" or "ymd") settles dates such as 01/02/2026."""
    text = " ".join(text.lower().replace("−", "-").split())
    if not text[:1].isdigit():
        text = re.sub(r"^(\w{3} \w{3} \d\d?) ([\d:.]+(?: [a-z]+)?) (\d{4})$", r"\1 \3 \2", text)  # C's asctime
    elif text[:14].isdigit() and len(text) >= 14:
        text = f"{text[:8]}t{text[8:]}"
    for form in _FORMS:
        if match := re.fullmatch(form + _CLOCK, text):
            try:
                return _instant(match.groupdict(), order)
            except (ValueError, KeyError):
                return None
    return None


def _instant(parts: dict[str, str], order: str | None) -> Instant:
    year, month, day = parts["y"], parts.get("mo", "1"), parts.get("d", "1")
    if "a" in parts:
        fields = dict(zip(order or "", (parts["a"], parts["b"], parts["y"]), strict=True))
        year, month, day = fields["y"], fields["m"], fields["d"]
    number = int(year) if len(year) == 4 else int(year) + (1900 if int(year) >= 57 else 2000)
    date = dt.date(number, int(month) if month.isdigit() else _MONTHS[month[:3]], int(day))
    date += dt.timedelta(int(parts.get("doy", 1)) - 1)
    hour, minute, second = int(parts["h"] or 0), int(parts["m"] or parts["m2"] or 0), int(parts["s"] or 0)
    if parts["half"]:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + 12 * (parts["half"][0] == "p")
    if number not in _YEARS or date.year != number or minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
        raise ValueError
    if parts["offset"] and not parts["h"]:
        raise ValueError
    offset = 3600 * _ZONES[parts["zone"]] if parts["zone"] else 0
    seconds = hour * 3600 + minute * 60 + second - (_offset(parts["offset"]) if parts["offset"] else offset)
    ns = (date.toordinal() - 719_163) * DAY + seconds * SECOND + int((parts["f"] or "")[:9].ljust(9, "0"))
    # Second 60 at any other minute is a rounded 59.9996.
    return Instant(ns, bool(parts["zone"] or parts["offset"]), second == 60 and seconds % 86_400 == 0)


def parse_origin(text: str, calendar: str) -> int | None:
    """The date that a count starts from, in any year. `calendar` is one of the CF conventions'."""
    text = " ".join(text.lower().split())
    if re.match(r"\d{4}-\d{3}|\d\d?-\d\d?-\d{4}", text) or not (match := re.fullmatch(_ORIGIN, text)):
        return instant.ns if (instant := parse_date(text)) else None
    year, month, day = (int(field or 1) for field in match.groups()[:3])
    hour, minute, second = (float(field or 0) for field in match.groups()[3:6])
    try:
        days = dt.date(year, month, day).toordinal() - 719_163
        seconds = hour * 3600 + minute * 60 + second - (_offset(match[7]) if match[7] else 0)
    except ValueError:
        return None
    if calendar == "julian" or (calendar != "proleptic_gregorian" and (year, month, day) < (1582, 10, 15)):
        century = (year - (month < 3)) // 100
        days += century - century // 4 - 2
    return days * DAY + round(seconds * SECOND)


def zone_named(header: str) -> int:
    """How far ahead of UTC, in nanoseconds, the zone is that a header such as "Time (UTC+2)" or "time_CET" names."""
    if match := re.search(r"(?i)(?:utc|gmt) ?([-+](?:0?\d|1[0-4])(?::?[0-5]\d)?)(?!\d)", header):
        return _offset(match[1]) * SECOND
    named = [word.lower() for word in re.findall("[A-Z]+", header)]  # in lower case, "est" is an estimate
    return 3600 * SECOND * next((_ZONES[word] for word in named if word in _ZONES), 0)


def _offset(text: str) -> int:
    digits = text[1:].replace(":", "")
    hours, minutes = (int(digits[:-2]), int(digits[-2:])) if len(digits) > 2 else (int(digits), 0)
    if hours > 14 or minutes > 59:
        raise ValueError
    return (hours * 3600 + minutes * 60) * (-1 if text[0] == "-" else 1)


def parse_iso_column(cells: np.ndarray) -> tuple[np.ndarray, bool] | None:
    """A column of ISO 8601 times of one style at once, and whether they have zones; None if any is unusual."""
    style = re.fullmatch(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?(Z|[-+]\d\d:?\d\d)?", str(cells[0]))
    lengths = np.strings.str_len(cells)
    if style is None or lengths.min() < 19 + len(zone := style[1] or "") or lengths.max() > 35:
        return None
    try:
        raw = cells.astype("S35")
        years, offsets = raw.astype("S4").astype(int), np.zeros(len(raw), np.int64)
        if zone:
            chars = raw.view(np.uint8).reshape(len(raw), -1)
            tail = np.arange(len(raw))[:, None], lengths[:, None].astype(np.intp) + np.arange(-len(zone), 0)
            zones, which = np.unique(chars[tail].view(f"S{len(zone)}").ravel(), return_inverse=True)
            if not all(re.fullmatch(rb"Z|[-+]\d\d:?\d\d", z) for z in zones):
                return None
            offsets = np.array([0 if z == b"Z" else _offset(z.decode()) for z in zones])[which]
            chars[tail] = 0
        if years.min() not in _YEARS or years.max() not in _YEARS:
            return None
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # numpy only warns of a zone that is left
            # From a list, so that a bad cell raises an ordinary ValueError.
            instants = np.array(raw.tolist(), "datetime64[ns]")
        return instants.astype(np.int64) - offsets * SECOND, bool(zone)
    except (ValueError, Warning):
        return None


def count_leaps(ns: np.ndarray, in_leap: np.ndarray, leaps: tuple[int, ...]) -> np.ndarray:
    """`ns` on a scale that also counts the leap seconds before the midnights `leaps`."""
    return ns + SECOND * np.searchsorted(np.array(leaps, np.int64), ns - SECOND * in_leap, side="right")
