"""Soft links along one trajectory of body rates: a torque that the model lacks, and a wheel that is logged out of time.

A single trajectory lets a small unknown torque add up, and least squares then bends the inertia to follow it. To first
order a torque M moves the rates by Φ(t) ∫ Φ⁻¹ I⁻¹ M ds, where Φ is their derivative by the initial rates, which the
Jacobian holds. So each segment gets initial rates of its own, and the links between them are the torque's.

A segment counts by the mean of its samples. Between samples a gyro's noise is filtered, and a logged wheel has noise of
its own, and both would pass for torque.
"""

from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from rbfit.fitting.descent.run import LOOK, Descent, Links, descend
from rbfit.fitting.links import chain
from rbfit.fitting.links.chain import Chain
from rbfit.fitting.links.descent import Trial, minimise, prior_rows
from rbfit.fitting.links.evidence import MEMORY, STRONG, Sizes, likeliest_sizes, log_evidence, variances
from rbfit.fitting.problem import losses
from rbfit.fitting.problem.coordinates import Space
from rbfit.fitting.problem.problem import Problem
from rbfit.fitting.problem.samples import Samples
from rbfit.guides.guide import guide_for
from rbfit.numerics.triangular import root_of

_FEWEST, _MOST = 12, 512  # segments of a record
_KEPT = 0.8  # of each row of the Jacobian, in the segments' means
_LINEAR = 0.2  # the residuals' share of the signal up to which first order serves
# The states: the shift of the initial rates, the wandering torque, the gyro's offset and drift, and the wheel's lag.
_RATES, _TORQUE, _OFFSET, _DRIFT, _LAG, _STATES = slice(3), slice(3, 6), slice(6, 9), slice(9, 12), 12, 13
# A torque comes as `kicks` or wanders. It is alike about all axes, as that of a wheel or a thruster; or it goes with
# the moment, as that of the `air` does, which acts on the same extent that makes the moment.
_TORQUES = ("kicks", "air_kicks", "torque", "air_torque")


class _Record(NamedTuple):
    """One record's segments, in rad/s. The first axis of each array is theirs."""

    owner: np.ndarray  # the segment of each sample
    weights: np.ndarray  # axis × sample
    rows: np.ndarray  # weighted means, as axis × (coordinate + 1)
    seen: np.ndarray
    back: np.ndarray  # Φ⁻¹
    elapsed: np.ndarray  # since the segment before, as a share of the record
    spin: float


def with_unknown_torque(problem: Problem, found: Descent) -> tuple[Problem, Descent] | None:
    """The problem with soft links and its minimum, if the residuals of least squares call for a torque."""
    samples, misfit, owners = problem.samples, found.misfit, problem.coordinates.owners
    if (
        samples.batch
        or problem.linked
        or not problem.noise.widens
        or not misfit.correlated
        or problem.channel_names != ["rates"]
    ):
        return None
    inertia = guide_for(problem.model_at(found.point)).tumbling_inertia() if "w0" in owners else None
    if inertia is None or misfit.power > _LINEAR**2 * misfit.variation:
        return None
    cut = [_segments(problem, found, index, inertia) for index in range(len(samples.parts))]
    if len(records := [one for one in cut if one is not None]) < len(cut):
        return None
    links = _TorqueLinks(problem, found, records, inertia)
    noise = min(1 / np.linalg.norm(one.seen[..., _OFFSET], axis=1).max() for one in records)
    kinds = (*_TORQUES, "offset", "drift", *["lag"] * any(one.seen[..., _LAG].any() for one in records))
    sizes = likeliest_sizes(links.evidence, dict.fromkeys(kinds, (noise, 1.0)), {})
    if not any(sizes.get(kind) for kind in (*_TORQUES, "lag")):
        return None
    return links.solved({kind: size for kind, size in sizes.items() if size})


class _TorqueLinks:
    def __init__(self, problem: Problem, found: Descent, records: list[_Record], inertia: np.ndarray) -> None:
        self.problem, self.found, self.records = problem, found, records
        moments, axes = np.linalg.eigh(inertia)
        self.response = (axes * (moments.mean() / moments) ** 2) @ axes.T  # to a torque, squared
        self.own = np.column_stack([problem.coordinates.indices, np.full(len(records), len(found.point))])
        priors = prior_rows(problem.coordinates, problem.coordinates.space, found.point)
        self.priors = priors.T @ priors
        self.freedom = sum(int(np.count_nonzero(one.rows[..., -1])) for one in records) - problem.coordinates.free_count

    def chain(self, record: _Record, sizes: Sizes) -> Chain:
        def root(alike: str, by_moment: str) -> np.ndarray:
            covariance = sizes.get(alike, 0.0) ** 2 * self.response + sizes.get(by_moment, 0.0) ** 2 * np.eye(3)
            return record.spin * (np.linalg.cholesky(covariance) if covariance.any() else covariance)

        elapsed, unit = record.elapsed[:, None, None], np.eye(3)
        kept = np.exp(-elapsed / MEMORY) * (np.arange(len(elapsed)) > 0)[:, None, None]
        carry, shake = np.zeros((2, len(elapsed), _STATES, _STATES))
        carry[:, _RATES, _RATES] = carry[:, _DRIFT, _DRIFT] = unit
        carry[:, _RATES, _TORQUE], carry[:, _TORQUE, _TORQUE] = record.back * elapsed, kept * unit
        shake[:, _RATES, _RATES] = record.back @ root("kicks", "air_kicks") * np.sqrt(elapsed)
        shake[:, _TORQUE, _TORQUE] = root("torque", "air_torque") * np.sqrt(1 - kept**2)
        shake[:, _OFFSET, _OFFSET] = sizes.get("offset", 0.0) * unit
        shake[:, _DRIFT, _DRIFT] = sizes.get("drift", 0.0) * np.sqrt(elapsed) * unit
        shake[:, _LAG, _LAG] = sizes.get("lag", 0.0)
        return Chain(carry, shake, record.seen)

    def marginal(self, sizes: Sizes) -> tuple[np.ndarray, float, float]:
        """The normal matrix, the states' log determinant, and the factor on all variances that suits them best."""
        each = [chain.marginal(self.chain(record, sizes), record.rows) for record in self.records]
        normal, free = self.problem.coordinates.gathered([one for one, _ in each]), self.problem.coordinates.free
        scale = (normal.diagonal()[:-1][free] + 1e-300) ** -0.5
        pull = normal[:-1, -1][free] * scale
        gain = pull @ np.linalg.lstsq(normal[:-1, :-1][np.ix_(free, free)] * scale * scale[:, None], pull, 1e-12)[0]
        return normal, sum(volume for _, volume in each), max(normal[-1, -1] - gain, 1e-300) / max(self.freedom, 1)

    def evidence(self, sizes: Sizes) -> float:
        normal, volume, variance = self.marginal(sizes)
        volume += (self.freedom + self.problem.coordinates.free_count) * np.log(variance)
        return log_evidence(
            Trial(self.found.point, normal / variance + self.priors, None), volume, self.problem.coordinates.space
        )

    def solved(self, sizes: Sizes) -> tuple[Problem, Descent]:
        problem, found, (_, volume, variance) = self.problem, self.found, self.marginal(sizes)
        rows, links, roots, factors = [], [], [], []
        for record, own, part, columns in zip(
            self.records, self.own, problem.samples.parts, found.weights, strict=True
        ):
            one, spread = self.chain(record, sizes), np.eye(len(found.point) + 1)[own]
            smooth = chain.smoothed(one, record.rows)
            means = (record.rows + record.seen @ smooth.states) / np.sqrt(variance)
            links.append(smooth.noises[one.shake.any(axis=1)] @ spread / np.sqrt(variance))
            roots.append(root_of(np.concatenate([means.reshape(-1, len(own)), links[-1][:, own]])) @ spread)
            # Each sample takes its share of its segment's mean, which keeps the rows' products as they are.
            totals = np.add.reduceat(record.weights**2, np.flatnonzero(np.diff(record.owner, prepend=-1)), axis=1)
            rows.append(means[record.owner].T * record.weights / np.sqrt(totals + 1e-300)[:, record.owner])
            given = problem.samples.weights[:, part] * columns[:, None] * np.sqrt(variance)
            factors.append({"rates": (given / np.where(record.weights > 0, record.weights, 1.0) + (given == 0)).T})
        linked = copy(problem)
        linked.loss = "squared"  # a robust one has had its say in the weights
        linked.lay_out(Samples(problem.records, problem.unknowns.channels, None, factors))
        root, penalty = np.concatenate(roots), volume / 2 + STRONG * len(sizes)
        at_minimum = found._replace(
            rows=np.concatenate(rows, axis=-1), links=Links(np.concatenate(links), root, penalty, sizes, self.freedom)
        )
        linked.linked = partial(_descended, problem, at_minimum)
        return linked, _descended(problem, at_minimum, found.point, problem.coordinates.space, True)


def _descended(problem: Problem, base: Descent, point: np.ndarray, space: Space, moves: bool) -> Descent:
    """The likelihood is linear in the step from `base`."""
    links = base.links
    assert links is not None

    def trial(at: np.ndarray) -> Trial[np.ndarray]:
        shift = np.eye(len(at) + 1)
        shift[:-1, -1] = at - base.point
        rows = np.concatenate([links.root @ shift, prior_rows(problem.coordinates, space, at)])
        return Trial(at, rows.T @ rows, shift)

    end = minimise(trial, trial(point), space, 1e-8) if moves else trial(point)
    rows = base.rows.copy()
    for own, part in zip(problem.coordinates.indices, problem.samples.parts, strict=True):
        rows[-1, :, part] += np.tensordot(end.detail[own, -1], rows[:-1, :, part], 1)
    return base._replace(
        point=end.point,
        cost=np.asarray(end.squares / 2),
        rows=rows,
        derived=descend(problem, end.point, base.weights, LOOK).derived,
        links=links._replace(rows=links.rows @ end.detail, root=links.root @ end.detail),
    )


def _segments(problem: Problem, found: Descent, index: int, inertia: np.ndarray) -> _Record | None:
    """The fewest, from 64 on, whose means keep the motion. None if no number will do."""
    samples, record = problem.samples, problem.records[index]
    part = samples.parts[index]
    time, given = samples.time[part], samples.weights[:, part] * found.weights[index, :, None]
    rows = found.rows[..., part] / np.where(given > 0, given, 1.0)
    weights = given * np.sqrt(losses.weight(problem.loss, found.residuals[:, part]))
    whole, count = np.sum((rows[:-1] * weights) ** 2, axis=(1, 2)), 32
    while True:
        if count >= _MOST or len(time) < _FEWEST:
            return None
        count *= 2
        edges = np.unique(np.arange(count) * len(time) // count)
        total = partial(np.add.reduceat, indices=edges, axis=-1)
        kept = total(rows[:-1] * weights**2) ** 2 / (total(weights**2) + 1e-300)
        if (kept.sum(axis=(1, 2)) >= _KEPT * whole).all():
            break
    owner = np.searchsorted(edges, np.arange(len(time)), "right") - 1
    # Vibration comes and goes with a wheel's speed. Second differences show each segment's noise.
    whole_steps = (weights[:, 2:] * weights[:, 1:-1] * weights[:, :-2]) > 0
    bends = np.pad([np.diff(rows[-1] * weights, 2) ** 2 / 6 * whole_steps, whole_steps], ((0, 0), (0, 0), (1, 1)))
    weights = weights / np.sqrt(variances(*total(bends).sum(axis=1) / 2)[1] + 1e-12 * found.misfit.power)[owner]

    def mean(values: np.ndarray) -> np.ndarray:
        """Weighted, from ... × axis × sample to segment × axis × ...."""
        return (total(values * weights**2) / np.sqrt(total(weights**2) + 1e-300)).T

    initial = np.array(problem.coordinates.owners)[problem.coordinates.indices[index]] == "w0"
    transitions = total(rows[:-1][initial]).T / (total(given > 0).T[..., None] + 1e-300)
    if not np.isfinite(transitions).all() or not (weights.any(axis=1)).all():
        return None
    spin = float(np.sqrt(np.mean(np.sum(samples.values[:, part] ** 2, axis=0))))
    seen = np.zeros((len(edges), 3, _STATES))
    seen[..., _RATES] = mean(rows[:-1][initial])
    seen[..., _OFFSET] = seen[..., _DRIFT] = spin * mean(np.eye(3)[..., None])
    if (
        "wheel_momentum" in record
        and len(logged := np.flatnonzero(np.isfinite(record["wheel_momentum"]).any(axis=1))) > 1
    ):
        wheel = np.array(
            [np.interp(time, time[logged], axis) for axis in np.nan_to_num(record["wheel_momentum"][logged]).T]
        )
        seen[..., _LAG] = mean(np.linalg.solve(inertia, np.gradient(wheel, axis=1)) * len(time))
    centres = total(time) / np.diff(edges, append=len(time))
    elapsed = np.diff(centres, prepend=centres[0]) / time[-1]
    return _Record(owner, weights, mean(rows), seen, np.linalg.pinv(transitions), elapsed, spin)
