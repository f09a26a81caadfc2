"""Which rows of a record belong to one ground pass."""

import numpy as np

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
    return [slice(start, stop) for start, stop in zip(edges, edges[1:], strict=False)]
