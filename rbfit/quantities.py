"""Numbers that carry a unit, as plain numbers in SI. It imports none of the libraries whose objects it reads."""

import datetime
import math
import re
from typing import Any

import numpy as np

from rbfit.errors import InputError

_SECOND = np.timedelta64(1, "s")
_TURNS = re.compile("cycle|turn|revolution|rpm|rps")
_ANGLES = re.compile(f"rad|deg|arc|mas|{_TURNS.pattern}")


def has_unit(value: Any) -> bool:
    """Whether it is, or holds, a quantity of astropy, Pint or their like, a duration or a date."""
    if value is None or isinstance(value, float | str):
        return False
    if isinstance(value, list | tuple):
        return any(map(has_unit, value))
    kind = getattr(getattr(value, "dtype", None), "kind", "O")
    if type(value) is np.ndarray and kind == "f":
        return False
    if kind in "mM" or isinstance(value, datetime.timedelta | datetime.date) or _unit_of(value) is not None:
        return True
    if hasattr(value, "jd1"):  # astropy's Time and TimeDelta
        return True
    if kind != "O" or not hasattr(value, "__array__") or hasattr(value, "aval"):
        return False
    array = np.asarray(value)  # a column of pandas or Polars, or an array of objects
    return array.dtype.kind in "mM" or (array.dtype == object and has_unit(array.ravel().tolist()))


def in_si(value: Any, unit: str, name: str) -> Any:
    """`value` in `unit`, if it carries a unit of its own; otherwise as it is. `name` is for the error's message.

    As on the command line, the radian may be left out or put in, and a hertz is 2π rad/s.

    >>> float(in_si(np.timedelta64(2, "m"), "s", "the duration"))
    120.0
    """
    if not has_unit(value):
        return value
    if isinstance(value, list | tuple):
        return [in_si(item, unit, name) for item in value]
    if hasattr(value, "jd1") and hasattr(value, "sec"):
        return _from_seconds(value.sec, unit, name)
    if isinstance(value, datetime.timedelta):
        return _from_seconds(value / datetime.timedelta(seconds=1), unit, name)
    if isinstance(value, datetime.date) or hasattr(value, "jd1"):
        raise InputError(f"{name} cannot be a date. Subtract the first date, or let rbfit.read take a table of them.")
    if (given := _unit_of(value)) is not None:
        return _converted(value, str(given), unit, name)
    array = np.asarray(value)
    if array.dtype.kind == "M":
        return in_si(datetime.date.min, unit, name)
    if array.dtype.kind != "m":
        return np.reshape(in_si(array.ravel().tolist(), unit, name), array.shape)
    if np.datetime_data(array.dtype)[0] in ("Y", "M", "generic"):
        raise InputError(f"{name} is a {array.dtype}, which has no fixed length. Give it in days or a shorter unit.")
    return _from_seconds(array / _SECOND, unit, name)


def _unit_of(value: Any) -> object:
    """pandas' `unit` is a string, and only says how finely it counts."""
    holder = getattr(value, "pint", value) if str(getattr(value, "dtype", "")).startswith("pint") else value
    if hasattr(holder, "columns"):  # a table's attributes are its columns
        return None
    units = (getattr(holder, attribute, None) for attribute in ("unit", "units"))
    return next((unit for unit in units if unit is not None and not isinstance(unit, str)), None)


def _from_seconds(seconds: Any, unit: str, name: str) -> Any:
    if unit != "s":
        raise InputError(f"{name} takes {f'a value in {unit}' if unit else 'a plain number'}, not a duration.")
    return seconds


def _converted(value: Any, given: str, unit: str, name: str) -> Any:
    refusal = InputError(
        f"{name} is given in {given or 'no unit'}, which cannot be converted to {unit or 'a plain number'}. "
        "Give it in a unit that can, or as a bare number in SI."
    )
    factor = 1.0
    if unit == "rad/s" and re.search("Hz|hertz", given) and not _ANGLES.search(given):
        factor = math.tau
    elif unit == "Hz" and _ANGLES.search(given):
        factor = 1 / math.tau
    elif "rad" not in unit and _TURNS.search(given):  # it would hide a factor of 2π
        raise refusal
    try:
        if type(value.unit if hasattr(value, "unit") else None).__module__.startswith("astropy"):
            from astropy.units import dimensionless_angles

            return factor * getattr(value, "quantity", value).to_value(unit, dimensionless_angles())
        return factor * getattr(getattr(value, "pint", value), "quantity", value).m_as(unit)
    except Exception:  # each library has errors of its own
        raise refusal from None
