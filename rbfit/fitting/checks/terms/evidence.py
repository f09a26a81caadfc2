"""A score test of each term at the optimum: whether the residuals want it, and how it would move the answers.

The fit's own parameters absorb a part of a term's columns X. That part moves the answers, and the rest is its trace.
A prior of the largest plausible size keeps a term that has next to no trace from explaining noise by being huge.
"""

from typing import NamedTuple

import numpy as np

from rbfit.fitting.checks.check import Fit
from rbfit.fitting.checks.terms.columns import Columns
from rbfit.fitting.problem.noise.misfit import is_correlated
from rbfit.fitting.problem.noise.slow import SlowNoise
from rbfit.fitting.uncertainty.covariance import scores
from rbfit.guides.terms import LeftOut

_ROUNDING = 1e-11  # of a column's square, below which what is left of it is no trace
_ABSURD = 3.0  # times the largest plausible size, which precise data can force a wrong term to take
_SEEN = 3.0  # standard deviations from which a term would have been noticed


class Background(NamedTuple):
    """What a term has to stand out from."""

    variance: float
    freedom: float  # with which that is known
    is_white: bool = True


class Evidence:
    """Arrays by term and then by three directions, in which its trace has no cross products."""

    def __init__(self, fit: Fit, left_out: LeftOut) -> None:
        self.fit, root, rows = fit, fit.estimates.uncertain.root, scores(fit.problem, fit.found)
        has_rates = fit.problem.samples.points[:, fit.problem.samples.rows_of("rates")[1]].any(axis=1)
        self.records = [Columns(fit, rows, int(record), left_out) for record in np.flatnonzero(has_rates)]
        follows = all(record.follows_motion for record in self.records)
        self.terms = [term for term in left_out.terms if follows or not term.in_motion]
        self.untested = [term for term in left_out.terms if term.in_motion and not follows]

        count, indices = len(self.terms), fit.problem.coordinates.indices
        squares, products, pull = np.zeros((count, 3, 3)), np.zeros((count, 3, len(root) + 1)), np.zeros(len(root) + 1)
        for record in self.records:
            places, local = np.append(indices[record.record], len(root)), np.zeros((count, 3, len(rows)))
            for own, columns in record.blocks(self.terms):
                flat = own.reshape(len(own), -1).T
                for index, column in enumerate(columns):
                    one = column.reshape(len(column), -1)
                    squares[index, : len(one), : len(one)] += np.vecdot(one[:, None], one)
                    local[index, : len(one)] += one @ flat
            products[..., places] += local
        for own, gram in zip(indices, fit.estimates.uncertain.grams, strict=True):
            pull[np.append(own, len(root))] += gram[-1]
        if not (finite := np.isfinite(squares + products.sum(axis=-1, keepdims=True)).all(axis=(1, 2))).all():
            squares[~finite], products[~finite] = 0.0, 0.0

        absorbed = products[..., :-1] @ root
        traces, self.directions = np.linalg.eigh(squares - absorbed @ absorbed.swapaxes(1, 2))
        turned = self.directions.swapaxes(1, 2)
        # With priors the data's own pull on the estimates does not vanish, and is no sign of a term.
        left = 0.0 if fit.problem.coordinates.has_priors else absorbed @ (pull[:-1] @ root)
        self.scores = -(turned @ (products[..., -1] - left)[..., None])[..., 0]
        self.traces = np.maximum(traces, 0.0) + _ROUNDING * np.vecdot(turned @ squares, turned)
        self.shifts = -(turned @ absorbed) @ root.T  # term × direction × coordinate
        self.moves = self.shifts @ fit.estimates.gradients.T  # term × direction × quantity

        samples, misfit = fit.problem.samples, fit.found.misfit
        self.freedom = float(samples.total - samples.absorbed - root.shape[1])
        self.squares = max(float(pull[-1]), float(misfit.rounding * misfit.points), 1e-300)
        self.white = Background(self.squares / self.freedom, self.freedom)
        self.largest = np.array([[term.largest] for term in self.terms])
        self.sizes = self.scores / (self.traces + self.white.variance / self.largest**2)
        is_wrong_way = (self.directions[:, 0] * self.sizes).sum(axis=1) < 0
        self.sizes[is_wrong_way & [term.brakes for term in self.terms]] = 0.0
        self.sizes[np.linalg.norm(self.sizes, axis=1) > _ABSURD * self.largest[:, 0]] = 0.0
        self.gains = np.minimum(np.vecdot(self.sizes, self.scores), self.squares)

    def size_of(self, index: int) -> np.ndarray:
        """The components of a term that suit the residuals best."""
        return self.directions[index] @ self.sizes[index]

    def visible_directions(self) -> np.ndarray:
        return (self.traces * self.largest**2 > 0.3 * self.white.variance).sum(axis=1)

    def hidden(self, variance: float, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For terms of up to these sizes that go unnoticed: how far each quantity can move, and at which size."""
        squared = sizes[:, None] ** 2
        unseen = (squared / (1 + squared * self.traces / (_SEEN**2 * variance)))[..., None]
        moves = np.sqrt((unseen * self.moves**2).sum(axis=1))
        return moves, np.sqrt(((unseen * self.moves) ** 2).sum(axis=1)) / (moves + 1e-300)

    def noise_beside(self, index: int) -> Background:
        """What is left with this term in, at the time scales of its trace. Slow noise looks like many a term."""
        problem, term, size = self.fit.problem, self.terms[index], self.size_of(index)
        shift, own = self.sizes[index] @ self.shifts[index], scores(problem, self.fit.found)
        trace = np.zeros(own.shape[1:])
        for record, part in zip(problem.coordinates.indices, problem.samples.parts, strict=True):
            trace[:, part] = np.tensordot(shift[record], own[:-1, :, part], 1)
        for one in self.records:
            blocks = [np.tensordot(size[: len(column)], column, 1) for _, (column,) in one.blocks([term])]
            trace[:, problem.samples.parts[one.record]] += np.concatenate(blocks, axis=-1)
        left = own[-1] + trace
        squares = max(float(np.vdot(left, left)), 1e-12 * self.squares)
        is_white = not is_correlated(np.vdot(left[:, 1:], left[:, :-1]) / squares, problem.samples.total)
        freedom = self.freedom - self.visible_directions()[index]
        moving = problem.coordinates.free[problem.coordinates.indices[0]]
        slow = SlowNoise().score_covariance(
            problem.samples, np.concatenate([own[:-1][moving], [trace, left]]), np.array(freedom)
        )
        if slow is None:
            return Background(squares / freedom, freedom, is_white)
        widening = sum(covariance[-1, -1] for covariance in slow.covariances) / np.vdot(trace, trace)
        return Background(squares / freedom * max(widening, 1.0), min(float(slow.freedom), freedom), is_white)
