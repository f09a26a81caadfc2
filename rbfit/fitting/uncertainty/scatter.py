"""Widen a joint fit's errors where its records pull apart by more than their noise allows.

Each record pulls on a shared estimate, and at the minimum the pulls cancel. The sum of their squares is the variance
that the scatter between records implies. A record that says nothing of a quantity hardly pulls on it, so it does no
harm, however wild its own estimate is.
"""

import numpy as np

from rbfit.fitting.problem.noise.misfit import exceeds_sigmas
from rbfit.fitting.problem.problem import Problem
from rbfit.fitting.uncertainty.covariance import Uncertainty

# The fit follows a record by its share of the information, which hides that much of its pull. A record that holds
# nearly all has only weak ones to be judged by, and their misfit must not pass for its error.
_MOST_HIDDEN = 0.7
_MOST_DOWNWEIGHTED = 9.0


def with_scatter(problem: Problem, uncertain: Uncertainty, gradients: np.ndarray) -> tuple[Uncertainty, float]:
    """For the quantities with these gradients. Also the most by which an error has grown, if that is beyond chance."""
    influence = gradients @ uncertain.root @ uncertain.root.T
    textbook = np.vecdot(gradients @ uncertain.root, gradients @ uncertain.root) + 1e-300
    own_pulls, own_shares, left = [], [], textbook
    for own, gram in zip(problem.coordinates.indices, uncertain.grams, strict=True):
        restored, part = _downweighting(gram), np.vecdot(influence[:, own] @ gram[:-1, :-1], influence[:, own])
        own_pulls.append(restored * influence[:, own] @ gram[:-1, -1])
        own_shares.append(restored * np.maximum(part, 0.0))
        left = left - part
    if problem.coordinates.has_priors:  # they hold the rest of the information, and do not scatter
        own_pulls.append(np.zeros(len(gradients)))
        own_shares.append(np.maximum(left, 0.0))
    whole = np.sum(own_shares, axis=0) + 1e-300
    share, pulls = own_shares / whole, own_pulls * (textbook / whole)
    pulls -= share * pulls.sum(axis=0)
    variance = np.sum(pulls**2 / (1 - np.minimum(share, _MOST_HIDDEN)), axis=0)
    freedom = np.maximum(1 / (np.sum(share**2, axis=0) + 1e-300) - 1, 1.0)
    spread = gradients @ uncertain.spread
    stated = np.vecdot(spread, spread)
    # Slow noise explains a part of such scatter, but no test can tell how much. So chance is measured by white noise.
    beyond = (
        (variance > stated)
        & (stated > 0)
        & exceeds_sigmas(freedom * variance / (textbook * uncertain.variance), freedom)
    )
    if not beyond.any():
        return uncertain, 1.0
    stretch = _stretch(spread[beyond], np.sqrt(variance[beyond]))
    fewest = np.minimum(uncertain.freedom, freedom[beyond].min())
    ratios = variance[beyond] / stated[beyond]
    factor = float(np.sqrt(ratios[exceeds_sigmas(freedom[beyond] * ratios, freedom[beyond])].max(initial=1.0)))
    return uncertain._replace(spread=uncertain.spread @ stretch, freedom=fewest), factor


def _downweighting(gram: np.ndarray) -> float:
    """The factor by which a record's misfit to the shared values has passed for noise, and so lowered its weight.

    Beyond a limit the record keeps its low weight: it is then flagged, as one of another body would be.
    """
    scale = 1 / np.sqrt(gram.diagonal() + 1e-300)
    scaled = gram * scale * scale[:, None]
    left = 1 - scaled[:-1, -1] @ np.linalg.lstsq(scaled[:-1, :-1], scaled[:-1, -1], rcond=1e-10)[0]
    return float(1 / left) if left > 1 / _MOST_DOWNWEIGHTED else 1.0


def _stretch(spread: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """A map of the error's directions that gives each quantity at least its wanted error.

    One map for estimates and parameters alike keeps a prediction consistent with the error bars.
    """
    stretch = np.eye(spread.shape[1])
    for index in np.argsort(-wanted / np.linalg.norm(spread, axis=1)):
        row = spread[index] @ stretch
        size = np.linalg.norm(row)
        stretch += max(wanted[index] / size - 1, 0.0) * np.outer(stretch @ row, row) / size**2
    return stretch
