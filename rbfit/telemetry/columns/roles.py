"""Which column plays which role: as the user says, or else as the headers say."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, field

from rbfit.errors import InputError
from rbfit.telemetry.channels import AXES, CHANNELS, INPUTS
from rbfit.telemetry.columns.headers import Label, factor, parse_header, plain, tokens, without_unit
from rbfit.telemetry.options import Options
from rbfit.telemetry.table import Table, shorten

Indices = list[int | None]  # a column for each component; None where there is none

# Doubt about these is settled by the user. Doubt about another channel only leaves it out, with a note.
PRIMARY = ("nutation", "rates")
EULER = re.compile(r"euler_(?!.*(.)\1)([xyz]{3})")


@dataclass
class Roles:
    values: dict[str, Indices] = field(default_factory=dict)
    sigmas: dict[str, Indices] = field(default_factory=dict)
    chosen: set[int | None] = field(default_factory=set)  # the columns that the user named

    def taken(self) -> set[int]:
        return {j for indices in (*self.values.values(), *self.sigmas.values()) for j in indices if j is not None}


def find_columns(table: Table, role: str, text: str) -> list[int]:
    """The columns that `text` names: by header, with or without its unit, by number from 1, or by a shared name."""
    if (index := _find(table, text)) is not None:
        return [index]
    parts = [_find(table, part.strip()) for part in re.split(r",(?![^\[(]*[\])])", text)]
    if None not in parts:
        return [index for index in parts if index is not None]
    labels = {j: parse_header(header) for j, header in enumerate(table.headers)}
    axes = {label.axis: j for j, label in labels.items() if label.stem == tuple(tokens(text)) and not label.sigma}
    if ordered := _in_order(role, axes):
        return ordered
    raise InputError(
        f"--column {role}={text} (columns=) names a column that is not there. The columns are {table.listing()}; "
        "a number from 1 works too."
    )


def _find(table: Table, name: str) -> int | None:
    for form in (str, lambda text: plain(text).casefold(), lambda text: without_unit(text).casefold()):
        matches = [j for j, header in enumerate(table.headers) if form(header) in (name, plain(name).casefold())]
        if len(matches) > 1:
            numbers = " or ".join(str(j + 1) for j in matches)
            raise InputError(f"Several columns are called {name!r}. Give --column (columns=) its number: {numbers}.")
        if matches:
            return matches[0]
    return int(name) - 1 if name.isdecimal() and 1 <= int(name) <= len(table.headers) else None


def assign(table: Table, options: Options) -> Roles:
    roles = Roles()
    for role, text in options.columns.items():
        if text and role != "time":
            _assign_named(table, roles, role, find_columns(table, role, text))
    roles.chosen = set(roles.taken())
    if options.columns.get("time"):
        roles.chosen.update(find_columns(table, "time", options.columns["time"]))
    labels = {j: parse_header(header) for j, header in enumerate(table.headers) if j not in roles.chosen}
    # A bare x, y, z becomes whichever vector the user gives a unit for.
    meant = next((name for name in options.units if name in CHANNELS and len(CHANNELS[name].axes) == 3), None)
    if meant and not any(label.quantity == meant for label in labels.values()):
        labels = {j: v._replace(quantity=meant) if v.quantity == "axis" else v for j, v in labels.items()}

    doubts: dict[str, str] = {}
    for name in CHANNELS:
        euler = name == "quaternion" and any(map(EULER.fullmatch, roles.values))
        if name not in roles.values and name not in options.columns and not euler:
            mine = {j: label for j, label in labels.items() if label.quantity == name and not label.sigma}
            (_find_vector if CHANNELS[name].axes else _find_scalar)(table, roles, name, mine, doubts)
    if not set(roles.values) - set(INPUTS):
        _last_resort(table, roles, labels, doubts)
    table.notes += [f"{name} was left out. {doubt}" for name, doubt in doubts.items()]

    if "sigma" in roles.sigmas:
        measured = [name for name in roles.values if name not in INPUTS]
        if len(measured) != 1:
            raise InputError(f"Say whose sigma it is, as in --column {measured[0]}_sigma=HEADER (columns=).")
        roles.sigmas[measured[0]] = roles.sigmas.pop("sigma")
    if stray := set(roles.sigmas) - set(roles.values):
        raise InputError(f"A sigma is named for {min(stray)}, which has no column. Add --column {min(stray)}=HEADER.")
    if options.columns.get("sigma") != "":
        for name in roles.values:
            if name not in roles.sigmas and f"{name}_sigma" not in options.columns:
                _find_sigma(table, roles, name, labels)
    return roles


def _assign_named(table: Table, roles: Roles, role: str, indices: list[int]) -> None:
    is_sigma = role == "sigma" or role.endswith("_sigma")
    name, target = role.removesuffix("_sigma"), roles.sigmas if is_sigma else roles.values
    width = 3 if EULER.fullmatch(name) else len(CHANNELS[name].axes) or 1 if name in CHANNELS else len(indices)
    if name in AXES:
        width = 1
    if len(indices) != width and not (is_sigma and len(indices) == 1):
        raise InputError(
            f"{role} takes {width} column{'s, separated by commas' * (width > 1)}, but --column {role}= (columns=) "
            f"names {len(indices)}. The columns are {table.listing()}."
        )
    if name in AXES:
        name, axis = AXES[name]
        target.setdefault(name, [None] * len(CHANNELS[name].axes))[axis] = indices[0]
    else:
        target[name] = list(indices)
        if name not in CHANNELS and not is_sigma and not EULER.fullmatch(name):
            table.notes.append(f"{name!r} is not a standard role, so only a model of your own can use it.")


def _find_scalar(table: Table, roles: Roles, name: str, labels: dict[int, Label], doubts: dict[str, str]) -> None:
    best = max((label.strength for label in labels.values()), default=0)
    found = [j for j, label in labels.items() if label.strength == best > 0]
    if len(found) > 1:
        names = " or ".join(shorten(table.headers[j]) for j in found)
        _doubt(name, f"{name} could be {names}. Choose with --column {name}=HEADER (columns=).", doubts)
    elif found:
        roles.values[name] = [found[0]]
        if sum(label.strength > 0 for label in labels.values()) > 1:
            table.notes.append(f"Of several columns for {name}, {shorten(table.headers[found[0]])} was used.")


def _find_vector(table: Table, roles: Roles, name: str, labels: dict[int, Label], doubts: dict[str, str]) -> None:
    groups: dict[tuple[tuple[str, ...], int], dict[str, int]] = defaultdict(dict)
    for j, label in labels.items():
        # Headers that repeat start another group.
        copy = next(n for n in range(len(labels)) if label.axis not in groups[label.stem, n])
        groups[label.stem, copy][label.axis] = j
    complete = [(axes, ordered) for axes in groups.values() if (ordered := _in_order(name, axes))]
    if len(complete) > 1:
        unique = len(set(table.headers)) == len(table.headers)
        lists = [",".join(table.headers[j] if unique else str(j + 1) for j in ordered) for _, ordered in complete]
        flags = " or ".join(f'--column "{name}={text}"' for text in lists)
        _doubt(name, f"{len(lists)} sets of columns could be the {name}. Choose with {flags} (columns=).", doubts)
    elif complete:
        axes, ordered = complete[0]
        roles.values[name] = list(ordered)
        if name == "quaternion" and "w" not in axes:
            table.notes.append(f"{shorten(table.headers[ordered[3]])} was taken as the quaternion's scalar part.")
        if name == "rates" and "roll" in table.headers[ordered[0]].lower():
            table.notes.append("The roll, pitch and yaw rates were taken as body rates, not as rates of Euler angles.")
    elif partial := [j for j, label in labels.items() if label.strength == 2]:
        names = ", ".join(shorten(table.headers[j]) for j in partial)
        doubts[name] = (
            f"{name} needs {len(CHANNELS[name].axes)} columns, but only {names} could be found. "
            f"Name them with --column {name}={','.join('XYZW'[: len(CHANNELS[name].axes)])} (columns=)."
        )


def _in_order(name: str, axes: dict[str, int]) -> list[int]:
    """The columns of a complete vector, x first. A quaternion's scalar is its w, its 0, or its 4."""
    for order in ("xyzw", "123w", "1230", "1234") if name == "quaternion" else ("xyz", "123", "012"):
        if set(order) == set(axes):
            return [axes[axis] for axis in order]
    return []


def _doubt(name: str, message: str, doubts: dict[str, str]) -> None:
    if name in PRIMARY:
        raise InputError(message)
    doubts[name] = message


def _last_resort(table: Table, roles: Roles, labels: dict[int, Label], doubts: dict[str, str]) -> None:
    """With nothing else measured, a lone "angle" or "theta" is the nutation."""
    if doubts:
        raise InputError(next(iter(doubts.values())))
    angles = [j for j, label in labels.items() if label.quantity == "nutation" and not label.sigma]
    if len(angles) == 1 and not any(factor(v.unit, "rad") and not v.sigma for j, v in labels.items() if j != angles[0]):
        roles.values["nutation"] = [angles[0]]
        table.notes.append(f"{shorten(table.headers[angles[0]])} was taken as the nutation angle.")
    elif not roles.values:
        numbered = table.headers == [str(j + 1) for j in range(len(table.headers))]
        raise InputError(
            f"The table has {len(table.headers)} columns and no header. Name them by number and give their units, as "
            "in --column time=1 --column nutation=2 (or rates=2,3,4) --unit time=s --unit nutation=deg "
            "(columns=, units=)."
            if numbered
            else f"No nutation, rate or quaternion column was found among {table.listing()}. "
            "Name it with --column nutation=HEADER or --column rates=X,Y,Z (columns=)."
        )


def _find_sigma(table: Table, roles: Roles, name: str, labels: dict[int, Label]) -> None:
    if name not in CHANNELS:
        return
    own = [parse_header(table.headers[j]) for j in roles.values[name] if j is not None]
    fitting = [other for other in roles.values if other not in INPUTS]
    named, unnamed = {}, {}
    for j, label in labels.items():
        if not label.sigma or j in roles.taken():
            continue
        if label.quantity == name and (label.stem == own[0].stem or not label.axis or len(label.stem) < 2):
            named[j] = label
        elif label.quantity in ("", "axis") and set(label.stem) <= {"angle"} and not label.axis:
            # A bare "error" without a unit is more often a flag.
            owners = [o for o in fitting if o in CHANNELS and factor(label.unit, CHANNELS[o].unit)]
            flag = bool({"err", "error", "fehler"}.intersection(tokens(table.headers[j])))
            if (owners if label.unit else [] if flag else fitting) == [name]:
                unnamed[j] = label
    found = named or unnamed
    if len(found) == 1 and not next(iter(found.values())).axis:
        roles.sigmas[name] = list(found)
    elif len(found) == len(own) and (ordered := _in_order(name, {v.axis: j for j, v in found.items()})):
        roles.sigmas[name] = list(ordered)
    elif found:
        table.notes.append(f"The sigma of {name} is unclear and was left out; --column {name}_sigma= names it.")
