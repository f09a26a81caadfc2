"""What a record of rates shows before any fit: how long it is, and whether it stays on one polhode."""

from typing import NamedTuple

import numpy as np

from rbfit.analysis.passes.invariants import invariants
from rbfit.telemetry.grouping import pass_rows
from rbfit.telemetry.record import Telemetry

# In radians of spin. A fit of the full equations can follow the first, and bridge gaps that add up to the second.
_LONG, _LONG_GAPS = 2e4, 2e3
_BLOCKS = 8
_SURE = 5.0  # standard errors


class Extent(NamedTuple):
    turned: float  # rad
    passes: int
    is_long: bool  # too long to follow every turn


def extent(record: Telemetry) -> Extent:
    sampled = np.isfinite(record.rates).any(axis=1)
    if not sampled.any():
        return Extent(0.0, 0, False)
    time = record.time[sampled]
    speed = float(np.median(np.sqrt(np.nansum(record.rates[sampled] ** 2, axis=1))))
    passes = pass_rows(time)
    turned = speed * float(np.ptp(time))
    unseen = turned - speed * sum(np.ptp(time[rows]) for rows in passes)
    return Extent(turned, len(passes), bool(turned > _LONG or unseen > _LONG_GAPS))


def keeps_its_polhode(record: Telemetry) -> bool:
    """Whether the two invariants keep their ratio, as they do under uniform drag. This costs milliseconds."""
    rates = record.rates[np.isfinite(record.rates).all(axis=1)]
    if len(rates) < 4 * _BLOCKS:
        return True
    series = invariants(rates, [slice(0, len(rates))]).of(rates) @ [1, 1j]
    blocks = np.array_split(np.angle(series * series.mean().conjugate()), _BLOCKS)
    ramps = [np.linspace(-1, 1, len(block)) for block in blocks]
    within = [np.var(block - np.polyfit(ramp, block, 1)[0] * ramp) for block, ramp in zip(blocks, ramps, strict=True)]
    between = np.var([block.mean() for block in blocks], ddof=1)
    return bool(between <= _SURE * np.mean(within) / len(blocks[-1]) + 1e-12)
