"""Two-body motion in universal variables: one formula for the ellipse, the parabola and the hyperbola.

With ds = dt/r and G_k = s^k c_k(β s²), where c_k are Stumpff's functions and β = 2 mu/r₀ − v₀², the time is
t = r₀ G₁ + (r₀·v₀) G₂ + mu G₃. `xp` is `numpy` or `jax.numpy`.
"""

from math import factorial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rbfit.errors import InputError
from rbfit.numerics.devices import varying_with
from rbfit.numerics.orders import exact_to
from rbfit.numerics.smooth import cross, dot, polar_angle, safe_norm, safe_sqrt

_MOST_ITERATIONS = 60
_SETTLED = 1e-7  # the relative step after which Newton's closing steps reach rounding error


def _stumpff(xp: Any, z: Any) -> tuple[Any, Any]:
    """c₂ and c₃."""
    small = xp.abs(z) < 1
    near = xp.where(small, z, 0.0)
    c2 = c3 = 0.0
    for k in range(8, -1, -1):
        c2, c3 = 1 / factorial(2 * k + 2) - near * c2, 1 / factorial(2 * k + 3) - near * c3
    far = xp.where(small, 1.0, z)
    x = xp.sqrt(xp.abs(far))
    growth = xp.exp(xp.where(far < 0, xp.minimum(x, 300.0), 0.0))
    cosine = xp.where(far < 0, (growth + 1 / growth) / 2, xp.cos(x))
    sine = xp.where(far < 0, (growth - 1 / growth) / 2, xp.sin(x))
    return xp.where(small, c2, (1 - cosine) / far), xp.where(small, c3, (1 - sine / x) / far)


def _functions(xp: Any, beta: Any, s: Any) -> tuple[Any, Any, Any, Any]:
    c2, c3 = _stumpff(xp, beta * s * s)
    g2, g3 = s * s * c2, s**3 * c3
    return 1 - beta * g2, s - beta * g3, g2, g3


def _constants(xp: Any, mu: Any, r0: Any, v0: Any) -> tuple[Any, Any, Any, Any]:
    distance = xp.sqrt(dot(r0, r0))
    return mu, distance, dot(r0, v0), 2 * mu / distance - dot(v0, v0)


def _guess(xp: Any, orbit: tuple[Any, ...], t: Any) -> Any:
    mu, distance, radial, beta = orbit
    short = xp.minimum(t / distance, xp.cbrt(6 * t / mu))
    k = xp.sqrt(xp.where(beta < 0, -beta, 1.0))
    # Far out on a hyperbola the time grows exponentially with s.
    far = xp.log1p(2 * k**3 * t / xp.maximum(mu + k * radial + k * k * distance, 1e-12 * mu)) / k
    return xp.where(beta < 0, xp.minimum(short, far + 1 / k), xp.maximum(short, beta * t / mu))


def _step(xp: Any, orbit: tuple[Any, ...], t: Any, s: Any, laguerre: bool) -> Any:
    mu, distance, radial, beta = orbit
    g0, g1, g2, g3 = _functions(xp, beta, s)
    late, slope = distance * g1 + radial * g2 + mu * g3 - t, distance * g0 + radial * g1 + mu * g2
    if not laguerre:
        return late / slope
    bend = radial * g0 + (mu - beta * distance) * g1
    return 5 * late / (slope + xp.sqrt(xp.abs(16 * slope**2 - 20 * late * bend)))


def _lagrange(xp: Any, orbit: tuple[Any, ...], s: Any) -> tuple[Any, Any, Any, Any]:
    """The f, g, df/dt and dg/dt of r = f r₀ + g v₀."""
    mu, distance, radial, beta = orbit
    g0, g1, g2, _ = _functions(xp, beta, s)
    now = distance * g0 + radial * g1 + mu * g2
    return 1 - mu * g2 / distance, distance * g1 + radial * g2, -mu * g1 / (now * distance), 1 - mu * g2 / now


def state_at(mu: Array, r0: Array, v0: Array, t: Array) -> Array:
    """Position and velocity at one time."""
    orbit = _constants(jnp, mu, r0, v0)
    fixed = lax.stop_gradient((orbit, t))

    def iterate(now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        step = _step(jnp, *fixed, now[0], laguerre=True)
        return now[0] - step, step, now[2] + 1

    s, step, _ = lax.while_loop(
        lambda now: (jnp.abs(now[1]) > _SETTLED * jnp.abs(now[0])) & (now[2] < _MOST_ITERATIONS),
        iterate,
        varying_with((_guess(jnp, *fixed), jnp.full((), jnp.inf), jnp.zeros((), int)), fixed),
    )
    for _ in range(2):  # at the root, each step makes twice as many orders of derivatives exact, and one more
        s -= _step(jnp, orbit, t, s, laguerre=False)
    s = exact_to(3, "the derivatives of a Kepler orbit", s)
    f, g, f_rate, g_rate = _lagrange(jnp, orbit, s)
    return jnp.concatenate([f * r0 + g * v0, f_rate * r0 + g_rate * v0])


def positions(mu: float, r0: np.ndarray, v0: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The same in NumPy, for starts from data."""
    with np.errstate(all="ignore"):
        orbit = _constants(np, mu, r0, v0)
        s = _guess(np, orbit, times)
        for _ in range(_MOST_ITERATIONS):
            step = _step(np, orbit, times, s, laguerre=True)
            s = s - step
            if not np.any(np.abs(step) > _SETTLED * np.abs(s)):
                break
        f, g, _, _ = _lagrange(np, orbit, s)
        return np.outer(f, r0) + np.outer(g, v0)  # type: ignore[no-any-return]


def elements(mu: Array, r0: Array, v0: Array) -> dict[str, Array]:
    """An orbit in the x-y plane has its node on x, and a circle has its periapsis at the node."""
    _, distance, _, beta = _constants(jnp, mu, r0, v0)
    momentum = cross(r0, v0)
    size, tilted = safe_norm(momentum), safe_sqrt(momentum[0] ** 2 + momentum[1] ** 2)
    apse = cross(v0, momentum) / mu - r0 / distance
    eccentricity = safe_norm(apse)
    node = jnp.where(tilted > 0, jnp.stack([-momentum[1], momentum[0], 0.0]), jnp.array([1.0, 0.0, 0.0]))
    apse = jnp.where(eccentricity > 1e-14, apse, node)
    closed, parabolic = beta > 0, beta == 0

    def angle(start: Array, end: Array) -> Array:
        return polar_angle(size * dot(start, end), dot(momentum, cross(start, end)))

    return {
        "semi_major_axis": jnp.where(parabolic, jnp.inf, mu / jnp.where(parabolic, 1.0, beta)),
        "eccentricity": eccentricity,
        "inclination": polar_angle(momentum[2], tilted),
        "ascending_node": polar_angle(node[0], node[1]),
        "periapsis_argument": angle(node, apse),
        "true_anomaly": angle(apse, r0),
        "semi_latus_rectum": size**2 / mu,
        "periapsis": size**2 / mu / (1 + eccentricity),
        "period": jnp.where(closed, 2 * jnp.pi * mu / jnp.where(closed, beta, 1.0) ** 1.5, jnp.inf),
        "circular_speed": jnp.sqrt(mu / distance),
        "escape_speed": jnp.sqrt(2 * mu / distance),
    }


def refuse_collision(orbit: Any) -> None:
    """For anything with the parameters `mu`, `r0` and `v0`."""
    if (start := orbit.concrete("r0")) and not np.any(start[0]):
        raise InputError("r0 lies at the centre of attraction, where gravity is infinite. Give a position outside it.")
    if state := orbit.concrete("r0", "v0"):
        r0, v0 = state
        if np.linalg.norm(np.cross(r0, v0)) <= 1e-12 * np.linalg.norm(r0) * np.linalg.norm(v0):
            raise InputError(
                "this orbit passes through the centre of attraction, since v0 has no part across r0. Give it one."
            )
