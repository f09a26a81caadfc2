"""Estimate the noise and the parameters in turn, until both stand still."""

import numpy as np

from rbfit.fitting.descent.run import FINE, Descent, descend
from rbfit.fitting.problem.problem import Problem

_REWEIGHTINGS = 12


def has_weights_to_settle(problem: Problem) -> bool:
    samples = problem.samples
    return not samples.has_sigma.all() and (samples.has_sigma.size > 1 or problem.scale_matters)


def better_weights(problem: Problem, found: Descent) -> np.ndarray:
    unknowns = problem.coordinates.free_count
    return problem.noise.better_weights(problem.samples, found.residuals, found.weights, unknowns, problem.loss)


def settle(problem: Problem, found: Descent) -> Descent:
    if not has_weights_to_settle(problem):
        return found
    evaluations = found.evaluations
    for _ in range(_REWEIGHTINGS):
        weights = better_weights(problem, found)
        change = np.log(weights / found.weights)[problem.samples.points > 0]
        if (np.abs(change).max() if problem.scale_matters else np.ptp(change)) < 1e-3:
            break
        found = descend(problem, found.point, weights, FINE)
        evaluations = evaluations + found.evaluations
    return found._replace(evaluations=evaluations)
