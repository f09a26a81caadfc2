"""Starts from sensors other than a three-axis gyro, and starts for such sensors beside one."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

import numpy as np

from rbfit.guides.bodies.starts.lines import Line, lines_of, sampling_rate
from rbfit.guides.bodies.starts.rates import hub_values
from rbfit.guides.bodies.starts.readings import Reading, reading_of, sensor_values
from rbfit.guides.bodies.starts.trials import KnownInertia, TrialMotion, best_trials, guesses
from rbfit.guides.bodies.starts.wobbles import Track
from rbfit.models.base import Channels, Start
from rbfit.models.bodies.body import Body
from rbfit.models.inertia import MOMENTS, RATIOS, tensor_of
from rbfit.models.parameters import Value
from rbfit.numerics import rotations

# Windows in periods of the strongest line, in the rounds in which they are tried. A short one suits a motion that
# changes fast, and a long one a small or slow wobble.
_CYCLES = ((10, 40), (3, 160), (1, 0.3))
_UNEXPLAINED, _ALIAS_GAIN = 0.02, 3.0  # an alias is tried if that much is left, and taken if it leaves so much less
_FOLLOWED_TURN = 30.0  # rad, over which a gyro's rates are integrated
_BLIND_FAMILIES, _BLIND_DRAWS = 6, 6

Family = list[Start]


def known_shape(body: Body) -> KnownInertia:
    if body.inertia is not None:
        moments, axes = np.linalg.eigh(tensor_of(np.asarray(body.inertia)))
        return KnownInertia(moments, axes * np.sign(np.linalg.det(axes)))
    ratios, given = body.concrete(*RATIOS), body.concrete(*MOMENTS)
    known = np.array([*ratios, 1.0]) if ratios else np.array(given) if given else None
    if body.axes is not None:
        return KnownInertia(known, rotations.matrices(np.asarray(body.axes)))
    return KnownInertia(known, None if body.estimates_axes() else np.eye(3))


def sensed_starts(body: Body, readings: Sequence[Reading]) -> Iterator[Family]:
    """From readings that do not hold all three rates."""
    shape = known_shape(body)
    if body.w0 is not None and shape.moments is not None:
        axes = np.eye(3) if shape.axes is None else shape.axes
        yield _from_given_spin(body, (axes * shape.moments) @ axes.T, readings)
    period, seen = strongest_period(readings), set()
    for cycles in _CYCLES:
        found = []
        for count in cycles:
            window = [one.until(min(one.time[0] + count * period, _first_gap(one.time, period))) for one in readings]
            if (sizes := tuple(len(one.time) for one in window)) not in seen:
                seen.add(sizes)
                found.append([(trial, window) for trial in _trials(window, shape)])
        for trial, window in (entry for rank in zip_longest(*found) for entry in rank if entry is not None):
            values = hub_values(body, trial.tensor(), trial.track(np.zeros(1)).rates[0, 0])
            choices = _choices(body, window, [trial.track(one.time) for one in window])
            yield [Start(values | choice, max(one.time[-1] for one in window)) for choice in choices]


def _trials(window: Sequence[Reading], shape: KnownInertia) -> list[TrialMotion]:
    """Evenly sampled lines always have aliases, so those count only where no slower body explains the record."""
    trials = best_trials(window, shape)
    least = trials[0].misfit if trials else np.inf
    is_even = sampling_rate(max(window, key=lambda one: len(one.time)).time) is not None
    if least < _UNEXPLAINED or not is_even or not any(one.turning for one in window):
        return trials
    faster = [one for one in best_trials(window, shape, aliased=True) if one.misfit * _ALIAS_GAIN < min(least, 0.5)]
    good = [one for one in faster if one.misfit < _ALIAS_GAIN * faster[0].misfit]
    return sorted(good, key=lambda one: float(one.motion.turn[0])) + trials


def strongest_period(readings: Sequence[Reading]) -> float:
    """That of the strongest line at the start, in the reading where it is slowest."""
    periods = []
    for one in readings:
        stop = _first_gap(one.time, 0.0)
        for count in (256, 2048, len(one.time)):
            early = one.until(min(stop, one.time[min(count, len(one.time)) - 1]))
            lines = lines_of(early.time, early.values, one.turning)
            if (lines and lines[0].frequency * np.ptp(early.time) > 20) or early.time[-1] >= stop:
                break
        periods.append(2 * np.pi / lines[0].frequency if lines else np.inf)
    return max(periods)


def _first_gap(time: np.ndarray, period: float) -> float:
    """The time after which the phase may be lost, or else the last one."""
    steps = np.diff(time)
    if len(steps) > 12:
        gaps = steps > np.maximum(20 * np.median(steps), np.maximum(time[:-1] - time[0], 3 * period))
        if (found := np.flatnonzero(gaps[12:])).size:
            return float(time[12 + found[0]])
    return float(time[-1])


def _choices(body: Body, readings: Sequence[Reading], tracks: Sequence[Track]) -> list[dict[str, Value]]:
    choices: list[dict[str, Value]] = [{}]
    for reading, track in zip(readings, tracks, strict=True):
        choices = [values | more for more in sensor_values(body, reading, track) for values in choices]
    return choices


def beside_rates(
    body: Body, readings: Sequence[Reading], time: np.ndarray, rates: np.ndarray
) -> list[dict[str, Value]]:
    """Choices of the other sensors' parameters, where the rates are known."""
    distinct = np.diff(time, prepend=-np.inf) > 0
    time, rates = time[distinct], rates[distinct]
    reach = _FOLLOWED_TURN / (np.linalg.norm(rates, axis=1).mean() + 1e-300)
    readings = [one.until(one.time[0] + reach).thinned(2000) for one in readings if one.name != "rates"]
    change = np.gradient(rates, time, axis=0) if len(time) > 1 else 0 * rates
    tracks = []
    for one in readings:
        fine = np.union1d(np.append(0.0, time[time < one.time[-1]]), one.time)
        turning, changing = (np.column_stack([np.interp(fine, time, axis) for axis in v.T]) for v in (rates, change))
        rows = np.searchsorted(fine, one.time)
        view = rotations.integrated(fine, turning).swapaxes(1, 2)
        tracks.append(Track(turning[None, rows], changing[None, rows], view[None, rows]))
    return _choices(body, readings, tracks)


def _from_given_spin(body: Body, tensor: np.ndarray, readings: Sequence[Reading]) -> Family:
    from scipy.integrate import solve_ivp  # a third of a second to import

    span = min(_FOLLOWED_TURN / (np.linalg.norm(body.w0) + 1e-300), max(one.time[-1] for one in readings)) or 1.0
    time, inverse = np.linspace(0, span, 300), np.linalg.inv(tensor)
    free = solve_ivp(lambda _, w: inverse @ np.cross(tensor @ w, w), (0, span), body.w0, t_eval=time, rtol=1e-6)
    values = hub_values(body, tensor, np.asarray(body.w0))
    return [Start(values | choice, span) for choice in beside_rates(body, readings, time, free.y.T)]


def blind_starts(body: Body, time: np.ndarray, channels: Channels) -> Iterator[Family]:
    """For a sensor of the user's, of which only the lines are known. The fit itself must screen these."""
    shape, random = known_shape(body), np.random.default_rng(0)
    readings = [found for name, values in channels.items() if (found := reading_of(name, time, values))]
    first, period = readings[0], strongest_period(readings[:1])
    early = first.until(min(first.time[0] + _CYCLES[0][1] * period, _first_gap(first.time, period)))
    turning = any(sensor.has_state or sensor.needs_attitude for sensor in body.sensors)
    lines = lines_of(early.time, early.values, turning) or [Line(3 / (time[-1] or 1.0), 1.0, turning)]
    for family in range(_BLIND_FAMILIES):
        motions, _ = guesses(lines[: 1 + family % 2], shape, _BLIND_DRAWS, random)
        starts = []
        for index, frames in enumerate(shape.frames(motions.wobble)):
            frame = frames[random.integers(min(len(frames), 4 + 4 * family))]
            trial = TrialMotion(0.0, motions.take(slice(index, index + 1)), frame, 0.0)
            values = hub_values(body, trial.tensor(), trial.track(np.zeros(1)).rates[0, 0])
            values["attitude0"] = rotations.rotation_vectors(random.normal(size=4))
            starts.append(Start(values, first.time[0] + (3 + family) * period))
        yield starts
