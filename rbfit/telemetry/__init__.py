"""Files, units and columns."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from rbfit.telemetry.bounds import parse_window
from rbfit.telemetry.record import Telemetry, assemble
from rbfit.telemetry.source import Clock, Source
from rbfit.units import parse_quantity

__all__ = ["Telemetry", "parse_window", "read"]


def read(source: Any, **options: Any) -> Telemetry:
    """Read a comma-separated file of time and either a nutation angle or three rates."""
    units = re.findall(r"[\[(](.*?)[\])]", Path(source).read_text().partition("\n")[0])
    table = np.loadtxt(source, delimiter=",", skiprows=1)
    scale = parse_quantity("1 " + units[0], "s")
    if table.shape[1] == 2:
        channels = {"nutation": table[:, 1] * parse_quantity("1 " + units[1], "rad")}
    else:
        channels = {"rates": table[:, 1:4] * parse_quantity("1 " + units[1], "rad/s")}
    return assemble(table[:, 0] * scale, channels, {}, Source(path=str(source), clock=Clock(units[0], scale)))
