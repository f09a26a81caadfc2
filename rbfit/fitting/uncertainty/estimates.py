"""Each quantity's value and error, and whether the data determines it at all."""

from typing import NamedTuple

import numpy as np

from rbfit.fitting.descent.run import FINE, Descent, descend
from rbfit.fitting.links.torque import with_unknown_torque
from rbfit.fitting.problem.problem import Problem
from rbfit.fitting.uncertainty.assumptions import with_assumed
from rbfit.fitting.uncertainty.covariance import Uncertainty, uncertainty
from rbfit.fitting.uncertainty.quantities import Quantities, quantities_of
from rbfit.fitting.uncertainty.scatter import with_scatter
from rbfit.fitting.uncertainty.steadiness import is_steady
from rbfit.results.result import NOISE

_E_FOLDS = 3.0
_MOVES_WITH_NULL = 1e-6
_FOLLOWS = 1.5  # times the residuals of a freer trajectory


class Estimates(NamedTuple):
    """In a batch each array has a first axis of fits."""

    uncertain: Uncertainty  # of least squares, at the minimum
    reported: Descent  # the minimum itself, unless an unknown torque has moved the estimates
    freedom: np.ndarray  # of the errors, for Student's t
    quantities: Quantities
    values: np.ndarray
    gradients: np.ndarray  # quantity × coordinate
    errors: np.ndarray
    spread: np.ndarray  # quantity × direction
    coordinate_spread: np.ndarray  # coordinate × the same directions
    sources: tuple[str, ...]  # of each direction
    scatter: float  # the largest factor by which the scatter between records has widened an error
    steady: np.ndarray  # the model needs a varying signal, and a constant fits as well
    undetermined: np.ndarray  # by quantity
    usable: np.ndarray  # by quantity: it gets an error bar


@np.errstate(invalid="ignore", over="ignore")  # whatever is not finite gets no error bar, and a flag
def estimate(problem: Problem, found: Descent) -> Estimates:
    coordinates, gauge = problem.coordinates, problem.gauge
    at_minimum, quantities = uncertainty(problem, found), quantities_of(problem, found)
    reported, uncertain = found, at_minimum
    if (soft := with_unknown_torque(problem, found)) is not None:
        reported, uncertain = _one_trajectory(problem, found, soft[1]), uncertainty(*soft)
        # What the trajectory has bent to follow the data is uncertain by that much more. The torque is seen in one
        # column's worth of segments.
        spread = np.column_stack([uncertain.spread, reported.point - soft[1].point])
        uncertain = uncertain._replace(spread=spread, freedom=uncertain.freedom / 3)
    values, gradients = quantities.evaluate(coordinates, reported)
    finite = np.isfinite(values + gradients.sum(axis=-1))
    if not finite.all():
        gradients[~finite] = 0.0
    steady = is_steady(problem, found)

    def undetermined_at(spread: np.ndarray) -> np.ndarray:
        found = _too_wide(problem, quantities, values, spread) | ~finite
        if uncertain.null.size:
            size = np.linalg.norm(gradients * uncertain.scale, axis=1)
            found |= np.linalg.norm(gradients @ uncertain.null, axis=1) > _MOVES_WITH_NULL * size
        if problem.guide.from_variation:
            found |= steady[..., None] & quantities.among(problem.guide.from_variation)
        return found

    scatter = 1.0
    if len(coordinates.indices) > 1 and problem.noise.widens and not found.misfit.exact and problem.linked is None:
        shared = [not name.endswith("]") and not name.startswith("axis_") for name in quantities.names]
        chosen = np.array(shared) & ~undetermined_at(gradients @ uncertain.spread)
        uncertain, scatter = with_scatter(problem, uncertain, gradients[chosen])
    own, spread, sources = uncertain.spread, gradients @ uncertain.spread, (NOISE,) * uncertain.spread.shape[-1]
    if coordinates.free_count < len(coordinates.names):
        own, spread, assumed = with_assumed(problem, found, uncertain, quantities, gradients)
        sources += assumed

    errors, undetermined = np.sqrt(np.vecdot(spread, spread)), undetermined_at(spread)
    usable = np.isfinite(errors) & ~undetermined
    if gauge and gauge.relative:
        usable &= ~quantities.among(gauge.relative)
    if not problem.samples.batch and uncertain.active.any():
        moves = gradients[:, coordinates.free & ~uncertain.active].any(axis=1)
        usable &= moves | ~gradients[:, uncertain.active].any(axis=1)
    return Estimates(
        at_minimum,
        reported,
        uncertain.freedom,
        quantities,
        values,
        gradients,
        errors,
        spread,
        own,
        sources,
        scatter,
        steady,
        undetermined,
        usable,
    )


def _one_trajectory(problem: Problem, found: Descent, soft: Descent) -> Descent:
    """With the soft links' values and its own initial state; if that misses the data, with their inertia alone."""
    initial = np.array([problem.unknowns.declared[name].initial for name in problem.coordinates.owners])
    close = descend(problem, soft.point, found.weights, FINE, held=~initial)
    if not close.cost < _FOLLOWS**2 * found.cost:
        inertia = problem.unknowns.roles == "inertia"
        loose = descend(problem, np.where(inertia, soft.point, found.point), found.weights, FINE, held=inertia)
        close = close if close.cost < _FOLLOWS**2 * loose.cost else loose
    return close._replace(links=soft.links)


def _too_wide(problem: Problem, quantities: Quantities, values: np.ndarray, spread: np.ndarray) -> np.ndarray:
    errors = np.sqrt(np.vecdot(spread, spread))
    too_wide = quantities.too_wide(values, errors)
    # A rate that may as well be zero as several e-folds over the record is beyond any linear error bar, and so is
    # whatever is in proportion to it.
    wild = quantities.is_rate & (2 * errors > np.abs(values))
    if wild.any():
        wild &= errors * problem.samples.time.max(axis=-1, keepdims=True) > _E_FOLDS
        for index in np.flatnonzero(wild.reshape(-1, wild.shape[-1]).any(axis=0)):
            alike = np.abs(np.vecdot(spread, spread[..., index, None, :])) > 0.999 * errors * errors[..., index, None]
            too_wide |= alike & wild[..., index, None]
    return too_wide
