"""The columns that terms would add to the Jacobian, from those that it has. Nothing is compiled for them.

A gyro's error acts on its readings directly. For a small term f in dω/dt, variation of constants gives
δω(t) = Φ(t) ∫ Φ⁻¹ f ds, and the transition matrix Φ is already there: it is the Jacobian by the initial rates. Where
the samples are too sparse for that integral, or lack an axis, the fit's own program gives Φ on a finer grid.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from rbfit.fitting.checks.check import Fit
from rbfit.fitting.descent.run import LOOK, descend
from rbfit.fitting.problem.samples import Samples
from rbfit.guides.terms import LeftOut, Term
from rbfit.telemetry import Telemetry

_BLOCK = 4096  # samples at a time, which bounds the memory
# Radians of the wobble in one step of the integral. Over uneven steps its errors no longer cancel.
_EVEN_STEP, _UNEVEN_STEP = 0.6, 0.1
_LONGEST_GRID = 65_536  # or as many as there are samples; a solver reaches each piece of it from time zero


class _Piece(NamedTuple):
    rows: slice  # of the record
    rates: np.ndarray  # axis × sample, as fitted
    integrals: list[np.ndarray] | None  # ∫ Φ⁻¹ f ds for each term, as component × axis × sample


class Columns:
    """Those of one record, weighted as the fit's own, with each term's components one after the other."""

    def __init__(self, fit: Fit, rows: np.ndarray, record: int, left_out: LeftOut) -> None:
        problem, samples = fit.problem, fit.problem.samples
        part, (values, self.gyro) = samples.parts[record], samples.rows_of("rates")
        self.fit, self.record, self.rows, self.time = fit, record, rows[..., part], samples.time[part]
        self.weights = samples.weights[self.gyro, part] * fit.found.weights[record, self.gyro, None]
        self.present = samples.present[self.gyro, part]
        misses = fit.found.residuals[self.gyro, part] / np.where(self.present, self.weights, 1.0)
        self.rates = samples.values[values, part] + misses
        owners = [problem.coordinates.owners[index] for index in problem.coordinates.indices[record]]
        has_transition = "w0" in owners and any(term.in_motion for term in left_out.terms)
        self.initial = slice(first := owners.index("w0"), first + 3) if has_transition else None
        steps = np.diff(self.time)
        longest = steps.max(initial=0.0)
        step = _EVEN_STEP if steps.min(initial=longest) > 0.95 * longest else _UNEVEN_STEP
        self.is_dense = bool(self.present.all() and longest * left_out.wobble <= step)
        self.grid_steps = max(int(self.time[-1] * left_out.wobble / _EVEN_STEP) + 1, 256)
        is_in_reach = self.is_dense or self.grid_steps <= max(_LONGEST_GRID, len(self.time))
        self.follows_motion = self.initial is not None and is_in_reach

    def blocks(self, terms: Sequence[Term]) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
        """For a block of samples at a time, the fit's own rows and each term's, as component × column × sample."""
        moving = [term for term in terms if term.in_motion]
        pieces = self._on_a_grid if self.follows_motion and not self.is_dense else self._on_the_samples
        for rows, rates, integrals in pieces(moving):
            own, found = self.rows[..., rows], []
            moves = iter(()) if integrals is None else (_applied(own[self.initial], one) for one in integrals)
            for term in terms:
                found.append(next(moves) if term.in_motion else self._read(term, rows, rates))
            yield own, found

    def _read(self, term: Term, rows: slice, rates: np.ndarray) -> np.ndarray:
        effect = term.effect(self.time[rows], rates) * self.weights[:, rows]
        if self.rows.shape[1] == 3:
            return effect
        return np.pad(effect, ((0, 0), (self.gyro.start, self.rows.shape[1] - self.gyro.stop), (0, 0)))

    def _on_the_samples(self, terms: Sequence[Term]) -> Iterator[_Piece]:
        integral = _Integral(terms)
        for first in range(0, len(self.time), _BLOCK):
            rows, shared = slice(first, first + _BLOCK), min(first, 1)
            integrals = None
            if terms:
                over = slice(first - shared, rows.stop)
                transition = self.rows[self.initial, self.gyro, over] / self.weights[:, over]
                integrals = integral.split(
                    integral.over(self.time[over], self.rates[:, over], transition)[0][..., shared:]
                )
            yield _Piece(rows, self.rates[:, rows], integrals)

    def _on_a_grid(self, terms: Sequence[Term]) -> Iterator[_Piece]:
        grid, integral, done = np.linspace(0.0, self.time[-1], self.grid_steps + 1), _Integral(terms), 0
        for first in range(0, self.grid_steps, _BLOCK - 2):
            time = grid[first : first + _BLOCK - 1]
            rates, transition = self._probe(time)
            rows = slice(done, done := int(np.searchsorted(self.time, time[-1], "right")))
            place = (self.time[rows] - time[0]) / grid[1]
            lacking = np.array([np.interp(self.time[rows], time, one) for one in rates])
            integrals = None
            if terms:
                values, slopes = integral.over(time, rates, transition)
                integrals = integral.split(_hermite(values, slopes * grid[1], place))
            yield _Piece(rows, np.where(self.present[:, rows], self.rates[:, rows], lacking), integrals)

    def _probe(self, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rates and Φ at other times, as the residuals of a record that reads zero."""
        fit, times = self.fit, np.append(0.0, time) if time[0] else time
        probe = copy(fit.problem.alone(fit.problem.records[self.record]) if fit.windows else fit.problem)
        blank = Telemetry(time=times, rates=np.zeros((len(times), 3)))
        probe.samples = Samples([blank], probe.unknowns.channels, padding=probe.samples.padding)
        point = probe.coordinates.point([fit.problem.coordinates.values(fit.found.point, self.record)])
        rows = descend(probe, point, np.ones(probe.samples.points.shape), LOOK).rows
        rows, first = rows[:, probe.samples.rows_of("rates")[1], -len(time) :], probe.coordinates.owners.index("w0")
        return rows[-1], rows[first : first + 3]


class _Integral:
    """∫ Φ⁻¹ f ds, over spans that follow each other and share their ends."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self.terms = terms
        self.so_far: np.ndarray | float = 0.0

    def over(self, time: np.ndarray, rates: np.ndarray, transition: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The integral and its integrand. Φ comes as initial axis × axis × sample."""
        effects = [term.effect(time, rates) for term in self.terms]
        self.ends = np.cumsum(list(map(len, effects)))
        slopes = np.einsum("ijs,kjs->kis", _inverse(transition), np.concatenate(effects))
        steps = np.diff(time)
        values = np.empty_like(slopes)
        values[..., 0] = self.so_far
        np.multiply(slopes[..., 1:] + slopes[..., :-1], steps / 2, out=values[..., 1:])
        np.cumsum(values, axis=-1, out=values)
        self.so_far = values[..., -1].copy()
        if len(time) > 2:  # Euler and Maclaurin's correction of the trapezoids
            bend = (slopes[..., 2:] - slopes[..., :-2]) * (np.minimum(steps[1:], steps[:-1]) / 24)
            values[..., 1:-1] -= bend
            values[..., 0] -= (slopes[..., 1] - slopes[..., 0]) * (steps[0] / 6) - bend[..., 0]
            values[..., -1] -= (slopes[..., -1] - slopes[..., -2]) * (steps[-1] / 6) - bend[..., -1]
        return values, slopes

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        return np.split(values, self.ends[:-1])


def _inverse(transition: np.ndarray) -> np.ndarray:
    """Φ⁻¹ as initial axis × axis × sample: each row is the cross product of the other two columns of Φ."""
    adjugate, turns = np.empty_like(transition), ((0, 1, 2), (1, 2, 0), (2, 0, 1))
    for row, after, before in turns:
        one, other = transition[after], transition[before]
        for i, j, k in turns:
            np.subtract(one[j] * other[k], one[k] * other[j], out=adjugate[row, i])
    return adjugate / (adjugate[0] * transition[0]).sum(axis=0)


def _applied(by_initial_rates: np.ndarray, integral: np.ndarray) -> np.ndarray:
    return np.einsum("ics,kis->kcs", by_initial_rates, integral)


def _hermite(values: np.ndarray, slopes: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Cubics between values whose steps count as one."""
    left = np.minimum(place.astype(int), values.shape[-1] - 2)
    u, rise = place - left, values[..., left + 1] - values[..., left]
    bulge = (1 - u) * (slopes[..., left] - rise) - u * (slopes[..., left + 1] - rise)
    return values[..., left] + u * (rise + (1 - u) * bulge)
