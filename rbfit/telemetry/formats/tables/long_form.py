"""Tables with one row for each value, as ground systems and time-series databases export: time, parameter, value."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from rbfit.telemetry.columns.headers import parse_header, tokens
from rbfit.telemetry.formats import limits
from rbfit.telemetry.formats.text.units_row import with_unit
from rbfit.telemetry.options import ReadingOptions
from rbfit.telemetry.table import TEXT, Table

# The headers of each column, the better ones first.
_NAME = ("mnemonic", "parameter", "parameter name", "field", "name", "channel", "signal", "metric", "item", "point")
_VALUE = ("eng value", "engineering value", "converted value", "calibrated value", "eu", "value", "val")
_UNIT = ("unit", "units")


def split_parameters(table: Table, options: ReadingOptions) -> dict[str, Table] | None:
    """A table for each parameter that is known or named; None unless `table` is in long form."""
    said = [" ".join(tokens(header)) for header in table.headers]
    name, value, unit = (next((said.index(w) for w in words if w in said), None) for words in (_NAME, _VALUE, _UNIT))
    if name is None or value is None or table.columns[name].dtype != TEXT:
        return None
    labels = [parse_header(header) for header in table.headers]
    given = options.mentioned & {table.headers[value].casefold(), str(value + 1)}
    if given or any(label.quantity not in ("", "time") for label in labels):
        return None
    names = np.strings.strip(table.columns[name])
    parameters = [parameter for parameter in dict.fromkeys(names.tolist()) if parameter]
    limits.check_shape(1, len(parameters))
    wanted = [
        p for p in parameters if parse_header(p).quantity not in ("", "time") or p.casefold() in options.mentioned
    ]
    clocks = [j for j, label in enumerate(labels) if label.quantity == "time" or table.headers[j] in options.named]
    clocks = clocks or [j for j in range(len(labels)) if j not in (name, value, unit)]
    tables: dict[str, Table] = {}
    for parameter in wanted or parameters[:20]:
        rows = np.flatnonzero(names == parameter)
        units = {""} if unit is None else set(table.columns[unit][rows].tolist())
        header = with_unit(parameter, str(units.pop()) if len(units) == 1 else "")
        tables[parameter] = replace(
            table,
            headers=[*(table.headers[j] for j in clocks), header],
            columns=[table.columns[j][rows] for j in (*clocks, value)],
            lines=table.lines[rows],
            dropped=Counter() if tables else table.dropped,
            notes=[],
            filled={},
        )
    return tables or None
