"""Which column plays which role: as the user says, or else as the headers say."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from rbfit.errors import InputError
from rbfit.telemetry.channels import ANY_WIDTH, AXES, CHANNELS, DERIVED, INPUTS, SECONDARY, SENSORS
from rbfit.telemetry.columns import vocabulary
from rbfit.telemetry.columns.headers import Label, is_wheel_mark, is_wheel_speed, parse_header, tokens, without_unit
from rbfit.telemetry.columns.temperature import find_temperatures
from rbfit.telemetry.columns.units import factor, plain, si_unit_of
from rbfit.telemetry.options import ReadingOptions
from rbfit.telemetry.table import Table, shorten

Indices = list[int | None]  # a column for each component; None where there is none

# Doubt about these is settled by the user. Doubt about another channel only leaves it out, with a note.
PRIMARY = ("nutation", "rates")
EULER = re.compile(r"euler_(?!.*(.)\1)([xyz]{3})")
_ANY_AXES = ("rates", "specific_force", "wheel_momentum", "torque")  # one or two of their axes are of use


@dataclass
class Roles:
    values: dict[str, Indices] = field(default_factory=dict)
    sigmas: dict[str, Indices] = field(default_factory=dict)
    chosen: set[int | None] = field(default_factory=set)  # the columns that the user named
    reversed: set[int] = field(default_factory=set)  # those named with a minus sign
    passive: set[str] = field(default_factory=set)  # secondary channels that nobody asked for

    def measured(self) -> list[str]:
        """The channels that a fit will be about."""
        return [name for name in self.values if name not in INPUTS and name not in self.passive]

    def taken(self) -> set[int]:
        return {j for indices in (*self.values.values(), *self.sigmas.values()) for j in indices if j is not None}


def find_columns(table: Table, role: str, text: str) -> list[int]:
    """The columns that `text` names: by header, with or without its unit, by number from 1, or by a shared name."""
    if (index := _find(table, text)) is not None:
        return [index]
    parts = [_find(table, part) for part in _parts(text)]
    if None not in parts:
        return [index for index in parts if index is not None]
    labels = {j: parse_header(header) for j, header in enumerate(table.headers)}
    axes = {label.axis: j for j, label in labels.items() if label.stem == tuple(tokens(text)) and not label.sigma}
    parted = {j: without_unit(header).rpartition(" ") for j, header in enumerate(table.headers)}
    if ordered := in_order(role, axes) or in_order(
        role, {end: j for j, (name, _, end) in parted.items() if name == text}
    ):
        return ordered
    raise InputError(
        f"--column {role}={text} (columns=) names a column that is not there. The columns are {table.listing()}; "
        "a number from 1 works too."
    )


def _parts(text: str) -> list[str]:
    return [part.strip() for part in re.split(r",(?![^\[(]*[\])])", text)]


def _find(table: Table, name: str) -> int | None:
    for form in (str, lambda text: plain(text).casefold(), lambda text: without_unit(text).casefold()):
        matches = [j for j, header in enumerate(table.headers) if form(header) in (name, plain(name).casefold())]
        if len(matches) > 1:
            numbers = " or ".join(str(j + 1) for j in matches)
            raise InputError(f"Several columns are called {name!r}. Give --column (columns=) its number: {numbers}.")
        if matches:
            return matches[0]
    return int(name) - 1 if name.isdecimal() and 1 <= int(name) <= len(table.headers) else None


def assign(table: Table, options: ReadingOptions) -> Roles:
    roles = Roles()
    for role, text in options.columns.items():
        if text and role != "time":
            by_number = all(part.isdecimal() for part in _parts(text))
            _assign_named(table, roles, role, _signed_columns(table, roles, role, text), by_number)
    roles.chosen = set(roles.taken())
    if options.columns.get("time"):
        roles.chosen.update(find_columns(table, "time", options.columns["time"]))
    labels = {j: parse_header(header) for j, header in enumerate(table.headers) if j not in roles.chosen}
    # A bare x, y, z becomes whichever vector the user gives a unit for.
    meant = next((name for name in options.units if name in CHANNELS and len(CHANNELS[name].axes) == 3), None)
    if meant and not any(label.quantity == meant for label in labels.values()):
        labels = {j: v._replace(quantity=meant) if v.quantity == "axis" else v for j, v in labels.items()}

    doubts: dict[str, str] = {}

    def find(name: str, in_part: bool = False) -> None:
        euler = name == "quaternion" and any(map(EULER.fullmatch, roles.values))
        if name not in roles.values and name not in options.columns and not euler:
            mine = {j: label for j, label in labels.items() if label.quantity == name and not label.sigma}
            if name in CHANNELS and CHANNELS[name].axes:
                _find_vector(table, roles, name, mine, doubts, in_part)
            else:
                _find_scalar(table, roles, name, mine, doubts)

    for name in CHANNELS:
        if name not in (*SECONDARY, "wheel_speed", "total_rate"):
            find(name, in_part=name == "wheel_momentum")
    if "wheel_momentum" not in (*roles.values, *options.columns):
        _note_wheels(table, labels)
    if "wheel_speed" not in options.columns:
        _find_wheels(table, roles, labels, options.asks_for("wheel_speed"))
    # What follows stands in for the usual channels, and does not change what a file that has those is fitted to.
    if not set(roles.measured()) - set(SECONDARY) or options.asks_for("rates"):
        find("rates", in_part=True)
    if not roles.measured() and not doubts:
        _find_lone_angle(table, roles, labels)
    if "spin_rate" not in roles.values and (not roles.measured() or options.asks_for("spin_period")):
        find("spin_period")
    _find_secondary(roles, options, labels, doubts, find)
    if not roles.measured() or options.asks_for("total_rate"):  # beside the rates it is worked out from them
        find("total_rate")
    if not roles.measured() and (doubts or not roles.values):
        raise InputError(next(iter(doubts.values()), _nothing_found(table)))
    if {"spin_rate", "spin_period"} <= roles.values.keys():
        del roles.values["spin_rate" if "spin_period" in options.columns else "spin_period"]
    for sensor in options.sensors:
        if sensor in SENSORS and not set(SENSORS[sensor]).intersection(roles.measured()):
            name = SENSORS[sensor][0]
            hint = f"Name it with --column {name}={'X,Y,Z' if CHANNELS[name].axes else 'HEADER'} (columns=)."
            raise InputError(doubts.get(name, f"No {sensor} column was found among {table.listing()}. {hint}"))
    table.notes += [f"{name} was left out. {doubt}" for name, doubt in doubts.items()]
    if "temperature" not in options.columns:
        _find_temperature(table, roles, options)

    if "sigma" in roles.sigmas:
        if len(measured := roles.measured() or list(roles.values)) != 1:
            raise InputError(f"Say whose sigma it is, as in --column {measured[0]}_sigma=HEADER (columns=).")
        roles.sigmas[measured[0]] = roles.sigmas.pop("sigma")
    if stray := set(roles.sigmas) - set(roles.values):
        raise InputError(f"A sigma is named for {min(stray)}, which has no column. Add --column {min(stray)}=HEADER.")
    if options.columns.get("sigma") != "":
        for name in roles.values:
            if name not in roles.sigmas and f"{name}_sigma" not in options.columns:
                _find_sigma(table, roles, name, labels)
    return roles


def _find_temperature(table: Table, roles: Roles, options: ReadingOptions) -> None:
    taken = roles.taken() | roles.chosen
    unused = {j: header for j, header in enumerate(table.headers) if j not in taken}
    found = find_temperatures(unused, "temperature" not in options.units)
    if len(found) == 1:
        roles.values["temperature"] = list(found)
        roles.passive |= set() if options.asks_for("temperature") else {"temperature"}
    elif found and "rates" in roles.values:
        names = " or ".join(shorten(table.headers[j]) for j in found[:3]) + " or another" * (len(found) > 3)
        table.notes.append(
            f"The gyro's temperature could be {names}; --column temperature=HEADER (columns=) says which."
        )


def _note_wheels(table: Table, labels: dict[int, Label]) -> None:
    for j, label in labels.items():
        if not label.quantity and vocabulary.WHEEL.intersection(label.stem) and factor(label.unit, "N m s"):
            table.notes.append(
                f"{shorten(table.headers[j])} was left out, since its axis is unknown. "
                "Name it with --column wheel_momentum_z=HEADER (columns=), or with _x or _y."
            )


def _find_wheels(table: Table, roles: Roles, labels: dict[int, Label], is_asked_for: bool) -> None:
    """In the order of their axes or numbers."""
    found = [
        j
        for j, label in labels.items()
        if j not in roles.taken() and not label.sigma and is_wheel_speed(set(tokens(table.headers[j])), label.unit)
    ]
    if found and ("wheel_momentum" in roles.values or not ("rates" in roles.values or is_asked_for)):
        is_twice = "wheel_momentum" in roles.values
        why = "the wheels' momentum is there too" if is_twice else "only a fit of three rates uses wheels"
        table.notes.append(f"{', '.join(shorten(table.headers[j]) for j in found)} was left out, since {why}.")
    elif found:
        roles.values["wheel_speed"] = _one_of_each_wheel(table, found)


def _one_of_each_wheel(table: Table, found: list[int]) -> Indices:
    """Of sets such as "rw1 speed" and "rw1 speed est", the plainest. Without clear marks, the file's order stands."""
    marks = {j: tuple(map(_place, filter(is_wheel_mark, tokens(table.headers[j])))) for j in found}
    sets: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for j in found:
        sets[tuple(word for word in tokens(table.headers[j]) if not is_wheel_mark(word))].append(j)
    if len(sets) > 1 and any(marks.values()) and len({frozenset(map(marks.get, own)) for own in sets.values()}) == 1:
        found = sets[min(sets, key=len)]
        used = ", ".join(shorten(table.headers[j]) for j in found)
        table.notes.append(f"Of several columns for each wheel, {used} were used; --column wheel_speed= names others.")
    is_clear = len({marks[j] for j in found}) == len(found) and len({len(marks[j]) for j in found}) == 1
    return [*(sorted(found, key=marks.__getitem__) if is_clear else found)]


def _place(mark: str) -> str:
    return "zz" if mark == "w" else mark.zfill(3) if mark.isdigit() else mark


def _find_secondary(
    roles: Roles,
    options: ReadingOptions,
    labels: dict[int, Label],
    doubts: dict[str, str],
    find: Callable[[str, bool], None],
) -> None:
    for name in SECONDARY:
        alone = not set(roles.measured()) - set(SECONDARY if name not in DERIVED else DERIVED)
        # A simulation's energy is no measurement, and a reference is of no use without a magnetometer.
        with_sigma = any(label.quantity == name and label.sigma for label in labels.values())
        if name in DERIVED and not (alone or with_sigma or options.asks_for(name)):
            continue
        if name == "field_reference" and "magnetic_field" not in roles.values:
            continue
        find(name, name in _ANY_AXES)
        follows = name == "field_reference" and "magnetic_field" not in roles.passive
        if not (alone or follows or options.asks_for(name)):
            roles.passive.add(name)
            doubts.pop(name, None)


def _signed_columns(table: Table, roles: Roles, role: str, text: str) -> Indices:
    """The columns that `text` names. In a list, a minus sign reverses an axis, and an empty place leaves one out."""
    parts = _parts(text)
    odd = [part for part in parts if not part or (part[0] in "-−+" and _find(table, part) is None)]
    if not odd or _find(table, text) is not None:
        return list(find_columns(table, role, text))
    indices: Indices = []
    for part in parts:
        found = find_columns(table, role, part[1:].strip() if part in odd else part) if part else []
        roles.reversed.update(found if part in odd and not part.startswith("+") else ())
        indices += found or [None]
    return indices


def _assign_named(table: Table, roles: Roles, role: str, indices: Indices, by_number: bool) -> None:
    is_sigma = role == "sigma" or role.endswith("_sigma")
    name, target = role.removesuffix("_sigma"), roles.sigmas if is_sigma else roles.values
    standard = name in CHANNELS and name not in ANY_WIDTH
    width = 3 if EULER.fullmatch(name) else len(CHANNELS[name].axes) or 1 if standard else len(indices)
    if name in AXES or name == "spin_period":
        width = 1
    if name in _ANY_AXES and len(indices) < 3 and not is_sigma:
        axes = {parse_header(table.headers[j]).axis: j for j in indices if j is not None}
        indices = (len(axes) == len(indices) and _some_axes(axes)) or indices
    elif standard and len(indices) == 3 and by_number:
        indices = _unmirrored(table, name, indices)
    gaps = None in indices and (name not in _ANY_AXES or set(indices) == {None})
    if gaps or (len(indices) != width and not (is_sigma and len(indices) == 1)):
        some = f" For one axis, give --column {CHANNELS[name].axes[2]}=HEADER." if name in _ANY_AXES else ""
        raise InputError(
            f"{role} takes {width} column{'s, separated by commas' * (width > 1)}, but --column {role}= (columns=) "
            f"names {len(indices) - indices.count(None)}. The columns are {table.listing()}.{some}"
        )
    if name in AXES:
        name, axis = AXES[name]
        target.setdefault(name, [None] * len(CHANNELS[name].axes))[axis] = indices[0]
    else:
        target[name] = list(indices)
        if name not in (*CHANNELS, "spin_period") and not is_sigma and not EULER.fullmatch(name):
            table.notes.append(f"{name!r} is not a standard role, so only a model of your own can use it.")


def _unmirrored(table: Table, name: str, indices: Indices) -> Indices:
    """Columns that were given by number, in the order of their names if the numbers would make a mirror image."""
    axes = {parse_header(table.headers[j]).axis: j for j in indices if j is not None}
    if "".join(axes) not in ("zyx", "xzy", "yxz"):
        return indices
    table.notes.append(
        f"The columns of {name} are named {', '.join(axes)}, an order that makes a mirror image, so they were taken by "
        "their names. To keep the order, give --column their headers."
    )
    return [axes[axis] for axis in "xyz"]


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


def _find_vector(
    table: Table, roles: Roles, name: str, labels: dict[int, Label], doubts: dict[str, str], in_part: bool
) -> None:
    groups: dict[tuple[tuple[str, ...], int], dict[str, int]] = defaultdict(dict)
    for j, label in labels.items():
        # Headers that repeat start another group.
        copy = next(n for n in range(len(labels)) if label.axis not in groups[label.stem, n])
        groups[label.stem, copy][label.axis] = j
    complete = [(axes, ordered) for axes in groups.values() if (ordered := in_order(name, axes))]
    if name == "sun_vector":  # sun1, sun2 and sun3 are photodiodes
        complete = [(axes, ordered) for axes, ordered in complete if "x" in axes]
    if name == "specific_force" and len(complete) > 1:  # a phone's "linear acceleration" has had gravity taken out
        complete = [pair for pair in complete if "linear" not in labels[pair[1][0]].stem] or complete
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
        if in_part and len(groups) == 1 and (some := _some_axes(*groups.values())):
            roles.values[name] = some
            doubts.pop(name, None)
            return
        doubts[name] = (
            f"{name} needs {len(CHANNELS[name].axes)} columns, but only {names} could be found. "
            f"Name them with --column {name}={','.join('XYZW'[: len(CHANNELS[name].axes)])} (columns=)."
        )


def in_order(name: str, axes: dict[str, int]) -> list[int]:
    """The columns of a complete vector, x first. A quaternion's scalar is its w, its 0, or its 4."""
    for order in ("xyzw", "123w", "1230", "1234") if name == "quaternion" else ("xyz", "123", "012"):
        if set(order) == set(axes):
            return [axes[axis] for axis in order]
    return []


def _some_axes(axes: dict[str, int]) -> Indices:
    """The columns of a vector that lacks an axis or two; [] unless the headers say which they are."""
    for order in ("xyz", "123"):
        if set(axes) <= set(order):
            return [axes.get(axis) for axis in order]
    return []


def _doubt(name: str, message: str, doubts: dict[str, str]) -> None:
    if name in PRIMARY:
        raise InputError(message)
    doubts[name] = message


def _find_lone_angle(table: Table, roles: Roles, labels: dict[int, Label]) -> None:
    """With nothing else measured, a lone "angle" or "theta" is the nutation."""
    angles = [j for j, label in labels.items() if label.quantity == "nutation" and not label.sigma]
    if len(angles) == 1 and not any(factor(v.unit, "rad") and not v.sigma for j, v in labels.items() if j != angles[0]):
        roles.values["nutation"] = [angles[0]]
        table.notes.append(f"{shorten(table.headers[angles[0]])} was taken as the nutation angle.")


def _nothing_found(table: Table) -> str:
    if table.headers == [str(j + 1) for j in range(len(table.headers))]:
        return (
            f"The table has {len(table.headers)} columns and no header. Name them by number and give their units, as "
            "in --column time=1 --column nutation=2 (or rates=2,3,4) --unit time=s --unit nutation=deg "
            "(columns=, units=)."
        )
    return (
        f"No nutation, rate or quaternion column was found among {table.listing()}. "
        "Name it with --column nutation=HEADER or --column rates=X,Y,Z (columns=)."
    )


def _find_sigma(table: Table, roles: Roles, name: str, labels: dict[int, Label]) -> None:
    if name not in (*CHANNELS, "spin_period"):
        return
    own = [parse_header(table.headers[j]) for j in roles.values[name] if j is not None]
    fitting = roles.measured()
    named, unnamed = {}, {}
    for j, label in labels.items():
        if not label.sigma or j in roles.taken():
            continue
        if label.quantity == name and (label.stem == own[0].stem or not label.axis or len(label.stem) < 2):
            named[j] = label
        elif label.quantity in ("", "axis") and set(label.stem) <= {"angle"} and not label.axis:
            # A bare "error" without a unit is more often a flag.
            owners = [o for o in fitting if o in (*CHANNELS, "spin_period") and factor(label.unit, si_unit_of(o))]
            flag = bool({"err", "error", "fehler"}.intersection(tokens(table.headers[j])))
            if (owners if label.unit else [] if flag else fitting) == [name]:
                unnamed[j] = label
    found = named or unnamed
    if len(found) == 1 and not next(iter(found.values())).axis:
        roles.sigmas[name] = list(found)
    elif len(found) == len(own) and (ordered := in_order(name, {v.axis: j for j, v in found.items()})):
        roles.sigmas[name] = list(ordered)
    elif len(found) == len(own) and {v.axis for v in found.values()} == {v.axis for v in own}:
        roles.sigmas[name] = _some_axes({v.axis: j for j, v in found.items()})
    elif found and name not in roles.passive:
        table.notes.append(f"The sigma of {name} is unclear and was left out; --column {name}_sigma= names it.")
