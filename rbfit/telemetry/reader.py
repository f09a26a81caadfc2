"""`read`: from a file or a table in memory to a record."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path

from rbfit.errors import InputError
from rbfit.telemetry.channels import DERIVED
from rbfit.telemetry.cleaning.rows import tidy
from rbfit.telemetry.columns.measurements import read_channels
from rbfit.telemetry.columns.numbers import MissingUnit
from rbfit.telemetry.columns.roles import assign
from rbfit.telemetry.formats import decoding, limits
from rbfit.telemetry.formats.delimited import read_text
from rbfit.telemetry.formats.memory import read_memory
from rbfit.telemetry.options import Options, by_role
from rbfit.telemetry.record import Telemetry
from rbfit.telemetry.source import Column, Source
from rbfit.telemetry.table import Table
from rbfit.telemetry.times.choice import time_axis


def read(
    source: object,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    sample_rate: float | None = None,
    date_order: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    keep_clipped: bool = False,
    sensors: Collection[str] = (),
) -> Telemetry:
    """Read telemetry into SI units. Where the input is ambiguous, raise `InputError` naming the option to give.

    Args:
        source: A path or an open file (text table, workbook or CCSDS AEM), a mapping from header to values, an
            array, or a pandas or Polars frame.
        columns: Role -> header or number from 1, such as `{"time": "MET", "rates": "gx,gy,gz"}`. An empty header
            leaves the role out. A role that is not standard makes a channel of that name.
        units: Role -> unit, such as `{"time": "h", "nutation": "deg"}`. Overrides the headers.
        sample_rate: In Hz. The rows are then evenly spaced, and no time column is used.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2026.
        sheet: A workbook's sheet, by name or by number from 1.
        encoding: Of a text file, if detection fails.
        decimal: "." or ",", for numbers such as 1,234.
        keep_clipped: Keep gyro samples at the sensor's limit, rather than making them NaN.
        sensors: Any of "accelerometer", "sun" and "magnetometer", which must then be there. Beside a gyro or an
            angle, a sensor that is not named is read only at their times, and only if its columns are in order.

    >>> read({"time [min]": [0, 1], "nutation [rad]": [0.1, 0.2]}).time
    array([ 0., 60.])
    """
    sensors = (sensors,) if isinstance(sensors, str) else tuple(sensors)
    roles = by_role(columns, "columns"), by_role(units, "units")
    options = Options(*roles, sample_rate, date_order, decimal, sensors, keep_clipped)
    if isinstance(source, Telemetry):
        return source
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "readline"):
        return _interpret(read_memory(source), options, "", "")
    path = os.fsdecode(source) if isinstance(source, str | os.PathLike) else str(getattr(source, "name", ""))
    try:
        if hasattr(source, "read"):
            raw = source.read(limits.FILE_BYTES + 1)
            limits.check_bytes(len(raw), limits.FILE_BYTES)
            raw, encoding = (raw.encode(), "utf-8") if isinstance(raw, str) else (raw, encoding)
        else:
            raw = decoding.load(Path(os.path.expanduser(path)))
        sha256 = hashlib.sha256(raw).hexdigest()
        if raw.startswith(b"\x1f\x8b"):
            raw = decoding.gunzip(raw)
        named = list(options.columns.values())
        if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            from rbfit.telemetry.formats.workbook import read_workbook

            return _interpret(read_workbook(raw, sheet, named), options, path, sha256)
        text, encoding = decoding.decode(raw, encoding)
        del raw
        if message := re.search(r"(?im)^\s*CCSDS_(\w+)_VERS\s*=", text[:4096]):
            return _read_message(message[1].upper(), text, options, path, sha256)
        table = read_text(text, named)
        del text
        table.format += f", {encoding}"
        return _interpret(table, options, path, sha256)
    except InputError as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from None


def _read_message(kind: str, text: str, options: Options, path: str, sha256: str) -> Telemetry:
    from rbfit.telemetry.formats.aem import read_aem

    if kind != "AEM":
        raise InputError(f"This is a CCSDS {kind}. Export an attitude ephemeris message (AEM) or a table.")
    if any(options.columns.values()) or options.units or options.sample_rate:
        raise InputError("An AEM fixes its own columns, units and times. Leave out --column, --unit and --sample-rate.")
    return read_aem(text, path, sha256, leave_out=set(options.columns))


def _interpret(table: Table, options: Options, path: str, sha256: str) -> Telemetry:
    if not len(table.lines):
        raise InputError("The table has no rows of numbers. Export it again.")
    roles = assign(table, options)
    # Every missing unit is asked for at once, so that the user need not come back twice.
    missing = []
    try:
        times, time_columns = time_axis(table, roles.taken(), options)
    except MissingUnit as error:
        missing.append(str(error))
    try:
        measured = read_channels(table, roles, options)
    except MissingUnit as error:
        missing.append(str(error))
    if missing:
        raise InputError(" ".join(missing))

    used = {j: Column(table.headers[j], "time", times.unit) for j in time_columns} | measured.columns
    source = Source(
        path,
        sha256,
        table.format,
        columns=tuple(used.values()),
        ignored=tuple(header for j, header in enumerate(table.headers) if header and j not in used),
        clock=times.clock,
        dropped=table.dropped,
        notes=(*table.notes, *times.notes),
        derived=tuple(name for name in DERIVED if name in roles.passive and name in measured.channels),
    )
    table.columns.clear()  # the text is the largest thing in memory
    return tidy(
        times.seconds,
        measured.channels,
        measured.sigma,
        source,
        keep_clipped=options.keep_clipped,
        passive=roles.passive,
    )
