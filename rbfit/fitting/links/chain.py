"""A chain of segments whose states are linked by process noise, with those states integrated out.

Segment k has the residuals `seen[k] @ x[k] + rows[k] @ v`, where v is a step of the parameters with a one appended.
Its link is `x[k] = carry[k] @ x[k − 1] + shake[k] @ ε`, for unit normal ε. A `shake` of zero is an exact link.

This is a Kalman filter and smoother for every v at once. Each stretch of the chain is an `_Element`, and two
neighbours combine into one (Särkkä and García-Fernández, 2021). So the cost is linear in the segments, and NumPy takes
half of them in each call. All is in square roots, since a link may be a billion times looser than a segment's samples.
"""

from typing import NamedTuple

import numpy as np

from rbfit.numerics.triangular import root_of, root_with_unit


class Chain(NamedTuple):
    """The first axis of each array is that of the segments."""

    carry: np.ndarray  # state × state
    shake: np.ndarray  # state × state
    seen: np.ndarray  # residual × state


class Smoothed(NamedTuple):
    """Linear functions of v."""

    states: np.ndarray  # segment × state × v
    noises: np.ndarray  # segment × state × v: the ε of each link
    # For one more shift of a state at a link: the cost's derivative by it, and its second derivative.
    pull: np.ndarray  # segment × state × v
    stiffness: np.ndarray  # segment × state × state


class _Element(NamedTuple):
    """As functions of the state at its start and of v: the state at its end, and the residuals in between."""

    end: np.ndarray
    spread: np.ndarray  # a root of that state's covariance
    residuals: np.ndarray


def marginal(chain: Chain, rows: np.ndarray) -> tuple[np.ndarray, float]:
    """The normal matrix N, with vᵀNv the least sum of squares, and the log determinant that the states add."""
    if not chain.shake.any():
        return _products(rows), 0.0
    elements, rest = _elements(_excited(chain)[0], rows)
    normal, volume = _products(rest), 0.0
    while (count := len(elements.end)) > 1:
        pairs, rest, pivots = _combined(_take(elements, slice(0, count - 1, 2)), _take(elements, slice(1, None, 2)))
        normal, volume = normal + _products(rest), volume + 2 * float(np.log(np.abs(pivots)).sum())
        elements = _Element(
            *map(np.concatenate, zip(pairs, _take(elements, slice(count - count % 2, None)), strict=True))
        )
    return normal + _products(elements.residuals[..., -len(normal) :]), volume


def smoothed(chain: Chain, rows: np.ndarray, also: list[int] | None = None) -> Smoothed:
    """The likeliest states and noises, given all segments. The pull is on those that noise reaches, and on `also`."""
    count, size = chain.carry.shape[:2]
    states, noises, pulls = np.zeros((3, count, size, rows.shape[-1]))
    found = Smoothed(states, noises, pulls, np.zeros((count, size, size)))
    chain, used = _excited(chain, also)
    if not (size := len(used)):
        return found
    elements = _elements(chain, rows)[0]
    before = _take(_scan(elements, forward=True), slice(-1))
    after = _scan(_take(elements, slice(None, None, -1)), forward=False).residuals[-2::-1]
    mean, by_state = before.end[..., size:], after[..., :size]
    # The later residuals, whitened by the spread that the earlier ones leave in the state.
    lower = root_with_unit((by_state @ before.spread).mT).mT
    by_state, misses = np.split(
        np.linalg.solve(lower, np.dstack([by_state, by_state @ mean + after[..., size:]])), [size], 2
    )
    found.pull[:, used] = pull = by_state.mT @ misses
    found.states[:, used] = mean - before.spread @ ((by_state @ before.spread).mT @ misses)
    found.noises[:, used] = -chain.shake.mT @ pull
    found.stiffness[:, used[:, None], used] = by_state.mT @ by_state
    return found


def _excited(chain: Chain, also: list[int] | None = None) -> tuple[Chain, np.ndarray]:
    """Without the states that no noise ever reaches; and which are left."""
    carried, shaken = np.asarray(chain.carry.any(axis=0)), chain.shake.any(axis=0)
    reached = np.asarray(shaken.any(axis=0) | shaken.any(axis=-1))
    reached[also or []] = True
    for _ in reached:
        reached = reached | carried @ reached
    used = np.flatnonzero(reached)
    return Chain(chain.carry[:, used[:, None], used], chain.shake[:, used[:, None], used], chain.seen[..., used]), used


def _elements(chain: Chain, rows: np.ndarray) -> tuple[_Element, np.ndarray]:
    """Each has a segment's residuals and the link to the next, so there is one more. And the other residuals."""
    count, size = chain.carry.shape[:2]
    basis, upper = np.linalg.qr(chain.seen)
    inside = basis.mT @ rows
    end, residuals = np.zeros((2, count + 1, size, size + rows.shape[-1]))
    end[1:-1, :, :size], residuals[1:, : upper.shape[1]] = chain.carry[1:], np.dstack([upper, inside])
    return _Element(end, np.concatenate([chain.shake, np.zeros((1, size, size))]), residuals), rows - basis @ inside


def _combined(first: _Element, second: _Element) -> tuple[_Element, np.ndarray, np.ndarray]:
    """Also the residuals that no longer depend on a state, and the pivots of the noise between the two."""
    count, size, width = first.end.shape
    by_state, carry = second.residuals[..., :size], second.end[..., :size]
    stacked = np.zeros((count, 3 * size, size + width))
    stacked[:, :size, :size], stacked[:, :size, size:] = by_state @ first.spread, by_state @ first.end
    stacked[:, :size, 2 * size :] += second.residuals[..., size:]
    stacked[:, size : 2 * size, :size], stacked[:, 2 * size :, size:] = np.eye(size), first.residuals
    upper = root_of(stacked)
    left = carry @ first.spread @ np.linalg.inv(upper[:, :size, :size])
    end = carry @ first.end - left @ upper[:, :size, size:]
    end[..., size:] += second.end[..., size:]
    spread = root_of(np.concatenate([left.mT, second.spread.mT], axis=1)).mT
    both = _Element(end, spread, upper[:, size : 2 * size, size:])
    return both, upper[:, 2 * size :, 2 * size :], upper[:, :size, :size].diagonal(axis1=1, axis2=2)


def _scan(elements: _Element, forward: bool) -> _Element:
    """Each element combined with all that stand before it in the array, whose order is the chain's if `forward`."""

    def join(earlier: _Element, later: _Element) -> _Element:
        return (_combined(earlier, later) if forward else _combined(later, earlier))[0]

    if (count := len(elements.end)) == 1:
        return elements
    odd = _scan(join(_take(elements, slice(0, count - 1, 2)), _take(elements, slice(1, None, 2))), forward)
    even = join(_take(odd, slice((count - 1) // 2)), _take(elements, slice(2, None, 2)))
    whole = _Element(*map(np.copy, elements))
    for part, odds, evens in zip(whole, odd, even, strict=True):
        part[1::2], part[2::2] = odds, evens
    return whole


def _take(elements: _Element, places: slice) -> _Element:
    return _Element(*(part[places] for part in elements))


def _products(rows: np.ndarray) -> np.ndarray:
    """Segment by segment: BLAS gives one large product to its threads, which are slow to wake on a busy machine."""
    return np.asarray((rows.mT @ rows).sum(axis=0))
