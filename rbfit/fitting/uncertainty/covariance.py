"""The covariance of the coordinates, from a scaled decomposition of the Jacobian and from the problem's noise model."""

from typing import NamedTuple

import numpy as np

from rbfit.fitting.descent.run import Descent
from rbfit.fitting.problem import losses
from rbfit.fitting.problem.noise.misfit import exceeds_sigmas
from rbfit.fitting.problem.noise.white import ScoreCovariance, gram
from rbfit.fitting.problem.problem import Problem
from rbfit.numerics.triangular import root_of

_WELL_CONDITIONED = 1e-7  # down to this ratio of eigenvalues, JᵀJ itself keeps enough digits
_SINGULAR = 1e-10  # below this ratio of singular values, a direction is undetermined
_QR_CHUNK = 16_384
_PARTS = 8
_BEYOND_CHANCE = 12.0  # times the variance that the noise model expects


class Uncertainty(NamedTuple):
    """In a batch each array has a first axis of fits. They share their shapes, so some may not be `regular`."""

    root: np.ndarray  # coordinate × direction: the textbook covariance is root rootᵀ · variance
    variance: np.ndarray  # of a weighted residual; NaN if it cannot be had
    spread: np.ndarray  # S, with S Sᵀ the covariance that is due to the noise
    widened: np.ndarray  # whether that allows for noise that is not white
    null: np.ndarray  # coordinate × direction that the data does not determine, each a unit vector once scaled
    scale: np.ndarray  # the size of a coordinate's step that changes the residuals by one
    normal: np.ndarray  # JᵀJ with the priors
    grams: list[np.ndarray]  # each record's products of its Jacobian's rows and its residuals
    active: np.ndarray  # free coordinates that a bound holds back
    regular: np.ndarray  # no bound is active, and no direction is nearly undetermined
    decrement: np.ndarray  # what a full Gauss–Newton step would still gain in the sum of squares
    freedom: np.ndarray  # for Student's t; infinite where the noise is given
    rho: np.ndarray  # the noise's lag-one correlation, where the residuals show one and it was allowed for
    excess: np.ndarray  # χ² per degree of freedom, where it is too large for the given sigmas; else 1

    @property
    def response(self) -> np.ndarray:
        """Coordinate × coordinate: how each estimate moves with each assumed value."""
        return np.eye(len(self.root)) - self.root @ (self.root.T @ self.normal)


@np.errstate(invalid="ignore", divide="ignore")
def uncertainty(problem: Problem, found: Descent, hold_active: bool = True) -> Uncertainty:
    samples, coordinates, space = problem.samples, problem.coordinates, problem.coordinates.space
    rows = scores(problem, found)
    grams = [gram(rows[..., part]) for part in samples.parts]
    whole = coordinates.gathered(grams) if found.links is None else found.links.root.T @ found.links.root
    normal, gradient, squares = whole[..., :-1, :-1], whole[..., :-1, -1], whole[..., -1, -1]
    prior = coordinates.slopes(found.point) * space.prior_weight if coordinates.has_priors else space.prior_weight
    if coordinates.has_priors:
        normal = normal + np.diag(prior**2)
        gradient = gradient + prior * (coordinates.physical(found.point) - space.prior_mean) * space.prior_weight
    active = coordinates.free & np.where(gradient > 0, found.point <= space.lower, found.point >= space.upper)
    moving = coordinates.free & ~active if hold_active and not samples.batch else coordinates.free
    root, null, scale, conditioned = _decomposed(problem, found, rows, normal, prior, moving)
    pull = (gradient[..., None, :] @ root)[..., 0, :]
    if hold_active and not samples.batch and (undamped := active & (problem.unknowns.roles == "damping")).any():
        # No damping is an answer like any other, with an error, unless the energy clearly rises.
        opened = _decomposed(problem, found, rows, normal, prior, moving | undamped)
        beyond = np.sum((gradient @ opened[0]) ** 2) - pull @ pull
        if not exceeds_sigmas(beyond * samples.total / (squares + 1e-300), float(undamped.sum())):
            (root, null, scale, conditioned), moving, active = opened, moving | undamped, active & ~undamped

    # Priors carry their share of the fit; the rest of its rank comes out of the data's degrees of freedom.
    freedom = samples.total - float(samples.absorbed + root.shape[-1])
    by_means = found.links is not None and found.links.freedom is not None
    if found.links is not None and found.links.freedom is not None:
        freedom, own = np.asarray(float(found.links.freedom)), np.pad(coordinates.indices, ((0, 0), (0, 1)))
        own[:, -1] = -1
        grams = [gram(part.T[its, None]) for part, its in zip(np.split(found.links.root, len(own)), own, strict=True)]
    if coordinates.has_priors:
        freedom = freedom + np.sum((prior[:, None] * root) ** 2)
    # Data without noise still leaves the rounding of the arithmetic.
    variance = np.maximum(squares / np.where(freedom > 0.5, freedom, np.nan), 1e-6 * found.misfit.rounding + 1e-60)
    slow = None
    if root.size and not found.misfit.exact.all() and not by_means:
        # A coordinate that is held absorbs none of the noise.
        absorbing = np.append(moving[coordinates.indices].any(axis=0), True)[:, None, None]
        slow = problem.noise.score_covariance(samples, rows if absorbing.all() else rows * absorbing, freedom)
    excess = np.ones_like(variance)
    has_sigmas = samples.has_sigma.any() and (samples.has_sigma | (samples.points == 0)).all()
    # Given sigmas, and links that hold the slow noise, stand until the residuals plainly contradict them.
    if slow is not None and (has_sigmas or problem.links_slow_noise):
        slow = slow._replace(matters=slow.matters & found.misfit.correlated)
    if not by_means and has_sigmas:
        too_large = (freedom > 0.5) & exceeds_sigmas(squares, freedom)
        excess, rescaled = np.where(too_large, variance, 1.0), too_large & problem.noise.widens
        variance, freedom = np.where(rescaled, variance, 1.0), np.where(rescaled, freedom, np.inf)

    spread, widened, rho = root * np.sqrt(variance)[..., None, None], np.zeros(samples.batch, bool), 0.0 * excess
    if slow is not None and (widened := slow.matters & ~found.misfit.exact & np.isfinite(variance)).any():
        widening = _widening(problem, root, slow)
        freedom = np.where(widened, np.minimum(freedom, slow.freedom), freedom)
        if not samples.batch and found.misfit.correlated:
            widening, freedom = _with_ringing(problem, rows, root / np.sqrt(variance), widening, freedom)
        spread = np.where(widened[..., None, None], spread @ widening, spread)
        rho = np.where(widened & found.misfit.correlated, slow.rho, 0.0)
    regular = conditioned & ~active.any(axis=-1)
    decrement = np.vecdot(pull, pull)
    return Uncertainty(
        root, variance, spread, widened, null, scale, normal, grams, active, regular, decrement, freedom, rho, excess
    )


def scores(problem: Problem, found: Descent) -> np.ndarray:
    """The rows, with those of a robust loss scaled so that the formulas of least squares give an M-estimator's."""
    if problem.loss == "squared":
        return found.rows
    curvature = max(float(losses.curvature(problem.loss, found.residuals[problem.samples.present]).mean()), 0.05)
    rows = found.rows * np.sqrt(curvature)
    rows[-1] *= losses.weight(problem.loss, found.residuals) / curvature
    return rows


def _decomposed(
    problem: Problem, found: Descent, rows: np.ndarray, normal: np.ndarray, prior: np.ndarray, moving: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """`root`, `null` and `scale`, and whether JᵀJ was enough to find them."""
    batch, every = problem.samples.batch, moving.all()
    own = normal if every else normal[..., moving, :][..., moving]
    diagonal = own.diagonal(axis1=-2, axis2=-1)
    scale = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    scaled = own * scale[..., :, None] * scale[..., None, :]
    squares, directions = np.linalg.eigh(_finite(scaled) if batch else scaled)
    conditioned = (squares[..., :1] > _WELL_CONDITIONED * squares[..., -1:]).all(axis=-1)
    singular, lacking = np.sqrt(np.abs(squares)), 0
    if not batch and not conditioned:
        links = found.links
        triangle = _triangle(problem, rows, prior) if links is None else np.vstack([links.root[:, :-1], np.diag(prior)])
        _, singular, turned = np.linalg.svd(triangle[:, moving] * scale, full_matrices=False)
        singular, directions = singular[::-1], turned[::-1].T
        lacking = int(np.sum(singular <= _SINGULAR * singular[-1]))
    vectors = scale[..., :, None] * directions
    if not every:
        vectors, scale = np.eye(len(moving))[:, moving] @ vectors, scale @ np.eye(len(moving))[moving]
    return vectors[..., lacking:] / singular[..., None, lacking:], vectors[..., :lacking], scale, conditioned


def _finite(matrices: np.ndarray) -> np.ndarray:
    """One fit that has failed must not stop the decomposition of a batch."""
    return np.where(np.isfinite(matrices), matrices, 0.0)


def _triangle(problem: Problem, rows: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """R of the QR factorisation of the whole Jacobian, a piece at a time."""
    pieces = [np.diag(prior)]
    for own, part in zip(problem.coordinates.indices, problem.samples.parts, strict=True):
        block = rows[:-1, :, part]
        for first in range(0, block.shape[-1], _QR_CHUNK):
            local = root_of(block[..., first : first + _QR_CHUNK].reshape(len(own), -1).T)
            pieces.append(np.zeros((len(local), len(prior))))
            pieces[-1][:, own] = local
    return root_of(np.vstack(pieces))


def _widening(problem: Problem, root: np.ndarray, slow: ScoreCovariance) -> np.ndarray:
    """The factor on the textbook's spread. No direction gets narrower."""
    relative = root.swapaxes(-2, -1) @ problem.coordinates.gathered(slow.covariances) @ root
    sizes, directions = np.linalg.eigh(_finite(relative))
    sizes = np.clip(sizes, 1.0, np.maximum(slow.largest, 1.0)[..., None])
    return directions * np.sqrt(sizes)[..., None, :]


def _with_ringing(
    problem: Problem, rows: np.ndarray, root: np.ndarray, widening: np.ndarray, freedom: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Noise that rings at the signal's own frequency hides among its scale, but makes parts of a record pull apart."""
    pulls = []
    for own, part in zip(problem.coordinates.indices, problem.samples.parts, strict=True):
        edges = np.unique(np.arange(_PARTS) * (part.stop - part.start) // _PARTS)
        products = np.einsum("dcs,cs->ds", rows[:-1, :, part], rows[-1, :, part])
        pulls.append(root[own].T @ np.add.reduceat(products, edges, axis=1))
    relative = np.linalg.solve(widening, np.hstack(pulls))
    excess, axes = np.linalg.eigh(relative @ relative.T)
    if not excess[-1] > _BEYOND_CHANCE:
        return widening, freedom
    return widening @ axes * np.sqrt(np.maximum(excess, 1.0)), np.minimum(freedom, _PARTS - 1.0)
