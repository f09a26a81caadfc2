"""What the lines above a table say about it: its columns, their units, its fill value and its time scale."""

from __future__ import annotations

import re
from typing import NamedTuple

from rbfit.telemetry.columns.headers import parse_header
from rbfit.telemetry.columns.units import is_unit
from rbfit.telemetry.formats.text.units_row import with_unit
from rbfit.telemetry.scales import NAMES
from rbfit.telemetry.table import Table
from rbfit.telemetry.times.counts import scale_named

# "3. Spin rate (rpm)", "# Column 3: spin rate, rpm", "% (3) spin_rate [rpm]"
_DESCRIPTION = re.compile(
    r"(?i)[\s#%!/;*]*(?:(?:column|col|field|word)\.?\s*#?\s*(\d{1,3})\s*[-.:=)]?|[\[(]?(\d{1,3})\s*(?:[-.:=)\]]|(?= )))"
    r"\s+([^\W\d].*?)[\s,;]*"
)
_FILL = re.compile(
    r"(?i)(?:fill|missing|no.?data|invalid|bad)[ _]?(?:data )?(?:val(?:ue)?s?|data|flag)?"
    r"\s*(?:[:=,;]|is|are)\s*(?:[a-z]+ ){0,3}([-+]?\d+\.?\d*(?:e[-+]?\d+)?)"
)
_SCALE = re.compile(r"(?i)\btime[ _]?(?:scale|sys(?:tem)?)\s*[:=,;]\W*(\w+)")
_ASTROPY_TIME = re.compile(
    r"(?m)^( +)'?([^\n':]+)'?:\n\1 +__class__: astropy\.time\.core\.Time(Delta)?\n((?:\1 +.*\n?)*)"
)
# A format's unit, and its scale where that is not the column's own.
_ASTROPY_FORMATS = {
    "sec": ("s", ""),
    "jd": ("jd", ""),
    "mjd": ("mjd", ""),
    "unix": ("s since 1970-01-01", "UTC"),
    "unix_tai": ("s since 1970-01-01", "TAI"),
    "gps": ("s since 1980-01-06", "GPS"),
    "cxcsec": ("s since 1998-01-01", "TT"),
}


def find_descriptions(lines: list[str]) -> dict[int, str]:
    """Index of a line -> the column that it describes, for the last list that counts up from 1."""
    found: dict[int, str] = {}
    last: dict[int, str] = {}
    for at, line in enumerate(lines):
        if len(line) < 300 and (match := _DESCRIPTION.fullmatch(line)):
            marked = match[1] or not re.match(r"\s*\d+\s", line) or not re.search(r"\d", match[3])
            number = int(match[1] or match[2])
            if number == 1 and marked:
                found = {}
            if marked and number == len(found) + 1:
                found[at] = _as_header(match[3])
                last = found if len(found) > 1 else last
    return last


def _as_header(description: str) -> str:
    """A header from a description such as "SPIN - spin rate about z, in rpm (smoothed)"."""
    if (label := parse_header(description)).strength == 2 and is_unit(label.unit):
        return description
    pieces = [piece.strip(" .") for piece in re.split(r"[\[\](),;:]| - | in |\s{2,}", description)]
    unit = next((piece for piece in pieces[1:] if is_unit(piece)), "")
    name = next((piece for piece in pieces if parse_header(piece).quantity and piece != unit), pieces[0])
    return with_unit(name, unit) if unit else description


def describe_headers(headers: list[str], descriptions: list[str], has_header: bool) -> list[str]:
    """Headers completed by one description each. A header that is understood takes only the unit."""
    if len(descriptions) != len(headers):
        return headers
    if not has_header:
        return descriptions
    completed = []
    for header, description in zip(headers, descriptions, strict=True):
        own, told = parse_header(header), parse_header(description)
        if not own.quantity and told.quantity and told.strength == 2 and not any(map(_is_measured, headers)):
            completed.append(with_unit(description, own.unit))
        else:
            completed.append(with_unit(header, told.unit) if is_unit(told.unit) else header)
    return completed


def _is_measured(header: str) -> bool:
    return parse_header(header).quantity not in ("", "time", "axis")


def apply_declarations(table: Table, lines: list[str]) -> None:
    """Lines such as "FILLVAL = -1e31" and "TIME_SYSTEM = TAI", and astropy's description of its columns."""
    short = [line for line in lines if len(line) < 300]
    values = (float(match[1]) for line in short if (match := _FILL.search(line)))
    # A small positive number is more likely a count of fill values.
    table.fills = tuple(value for value in values if value < 0 or re.fullmatch(r"9{2,}\.\d+|.*e\+\d+", repr(value)))
    table.scales[""] = next((scale_named(match[1]) for line in short if (match := _SCALE.search(line))), "")
    units, times = astropy_units(lines), astropy_times(lines)
    for j, name in enumerate(table.headers):
        table.headers[j] = with_unit(name, units.get(name, ""))
        if name in times:
            table.scales[table.headers[j]] = times[name].counted


class AstropyTime(NamedTuple):
    scale: str  # "" for durations
    unit: str  # of the numbers that its format writes
    counted: str  # the scale of those numbers


def astropy_times(lines: list[str]) -> dict[str, AstropyTime]:
    """Column -> what kind of time it holds, from the YAML in which astropy describes a table."""
    text, found = "\n".join(line.removeprefix("# ") for line in lines), {}
    for _, name, delta, body in _ASTROPY_TIME.findall(text):
        form, scale = ((re.search(rf" {key}: (\w+)", body) or ["", ""])[1] for key in ("format", "scale"))
        unit, counted = _ASTROPY_FORMATS.get(form, ("", ""))
        if delta:
            found[name] = AstropyTime("", "d" if form == "jd" else unit, "")
        else:
            found[name] = AstropyTime(scale.upper(), unit, counted or scale.upper() * (scale in (*NAMES, "utc")))
    return found


def astropy_units(lines: list[str]) -> dict[str, str]:
    """Column -> unit, from the same YAML, in ECSV, HDF5 and Parquet."""
    entries = re.findall(r"name: '?([^,'\n]+)'?[,\n][\s#]*unit: '?([^,'}\n]+)", "\n".join(lines))
    return dict(entries) | {name: time.unit for name, time in astropy_times(lines).items()}
