"""The torques of a low orbit. Each reads its surroundings in inertial axes, and has no state."""

from collections.abc import Collection
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.base import Channels, Naming, superseded
from rbfit.models.parameters import Value, parameter
from rbfit.models.sensors.base import typical_length
from rbfit.models.sensors.magnetometer import STRONGEST
from rbfit.models.torques.base import Balance, Motion, Torque, Viscous
from rbfit.models.torques.gravity_gradient import gradient_balance, gradient_torque
from rbfit.numerics import curves, rotations
from rbfit.numerics.smooth import cross, matvec, safe_norm
from rbfit.orbit.earth import MU

# Five orthonormal tensors with no trace, times the root mean square that 3 mu r rᵀ / |r|⁵ has in each, 500 km up.
_TIDAL = (3 * MU / 6.878e6**3 * (2 / 15) ** 0.5) * np.array(
    [np.diag([2.0, -1, -1]) / 6**0.5, np.diag([0.0, 1, -1]) / 2**0.5]
    + [(np.outer(a, b) + np.outer(b, a)) / 2**0.5 for a, b in np.eye(3)[[[0, 1], [0, 2], [1, 2]]]]
)


class OrbitalTorque(Torque):
    needs_attitude = True

    def seen(self, name: str, motion: Motion) -> Array:
        """A vector of the context in body axes."""
        assert motion.attitude is not None
        return rotations.rotate(rotations.conjugate(motion.attitude), jnp.asarray(self.context[name]))

    def for_record(self, time: np.ndarray, channels: Channels) -> Self:
        if "field_reference" in self.reads and "field_reference until" not in (self.context or ()):
            field = channels.get("field_reference", channels.get("magnetic_field"))
            if field is not None and typical_length(field) > STRONGEST:
                raise InputError(
                    f"the torque {self.label} needs the field in tesla, but the record has it in counts or as a "
                    "direction. Give its unit (--unit magnetic_field=0.1uT), or the orbit (--orbit FILE)."
                )
        return self


class Dipole(OrbitalTorque):
    """A residual magnetic dipole in the Earth's field: M = dipole × B.

    The field is the orbit's. With no orbit it is the one that a magnetometer's fit gives, with the offset removed.

    >>> import rbfit
    >>> magnet = rbfit.Dipole(dipole=[1.0, 0, 0], context={"field_reference": [0, 3e-5, 0]})
    >>> body = rbfit.RigidBody(I1=2.0, I2=2.0, I3=3.0, w0=[0, 0, 0], torques=magnet)
    >>> round(float(rbfit.simulate(body, 10.0)["spin_rate"]), 8)
    0.0001
    """

    name = "dipole"
    equation = "M = dipole × B\nB is the Earth's field"
    reads = ("field_reference",)
    secular = False

    dipole: Value = parameter("A m^2", "residual magnetic dipole, in the sensor's axes", size=3, start=np.zeros(3))

    def torque(self, t: Array, motion: Motion, state: Array) -> Array:
        return cross(jnp.asarray(self.dipole), self.seen("field_reference", motion))


class EddyCurrents(OrbitalTorque):
    """Eddy currents in the Earth's field: M = (K (ω × B − dB/dt)) × B, with the field's inertial rate of change.

    K is `magnetic_tensor` about every axis, unless `magnetic_anisotropy` is set or freed. Over all directions of the
    field this averages to `Eddy` with eddy = 2 K B² / 3. It replaces the uniform `drag`.
    """

    name = "eddy-currents"
    equation = "M = (K (ω × B − dB/dt)) × B\nK is magnetic_tensor, and B the Earth's field"
    reads = ("field_reference", "field_rate")
    brakes = True

    magnetic_tensor: Value = parameter("S m^4", "of the eddy currents", lower=0.0, start=0.0, role="braking")
    magnetic_anisotropy: Value = parameter(
        "S m^4", "what the tensor has beside that mean: xx, yy, xy, xz, yz", size=5, optional=True, start=np.zeros(5)
    )

    def torque(self, t: Array, motion: Motion, state: Array) -> Array:
        field = self.seen("field_reference", motion)
        change = cross(motion.rates, field) - self.seen("field_rate", motion)
        induced = self.magnetic_tensor * change
        if self.magnetic_anisotropy is not None:
            xx, yy, xy, xz, yz = self.magnetic_anisotropy
            induced += matvec(jnp.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, -xx - yy]]), change)
        return cross(induced, field)

    def as_viscous(self) -> Viscous | None:
        if self.magnetic_anisotropy is not None or superseded(type(self), "as_viscous", "torque"):
            return None
        (x, y, z), change = self.context["field_reference"], self.context["field_rate"]
        parts = x * x + y * y, z * z + (x * x + y * y) / 2, x * change[1] - y * change[0]
        return Viscous(*(self.magnetic_tensor * part for part in parts))


class Air(OrbitalTorque):
    """The drag of the thin air on a sphere off the centre of mass: M = −ρ |v| air_moment × v / 2.

    v is the velocity through the air. The density ρ is a mean over the Sun's cycle, so a fitted `air_moment` takes up
    the day's departure from that.
    """

    name = "air"
    equation = "M = −ρ |v| air_moment × v / 2\nρ is the air's density, and v the velocity through it"
    reads = ("wind", "air_density")
    secular = False

    air_moment: Value = parameter(
        "m^2 m", "drag coefficient times area times the centre of pressure", size=3, start=np.zeros(3)
    )

    def torque(self, t: Array, motion: Motion, state: Array) -> Array:
        wind = self.seen("wind", motion)
        return -0.5 * self.context["air_density"] * safe_norm(wind) * cross(jnp.asarray(self.air_moment), wind)

    def remedy(self, undetermined: Collection[str], naming: Naming) -> str:
        return "The air is the weakest torque above 400 km. Leave it out, or give air_moment a prior."


class OrbitGravity(OrbitalTorque):
    """The Earth's gravity gradient along the craft's own orbit: M = 3 mu / |r|⁵ · r × I r."""

    name = "orbit-gravity"
    equation = "M = 3 mu / |r|⁵ · r × I r\nr is the position on the orbit, in body axes"
    reads = ("orbit_position",)
    secular = False

    def torque(self, t: Array, motion: Motion, state: Array) -> Array:
        return gradient_torque(MU, self.seen("orbit_position", motion), motion.inertia)

    def frequency(self) -> Array:
        position = jnp.asarray(self.at(0.0).context["orbit_position"])
        return jnp.sqrt(3 * MU / safe_norm(position) ** 3)

    def balance(self, time: np.ndarray, rates: np.ndarray) -> Balance | None:
        table = self.context["orbit_position"]
        return gradient_balance(MU, curves.sampled(table, time), time) if np.ndim(table) == 2 else None


class UnknownGravity(OrbitalTorque):
    """The gravity gradient of a low orbit that is not known, as a fit of passes allows for it.

    The vertical is not far from the field, so this torque would pass for a dipole. Its five components are about the
    field and the way in which that turns. Each is about one, as much from pass to pass as on average.
    """

    name = "unknown-gravity"
    reads = ("field_reference", "field_rate")
    secular = False

    gradient: Value = parameter("", "the tidal tensor, over its usual size in a low orbit", size=5, start=np.zeros(5))

    def torque(self, t: Array, motion: Motion, state: Array) -> Array:
        field = self.seen("field_reference", motion)
        normal = cross(field, self.seen("field_rate", motion))
        first, third = (one / (safe_norm(one) + 1e-300) for one in (field, normal))
        axes = jnp.array([first, cross(third, first), third])
        product = motion.inertia @ axes.T @ jnp.tensordot(self.gradient, _TIDAL, 1) @ axes
        return (product - product.T)[np.array([2, 0, 1]), np.array([1, 2, 0])]
