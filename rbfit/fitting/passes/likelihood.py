"""The likelihood of a slow model's parameters, given each segment's linearised residuals.

A segment lies where the model's course puts it, but for what these kinds of noise add. Each size is a pure number.

| kind | what it is | its size is a share of |
|---|---|---|
| `offset` | a bias of the gyro in each segment | the spin |
| `drift` | a random walk of that bias, over the record | the spin |
| `distortion` | a torque that bends a segment's wobble, as another inertia would | the moments' differences |
| `jitter` | a shift of the state that the next segment has forgotten | the momentum |
| `kicks` | an unknown torque, whose effects add up over the record | the momentum |
| `braking` | a spin-down that wanders about `drag`, summed over the record | the momentum |
| `pace` | a loss of energy that wanders about the model's | that loss |

The chain runs backwards, from the last segment of each arc, where the course and the craft are at the same place. So a
forecast from the fitted model sets out from the latest state.
"""

from collections.abc import Mapping
from copy import copy
from typing import NamedTuple

import numpy as np

from rbfit.fitting.links import chain
from rbfit.fitting.links.chain import Chain
from rbfit.fitting.links.descent import Trial, prior_rows
from rbfit.fitting.links.evidence import MEMORY, STRONG, Sizes, log_evidence
from rbfit.fitting.passes.arcs import Arcs, Course
from rbfit.fitting.passes.noise import GyroNoise
from rbfit.fitting.passes.segments import ANGLE, AXES, BIAS, LOADS, LOG_SPIN, STATE, Segments
from rbfit.fitting.problem.coordinates import Space
from rbfit.numerics.triangular import root_with_unit

# The kinds that the segments show by themselves, and those that only the links of the model can.
OF_A_SEGMENT, OF_A_LINK = ("offset", "drift", "distortion"), ("jitter", "kicks", "braking", "pace")
# The chain's states: the shifts of ln H and of the angle, that of ln tan² of the angle, the errors of the pace and of
# the braking, a lasting error of the pace, the jitter of ln H and of the angle, and the drift of the bias, and a
# lasting change of the shape and the axes.
SIZE, KICK, ODDS, PACE, BRAKING, STEP = range(6)
JITTER, DRIFT, RESHAPED, STATES = [6, 7], [8, 9, 10], [11, 12, 13, 14, 15], 16
_SHAKEN = {"drift": DRIFT, "jitter": JITTER, "kicks": [SIZE, KICK], "braking": [BRAKING], "pace": [PACE]}
_OWN = ("offset", "distortion")
# How far a change is taken to go: the state's jump, and by role the share by which a parameter moves.
JUMP = 0.2
MOVES = {"damping": {"damping": 1.0}, "inertia": {"damping": 0.3, "inertia": 0.1}}
_UNMOVED = 1e-7


class Linearised(NamedTuple):
    """The samples about some places."""

    places: np.ndarray  # segment × place
    rows: np.ndarray  # as from `Segments.rows_at`
    noise: GyroNoise
    roots: np.ndarray  # as from `Segments.roots`
    log_weights: float  # what the noise's size, the phases and the outliers add to the logarithm of the likelihood
    # The degrees of freedom that each segment's phases take beyond one each, where its wobble is as small as the noise.
    on_the_floor: np.ndarray


class Smoothing(NamedTuple):
    """Linear functions of a step of the parameters with a one appended."""

    steps: np.ndarray  # segment × place: from where the samples were linearised
    links: np.ndarray  # the whitened residuals of all links


class Likelihood:
    """With no `linked`, each segment has a state of its own. What the noise depends on is taken at `point`."""

    _rows: tuple[Course | None, np.ndarray]  # those that were last asked for

    def __init__(
        self, arcs: Arcs, linear: Linearised, sizes: Sizes, linked: bool, point: np.ndarray, space: Space | None = None
    ) -> None:
        self.arcs, self.linear, self.sizes, self.linked = arcs, linear, sizes, linked
        self.space = arcs.coordinates.space if space is None else space
        self._noise = linear.noise.of_a_phase(arcs.segments)
        course = arcs.course(point, self._noise, linked)
        self._joined = np.array([arc for arc, one in enumerate(arcs.breaks, 1) if one.what and linked], int)
        # A junction of two arcs is one more node of the chain, between their segments.
        self._junctions = np.array([arcs.parts[arc].start for arc in self._joined], int)
        self.nodes = np.arange(len(linear.places)) + np.searchsorted(
            self._junctions, np.arange(len(linear.places)), "right"
        )
        self._ties, self._jumps = _ties(arcs, point, course), _jumps(arcs, course, self._joined)
        self._lay_out(course)
        self._weigh(sizes)
        self.chain = self._chain(sizes)
        self.first = self._trial(point, course)

    def __call__(self, point: np.ndarray) -> Trial[Course]:
        return self._trial(point, self.arcs.course(point, self._noise, self.linked))

    def evidence(self, trial: Trial[Course], sizes: Sizes) -> float:
        """The logarithm of the marginal likelihood, up to a constant, with these sizes in place of the present ones."""
        other, sizes = self, self.sizes | sizes
        if any(sizes.get(kind, 0.0) != self.sizes.get(kind, 0.0) for kind in _OWN):
            other = copy(self)
            other._weigh(sizes)
        normal, volume = other._normal(trial.point, trial.detail, other._chain(sizes))
        found = log_evidence(trial._replace(normal=normal), volume + other._volume, self.space)
        return found + self._normalisation(trial) + self.linear.log_weights

    def penalty(self, trial: Trial[Course]) -> float:
        """What the freedom of the segments and the links takes from the logarithm of the likelihood."""
        volume = self._normal(trial.point, trial.detail, self.chain)[1] + self._volume
        return float(volume / 2 + STRONG * np.count_nonzero(list(self.sizes.values())))

    def smoothed(self, trial: Trial[Course], also: list[int] | None = None) -> chain.Smoothed:
        """In the order of time."""
        found = chain.smoothed(self.chain, self.rows(trial.detail)[::-1], also)
        return chain.Smoothed(*(part[::-1] for part in found))

    def solution(self, trial: Trial[Course]) -> Smoothing:
        steps, rows = self._misses(trial.detail), self.rows(trial.detail)
        links = [self._tie_rows(trial.point)]
        if self.chain.shake.any():
            smooth = self.smoothed(trial)
            steps, rows = steps + self._shifts @ smooth.states[self.nodes], rows + self._seen @ smooth.states
            links.append(smooth.noises[np.any(self.chain.shake[::-1], axis=1)])
        own = -self.widths[..., None] * (self.roots[..., :-1].mT @ rows[self.nodes])
        links += [own[self.widths > 0], np.delete(rows, self.nodes, axis=0)[:, :2].reshape(-1, rows.shape[-1])]
        return Smoothing(steps + self.widths[..., None] * own, np.concatenate(links))

    def absorbed(self) -> np.ndarray:
        """The degrees of freedom that each segment's own noises take from its samples."""
        return np.sum((self.roots[..., :-1] * self.widths[:, None]) ** 2, axis=(1, 2))

    def rows(self, course: Course) -> np.ndarray:
        """node × residual × (coordinate + 1), with exact links."""
        if self._rows[0] is not course:
            rows = self.roots[..., :-1] @ self._misses(course)
            rows[..., -1] += self.roots[..., -1]
            joints = np.zeros((len(self._joined), *rows.shape[1:]))
            joints[:, :2] = (course.ends[self._joined, 0] - course.ends[self._joined - 1, 1]) / self._jumps[..., None]
            self._rows = course, np.insert(rows, self._junctions, joints, axis=0)
        return self._rows[1]

    def _weigh(self, sizes: Sizes) -> None:
        """Integrate out the noises that each segment has by itself."""
        self.widths = _own_widths(self.arcs.segments, sizes, self.linked)
        self.roots, self._volume = _whitened(self.linear.roots, self.widths)
        self._seen = np.insert(self.roots[..., :-1] @ self._shifts, self._junctions, self._joints, axis=0)
        self._rows = None, np.zeros(0)

    def _chain(self, sizes: Sizes) -> Chain:
        """Against the order of time."""
        factors = np.zeros(STATES)
        for kind, states in _SHAKEN.items():
            factors[states] = sizes.get(kind, 0.0) * (self.linked or kind not in OF_A_LINK)
        return Chain(self._carry[::-1], self._shake[::-1] * factors, self._seen[::-1])

    def _misses(self, course: Course) -> np.ndarray:
        misses = course.places.copy()
        misses[..., -1] -= self.linear.places
        return misses

    def _trial(self, point: np.ndarray, course: Course) -> Trial[Course]:
        if not np.isfinite(course.places.sum() + course.ends.sum()):
            return Trial(point, np.full((len(point) + 1,) * 2, np.nan), course)
        return Trial(point, self._normal(point, course, self.chain)[0], course)

    def _normal(self, point: np.ndarray, course: Course, links: Chain) -> tuple[np.ndarray, float]:
        normal, volume = chain.marginal(links, self.rows(course)[::-1])
        more = np.concatenate([self._tie_rows(point), prior_rows(self.arcs.coordinates, self.space, point)])
        return normal + more.T @ more, volume

    def _tie_rows(self, point: np.ndarray) -> np.ndarray:
        return np.column_stack([self._ties, self._ties @ point])

    def _normalisation(self, trial: Trial[Course]) -> float:
        """That of the priors, and of the junctions and ties, which are the priors of each further arc's parameters."""
        coordinates = self.arcs.coordinates
        weights = (self.space.prior_weight * coordinates.slopes(trial.point))[self.space.prior_weight > 0]
        total = np.log(weights).sum() + np.log(self._ties.max(axis=1, initial=0.0)).sum()
        is_state = ~coordinates.shared & np.isin(self.arcs.roles, ("", "momentum")) & (self.space.prior_weight == 0)
        for arc, jump in zip(self._joined, self._jumps, strict=True):
            slopes = trial.detail.ends[arc, 0, :, :-1][:, is_state] / jump[:, None]
            total += np.log(np.maximum(np.linalg.svd(slopes, compute_uv=False), 1.0)).sum()
        return float(total)

    def _lay_out(self, course: Course) -> None:
        """The links from each node to the one before it in time, for sizes of one."""
        arcs, segments = self.arcs, self.arcs.segments
        span, odds = max(np.ptp(one.time) for one in segments.records) or 1.0, _odds(course.angles)
        shifts = np.zeros((*course.places.shape[:2], STATES))
        shifts[:, LOG_SPIN, [SIZE, JITTER[0]]] = shifts[:, ANGLE, [KICK, JITTER[1]]] = 1.0
        shifts[:, BIAS, DRIFT] = segments.spin * np.eye(3)
        shifts[:, : AXES.stop, RESHAPED] = np.eye(AXES.stop)
        # The floor of the noise hides as much of a shift as of the wobble itself.
        hidden = np.sin(2 * course.angles) / np.maximum(np.sin(2 * course.places[:, ANGLE, -1]), 1e-300)
        shifts[:, ANGLE, ODDS] = np.sin(2 * course.angles) / 4 * np.clip(hidden, 0.0, 1.0)
        shifts[:, ANGLE + 2, PACE] = shifts[:, ANGLE + 2, STEP] = course.places[:, ANGLE + 2, -1]
        shifts[:, LOG_SPIN + 2, BRAKING] = segments.half / span
        joints = np.zeros((len(self._joined), shifts.shape[1] + 1, STATES))
        joints[:, 0, SIZE], joints[:, 1, KICK] = 1 / self._jumps.T
        joints[:, 1, ODDS] = np.sin(2 * course.ends[self._joined, 0, 1, -1]) / 4 / self._jumps[:, 1]
        self._shifts, self._joints = shifts, joints

        elapsed, lost = np.diff(segments.centre, append=0.0), np.diff(odds, append=0.0)
        lost[self._junctions - 1] = _odds(course.ends[self._joined - 1, 1, 1, -1]) - odds[self._junctions - 1]
        last = np.isin(np.arange(len(segments)), [part.stop - 1 for part in arcs.parts])
        elapsed, lost = (np.insert(one * ~last, self._junctions, one[self._junctions - 1]) for one in (elapsed, lost))
        last, elapsed = np.insert(last, self._junctions, False), np.abs(elapsed) / span
        kept = np.exp(-elapsed / MEMORY) * ~last
        self._carry, self._shake = np.zeros((2, len(last), STATES, STATES))
        for state in (SIZE, KICK, ODDS, STEP, *RESHAPED):
            self._carry[:, state, state] = ~last
        for wandering, summed, step in ((PACE, ODDS, lost), (BRAKING, SIZE, elapsed)):
            # A link's own pace is the mean of those at its two ends.
            self._carry[:, wandering, wandering], self._carry[:, summed, wandering] = kept, -step * (1 + kept) / 2
            self._shake[:, wandering, wandering] = np.sqrt(1 - kept**2)
            self._shake[:, summed, wandering] = -step * np.sqrt(1 - kept**2) / 2
        self._carry[:, ODDS, STEP] = -lost
        self._shake[:, SIZE, SIZE] = self._shake[:, KICK, KICK] = np.sqrt(elapsed)
        self._shake[:, JITTER, JITTER] = 1.0
        # The gyro knows nothing of the craft's changes.
        apart = np.insert(np.abs(np.diff(segments.centre, append=segments.centre[-1])), self._junctions, 0.0)
        self._carry[:, DRIFT, DRIFT], self._shake[:, DRIFT, DRIFT] = (
            1.0,
            np.sqrt(np.minimum(apart / span, 1.0))[:, None],
        )
        self.lost = lost


def _own_widths(segments: Segments, sizes: Mapping[str, float], linked: bool) -> np.ndarray:
    """segment × place: the standard deviations of the noises that each segment has by itself."""
    widths = np.zeros((len(segments), LOADS.start + len(segments.loads.basis)))
    widths[:, LOADS] = segments.loads.scatters
    widths[:, : AXES.stop], widths[:, BIAS] = sizes.get("distortion", 0.0), sizes.get("offset", 0.0) * segments.spin
    if not linked:  # within a segment the state changes at most as fast as it can from one to the next
        apart = np.abs(np.gradient(segments.centre)) if len(segments) > 1 else segments.half
        share = np.minimum(segments.half / np.maximum(apart, 1e-300), 1.0)
        widths[:, STATE] = np.repeat(share[:, None] ** np.arange(3), 2, axis=1)
    return widths


def _whitened(roots: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, float]:
    """With normal shifts of the places integrated out, and the log determinant that those add."""
    if not (used := widths.any(axis=0)).any():
        return roots, 0.0
    spread = (roots[..., :-1] * widths[:, None])[..., used]
    upper = root_with_unit(spread.mT)
    return np.linalg.solve(upper.mT, roots), 2 * float(np.log(np.abs(upper.diagonal(axis1=1, axis2=2))).sum())


def _odds(angle: np.ndarray) -> np.ndarray:
    return 2 * np.log(np.tan(np.clip(angle, 1e-20, np.pi / 2)))


def _jumps(arcs: Arcs, course: Course, joined: np.ndarray) -> np.ndarray:
    """junction × (ln H, angle): how far the state may jump. The damping may have changed anywhere in the gap."""
    jumps = np.full((len(joined), 2), JUMP)
    for jump, arc in zip(jumps, joined, strict=True):
        if arcs.breaks[arc - 1].what == "damping":
            before = course.ends[arc - 1, 1, 1, -1] - course.angles[arcs.parts[arc].start - 1]
            after = course.ends[arc, 2, 1, -1] - course.ends[arc, 0, 1, -1]
            jump[:] = _UNMOVED, np.hypot(before, after) / 2
    return np.maximum(jumps, _UNMOVED)


def _ties(arcs: Arcs, point: np.ndarray, course: Course) -> np.ndarray:
    """Rows that hold each arc's damping and inertia to those of the one before, as far as its break leaves them."""
    coordinates, rows = arcs.coordinates, [np.zeros((0, len(point)))]
    is_apart = np.isin(coordinates.owners, list(arcs.apart)) & ~coordinates.shared
    for role in ("damping", "inertia"):
        own = coordinates.indices[:, (is_apart & (arcs.roles == role))[coordinates.indices[0]]]
        # A damping that moves the angle by a millionth of a radian is as good as none.
        least = 1e-6 / np.abs(course.places[:, ANGLE, own]).max(initial=1e-100)
        scale = np.abs(point[own]).max(initial=0.0) + least if role == "damping" else 1.0
        scale = np.where(coordinates.logarithmic[own[0]], 1.0, scale)[:, None]
        for before, after, (_, what) in zip(own, own[1:], arcs.breaks, strict=False):
            width = MOVES.get(what, {}).get(role, _UNMOVED) * scale
            rows.append((np.eye(len(point))[after] - np.eye(len(point))[before]) / width)
    return np.concatenate(rows)
