"""Move the estimates to where they lie if a small unknown torque acts, where the residuals show that one does."""

import numpy as np

from rbfit.fitting.descent.run import FINE, Descent, descend
from rbfit.fitting.problem.problem import Problem
from rbfit.fitting.uncertainty.covariance import Uncertainty
from rbfit.models.guide import guide_for
from rbfit.models.inertia import MOMENTS, RATIOS

_LINEAR = 0.2  # the residuals' share of the signal up to which first order serves
_FOLLOWS = 1.5  # times the residuals of a freer trajectory
_INERTIA = (*MOMENTS, *RATIOS, "inertia", "axes")


def under_unknown_torque(
    problem: Problem, found: Descent, uncertain: Uncertainty
) -> tuple[Descent, Uncertainty] | None:
    """One step of generalised least squares from the minimum; then the single trajectory that best suits its values."""
    coordinates, samples, texture = problem.coordinates, problem.samples, found.texture
    if samples.batch or not texture.correlated or problem.channel_names != ["rates"] or problem.loss != "squared":
        return None
    if texture.power > _LINEAR**2 * texture.variation or not uncertain.root.size or coordinates.has_priors:
        return None
    owners = np.array(coordinates.owners)[coordinates.indices[0]]
    inertia = guide_for(problem.model_at(found.point)).tumbling_inertia()
    if inertia is None or "w0" not in owners:
        return None
    weights, initial = samples.weights * samples.by_sample(found.weights), np.flatnonzero(owners == "w0")
    each = [
        problem.noise.equations(samples.time[part], found.rows[..., part], weights[:, part], initial, inertia)
        for part in samples.parts
    ]
    equations = [one for one in each if one is not None]
    if len(equations) < len(each) or sum(one.evidence for one in equations) <= 0:
        return None

    whole = coordinates.gathered([one.products for one in equations])
    # In the directions of least squares, so that what was undetermined or held stays so.
    sizes, directions = np.linalg.eigh(uncertain.root.T @ whole[:-1, :-1] @ uncertain.root)
    if not sizes[0] > 1e-12 * sizes[-1]:
        return None
    root = uncertain.root @ directions / np.sqrt(sizes)
    point = np.clip(found.point - root @ (root.T @ whole[:-1, -1]), coordinates.space.lower, coordinates.space.upper)
    moved = _trajectory(problem, found, point)
    if not np.isfinite(moved.cost):
        return None
    grams = []
    for own, one in zip(coordinates.indices, equations, strict=True):
        shift = np.eye(len(own) + 1)
        shift[:-1, -1] = (point - found.point)[own]
        grams.append(shift.T @ one.products @ shift)
    # The torque is seen in one column's worth of bins.
    freedom = np.asarray(sum(one.freedom for one in equations) / 3)
    # What the trajectory has bent to follow the data is uncertain by that much more.
    spread = np.column_stack([root, moved.point - point])
    return moved, uncertain._replace(
        root=root, variance=np.ones(()), spread=spread, normal=whole[:-1, :-1], grams=grams, freedom=freedom
    )


def _trajectory(problem: Problem, found: Descent, point: np.ndarray) -> Descent:
    """With the initial rates refitted. If it then misses the data, with all but the inertia refitted."""
    owners, declared = problem.coordinates.owners, problem.unknowns.declared
    close = descend(problem, point, found.weights, FINE, held=np.array([not declared[name].initial for name in owners]))
    if close.cost < _FOLLOWS**2 * found.cost:
        return close
    inertia = np.isin(owners, _INERTIA)
    loose = descend(problem, np.where(inertia, point, found.point), found.weights, FINE, held=inertia)
    return close if close.cost < _FOLLOWS**2 * loose.cost else loose
