"""What stays constant while the rates wobble, found without the inertia and at any cadence.

Free rotation keeps two quadratic forms of ω constant, the energy and the squared momentum. So the two forms that change
least between nearby samples, for the noise that they let in, are mixtures of those. They drift as the body loses
energy, and jump at a manoeuvre.
"""

from typing import NamedTuple

import numpy as np

_FIRST, _SECOND = np.triu_indices(3)
_MOST_PAIRS = 4000


class Invariants(NamedTuple):
    forms: np.ndarray  # 2 × the six products of components
    contrast: float  # the change of the less steady one, over that of the form that changes most

    def of(self, rates: np.ndarray) -> np.ndarray:
        """Both forms at each sample."""
        return _products(rates) @ self.forms.T


def invariants(rates: np.ndarray, parts: list[slice]) -> Invariants:
    """The steadiest forms within these parts, of which the longest needs a few samples."""
    early, late = _pairs(rates, parts)
    changes = _products(rates[late]) - _products(rates[early])
    unit = np.eye(3)
    slopes = rates[early][:, _FIRST, None] * unit[_SECOND] + rates[early][:, _SECOND, None] * unit[_FIRST]
    noise = np.einsum("nic,njc->ij", slopes, slopes) / len(early)
    whiten = np.linalg.inv(np.linalg.cholesky(noise + (1e-12 * np.trace(noise) + 1e-300) * np.eye(6)))
    changes = kept = changes @ whiten.T
    for _ in range(3):  # leave out the pairs that span a manoeuvre
        sizes, forms = np.linalg.eigh(kept.T @ kept)
        drift = np.linalg.norm(changes @ forms[:, :2], axis=1)
        kept = changes[drift <= 5 * np.median(drift)]
    return Invariants(forms[:, :2].T @ whiten, float(np.sqrt(abs(sizes[1]) / sizes[-1])) if sizes[-1] > 0 else 1.0)


def _products(rates: np.ndarray) -> np.ndarray:
    return rates[:, _FIRST] * rates[:, _SECOND]


def _pairs(rates: np.ndarray, parts: list[slice]) -> tuple[np.ndarray, np.ndarray]:
    """Rows of one part that lie far enough apart for the wobble to have moved on."""
    rows = np.concatenate([np.arange(part.start, part.stop) for part in parts])
    room = np.concatenate([np.arange(part.stop - part.start)[::-1] for part in parts])
    stride = 1 + len(rows) // _MOST_PAIRS
    pairs = [
        (early, early + lag)
        for lag in 2 ** np.arange(max(int(room.max()) // 3, 1).bit_length())
        for early in [rows[room >= lag][::stride]]
    ]
    changes = [np.median(np.linalg.norm(rates[late] - rates[early], axis=1)) for early, late in pairs]
    return next(pair for pair, change in zip(pairs, changes, strict=True) if change >= 0.4 * max(changes))
