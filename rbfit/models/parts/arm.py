"""Parts that swing about a point of the hub: a hinged panel, and the pendulum that stands for sloshing fuel."""

from collections.abc import Collection, Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.base import Naming
from rbfit.models.inertia import entries_of, tensor_of
from rbfit.models.parameters import Value, parameter
from rbfit.models.parts.base import Part
from rbfit.models.parts.kinematics import Moving, across, moving_masses, skew
from rbfit.models.parts.oscillator import initial, refuse_zero, shows_motion, tunings, unit_vector
from rbfit.numerics.smooth import cross, safe_norm, safe_sqrt

_X, _Y, _Z = np.eye(3)


def _unit_or(vector: Array, fallback: np.ndarray) -> Array:
    size = safe_sqrt(jnp.sum(vector**2))
    return jnp.where(size > 0, vector / jnp.where(size > 0, size, 1.0), fallback)


def _tangent_squared(q: Array) -> Array:
    """Of half a pendulum's angle."""
    return (q[0] ** 2 + q[1] ** 2) / 4


class Arm(Part):
    """A mass whose centre rests at `length` along `direction` from a pivot at `position`."""

    mass: Value = parameter("kg", "the mass that swings", positive=True)
    position: Value = parameter("m", "its pivot, from the hub's centre of mass", size=3)
    length: Value = parameter("m", "from the pivot to its centre of mass", positive=True)
    direction: Value = parameter("", "where it points at rest; away from the z axis if left out", size=3, optional=True)

    def validate(self) -> None:
        refuse_zero(self, "direction", "the line from the pivot to the mass, such as 1,0,0")

    def outward(self) -> Array:
        if self.direction is None:
            return _unit_or(jnp.asarray(self.position) * (1 - _Z), _X)
        return unit_vector(self.direction)

    def sideways(self) -> Array:
        """Across both the arm and the z axis."""
        return _unit_or(across(_Z, self.outward()), _Y)

    def geometry_start(self, moment: float) -> dict[str, Value]:
        position = 0.5 * _X if self.position is None else np.asarray(self.position)
        length = self.length or 0.5
        mass = self.mass or 0.02 * moment / (length + np.linalg.norm(position)) ** 2
        placed = self.filled({"position": position})
        return {"mass": mass, "position": position, "length": length, "direction": np.asarray(placed.outward())}

    def remedy(self, undetermined: Collection[str], naming: Naming) -> str:
        if drawn := [name for name in undetermined if name in ("mass", "position", "length", "direction", "inertia")]:
            return f"The hub feels little of a part's geometry. Set {', '.join(map(naming, drawn))} from the drawing."
        if {"stiffness", "damping"} & set(undetermined):
            return (
                f"Far from resonance the data shows one rate of loss. Set {naming('stiffness')}, share it between like "
                "parts, or use a record that resonates."
            )
        return f"The hub does not feel how it started. Set {' and '.join(map(naming, undetermined))} to zero."


class Panel(Arm):
    """A rigid appendage on a hinge, with the torque −`stiffness` · angle − `damping` · d(angle)/dt about `axis`.

    By default it points away from the z axis and flaps along z, as a solar panel or a boom does.

    >>> import rbfit
    >>> wing = dict(mass=2.0, length=0.4, stiffness=2.0, damping=0.5)
    >>> craft = rbfit.RigidBody(parts=[rbfit.Panel(position=[x, 0, 0], **wing) for x in (0.4, -0.4)])
    >>> float(craft.values()["panel2_stiffness"])
    2.0
    """

    name = "panel"
    equation = "hinge torque = −stiffness · θ − damping · dθ/dt\nθ is the angle of the panel"
    units: ClassVar[Mapping[str, str]] = {"angle": "rad"}

    axis: Value = parameter("", "the hinge line; across z and direction if left out", size=3, optional=True)
    inertia: Value = parameter(
        "kg m^2", "about its own centre, in the hub's axes; 0 if left out", size=6, optional=True, converter=entries_of
    )
    stiffness: Value = parameter("N m/rad", "the hinge's spring constant", positive=True)
    damping: Value = parameter("N m s/rad", "the hinge's viscous constant", lower=0.0, role="damping")
    angle0: Value = parameter("rad", "its initial angle", optional=True, initial=True, span=1.0)
    rate0: Value = parameter("rad/s", "the initial rate of that angle", optional=True, initial=True)

    def validate(self) -> None:
        super().validate()
        refuse_zero(self, "axis", "the line of the hinge, such as 0,1,0")
        if entries := self.concrete("inertia"):
            moments = np.linalg.eigvalsh(tensor_of(entries[0]))
            if moments[0] < -1e-12 * moments[2]:
                raise InputError(f"a panel's inertia has no negative moment, but these are {np.round(moments, 6)}.")
        if self.concrete("axis", "direction" if self.direction is not None else "position") and self.inertia is None:
            with jax.ensure_compile_time_eval():
                known = self.numeric()
                if safe_norm(cross(known.hinge(), known.outward())) < 1e-9:
                    raise InputError("this panel turns about its own arm, so no mass moves. Give its inertia.")

    def hinge(self) -> Array:
        return self.sideways() if self.axis is None else unit_vector(self.axis)

    def kinematics(self) -> Moving:
        once = skew(self.hinge())
        twice, arm = once @ once, self.length * self.outward()
        rest, along, inward = self.position + arm, once @ arm, twice @ arm
        tensor = None if self.inertia is None else tensor_of(jnp.asarray(self.inertia))

        def masses(q: Array) -> list[tuple[Value, ...]]:
            sine, versine = jnp.sin(q[0]), 1 - jnp.cos(q[0])  # Rodrigues's formula
            particle = (self.mass, rest + sine * along + versine * inward)
            return [particle if tensor is None else (*particle, tensor, jnp.eye(3) + sine * once + versine * twice)]

        return moving_masses(masses, self.label)

    def potential(self, q: Array) -> Array:
        return self.stiffness * q[0] ** 2 / 2

    def dissipation(self, q: Array, speeds: Array) -> Array:
        return self.damping * speeds[0] ** 2 / 2

    def initial_state(self) -> Array:
        return initial(self.angle0, self.rate0)

    def observe(self, state: Array) -> dict[str, Array]:
        return {"angle": state[0]}

    def needs(self, channels: Collection[str]) -> list[str]:
        return super().needs(channels) + ["angle0", "rate0"] * shows_motion(channels)

    def starts(self, spin: float, moment: float) -> list[dict[str, Value]]:
        values = self.geometry_start(moment)
        swung, axis = values["mass"] * values["length"] ** 2, np.asarray(self.filled(values).hinge())
        own = swung / 3 * np.array([0.5, 0.5, 1.0, 0, 0, 0]) if self.inertia is None else self.inertia
        swung += 0.0 if self.inertia is None else axis @ tensor_of(self.inertia) @ axis
        values |= {"axis": axis, "inertia": own, "angle0": 0.0, "rate0": 0.0}
        return [values | tuning for tuning in tunings(swung, spin, self.stiffness)]


class Pendulum(Arm):
    """A spherical pendulum, the usual model of fuel slosh, with the torque −`damping` times its rate of swing.

    The spin's centrifugal force holds it out. An optional `stiffness` adds the energy stiffness · (1 − cos angle), as
    of a diaphragm. Its coordinates, `swing`, are stereographic: 2 tan(angle / 2) sideways and along z, which is regular
    everywhere but straight opposite to `direction`.
    """

    name = "pendulum"
    equation = "pivot torque = −stiffness · sin θ − damping · dθ/dt\nθ is the swing of the pendulum, in any direction"
    coordinates = 2
    units: ClassVar[Mapping[str, str]] = {"angle": "rad", "swing": "rad"}

    stiffness: Value = parameter("N m/rad", "a spring towards direction; none if left out", lower=0.0, optional=True)
    damping: Value = parameter("N m s/rad", "the pivot's viscous constant", lower=0.0, role="damping")
    swing0: Value = parameter("rad", "its initial swing", size=2, optional=True, initial=True, span=1.0)
    rate0: Value = parameter("rad/s", "the initial rate of that swing", size=2, optional=True, initial=True)

    def kinematics(self) -> Moving:
        outward, sideways = self.length * self.outward(), self.sideways()
        first, second = self.length * sideways, across(outward, sideways)

        def masses(q: Array) -> list[tuple[Value, ...]]:
            arm = ((1 - _tangent_squared(q)) * outward + q[0] * first + q[1] * second) / (1 + _tangent_squared(q))
            return [(self.mass, self.position + arm)]

        return moving_masses(masses, self.label)

    def potential(self, q: Array) -> Array | float:
        return 0.0 if self.stiffness is None else 2 * self.stiffness * _tangent_squared(q) / (1 + _tangent_squared(q))

    def dissipation(self, q: Array, speeds: Array) -> Array:
        return self.damping * (speeds[0] ** 2 + speeds[1] ** 2) / (1 + _tangent_squared(q)) ** 2 / 2

    def initial_state(self) -> Array:
        return initial(self.swing0, self.rate0, size=2)

    def observe(self, state: Array) -> dict[str, Array]:
        return {"angle": 2 * jnp.arctan(safe_sqrt(_tangent_squared(state))), "swing": state[:2]}

    def needs(self, channels: Collection[str]) -> list[str]:
        return super().needs(channels) + ["swing0", "rate0"] * shows_motion(channels)

    def starts(self, spin: float, moment: float) -> list[dict[str, Value]]:
        values = self.geometry_start(moment) | {"swing0": np.zeros(2), "rate0": np.zeros(2)}
        reach = float(np.hypot(*values["position"][:2])) or values["length"]
        # Its length tunes it: the lowest slosh frequency is about spin · √(reach / length).
        lengths = [self.length] if self.length else [share * reach for share in (0.1, 0.25, 0.6, 1.5)]
        return [
            values | {"length": length, "damping": share * swung * spin, "stiffness": 0.1 * swung * spin**2}
            for length in lengths
            for swung in [values["mass"] * length**2]
            for share in (0.03, 0.3, 3.0)
        ]
