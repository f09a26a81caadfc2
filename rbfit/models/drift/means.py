"""What a craft's parts and torques do to it on average over one polhode, and how well an average describes that."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.models.attachment import Motion
from rbfit.models.drift.polhode import Cycle
from rbfit.models.drift.response import periodic_response
from rbfit.models.parts.interior import Interior
from rbfit.models.torques.base import Torque
from rbfit.numerics import rotations
from rbfit.numerics.smooth import cross, dot, safe_norm, safe_sqrt

# About the momentum. Four are exact for a torque that is quadratic in the directions that it reads.
_PRECESSIONS = 2 * np.pi * np.arange(4) / 4
_POWER_OF_THE_WOBBLE = 4.0  # with which a loss goes at most: a force, its frequency, and both squared


class Push(NamedTuple):
    """The means of the torques M."""

    along: Array  # dH/dt
    across: Array  # their power, less what goes with dH/dt: ω · M for the part of ω that lies across the momentum
    inertial: Array  # M in inertial axes
    changes: Array  # of their own states
    error: Array


def loss_in(interior: Interior, cycle: Cycle, judged: bool) -> tuple[Array, Array]:
    """The power that the parts lose; and if `judged`, by what share that may be wrong.

    The parts follow the hub, and do not act back on it. The momentum that they carry says how much that leaves out.
    """
    inner, holds = periodic_response(interior, cycle)
    power = jax.vmap(interior.power)(inner).mean()
    if not judged:
        return power, jnp.zeros(())
    carried = jax.vmap(interior.momentum_and_energy)(cycle.rates, inner)[0] - cycle.momentum
    size, spin = safe_norm(cycle.momentum[0]), safe_norm(cycle.rates[0])
    share = _swing(carried) / (_swing(cycle.momentum) + 1e-300) + safe_norm(carried.mean(axis=0)) / size
    error = _POWER_OF_THE_WOBBLE * share * jnp.maximum(spin / (cycle.frequency + 1e-300), 1.0)
    return power, jnp.where(holds, error, 1.0)


def push_of(
    torques: Sequence[Torque], states: Sequence[Array], t: Array, cycle: Cycle, inertia: Array, heading: Array
) -> Push:
    """`heading` is the direction of the momentum in inertial axes."""
    needs_attitude = any(one.needs_attitude for one in torques)

    def at(momentum: Array, rates: Array, precession: Array) -> Push:
        direction = momentum / safe_norm(momentum)
        about = jnp.append(jnp.sin(precession / 2) * direction, jnp.cos(precession / 2))
        attitude = rotations.multiply(_turning(direction, heading), about)
        motion, own = (
            Motion(rates, momentum, inertia, attitude if needs_attitude else None),
            list(zip(torques, states, strict=True)),
        )
        total = sum((jnp.asarray(one.torque(t, motion, state)) for one, state in own), jnp.zeros(3))
        changes = jnp.concatenate(
            [jnp.zeros(0), *(one.state_rate(t, motion, state) for one, state in own if state.size)]
        )
        across = rates - dot(rates, direction) * direction
        return Push(
            dot(total, direction), dot(total, across), rotations.rotate(attitude, total), changes, dot(total, total)
        )

    precessions = jnp.asarray(_PRECESSIONS if needs_attitude else [0.0])
    found = jax.vmap(jax.vmap(at, (0, 0, None)), (None, None, 0))(cycle.momentum, cycle.rates, precessions)
    mean = Push(*(part.mean(axis=(0, 1)) for part in found))
    # A torque must be weak, and what it reads must change slowly, beside the slower of the wobble and the precession.
    slowest = jnp.minimum(cycle.frequency, safe_norm(cycle.rates[0])) + 1e-300
    changing = sum((one.frequency() for one in torques), jnp.zeros(()))
    return mean._replace(
        error=safe_sqrt(mean.error) / safe_norm(cycle.momentum[0]) / slowest + (changing / slowest) ** 2
    )


def _swing(vectors: Array) -> Array:
    return safe_sqrt(jnp.var(vectors, axis=0).sum())


def _turning(first: Array, second: Array) -> Array:
    """A quaternion that takes one unit vector to another. Nearly opposite ones get half a turn first."""
    is_opposite = dot(first, second) < -0.5
    side = cross(first, jnp.where(jnp.abs(first[0]) < 0.6, np.eye(3)[0], np.eye(3)[1]))
    start = jnp.where(is_opposite, -first, first)
    arc = rotations.normalised(jnp.append(cross(start, second), 1 + dot(start, second)))
    return rotations.multiply(arc, jnp.where(is_opposite, jnp.append(side / safe_norm(side), 0.0), rotations.IDENTITY))
