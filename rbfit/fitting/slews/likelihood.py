"""One record of slews as a chain: its segments share the momentum, but for what these kinds of noise add.

| kind | what it is | its size is a share of |
|---|---|---|
| `kicks` | an unknown torque, whose effects add up over the record | the fastest slew's momentum |
| `torque` | one that wanders, summed over the record | the same |
| `turning` | an error of the measured turn, for each radian | the same |
| `timing` | a jitter between the times of the gyro and of the wheels | the step between samples |
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbfit.fitting.links import chain
from rbfit.fitting.links.chain import Chain
from rbfit.fitting.links.evidence import MEMORY, Sizes
from rbfit.fitting.problem.noise.misfit import EXACT
from rbfit.fitting.slews.balance import Balance
from rbfit.fitting.slews.track import MeasuredTurn

KINDS = ("kicks", "torque", "turning", "timing")
OUTLIER = 5.0  # standard deviations
_SEGMENTS = 256
_UNKNOWN = 1e3  # the size of a link across a gap
_TAILS = 4.0  # degrees of freedom of the links and of the tracker's pieces
_BEYOND = 0.3  # so wide that a wrong input still shows as a body that cannot be
_MEDIAN_SIZE = 0.6745


@dataclass(frozen=True)
class Slews:
    """The noise of one record. The rates' is the gyro's and the tachometers' together."""

    track: MeasuredTurn
    usable: np.ndarray  # sample × axis
    level: np.ndarray  # of each axis, in rad/s
    kept: np.ndarray  # sample × axis: what is no outlier
    slack: np.ndarray | float = 1.0  # of each link
    pieces: np.ndarray | float = 0.0  # the weight of each piece of the tracker
    # The tachometers' part of each residual, and the gains at which that was found.
    tachometers: np.ndarray | float = 0.0
    gains: np.ndarray | float = 0.0

    @classmethod
    def first(cls, track: MeasuredTurn, usable: np.ndarray, found: Balance) -> "Slews":
        usable = np.repeat(usable[:, None], 3, axis=1)
        return cls(track, usable, np.ones(3), usable).with_levels(found)

    @cached_property
    def fastest(self) -> float:
        return float(np.abs(self.track.rates).max()) or 1.0

    @cached_property
    def _firsts(self) -> np.ndarray:
        """The first sample of each segment."""
        count = len(self.track.time)
        return np.union1d(np.arange(0, count, -(-count // _SEGMENTS)), np.flatnonzero(self.track.steps == 0))

    @cached_property
    def _owner(self) -> np.ndarray:
        return np.searchsorted(self._firsts, np.arange(len(self.track.time)), "right") - 1

    @cached_property
    def _progress(self) -> np.ndarray:
        """The share of the record that has passed at each sample, not counting its gaps."""
        return np.cumsum(self.track.steps) / self.track.steps.sum()

    def _by_segment(self, values: np.ndarray) -> np.ndarray:
        """From sample × axis × column to segment × residual × column."""
        places = np.arange(len(values)) - self._firsts[self._owner]
        padded = np.zeros((len(self._firsts), places.max() + 1, *values.shape[1:]))
        padded[self._owner, places] = values
        return padded.reshape(len(padded), -1, values.shape[-1])

    def _seen(self, found: Balance) -> np.ndarray:
        """sample × axis × state."""
        since = self._progress - self._progress[self._firsts][self._owner]
        return self.fastest * np.dstack([found.response, found.response * since[:, None, None]])

    def misses(self, found: Balance) -> np.ndarray:
        """A larger inertia must get no credit for making the tachometers' noise look smaller."""
        growth = found.gains.copy()
        growth[:, -1] -= self.gains
        return found.misses - np.asarray(self.tachometers)[..., None] * growth

    def weights(self, sizes: Sizes) -> np.ndarray:
        """For all usable values, outliers too."""
        jitter = sizes.get("timing", 0.0) * np.median(np.diff(self.track.time)) * self.track.changes
        return self.usable / np.hypot(self.level, jitter)

    def links(self, found: Balance, sizes: Sizes) -> tuple[Chain, np.ndarray]:
        """The states are the shift of the momentum and the wandering torque. Also the rows."""
        track, firsts, unit = self.track, self._firsts, np.eye(3)
        elapsed = np.diff(self._progress[firsts], prepend=0.0)[:, None, None]
        turned = np.diff(np.cumsum(np.linalg.norm(track.turns, axis=1))[firsts], prepend=0.0)[:, None, None]
        kept = np.exp(-elapsed / MEMORY) * (firsts > 0)[:, None, None]
        carry, shake = np.zeros((2, len(firsts), 6, 6))
        carry[:, :3, :3], carry[:, :3, 3:], carry[:, 3:, 3:] = unit, elapsed * unit, kept * unit
        kicks = np.hypot(sizes.get("kicks", 0.0) * np.sqrt(elapsed), sizes.get("turning", 0.0) * turned)
        shake[:, :3, :3] = kicks * np.reshape(self.slack, (-1, 1, 1)) * unit
        shake[(track.steps[firsts] == 0) & (firsts > 0), :3, :3] = _UNKNOWN * unit
        shake[:, 3:, 3:] = sizes.get("torque", 0.0) * np.sqrt(1 - kept**2) * unit
        weights = (self.weights(sizes) * self.kept)[..., None]
        return Chain(carry, shake, self._by_segment(self._seen(found) * weights)), self._by_segment(
            self.misses(found) * weights
        )

    def tracker_rows(self, found: Balance, weighted: bool = True) -> np.ndarray:
        """piece × axis × column. The tracker's noise cancels between the steps of a piece."""
        pieces = np.unique(self.track.piece[self.track.piece > 0])
        rows = np.tensordot(self.track.piece == pieces[:, None], found.drifts, 1)
        return rows * np.reshape(self.pieces if weighted else 1.0, (-1, 1, 1))

    def other_rows(self, found: Balance) -> np.ndarray:
        """The tracker's, and one that holds the largest moment near the sum of the others if it goes beyond that.

        A moment that no slew shows would otherwise grow without end, since that hides the tachometers' noise.
        """
        axis = np.linalg.eigh(found.tensor[..., -1])[1][:, -1]
        largest = np.einsum("i,ijc,j->c", axis, found.tensor, axis)
        others = np.trace(found.tensor) - largest
        excess = np.append((largest / largest[-1] - others / others[-1])[:-1], np.log(abs(largest[-1] / others[-1])))
        return np.vstack([self.tracker_rows(found).reshape(-1, len(excess)), excess * (excess[-1] > 0) / _BEYOND])

    def marginal(self, found: Balance, sizes: Sizes) -> tuple[np.ndarray, float]:
        """The normal matrix, and twice what the states and the noise's size take from the log likelihood."""
        normal, volume = chain.marginal(*self.links(found, sizes))
        rows = self.other_rows(found)
        return normal + rows.T @ rows, volume - 2 * float(np.log(self.weights(sizes)[self.kept]).sum())

    def smoothed(self, found: Balance, sizes: Sizes) -> tuple[np.ndarray, np.ndarray]:
        """With the likeliest momentum: each sample's rows without their weights, and each link's whitened ones."""
        smooth = chain.smoothed(*self.links(found, sizes))
        return self.misses(found) + self._seen(found) @ smooth.states[self._owner], smooth.noises

    def with_levels(self, found: Balance) -> "Slews":
        """From second differences, which no torque reaches, in the calmer half of the record."""
        rows = self.usable.all(axis=1)
        rates = self.track.rates[rows]
        calm = np.linalg.norm(rates[2:] + rates[:-2], axis=1) + np.linalg.norm(rates[2:] - rates[:-2], axis=1)
        bends = np.abs(np.diff(found.misses[rows, :, -1], 2, axis=0)[calm <= np.median(calm)]) / np.sqrt(6)
        level = np.sqrt(np.mean(np.minimum(bends, OUTLIER * np.quantile(bends, 0.68, axis=0)) ** 2, axis=0))
        drifts = np.linalg.norm(self.tracker_rows(found, False)[..., -1], axis=1) / np.sqrt(3)
        typical = (np.median(drifts) if drifts.size else 0.0) + EXACT
        pieces = np.sqrt((_TAILS + 3) / (_TAILS * typical**2 + 3 * drifts**2))
        return replace(self, level=np.maximum(level, EXACT * self.fastest), pieces=pieces)

    def reweighed(self, found: Balance, sizes: Sizes) -> "Slews":
        """Without gross values, and with the links slack where they have to jump."""
        misses, noises = self.smoothed(found, sizes)
        scaled = np.abs(misses[..., -1]) * self.weights(sizes)
        limit = OUTLIER * max(float(np.median(scaled[self.usable])) / _MEDIAN_SIZE, 1.0)
        jumps = np.sum(noises[:, :3, -1] ** 2, axis=1) * np.square(self.slack)
        slack = np.sqrt(np.maximum((_TAILS + jumps) / (_TAILS + 3), 1.0))
        kept = self.usable & (scaled < limit)
        rows = self.usable.all(axis=1)
        whole = kept[rows][2:] & kept[rows][1:-1] & kept[rows][:-2]
        bends, wheels = (np.diff(one[rows], 2, axis=0) * whole for one in (misses[..., -1], found.by_wheels))
        share = np.clip(np.sum(bends * wheels, axis=0) / (np.sum(bends**2, axis=0) + 1e-300), 0.0, 1.0)
        own = {"tachometers": share * misses[..., -1] * kept, "gains": found.gains[:, -1]}
        return replace(self.with_levels(found), kept=kept, slack=slack, **own)
