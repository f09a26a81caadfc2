"""Files, units and columns: telemetry as people save it, in SI units."""

from rbfit.telemetry.bounds import parse_window
from rbfit.telemetry.reader import read
from rbfit.telemetry.record import Telemetry
from rbfit.telemetry.summary import describe
from rbfit.telemetry.writing import to_csv

__all__ = ["Telemetry", "describe", "parse_window", "read", "to_csv"]
