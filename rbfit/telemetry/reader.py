"""`read`: from a file or a table in memory to a record."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

from rbfit.errors import InputError
from rbfit.telemetry.channels import DERIVED
from rbfit.telemetry.cleaning.rows import tidy
from rbfit.telemetry.cleaning.wheels import answer_to
from rbfit.telemetry.columns.measurements import read_channels
from rbfit.telemetry.columns.numbers import MissingUnit
from rbfit.telemetry.columns.roles import assign
from rbfit.telemetry.formats import limits
from rbfit.telemetry.formats.aem.message import read_aem
from rbfit.telemetry.formats.arrays.memory import read_memory
from rbfit.telemetry.formats.detection import read_tables
from rbfit.telemetry.formats.tables.joining import join
from rbfit.telemetry.formats.tables.long_form import split_parameters
from rbfit.telemetry.formats.tables.naming import named_after, take_unit
from rbfit.telemetry.formats.text import decoding
from rbfit.telemetry.options import ReadingOptions, by_role
from rbfit.telemetry.record import Telemetry
from rbfit.telemetry.source import Column, Source
from rbfit.telemetry.table import Table, shorten
from rbfit.telemetry.times.choice import time_axis
from rbfit.telemetry.validation import WRONG_NORM


class _Input(NamedTuple):
    path: str
    sha256: str
    content: dict[str, Table] | str  # tables by name, or the text of an AEM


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
    merge: bool = False,
    orbit: object = None,
) -> Telemetry:
    """Read telemetry into SI units. Where the input is ambiguous, raise `InputError` naming the option to give.

    Args:
        source: A path or an open file (text table, workbook, zip, CCSDS AEM, Parquet, HDF5, netCDF, CDF, MATLAB or
            ULog), a mapping from header to values, an array, a pandas or Polars frame, an astropy table or an xarray
            dataset.
        columns: Role -> header or number from 1, such as `{"time": "MET", "rates": "gx,gy,gz"}`. An empty header
            leaves the role out, and a minus sign reverses an axis. A role that is not standard makes a channel.
        units: Role -> unit, such as `{"time": "h", "rates": "0.061deg/s"}`. Overrides the headers.
        sample_rate: In Hz. The rows are then evenly spaced, and no time column is used.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2026.
        sheet: A sheet, or a member, group or topic of another file, by name or by number from 1; or "all".
        encoding: Of a text file, if detection fails.
        decimal: "." or ",", for numbers such as 1,234.
        keep_clipped: Keep gyro samples at the sensor's limit, rather than making them NaN.
        sensors: Any of "accelerometer", "sun" and "magnetometer", which must then be there. Beside a gyro or an
            angle, a sensor that is not named is read only at their times, and only if its columns are in order.
            With "wheels", their speeds are kept even if the rates do not follow them.
        merge: `source` is a list of sources or a pattern such as "gyro_*.csv", to be joined on their times.
        orbit: The craft's orbit, as for `Telemetry.with_orbit`.

    >>> read({"time [min]": [0, 1], "nutation [rad]": [0.1, 0.2]}).time
    array([ 0., 60.])
    """
    sensors = (sensors,) if isinstance(sensors, str) else tuple(sensors)
    roles = by_role(columns, "columns"), by_role(units, "units")
    options = ReadingOptions(*roles, sample_rate, date_order, decimal, sensors, keep_clipped, sheet, encoding, merge)
    record = source if isinstance(source, Telemetry) else _record(source, options)
    return record if orbit is None else record.with_orbit(orbit)


def _record(source: object, options: ReadingOptions) -> Telemetry:
    inputs = [_load(one, options) for one in _sources(source, options.merge)]
    path, sha256, content = inputs[0] if len(inputs) == 1 else _together(inputs)
    with _naming(path):
        if not isinstance(content, str):
            given = {name: value for name, value in asdict(options).items() if value and name != "merge"}
            return _interpret(
                content, options, Source(path, sha256, options=json.loads(json.dumps(given, default=float)))
            )
        if any(options.columns.values()) or options.units or options.sample_rate:
            raise InputError(
                "An AEM fixes its own columns, units and times. Leave out --column, --unit and --sample-rate."
            )
        return read_aem(content, path, sha256, leave_out=set(options.columns))


@contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from None
    except MemoryError:
        raise InputError(
            f"{path or 'The table'} is too large for the memory that this process may use. "
            "Export only the columns and the time span that you need."
        ) from None


def _sources(source: object, merge: bool) -> list[object]:
    given = list(source) if merge and isinstance(source, list | tuple) else [source]
    found: list[object] = []
    for one in given:
        found += decoding.expand(os.fsdecode(one)) if isinstance(one, str | os.PathLike) else [one]
    if not found:
        raise InputError("There is nothing to merge. Give at least one file or table.")
    if len(found) > 1 and not merge:
        raise InputError(f"{source} matches {len(found)} files. Read each, or join them with --merge (merge=True).")
    return found


def _load(source: object, options: ReadingOptions) -> _Input:
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "readline"):
        return _Input("", "", {"": read_memory(source)})
    path = os.fsdecode(source) if isinstance(source, str | os.PathLike) else str(getattr(source, "name", ""))
    with _naming(path):
        if hasattr(source, "read"):
            raw = source.read(limits.FILE_BYTES + 1)
            limits.check_bytes(len(raw), limits.FILE_BYTES)
            if isinstance(raw, str):
                raw, options = raw.encode(), replace(options, encoding="utf-8")
        else:
            raw = decoding.load(Path(os.path.expanduser(path)))
        return _Input(path, hashlib.sha256(raw).hexdigest(), read_tables(raw, options))


def _together(inputs: list[_Input]) -> _Input:
    tables: dict[str, Table] = {}
    for number, (path, _, content) in enumerate(inputs, 1):
        if isinstance(content, str):
            raise InputError(f"{path}: An AEM cannot be merged. Leave out --merge (merge=).")
        for sheet, table in content.items():
            name = f"{path or f'table {number}'}/{sheet}" if len(content) > 1 else path or f"table {number}"
            if tables.setdefault(name, table) is not table:
                raise InputError(f"{path} is given twice, which counts samples twice. Drop one.")
    path = f"{inputs[0].path} + {len(inputs) - 1} more" if inputs[0].path else ""
    return _Input(path, hashlib.sha256("".join(one.sha256 for one in inputs).encode()).hexdigest() * bool(path), tables)


def _interpret(tables: dict[str, Table], options: ReadingOptions, source: Source) -> Telemetry:
    if not all(len(table.lines) for table in tables.values()):
        raise InputError("The table has no rows of numbers. Export it again.")
    name, table = next(iter(tables.items()))
    joined = None
    if parameters := len(tables) == 1 and split_parameters(table, options):
        joined = join(parameters, options)
        joined.table.format = f"{table.format}, one row for each value"
    elif len(tables) > 1:
        joined = join(tables, options)
    else:
        name = name or source.path
        table.headers = table.headers if options.named else named_after(name, table.headers)
        for told in dict.fromkeys([name, source.path]):
            take_unit(told, table, options)
    if joined:
        table, times, time_columns = joined.table, joined.times, joined.time_columns
        options = replace(options, columns={role: text for role, text in options.columns.items() if role != "time"})

    roles = assign(table, options)
    # Every missing unit is asked for at once, so that the user need not come back twice.
    missing = []
    clocks: list[int] = []
    try:
        if not joined:
            times, clocks = time_axis(table, roles.taken(), options)
            time_columns = tuple(Column(table.headers[j], "time", times.unit) for j in clocks)
    except MissingUnit as error:
        missing.append(str(error))
    try:
        measured = read_channels(table, roles, options)
    except MissingUnit as error:
        missing.append(str(error))
    if missing:
        raise InputError(" ".join(missing))

    speeds = None if options.asks_for("wheel_speed") else measured.channels.get("wheel_speed")
    rates = measured.channels.get("rates")
    if speeds is not None and (rates is None or not answer_to(times.seconds, rates, speeds).follows):
        table.notes.append(
            f"{', '.join(map(shorten, measured.leave_out('wheel_speed')))} was left out, since the rates do not follow "
            "any change of it. To use it, give --wheel=X,Y,Z for each column (sensors=['wheels'])."
        )

    segment = joined.segment if joined else None
    if joined and options.merge:
        used = {joined.origins[j] for j in measured.columns}
        table.notes += [
            f"{name} was left out, since none of its columns is used. Name them with --column (columns=)."
            for name in dict.fromkeys(joined.origins)
            if name not in used
        ]
    source = replace(
        source,
        format=table.format,
        columns=(*time_columns, *measured.columns.values()),
        ignored=tuple(h for j, h in enumerate(table.headers) if h and j not in clocks and j not in measured.columns),
        clock=times.clock,
        dropped=table.dropped,
        segments=() if segment is None else tuple({"TABLE": name} for name in tables),
        notes=(*table.notes, *times.notes),
        derived=tuple(name for name in DERIVED if name in roles.passive and name in measured.channels),
    )
    table.columns.clear()  # the text is the largest thing in memory
    return tidy(
        times.seconds,
        measured.channels,
        measured.sigma,
        source,
        segment=segment,
        keep_clipped=options.keep_clipped,
        passive=roles.passive & {"temperature"} if options.merge else roles.passive,  # a merged sensor is asked for
        blanked={WRONG_NORM: [measured.misshapen], "fill value": table.filled.values()},
    )
