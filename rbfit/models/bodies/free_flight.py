"""A rigid body with all six degrees of freedom."""

from collections.abc import Collection, Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from rbfit.errors import InputError
from rbfit.models.attachment import Attachment, Motion
from rbfit.models.base import Field
from rbfit.models.bodies.body import Body
from rbfit.models.inertia import RATIOS
from rbfit.models.parameters import Value, parameter
from rbfit.models.torques.base import Torque
from rbfit.models.torques.inputs import KnownInputs
from rbfit.numerics import rotations
from rbfit.numerics.euler import YAW_PITCH_ROLL, ZXZ
from rbfit.numerics.smooth import cross, safe_norm
from rbfit.units import STANDARD_GRAVITY

_ANGLES = {YAW_PITCH_ROLL: ("yaw", "pitch", "roll"), ZXZ: ("phi", "theta", "psi")}
INITIAL_ANGLES = {sequence: [name + "0" for name in names] for sequence, names in _ANGLES.items()}
PATH = frozenset({"position", "velocity"})


def _angle(doc: str) -> Value:
    return parameter("rad", f"initial {doc}, in place of attitude0", optional=True, initial=True, span=1.0)


def _vector(value: Value) -> Array:
    return jnp.zeros(3) if value is None else jnp.asarray(value)


class _SteadyTorque(Torque):
    value: Value

    def torque(self, t: Array, motion: Motion, state: Array) -> Array:
        return jnp.asarray(self.value)


class FreeFlight(Body):
    """A thrown or falling rigid body: position, velocity, attitude and rates.

    Gravity acts along −z. Position and velocity are those of a reference point on the body, from which the centre of
    mass lies at `offset`. A fit estimates `g` from a path, and `offset` from a path with rates or attitudes.

    >>> import rbfit
    >>> ball = rbfit.FreeFlight(I1=1.0, I2=1.0, I3=1.0, w0=[0, 0, 3.0], v0=[2.0, 0, 10.0], g=10.0)
    >>> [round(float(x), 6) for x in rbfit.simulate(ball, 1.0)["position"]]
    [2.0, 0.0, 5.0]
    """

    name = "free-flight"
    units: ClassVar[Mapping[str, str]] = {
        **Body.units,
        **{name: "rad" for names in _ANGLES.values() for name in names},
        "position": "m",
        "centre_of_mass": "m",
        "velocity": "m/s",
        "acceleration": "m/s^2",
    }

    r0: Value = parameter("m", "initial position of the reference point", size=3, optional=True, initial=True)
    v0: Value = parameter("m/s", "its initial velocity", size=3, optional=True, initial=True)
    offset: Value = parameter("m", "from that point to the centre of mass, in body axes", size=3, optional=True)
    g: Value = parameter("m/s^2", "gravity, along -z; 9.80665 if left out of a simulation", optional=True)
    mass: Value = parameter("kg", "needed only with a force", positive=True, optional=True)
    force: Value = parameter("N", "constant force through the centre of mass, in body axes", size=3, optional=True)
    torque: Value = parameter("N m", "constant torque about the centre of mass, in body axes", size=3, optional=True)
    yaw0: Value = _angle("yaw (z-y-x)")
    pitch0: Value = _angle("pitch")
    roll0: Value = _angle("roll")
    phi0: Value = _angle("precession angle (z-x-z)")
    theta0: Value = _angle("tilt")
    psi0: Value = _angle("spin angle")

    def validate(self) -> None:
        super().validate()
        if sum(self.mentions(*form) for form in (["attitude0"], *INITIAL_ANGLES.values())) > 1:
            raise InputError(
                "give the initial attitude in one form: attitude0, or yaw0, pitch0 and roll0, or phi0, theta0 and psi0."
            )
        if self.torque is not None and self.mentions(*RATIOS):
            raise InputError("a torque in N m needs the inertia in kg m^2; give I1, I2 and I3 in place of the ratios.")
        if self.hub_mass is not None:
            raise InputError("free-flight holds the centre of mass fixed in the hub; leave out hub_mass, or use rigid.")

    def pushes(self) -> list[KnownInputs]:
        return [part for part in self.torques if isinstance(part, KnownInputs) and "force" in part.tables]

    def is_pushed(self) -> bool:
        return self.force is not None or bool(self.pushes())

    def needs(self, channels: Collection[str]) -> list[str]:
        turning, moving = bool(set(channels) - PATH), bool(PATH & set(channels))
        names = super().needs(channels if turning else ())
        for form in INITIAL_ANGLES.values():
            if "attitude0" in names and self.mentions(*form):
                names = [name for name in names if name != "attitude0"] + form
        names += ["r0"] * ("position" in channels) + ["v0", "g"] * moving + ["offset"] * (moving and turning)
        return names + ["mass"] * (self.is_pushed() and (moving or not channels))

    def has_attitude(self) -> bool:
        return True

    def initial_attitude(self) -> Array:
        for sequence, names in INITIAL_ANGLES.items():
            if self.mentions(*names):
                angles = [0.0 if getattr(self, name) is None else getattr(self, name) for name in names]
                return sequence.quaternion(jnp.array(angles))
        return super().initial_attitude()

    def implied(self) -> tuple[Attachment, ...]:
        return () if self.torque is None else (_SteadyTorque(self.torque),)

    # The centre of mass's position and velocity follow the body's state. Its motion does not feel the offset.

    def initial_state(self) -> Array:
        attitude, offset = self.initial_attitude(), _vector(self.offset)
        position = _vector(self.r0) + rotations.rotate(attitude, offset)
        velocity = _vector(self.v0) + rotations.rotate(attitude, cross(self.initial_rates(), offset))
        return jnp.concatenate([super().initial_state(), position, velocity])

    def state_scale(self) -> Array:
        speed = 1 + safe_norm(_vector(self.v0))
        return jnp.concatenate([super().state_scale(), jnp.full(6, speed)])

    def equations(self) -> Field:
        turn = super().equations()

        def field(t: Array, y: Array) -> Array:
            acceleration = jnp.array([0.0, 0.0, -1.0]) * (STANDARD_GRAVITY if self.g is None else self.g)
            if self.is_pushed():
                force = sum((part.force(t) for part in self.pushes()), _vector(self.force))
                acceleration += rotations.rotate(rotations.normalised(self.split(y)[2]), force) / self.mass
            return jnp.concatenate([turn(t, y), y[-3:], acceleration])

        return field

    def observe(self, t: Array, y: Array) -> dict[str, Array]:
        observed, change = super().observe(t, y), self.vector_field(t, y)
        attitude, rates, offset = observed["quaternion"], y[:3], _vector(self.offset)
        swing = cross(rates, offset)
        observed |= {
            "position": y[-6:-3] - rotations.rotate(attitude, offset),
            "velocity": y[-3:] - rotations.rotate(attitude, swing),
            "acceleration": change[-3:] - rotations.rotate(attitude, cross(change[:3], offset) + cross(rates, swing)),
            "centre_of_mass": y[-6:-3],
        }
        for sequence, names in _ANGLES.items():
            observed |= zip(names, sequence.angles(attitude), strict=True)
        return observed
