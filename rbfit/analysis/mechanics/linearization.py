"""Any model's equations to first order about a state, and their modal solution."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.compiling.programs import run
from rbfit.display.files import PathLike
from rbfit.errors import InputError
from rbfit.models.base import Model
from rbfit.models.integration.simulation import complete
from rbfit.quantities import in_si
from rbfit.results.result import Flag, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFECTIVE = 1e6  # the condition number of the modes from which they no longer span the states reliably


@dataclass(frozen=True, eq=False)
class Linearization:
    """dx/dt = `matrix` · x for a small disturbance x of `state`.

    Attributes:
        drift: the vector field at the state. Unless it is zero, the matrix changes as the state moves on.
        eigenvalues: in 1/s, the fastest growing first.
        modes: a column for each eigenvalue.
        warnings: those of the fit, if a result was given.
    """

    state: np.ndarray
    drift: np.ndarray
    matrix: np.ndarray
    eigenvalues: np.ndarray
    modes: np.ndarray
    warnings: tuple[Flag, ...] = ()

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the eigenvalues, and save the figure if a path is given."""
        from rbfit.analysis.mechanics.figures import linearization_figure  # Matplotlib is slow to import
        from rbfit.display.figures import saved

        return saved(linearization_figure(self), path)

    def solution(self, disturbance: Any, times: Any) -> np.ndarray:
        """x(t) = M exp(Λt) M⁻¹ x₀, a row for each time. Where modes coincide, the matrix exponential stands in."""
        first, times = np.asarray(disturbance, float), np.asarray(in_si(times, "s", "times"), float)
        if first.shape != self.state.shape:
            raise InputError(
                f"a disturbance has one number for each of the {self.state.size} states, not {first.size}."
            )
        if np.linalg.cond(self.modes) > _DEFECTIVE:
            from scipy.linalg import expm

            return np.asarray(expm(times[..., None, None] * self.matrix) @ first)
        amplitudes = np.linalg.solve(self.modes, first) * np.exp(times[..., None] * self.eigenvalues)
        return np.asarray((amplitudes @ self.modes.T).real)


def linearize(model: Model | Result, state: Any = None, time: float = 0.0) -> Linearization:
    """Differentiate a model's vector field at a state, by default its initial one.

    A body's state begins with its three rates.

    >>> import rbfit
    >>> linear = rbfit.linearize(rbfit.RigidBody(I1=2.0, I2=3.0, I3=4.0, w0=[0.0, 1.0, 0.0]))
    >>> round(float(linear.eigenvalues[0].real), 4)
    0.3536
    """
    warnings = model.warnings if isinstance(model, Result) else ()
    model = complete(model.model if isinstance(model, Result) else model)
    initial = np.asarray(model.initial_state(), float)
    state = initial if state is None else np.asarray(state, float)
    if state.shape != initial.shape:
        raise InputError(f"{model.label} has {initial.size} states, but the given state has the shape {state.shape}.")
    drift, matrix = map(np.asarray, run(_jacobian, None, model, float(in_si(time, "s", "time")), state))
    if not (np.isfinite(matrix).all() and np.isfinite(drift).all()):
        raise InputError(f"{model.label} has no finite derivative at this state; choose one off the singular point.")
    eigenvalues, modes = np.linalg.eig(matrix)
    order = np.lexsort((-eigenvalues.imag, -eigenvalues.real))
    return Linearization(
        state, drift, matrix, eigenvalues[order].astype(complex), modes[:, order].astype(complex), warnings
    )


def _jacobian(_: None, model: Model, t: Array, state: Array) -> tuple[Array, Array]:
    field = model.dynamics()
    return jnp.asarray(field(t, state)), jax.jacfwd(lambda y: jnp.asarray(field(t, y)))(state)
