"""dx/dt = speed(x) without a solver: the time along x is tabulated as one polynomial for each panel, and inverted."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rbfit.numerics.kernels import running_sum

_PANELS, _NODES = 64, 10  # for each leg, and in each panel
_NEWTON_STEPS = 8
_POINTS = np.polynomial.legendre.leggauss(_NODES)[0]
# From values at the nodes to the integral from −1 of the polynomial through them, highest power first.
_INTEGRATE = np.polynomial.polynomial.polyint(np.linalg.inv(np.vander(_POINTS, increasing=True)), lbnd=-1)[::-1].copy()


class Route(NamedTuple):
    centres: Array
    halves: Array  # signed half widths
    times: Array  # coefficient × panel: the time since the panel began, for s from −1 to 1
    ends: Array  # the time at the end of each panel

    @classmethod
    def of(cls, firsts: Array, lasts: Array, speed: Callable[[np.ndarray, Array], Array]) -> "Route":
        """Each leg goes from a first to a last x. `speed(leg, x)` is positive, whichever way that is."""
        legs, places = np.divmod(np.arange(len(firsts) * _PANELS), _PANELS)
        halves = jnp.repeat((lasts - firsts) / (2 * _PANELS), _PANELS)
        centres = jnp.repeat(firsts, _PANELS) + halves * (2 * places + 1)
        widths = halves * lax.stop_gradient(jnp.sign(halves))
        times = jnp.matmul(_INTEGRATE, widths / (speed(legs, centres + halves * _POINTS[:, None]) + 1e-60))
        return cls(centres, halves, times, running_sum(times.sum(axis=0)))

    def position(self, time: Array) -> tuple[Array, Array]:
        """The leg and x at a time."""
        panel = jnp.searchsorted(self.ends[:-1], time, "right")
        inside = jnp.minimum(time, self.ends[-1]) - jnp.append(0.0, self.ends)[panel]
        return panel // _PANELS, self.centres[panel] + self.halves[panel] * _root(self.times, panel, inside)


def _horner(table: Array, panel: Array, s: Array) -> tuple[Array, Array]:
    """A panel's polynomial and its slope. A loop compiles much faster than its steps."""

    def step(now: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], None]:
        return (now[0] * s + row[panel], now[1] * s + now[0]), None

    return lax.scan(step, (jnp.zeros_like(s), jnp.zeros_like(s)), table)[0]


@jax.custom_jvp
def _root(table: Array, panel: Array, level: Array) -> Array:
    """Where a panel's polynomial reaches a level."""

    def newton(_: Array, s: Array) -> Array:
        value, slope = _horner(table, panel, s)
        return jnp.clip(s - (value - level) / slope, -1.0, 1.0)

    return lax.fori_loop(0, _NEWTON_STEPS, newton, 2 * level / table.sum(axis=0)[panel] - 1)


@_root.defjvp
def _root_jvp(primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    (table, panel, _), s = primals, _root(*primals)
    return s, (tangents[2] - _horner(tangents[0], panel, s)[0]) / _horner(table, panel, s)[1]
