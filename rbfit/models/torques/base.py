"""Torques that any full-rate body takes through `torques=(...)`."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.models.base import Channels, Component
from rbfit.models.parameters import Value, parameter
from rbfit.numerics.smooth import safe_norm

# Attitude matrices at the first so many times -> a torque's integral up to each, as 3 × 7 coefficients: those of the
# inertia's six entries, and a constant.
Balance = Callable[[np.ndarray], np.ndarray]


class Motion(NamedTuple):
    """What a torque may depend on, in the body's (the sensor's) frame."""

    rates: Array
    momentum: Array  # the rigid part's, inertia times rates
    inertia: Array  # 3 × 3
    attitude: Array | None  # a unit quaternion, if the torque or the data needs one


class Torque(Component):
    """An external torque. It may have parameters, and states of its own that are integrated with the body's."""

    needs_attitude: ClassVar[bool] = False

    @property
    def absolute(self) -> bool:
        """It is given in N m rather than in proportion to the inertia, and so fixes the inertia's scale."""
        return False

    def torque(self, t: Array, motion: Motion, state: Array) -> Array:
        raise NotImplementedError

    def initial_state(self) -> Array:
        return jnp.zeros(0)

    def state_scale(self) -> Array:
        return jnp.ones_like(self.initial_state())

    def state_rate(self, t: Array, motion: Motion, state: Array) -> Array:
        return jnp.zeros(0)

    def frequency(self) -> Array | float:
        return 0.0

    def next_break(self, t: Array) -> Array | float:
        return jnp.inf

    def stored_momentum(self, t: Array) -> Array | float:
        """The angular momentum that it holds on board."""
        return 0.0

    def symmetry(self) -> Array | None:
        """A turn of the initial attitude that leaves the rates as they are, if it needs an attitude and has one."""
        return None

    def observe(self, t: Array, motion: Motion, state: Array) -> dict[str, Array]:
        return {}

    def for_record(self, time: np.ndarray, channels: Channels) -> Self:
        return self

    def start(self, time: np.ndarray, channels: Channels) -> dict[str, Any] | None:
        """Start values for this torque's parameters, by default the declared ones. None: only the user's will do."""
        return {name: declared.start for name, declared in self.parameters().items() if declared.start is not None}

    def balance(self, time: np.ndarray, rates: np.ndarray) -> Balance | None:
        """Its part in the momentum balance from which a fit starts. None leaves it out, which suits a weak torque."""
        return None


class AirDrag(Torque):
    """Drag about each body axis: Mᵢ = −(drag_linearᵢ + drag_quadraticᵢ |ω|) (Iω)ᵢ.

    The coefficients are per unit of angular momentum, so rates alone determine them. They replace the uniform `drag`.
    """

    name = "air-drag"

    drag_linear: Value = parameter("1/s", "linear drag about each body axis", size=3, lower=0.0, start=0.0)
    drag_quadratic: Value = parameter("1/rad", "quadratic drag about each body axis", size=3, lower=0.0, start=0.0)

    def torque(self, t: Array, motion: Motion, state: Array) -> Array:
        return -(self.drag_linear + self.drag_quadratic * safe_norm(motion.rates)) * motion.momentum
