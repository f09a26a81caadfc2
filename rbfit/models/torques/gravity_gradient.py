"""The gravity-gradient torque on a Kepler orbit."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.base import Channels, Component
from rbfit.models.inertia import tensor_of
from rbfit.models.orbits import conics
from rbfit.models.parameters import Free, Value, number_of, parameter
from rbfit.models.torques.base import Balance, Motion, Torque
from rbfit.numerics import rotations
from rbfit.numerics.curves import integral
from rbfit.numerics.smooth import cross, dot, matvec, safe_norm

# Turns the nine products r_a r_b into r × I r, for each of the six entries of I.
_TORQUE = np.einsum("aci,cbe->abie", np.cross(np.eye(3)[:, None], np.eye(3)[None]), tensor_of(np.eye(6))).reshape(9, 18)


def gradient_torque(mu: Value, position: Array, inertia: Array) -> Array:
    """With the position in body axes."""
    squared = dot(position, position)
    return 3 * mu / (squared * squared * jnp.sqrt(squared)) * cross(position, matvec(inertia, position))


def gradient_balance(mu: float, positions: np.ndarray, time: np.ndarray) -> Balance:
    orbit = positions * np.sqrt(3 * mu / np.linalg.norm(positions, axis=1, keepdims=True) ** 5)

    def impulse(attitudes: np.ndarray) -> np.ndarray:
        count = len(attitudes)
        seen = np.einsum("nab,na->nb", attitudes, orbit[:count])
        products = integral(time[:count], (seen[:, :, None] * seen[:, None]).reshape(count, 9))
        return np.concatenate([(products @ _TORQUE).reshape(count, 3, 6), np.zeros((count, 3, 1))], axis=2)

    return impulse


class KeplerOrbit(Component):
    """The parameters of the Kepler orbit on which the gravity gradient acts."""

    mu: Value = parameter("m^3/s^2", "gravitational parameter of the centre", positive=True)
    r0: Value = parameter("m", "initial position from the centre, in the reference frame", size=3, initial=True)
    v0: Value = parameter("m/s", "initial velocity, in the reference frame", size=3, initial=True)


class GravityGradient(KeplerOrbit, Torque):
    """The gravity gradient on a Kepler orbit: M = 3 mu / |r|⁵ · r × I r.

    r is the position in body axes. A fit needs `r0` and `v0`. The initial attitude is the identity unless `attitude0`
    is set or freed, or the record holds attitudes.
    """

    name = "gravity-gradient"
    equation = "M = 3 mu / |r|⁵ · r × I r\nr is the position on a Kepler orbit, in body axes"
    needs_attitude = True
    secular = False
    units: ClassVar[Mapping[str, str]] = {"position": "m", "velocity": "m/s", "gravity_torque": "N m"}

    def validate(self) -> None:
        conics.refuse_collision(self)

    def initial_state(self) -> Array:
        return jnp.concatenate([jnp.asarray(self.r0), jnp.asarray(self.v0)])

    def state_scale(self) -> Array:
        distance = safe_norm(self.r0)
        return jnp.repeat(jnp.stack([distance, jnp.sqrt(self.mu / distance)]), 3)

    def state_rate(self, t: Array, motion: Motion, state: Array) -> Array:
        return jnp.concatenate([state[3:], -self._strength(state) * state[:3]])

    def _strength(self, state: Array) -> Array:
        squared = dot(state, state)
        return self.mu / (squared * jnp.sqrt(squared))

    def torque(self, t: Array, motion: Motion, state: Array) -> Array:
        assert motion.attitude is not None
        position = rotations.rotate(rotations.conjugate(motion.attitude), state[:3])
        return gradient_torque(self.mu, position, motion.inertia)

    def frequency(self) -> Array:
        return jnp.sqrt(3 * self._strength(jnp.asarray(self.r0)))

    def observe(self, t: Array, motion: Motion, state: Array) -> dict[str, Array]:
        return {"position": state[:3], "velocity": state[3:], "gravity_torque": self.torque(t, motion, state)}

    def for_record(self, time: np.ndarray, channels: Channels) -> Self:
        for name in ("r0", "v0"):
            value = getattr(self, name)
            if number_of(value) is None and not (isinstance(value, Free) and value.prior):
                raise InputError(
                    f"the gravity gradient needs the orbit, and {name} is missing. Set mu, r0 and v0 for the first "
                    "sample (--set r0=X,Y,Z); the kepler model finds them from positions. About the Earth, give "
                    "--orbit FILE (OrbitGravity)."
                )
        return self

    def start(self, time: np.ndarray, channels: Channels) -> dict[str, Any] | None:
        if self.r0 is None or self.v0 is None:
            return None
        circular = float(self.v0 @ self.v0 * np.linalg.norm(self.r0))
        return {"mu": self.mu or circular, "r0": self.r0, "v0": self.v0}

    def balance(self, time: np.ndarray, rates: np.ndarray) -> Balance:
        return gradient_balance(self.mu, conics.positions(self.mu, self.r0, self.v0, time), time)

    def symmetry(self) -> Array:
        """Half a turn about the orbit's normal reverses r, and the torque is even in r."""
        normal = np.cross(self.r0, self.v0)
        return jnp.append(normal / np.linalg.norm(normal), 0.0)
