"""The columns that have a role, into channels in SI units."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from rbfit.errors import InputError
from rbfit.telemetry.attitude import from_euler
from rbfit.telemetry.channels import AXES, CHANNELS, INPUTS, Channel
from rbfit.telemetry.columns.headers import factor, parse_header
from rbfit.telemetry.columns.numbers import MissingUnit, read_numbers
from rbfit.telemetry.columns.roles import EULER, PRIMARY, Indices, Roles
from rbfit.telemetry.options import Options
from rbfit.telemetry.source import Column
from rbfit.telemetry.table import Table, shorten
from rbfit.telemetry.validation import LARGEST_ANGLE, NORM_TOLERANCE
from rbfit.units import parse_unit


@dataclass
class Measurements:
    channels: dict[str, np.ndarray] = field(default_factory=dict)
    sigma: dict[str, np.ndarray] = field(default_factory=dict)
    columns: dict[int, Column] = field(default_factory=dict)


def read_channels(table: Table, roles: Roles, options: Options) -> Measurements:
    known = {"time", "sigma", *roles.values, *(axis for axis in AXES if AXES[axis][0] in roles.values)}
    for role in options.units:
        # Standard roles pass, since one set of options may serve several files.
        if role.removesuffix("_sigma") not in {*known, *CHANNELS, *AXES}:
            raise InputError(f"--unit {role}= (units=) names no role. Use one of: time, {', '.join(roles.values)}.")
    result, unitless = Measurements(), {}
    for name, indices in roles.values.items():
        try:
            values, columns = _read(table, name, indices, options)
        except MissingUnit as error:
            if name in PRIMARY or roles.chosen.intersection(indices):
                raise
            unitless[name] = error
            continue
        empty = [shorten(columns[j].header) for k, j in enumerate(indices) if j in columns and _empty(values, k)]
        if np.isnan(values).all():
            unitless[name] = MissingUnit(f"There are no values under {', '.join(empty)}. Export the table again.")
            continue
        table.notes += [f"The column {header} has no values." for header in empty]
        result.columns |= columns
        if euler := EULER.fullmatch(name):
            result.channels["quaternion"] = from_euler(euler[2], values)
            continue
        result.channels[name] = _checked(table, name, values, columns)
        if name in roles.sigmas:
            _add_sigma(table, name, roles, options, result)
    if unitless and not set(result.channels) - set(INPUTS):
        raise next(iter(unitless.values()))
    table.notes += [f"{name} was left out. {error}" for name, error in unitless.items()]
    return result


def _empty(values: np.ndarray, axis: int) -> bool:
    return bool(np.isnan(values.reshape(len(values), -1)[:, axis]).all())


def _read(
    table: Table, name: str, indices: Indices, options: Options, suffix: str = "", inherited: str = ""
) -> tuple[np.ndarray, dict[int, Column]]:
    channel = Channel("rad", usual="deg or rad") if EULER.fullmatch(name) else CHANNELS.get(name)
    values, columns = np.full((len(table.lines), len(indices)), np.nan), {}
    for k, j in enumerate(indices):
        if j is None:
            continue
        header = table.headers[j]
        role = (channel.axes[k] if channel and len(channel.axes) == len(indices) else name) + suffix
        given = options.units.get(role) or options.units.get(name + suffix) or options.units.get(suffix[1:], "")
        written = parse_header(header).unit
        if channel is None:
            unit = given or written or inherited
            if (parsed := parse_unit(unit)) is None and given:
                raise InputError(
                    f"--unit {role}={given} (units=) is not a known unit. Leave it out to keep the numbers."
                )
            values[:, k] = read_numbers(table, j, None, unit, options.decimal).values * (parsed.factor if parsed else 1)
            columns[j] = Column(header, role, unit)
            continue
        unit = given or (written if factor(written, channel.unit) else "")
        numbers = read_numbers(table, j, channel.unit, unit, options.decimal)
        unit = unit or numbers.unit or ("" if written else inherited)
        scale = factor(unit, channel.unit)
        if scale is None and not np.isnan(numbers.values).all():
            flag = f"--unit {name}{suffix}=UNIT (units={{'{name}{suffix}': ...}})"
            if given:
                raise InputError(f"{given!r} is not a unit of {name}. Give {flag}, with {channel.usual or 'nothing'}.")
            has = f"{written!r}, which is not a known unit of {name}" if written else "no unit"
            raise MissingUnit(f"The column {shorten(header)} has {has}. Give {flag}, with {channel.usual}.")
        values[:, k], columns[j] = numbers.values * (scale or 1), Column(header, role, unit)
    return values if len(indices) > 1 else values[:, 0], columns


def _checked(table: Table, name: str, values: np.ndarray, columns: dict[int, Column]) -> np.ndarray:
    index, column = next(iter(columns.items()))
    if name in ("nutation", "tilt") and (wrong := np.abs(values) > LARGEST_ANGLE).any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.where(row, index)}: {str(table.columns[index][row]).strip()} {column.unit} is more than half a "
            f"turn. If the unit is wrong, give --unit {name}=deg (units=). If the value marks a gap, leave it empty."
        )
    if name == "quaternion":
        norm = np.linalg.norm(values, axis=1, keepdims=True)
        norm[norm == 0] = np.nan  # zeros stand for "no solution"
        if (wrong := np.abs(norm[:, 0] - 1) > NORM_TOLERANCE).any():
            row = int(wrong.argmax())
            raise InputError(
                f"{table.where(row, index)}: the quaternion has the norm {norm[row, 0]:.4g}, not 1. Correct the row, "
                "name the columns with --column quaternion=X,Y,Z,W, or leave them out with --column quaternion= "
                "(columns=)."
            )
        return values / norm
    return values


def _add_sigma(table: Table, name: str, roles: Roles, options: Options, result: Measurements) -> None:
    indices, values = roles.sigmas[name], result.channels[name]
    if None in indices or len(indices) not in (1, len(roles.values[name])):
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
