"""A point mass under a central force."""

from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from rbfit.models.base import Model
from rbfit.models.integration.simulation import complete
from rbfit.models.orbits import conics
from rbfit.models.parameters import Value, parameter
from rbfit.numerics.smooth import cross, dot, polar_angle, safe_norm, safe_sqrt


class PointMass(Model):
    """The state is position and velocity. Cylindrical components are along ρ, φ and z."""

    units: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(("position", "rho", "semi_major_axis", "semi_minor_axis"), "m"),
        **dict.fromkeys(("velocity", "cylindrical_velocity", "circular_speed"), "m/s"),
        **dict.fromkeys(("acceleration", "cylindrical_acceleration"), "m/s^2"),
        "phi": "rad",
        "specific_energy": "J/kg",
        "specific_momentum": "m^2/s",
        "period": "s",
    }

    r0: Value = parameter("m", "initial position from the centre", size=3, initial=True)
    v0: Value = parameter("m/s", "initial velocity", size=3, initial=True)

    def acceleration(self, position: Array) -> Array:
        raise NotImplementedError

    def potential(self, position: Array) -> Array:
        raise NotImplementedError

    def initial_state(self) -> Array:
        return jnp.concatenate([jnp.asarray(self.r0), jnp.asarray(self.v0)])

    def state_scale(self) -> Array:
        reach = safe_norm(self.r0) + safe_norm(self.v0) / self.frequency()
        return jnp.where(reach > 0, reach, 1.0) * jnp.repeat(jnp.array([1.0, self.frequency()]), 3)

    def vector_field(self, t: Array, y: Array) -> Array:
        return jnp.concatenate([y[3:], self.acceleration(y[:3])])

    def observe(self, t: Array, y: Array) -> dict[str, Array]:
        position, velocity, acceleration = y[:3], y[3:], self.acceleration(y[:3])
        phi = polar_angle(position[0], position[1])
        cosine, sine = jnp.cos(phi), jnp.sin(phi)

        def cylindrical(vector: Array) -> Array:
            return jnp.stack([cosine * vector[0] + sine * vector[1], cosine * vector[1] - sine * vector[0], vector[2]])

        return {
            "position": position,
            "velocity": velocity,
            "acceleration": acceleration,
            "rho": safe_sqrt(position[0] ** 2 + position[1] ** 2),
            "phi": phi,
            "cylindrical_velocity": cylindrical(velocity),
            "cylindrical_acceleration": cylindrical(acceleration),
            "specific_energy": dot(velocity, velocity) / 2 + self.potential(position),
            "specific_momentum": cross(position, velocity),
        }


class Kepler(PointMass):
    """A point mass on a conic section: r'' = −mu r / |r|³.

    A fit to positions estimates `mu`, `r0` and `v0`, and derives the elements of the orbit.

    >>> import rbfit
    >>> orbit = rbfit.Kepler(mu=9.81 * 6370e3**2, r0=[6370e3, 0, 0], v0=[0, 9000, 0])
    >>> orbit.conic(), round(float(orbit.derived()["escape_speed"]))
    ('ellipse', 11179)
    """

    name = "kepler"
    equation = "d²r/dt² = −mu · r / |r|³\nr is the position from the centre"
    units: ClassVar[Mapping[str, str]] = {
        **PointMass.units,
        **dict.fromkeys(("inclination", "ascending_node", "periapsis_argument", "true_anomaly"), "rad"),
        **dict.fromkeys(("semi_latus_rectum", "periapsis"), "m"),
        "escape_speed": "m/s",
    }

    mu: Value = parameter("m^3/s^2", "gravitational parameter of the centre", positive=True)

    def validate(self) -> None:
        conics.refuse_collision(self)

    def acceleration(self, position: Array) -> Array:
        return -self.mu * position / dot(position, position) ** 1.5

    def potential(self, position: Array) -> Array:
        return -self.mu / safe_norm(position)

    def frequency(self) -> Array:
        return jnp.sqrt(self.mu / safe_norm(self.r0) ** 3)

    def closed_form(self, t: Array) -> Array:
        return conics.state_at(self.mu, jnp.asarray(self.r0), jnp.asarray(self.v0), t)

    def derived(self) -> dict[str, Array]:
        return conics.elements(self.mu, jnp.asarray(self.r0), jnp.asarray(self.v0))

    def conic(self, tolerance: float = 1e-9) -> str:
        """The type: circle, ellipse, parabola or hyperbola. `tolerance` is on the eccentricity."""
        eccentricity = float(complete(self).derived()["eccentricity"])
        if abs(eccentricity - 1) <= tolerance:
            return "parabola"
        return "circle" if eccentricity <= tolerance else "ellipse" if eccentricity < 1 else "hyperbola"


class Isoelastic(PointMass):
    """A point mass on a spring that pulls alike in all directions: r'' = −omega0² r.

    The path is an ellipse about the centre.
    """

    name = "isoelastic"
    equation = "d²r/dt² = −omega0² · r\nr is the position from the centre"

    omega0: Value = parameter("rad/s", "natural frequency", positive=True)

    def acceleration(self, position: Array) -> Array:
        return -(self.omega0**2) * position

    def potential(self, position: Array) -> Array:
        return self.omega0**2 * dot(position, position) / 2

    def frequency(self) -> Array:
        return jnp.asarray(self.omega0)

    def closed_form(self, t: Array) -> Array:
        r0, v0, rate = jnp.asarray(self.r0), jnp.asarray(self.v0), self.omega0
        cosine, sine = jnp.cos(rate * t), jnp.sin(rate * t)
        return jnp.concatenate([r0 * cosine + v0 * sine / rate, v0 * cosine - r0 * rate * sine])

    def derived(self) -> dict[str, Array]:
        # Position and velocity / omega0 are conjugate half-diameters of the ellipse.
        a, b = jnp.asarray(self.r0), jnp.asarray(self.v0) / self.omega0
        spread = safe_sqrt((dot(a, a) - dot(b, b)) ** 2 + 4 * dot(a, b) ** 2)
        major = safe_sqrt((dot(a, a) + dot(b, b) + spread) / 2)
        divisor = jnp.where(major > 0, major, 1.0)
        return {
            "semi_major_axis": major,
            "semi_minor_axis": safe_norm(cross(a, b)) / divisor,
            "eccentricity": safe_sqrt(spread) / divisor,
            "period": 2 * jnp.pi / jnp.asarray(self.omega0),
            "circular_speed": self.omega0 * safe_norm(a),
        }
