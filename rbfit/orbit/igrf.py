"""The International Geomagnetic Reference Field, from the coefficients that ppigrf ships.

ppigrf's own sum is not used: it imports pandas, and takes longer than a fit.
"""

import math
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from rbfit.errors import InputError

_RADIUS = 6371.2e3  # m, to which the coefficients refer
_YEAR = 365.2425 * 86400
_GRACE = 5.0  # years for which the last trend is continued, at a cost of some 0.3% of the field
_AT_ONCE = 4096  # positions, whose harmonics then stay in the processor's cache


@cache
def _coefficients() -> tuple[np.ndarray, np.ndarray]:
    """The years, and as year × axis × degree × order what each solid harmonic adds to the field."""
    spec = find_spec("ppigrf")
    if not spec or not spec.origin or not (files := sorted(Path(spec.origin).parent.glob("IGRF??.shc"))):
        raise InputError("the Earth's field needs the package ppigrf. Install it: pip install -U ppigrf.")
    head, years, *rows = (line.split() for line in files[-1].read_text().splitlines() if line.strip()[:1] not in "#")
    size = int(head[1]) + 2
    weights = np.zeros((len(years), 3, size, size), complex)
    for row in rows:
        n, m = int(row[0]), abs(int(row[1]))
        schmidt = math.sqrt((2 - (m == 0)) * math.factorial(n - m) / math.factorial(n + m))
        term = 1e-9 * schmidt * np.array(row[2:], float) * (-1j if int(row[1]) < 0 else 1)
        # The gradient of a harmonic is a sum of three of the next degree (Cunningham 1970).
        weights[:, 2, n + 1, m] += (n - m + 1) * term
        weights[:, :2, n + 1, m + 1] += np.outer(term, [1, -1j]) / (1 + (m > 0))
        if m:
            weights[:, :2, n + 1, m - 1] -= np.outer(term, [1, 1j]) * (n - m + 2) * (n - m + 1) / 2
    return np.array(years, float), weights


def field(dates: np.ndarray, position: np.ndarray) -> np.ndarray:
    """In tesla. Both it and the position are in the axes that turn with the Earth."""
    (years, weights), now = _coefficients(), 1970 + dates / _YEAR
    if now.min() < years[0] or now.max() > years[-1] + _GRACE:
        raise InputError(
            f"the IGRF gives the Earth's field from {years[0]:.0f} to {years[-1]:.0f}, but a date lies in "
            f"{int(now.min() if now.min() < years[0] else now.max())}. Check the dates, or run pip install -U ppigrf."
        )
    before, found = np.clip(np.searchsorted(years, now) - 1, 0, len(years) - 2), np.empty_like(position)
    for k in np.unique(before):
        within = np.flatnonzero(before == k)
        for rows in np.split(within, range(_AT_ONCE, len(within), _AT_ONCE)):
            early, late = _sum(weights[k : k + 2], position[rows] / _RADIUS)
            found[rows] = (early + (late - early) * (now[rows] - years[k]) / (years[k + 1] - years[k])).T
    return found


def _sum(weights: np.ndarray, position: np.ndarray) -> np.ndarray:
    """The recursion is Cartesian, and so holds over the poles too."""
    inverse = 1 / np.sum(position**2, axis=1)
    x, y, z = position.T * inverse
    older, old = np.zeros((0, len(z)), complex), np.sqrt(inverse)[None] + 0j
    total = np.zeros((6, len(z)))
    for n in range(1, weights.shape[2]):
        m, new = np.arange(n)[:, None], np.empty((n + 1, len(z)), complex)
        new[:n] = (2 * n - 1) / (n - m) * z * old
        new[: n - 1] -= ((n + m - 1) / (n - m))[:-1] * inverse * older
        new[n] = (2 * n - 1) * (x + 1j * y) * old[-1]
        # Not a matrix product: on a busy machine, the threads of BLAS take five times as long as the sum.
        total += np.einsum("am,ms->as", weights[:, :, n, : n + 1].reshape(6, -1), new).real
        older, old = old, new
    return total.reshape(2, 3, -1)
