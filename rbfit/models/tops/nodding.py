"""The heavy top's tilt as a motion in one dimension: its potential and its limits.

With x = 1 − cos θ, a = p_ψ/A, d = (p_φ − p_ψ)/A and b = 2 m g l / A, the tilt obeys

    (dx/dt)² = x (2 − x) (E + b x) − (d + a x)² = b (x − x₃) (x − x_min) (x_max − x),   x₃ ≤ 0.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rbfit.numerics.devices import varying_with
from rbfit.numerics.smooth import polar_angle, safe_sqrt


class Nodding(NamedTuple):
    weight: Any  # m g l / A
    spin: Any  # C ω₃ / A
    tilt: Any  # this and the rest at time zero
    tilt_rate: Any
    precession_rate: Any

    def _excess(self, xp: Any = jnp) -> Any:
        """d."""
        return self.precession_rate * xp.sin(self.tilt) ** 2 - 2 * self.spin * xp.sin(self.tilt / 2) ** 2

    def potential(self, tilt: Array) -> Array:
        """U / A."""
        excess, half = self._excess(), jnp.sin(tilt / 2)
        # Term by term, so that it stays finite at the upright position if the top can reach that.
        barrier = jnp.where(excess == 0, 0.0, excess / jnp.where((half == 0) & (excess == 0), 1.0, 2 * half))
        return ((barrier + self.spin * half) / jnp.cos(tilt / 2)) ** 2 / 2 + self.weight * jnp.cos(tilt)

    def limits(self) -> tuple[Array, Array, Array]:
        """The least and the greatest tilt, and the period between them."""
        a, b, d = self.spin, 2 * self.weight, self._excess()
        first = 2 * jnp.sin(self.tilt / 2) ** 2
        energy = self.tilt_rate**2 + (self.precession_rate * jnp.sin(self.tilt)) ** 2 - b * first
        cubic = jnp.array([-b, 2 * b - energy - a * a, 2 * (energy - a * d), -d * d])
        low, high = _roots(cubic, first)
        third = cubic[1] - b * (low + high)  # b x₃
        means = safe_sqrt(b * high - third) / 2, safe_sqrt(b * low - third) / 2
        endless = means[1] == 0  # on the way to or from the upright position
        means = lax.fori_loop(0, 10, lambda _, m: ((m[0] + m[1]) / 2, safe_sqrt(m[0] * m[1])), means)
        tilts = (2 * polar_angle(safe_sqrt(2 - x), safe_sqrt(x)) for x in (low, high))
        return (*tilts, jnp.where(endless, jnp.inf, jnp.pi / jnp.where(endless, 1.0, means[0])))  # type: ignore[return-value]

    def exchanged(self) -> "Nodding":
        """The other top with the same tilt history, spinning in the same sense."""
        vertical = self.spin + self._excess(np)
        precession = (self.spin - vertical * np.cos(self.tilt)) / np.sin(self.tilt) ** 2
        sense = -1.0 if vertical * self.spin < 0 else 1.0
        return self._replace(spin=sense * vertical, precession_rate=sense * precession)


@jax.custom_jvp
def _roots(cubic: Array, first: Array) -> Array:
    """The two roots in [0, 2], by bisection from the crest between them."""
    c3, c2, c1, _ = cubic
    root = safe_sqrt(c2 * c2 - 3 * c3 * c1)
    above, below = jnp.where(c2 < 0, c1, c2 + root), jnp.where(c2 < 0, root - c2, -3 * c3)
    crest = jnp.where(below > 0, jnp.clip(above / jnp.where(below > 0, below, 1.0), 0, 2), first)

    def bisect(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        reached = jnp.polyval(cubic, middle) > 0
        return jnp.where(reached, middle, ends[0]), jnp.where(reached, ends[1], middle)

    return lax.fori_loop(0, 90, bisect, varying_with((jnp.full(2, crest), jnp.array([0.0, 2.0]))))[1]


@_roots.defjvp
def _roots_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    cubic, roots = primals[0], _roots(*primals)
    slope = (3 * cubic[0] * roots + 2 * cubic[1]) * roots + cubic[2]
    change = ((tangents[0][0] * roots + tangents[0][1]) * roots + tangents[0][2]) * roots + tangents[0][3]
    simple = jnp.abs(slope) > 1e-7 * jnp.abs(cubic).max()  # a double root has no derivative
    return roots, -change * jnp.where(simple, 1 / jnp.where(simple, slope, 1.0), 0.0)
