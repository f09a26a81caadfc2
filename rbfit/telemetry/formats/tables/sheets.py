"""The choice among a file's tables: the sheets of a workbook, the members of an archive, or groups and topics."""

from __future__ import annotations

from collections.abc import Callable, Collection
from pathlib import PurePosixPath

from rbfit.errors import InputError
from rbfit.telemetry.channels import SECONDARY, SENSORS
from rbfit.telemetry.columns.headers import parse_header
from rbfit.telemetry.formats import limits
from rbfit.telemetry.formats.tables.naming import named_after
from rbfit.telemetry.options import ReadingOptions
from rbfit.telemetry.table import Table

Sheets = dict[str, Table | InputError]  # name -> its table, or why it has none


def wanted_sheets(names: list[str], options: ReadingOptions) -> list[str]:
    """The sheet that the user names, or else all of them."""
    sheet = options.sheet
    if sheet is None:
        return names
    for name in names:
        if isinstance(sheet, str) and sheet.strip().casefold() == name.strip().casefold():
            return [name]
    if _wants_all(options):
        return names
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return [names[int(sheet) - 1]]
    if len(alike := [name for name in names if PurePosixPath(name).stem.casefold() == str(sheet).casefold()]) == 1:
        return alike
    raise InputError(
        f"There is no sheet {sheet!r}. Give --sheet (sheet=) one of {_listing(names)}, or a number from 1."
    )


def read_each(names: list[str], read: Callable[[str], Table]) -> Sheets:
    sheets: Sheets = {}
    for name in names:
        try:
            sheets[name] = read(name)
        except InputError as error:
            sheets[name] = error
    return sheets


def read_measured(sizes: dict[str, limits.Size], read: Callable[[str], Table]) -> Sheets:
    """A table past the limits fails alone. The others are held at once, so the limits are also those of their sum."""
    sheets: Sheets = {}
    for name, size in sizes.items():
        try:
            size.check()
        except InputError as error:
            sheets[name] = error
    rest = {name: size for name, size in sizes.items() if name not in sheets}
    try:
        limits.check_count(sum(size.rows * size.columns for size in rest.values()), limits.CELLS, "cells", "The file")
        limits.check_bytes(sum(size.bytes for size in rest.values()), limits.FILE_BYTES, "Unpacked, the file")
    except InputError as error:
        raise InputError(f"{error} Or choose one of {_listing(list(rest))} with --sheet (sheet=).") from None
    return sheets | read_each(list(rest), read)


def choose(sheets: Sheets, options: ReadingOptions) -> dict[str, Table]:
    """The only table with telemetry and those of any sensors that are asked for; or all such, if the user says so."""
    tables = {name: table for name, table in sheets.items() if isinstance(table, Table)}
    failures = {name: error for name, error in sheets.items() if isinstance(error, InputError)}
    if not tables:
        name, error = next(iter(failures.items()), ("", InputError("The file holds no table. Export it again.")))
        raise InputError(f"{name!r}: {error}") if len(failures) > 1 else error
    held = {name: _quantities(name, table, options.mentioned) for name, table in tables.items()}
    measured = [name for name in tables if held[name]]
    too_large = [name for name, error in failures.items() if isinstance(error, limits.TooLarge)]
    if too_large and not measured:
        raise InputError(f"{too_large[0]!r}: {failures[too_large[0]]}")
    leading = [name for name in measured if held[name] - {"spin_period", "total_rate", *SECONDARY}]
    asked = {channel for sensor in options.sensors for channel in SENSORS.get(sensor, ())}
    if _wants_all(options) or options.merge:
        chosen = measured or list(tables)
        left = [f"{name!r} was left out. {error}" for name, error in failures.items()]
        left += [f"{name!r} was left out. It has no column of telemetry." for name in tables if name not in chosen]
        tables[chosen[0]].notes += left
    elif len(rivals := leading or [name for name in measured if held[name] & asked] or measured) > 1:
        raise InputError(
            f"Several sheets hold telemetry: {_listing(rivals)}. Choose one with --sheet {rivals[0]!r}, "
            "or join them with --sheet all (sheet=)."
        )
    else:
        chosen = list(dict.fromkeys(rivals + [name for name in measured if held[name] & asked]))
    chosen = chosen or [max(tables, key=lambda name: len(tables[name].lines))]
    tables[chosen[0]].notes += [f"{name!r} was left out. {failures[name]}" for name in too_large]
    return {name: tables[name] for name in chosen}


def _wants_all(options: ReadingOptions) -> bool:
    return isinstance(options.sheet, str) and options.sheet.strip().casefold() == "all"


def _quantities(name: str, table: Table, mentioned: Collection[str]) -> set[str]:
    found = {parse_header(header).quantity for header in named_after(name, table.headers)}
    timeless = [header for header in table.headers if parse_header(header).quantity != "time"]
    return found - {"", "time", "axis"} | {"named" for header in timeless if header.casefold() in mentioned}


def _listing(names: list[str]) -> str:
    return ", ".join(map(repr, names[:20])) + f" and {len(names) - 20} more" * (len(names) > 20)
