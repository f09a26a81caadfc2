"""`free_windows`: the parts of a record in which nothing acts on the body.

Each pass is searched for stretches that obey Euler's equations (`stretches`). Where the wobble is too small or too
coarsely sampled for that, the pass counts whole if it keeps to a polhode (`invariants`). What is many turns long is
then cut at its manoeuvres (`manoeuvres`).
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rbfit.analysis.passes import jumps
from rbfit.analysis.passes.invariants import invariants
from rbfit.analysis.passes.manoeuvres import SLOW_CHANNELS, arcs, calm_history, calm_rates
from rbfit.analysis.passes.stretches import LEAST_SAMPLES, RISE, SURE_TURN, Flight, Log, is_tumble, stretches
from rbfit.errors import InputError
from rbfit.guides.terms import MANY_TURNS
from rbfit.telemetry.attitude import rates_between
from rbfit.telemetry.channels import DRIVING
from rbfit.telemetry.grouping import pass_rows
from rbfit.telemetry.record import Telemetry
from rbfit.telemetry.summary import find_gaps

_QUIET = 0.05  # the scatter of a nearly steady spin, over the spin
_COARSE = 0.5  # rad between samples


class _Found(NamedTuple):
    rows: slice
    turned: float
    speed: float
    wobbles: bool  # enough to say something about the inertia
    tumble: tuple[Log, Flight] | None = None  # None for a whole pass


class _Rates(NamedTuple):
    """A segment's complete rows of rates, from the gyro or else from the attitude."""

    time: np.ndarray
    values: np.ndarray
    inputs: dict[str, np.ndarray]
    rows: np.ndarray  # the segment's row for each
    sampled: np.ndarray  # the segment's rows that have any value, the incomplete ones too

    def log(self, part: slice) -> Log:
        skips = np.diff(np.searchsorted(self.sampled, self.rows[part]))
        blind = skips > 2 * np.median(skips)
        return Log(self.time[part], self.values[part], blind, {name: one[part] for name, one in self.inputs.items()})

    def within(self, parts: list[slice]) -> list[slice]:
        """The complete rows in each of these parts of `sampled`."""
        edges = np.searchsorted(self.rows, [self.sampled[part.start] for part in parts]).tolist()
        return [slice(*ends) for ends in pairwise([*edges, len(self.rows)])]


def free_windows(data: Telemetry, *, across_gaps: bool = False) -> list[Telemetry]:
    """The stretches of `data` in which the body rotates freely, in order: no launch, catch, rest or manoeuvre.

    Rates or attitudes give a window for each throw or ground pass. A history of the nutation angle or the spin rate is
    cut at its jumps. Windows also end at the ends of segments. Raises `InputError` if the body wobbles nowhere, since
    a steady spin alone says nothing about the inertia.

    Args:
        across_gaps: join the passes from one manoeuvre to the next, as a slow model needs them.

    >>> import numpy as np, rbfit
    >>> time = np.arange(200.0)
    >>> kicked = rbfit.Telemetry(time, nutation=0.1 * np.exp(-(time % 120) / 50))
    >>> [window.span for window in rbfit.free_windows(kicked)]
    ['0 s to 119 s', '120 s to 199 s']
    """
    if "rates" not in data and "quaternion" not in data:
        if len(data) < jumps.LEAST_SAMPLES or not any(name in data for name in SLOW_CHANNELS):
            raise InputError(
                f"--window auto (free_windows) needs body rates, attitudes, or {jumps.LEAST_SAMPLES} samples of the "
                f"nutation angle or the spin rate, but the record has {len(data)} of {', '.join(data.channels)}. "
                "Give --window START:STOP, or no window."
            )
        return [data.take(rows) for rows in calm_history(data)]
    searched = [
        (segment, rates, list(_search(segment.time[rates.sampled], rates)))
        for segment in data.segments()
        if (rates := _rates_of(segment)) is not None
    ]
    wobbling = [one for _, _, found in searched for one in found if one.wobbles]
    if not wobbling and (flights := [one for segment in data.segments() for one in _beyond_the_range(segment)]):
        return flights
    if not wobbling:
        raise InputError(
            f"No free rotation was found in {data.name or 'the record'}: nowhere does the body wobble, free of torque, "
            "for half a turn in 15 samples or more. Look at the rates with rbfit inspect --plot, "
            "and give --window START:STOP (data.window)."
        )
    longest = max(wobbling, key=lambda one: one.turned)
    return [
        window
        for segment, rates, found in searched
        for window in _windows(segment, rates, [one for one in found if _is_kept(one, longest)], across_gaps)
    ]


def _beyond_the_range(data: Telemetry) -> Iterator[Telemetry]:
    """Flights with an axis missing, as when a disc spins faster than its gyro can read.

    A small free wobble is one sinusoid in the other axes, so each of their samples follows from the two before it.
    """
    present = np.isfinite(data["rates"]) if "rates" in data else np.ones((len(data), 3), bool)
    edges = np.flatnonzero(np.diff(present, axis=0, prepend=True, append=True).any(axis=1))
    for first, stop in pairwise(edges):
        if stop - first < 3 * LEAST_SAMPLES or not 0 < present[first].sum() < 3:
            continue
        time, values = data.time[first:stop], data["rates"][first:stop, present[first]]
        levels = np.broadcast_to(np.eye(values.shape[1]), (len(values) - 2, values.shape[1], values.shape[1]))
        design, calm = np.dstack([values[1:-1], values[:-2], levels]), np.ones(len(values) - 2, bool)
        for _ in range(3):
            factors = np.linalg.lstsq(np.concatenate(design[calm]), values[2:][calm].ravel())[0]
            misses = np.linalg.norm(values[2:] - design @ factors, axis=1)
            calm = misses <= RISE * np.median(misses)
        ends = np.flatnonzero(np.diff(calm, prepend=False, append=False)).reshape(-1, 2)
        start, end = max(ends.tolist(), key=lambda pair: pair[1] - pair[0])
        if _has_wobble(time[start + 2 : end], values[start + 2 : end]):
            yield data.take(slice(first + start + 2, first + end))


def _rates_of(data: Telemetry) -> _Rates | None:
    name = "rates" if "rates" in data else "quaternion"
    if name not in data:
        return None
    present = ~np.isnan(data[name])
    sampled = np.flatnonzero(present.any(axis=1))
    rows = np.flatnonzero(present.all(axis=1))
    values = data[name]
    if name == "rates" and present.any(axis=0).all() and 3 * len(rows) < present.sum(axis=0).min():
        # Axes with times of their own are judged at those of the sparsest.
        rows = np.flatnonzero(present[:, present.sum(axis=0).argmin()])
        values = np.column_stack([_interpolated(data.time, data.time, column) for column in values.T])
    if name == "quaternion":
        rows = rows[np.diff(data.time[rows], prepend=-np.inf) > 0]
    if len(rows) <= LEAST_SAMPLES:
        return None
    time, values = data.time[rows], values[rows]
    if name == "quaternion":
        steps = np.delete(np.arange(len(time) - 1), find_gaps(time))
        time, values, rows = (time[steps] + time[steps + 1]) / 2, rates_between(time, values)[steps], rows[steps]
    inputs = {
        key: np.column_stack([_interpolated(time, data.time, column) for column in data[key].T])
        for key in DRIVING
        if key in data and key != "wheel_speed"
    }
    return _Rates(time, values, inputs, rows, sampled)


def _interpolated(at: np.ndarray, time: np.ndarray, column: np.ndarray) -> np.ndarray:
    present = ~np.isnan(column)
    return np.interp(at, time[present], column[present]) if present.any() else np.zeros(len(at))


def _search(sampled: np.ndarray, rates: _Rates) -> Iterator[_Found]:
    dropouts = np.searchsorted(rates.rows, rates.sampled[find_gaps(sampled) + 1])
    for rows in rates.within(pass_rows(sampled)):
        if rows.stop - rows.start < 4:
            continue
        time, values = rates.time[rows], rates.values[rows]
        speeds = np.linalg.norm(values, axis=1)
        speed, turned = float(speeds.mean()), float(np.sum(np.diff(time) * speeds[1:]))
        step = speed * np.median(np.diff(time))
        if turned > np.pi and np.linalg.norm(values - values.mean(axis=0), axis=1).max() < 3 * _QUIET * speed:
            yield from _quiet(rates, _Found(rows, turned, speed, _has_wobble(time, values)))
            continue
        found = [] if step > np.pi else list(_tumbles(rates, _cut(rows, dropouts)))
        covered = sum(one.rows.stop - one.rows.start for one in found)
        if step > _COARSE and 2 * covered < len(time) and _keeps_to_polhodes(values):
            found = [_Found(rows, turned, speed, True)]
        yield from found


def _tumbles(rates: _Rates, runs: list[slice]) -> Iterator[_Found]:
    for run in runs:
        if run.stop - run.start <= LEAST_SAMPLES:
            continue
        log, first = rates.log(run), run.start
        for stretch in stretches(log):
            inner, turned = log.trimmed(stretch), log.turned(stretch)
            speed = float(log.speed[inner].mean())
            wobbles = is_tumble(log, stretch)
            if wobbles or log.rates[inner].std(axis=0).max() < _QUIET * speed:
                wobbles = wobbles or (turned > MANY_TURNS and _has_wobble(log.time[inner], log.rates[inner]))
                kicks = log.kicks(stretch) if turned > MANY_TURNS else np.zeros(0, int)
                for part in _cut(inner, kicks):
                    yield _Found(slice(first + part.start, first + part.stop), turned, speed, wobbles, (log, stretch))


def _quiet(rates: _Rates, found: _Found) -> Iterator[_Found]:
    """A nearly steady pass, cut at sudden kicks."""
    kicks, length = np.zeros(0, int), found.rows.stop - found.rows.start
    if length > LEAST_SAMPLES and (body := (log := rates.log(found.rows)).fit(0, length)) is not None:
        found = found._replace(wobbles=found.wobbles or is_tumble(log, Flight(0, length, body)))
        if length > 4 * LEAST_SAMPLES:
            kicks = found.rows.start + log.kicks(Flight(0, length, body))
    return (found._replace(rows=rows) for rows in _cut(found.rows, kicks))


def _cut(rows: slice, at: np.ndarray) -> list[slice]:
    parts = [slice(*ends) for ends in pairwise([rows.start, *at[(rows.start < at) & (at < rows.stop)], rows.stop])]
    return [part for part in parts if part.stop - part.start >= LEAST_SAMPLES or len(parts) == 1]


def _has_wobble(time: np.ndarray, rates: np.ndarray) -> bool:
    """Whether the rates hold a line, of two cycles or more, that stands out from the spectrum on either side of it."""
    if len(time) < 3 * LEAST_SAMPLES:
        return False
    even = np.linspace(time[0], time[-1], len(time))
    values = np.column_stack([np.interp(even, time, column) for column in rates.T])
    values -= np.polynomial.polynomial.polyval(
        ramp := np.linspace(-1, 1, len(time)), np.polyfit(ramp, values, 1)[::-1]
    ).T
    power = np.sum(np.abs(np.fft.rfft(values, axis=0)) ** 2, axis=1)
    peak = int(power.argmax())
    beside = np.median(power[max(peak - 10, 1) : peak + 11])
    is_visible = power[peak] > (1e-9 * np.abs(rates).max() * len(time)) ** 2
    return bool(peak >= 2 and is_visible and power[peak] > max(25 * np.median(power), 10 * beside))


def _keeps_to_polhodes(rates: np.ndarray) -> bool:
    speeds = np.linalg.norm(rates, axis=1)
    if len(rates) < 2 * LEAST_SAMPLES or np.quantile(speeds[1:] / (speeds[:-1] + 1e-300), 0.02) < 0.2:
        return False
    return invariants(rates, [slice(0, len(rates))]).contrast < 0.15


def _is_kept(one: _Found, longest: _Found) -> bool:
    """Beside a real spin, a steady reading is a resting gyro's bias. Beside throws, a short stretch is a bounce or a
    swing of the hand, unless the thrown body's own inertia explains it."""
    if not one.wobbles:
        return (one.tumble is None or longest.turned > MANY_TURNS) and one.speed > longest.speed / 10
    if one.turned >= min(SURE_TURN, longest.turned / 2) or one.tumble is None or longest.tumble is None:
        return True
    log, stretch = one.tumble
    thrown = longest.tumble[1].body
    is_alike = len(thrown) == len(stretch.body) and is_tumble(log, stretch._replace(body=thrown))
    return is_alike and stretch.stop - stretch.start >= 3 * LEAST_SAMPLES


def _windows(data: Telemetry, rates: _Rates, found: list[_Found], across_gaps: bool) -> Iterator[Telemetry]:
    if not found:
        return
    # Air and a wheel change the invariants of a throw too, and neither is a manoeuvre.
    is_craft = max(one.turned for one in found) > MANY_TURNS and not rates.inputs
    whole = pass_rows(data.time[rates.sampled])
    parts, passes = [one.rows for one in found], rates.within(whole)
    if is_craft:
        parts = calm_rates(rates.time, rates.values, parts)
    groups = arcs(rates.time, rates.values, passes, parts) if across_gaps else [[part] for part in parts]
    # At the end of a pass, a window takes in the incomplete rows too.
    firsts = {rows.start: rates.sampled[every.start] for rows, every in zip(passes, whole, strict=True)}
    lasts = {rows.stop: rates.sampled[every.stop - 1] for rows, every in zip(passes[::-1], whole[::-1], strict=True)}
    for group in groups:
        ends = [
            (firsts.get(part.start, rates.rows[part.start]), lasts.get(part.stop, rates.rows[part.stop - 1]) + 1)
            for part in group
        ]
        yield data.take(np.concatenate([np.arange(*pair) for pair in ends]))
