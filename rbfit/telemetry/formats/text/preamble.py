"""What the lines above a table say about it: numbered descriptions of its columns, their units, and its fill value."""

from __future__ import annotations

import re

from rbfit.telemetry.columns.headers import parse_header
from rbfit.telemetry.columns.units import is_unit
from rbfit.telemetry.formats.text.units_row import with_unit

# "3. Spin rate (rpm)", "# Column 3: spin rate, rpm", "% (3) spin_rate [rpm]"
_DESCRIPTION = re.compile(
    r"(?i)[\s#%!/;*]*(?:(?:column|col|field|word)\.?\s*#?\s*(\d{1,3})\s*[-.:=)]?|[\[(]?(\d{1,3})\s*(?:[-.:=)\]]|(?= )))"
    r"\s+([^\W\d].*?)[\s,;]*"
)
_FILL = re.compile(
    r"(?i)(?:fill|missing|no.?data|invalid|bad)[ _]?(?:data )?(?:val(?:ue)?s?|data|flag)?"
    r"\s*(?:[:=,;]|is|are)\s*(?:[a-z]+ ){0,3}([-+]?\d+\.?\d*(?:e[-+]?\d+)?)"
)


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


def declared_fills(lines: list[str]) -> tuple[float, ...]:
    """The values in lines such as "FILLVAL = -1e31". A small positive number is more likely a count of them."""
    values = (float(match[1]) for line in lines if len(line) < 300 and (match := _FILL.search(line)))
    return tuple(value for value in values if value < 0 or re.fullmatch(r"9{2,}\.\d+|.*e\+\d+", repr(value)))


def astropy_units(lines: list[str]) -> dict[str, str]:
    """Column -> unit, from the YAML in which astropy describes a table in ECSV, HDF5 and Parquet."""
    entries = re.findall(r"name: '?([^,'\n]+)'?[,\n][\s#]*unit: '?([^,'}\n]+)", "\n".join(lines))
    return dict(entries)
