"""The free motions that best explain a few sensors' readings, where no gyro gives all three rates.

The spectral lines leave a few dozen guesses for a motion's two frequencies. Each guess gets random shapes and phases,
and the best of those breed for a few rounds. The frequencies do not depend on the other numbers, so a trial stays in
step with the data however wrong its shape is.
"""

from collections.abc import Sequence
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from rbfit.guides.bodies.starts.lines import Line, frequency_pairs, lines_of, sampling_rate, with_aliases
from rbfit.guides.bodies.starts.readings import Reading, nearest_rotation
from rbfit.guides.bodies.starts.wobbles import Track, Wobbles

_SAMPLES = 80  # of each reading
_PAIRS, _DRAWS = 20, 40
_ROUNDS = (
    (14, 16, 1.0),
    (12, 16, 0.7),
    (8, 24, 0.5),
    (6, 32, 0.3),
    (5, 32, 0.2),
    (5, 32, 0.1),
)  # guesses, young, reach
_FLAT = 1.12  # the largest moment over the sum of the others, beyond which a trial is no body

_SIGNED = [np.eye(3)[:, order] * signs for order in permutations(range(3)) for signs in product((1, -1), repeat=3)]
# Of frames that fit alike, the first wins: a positive spin, and about z.
_TURNS = np.array(sorted((m for m in _SIGNED if np.linalg.det(m) > 0), key=lambda m: -m[:, 2] @ [1, 2, 3]))


class KnownInertia(NamedTuple):
    """What is known of the inertia."""

    moments: np.ndarray | None  # about the columns of `axes`
    axes: np.ndarray | None

    def frames(self, wobble: np.ndarray) -> np.ndarray:
        """For each motion, the ways in which its principal axes can lie along the known or the sensor's ones."""
        if self.axes is None or self.moments is None:
            turns = _TURNS if self.axes is None else self.axes @ _TURNS
            return np.broadcast_to(turns, (len(wobble), *turns.shape))
        placed, ascending = self.moments @ np.abs(_TURNS), np.sort(self.moments)
        major, minor = (_TURNS[np.all(placed == order, axis=1)] for order in (ascending, ascending[::-1]))
        return np.asarray(self.axes @ np.where((wobble > 0)[:, None, None, None], major, minor))


class TrialMotion(NamedTuple):
    """A motion whose phase refers to the time `middle`."""

    misfit: float  # the share of the readings' variation that it leaves
    motion: Wobbles
    frame: np.ndarray
    middle: float

    def tensor(self) -> np.ndarray:
        return np.asarray((self.frame / self.motion.inverse_moments()[0]) @ self.frame.T)

    def track(self, time: np.ndarray) -> Track:
        """In the sensor's axes, with space as they lie at time zero."""
        rates, change, view = self.motion.track(np.append(0.0, time) - self.middle)
        view = self.frame @ view
        return Track(rates[:, 1:] @ self.frame.T, change[:, 1:] @ self.frame.T, view[:, 1:] @ view[0, 0].T)


def guesses(
    lines: Sequence[Line], shape: KnownInertia, draws: int, random: np.random.Generator
) -> tuple[Wobbles, np.ndarray]:
    """So many random motions for each way to explain one of the lines, and that line's (a, b) for each motion."""
    ways = [
        (line.frequency, *origin, side, wide)
        for line in lines
        for origin, side, wide in product(list(line.origins)[:3], (1, -1), (0, 1))
    ]
    frequency, a, b, side, wide = np.repeat(ways, draws, axis=0).T
    origin, moments = np.column_stack([a, b]), shape.moments
    if moments is None:
        spread = random.uniform(size=(len(a), 3)) ** 3 + 1e-3  # of the mass along each axis
        moments = spread.sum(axis=1, keepdims=True) - spread
    # Only the sign of the wobble counts here, and the line's frequency.
    drawn = _drawn(side * np.where(b == 0, frequency / np.maximum(a, 1), 1e-12), frequency, wide > 0, random)
    return drawn.of_bodies(np.sort(moments), origin), origin


def _drawn(wobble: np.ndarray, turn: np.ndarray, wide: np.ndarray, random: np.random.Generator) -> Wobbles:
    kind, share, angle, phase = random.uniform(size=(4, len(wobble)))
    roundness = np.where(kind < 0.7, np.sqrt(share), 1e-3**share)
    return Wobbles(wobble, turn, roundness, np.where(wide, 0.35 + 1.2 * angle, 0.35 * 0.015**angle), 2 * np.pi * phase)


def best_trials(readings: Sequence[Reading], shape: KnownInertia, aliased: bool = False) -> list[TrialMotion]:
    """Distinct motions, best first. `aliased` looks among those that are too fast for the sampling."""
    random, longest = np.random.default_rng(0), max(readings, key=lambda one: len(one.time)).time
    first, last = min(one.time[0] for one in readings), max(one.time[-1] for one in readings)
    span, middle, rate = max(last - first, 1e-300), (first + last) / 2, sampling_rate(longest)
    own = [lines_of(one.time, one.values, one.turning) or [Line(3 / span, 1.0, one.turning)] for one in readings]
    turning = any(one.turning for one in readings)
    leading = [line for lines in own for line in lines[: 4 if len(own) == 1 else 3]]
    single = [line for lines in own for line in lines[: 1 if len(own) > 1 else 2] if line.turning == turning]
    if aliased and rate is not None:
        leading, single = with_aliases(leading, rate), with_aliases(single[:1], rate)[1:]

    motions, origin = guesses(single, shape, _DRAWS, random)
    if turning and shape.moments is None:
        pairs = frequency_pairs(leading, sum(own, []), span, rate, _PAIRS * (1 + aliased))
        wobble, turn = np.repeat(pairs, _DRAWS, axis=0).T
        paired = _drawn(wobble, turn, random.uniform(size=len(turn)) < 0.5, random)
        motions = Wobbles(*map(np.concatenate, zip(motions, paired, strict=True)))
    guess = np.arange(len(motions.turn)) // _DRAWS

    few = [one.thinned(_SAMPLES) for one in readings]
    misfit, frames = _judged(few, shape, motions, middle)
    for kept, young, reach in _ROUNDS:
        leaders = _leaders(misfit, guess)[:kept]
        parents = np.repeat(leaders, young)
        steps = reach * random.normal(size=(5, len(parents))) * 10 ** random.uniform(-1.5, 0, (5, len(parents)))
        steps[:, ::young] = 0.0  # each parent lives on
        motions, guess = _mutated(motions.take(parents), steps, span, turning), guess[parents]
        if shape.moments is not None:
            origin = origin[parents]
            motions = motions.of_bodies(np.sort(shape.moments), origin)
        misfit, frames = _judged(few, shape, motions, middle, frames[parents])

    trials: list[TrialMotion] = []
    for index in _leaders(misfit, guess):
        trial = TrialMotion(float(misfit[index]), motions.take(slice(index, index + 1)), frames[index], middle)
        is_aliased = rate is not None and trial.motion.turn[0] > 0.55 * rate and turning
        if (
            np.isfinite(trial.misfit)
            and (aliased or not is_aliased)
            and not any(_alike(trial, other, span, turning) for other in trials)
        ):
            trials.append(trial)
    return trials


def _leaders(misfit: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The best motion of each guess, best first."""
    order = np.argsort(misfit, kind="stable")
    return order[np.sort(np.unique(guess[order], return_index=True)[1])]


def _mutated(motions: Wobbles, steps: np.ndarray, span: float, turning: bool) -> Wobbles:
    wobble, turn, roundness, angle, phase = motions
    return Wobbles(
        wobble + steps[0] * np.minimum(3 / span, 0.2 * np.abs(wobble)),
        turn + steps[1] * (np.minimum(3 / span, 0.2 * turn) if turning else 0.3 * turn),
        np.clip(roundness * np.exp(1.5 * steps[2]), 1e-5, 0.98),
        np.arctan(np.tan(angle) * np.exp(1.5 * steps[3])),
        phase + 2 * steps[4],
    )


def _alike(one: TrialMotion, other: TrialMotion, span: float, turning: bool) -> bool:
    (wobble, turn, _, angle, _), theirs = one.motion, other.motion
    close = abs(wobble - theirs.wobble) * span < 2 and abs(np.log(np.tan(angle) / np.tan(theirs.angle))) < 0.5
    return bool(close and abs(turn - theirs.turn) < (2 / span if turning else 0.3 * turn))


@np.errstate(divide="ignore", invalid="ignore")
def _judged(
    readings: Sequence[Reading], shape: KnownInertia, motions: Wobbles, middle: float, frames: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each motion's misfit in its best frame, and that frame: the one given, or else the best of `shape`'s."""
    moments = 1 / motions.inverse_moments()
    real = (moments > 0).all(axis=1) & ((1 + 1 / _FLAT) * moments.max(axis=1) < moments.sum(axis=1))
    misfits, best = np.full(len(real), np.inf), np.tile(np.eye(3), (len(real), 1, 1))
    if not real.any():
        return misfits, best
    motions, each = motions.take(real), np.arange(real.sum())
    sums = [one.sums(motions.track(one.time - middle, one.turning)) for one in readings]
    shares = np.array([one.values.size for one in readings]) / sum(one.values.size for one in readings)

    def matched(frames: np.ndarray) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
        found = [one.match(own, frames) for one, own in zip(readings, sums, strict=True)]
        left = [(own[0] / one.variation) ** share for one, own, share in zip(readings, found, shares, strict=True)]
        return np.prod(left, axis=0), found

    if frames is None:
        choices = shape.frames(motions.wobble)
        frame = choices[each, np.argmin(matched(choices)[0] * (1 + 1e-6 * np.arange(choices.shape[1])), axis=1)]
    else:
        frame = frames[real]
    misfit, found = matched(frame[:, None])
    for _ in range(0 if shape.axes is not None else 2):
        pull = sum(
            share / left[:, :, None] * one.pull_on_frame(own, frame, values[:, 0])
            for one, own, share, (left, values) in zip(readings, sums, shares, found, strict=True)
        )
        turned = nearest_rotation(np.nan_to_num(np.asarray(pull)))
        trial, found = matched(turned[:, None])
        frame, misfit = np.where((trial < misfit)[:, :, None], turned, frame), np.fmin(trial, misfit)
    misfits[real], best[real] = np.nan_to_num(misfit[:, 0], nan=np.inf), frame
    return misfits, best
