"""Torques that any full-rate body takes through `torques=(...)`."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
from jax import Array

from rbfit.models.attachment import Attachment, Motion as Motion
from rbfit.models.base import superseded
from rbfit.models.parameters import Value, parameter
from rbfit.numerics.smooth import safe_norm

# Attitude matrices at the first so many times -> a torque's integral up to each, as 3 × 7 coefficients: those of the
# inertia's six entries, and a constant.
Balance = Callable[[np.ndarray], np.ndarray]


class Viscous(NamedTuple):
    """A torque −along · ω∥ − across · ω⊥ + drive · h/H, for the rates along the momentum h and across it."""

    along: Value
    across: Value
    drive: Value = 0.0


class Torque(Attachment):
    """An external torque M on the hub. A subclass declares its parameters and defines `torque`.

    It may have states of its own, which are integrated with the body's. A parameter whose unit holds a mass, such as
    N m s, is known only in proportion to the inertia until one moment is set.

    >>> import rbfit
    >>> class Friction(rbfit.Torque):
    ...     friction: float = rbfit.parameter("N m s", "viscous constant", positive=True)
    ...     def torque(self, t, motion, state):
    ...         return -self.friction * motion.rates
    >>> body = rbfit.RigidBody(I1=2.0, I2=2.0, I3=3.0, w0=[0, 0, 1.0], torques=[Friction(friction=0.3)])
    >>> round(float(rbfit.simulate(body, 10.0)["spin_rate"]), 4)
    0.3679
    """

    # It stands in for the uniform `drag`, which a fit then leaves out.
    brakes: ClassVar[bool] = False
    # Whether it changes a spinner's momentum or energy on average. If not, it only turns the momentum.
    secular: ClassVar[bool] = True

    @property
    def absolute(self) -> bool:
        """It is given in N m rather than in proportion to the inertia, and so fixes the inertia's scale."""
        return False

    def torque(self, t: Array, motion: Motion, state: Array) -> Array:
        """In N m, in body axes."""
        raise NotImplementedError(f"{self.label} must define torque(self, t, motion, state)")

    def stored_momentum(self, t: Array) -> Array | float:
        """The angular momentum that it holds on board."""
        return 0.0

    def as_viscous(self) -> Viscous | None:
        """Its mean over the precession, if that has this form. The z axis of its context is then the momentum."""
        return None

    def symmetry(self) -> Array | None:
        """A turn of the initial attitude that leaves the rates as they are, if it needs an attitude and has one."""
        return None

    def observe(self, t: Array, motion: Motion, state: Array) -> dict[str, Array]:
        return {}

    def balance(self, time: np.ndarray, rates: np.ndarray) -> Balance | None:
        """Its part in the momentum balance from which a fit starts. None leaves it out, which suits a weak torque."""
        return None


class AirDrag(Torque):
    """Drag about each body axis: Mᵢ = −(drag_linearᵢ + drag_quadraticᵢ |ω|) (Iω)ᵢ.

    The coefficients are per unit of angular momentum, so rates alone determine them. They replace the uniform `drag`.
    """

    name = "air-drag"
    equation = "Mᵢ = −(drag_linearᵢ + drag_quadraticᵢ |ω|) (Iω)ᵢ"
    brakes = True

    drag_linear: Value = parameter("1/s", "linear drag about each body axis", size=3, lower=0.0, start=0.0)
    drag_quadratic: Value = parameter("1/rad", "quadratic drag about each body axis", size=3, lower=0.0, start=0.0)

    def torque(self, t: Array, motion: Motion, state: Array) -> Array:
        return -(self.drag_linear + self.drag_quadratic * safe_norm(motion.rates)) * motion.momentum


class Eddy(Torque):
    """Eddy-current braking, averaged over the directions of the magnetic field: M = −eddy · ω.

    It slows the rotation about each axis at eddy / Iᵢ, so it moves the nutation angle much as internal loss does. Only
    the fall of the angular momentum tells the two apart. It replaces the uniform `drag`.
    """

    name = "eddy"
    equation = "M = −eddy · ω"
    brakes = True

    eddy: Value = parameter("N m s", "eddy-current braking constant", lower=0.0, start=0.0, role="braking")

    def torque(self, t: Array, motion: Motion, state: Array) -> Array:
        return -self.eddy * motion.rates

    def as_viscous(self) -> Viscous | None:
        return None if superseded(type(self), "as_viscous", "torque") else Viscous(self.eddy, self.eddy)
