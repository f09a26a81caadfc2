"""astropy's times and masks, which it holds, and writes to files, as plain columns beside a description."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from rbfit.telemetry import scales
from rbfit.telemetry.formats.arrays.variables import Variable
from rbfit.telemetry.formats.text.preamble import astropy_times, astropy_units
from rbfit.telemetry.times.counts import LATEST


def from_julian(name: str, first: ArrayLike, second: ArrayLike, scale: str) -> Variable:
    """Dates from the two parts of a Julian date. astropy's own conversion may go to the network for leap seconds."""
    days, fraction, scale = np.asarray(first, float) - 2_440_587.5, np.asarray(second, float), scale.upper()
    known = np.abs(days + fraction) * 86_400 < LATEST
    whole, part = np.divmod(np.where(known, days, 0), 1)
    seconds = (part + np.where(known, fraction, 0)) * 86_400
    if scale == "UTC":
        seconds, scale = seconds + scales.tai_ahead(whole + seconds / 86_400), "TAI"
    ns = whole.astype(np.int64) * scales.DAY + np.round(seconds * scales.SECOND).astype(np.int64)
    dates = np.where(known, ns.astype("datetime64[ns]"), np.datetime64("NaT", "ns"))
    return Variable(name, dates, scale=scale * (scale in scales.EVEN))


def restored(variables: Iterable[Variable], description: list[str]) -> Iterator[Variable]:
    units, times, variables = astropy_units(description), astropy_times(description), list(variables)
    parts = {variable.name: variable.values for variable in variables}
    for variable in variables:
        name, _, part = variable.name.rpartition(".")
        if name in times and part == "jd1":
            first, second = (np.asarray(parts[f"{name}.jd{k}"], float) for k in (1, 2))
            if scale := times[name].scale:
                yield from_julian(name, first, second, scale)
            else:
                yield Variable(name, (first + second) * 86_400, {"units": "s"})
        elif not (part == "jd2" and name in times or part == "mask" and name in parts and description):
            if description and (mask := parts.get(f"{variable.name}.mask")) is not None:
                variable = variable._replace(values=np.ma.array(variable.values, mask=np.asarray(mask, bool)))
            if variable.name in units and not variable.said.get("units"):
                variable = variable._replace(attributes={"unit": units[variable.name], **variable.attributes})
            yield variable._replace(scale=times[variable.name].counted) if variable.name in times else variable
