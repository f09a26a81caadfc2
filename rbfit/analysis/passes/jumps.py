"""Where a slowly varying series jumps or bends sharply.

At each place, a parabola on either side competes with one quintic through both. They have six coefficients each, so
a smooth curve favours the quintic however little noise it has, and only a break favours the parabolas. The samples are
then averaged in twos, fours and so on, which brings out jumps that hide in the noise, and burns that take a while.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import Polynomial, chebyshev

LEAST_SAMPLES = 8
_SIDE = 6  # bins
_DECISIVE = 50.0  # in χ²
_SLIGHT = 2e-3  # of the change nearby: a smaller break may be the bins' own doing
_MOST_BINS = 20_000
_STEEP = 5.0  # the slope of a burn, over that on either side of it


class _Series(NamedTuple):
    time: np.ndarray
    values: np.ndarray
    noise: float
    sudden: bool


def calm_parts(time: np.ndarray, series: np.ndarray, sudden: bool = False) -> list[slice]:
    """The rows between the jumps of any column of `series`. NaN is skipped.

    The rows of the manoeuvres themselves are left out, unless those are `sudden`: over before the next row.
    """
    columns = series.reshape(len(time), -1).T
    labels = np.full(columns.shape, -1)
    for label, column in zip(labels, columns, strict=True):
        for number, part in enumerate(_calm_parts(time, column, sudden)):
            label[part] = number
    changes = np.diff(labels, prepend=-2, append=-2) != 0
    edges = np.flatnonzero(changes.any(axis=0))
    return [
        slice(int(start), int(stop))
        for start, stop in pairwise(edges)
        # Two columns may place one manoeuvre a little apart, and leave a sliver between them.
        if labels[:, start].min() >= 0
        and (
            sudden or (changes[:, start] & changes[:, stop]).any() or 10 * (stop - start) > min(start, len(time) - stop)
        )
    ]


def running_median(values: np.ndarray, reach: int) -> np.ndarray:
    """The median of each value and `reach` others on either side."""
    return np.median(sliding_window_view(np.pad(values, reach, mode="reflect"), 2 * reach + 1), axis=1)


def _calm_parts(time: np.ndarray, values: np.ndarray, sudden: bool) -> list[slice]:
    rows = np.flatnonzero(np.isfinite(values))
    rows = rows[np.diff(time[rows], prepend=-np.inf) > 0]
    if len(rows) < LEAST_SAMPLES:
        return [slice(0, len(time))]
    total, noise = len(time), _noise(time[rows], values[rows])
    steps = np.diff(values[rows])
    low, high = np.sort(np.abs([steps[:-1], steps[1:]]), axis=0)
    glitches = (steps[:-1] * steps[1:] < 0) & (low > 6 * noise[1:-1]) & (low > high / 3)
    rows = np.delete(rows, np.flatnonzero(glitches) + 1)
    time, values = time[rows], values[rows]
    series = _Series(time, values, float(np.median(noise)), sudden)
    parts, width = [slice(0, len(rows))], 1 + len(rows) // _MOST_BINS
    while width * LEAST_SAMPLES <= len(rows):
        parts = [inner for part in parts for inner in _split(series, part, width)]
        width *= 2
    slopes = [np.ptp(values[part]) / (np.ptp(time[part]) or np.inf) for part in parts]
    lengths = [part.stop - part.start for part in parts]
    return [
        slice(int(rows[part.start]) if k else 0, int(rows[part.stop - 1]) + 1 if k + 1 < len(parts) else total)
        for k, part in enumerate(parts)
        if not 0 < k < len(parts) - 1
        or slopes[k] <= _STEEP * max(slopes[k - 1], slopes[k + 1])
        or lengths[k] > min(lengths[k - 1], lengths[k + 1])
    ]


def _noise(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The scatter about a smooth curve near each sample, from third divided differences."""
    times = sliding_window_view(time, 4)
    spans = (times[:, :, None] - times[:, None, :]) / (times[:, -1] - times[:, 0])[:, None, None]
    weights = 1 / np.prod(spans + np.eye(4), axis=2)
    sizes = np.abs(np.sum(weights * sliding_window_view(values, 4), axis=1)) / np.linalg.norm(weights, axis=1)
    # A coarsely rounded series stands still most of the time.
    steps = np.abs(np.diff(values))
    rounding = steps[steps > 0].min() / 2 if 0 < np.mean(steps == 0) < 1 else 0.0
    least = max(np.median(sizes) / 0.6745, rounding, 1e-6 * np.abs(values).max(), 1e-100)
    return np.pad(np.maximum(running_median(sizes, 12) / 0.6745, least), (1, 2), mode="edge")


def _split(series: _Series, part: slice, width: int) -> list[slice]:
    """`part`, cut at the breaks that show in bins of `width` samples."""
    time, values, noise, _ = series
    count = (part.stop - part.start) // width
    if count < LEAST_SAMPLES:
        return [part]
    at, means = (array[part][: count * width].reshape(count, width).mean(axis=1) for array in (time, values))
    scatter = np.maximum(_noise(at, means), noise / np.sqrt(width))
    gain, misfit = _contest(at, means)
    evidence = gain / np.maximum(scatter**2, misfit)
    if width > 1 + len(time) // _MOST_BINS:  # a sharp break above the noise has shown in narrower bins already
        evidence[misfit > 3 * scatter**2] = 0
    centres = []
    while evidence[centre := int(evidence.argmax())] > _DECISIVE:
        if gain[centre] > _DECISIVE * _ripple(at, means, centre):
            centres.append(centre)
        evidence[max(centre - _SIDE, 0) : centre + _SIDE + 1] = 0
    parts, start = [], part.start
    for centre in sorted(centres):
        first = part.start + centre * width
        before = slice(max(first - _SIDE * width, start), first)
        after = slice(first + width, min(first + (_SIDE + 1) * width, part.stop))
        stop, following = _locate(series, before, after, width, scatter[centre] * np.sqrt(width))
        parts.append(slice(start, stop))
        start = following
    return [*parts, slice(start, part.stop)]


def _contest(time: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By how much two parabolas beat the quintic, in the sum of squares, and their own mean square.

    The bin in the middle may hold the break, and is left out.
    """
    offsets = np.delete(np.arange(-_SIDE, _SIDE + 1), _SIDE)
    rows = np.arange(len(time))[:, None] + offsets
    present = (rows >= 0) & (rows < len(time))
    rows = np.clip(rows, 0, len(time) - 1)
    first, last = time[rows[:, :1]], time[rows[:, -1:]]
    powers = chebyshev.chebvander((2 * time[rows] - first - last) / (last - first), 5)
    powers *= present[:, :, None]
    seen = (values[rows] - values[:, None]) * present

    def misfit(basis: np.ndarray) -> np.ndarray:
        across = basis.swapaxes(1, 2)
        best = np.linalg.solve(across @ basis + 1e-11 * np.eye(6), across @ seen[:, :, None])
        return np.sum((seen - (basis @ best)[:, :, 0]) ** 2, axis=1)

    sides = misfit(np.concatenate([powers[:, :, :3] * side[:, None] for side in (offsets < 0, offsets > 0)], axis=2))
    gain = misfit(powers) - sides
    gain[[0, 1, -2, -1]] = 0
    gain[gain < (_SLIGHT * np.ptp(seen, axis=1)) ** 2] = 0
    return gain, sides / np.maximum(present.sum(axis=1) - 7, 1)


def _ripple(time: np.ndarray, values: np.ndarray, centre: int) -> float:
    """The mean square about a smooth curve further out, on the calmer side. A wave's crest is no break."""
    squares = [
        np.mean((Polynomial.fit(time[side], values[side], 5)(time[side]) - values[side]) ** 2)
        for side in (slice(max(centre - 6 * _SIDE, 0), centre - 1), slice(centre + 2, centre + 6 * _SIDE))
        if len(time[side]) >= 3 * _SIDE
    ]
    return float(min(squares, default=0.0))


def _locate(series: _Series, before: slice, after: slice, width: int, noise: float) -> tuple[int, int]:
    """Where the curve from `before` ends, and where that of `after` begins. The rows between follow neither."""
    time, values, _, sudden = series
    rows = np.arange(max(before.stop - 2 * width, before.start + 1), min(after.start + 2 * width, after.stop - 1))
    if min(before.stop - before.start, after.stop - after.start) > 5 * width:  # the break may be a bin further on
        before, after = slice(before.start, before.stop - width), slice(after.start + width, after.stop)
    curves = [
        Polynomial.fit(time[side], values[side], min(len(time[side]) - 1, 2))(time[rows]) for side in (before, after)
    ]
    # Keeping a row pays while it lies within three standard deviations, or as near as a parabola can foretell.
    allowed = np.maximum(
        3 * noise, np.abs(curves[0] - curves[1]).max() if sudden else 0.01 * np.abs(curves[0] - curves[1])
    )
    costs = [np.append(0.0, np.cumsum(((values[rows] - curve) / allowed) ** 2 - 1)) for curve in curves]
    ending, beginning = costs[0], costs[1][-1] - costs[1]
    start = int(np.argmin(np.minimum.accumulate(ending) + beginning))
    stop = int(ending[: start + 1].argmin())
    # The ends of a burn hide within what is allowed, so follow its slope out to the curves.
    share = float(np.mean(allowed / np.maximum(np.abs(curves[0] - curves[1]).mean(), 4 * allowed)))
    margin = 0 if sudden else round(2 * share * (start - stop))
    return int(rows[0]) + max(stop - margin, 0), int(rows[0]) + min(start + margin, len(rows))
