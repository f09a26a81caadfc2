"""What a unit, as a parameter declares it, holds of mass and of time."""

import re
from functools import cache

_FACTOR = re.compile(r"(/)|([^\W\d]+)(?:\^|\*\*)?(-?\d+)?")
_POWERS = {"g": (1, 0), "s": (0, 1), "Hz": (0, -1), "W": (1, -3), "Nms": (1, -1), "Ns": (1, -1)}
_POWERS |= dict.fromkeys(("N", "Nm", "J", "Pa"), (1, -2))

# The field and the air are given, so what they act on goes with the mass: a dipole, a conductor, an area with its arm.
_IN_ORBIT = {"A m^2": (1, -2), "S m^4": (1, -1), "m^2 m": (1, 0)}


@cache
def dimensions(unit: str) -> tuple[int, int]:
    """The powers of the kilogram and of the second. All that follows a slash divides.

    >>> dimensions("N m s/rad"), dimensions("1/(N m s)"), dimensions("kg m^2")
    ((1, -1), (-1, 1), (1, 0))
    """
    if unit in _IN_ORBIT:
        return _IN_ORBIT[unit]
    mass, seconds, sign = 0, 0, 1
    for slash, symbol, exponent in _FACTOR.findall(unit):
        sign = -1 if slash else sign
        powers = _POWERS.get(symbol) or (symbol[:1] in "kmµu" and _POWERS.get(symbol[1:])) or (0, 0)
        mass, seconds = (
            total + sign * int(exponent or 1) * own for total, own in zip((mass, seconds), powers, strict=True)
        )
    return mass, seconds
