"""Records of rates cut into segments, and each segment's residuals as a linear function of where it is.

A segment's `place` is its body (the shape of the inertia, the axes and the gyro's bias) and its slow state (ln(H/I₃)
and the energy's angle, each as three Legendre coefficients over the segment's span). No law of dissipation enters, so
one compiled program serves every slow model. The sizes of any `Loads` come last.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.compiling.programs import run
from rbfit.fitting.descent.evaluation import with_slopes
from rbfit.fitting.passes.loads import BLOCK, Loads
from rbfit.fitting.problem.losses import Numbers
from rbfit.guides.drift.rates.history import LONGEST_PIECE, pieces
from rbfit.guides.drift.rates.passes import cut, lengths_of, typical_spin
from rbfit.guides.drift.rates.survey import Survey
from rbfit.guides.drift.rates.wobble import Polhodes, wobble
from rbfit.numerics import rotations
from rbfit.numerics.triangular import root_of
from rbfit.telemetry import Telemetry
from rbfit.telemetry.grouping import pass_rows

SHAPE, AXES, BIAS, BODY, STATE = slice(2), slice(2, 5), slice(5, 8), slice(8), slice(8, 14)
LOADS = slice(14, None)
LOG_SPIN, ANGLE = 8, 9  # the means; a slope lies two further on
_PARTS = 60  # into which a record without passes is cut
FEWEST_SAMPLES = 16  # to which that cuts a stretch that has one phase
_ROUND = 1e-5  # a difference of two moments below which the shape is linear in it, and so passes through zero


def shape_of(moments: Array) -> Array:
    """About the logarithms of I₃/I₁ − 1 and I₃/I₂ − 1, in which that of the wobble's frequency is linear."""
    return jnp.arcsinh((moments[2] / moments[:2] - 1) / _ROUND)


def moments_of(shape: Numbers) -> Numbers:
    """The reverse, along the last axis, for I₃ = 1."""
    xp = np if isinstance(shape, np.ndarray) else jnp
    return xp.concatenate([1 / (1 + _ROUND * xp.sinh(shape)), xp.ones((*shape.shape[:-1], 1))], axis=-1)


class Segments:
    """The samples of all records, one after the other along the last axis.

    Attributes:
        starts, pieces: the rows at which segments begin, and those at which the phase is taken afresh.
        record, centre, half: of each segment, its record, the middle of its time and half its span.
        owner: the segment of each sample.
        given: one over the given sigma or else one, as axis × sample; zero where a value is missing.
    """

    def __init__(self, records: Sequence[Telemetry], surveys: Sequence[Survey], fewest: int = 1) -> None:
        self.records = records
        self.firsts = np.cumsum([0, *map(len, records)])
        cuts = [_cut(record.time, found, fewest) for record, found in zip(records, surveys, strict=True)]
        self.starts, self.pieces = (
            np.concatenate([rows + first for rows, first in zip(kind, self.firsts, strict=False)])
            for kind in zip(*cuts, strict=True)
        )
        self.time = np.concatenate([record.time for record in records])
        rates = np.concatenate([record["rates"] for record in records])
        sigma = np.concatenate([record.sigma.get("rates", np.ones((len(record), 3))) for record in records])
        self.has_sigma = all("rates" in record.sigma for record in records)
        self.spin, self.rates = typical_spin(rates), np.nan_to_num(rates.T)
        self.given = np.nan_to_num(np.isfinite(rates) / (sigma if self.has_sigma else 1.0)).T

        self.counts = lengths_of(self.starts, len(self.time))
        self.owner = np.repeat(np.arange(len(self.starts)), self.counts)
        self.record = np.searchsorted(self.firsts, self.starts, "right") - 1
        first, last = self.time[self.starts], self.time[self.starts + self.counts - 1]
        self.centre, self.half = (first + last) / 2, (last - first) / 2
        along = (self.time - self.centre[self.owner]) / np.maximum(self.half, 1e-300)[self.owner]
        self.legendre = np.polynomial.legendre.legvander(along, 2).T * (self.half > 0)[self.owner]
        self.legendre[0] = 1.0
        self.loads = Loads(
            np.zeros(self.rates.shape), np.zeros((0, *self.rates.shape)), np.zeros(0), [{}] * len(records)
        )

    def __len__(self) -> int:
        return len(self.starts)

    def with_lone_samples(self, chosen: np.ndarray) -> Self:
        """Each sample of these segments has a phase of its own."""
        other = copy(self)
        other.pieces = np.union1d(self.pieces, np.flatnonzero(chosen[self.owner]))
        return other

    def under(self, loads: Loads) -> Self:
        other = copy(self)
        other.loads = loads
        return other

    def free_rates(self, places: np.ndarray) -> np.ndarray:
        """The measured ones as axis × sample, less the bias and the loads."""
        return self.rates - places[self.owner, BIAS].T - self.loads.rates(places[self.owner, LOADS])

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sums over each segment's samples, along the last axis."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def phases(self, present: np.ndarray) -> np.ndarray:
        """How many phases each segment takes from its samples."""
        used = np.add.reduceat(present.any(axis=0), self.pieces) > 0
        return np.bincount(self.owner[self.pieces], used, len(self))

    def rows_at(self, places: np.ndarray, weights: np.ndarray, upright: bool) -> np.ndarray:
        """(place + 1) × axis × sample: the Jacobian and then model minus data, with no weights on them."""
        rows, free = np.empty((places.shape[1] + 1, *self.rates.shape)), self.free_rates(places)
        rates = free + places[self.owner, BIAS].T
        states = np.einsum("ts,stk->ks", self.legendre, places[self.owner, STATE].reshape(-1, 3, 2))
        piece = np.repeat(np.arange(len(self.pieces)), lengths_of(self.pieces, len(self.time)))
        for part in self.blocks(places[:, BODY]):
            size = part.stop - part.start
            index = np.minimum(np.arange(part.start, part.start + BLOCK), part.stop - 1)
            arrays = self.time[index], piece[index] - piece[part.start], rates[:, index]
            used = weights[:, index] * (np.arange(BLOCK) < size)
            body = places[self.owner[part.start], BODY]
            found = run(_rows, None, body, states[:, index], self.legendre[:, index], np.bool(upright), *arrays, used)
            found = np.nan_to_num(np.asarray(found)[..., :size], posinf=0.0, neginf=0.0)
            rows[: STATE.stop, :, part], rows[-1, :, part] = found[:-1], found[-1]
        if len(basis := self.loads.basis):  # less what each phase takes up, which moves the rates along their polhode
            axes, moments = rotations.matrices(places[:, AXES])[self.owner], moments_of(places[:, SHAPE])[self.owner]
            own = np.einsum("sij,is->sj", axes, rows[-1] + free)
            along = np.einsum("sij,sj->is", axes, np.cross(moments * own, own) / moments)
            taken, size = (
                np.add.reduceat(np.sum(one * along * weights**2, axis=-2), self.pieces, axis=-1)
                for one in (basis, along)
            )
            rows[STATE.stop : -1] = basis - (taken / (size + 1e-300))[:, None, piece] * along
        return rows

    def roots(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For each segment a square matrix with the same products as its weighted rows."""
        roots = np.zeros((len(self), len(rows), len(rows)))
        for count in np.unique(self.counts):
            for alike in np.array_split(same := np.flatnonzero(self.counts == count), 1 + len(same) * count // 65536):
                index = self.starts[alike, None] + np.arange(count)
                stacked = (
                    (rows[..., index] * weights[:, index]).transpose(2, 1, 3, 0).reshape(len(alike), -1, len(rows))
                )
                roots[alike, : 3 * count] = root_of(stacked)
        return roots

    def moved(self, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The residuals after a step of each segment's place, to first order."""
        return rows[-1] + np.einsum("pas,sp->as", rows[:-1], steps[self.owner])

    def blocks(self, bodies: np.ndarray) -> Iterator[slice]:
        """Runs of whole segments that have one body."""
        ends = self.starts + self.counts
        runs = np.append(1 + np.flatnonzero(np.diff(bodies, axis=0).any(axis=1)), len(self))
        first = 0
        while first < len(self):
            stop = min(np.searchsorted(ends, self.starts[first] + BLOCK, "right"), runs[runs > first][0])
            yield slice(self.starts[first], ends[stop - 1])
            first = stop


def _cut(time: np.ndarray, found: Survey, fewest: int) -> tuple[np.ndarray, np.ndarray]:
    """A pass is one segment, unless it is a fair share of the record, or too long for one call."""
    passes, phases = np.array([rows.start for rows in pass_rows(time)]), pieces(time - time[0], found)
    lengths = lengths_of(phases, len(time))
    share = np.diff(time, prepend=time[0]) / (np.ptp(time) or 1.0)
    share[passes] = 0.0
    most = 1 / np.maximum(np.minimum(np.repeat(lengths, lengths), FEWEST_SAMPLES), fewest)
    starts = cut(cut(passes, np.clip(_PARTS * share, 1e-9, most), np.rint), np.full(len(time), 1 / LONGEST_PIECE))
    return starts, np.union1d(starts, phases)


def _rows(
    _: None,
    body: Array,
    states: Array,
    legendre: Array,
    upright: Array,
    time: Array,
    piece: Array,
    rates: Array,
    weights: Array,
) -> Array:
    def residuals(step: Array) -> Array:
        at = body + step[BODY]
        log_spin, angle = states + jnp.sum(step[STATE].reshape(3, 2, 1) * legendre[:, None], axis=0)
        axes = rotations.to_matrix(rotations.from_rotation_vector(at[AXES]))
        polhodes, measured = (
            Polhodes(moments_of(at[SHAPE]), axes, upright, jnp.exp(log_spin), angle),
            rates - at[BIAS, None],
        )
        return wobble(polhodes, time, piece, measured, weights) - measured

    value, slopes = with_slopes(residuals, jnp.zeros(STATE.stop))
    return jnp.concatenate([slopes, value[None]])
