"""The small nutation of a craft about a steady spin, from its linearised equations.

The steady state, in which the parts have yielded to the centrifugal force, is found by implicit steps of growing
length. The nutation is then an eigenvalue of the Jacobian there. Both are found without derivatives, which two Newton
steps from the solution then supply, exactly to second order.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rbfit.models.parts.interior import Interior, natural_scales
from rbfit.numerics.devices import varying_with
from rbfit.numerics.orders import exact_to
from rbfit.numerics.smooth import safe_norm

HubTorque = Callable[[Array, Array], Array]  # of the rates, and the momentum of hub and parts

_STEPS, _FIRST_STEP, _GROWTH = 70, 0.2, 1.4  # in radians of the spin; the last step is of some 1e9
_ROUNDING = 1e-12  # of the spin: a slower rate is zero
_FELT = 0.3  # of the largest share that the hub's wobble has in any mode


class NutationMode(NamedTuple):
    """A small nutation goes as exp(`rate` · t), so a negative rate damps it. NaN where the spin has no such wobble."""

    rate: Array  # 1/s
    time_constant: Array  # 1 / |rate|
    frequency: Array  # rad/s, as seen in the body


def mode_about(interior: Interior, hub_torque: HubTorque | None, axis: Array, spin: Array) -> NutationMode:
    """Of the modes in which the hub wobbles, the one that lasts longest, with no torque from outside."""
    pace = lax.stop_gradient(jnp.abs(spin) + safe_norm(interior.inertia.rates(interior.stored)))
    scales = [natural_scales(part, pace)[1] for part in interior.parts]
    scale = lax.stop_gradient(jnp.concatenate([jnp.full(3, pace), *scales]))

    def equations(x: Array) -> Array:
        """Without dimensions."""
        rates, inner = jnp.split(x * scale, [3])
        momentum = interior.momentum_and_energy(rates, inner)[0]
        torque = jnp.zeros(3) if hub_torque is None else hub_torque(rates, momentum)
        return jnp.concatenate(interior.respond(rates, inner, torque)) / (scale * pace)

    if jax.sharding.get_abstract_mesh().manual_axes:  # inside `shard_map`
        scale = varying_with(scale, equations(scale))
    # Traced once. The search gets constants without derivatives, so that it is never differentiated.
    pure, constants = jax.closure_convert(equations, scale)
    field, frozen = (
        partial(jax.jit(lambda given, x: pure(x, *given)), one) for one in (constants, lax.stop_gradient(constants))
    )
    along, relative = jnp.pad(axis, (0, len(scale) - 3)), spin / pace
    state, inverse, settled = _steady(frozen, *varying_with(lax.stop_gradient((along, relative)), scale))

    def refine(now: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        jacobian, rate = _linearised(field, now[0])
        return (now[0] - inverse @ jnp.append(rate, along @ now[0] - relative), jacobian), None

    # The Jacobian after two steps. In a loop the equations compile once, apart from their constants.
    jacobian = lax.scan(refine, varying_with((state, jnp.zeros((len(state), len(state))))), length=3)[0][1]
    value, wobbles = _nutation(jacobian, axis)
    value = exact_to(2, "the derivatives of a nutation mode", value) * jnp.where(settled & wobbles, pace, jnp.nan)
    rate = value.real - lax.stop_gradient(jnp.where(jnp.abs(value.real) < _ROUNDING * pace, value.real, 0.0))
    return NutationMode(rate, 1 / jnp.abs(rate), jnp.abs(value.imag))


def _linearised(field: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    return jax.jacfwd(lambda x: (field(x),) * 2, has_aux=True)(x)


def _bordered(matrix: Array, column: Array, row: Array) -> Array:
    return jnp.block([[matrix, column[:, None]], [row[None], jnp.zeros((1, 1))]])


def _steady(field: Callable[[Array], Array], along: Array, spin: Array) -> tuple[Array, Array, Array]:
    """The state at rest in the hub with this spin, the matrix of a Newton step there, and whether there is one."""
    eye = jnp.eye(len(along))

    def step(number: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, length = now[0], _FIRST_STEP * _GROWTH**number
        jacobian, rate = _linearised(field, x)
        # The border is a torque about the spin axis that keeps the spin up meanwhile.
        inverse = jnp.linalg.inv(_bordered(jacobian - eye / length, along, along))[:-1]
        change = inverse @ jnp.append(rate, along @ x - spin)
        return x - change / jnp.maximum(1.0, jnp.abs(change).max() / 0.5), inverse, jnp.abs(rate).max() < 1e-7

    first = along * spin, jnp.zeros((len(along), len(along) + 1)), jnp.array(False)
    return lax.fori_loop(0, _STEPS, step, varying_with(first))


def _nutation(matrix: Array, axis: Array) -> tuple[Array, Array]:
    """Its eigenvalue, and whether the spin is one that wobbles: from some, the craft or a part only falls away."""
    fixed, axis = lax.stop_gradient((jnp.nan_to_num(matrix), axis))
    values, modes = jnp.linalg.eig(fixed)
    across = jnp.eye(3) - jnp.outer(axis, axis)
    share = jnp.abs(jnp.einsum("ki,ij,jk->k", jnp.linalg.pinv(modes)[:, :3], across, modes[:3]))
    chosen = jnp.argmax(jnp.where(share >= _FELT * share.max(), values.real, -jnp.inf))
    falls = (jnp.abs(values.imag) < 1e-9) & (values.real > 1e-6)

    value, mode = values[chosen], modes[:, chosen]
    row = mode.conj()
    inverse = jnp.linalg.inv(_bordered(fixed - value * jnp.eye(len(mode)), -mode, row))
    for _ in range(2):
        change = inverse @ jnp.append(matrix @ mode - value * mode, row @ mode - 1)
        mode, value = mode - change[:-1], value - change[-1]
    return value, ~falls.any() & (jnp.abs(values[chosen]) > 1e-9)
