"""The covariance of the coordinates, from a scaled singular value decomposition of the Jacobian."""

from typing import Any, NamedTuple

import numpy as np

from rbfit.fitting import correlation, losses, noise
from rbfit.fitting.problem import Descent, Problem
from rbfit.fitting.thresholds import exceeds_sigmas

_WELL_CONDITIONED = 1e-7  # down to this ratio of eigenvalues, JᵀJ itself keeps enough digits
_SINGULAR = 1e-10  # below this ratio of singular values, a direction is undetermined
_QR_CHUNK = 16_384


class Decomposition(NamedTuple):
    """J·diag(scale) = U·diag(singular)·directionsᵀ. Any leading axes are separate fits."""

    scale: np.ndarray
    singular: np.ndarray
    directions: np.ndarray
    pull: np.ndarray  # Jᵀr

    @classmethod
    def of_normal(cls, normal: np.ndarray) -> "Decomposition":
        """From JᵀJ with Jᵀr as its last column."""
        diagonal = np.diagonal(normal, axis1=-2, axis2=-1)
        scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        squares, directions = np.linalg.eigh(normal[..., :-1] * scale[..., :, None] * scale[..., None, :])
        return cls(scale, np.sqrt(np.abs(squares)), directions, normal[..., -1])

    @property
    def well_conditioned(self) -> np.ndarray:
        return self.singular[..., 0] ** 2 > _WELL_CONDITIONED * self.singular[..., -1] ** 2

    def root(self) -> np.ndarray:
        """W with W Wᵀ = (JᵀJ)⁻¹."""
        return self.scale[..., :, None] * self.directions / self.singular[..., None, :]


class Uncertainty(NamedTuple):
    root: np.ndarray  # coordinate × direction: the textbook covariance is root rootᵀ · variance
    variance: float  # of a weighted residual; NaN if it cannot be had
    widening: np.ndarray | None  # direction × direction, for correlated residuals
    null: np.ndarray  # coordinate × direction that the data does not determine, each a unit vector once scaled
    scale: np.ndarray  # the size of a coordinate's step that changes the residuals by one
    response: np.ndarray  # coordinate × coordinate: how each estimate moves with each assumed value
    active: np.ndarray  # free coordinates that a bound holds back
    decrement: float  # what a full Gauss–Newton step would still gain in the sum of squares
    freedom: float  # for Student's t; infinite where the noise is given
    texture: noise.Texture
    rho: float  # the noise's lag-one correlation, where it was allowed for
    excess: float  # χ² per degree of freedom, where it is too large for the given sigmas; else 1

    def spread(self) -> np.ndarray:
        """S with S Sᵀ the covariance that is due to the noise."""
        root = self.root * np.sqrt(self.variance)
        return root if self.widening is None else root @ np.linalg.cholesky(self.widening)


def uncertainty(problem: Problem, found: Descent, widen: bool = True, hold_active: bool = True) -> Uncertainty:
    coordinates, space = problem.coordinates, problem.coordinates.space
    count, free = len(found.point), coordinates.free
    blocks = [found.blocks[record, ..., :size] for record, size in enumerate(problem.counts)]
    points = int(problem.points.sum())
    texture = noise.texture(problem, found)
    residuals = [block[-1] for block in blocks]
    if problem.loss != "squared":
        residuals = [r * losses.weight(problem.loss, r) for r in residuals]
    measured = np.concatenate([r.ravel() for r in residuals]) if len(blocks) > 1 else residuals[0]
    squares = float(np.vecdot(measured, measured).sum())
    curvature = 1.0
    if problem.loss != "squared":
        curvature = max(float(losses.curvature(problem.loss, found.residuals[problem.present]).mean()), 0.05)

    prior = np.zeros((count + 1, count))
    if coordinates.has_priors:
        prior[:-1] = np.diag(coordinates.slopes(found.point) * space.prior_weight)
        prior[-1] = (coordinates.physical(found.point) - space.prior_mean) * space.prior_weight
    normal = prior[:-1] @ prior.T
    for indices, block, residual in zip(coordinates.indices, blocks, residuals, strict=True):
        by_column = block[:-1].transpose(1, 0, 2)
        normal[indices[:, None], indices] += curvature * (by_column @ by_column.transpose(0, 2, 1)).sum(axis=0)
        normal[indices, -1] += np.vecdot(block[:-1], residual).sum(axis=-1)
    active = free & (
        ((found.point <= space.lower) & (normal[:, -1] > 0)) | ((found.point >= space.upper) & (normal[:, -1] < 0))
    )
    moving = np.flatnonzero(free & ~active if hold_active else free)

    parts = Decomposition.of_normal(normal[moving[:, None], np.append(moving, count)])
    if moving.size and not parts.well_conditioned:
        triangle = _triangle(coordinates.indices, blocks, prior[:-1] / np.sqrt(curvature))
        _, singular, rows = np.linalg.svd(triangle[:, moving] * parts.scale * np.sqrt(curvature), full_matrices=False)
        parts = parts._replace(singular=singular[::-1], directions=rows[::-1].T)
    kept = parts.singular > _SINGULAR * parts.singular.max(initial=0.0)
    root, null, scale = np.zeros((count, kept.sum())), np.zeros((count, (~kept).sum())), np.zeros(count)
    root[moving] = parts._replace(singular=parts.singular[kept], directions=parts.directions[:, kept]).root()
    null[moving] = parts.scale[:, None] * parts.directions[:, ~kept]
    scale[moving] = parts.scale
    response = -root @ (root.T @ normal[:, :-1]) + np.eye(count)
    pull = root.T @ normal[:, -1]

    # Priors carry their share of the fit; the rest of its rank comes out of the data's degrees of freedom.
    freedom = points - root.shape[1] + float(np.sum((prior[:-1] @ root) ** 2))
    variance, excess = (squares / freedom / curvature if freedom > 0.5 else np.nan), 1.0
    # Data without noise still leaves the rounding of the arithmetic.
    variance = float(np.maximum(variance, max(1e-6 * noise.rounding_floor(problem, found.weights), 1e-60)))
    if problem.has_sigma[problem.points > 0].all():
        too_large = freedom > 0.5 and exceeds_sigmas(squares / curvature, freedom)
        excess = variance if too_large else 1.0
        variance, freedom = (variance, freedom) if too_large and widen else (1.0, np.inf)

    widening, rho = None, 0.0
    is_exact = texture.power <= noise.rounding_floor(problem, found.weights)
    if widen and texture.correlated and root.size and np.isfinite(variance) and not is_exact:
        basis = [
            np.tensordot(root[indices].T * np.sqrt(curvature), block[:-1], 1)
            for indices, block in zip(coordinates.indices, blocks, strict=True)
        ]
        widening, rho, freedom = correlation.widening(basis, residuals, points)
    if is_exact:
        texture = texture._replace(lag_one=np.zeros(()))
    return Uncertainty(
        root, variance, widening, null, scale, response, active, float(pull @ pull), freedom, texture, rho, excess
    )


def _triangle(indices: np.ndarray, blocks: list[np.ndarray], prior_rows: np.ndarray) -> np.ndarray:
    """R of the QR factorisation of the whole Jacobian, a piece at a time."""
    triangle: Any = prior_rows
    for own, block in zip(indices, blocks, strict=True):
        for first in range(0, block.shape[-1], _QR_CHUNK):
            local = np.linalg.qr(block[:-1, :, first : first + _QR_CHUNK].reshape(len(own), -1).T, mode="r")
            rows = np.zeros((len(local), len(prior_rows)))
            rows[:, own] = local
            triangle = np.linalg.qr(np.vstack([triangle, rows]), mode="r")
    return triangle
