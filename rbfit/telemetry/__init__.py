"""Files, units and columns: telemetry as people save it, in SI units."""

from rbfit.telemetry.formats.writing import to_csv
from rbfit.telemetry.reader import read
from rbfit.telemetry.record import Telemetry, parse_window
from rbfit.telemetry.summary import describe

__all__ = ["Telemetry", "describe", "parse_window", "read", "to_csv"]
