"""The largest Lyapunov exponent: how fast a small error in the state grows."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.compiling.programs import run
from rbfit.display.files import PathLike
from rbfit.errors import InputError
from rbfit.models.base import Field, Model
from rbfit.models.catalog import unknown_name
from rbfit.models.integration.simulation import complete
from rbfit.models.integration.solve import Method, integrate, method_for, refuse_too_many_turns
from rbfit.quantities import in_si
from rbfit.results.result import Flag, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BATCHES, _SAMPLES_PER_BATCH = 20, 25
_SETTLING = 2  # batches, in which the disturbance turns into the fastest growing direction
# Regular motion shears a disturbance by a power of time: after the settling, by a factor of 10 to 100.
_BEYOND_SHEAR = np.log(1e4)


class _Growth(NamedTuple):
    exponent: float  # in 1/s
    error: float  # from the scatter between parts of the run
    chaotic: bool  # the growth is significant, and more than regular motion gives
    times: np.ndarray
    growth: np.ndarray


class Lyapunov(_Growth):
    """`growth` is the logarithm of the factor by which the disturbance has grown at each of `times`.

    `warnings` are those of the fit, if a result was given. They are no item of the tuple, which unpacks into five.
    """

    warnings: tuple[Flag, ...] = ()

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the growth of the disturbance, and save the figure if a path is given."""
        from rbfit.analysis.mechanics.figures import lyapunov_figure  # Matplotlib is slow to import
        from rbfit.display.figures import saved

        return saved(lyapunov_figure(self), path)


class _Disturbed(Model):
    """A model's state, a disturbance kept at unit length, and the logarithm of the length that it would have."""

    inner: Model
    direction: Array  # in units of the state's scale

    def initial_state(self) -> Array:
        return jnp.concatenate([jnp.asarray(self.inner.initial_state(), float), self.direction, jnp.zeros(1)])

    def state_scale(self) -> Array:
        return jnp.concatenate([self.inner.state_scale(), jnp.ones(len(self.direction) + 1)])

    def frequency(self) -> Array | float:
        return self.inner.frequency()

    def next_break(self, t: Array) -> Array | float:
        return self.inner.next_break(t)

    def dynamics(self) -> Field:
        inner, scale, size = self.inner.dynamics(), self.inner.state_scale(), len(self.direction)

        def field(t: Array, y: Array) -> Array:
            direction = y[size:-1]
            change, slope = jax.jvp(lambda state: jnp.asarray(inner(t, state)), (y[:size],), (direction * scale,))
            stretch = jnp.sum(direction * slope / scale) / jnp.sum(direction**2)
            return jnp.concatenate([change, slope / scale - stretch * direction, stretch[None]])

        return field


def lyapunov_exponent(
    model: Model | Result, duration: float, *, disturb: Mapping[str, Any] | None = None, tolerance: float = 1e-9
) -> Lyapunov:
    """The mean rate at which an infinitesimal disturbance of the state grows, over the last 90% of `duration`.

    In chaotic motion a prediction gains only 2.3 / exponent seconds from each tenfold gain in accuracy.

    Args:
        disturb: changes of initial values that give the disturbance its direction, such as `{"w0": [0, 0, 1]}` to stay
            within a planar motion. By default the direction is a seeded random one.
        tolerance: the solver's.
    """
    warnings = model.warnings if isinstance(model, Result) else ()
    model = complete(model.model if isinstance(model, Result) else model)
    duration = in_si(duration, "s", "duration")
    if not 0 < duration < np.inf:
        raise InputError(f"duration must be a positive number of seconds, not {duration}.")
    refuse_too_many_turns(model, duration)
    scale = np.asarray(model.state_scale(), float)
    direction = np.random.default_rng(0).normal(size=scale.shape) if disturb is None else _moved(model, disturb) / scale
    if not direction.any():
        raise InputError(f"disturb does not change the initial state of {model.label}; name an initial value.")
    times = np.linspace(0, duration, _BATCHES * _SAMPLES_PER_BATCH + 1)
    disturbed = _Disturbed(model, jnp.asarray(direction / np.linalg.norm(direction)))
    growth = np.asarray(run(_growth, method_for(model, closed_form=False), disturbed, times, tolerance))
    if not np.isfinite(growth).all():
        reached = times[np.isfinite(growth)].max()
        raise InputError(f"{model.label} cannot be followed beyond t = {reached:g} s. Use a shorter duration.")
    gains = np.diff(growth[::_SAMPLES_PER_BATCH])[_SETTLING:]
    rates = gains * _BATCHES / duration
    exponent, error = float(rates.mean()), float(rates.std(ddof=1) / np.sqrt(len(rates)))
    found = Lyapunov(exponent, error, bool(gains.sum() > _BEYOND_SHEAR and exponent > 2 * error), times, growth)
    found.warnings = warnings
    return found


def _moved(model: Model, disturb: Mapping[str, Any]) -> np.ndarray:
    """The change of the initial state, to first order."""
    given = {name: jnp.asarray(value, float) for name, value in model.values().items() if value is not None}
    for name, change in disturb.items():
        if name not in given:
            raise unknown_name(f"value of {model.label}", name, list(given))
        if np.shape(change) != given[name].shape:
            raise InputError(f"a change of {name} takes {given[name].size} numbers, not {np.size(change)}.")
    changes = {name: jnp.asarray(change, float) for name, change in disturb.items()}
    return np.asarray(run(_initial_change, None, model, {name: given[name] for name in changes}, changes))


def _initial_change(_: None, model: Model, values: dict[str, Array], changes: dict[str, Array]) -> Array:
    return jax.jvp(lambda at: jnp.asarray(model.filled(at).initial_state(), float), (values,), (changes,))[1]


def _growth(method: Method, model: _Disturbed, times: Array, tolerance: float) -> Array:
    return integrate(model, times, len(times), tolerance, method).states[:, -1]
