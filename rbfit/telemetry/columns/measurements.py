"""The columns that have a role, into channels in SI units."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.attitude import from_euler
from rbfit.telemetry.channels import AXES, CHANNELS, DERIVED, DIRECTIONS, INPUTS, SECONDARY, Channel
from rbfit.telemetry.columns.fills import find_fills
from rbfit.telemetry.columns.headers import parse_header
from rbfit.telemetry.columns.numbers import MissingUnit, read_numbers
from rbfit.telemetry.columns.roles import EULER, PRIMARY, Indices, Roles
from rbfit.telemetry.columns.temperature import kelvin_at_zero, temperature_unit
from rbfit.telemetry.columns.units import scale_of
from rbfit.telemetry.options import ReadingOptions
from rbfit.telemetry.source import Column
from rbfit.telemetry.table import Table, shorten
from rbfit.telemetry.validation import ANGLES, LARGEST_ANGLE, normalised
from rbfit.units import parse_unit

# Roles that are read into another channel.
_ANGLES, _PERIOD = Channel("rad", usual="deg or rad"), Channel("s", usual="s, min or h")
_QUATERNION_REMEDY = (
    "Name the columns with --column quaternion=X,Y,Z,W, or leave them out with --column quaternion= (columns=)."
)


@dataclass
class Measurements:
    channels: dict[str, np.ndarray] = field(default_factory=dict)
    sigma: dict[str, np.ndarray] = field(default_factory=dict)
    columns: dict[int, Column] = field(default_factory=dict)
    misshapen: np.ndarray = field(default_factory=lambda: np.arange(0))  # the rows whose quaternion had a wrong norm

    def update(self, other: Measurements) -> None:
        self.channels |= other.channels
        self.sigma |= other.sigma
        self.columns |= other.columns
        self.misshapen = np.append(self.misshapen, other.misshapen)

    def leave_out(self, name: str) -> list[str]:
        """Returns the headers of its columns."""
        del self.channels[name]
        self.sigma.pop(name, None)
        own = [j for j, column in self.columns.items() if column.role.removesuffix("_sigma") == name]
        return [self.columns.pop(j).header for j in own]


def read_channels(table: Table, roles: Roles, options: ReadingOptions) -> Measurements:
    known = {"time", "sigma", "spin_period", *roles.values, *CHANNELS, *AXES}
    for role in options.units:
        # Standard roles pass, since one set of options may serve several files.
        if role.removesuffix("_sigma") not in known:
            raise InputError(f"--unit {role}= (units=) names no role. Use one of: time, {', '.join(roles.values)}.")
    result, unitless = Measurements(), {}
    for name, indices in roles.values.items():
        if name in roles.passive:
            with suppress(InputError):  # it is then listed among the columns that were not used
                result.update(
                    _read_channel(replace(table, notes=[], filled={}, fill_counts=Counter()), name, roles, options)
                )
            continue
        try:
            result.update(_read_channel(table, name, roles, options))
        except _Empty as error:
            unitless[name] = MissingUnit(str(error))
        except MissingUnit as error:
            if name in PRIMARY or roles.chosen.intersection(indices) or (name in SECONDARY and options.asks_for(name)):
                raise
            unitless[name] = error
        except InputError as error:
            if name != "wheel_speed" or options.asks_for(name):
                raise
            unitless[name] = MissingUnit(str(error))
    if unitless and not set(result.channels) - set(INPUTS) - roles.passive:
        raise next(iter(unitless.values()))
    if table.fill_counts:
        table.notes.append(f"Fill values ({', '.join(table.fill_counts)}) were left out: {table.fill_counts.total()}.")
    table.notes += [f"{name} was left out. {error}" for name, error in unitless.items()]
    return result


class _Empty(InputError):
    """A channel whose columns hold no values."""


def _read_channel(table: Table, name: str, roles: Roles, options: ReadingOptions) -> Measurements:
    indices = roles.values[name]
    values, columns = _read(table, name, indices, options)
    by_axis = values.reshape(len(values), -1)
    by_axis[:, [j in roles.reversed for j in indices]] *= -1
    empty = [shorten(table.headers[j]) for k, j in enumerate(indices) if j is not None and _empty(by_axis[:, k])]
    if _empty(values) or (empty and name == "quaternion"):
        why = " The file's own fill value or valid range rules them out." * bool(table.declared.keys() & set(indices))
        raise _Empty(f"There are no values under {', '.join(empty)}.{why} Export the table again.")
    table.notes += [f"The column {header} has no values." for header in empty]
    if absent := [k for k, j in enumerate(indices) if j is None]:
        axes = " or ".join("xyzw"[k] for k in absent)
        table.notes.append(f"There is no {axes} axis of {name}{', so it was taken as zero' * (name in INPUTS)}.")
        if name in INPUTS:
            values[np.ix_(~np.isnan(values).all(axis=1), absent)] = 0.0
    if euler := EULER.fullmatch(name):
        return Measurements({"quaternion": from_euler(euler[2], values)}, {}, columns)
    result = Measurements({name: _checked(table, name, values, columns)}, {}, columns)
    if name == "quaternion":
        where = partial(table.where, column=next(iter(columns)))
        result.channels[name], result.misshapen, notes = normalised(values, where, _QUATERNION_REMEDY)
        table.notes += notes
    if _empty(result.channels[name]):
        raise _Empty(f"{shorten(next(iter(columns.values())).header)} holds only zeros, which stand for no value.")
    if name == "wheel_speed" and not np.nan_to_num(values).any():
        raise _Empty("The wheels stand still throughout.")
    if name in roles.sigmas:
        _add_sigma(table, name, roles, options, result)
    if name == "spin_period":
        rate = 2 * np.pi / values
        sigma = {"spin_rate": np.nan_to_num(result.sigma[name] * rate / values, nan=1.0)} if result.sigma else {}
        return Measurements({"spin_rate": rate}, sigma, result.columns)
    return result


def _empty(values: np.ndarray) -> bool:
    return bool(np.isnan(values).all())


def _read(
    table: Table, name: str, indices: Indices, options: ReadingOptions, suffix: str = "", inherited: str = ""
) -> tuple[np.ndarray, dict[int, Column]]:
    channel = _ANGLES if EULER.fullmatch(name) else _PERIOD if name == "spin_period" else CHANNELS.get(name)
    if name in DERIVED and options.columns.get(name):
        channel = None  # the user's own, in any shape and with or without a unit
    values, columns = np.full((len(table.lines), len(indices)), np.nan), {}
    for k, j in enumerate(indices):
        if j is None:
            continue
        header = table.headers[j]
        role = (channel.axes[k] if channel and len(channel.axes) == len(indices) else name) + suffix
        given = options.units.get(role) or options.units.get(name + suffix) or options.units.get(suffix[1:], "")
        written = temperature_unit(header) if name == "temperature" else parse_header(header).unit
        if channel is None:
            unit = given or written or inherited
            if (parsed := parse_unit(unit)) is None and given:
                raise InputError(
                    f"--unit {role}={given} (units=) is not a known unit. Leave it out to keep the numbers."
                )
            values[:, k] = _without_fills(table, j, read_numbers(table, j, None, unit, options.decimal).values, False)
            values[:, k] *= parsed.factor if parsed else 1
            columns[j] = Column(header, role, unit)
            continue
        unit = given or (written if scale_of(written, channel.unit) else "")
        numbers = read_numbers(table, j, channel.unit, unit, options.decimal)
        unit = unit or numbers.unit or ("" if written else inherited)
        scale = scale_of(unit, channel.unit)
        if scale is None and name == "temperature" and not given:
            table.notes.append(
                f"{shorten(header)} has no unit, and was taken as kelvin; --unit temperature= gives one."
            )
        elif scale is None and not _empty(numbers.values) and (given or name not in DIRECTIONS):
            flag = f"--unit {name}{suffix}=UNIT (units={{'{name}{suffix}': ...}})"
            if given:
                raise InputError(f"{given!r} is not a unit of {name}. Give {flag}, with {channel.usual or 'nothing'}.")
            has = f"{written!r}, which is not a known unit of {name}" if written else "no unit"
            counts = ", or the size of one count, as in 0.061deg/s" if name == "rates" else ""
            raise MissingUnit(f"The column {shorten(header)} has {has}. Give {flag}, with {channel.usual}{counts}.")
        values[:, k] = _without_fills(table, j, numbers.values, name not in DERIVED) * (scale or 1)
        values[:, k] += kelvin_at_zero(unit) if role == "temperature" else 0.0
        columns[j] = Column(header, role, unit)
    if name in DIRECTIONS and len({bool(column.unit) for column in columns.values()}) > 1:
        raise MissingUnit(f"Only some columns of {name} have a unit. Give --unit {name}=UNIT (units=) for all.")
    return values if len(indices) > 1 else values[:, 0], columns


def _without_fills(table: Table, index: int, values: np.ndarray, bounded: bool) -> np.ndarray:
    if index in table.declared:
        table.filled[index] = table.declared[index]
        table.fill_counts["as the file declares them, or outside its valid range"] += len(table.declared[index])
    if (fills := find_fills(values, table.fills, bounded)).any():
        table.filled[index] = np.union1d(table.filled.get(index, ()), np.flatnonzero(fills)).astype(int)
        table.fill_counts[f"{values[fills][0]:g}"] += int(fills.sum())
    return np.where(fills, np.nan, values)


def _checked(table: Table, name: str, values: np.ndarray, columns: dict[int, Column]) -> np.ndarray:
    index, column = next(iter(columns.items()))
    if name == "spin_period":
        values[values == 0] = np.nan  # zero stands for "no pulse"
        if (wrong := values < 0).any():
            raise InputError(f"{table.where(int(wrong.argmax()), index)}: a spin period must be positive. Correct it.")
    if name in (*DIRECTIONS, "quaternion"):
        values[(values == 0).all(axis=1)] = np.nan  # as a sun sensor reports in eclipse, or a tracker with no solution
    if name in ANGLES and (wrong := np.abs(values) > LARGEST_ANGLE).any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.where(row, index)}: {str(table.columns[index][row]).strip()} {column.unit} is more than half a "
            f"turn. If the unit is wrong, give --unit {name}=deg (units=). If the value marks a gap, leave it empty."
        )
    return values


def _add_sigma(table: Table, name: str, roles: Roles, options: ReadingOptions, result: Measurements) -> None:
    indices, values = roles.sigmas[name], result.channels[name]
    lacking = any(j is None and own is not None for j, own in zip(indices, roles.values[name], strict=False))
    if lacking or len(indices) not in (1, len(roles.values[name])):
        raise InputError(f"Give --column {name}_sigma= (columns=) one column, or one for each axis of {name}.")
    own_unit = next(result.columns[j].unit for j in roles.values[name] if j is not None)
    given, columns = _read(table, name, indices, options, "_sigma", own_unit)
    sigma = np.broadcast_to(given[:, None] if given.ndim < values.ndim else given, values.shape).copy()
    present, first = ~np.isnan(values), shorten(next(iter(columns.values())).header)
    # A column of signed errors, or one that was never filled in, holds no standard deviations.
    if not roles.chosen.intersection(indices) and (np.mean(sigma < 0) > 0.1 or not (sigma > 0).any()):
        table.notes.append(f"{first} does not hold positive standard deviations, and was left out.")
        return
    if (wrong := present & (sigma <= 0)).any() or not (sigma > 0).any():
        row, axis = divmod(int(wrong.argmax()), wrong.size // len(wrong))
        raise InputError(
            f"{table.where(row, list(columns)[axis % len(columns)])}: a standard deviation must be positive. "
            f"Correct the cell, or leave the column out with --column {name}_sigma= (columns=)."
        )
    if blank := int((present & np.isnan(sigma)).sum()):
        table.notes.append(f"{blank} values of {name} have no sigma, and were given the largest one.")
    result.sigma[name] = np.where(sigma > 0, sigma, np.nanmax(sigma))
    result.columns |= columns
