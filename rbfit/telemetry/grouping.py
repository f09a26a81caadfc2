"""Which rows of a record belong to one ground pass, and which records to one mission."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from rbfit.telemetry.record import Telemetry, assemble
from rbfit.telemetry.source import starts_of
from rbfit.telemetry.summary import find_gaps

# Where the usual pass has fewer samples, the record is a beacon that sends in bursts.
LEAST_SAMPLES = 8


def pass_rows(time: np.ndarray) -> list[slice]:
    """The passes, in order. A beacon or an unbroken record is one.

    A gap ends a pass, unless it is a dropout: no longer than a few passes, and far shorter than the usual pause.
    """
    ends = find_gaps(time) + 1
    if ends.size:
        gaps = time[ends] - time[ends - 1]
        runs = time[np.append(ends, len(time)) - 1] - time[np.append(0, ends)]
        pause = np.quantile(gaps, 0.5, weights=gaps, method="inverted_cdf")
        ends = ends[(gaps > pause / 30) | (gaps > 3 * np.quantile(runs, 0.9))]
    edges = [0, *ends.tolist(), len(time)]
    if np.median(np.diff(edges)) < LEAST_SAMPLES:
        edges = [0, len(time)]
    return [slice(*ends) for ends in pairwise(edges)]


def on_one_clock(records: list[Telemetry]) -> list[Telemetry] | None:
    """The records in order, on the time axis of the first. None if they overlap, or only some have dates."""
    clocks = [record.source.clock for record in records]
    if len({clock.epoch_ns is None for clock in clocks}) > 1:
        return None
    zeros = starts_of(clocks)
    order = sorted(range(len(records)), key=lambda index: zeros[index] + records[index].time[0])
    moved = [
        assemble(
            one.time + (zeros[k] - zeros[order[0]]),
            one.channels,
            one.sigma,
            replace(one.source, clock=clocks[order[0]]),
        )
        for k in order
        for one in [records[k]]
    ]
    return None if any(later.time[0] < earlier.time[-1] for earlier, later in pairwise(moved)) else moved


def joined(records: list[Telemetry]) -> Telemetry:
    """As one record, those that are on one clock and in order. It has the channels of the first."""
    if len(records) == 1:
        return records[0]
    channels = {
        name: np.concatenate([one.channels.get(name, np.full((len(one), *first.shape[1:]), np.nan)) for one in records])
        for name, first in records[0].channels.items()
    }
    given = [name for name in channels if all(name in one.sigma for one in records)]
    sigma = {name: np.concatenate([one.sigma[name] for one in records]) for name in given}
    return assemble(np.concatenate([one.time for one in records]), channels, sigma, records[0].source)
