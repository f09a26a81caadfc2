"""The time constant with which a craft's parts damp, or feed, a small nutation at a given spin."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from rbfit.compiling.programs import run
from rbfit.errors import InputError
from rbfit.models.base import Model
from rbfit.models.bodies.body import Body
from rbfit.models.bodies.dissipative import DissipativeBody
from rbfit.models.bodies.nutation import NutationMode, mode_about
from rbfit.models.bodies.rigid import RigidBody
from rbfit.models.drift.averaged import AveragedBody
from rbfit.models.integration.simulation import complete
from rbfit.models.parameters import Value, is_traced
from rbfit.quantities import in_si
from rbfit.results.motion import Shapes, Trajectory, filled
from rbfit.results.result import Result

# Standard deviations of the exponent of the spin: about 2 for any linear damper, and beyond the spins that gave it.
_EXPONENT, _EXPONENT_DRIFT = 2.0, 1.0


class _Mode(NamedTuple):
    axis: int
    rate: float  # negative where the nutation decays
    time_constant: float
    error: float | None  # of the time constant, from a fit or from `Known` values
    frequency: float
    derivatives: dict[str, float]
    elasticities: dict[str, float]


class Damping(_Mode):
    """A small nutation about one axis. The derivatives and elasticities are the time constant's, the largest first."""

    # Of the time constant about axis 3: 95%, over the laws that the record allows. It stands beside the tuple, so that
    # programs which unpack that keep working.
    robust_interval: tuple[float, float] | None = None

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | {"robust_interval": self.robust_interval}


def nutation_mode(craft: Model | Result, spin: Value, axis: int = 3) -> NutationMode:
    """The `rate`, `time_constant` and `frequency` of a small nutation, from the linearised motion.

    The craft is free of torques and spins steadily, with its parts deflected by the centrifugal force. Of the modes in
    which the hub wobbles, this is the one that lasts longest. `jit`, `grad`, `hessian` and `vmap` apply, to the
    parameters and to the spin; under them a spin without a wobble cannot raise an error, and gives NaN.

    Args:
        spin: in rad/s. Its sign counts only with a rotor.
        axis: the hub's principal axis 1, 2 or 3.

    >>> import rbfit
    >>> craft = rbfit.RigidBody(I1=1.0, I2=1.0, I3=1.5, parts=[rbfit.KaneDamper(J=0.001, damping=0.003)])
    >>> round(float(rbfit.nutation_mode(craft, 2.0).time_constant), -1)
    2000.0
    """
    if isinstance(craft, Result) and not craft.models:
        raise InputError(f"this fit failed, so there is nothing to analyse: {craft.warnings[0].message}")
    body, spin = craft.model if isinstance(craft, Result) else craft, in_si(spin, "rad/s", "spin")
    if not isinstance(body, Body):
        raise InputError("a nutation mode needs a full-rate body, such as rbfit.RigidBody(..., parts=[...]).")
    if axis not in (1, 2, 3):
        raise InputError(f"axis must be 1, 2 or 3, not {axis!r}.")
    if jnp.ndim(spin) or not (is_traced(spin) or np.isfinite(spin)):
        raise InputError(f"spin must be one finite rate, not {spin}.")
    mode = run(_mode, None, complete(unforced(body)), np.eye(3)[axis - 1], jnp.asarray(spin, float))
    if not is_traced(mode) and np.isnan(mode.rate):
        raise InputError(
            f"a spin of {float(spin):g} rad/s about axis {axis} has no small nutation: the craft falls away from it, "
            "as about the middle axis, or a part is too soft to hold its place. rbfit.stability shows each axis."
        )
    return mode


def unforced(body: Body) -> Body:
    """Without what a steady spin does not need, so that it may be left out."""
    still = {} if body.mentions("w0", "nu0", "H") else {"w0": np.zeros(3)}
    return body.filled({"torques": (), "sensors": (), **still})


def _mode(_: None, body: Model, numbered: Array, spin: Array) -> NutationMode:
    assert isinstance(body, Body)
    return nutation_rate(body, numbered if body.axes is None else body.principal_axes() @ numbered, spin)


def nutation_rate(model: Model, direction: Array, spin: Array) -> NutationMode:
    body = model
    if isinstance(model, AveragedBody):
        body = (RigidBody if model.gamma is None and model.beta is None else DissipativeBody).taken_from(model)
    assert isinstance(body, Body)
    interior = body.interior()
    return mode_about(interior, body.hub_torque(interior.inertia), direction, spin)


def exponent_spread(about: Trajectory, spin: float) -> tuple[float, float]:
    """The mean and the standard deviation of what another law adds to the logarithm of the time constant at a spin.

    Within the spins that were seen that is nothing. A part has its own law.
    """
    values = about.model.values()
    if "spin_exponent" not in values or bool(getattr(about.model, "parts", None)):
        return 0.0, 0.0
    seen = []
    for own in (
        [Trajectory(about.result, index) for index in range(len(about.result.data))] if about.result else [about]
    ):
        times = np.array([0.0, np.ptp(own.result.data[own.record].time) if own.result else 0.0])
        seen += np.abs(own.curves(times, ())["spin_rate"].value).tolist()
    if not max(seen) > 0:
        return 0.0, 0.0
    beyond = float(np.log(spin / np.clip(spin, min(seen), max(seen))))
    if values["spin_exponent"] is not None:
        return 0.0, _EXPONENT_DRIFT * abs(beyond)
    return (2.0 if values["beta"] is not None else 0.0) * beyond, _EXPONENT * abs(beyond)


def _with_slopes(shapes: Shapes, template: Model, point: Array, direction: Array) -> tuple[Array, NutationMode]:
    """The point ends with the spin."""

    def rate(point: Array) -> tuple[Array, NutationMode]:
        mode = nutation_rate(filled(template, point, shapes), direction, point[-1])
        return mode.rate, mode

    return jax.grad(rate, has_aux=True)(point)


def damping_of(about: Trajectory, axis: int, direction: ArrayLike, spin: float) -> Damping | None:
    """None where that spin has no small nutation."""
    point = np.append(about.point, spin)
    slopes, mode = run(_with_slopes, about.shapes, about.template, point, np.asarray(direction, float))
    if np.isnan(rate := float(mode.rate)):
        return None
    if rate == 0:
        return Damping(axis, 0.0, np.inf, None, float(mode.frequency), {}, {})
    time_constant = 1 / abs(rate)
    gradient = -time_constant / rate * np.asarray(slopes)
    error = float(about.error(time_constant, gradient[:-1])[0]) if about.spread.size else np.nan
    shares, names = gradient * point / time_constant, [*about.names, "spin"]
    felt = [index for index in np.argsort(-np.abs(shares), kind="stable") if abs(shares[index]) > 1e-6]
    found = Damping(
        axis,
        rate,
        time_constant,
        error if np.isfinite(error) else None,
        float(mode.frequency),
        {names[index]: float(gradient[index]) for index in felt},
        {names[index]: float(shares[index]) for index in felt},
    )
    if axis == 3 and (np.isfinite(error) or not about.spread.size):
        own = (
            about.half_width(*about.error(time_constant, gradient[:-1]), 0.95) / time_constant
            if about.spread.size
            else 0.0
        )
        centre, width = exponent_spread(about, spin)
        half = np.hypot(own, 1.96 * width)
        found.robust_interval = (
            time_constant * np.exp(min(centre - half, -own)),
            time_constant * np.exp(max(centre + half, own)),
        )
    return found
