"""What the name of a file or a sheet adds to its headers, as where Grafana calls an export after its panel."""

from __future__ import annotations

import re
from pathlib import PurePath

from rbfit.telemetry.channels import AXES, CHANNELS
from rbfit.telemetry.columns import vocabulary
from rbfit.telemetry.columns.headers import is_wheel_mark, is_wheel_speed, parse_header, tokens, without_unit
from rbfit.telemetry.columns.units import factor, si_unit_of
from rbfit.telemetry.options import ReadingOptions
from rbfit.telemetry.table import Table

_NAMELESS = ("value", "values", "val", "data", "mean", "avg", "last", "_value", "y")


def _stem(name: str) -> str:
    """Without its suffix, and without a setting such as the "60 rpm" of a test, whose unit is not the columns'."""
    stem = re.sub(r"(?i)\.[a-z][a-z\d]{1,6}(\.gz)?$|-data-.*", "", PurePath(name).name)
    return re.sub(r"(?i)(?<![a-z\d])\d+[ _-]?(rpm|m?dps|deg|rad|°)((_|_?per_?| per )s(ec)?)?(?![a-z])", "", stem)


def named_after(name: str, headers: list[str]) -> list[str]:
    """Headers such as "x" or "Value", completed by the name of their file or sheet if that says what they hold."""
    stem, completed = _stem(name), []
    of_wheels = is_wheel_speed(set(tokens(stem)), "")
    for header in headers:
        label = parse_header(header)
        own = without_unit(stem) if label.unit and parse_header(f"{stem} x").unit else stem
        joined = f"{own} {header}" if label.quantity == "axis" else header
        if without_unit(header).lower() in _NAMELESS and (not label.quantity or len(headers) == 2):
            joined = f"{own} [{label.unit}]" if label.unit else own
        named = set(tokens(without_unit(header))) - vocabulary.WHEEL
        if of_wheels and len(named) == 1 and is_wheel_mark(*named) and not header.isdigit():  # such as "RW1" or "A"
            completed.append(f"{own} {header}")
        else:
            completed.append(header if parse_header(joined).quantity in ("", "time", "axis") else joined)
    return completed


def take_unit(name: str, table: Table, options: ReadingOptions) -> None:
    """Give the unit in a name such as "Body Rate [deg_s]" or "gyro_dps" to the bare columns that it fits."""
    stem = _stem(name)
    about = [label for label in map(parse_header, (stem, f"{stem} x")) if label.quantity not in ("", "time", "axis")]
    bracketed = [text.strip() for text in re.findall(r"[\[(]([^\[\]()]+)[\])]", stem)]
    if vocabulary.WHEEL.intersection(tokens(stem)):
        bracketed = [unit for unit in bracketed if not factor(unit, "rad/s")]
    given = {part.strip(" -").casefold(): role for role, text in options.columns.items() for part in text.split(",")}
    for j, header in enumerate(table.headers):
        label = parse_header(header)
        role = given.get(header.casefold()) or given.get(str(j + 1)) or label.quantity
        quantity = AXES.get(role, (role,))[0]
        needs_unit = quantity in CHANNELS and CHANNELS[quantity].unit
        if label.unit or not needs_unit or role in options.units or quantity in options.units:
            continue
        if any(re.search(r"\d ?[a-df-z°]", str(cell)) for cell in table.columns[j][:20]):  # the cells have their own
            continue
        # Without brackets, a word is taken for a unit only beside the name of this very quantity.
        offered = [*bracketed, *(one.unit for one in about if one.quantity == quantity)]
        if unit := next((unit for unit in offered if factor(unit, si_unit_of(quantity))), ""):
            table.headers[j] = f"{header} [{unit}]"
            table.notes.append(f"The unit of {quantity}, {unit}, was taken from the name {PurePath(name).name!r}.")
