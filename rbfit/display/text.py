"""Numbers, units and text as people read them. Nothing here imports JAX."""

import math
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

Table = tuple[tuple[str, ...], list[tuple[str, ...]]]  # a header and rows

WIDTH = 100
_TIME_UNITS = (("yr", 365.25 * 86400, 3), ("d", 86400.0, 3), ("h", 3600.0, 1.5), ("min", 60.0, 5))


def display_unit(unit: str, size: float = 1.0) -> tuple[str, float]:
    """The unit in which people see an SI quantity of about this size, and its value in SI."""
    if unit in ("rad", "rad/s", "rad/s/K"):
        return unit.replace("rad", "deg"), math.pi / 180
    if unit == "s":
        return next(((name, factor) for name, factor, least in _TIME_UNITS if abs(size) >= least * factor), ("s", 1.0))
    if unit in ("m", "m/s") and abs(size) >= (1e5 if unit == "m" else 1e3):
        return "k" + unit, 1e3
    if unit == "T" and abs(size) < 1e-2:
        return ("uT", 1e-6) if abs(size) >= 1e-6 else ("nT", 1e-9)
    return unit, 1.0


def with_error(value: float, error: float | None) -> tuple[str, str]:
    """A value and its error, the error to two digits and the value to match. A missing error is a dash."""
    if not math.isfinite(value):
        return ("undefined" if math.isnan(value) else "infinite"), "-"
    if not error:
        return f"{value + 0.0:.5g}", "-" if error is None else "0"
    exponent = math.floor(math.log10(max(abs(value), error)))
    digits = min(exponent - math.floor(math.log10(error)) + 1, 9)
    brief = f"{error:.1e}".replace("e-0", "e-").replace("e+0", "e")
    if -3 <= exponent < 6:
        decimals = max(digits - exponent, 0)
        return f"{value:z.{decimals}f}", f"{error:.{decimals}f}" if digits < 9 else brief
    return f"{value / 10.0**exponent:z.{digits}f}e{exponent}", brief


def quantity_text(value: float, unit: str, error: float | None = None) -> str:
    """Such as "5.330 ± 0.027 deg", from SI numbers."""
    name, factor = display_unit(unit, value)
    shown, spread = with_error(value / factor, error and error / factor)
    return f"{shown}{'' if error is None else f' ± {spread}'} {name}".strip()


def date_text(date: str, precision: float | None) -> str:
    """An ISO 8601 date, cut to the day, the minute or the second, as befits a precision in seconds."""
    length = 19 if precision is not None and precision < 60 else 16 if (precision or 0.0) < 43200 else 10
    return date[:length].replace("T", " ")


def printable(text: object) -> str:
    """Text from a file with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(
        character.encode("unicode_escape").decode()
        if unicodedata.category(character) in ("Cc", "Cf", "Cs")
        else character
        for character in str(text)
    )


def table(header: Sequence[str], rows: Sequence[Sequence[object]], align: str = "") -> str:
    """Aligned columns under a rule. `align` has < or > for each column; the default is left."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(row, align.ljust(len(row), "<"), widths, strict=True)
        ).rstrip()
        for row in cells
    )


def paragraph(text: str, lead: str = "") -> str:
    return textwrap.fill(
        printable(text),
        WIDTH,
        initial_indent=lead,
        subsequent_indent="  " * bool(lead),
        break_on_hyphens=False,
        break_long_words=False,
    )


def with_warnings(blocks: Iterable[str], warnings: Iterable[tuple[str, str]]) -> str:
    """The blocks that are not empty, and then a paragraph for each (code, message)."""
    return "\n\n".join([*filter(None, blocks), *(paragraph(text, f"warning {code}: ") for code, text in warnings)])
