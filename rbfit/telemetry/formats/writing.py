"""`to_csv`: channels as a table that `read` reads back."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from rbfit.display.cells import without_formulas
from rbfit.errors import InputError
from rbfit.telemetry.channels import ANY_WIDTH, CHANNELS, DERIVED
from rbfit.telemetry.columns.headers import parse_header


def to_csv(
    time: ArrayLike,
    channels: Mapping[str, ArrayLike],
    units: Mapping[str, str] | None = None,
    sigma: Mapping[str, ArrayLike] | None = None,
) -> str:
    """CSV text in SI units, with every digit. `units` labels channels that are not standard; `read` ignores those.

    `sigma` maps a channel to its standard deviations, which follow it under headers such as "nutation_sigma [rad]".

    >>> to_csv([0.0], {"nutation": [0.1]})
    'time [s],nutation [rad]\\n0.0,0.1\\n'
    """
    headers, columns = ["time [s]"], [np.asarray(time, float)]
    for name, values in channels.items():
        array = np.asarray(values, float)
        width = len(CHANNELS[name].axes) or 1 if name in CHANNELS and name not in ANY_WIDTH else None
        if array.shape[:1] != columns[0].shape or (width and array.size != width * len(array)):
            raise InputError(f"{name} has the shape {array.shape}. Give one complete row for each time.")
        for suffix, block in {"": array, "_sigma": (sigma or {}).get(name)}.items():
            if block is not None:
                cells = np.broadcast_to(block, array.shape).reshape(len(array), int(np.prod(array.shape[1:])))
                headers += _headers(name, suffix, cells.shape[1], (units or {}).get(name, ""))
                columns += list(cells.T)
    lines = [",".join(map(_as_text, headers))]
    lines += [",".join(map(repr, row)) for row in np.column_stack(columns).tolist()]
    return "\n".join(lines) + "\n"


def _as_text(header: str) -> str:
    """A header that a spreadsheet neither runs as a formula nor splits."""
    header = without_formulas(" ".join(header.split()))
    header = "'" + header if header.startswith(("=", "+", "-", "@")) else header
    return '"' + header.replace('"', '""') + '"' if set(header) & set(',;"') else header


def _headers(name: str, suffix: str, width: int, unit: str) -> list[str]:
    if name == "wheel_speed":
        return [f"wheel{number}_speed{suffix} [rad/s]" for number in range(1, width + 1)]
    standard = name in CHANNELS and width == (len(CHANNELS[name].axes) or 1)
    if standard:
        names, unit = list(CHANNELS[name].axes or [name]), unit if name in DERIVED and unit else CHANNELS[name].unit
    else:
        names = [name] if width == 1 else [f"{name}_{k}" for k in range(1, width + 1)]
    headers = [f"{column}{suffix} [{unit}]" if unit else column + suffix for column in names]
    if not standard and any(label.quantity or label.sigma for label in map(parse_header, headers)):
        return [f"derived {header}" for header in headers]  # or it would pass for a standard channel
    return headers
