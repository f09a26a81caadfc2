"""When a threshold would be reached, over the laws of dissipation and the process noise that the record allows.

Whatever drains the energy, a free body goes through the same polhodes; the law sets only the pace. So each other law is
a change of the clock along the fitted motion, and needs no fit of its own. The logarithm of its pace is a sum of:

- p ln |ω₃|. The wobble's frequency goes with ω₃, and a linear damper has p = 2 far below its own frequency and p = −2
  far above it. Near a resonance p goes further, for a while, so p is a random walk along ln |ω₃|.
- q ln sin ν, where q is zero for a linear damper that the wobble drives directly.
- A wander in time, as in the links of a fit.

The momentum falls with the true time and not with that clock, and a share of the drift may come from outside. A
forecast of the angle allows for both, and for a braking that goes on otherwise than it did.

The measured angles give the posterior of all these, and of how large each is. The times are drawn from that.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from rbfit.analysis.forecast.subject import Subject
from rbfit.fitting.links.evidence import MEMORY
from rbfit.models.base import Model
from rbfit.models.drift.laws import EnergySink, Rimrott
from rbfit.numerics.triangular import root_with_unit
from rbfit.results.nutation import mean_nutation, pass_means

# The priors: the standard deviation of p, and the sizes that the other terms may have, each with its probability.
_EXPONENT = 2.0
_WALKS = {1.0: 0.2, 2.0: 0.4, 4.0: 0.3, 12.0: 0.1}  # of p, over a factor of e in ω₃
_AMPLITUDES = {0.0: 0.9, 1.0: 0.1}  # q
_WANDERS = {0.0: 0.8, 0.01: 0.05, 0.03: 0.05, 0.1: 0.05, 0.3: 0.05}
_SCATTERS = dict.fromkeys((0.0, 1.0, 3.0, 10.0, 30.0, 100.0), 1 / 6)  # beside the angles' own errors, in units of those
_RESONANCE = np.log(3.0)  # the most that one adds to the pace of |p| = 2, or takes from it
_BY_HEADING = 0.2  # the scatter of the mean square of the field across the momentum, over all its directions
_ABOVE_NOISE = 5.0  # an angle nearer to a pole than so many times its noise is biased by it
_BINS, _NODES, _KNOTS, _DRAWS = 40, 200, 16, 4000


class _Drift(NamedTuple):
    """The fitted motion, averaged over each wobble."""

    time: np.ndarray
    nutation: np.ndarray
    spin: np.ndarray  # ln |ω₃|, less its value at the end of the record or at the threshold, whichever comes first
    amplitude: np.ndarray  # ln sin ν, likewise
    momentum: np.ndarray  # ln H


class _Angles(NamedTuple):
    """Measured, less fitted."""

    time: np.ndarray
    miss: np.ndarray
    error: np.ndarray


class Draws(NamedTuple):
    times: np.ndarray  # the first is that of the central law, whose terms are the means of all
    own_error: float  # what the angles alone leave open of the fitted law's time


def dissipates(about: Subject) -> bool:
    """Whether the model has a nutation angle that a loss of energy moves."""
    seen = about.observables
    return "nutation" in seen and ("power" in seen or "rates" not in seen)


def other_times(about: Subject, time: float, braked: bool = False) -> Draws:
    """Of the time at which the craft reaches the polhode that the fitted law has at `time`.

    With `braked`, the momentum keeps to its own time beyond the record.
    """
    span = about.span() if about.result else 0.0
    course = _course(about, span, time)
    angles, own = _angles(about, course), _fitted_power(about.model)
    (terms, kinds), inside = _terms(course, span, time), _inner_share(about, course)
    terms = terms * np.where(braked & (course.time > span), 1.0, inside)[:, None]
    sizes, chances = _priors(kinds)
    goal, slope = _weights(course, np.array([time])), np.gradient(course.nutation, course.time)
    # The unknowns are the terms' factors, and then the clock's offset. That of p is counted from the fitted law's.
    mean, random = np.append(-own * (kinds == "exponent"), 0.0), np.random.default_rng(0)

    def clock(factors: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """draw × node. Beyond the record a damper passes a resonance at most."""
        of_the_spin = np.isin(kinds, ("exponent", "walk"))
        law = factors[:, of_the_spin] @ terms[:, of_the_spin].T + own * course.spin
        limit = np.where(course.time > span, _EXPONENT * np.abs(course.spin) + _RESONANCE, np.inf)
        return _summed(course, np.exp(-np.clip(factors @ terms.T + np.clip(law, -limit, limit) - law, -30, 30)))

    if angles is None:  # nothing but the pace at the start is known
        sizes[:, np.flatnonzero(kinds == "level")] = 0.0
        factors = mean[:-1] + sizes[random.choice(len(sizes), _DRAWS, p=chances)] * random.normal(
            size=(_DRAWS, len(kinds))
        )
        return Draws(clock(factors, terms - terms[0]) @ goal[0], 0.0)

    sizes = np.column_stack([sizes, np.full(len(sizes), max(span, time))])
    at, point = _weights(course, angles.time), np.zeros(len(mean))
    noises = np.hypot(angles.error, np.outer(list(_SCATTERS), np.median(angles.error)))
    for _ in range(6):  # Gauss–Newton, under the likeliest sizes
        slowness = np.exp(-np.clip(terms @ point[:-1], -30, 30))
        lever = at @ (slope / slowness)
        misses = angles.miss - lever * (angles.time - point[-1] - at @ _summed(course, slowness))
        design = lever[:, None] * np.column_stack([at @ _summed(course, slowness * terms.T).T, -np.ones(len(at))])
        posterior = _Posterior(design, misses + design @ (point - mean), noises, sizes, chances)
        step = mean + posterior.centre(int(posterior.chances.argmax())) - point
        point += step / max(np.abs(at @ terms @ step[:-1]).max(), 1.0)

    drawn = mean + posterior.draws(random)
    drawn[0] = drawn.mean(axis=0)
    clocks = clock(drawn[:, :-1], terms)
    # Each clock keeps the times at which the linear model has it pass the measured angles.
    passes = point[-1] + at @ _summed(course, slowness) - (drawn - point) @ (design / (lever[:, None] + 1e-300)).T
    weight = (lever / angles.error) ** 2 + 1e-300
    own_times, centre = clocks @ at.T, weight / weight.sum()
    own_times, reached = own_times - (own_times @ centre)[:, None], clocks @ goal[0] - own_times @ centre
    stretch = (own_times * passes) @ centre / (own_times**2 @ centre + 1e-300)
    stretch = np.where(stretch > 0, stretch, 1.0)
    times = passes @ centre + stretch * reached
    if braked:
        clocks = times[:, None] + stretch[:, None] * (clocks - clocks[:, -1:])
        exponents = np.clip(2 + own + drawn[:, np.flatnonzero(kinds == "exponent")[0]], 0.0, 6.0)
        brakings = 1 + _unevenness(about, course) * np.append(0.0, random.normal(size=_DRAWS - 1))
        times = _braked(course, span, clocks, inside, exponents, brakings)

    middle, weight = angles.time @ centre, (at @ slope / angles.error) ** 2
    variance = 1 / (weight.sum() + 1e-300) + (time - middle) ** 2 / (weight @ (angles.time - middle) ** 2 + 1e-300)
    return Draws(np.maximum(times, 0.0), float(np.sqrt(variance)))


def _inner_share(about: Subject, course: _Drift) -> np.ndarray:
    """Of the drift at each node. Eddy currents add the same to the growth of tan ν at every angle."""
    outside = about.result.values.get("torque_rate", 0.0) if about.result else 0.0
    growth = np.gradient(np.log(np.tan(np.clip(course.nutation, 1e-9, np.pi / 2 - 1e-9))), course.time)
    return np.clip(1 - outside / np.where(growth == 0, np.inf, growth), 0.0, 1.0)


def _unevenness(about: Subject, course: _Drift) -> float:
    """The share by which the braking to come may differ from the fitted one."""
    assert about.result is not None
    wander = about.result.process_noise.get("braking", 0.0) / (abs(course.momentum[0]) + 1e-300)
    return min(max(wander, _BY_HEADING * ("torque_rate" in about.result.values)), 1.0)


def _braked(
    course: _Drift, span: float, clocks: np.ndarray, inside: np.ndarray, exponents: np.ndarray, brakings: np.ndarray
) -> np.ndarray:
    """The last of each draw's `clocks`, where the inner pace goes with a power of the momentum that is left by then."""
    first = int(np.searchsorted(course.time, span))
    now, steps = clocks[:, first].copy(), np.diff(course.time)
    slope = (course.momentum[-1] - course.momentum[-2]) / steps[-1]
    for node in range(first, len(steps)):
        fallen = np.interp(now, course.time, course.momentum) + slope * np.maximum(now - course.time[-1], 0.0)
        pace = steps[node] / np.maximum(clocks[:, node + 1] - clocks[:, node], 1e-12 * steps[node])
        pace *= np.exp(np.clip(exponents * (brakings * fallen - course.momentum[node]), -30, 30))
        now += steps[node] / (inside[node] * pace + 1 - inside[node])
    return now


class _Posterior:
    """Of unknowns x with `design @ x` = `target`, over each level of noise and each row of their prior `sizes`."""

    def __init__(
        self, design: np.ndarray, target: np.ndarray, noises: np.ndarray, sizes: np.ndarray, chances: np.ndarray
    ) -> None:
        self.sizes, weights = np.tile(sizes, (len(noises), 1)), np.repeat(1 / noises, len(sizes), axis=0)
        self.design, self.target = design * weights[..., None] * self.sizes[:, None], target * weights
        self.upper = root_with_unit(self.design.mT)
        white = np.linalg.solve(self.upper.mT, self.target[..., None])[..., 0]
        volume = np.log(np.abs(self.upper.diagonal(axis1=1, axis2=2)) / weights).sum(axis=1)
        evidence = np.log(np.outer(list(_SCATTERS.values()), chances)).ravel() - np.vecdot(white, white) / 2 - volume
        self.chances = np.exp(evidence - evidence.max()) / np.exp(evidence - evidence.max()).sum()

    def centre(self, index: int) -> np.ndarray:
        return self.sizes[index] * self._explaining(index, self.target[index, None])[0]

    def draws(self, random: np.random.Generator) -> np.ndarray:
        """Draws from the prior, each moved to explain the data with a noise that is drawn too."""
        found = []
        for index, count in enumerate(random.multinomial(_DRAWS, self.chances)):
            if count:
                prior, noise = (random.normal(size=(count, size)) for size in self.design.shape[:0:-1])
                left = self.target[index] + noise - prior @ self.design[index].T
                found.append(self.sizes[index] * (prior + self._explaining(index, left)))
        return np.concatenate(found)

    def _explaining(self, index: int, targets: np.ndarray) -> np.ndarray:
        lower = self.upper[index].T
        return np.linalg.solve(lower, targets.T).T @ np.linalg.solve(lower, self.design[index])


def _fitted_power(model: Model) -> float:
    """p of the fitted law. Of a law that has no single one, the others are taken relative to it."""
    if isinstance(model, Rimrott):
        return 2.0
    if isinstance(model, EnergySink) or "rate" in model.parameters():
        return 0.0
    values = model.values()
    return (
        2.0
        if values.get("beta") is not None
        else 0.0
        if values.get("spin_exponent") is None
        else float(values["spin_exponent"]) - 2
    )


def _course(about: Subject, span: float, time: float) -> _Drift:
    ends = sorted({0.0, span, time})
    legs = list(zip(ends, ends[1:], strict=False))
    fine = np.unique(np.concatenate([start + about.grid(stop - start) for start, stop in legs]))
    nodes = np.unique(np.concatenate([np.linspace(start, stop, _NODES) for start, stop in legs]))
    curves = about.curves(fine, ())
    nutation = mean_nutation(fine, curves["nutation"], nodes)
    momentum = np.interp(nodes, fine, curves["momentum"].value) if "momentum" in curves else 1.0
    # Deep in a flat spin the wobble's frequency no longer goes with ω₃.
    spin, amplitude = np.log(np.maximum([momentum * np.maximum(np.cos(nutation), 0.02), np.sin(nutation)], 1e-12))
    logs = spin, amplitude, np.log(momentum + np.full(len(nodes), 1e-300))
    return _Drift(nodes, nutation, *(log - np.interp(min(span, time), nodes, log) for log in logs))


def _angles(about: Subject, course: _Drift) -> _Angles | None:
    """Means over a few stretches of time. Where no angle was measured, the fit stands in for them."""
    if about.result is None:
        return None
    if (means := pass_means(about, "nutation")) is not None:
        fitted = np.interp(means.time, course.time, course.nutation)
        miss, error = (means.value - means.fitted) * np.sign(np.cos(means.fitted)), means.error + 1e-7
        noise = error * (1.0 if about.result.history else np.sqrt(means.samples))
        if len(clear := np.flatnonzero(np.minimum(fitted, np.pi / 2 - fitted) > _ABOVE_NOISE * noise)) > 1:
            edges, weight = np.unique(np.arange(_BINS) * len(clear) // _BINS), error[clear] ** -2.0
            total = np.add.reduceat(weight, edges)
            times, misses = (np.add.reduceat(weight * one[clear], edges) / total for one in (means.time, miss))
            return _Angles(times, misses, total**-0.5)
    ends = np.array([0.0, about.span()])
    return _Angles(ends, np.zeros(2), np.full(2, 1e-7 + 1e-4 * np.ptp(np.interp(ends, course.time, course.nutation))))


def _terms(course: _Drift, span: float, time: float) -> tuple[np.ndarray, np.ndarray]:
    """node × term: the logarithm of the pace for a factor of one on each; and the kind of each."""
    bends = []
    for side in (course.spin.min(), course.spin.max()):
        edges = side * np.linspace(0, 1, _KNOTS // 2 + 1) ** 2
        for near, far in zip(edges, edges[1:], strict=False):
            bends.append(np.maximum(np.sign(side) * (course.spin - (near + far) / 2), 0.0) * np.sqrt(abs(far - near)))
    knots = np.unique(np.append(np.linspace(0, span, _KNOTS), np.linspace(min(span, time), time, _KNOTS // 2)))
    memory = np.exp(-np.abs(knots - knots[:, None]) / (MEMORY * (span or time)))
    wanders = [np.interp(course.time, knots, one) for one in np.linalg.cholesky(memory + 1e-9 * np.eye(len(knots))).T]
    kinds = ["level", "exponent", "amplitude", *["walk"] * len(bends), *["wander"] * len(wanders)]
    return np.column_stack([np.ones(len(course.time)), course.spin, course.amplitude, *bends, *wanders]), np.array(
        kinds
    )


def _priors(kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each combination of sizes as a row over the terms, and its probability."""
    rows, chances = [], []
    for walk, amplitude, wander in product(_WALKS, _AMPLITUDES, _WANDERS):
        sizes = {"level": 3.0, "exponent": _EXPONENT, "amplitude": amplitude, "walk": walk, "wander": wander}
        rows.append([sizes[kind] for kind in kinds])
        chances.append(_WALKS[walk] * _AMPLITUDES[amplitude] * _WANDERS[wander])
    return np.array(rows), np.array(chances) / sum(chances)


def _summed(course: _Drift, values: np.ndarray) -> np.ndarray:
    """The integral over the fitted law's time up to each node, along the last axis."""
    steps = np.diff(course.time) * (values[..., 1:] + values[..., :-1]) / 2
    return np.concatenate([np.zeros((*values.shape[:-1], 1)), np.cumsum(steps, axis=-1)], axis=-1)


def _weights(course: _Drift, times: np.ndarray) -> np.ndarray:
    """time × node, for linear interpolation."""
    place = np.interp(times, course.time, np.arange(len(course.time)))
    return np.maximum(1 - np.abs(place[:, None] - np.arange(len(course.time))), 0.0)
