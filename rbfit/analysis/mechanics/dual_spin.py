"""The steady spins of a craft with a wheel of constant momentum h. In each, H = Iω + h lies along ω."""

from typing import NamedTuple

import numpy as np

_NEGLIGIBLE = 1e-12  # relative


class Steady(NamedTuple):
    """A steady spin, in principal axes."""

    direction: np.ndarray
    curvatures: np.ndarray  # of the energy on the sphere of constant |H|, in 1/s. Their product is the wobble's λ².
    lyapunov: np.ndarray


def steady_spin(moments: np.ndarray, wheel: np.ndarray, index: int, spin: float) -> Steady | None:
    """The one that lies nearer to this axis than to the others, on the side of the spin's sign; None if none does."""
    rates = _rates(moments, wheel, index, spin) if spin else np.zeros(3)
    if rates is None:
        return None
    momentum = moments * rates + wheel
    size = float(np.linalg.norm(momentum))
    direction = rates / abs(spin) if spin else wheel / size
    if np.abs(direction[index]) < np.abs(direction).max() * (1 - 1e-9):
        return None
    along = momentum / size if size else direction
    plane = np.linalg.svd(along[None])[2][1:]
    curvatures = np.linalg.eigvalsh((plane * (size / moments - rates @ along)) @ plane.T)
    curvatures[np.abs(curvatures) <= _NEGLIGIBLE * (abs(spin) + size / moments.min())] = 0.0
    # At rest the energy itself bounds a disturbance.
    lyapunov = moments * (moments - momentum @ rates / spin**2) if spin else moments * moments.max()
    return Steady(direction, curvatures, np.where(np.abs(lyapunov) > _NEGLIGIBLE * moments.max() ** 2, lyapunov, 0.0))


def _rates(moments: np.ndarray, wheel: np.ndarray, index: int, spin: float) -> np.ndarray | None:
    from scipy.optimize import root

    size = abs(spin) * moments.max() + np.linalg.norm(wheel)

    def misfit(unit: np.ndarray) -> np.ndarray:
        return np.append(np.cross(moments * spin * unit + wheel, unit) / size, unit @ unit - 1)

    found = root(misfit, np.eye(3)[index], method="lm", tol=1e-15).x
    return spin * found if np.abs(misfit(found)).max() < 1e-10 and found[index] > 0 else None
