"""A row of units below the header, which may lack a cell wherever a column has no unit."""

from __future__ import annotations

import re
from itertools import combinations, islice

from rbfit.telemetry.columns.headers import parse_header
from rbfit.telemetry.columns.units import is_unit, plain, scale_of, si_unit_of
from rbfit.telemetry.table import MISSING

_WAYS = 5000  # to spread the units over the columns; with more than these, none is trusted


def holds_units(cells: list[str]) -> bool:
    known = any(is_unit(cell) or scale_of(cell.strip("[]() "), "m/s^2") or cell in ("nT", "uT", "µT") for cell in cells)
    return known and all(cell == "1" or not re.match(r"[-+]?\d(?!/)", cell) for cell in cells)


def with_unit(header: str, unit: str) -> str:
    unit = plain(unit).strip("[]() ")
    if unit.lower() in MISSING or unit == "1" or is_unit(parse_header(header).unit):
        return header
    return f"{header} [{unit}]"


def place_units(headers: list[str], units: list[str], lines: tuple[str, str] | None = None) -> list[str]:
    """One unit for each header, or "" where it is in doubt. `lines` are the two rows, if spaces separate them.

    A short row is spread over the columns in every way that keeps its order. Of the ways that give no column a unit
    of the wrong kind, those count that serve the most known quantities.
    """
    if lines and len(units) != len(headers):  # the form of a date, and that of its time of day
        units = re.sub(r"(?i)(yy|dd)\n(hh)", r"\1 \2", "\n".join(units)).split("\n")
    if len(units) >= len(headers):
        return units[: len(headers)]
    fit = [[_fit(header, unit) for header in headers] for unit in units]

    def score(places: tuple[int, ...]) -> float:
        return sum(row[j] for row, j in zip(fit, places, strict=True))

    def spread(places: tuple[int, ...]) -> list[str]:
        return [dict(zip(places, units, strict=True)).get(j, "") for j in range(len(headers))]

    if lines and (aligned := _aligned(headers, units, *lines)) and score(aligned) >= 0:
        return spread(aligned)
    ways = list(islice(combinations(range(len(headers)), len(units)), _WAYS + 1))
    left = ways[0]
    if len(ways) > _WAYS:
        ways = [tuple(j + shift for j in left) for shift in range(len(headers) - len(units) + 1)]
    top = max(map(score, ways))
    best = [spread(way) for way in ways if score(way) == top >= 0]
    choices = [{way[j] for way in best} for j in range(len(headers))]
    if not lines and score(left) >= 0:  # a spreadsheet leaves out the empty cells at the end of a row
        return [unit if others <= {unit, ""} else "" for unit, others in zip(spread(left), choices, strict=True)]
    return [others.pop() if len(others) == 1 else "" for others in choices]


def _fit(header: str, unit: str) -> float:
    quantity, unit = parse_header(header).quantity, plain(unit).strip("[]() ")
    if quantity in ("", "axis") or unit.lower() in MISSING:
        return 0
    if scale_of(unit, si_unit_of(quantity)) or (quantity == "time" and re.search(r"(?i)yy|hh|utc|iso|mjd", unit)):
        return 1
    return -float("inf") if is_unit(unit) else 0


def _aligned(headers: list[str], units: list[str], above: str, below: str) -> tuple[int, ...]:
    """The header over each unit, if the rows are laid out in columns and each unit stands under just one."""
    if "\t" in above + below or not re.search(r"\s\s", below):
        return ()
    spans = _spans(headers, above)
    over = [[j for j, (a, b) in enumerate(spans) if a < stop and start < b] for start, stop in _spans(units, below)]
    places = tuple(found[0] for found in over if len(found) == 1)
    return places if len(set(places)) == len(units) else ()


def _spans(cells: list[str], line: str) -> list[tuple[int, int]]:
    spans, at = [], 0
    for cell in cells:
        if (start := line.find(cell, at)) < 0:
            return []
        spans.append((start, at := start + len(cell)))
    return spans
