"""The heavy symmetric top on a fixed pivot."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.base import Model
from rbfit.models.inertia import refuse_impossible_moments
from rbfit.models.integration.simulation import complete
from rbfit.models.parameters import Value, is_traced, parameter
from rbfit.models.tops.nodding import Nodding
from rbfit.numerics import rotations
from rbfit.numerics.euler import ZXZ
from rbfit.numerics.smooth import angle_between, cross, dot, safe_norm, safe_sqrt
from rbfit.units import STANDARD_GRAVITY

WEIGHT, SPIN = ("A", "mass", "length"), ("A", "C", "spin_rate0")
_UP = np.array([0.0, 0.0, 1.0])


class HeavyTop(Model):
    """A symmetric top on a fixed pivot under gravity: nutation and precession.

    The tilt depends on the top only through `pendulum_frequency` √(m g l / A) and `gyroscopic_frequency` C ω₃ / A.
    A fit estimates each of these, unless two of the quantities in it are given; then it estimates the third.

    >>> import rbfit
    >>> top = rbfit.HeavyTop(A=2e-3, C=1e-3, mass=0.5, length=0.04, spin_rate0=100.0, tilt0=0.5)
    >>> [round(float(tilt), 3) for tilt in top.turning_points()]
    [0.5, 0.542]
    """

    name = "heavy-top"
    equation = (
        "d²θ/dt² = sin θ · (pendulum_frequency² − gyroscopic_frequency · φ′ + φ′² cos θ)\n"
        "φ′ sin²θ + gyroscopic_frequency · cos θ = constant\n"
        "θ is the tilt, φ′ the precession rate"
    )
    units: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(("tilt", "precession", "tilt_min", "tilt_max"), "rad"),
        **dict.fromkeys(("precession_rate", "spin_rate", "rates"), "rad/s"),
        **dict.fromkeys(("vertical_momentum", "axial_momentum"), "N m s"),
        "energy": "J",
        "nutation_period": "s",
    }

    A: Value = parameter("kg m^2", "transverse moment of inertia about the pivot", positive=True, optional=True)
    C: Value = parameter("kg m^2", "axial moment of inertia", positive=True, optional=True)
    mass: Value = parameter("kg", "the top's mass", positive=True, optional=True)
    length: Value = parameter("m", "from the pivot to the centre of mass", lower=0.0, optional=True)
    g: Value = parameter("m/s^2", "gravity; 9.80665 if left out", positive=True, optional=True)
    spin_rate0: Value = parameter("rad/s", "the body's rate about its axis, constant", optional=True, initial=True)
    pendulum_frequency: Value = parameter(
        "rad/s", "sqrt(mass g length / A), in place of mass and length", positive=True, optional=True
    )
    gyroscopic_frequency: Value = parameter(
        "rad/s", "C spin_rate0 / A, in place of those two", optional=True, initial=True
    )
    tilt0: Value = parameter("rad", "initial tilt from the vertical", lower=0.0, upper=np.pi, initial=True, span=0.5)
    tilt_rate0: Value = parameter("rad/s", "its initial rate", optional=True, initial=True)
    precession_rate0: Value = parameter("rad/s", "initial rate about the vertical", optional=True, initial=True)

    def validate(self) -> None:
        for reduced, names in (("pendulum_frequency", WEIGHT), ("gyroscopic_frequency", SPIN)):
            if all(getattr(self, name) is not None for name in (reduced, *names)):
                raise InputError(f"{reduced} follows from {', '.join(names)}; leave one of the four out.")
        if moments := self.concrete("A", "C"):
            refuse_impossible_moments([moments[0], *moments], "A and C")
        if (body := self.concrete(*WEIGHT)) and 1.05 * body[0] < body[1] * body[2] ** 2:
            raise InputError(
                f"A is about the pivot, so it cannot be less than mass · length² = {body[1] * body[2] ** 2:g}. "
                "Add that to a moment about the centre of mass."
            )

    def needs(self, channels: Collection[str]) -> list[str]:
        present = {name for name, value in self.values().items() if value is not None}
        present |= {"spin_rate0"} if "spin_rate" in channels else set()
        forms = {"pendulum_frequency": WEIGHT, "gyroscopic_frequency": SPIN}
        for reduced, names in 2 * list(forms.items()):  # twice, since either form can bring in A for the other
            if reduced not in present and len(present & set(names)) >= (2 if channels else 1):
                present |= set(names)
        found = ["tilt0", *["tilt_rate0", "precession_rate0"] * bool(channels)]
        for reduced, names in forms.items():
            found += names if present >= set(names) and reduced not in present else [reduced]
        return list(dict.fromkeys(found + ["spin_rate0"] * ("spin_rate" in channels)))

    def gravity(self) -> Any:
        return STANDARD_GRAVITY if self.g is None else self.g

    def weight(self) -> Any:
        """m g l / A."""
        if self.pendulum_frequency is not None:
            return self.pendulum_frequency**2
        return self.mass * self.gravity() * self.length / self.A

    def spin(self) -> Any:
        """C ω₃ / A."""
        return self.C * self.spin_rate0 / self.A if self.gyroscopic_frequency is None else self.gyroscopic_frequency

    def nodding(self) -> Nodding:
        tilt_rate, precession_rate = (0.0 if v is None else v for v in (self.tilt_rate0, self.precession_rate0))
        return Nodding(self.weight(), self.spin(), self.tilt0, tilt_rate, precession_rate)

    def initial_state(self) -> Array:
        """The angular momentum over A, the vertical and the attitude of a spherical top whose axis moves as this one's.

        That is regular at the upright position, and the body's own fast spin costs no steps. The attitude implies the
        vertical, but with a state of its own a sleeping top is an equilibrium, which can be linearised.
        """
        top = self.nodding()
        momentum = jnp.array([top.tilt_rate, top.precession_rate * jnp.sin(top.tilt), top.spin])
        up = jnp.array([0.0, jnp.sin(top.tilt), jnp.cos(top.tilt)])
        return jnp.concatenate([momentum, up, rotations.about(np.eye(3)[0], top.tilt)])

    def frequency(self) -> Array:
        return safe_norm(self.initial_state()[:3]) + 2 * safe_sqrt(self.weight())

    def state_scale(self) -> Array:
        return jnp.append(jnp.full(3, self.frequency() + 1e-12), jnp.ones(7))

    def vector_field(self, t: Array, y: Array) -> Array:
        momentum, up = y[:3], y[3:6]
        change = self.weight() * cross(up, jnp.asarray(_UP))
        return jnp.concatenate([change, cross(up, momentum), rotations.quaternion_rate(y[6:], momentum)])

    def observe(self, t: Array, y: Array) -> dict[str, Array]:
        momentum, up, attitude = y[:3], y[3:6], rotations.normalised(y[6:])
        lean = up[0] ** 2 + up[1] ** 2
        observed = {
            "tilt": angle_between(up, jnp.asarray(_UP)),
            "precession": ZXZ.angles(attitude)[0],
            "precession_rate": (momentum[0] * up[0] + momentum[1] * up[1]) / jnp.where(lean > 0, lean, 1.0),
        }
        if self.A is not None:
            observed |= {"vertical_momentum": self.A * dot(momentum, up), "axial_momentum": self.A * momentum[2]}
        if self.spin_rate0 is not None:
            spun = rotations.about(_UP, (self.spin_rate0 - self.spin()) * t)
            rates = rotations.rotate(rotations.conjugate(spun), momentum).at[2].set(self.spin_rate0)
            observed |= {"spin_rate": rates[2], "rates": rates, "quaternion": rotations.multiply(attitude, spun)}
            if self.A is not None:
                twice_kinetic = momentum[0] ** 2 + momentum[1] ** 2 + momentum[2] * self.spin_rate0
                observed["energy"] = self.A * (twice_kinetic / 2 + self.weight() * up[2])
        return observed

    def derived(self) -> dict[str, Array]:
        low, high, period = self.nodding().limits()
        return {
            "pendulum_frequency": safe_sqrt(self.weight()),
            "gyroscopic_frequency": jnp.asarray(self.spin()),
            "tilt_min": low,
            "tilt_max": high,
            "nutation_period": period,
        }

    def _complete(self) -> Nodding:
        top = complete(self)
        assert isinstance(top, HeavyTop)
        return top.nodding()

    def effective_potential(self, tilt: Any) -> Array:
        """U(θ) = (p_φ − p_ψ cos θ)² / (2A sin²θ) + m g l cos θ, in J; over A, if A is not given."""
        return self._complete().potential(jnp.asarray(tilt, float)) * (1.0 if self.A is None else self.numeric().A)

    def turning_points(self) -> tuple[Array, Array]:
        """The least and the greatest tilt."""
        return self._complete().limits()[:2]

    def steady_precession(self, tilt: Any = None) -> tuple[Array, Array]:
        """The slow and the fast `precession_rate0` that keep a tilt constant, by default `tilt0`."""
        top = self._complete()
        cosine = jnp.cos(top.tilt if tilt is None else jnp.asarray(tilt, float))
        margin = top.spin**2 - 4 * top.weight * cosine
        if not is_traced(margin) and np.any(margin < 0):
            raise InputError(
                "the top spins too slowly to precess steadily at this tilt: C spin_rate0 / A must reach "
                f"{np.sqrt(np.max(4 * top.weight * cosine)):.6g} rad/s."
            )
        larger = top.spin + jnp.where(top.spin < 0, -1, 1) * jnp.sqrt(margin)
        return 2 * top.weight / jnp.where(larger == 0, 1.0, larger), larger / (2 * cosine)
