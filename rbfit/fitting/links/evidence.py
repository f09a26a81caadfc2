"""The marginal likelihood of a linearised problem, and the sizes of noise that it chooses."""

from collections.abc import Callable, Mapping
from functools import cache, reduce
from math import lgamma

import numpy as np

from rbfit.fitting.links.descent import Detail, Trial, bounded_step
from rbfit.fitting.problem.coordinates import Space

# Odds of 20 to 1: what a further kind of noise has to earn, and the usual mark of strong evidence.
STRONG = float(np.log(20.0))
MEMORY = 0.5  # of a pace or a braking that wanders, as a share of the record
_LIKENESSES = 2.0 ** np.arange(1, 9)  # degrees of freedom of the distribution of noise levels
_SLIGHT = 0.5  # in the logarithm of the evidence: what a size gains by moving one standard error

Sizes = dict[str, float]


def log_evidence(trial: Trial[Detail], volume: float, space: Space) -> float:
    """With the free coordinates integrated out. The gain of a step counts as far as their bounds and reach allow."""
    if not np.isfinite(trial.squares):
        return -np.inf
    free = space.lower < space.upper
    own = trial.normal[:-1, :-1][np.ix_(free, free)] + np.diag(space.reach[free] ** -2.0)
    scale = np.maximum(own.diagonal(), 1e-200) ** -0.5
    sizes = np.maximum(np.linalg.eigvalsh(own * scale * scale[:, None]), 1e-13)
    left = max(trial.squares - bounded_step(trial, space, 0.0)[1], 0.0)
    return float(np.log(scale).sum() - (left + volume + np.log(sizes).sum()) / 2)


def likeliest_sizes(
    evidence: Callable[[Sizes], float], limits: Mapping[str, tuple[float, float]], start: Mapping[str, float]
) -> Sizes:
    """The size of each kind of noise, which is zero unless the evidence for that kind is `STRONG`.

    `limits` has for each kind about the least size that could show, and the most that is plausible. From `start`, each
    round makes the change of one size that gains most.
    """
    ranges = [(float(np.clip(least, 1e-9 * most, most / 2)), most) for least, most in limits.values()]

    @cache
    def score(sizes: tuple[float, ...]) -> float:
        return evidence(dict(zip(limits, sizes, strict=True))) - STRONG * np.count_nonzero(sizes)

    def climbed(sizes: tuple[float, ...], kind: int) -> tuple[float, ...]:
        """By factors of four for as long as the evidence does not fall, and then to the top of a parabola."""

        def at(size: float) -> tuple[float, ...]:
            return (*sizes[:kind], size and min(max(size, ranges[kind][0]), ranges[kind][1]), *sizes[kind + 1 :])

        best = at(sizes[kind] or 2 * ranges[kind][0])
        for factor in (4, 1 / 4):
            tried = best
            while (further := at(tried[kind] * factor)) != tried and score(further) > score(best) - _SLIGHT:
                tried, best = further, max(best, further, key=score)
        if score(best) > score(at(0.0)) - STRONG / 2:
            low, middle, high = (at(best[kind] * factor) for factor in (1 / 2, 1, 2))
            bend = max(2 * score(middle) - score(low) - score(high), 1e-9)
            top = at(best[kind] * 2 ** float(np.clip(np.nan_to_num((score(high) - score(low)) / 2 / bend), -1, 1)))
            best = max(middle, low, high, top, key=score)
        best = max(at(0.0), best, key=score)
        return best if score(best) > score(sizes) + _SLIGHT * bool(best[kind] and sizes[kind]) else sizes

    def polished(sizes: tuple[float, ...]) -> tuple[float, ...]:
        return reduce(climbed, np.flatnonzero(sizes).tolist(), sizes)

    best, kinds = tuple(float(start.get(kind, 0.0)) for kind in limits), range(len(limits))
    while True:
        best = polished(best)
        better = max((climbed(best, kind) for kind in kinds), key=score)
        if better == best and any(best) and not all(best):  # one kind may have taken on the work of another
            lower = tuple(size / 4 for size in best)
            better = polished(max((climbed(lower, kind) for kind in kinds if not best[kind]), key=score))
        if not score(better) > score(best) + _SLIGHT:
            return dict(zip(limits, best, strict=True))
        best = better


def variances(squares: np.ndarray, freedom: np.ndarray) -> tuple[float, np.ndarray]:
    """The typical variance and each group's. They are all the same, or else drawn from an inverse χ²."""
    pooled = (squares.sum() + 1e-300) / (freedom.sum() + 1e-300)
    squares, likeness = squares / pooled, _LIKENESSES[:, None]
    typical = np.full(likeness.shape, np.median((squares + 1e-6) / (freedom + 1e-6)))
    for _ in range(8):
        typical = 1 / np.mean((likeness + freedom) / (likeness * typical + squares), axis=1, keepdims=True)
    before, after = likeness * typical, likeness * typical + squares
    values, index = np.unique(freedom.round(1), return_inverse=True)
    gammas = np.array([[lgamma((one + value) / 2) - lgamma(one / 2) for value in values] for one in _LIKENESSES])
    gammas = gammas[:, index] + (freedom - values[index]) / 2 * np.log((likeness + freedom) / 2)
    evidence = np.sum(gammas + likeness / 2 * np.log(before / 2) - (likeness + freedom) / 2 * np.log(after / 2), axis=1)
    if not evidence[best := evidence.argmax()] + squares.sum() / 2 > STRONG:
        return pooled, np.full(len(squares), pooled)
    return pooled * float(typical[best, 0]), pooled * (after / (likeness + freedom))[best]
