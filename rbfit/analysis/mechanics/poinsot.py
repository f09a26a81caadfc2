"""Poinsot's construction: the energy ellipsoid rolls without slipping on the invariable plane."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from rbfit.analysis.mechanics.free_body import FreeBody, free_body
from rbfit.analysis.mechanics.rolling import Rolling
from rbfit.errors import InputError
from rbfit.models.base import Model
from rbfit.models.bodies.rigid import RigidBody
from rbfit.models.integration.simulation import simulate
from rbfit.models.parts.rotor import Rotor
from rbfit.numerics import rotations
from rbfit.quantities import in_si
from rbfit.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAMPLES = 2000
_PERIODS = 4
_MOST_TURNS = 40  # of the body, in the default span


class Poinsot(Rolling):
    """The torque-free motion from a body's initial rates. Vectors are in the body's (the sensor's) frame, in rad/s.

    Attributes:
        axes, semi_axes: the energy ellipsoid's principal directions, as columns, and its half widths √(2T/Iᵢ).
        normal, distance: the invariable plane, as the body sees it at time zero: along h, at 2T/H.
        polhode: the rates at each of `times`.
        herpolhode: the same points in the plane's own two coordinates, about the foot of the normal.
        plane: those two directions, as rows, at time zero.
        period: of the polhode, in s; infinite on the separatrix.
        measured: a fitted record's rates, scaled back to the initial energy by the fitted loss; else None.
        warnings: those of the fit, if a result was given.
    """

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the ellipsoid and the plane, and save the picture if a path is given."""
        from rbfit.analysis.mechanics.poinsot_figure import poinsot_figure  # Matplotlib is slow to import
        from rbfit.display.figures import saved

        return saved(poinsot_figure(self), path)


def poinsot(body: Model | Result, times: Any = None) -> Poinsot:
    """The polhode, the herpolhode and the invariable plane of a body or of a fit's result.

    Args:
        times: in seconds; by default four periods of the polhode, and at most forty turns.

    >>> import rbfit
    >>> rolling = rbfit.poinsot(rbfit.RigidBody(I1=2.0, I2=3.0, I3=4.0, w0=[0.0, 0.0, 1.5]))
    >>> rolling.distance
    1.5
    """
    free, model = free_body(body), body.model if isinstance(body, Result) else body
    if any(isinstance(part, Rotor) for part in getattr(model, "parts", ())):
        raise InputError("Poinsot's construction is that of a body without a rotor; plot the fit or a simulation.")
    if free.rates is None or not free.rates.any():
        raise InputError("Poinsot's construction needs a body that turns. Give its initial rates (--set w0=X,Y,Z).")
    tensor = (free.axes * free.moments) @ free.axes.T
    momentum = tensor @ free.rates
    twice_energy, size = free.rates @ momentum, np.linalg.norm(momentum)
    period = _period(free)
    if times is None:
        times = np.linspace(0, min(_PERIODS * period, _MOST_TURNS * 2 * np.pi / np.linalg.norm(free.rates)), _SAMPLES)
    times = np.atleast_1d(np.asarray(in_si(times, "s", "times"), float))
    # Unchecked, since a flat body's fitted moments may lie just beyond what a user may give.
    entries = tensor[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    motion = simulate(RigidBody().filled({"inertia": entries, "w0": free.rates, "attitude0": np.zeros(3)}), times)
    polhode = np.asarray(motion["rates"])
    attitudes = rotations.matrices(rotations.rotation_vectors(np.asarray(motion["quaternion"])))
    normal = momentum / size
    first = np.cross(np.eye(3)[np.abs(normal).argmin()], normal)
    plane = np.array([first, np.cross(normal, first)]) / np.linalg.norm(first)
    return Poinsot(
        free.moments,
        free.axes,
        np.sqrt(twice_energy / free.moments),
        normal,
        float(twice_energy / size),
        plane,
        period,
        times,
        polhode,
        np.einsum("nab,nb->na", attitudes, polhode) @ plane.T,
        _measured(body, tensor, twice_energy) if isinstance(body, Result) else None,
        body.warnings if isinstance(body, Result) else (),
    )


def _period(body: FreeBody) -> float:
    from scipy.special import ellipkm1

    order = np.argsort(body.moments)
    (small, middle, large), squares = body.moments[order], (body.rates @ body.axes)[order] ** 2
    moments = np.array([small, middle, large])
    # The squared pace of the elliptic functions about the largest axis, and about the smallest. The greater applies.
    paces = (
        np.array(
            [
                (large - middle) * np.sum(moments * (moments - small) * squares),
                (middle - small) * np.sum(moments * (large - moments) * squares),
            ]
        )
        / moments.prod()
    )
    return float(4 * ellipkm1(np.ptp(paces) / paces.max()) / np.sqrt(paces.max())) if paces.max() > 0 else np.inf


def _measured(result: Result, tensor: np.ndarray, twice_energy: float) -> np.ndarray | None:
    """Drag shrinks the ellipsoid. Undoing the fitted shrinkage, not each sample's own, leaves the misfit visible."""
    record = result.data[0]
    if "rates" not in result.residuals or "rates" not in record:
        return None
    bias = result.model.values().get("bias")
    rates = record["rates"] - (0.0 if bias is None else bias)
    fitted = rates - result.residuals["rates"][: len(record)]
    scaled = rates * np.sqrt(twice_energy / np.vecdot(fitted, fitted @ tensor))[:, None]
    return scaled[np.isfinite(scaled).all(axis=1)]  # type: ignore[no-any-return]
