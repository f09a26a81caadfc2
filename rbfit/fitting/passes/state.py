"""A fit of passes on its way: the steps that bring the parameters, the places and the noises to rest together."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rbfit.fitting.links.descent import Trial, minimise
from rbfit.fitting.links.evidence import STRONG, Sizes, likeliest_sizes
from rbfit.fitting.passes.arcs import Arcs, Break, Course
from rbfit.fitting.passes.likelihood import JUMP, OF_A_LINK, OF_A_SEGMENT, Likelihood, Linearised, Smoothing
from rbfit.fitting.passes.loads import bending
from rbfit.fitting.passes.noise import GyroNoise, better_noise, out_of_step
from rbfit.fitting.passes.segments import ANGLE, BIAS, BODY, LOG_SPIN, SHAPE, STATE, Segments, moments_of
from rbfit.fitting.passes.surroundings import better_loads
from rbfit.fitting.problem.losses import Loss
from rbfit.guides.drift.floor import floor_volume, rice_deviation
from rbfit.guides.drift.slow import slow_guide
from rbfit.models.drift.base import SlowModel
from rbfit.models.parameters import Value

_ROUNDS = 21
_AT_REST = 0.05  # in χ²
# How far from where they were linearised the samples are trusted: in shape, in axes, and as a share of the spin.
_REACH = np.repeat([0.5, 0.5, 0.05], [2, 3, 3])
_BEND = 0.03  # the share of a wobble over which its samples may bend, as they do beside the separatrix
_NEAR = 0.1  # of the reach
# The largest plausible size of each kind of noise.
_MOST = {"offset": 0.05, "drift": 0.05, "distortion": 0.2, "jitter": 0.1, "kicks": 1.0, "braking": 3.0, "pace": 1.0}


@dataclass(frozen=True)
class State:
    """`model` is the user's, with what the record adds to it."""

    model: SlowModel
    loss: Loss
    likelihood: Likelihood
    trial: Trial[Course]
    unrest: float = np.inf  # in χ², how far the last round has moved the places
    rounds: int = 0
    is_warm: bool = False  # its values and sizes come from a fit of most of the same passes

    @classmethod
    def at(
        cls, model: SlowModel, loss: Loss, arcs: Arcs, point: np.ndarray, places: np.ndarray, noise: GyroNoise
    ) -> "State":
        """With no links, and each segment at its own place."""
        upright = bool(arcs.course(point, np.zeros(len(places))).upright)
        likelihood = Likelihood(arcs, linearised(arcs.segments, places, noise, upright), {}, False, point)
        return cls(model, loss, likelihood, likelihood.first)

    @property
    def arcs(self) -> Arcs:
        return self.likelihood.arcs

    @property
    def segments(self) -> Segments:
        return self.arcs.segments

    @property
    def linear(self) -> Linearised:
        return self.likelihood.linear

    @property
    def sizes(self) -> Sizes:
        return self.likelihood.sizes

    @cached_property
    def solution(self) -> Smoothing:
        return self.likelihood.solution(self.trial)

    @cached_property
    def evidence(self) -> float:
        if not np.isfinite(self.trial.squares):
            return -np.inf
        return self.likelihood.evidence(self.trial, {}) - STRONG * np.count_nonzero(list(self.sizes.values()))

    def under(
        self,
        *,
        arcs: Arcs | None = None,
        point: np.ndarray | None = None,
        linear: Linearised | None = None,
        sizes: Mapping[str, float] | None = None,
        linked: bool | None = None,
    ) -> "State":
        """With some of these replaced, and nothing else moved."""
        likelihood = Likelihood(
            arcs or self.arcs,
            linear or self.linear,
            self.sizes | dict(sizes or {}),
            self.likelihood.linked if linked is None else linked,
            self.trial.point if point is None else point,
            None if arcs else self.likelihood.space,
        )
        return replace(self, likelihood=likelihood, trial=likelihood.first)

    def descended(self, enough: float = 1e-3, trust: float = 1.0) -> "State":
        """The best parameters for the samples as they are linearised, within the share `trust` of their reach.

        Without links only the body's can move.
        """
        space, point, best = self.likelihood.space, self.trial.point, self.trial
        if not self.likelihood.linked:
            held = ~self.arcs.of_the_body
            space = space._replace(lower=np.where(held, point, space.lower), upper=np.where(held, point, space.upper))
        # A wobble that is gone at once is a plain on which no descent finds back. So a step may double the damping, or
        # add an e-fold over the record.
        angles = best.detail.places[:, ANGLE]
        per_fold = np.max(np.abs(angles[:, :-1]) * 2 / (np.sin(2 * angles[:, -1:]) + 1e-9), axis=0, initial=1e-100)
        is_linear = (self.arcs.roles == "damping") & ~self.arcs.coordinates.logarithmic
        reach = np.where(is_linear, np.maximum(np.abs(point), 1 / per_fold), np.inf)
        space = space._replace(reach=np.minimum(space.reach, reach))

        def reined(trial: Trial[Course]) -> Trial[Trial[Course]]:
            rows = self._way(trial.detail) / trust
            return Trial(trial.point, trial.normal + stiffness * rows.T @ rows, trial)

        stiffness = 1.0
        for _ in range(8):
            best = minimise(lambda at: reined(self.likelihood(at)), reined(best), space, enough).detail
            if not (way := np.abs(self._way(best.detail)[:, -1]).max() / trust) > 1:
                break
            stiffness *= max(10 * way, min((self.trial.squares - best.squares) / stiffness / 10, 1e6))
        return replace(self, trial=best)

    def _way(self, course: Course) -> np.ndarray:
        """Of each arc's body from where it was linearised, in units of the reach: the gradients and the values."""
        starts = [part.start for part in self.arcs.parts]
        rows = course.places[starts, BODY].copy()
        rows[..., -1] -= self.linear.places[starts, BODY]
        rows[:, BIAS] /= self.segments.spin
        return (rows / _REACH[:, None]).reshape(-1, rows.shape[-1])

    def followed(self) -> "State":
        """Descend, and linearise again only if the body has gone a fair part of the way that it may."""
        state = self.descended(0.05)
        return state.roughly_at_rest() if np.abs(state._way(state.trial.detail)[:, -1]).max() > _NEAR else state

    def roughly_at_rest(self) -> "State":
        return self.at_rest(1 + len(self.segments) / 10)

    def at_rest(self, enough: float = _AT_REST) -> "State":
        """Descend, move each segment to its place, linearise there and estimate the noise, until nothing moves."""
        base, best, trust, reweighed, unrest = self, self, 1.0, np.inf, np.inf
        shares, before = np.ones((len(self.segments), 1)), np.zeros_like(self.linear.places)
        for turn in range(_ROUNDS if np.isfinite(self.trial.squares) else 0):
            state = base.descended(enough / 20, trust)
            steps, roots = state._steps(), state.linear.roots[..., :-1]
            # A segment whose steps go back and forth takes shorter ones.
            turning = np.sum((roots @ steps[..., None]) * (roots @ before[..., None]), axis=1) < 0
            shares, before = np.where(turning, shares / 2, np.minimum(1.2 * shares, 1.0)), steps
            unrest = state._curvature(steps * shares)
            if unrest + reweighed < enough:
                return replace(state, unrest=unrest + reweighed)
            if unrest < enough:
                base, reweighed = state._reweighed()
                best = base if turn <= _ROUNDS // 3 else best
                continue
            tried, limit = state._moved(steps, shares), base.trial.squares + 1
            # A long step leaves the floor of a curved valley, to which a short one leads back.
            if not (tried.trial.squares < limit or (reached := tried.descended(0.1, trust / 8).trial.squares) < limit):
                stayed = base._moved(base._steps(), shares)
                if not reached < stayed.trial.squares + 1:
                    way = np.abs(state._way(state.trial.detail)[:, -1]).max()
                    tried, trust, before = stayed, max(min(trust, way), 1e-6) / 8, np.zeros_like(before)
            (base, reweighed), trust = tried._reweighed(), min(2 * trust, 1.0)
            if turn >= _ROUNDS // 3:  # it may never come to rest
                best = base if turn == _ROUNDS // 3 else max(best, base, key=lambda one: one.evidence)
        return replace(best.descended(trust=trust), unrest=unrest + reweighed)

    def _curvature(self, steps: np.ndarray) -> float:
        """In χ², about what the linearised samples miss of these steps: they bend as a step is to the wobble itself."""
        roots, angle = self.linear.roots, self.linear.places[:, ANGLE]
        moved = np.sum((roots[..., :-1] @ steps[..., None]) ** 2, axis=(1, 2))
        wobble = np.sum((roots[..., ANGLE] * _BEND * np.minimum(angle, np.pi / 2 - angle)[:, None]) ** 2, axis=1)
        return float(moved @ np.minimum(moved / (wobble + 1e-300), 1.0))

    def finished(self) -> "State":
        """Linearised where it is. A body goes far along a valley for no cost, and would take its bend for a wall."""
        state = self
        for _ in range(_ROUNDS // 3):
            if not np.abs(state._way(state.trial.detail)[:, -1]).max() > _NEAR**3:
                break
            moved = state._moved(state._steps())
            if moved.trial.squares < state.trial.squares + 1:
                return moved
            state = moved.at_rest()
        return state

    def relinearised(self) -> "State":
        """At the model's present body, with each segment's state as it was."""
        steps = self._steps()
        steps[:, STATE] = 0.0
        return self._moved(steps)

    def _steps(self) -> np.ndarray:
        """To the likeliest places. One call has one body, so a segment's own shift of that stays linear."""
        steps = self.solution.steps[..., -1].copy()
        steps[:, BODY] = self.trial.detail.places[:, BODY, -1] - self.linear.places[:, BODY]
        steps[:, STATE] /= np.maximum(np.abs(steps[:, STATE]).max(axis=1, keepdims=True) / JUMP, 1.0)
        return steps

    def _moved(self, steps: np.ndarray, shares: np.ndarray | float = 1.0) -> "State":
        """The body goes all the way, and each segment's state as far as that needs, and then its share of the rest."""
        places, roots = self.linear.places + steps, self.linear.roots
        if np.any(shares < 1):
            own = np.linalg.pinv(roots[..., STATE], 1e-9) @ (roots[..., :-1] @ steps[..., None])
            places[:, STATE] -= (1 - shares) * own[..., 0]
        linear = linearised(self.segments, places, self.linear.noise, self.trial.detail.upright)
        return replace(self.under(linear=linear), rounds=self.rounds + 1)

    def _reweighed(self) -> tuple["State", float]:
        """Also how much the weights have changed, in χ²."""
        segments, linear = self.segments, self.linear
        if not np.isfinite(self.trial.squares):
            return self, 0.0
        residuals = segments.moved(linear.rows, self.solution.steps[..., -1])
        noise = better_noise(
            segments, linear.noise, residuals, self.likelihood.absorbed() + linear.on_the_floor, self.loss
        )
        old, new = linear.noise.weights(segments), noise.weights(segments)
        change = float(np.sum(((new - old) / (np.maximum(new, old) + 1e-300)) ** 2))
        return self.under(linear=weighted(segments, linear.places, linear.rows, noise)), change / 10

    def without_lost_phases(self) -> "State":
        """Samples that keep to a polhode but not to one phase, as across a jump of the clock, each get their own."""
        segments, linear = self.segments, self.linear
        lost = out_of_step(segments, linear.noise, segments.moved(linear.rows, self.solution.steps[..., -1]))
        if not lost.any():
            return self
        arcs = copy(self.arcs)
        arcs.segments = segments.with_lone_samples(lost)
        noise = linear.noise._replace(trust=np.where(lost[segments.owner], linear.noise.trust > 0, linear.noise.trust))
        linear = linearised(arcs.segments, linear.places, noise, self.trial.detail.upright)
        return self.under(arcs=arcs, linear=linear).roughly_at_rest()

    def reloaded(self) -> "State":
        """With what the torques do to each pass found anew, along the motion as it is now fitted."""
        if not bending(self.model) or not np.isfinite(self.trial.squares):
            return self
        state = self._moved(self._steps())
        arcs, linear, course = state.arcs, state.linear, state.trial.detail
        models = [arcs.model(values, arc) for arc, values in enumerate(arcs.values(state.trial.point))]
        scales = np.exp(course.scales[arcs.arc, -1])
        segments = state.segments.under(
            better_loads([models[arc] for arc in arcs.arc], state.segments, linear.places, scales, linear.rows[-1])
        )
        arcs = Arcs([with_constants(self.model, model.values()) for model in models], segments, arcs.breaks)
        return state.under(arcs=arcs, linear=linearised(segments, linear.places, linear.noise, course.upright))

    def with_likeliest_sizes(self) -> "State":
        """Those of the links, or if there are none, those of the segments."""
        likelihood, segments, course = self.likelihood, self.segments, self.trial.detail
        if not np.isfinite(self.trial.squares):
            return self
        # The error of a segment's state, and for the kinds that need no links, that of its mean rate.
        error = 1 / (np.median(np.linalg.norm(likelihood.roots[..., [LOG_SPIN, ANGLE]], axis=1), axis=0) + 1e-100)
        noise = np.median(segments.total(self.linear.noise.weights(segments) ** 2).max(axis=0) + 1e-100) ** -0.5
        drift = np.abs(np.diff(course.angles)).sum() + 1e-100
        least = {"jitter": error.min(), "kicks": error.min(), "braking": error[0], "pace": error[1] / drift}
        kinds = OF_A_LINK if likelihood.linked else OF_A_SEGMENT
        limits = {kind: (least.get(kind, noise / segments.spin) / 4, _MOST[kind]) for kind in kinds}
        sizes = likeliest_sizes(partial(likelihood.evidence, self.trial), limits, self.sizes)
        return self if sizes == {kind: self.sizes.get(kind, 0.0) for kind in sizes} else self.under(sizes=sizes)

    def settled(self, onward: Callable[["State"], "State"] | None = None) -> "State":
        """Choose the sizes and go `onward` in turn, for as long as that gains evidence. By default it is `followed`."""
        onward, state = onward or State.followed, self
        for _ in range(4):
            if (sized := state.with_likeliest_sizes()) is state or not (
                moved := onward(sized)
            ).evidence > state.evidence:
                break
            state = moved
        return state

    def spread_of_the_body(self) -> np.ndarray:
        """Of its coordinates, with a column for each `Known` one. What the data leave open gets its whole reach."""
        coordinates, normal = self.arcs.coordinates, self.trial.normal[:-1, :-1]
        of_the_body = np.isin(self.arcs.roles, ("inertia", "sensor"))
        free, assumed = np.flatnonzero(of_the_body & coordinates.free), np.flatnonzero(~coordinates.free)
        reach = np.minimum(
            coordinates.space.reach[free], np.where(self.arcs.roles[free] == "sensor", self.segments.spin, 0.4)
        )
        sizes, directions = np.linalg.eigh(normal[np.ix_(free, free)] * reach * reach[:, None])
        root = np.eye(len(normal))[:, free] @ (reach[:, None] * directions / np.sqrt(1 + np.maximum(sizes, 0.0)))
        moves = (np.eye(len(normal)) - root @ root.T @ normal)[:, assumed]
        return np.column_stack(
            [root, moves * (coordinates.assumed_error / coordinates.slopes(self.trial.point))[assumed]]
        )

    def of_model(self, values: Mapping[str, Value]) -> "State":
        """With these in place of what the model says of the same parameters."""
        return replace(self, model=self.model.filled(values)).with_breaks(self.arcs.breaks)

    def with_breaks(self, breaks: Sequence[Break], donor: float = 0.5) -> "State":
        """Each arc starts from its first segment, with the values that now hold at the share `donor` of its way."""
        breaks, old, places = sorted(breaks), self.arcs, self.linear.places
        edges, present = [0, *(one.segment for one in breaks), len(places)], old.values(self.trial.point)
        models, values = [], []
        for first, stop in zip(edges, edges[1:], strict=False):
            arc = int(old.arc[first + int(donor * (stop - 1 - first))])
            fitted = old.model(present[arc], arc)
            own = (
                {}
                if first == old.parts[arc].start
                else placed(fitted, places[first], self.trial.detail.scales[arc, -1])
            )
            values.append(present[arc] | own)
            models.append(with_constants(self.model, fitted.values() | own))
        arcs = Arcs(models, self.segments, breaks)
        return self.under(arcs=arcs, point=arcs.coordinates.point(values))


def placed(model: SlowModel, place: np.ndarray, log_scale: float) -> dict[str, Value]:
    """The initial values that put a model with this ln I₃ at the start of a segment."""
    log_spin, angle = place[LOG_SPIN : ANGLE + 1] - place[LOG_SPIN + 2 : ANGLE + 3]
    moments, momentum = np.exp(log_scale) * moments_of(place[SHAPE]), float(np.exp(log_spin + log_scale))
    return slow_guide(model).placed(moments, momentum, float(np.sin(angle) ** 2))


def with_constants(model: SlowModel, values: Mapping[str, Value]) -> SlowModel:
    """With those of an arc's values that are not estimated, and differ from arc to arc."""
    return model.filled({name: values[name] for name in slow_guide(model).conventions if name in values})


def linearised(segments: Segments, places: np.ndarray, noise: GyroNoise, upright: bool) -> Linearised:
    places = places.copy()
    # The angle is even about both poles, and a course lies between them.
    turns = np.floor(places[:, ANGLE] / (np.pi / 2))
    places[:, ANGLE] -= np.pi * np.ceil(turns / 2)
    places[:, ANGLE : STATE.stop : 2] *= np.where(turns % 2, -1.0, 1.0)[:, None]
    return weighted(segments, places, segments.rows_at(places, noise.weights(segments), upright), noise)


def weighted(segments: Segments, places: np.ndarray, rows: np.ndarray, noise: GyroNoise) -> Linearised:
    weights = noise.weights(segments)
    roots, phases, angle = segments.roots(rows, weights), segments.phases(weights), places[:, ANGLE]
    # Each wobble over the noise of the samples that share a phase. That noise is also what their phase leaves open.
    size = np.minimum(angle, np.pi / 2 - angle) * np.linalg.norm(roots[..., ANGLE], axis=1) / np.sqrt(phases + 1e-9)
    of_phases = phases[phases > 0] @ (
        np.log(noise.of_a_phase(segments)[phases > 0] / segments.spin) + floor_volume(size[phases > 0])
    )
    log_weights = np.log(weights[weights > 0] / np.sqrt(2 * np.pi)).sum() + of_phases - noise.outlier_cost(segments)
    return Linearised(places, rows, noise, roots, float(log_weights), phases * (1 - rice_deviation(size) ** 2))
