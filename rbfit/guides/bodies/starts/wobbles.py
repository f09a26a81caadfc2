"""Free motions, thousands at a time, in the numbers that a spectrum shows.

In principal axes with the polhode about axis 3, the momentum's direction is n = (√(r x) cos ψ, √x sin ψ, n₃), and
ω = s n + d (n₁, r n₂, 0), where s = H/I₃, s + r d = H/I₂ and s + d = H/I₁. The path of n depends on d but not on s,
which only adds a turn about n. So the wobble's frequency gives d, the turn's gives s, and no equation need be solved.
"""

from typing import NamedTuple, Self

import numpy as np

_QUARTER = (np.arange(6) + 0.5) * np.pi / 12  # midpoints, which average a periodic function best
_LARGEST_REACH = 0.9995


class Track(NamedTuple):
    """Each array is motion × time, and then a vector or a matrix."""

    rates: np.ndarray
    acceleration: np.ndarray
    view: np.ndarray  # turns a vector that is fixed in space into body axes


class Wobbles(NamedTuple):
    """Each array has a first axis of motions."""

    wobble: np.ndarray  # the mean of dψ/dt: positive about the largest moment, negative about the smallest
    turn: np.ndarray  # the body's mean rate about its momentum; the precession rate is turn + wobble
    roundness: np.ndarray  # r: one for a symmetric body, and near zero for one that spins flat
    angle: np.ndarray  # the widest angle from axis 3 to the momentum, whose squared sine is x
    phase: np.ndarray

    def take(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(field[rows] for field in self))

    def _reach(self) -> np.ndarray:
        return np.minimum(np.sin(self.angle) ** 2, _LARGEST_REACH)

    def _shape(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The nome, d over the wobble's frequency, and the mean and the swing of (dΦ/dt − s)/d, with Φ the turn."""
        x, r = self._reach(), self.roundness
        m = x * (1 - r) / (1 - x * r)
        mean, other = _agm(np.sqrt(1 - m)), _agm(np.sqrt(np.maximum(m, 1e-12)))
        nome = np.exp(-np.pi * mean / other)
        sine = np.sin(_amplitude(_QUARTER[None], nome[:, None]))
        share = (r * x)[:, None] / (1 + np.sqrt((1 - x * r)[:, None] * (1 - m[:, None] * sine**2)))
        return nome, 1 / (mean * np.sqrt(r * (1 - x * r))), share.mean(axis=1), share @ np.cos(2 * _QUARTER) / 3

    def inverse_moments(self) -> np.ndarray:
        """H/I₁, H/I₂ and H/I₃."""
        _, per_wobble, share, _ = self._shape()
        d = self.wobble * per_wobble
        return (self.turn - d * share)[:, None] + np.column_stack([d, self.roundness * d, 0 * d])

    def of_bodies(self, moments: np.ndarray, line: np.ndarray) -> Self:
        """The motions of bodies with these ascending moments, at such a spin that `line` · (wobble, turn) is kept."""
        first, middle, last = np.where(self.wobble[:, None] > 0, 1 / moments, 1 / moments[..., ::-1]).T
        d = np.where(np.abs(first - last) > 1e-6 * last, first - last, 1e-6 * last)
        shaped = self._replace(roundness=np.clip((middle - last) / d, 1e-6, 1.0))
        _, per_wobble, share, _ = shaped._shape()
        wobble, turn = d / per_wobble, last + d * share
        kept, now = line[:, 0] * self.wobble + line[:, 1] * self.turn, line[:, 0] * wobble + line[:, 1] * turn
        factor = np.abs(kept) / np.maximum(np.abs(now), 1e-300)
        return shaped._replace(wobble=wobble * factor, turn=turn * factor)

    def track(self, time: np.ndarray, turning: bool = True) -> Track:
        """In principal axes; space has its third axis along the momentum. Without `turning`, `view` is left empty."""
        nome, per_wobble, share, swing = (part[:, None] for part in self._shape())
        x, r, wobble = self._reach()[:, None], self.roundness[:, None], self.wobble[:, None]
        d, even = wobble * per_wobble, wobble * time + self.phase[:, None]
        s, psi = self.turn[:, None] - d * share, _amplitude(even, nome)
        n1, n2 = np.sqrt(r * x) * np.cos(psi), np.sqrt(x) * np.sin(psi)
        n3 = np.sqrt(1 - n1**2 - n2**2)
        rates = np.stack([(s + d) * n1, (s + r * d) * n2, s * n3], axis=-1)
        change = np.stack([-(s + d) * r * d * n2 * n3, (s + r * d) * d * n1 * n3, s * (r - 1) * d * n1 * n2], axis=-1)
        if not turning:
            return Track(rates, change, np.zeros((0, 0, 3, 3)))
        # The shortest rotation that takes axis 3 to n, after a turn by −Φ about axis 3.
        turn = self.turn[:, None] * time + swing * per_wobble / 2 * np.sin(2 * even)
        cosine, sine = np.cos(turn), np.sin(turn)
        along, across = (n1 * cosine - n2 * sine), (n1 * sine + n2 * cosine)
        a, b = n1 / (1 + n3), n2 / (1 + n3)
        rows = [cosine - a * along, sine - a * across, n1, -sine - b * along, cosine - b * across, n2]
        return Track(rates, change, np.stack([*rows, -along, -across, n3], axis=-1).reshape(*n1.shape, 3, 3))


def _agm(value: np.ndarray) -> np.ndarray:
    """The arithmetic-geometric mean of one and the value, which is π/2K."""
    mean = np.ones_like(value)
    for _ in range(6):
        mean, value = (mean + value) / 2, np.sqrt(mean * value)
    return mean


def _amplitude(even: np.ndarray, nome: np.ndarray) -> np.ndarray:
    """Jacobi's amplitude from an angle that grows evenly, by four terms of its Fourier series."""
    sine, twice_cosine = np.sin(2 * even), 2 * np.cos(2 * even)
    amplitude, before = even, 0.0 * sine
    for order in range(1, 5):
        amplitude = amplitude + 2 * nome**order / (order * (1 + nome ** (2 * order))) * sine
        before, sine = sine, twice_cosine * sine - before
    return amplitude
