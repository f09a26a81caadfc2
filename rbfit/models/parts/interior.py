"""The equations of a hub with parts inside, by d'Alembert's principle.

The speeds are w = (ω, the parts' speeds). Each mass has a velocity and each inertia a rate of turn, all linear in w:
V = B(q) w. Their momenta, P = C(q) w, are taken about the common centre of mass. The virtual work of dP/dt + ω × P then
gives one linear system for dw/dt, whose matrix is BᵀC plus the hub's own inertia. B, C and ∂P/∂q come from automatic
differentiation.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.models.inertia import Inertia
from rbfit.models.parameters import Value
from rbfit.models.parts.base import Part, Point, Turning
from rbfit.numerics.smooth import cross, dot, matvec, safe_sqrt


class Interior:
    """A hub and its parts. The `inner` state holds each part's in turn."""

    def __init__(self, inertia: Inertia, parts: Sequence[Part], hub_mass: Value) -> None:
        self.inertia, self.parts, self.hub_mass = inertia, parts, hub_mass
        sizes = [jnp.size(part.initial_state()) for part in parts]
        self.blocks = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        self.stored = jnp.zeros(3) + sum(part.stored_momentum() for part in parts)
        self.has_masses = any(
            size or type(part).masses is not Part.masses for part, size in zip(parts, sizes, strict=True)
        )

    def split(self, inner: Array) -> tuple[list[Array], list[Array]]:
        """Each part's coordinates, and each part's speeds."""
        states = [(inner[block], part.coordinates) for part, block in zip(self.parts, self.blocks, strict=True)]
        return [state[:count] for state, count in states], [state[count:] for state, count in states]

    def _pieces(self, q: list[Array], speeds: list[Array]) -> tuple[list[Point], list[Turning]]:
        pieces = [piece for part, *state in zip(self.parts, q, speeds, strict=True) for piece in part.moving(*state)]
        return [one for one in pieces if isinstance(one, Point)], [one for one in pieces if isinstance(one, Turning)]

    def _centre_velocity(self, points: list[Point], velocities: list[Array]) -> Array:
        """That of the common centre of mass, relative to the hub's."""
        if self.hub_mass is None or not points:
            return jnp.zeros(3)
        total = self.hub_mass + sum(point.mass for point in points)
        shares = (point.mass / total * velocity for point, velocity in zip(points, velocities, strict=True))
        return sum(shares, jnp.zeros(3))

    def _flows(self, q: list[Array], rates: Array, speeds: list[Array]) -> tuple[list[Array], list[Array]]:
        """V and P, a vector for each piece."""
        points, turning = self._pieces(q, speeds)
        velocities = [cross(rates, point.position) + point.velocity for point in points]
        centre = self._centre_velocity(points, velocities)
        turns = [rates + piece.rates for piece in turning]
        momenta = [point.mass * (velocity - centre) for point, velocity in zip(points, velocities, strict=True)]
        momenta += [matvec(piece.inertia, turn) for piece, turn in zip(turning, turns, strict=True)]
        return velocities + turns, momenta

    def hub_velocity(self, rates: Array, inner: Array) -> Array:
        """That of the hub's centre, relative to the common centre of mass."""
        points = self._pieces(*self.split(inner))[0]
        return -self._centre_velocity(points, [cross(rates, point.position) + point.velocity for point in points])

    def _rigid_momentum(self, rates: Array) -> Array:
        momentum = self.inertia.momentum(rates)
        return momentum + self.stored if self.parts else momentum

    def momentum_and_energy(self, rates: Array, inner: Array) -> tuple[Array, Array]:
        """Those of the whole system. The energy leaves out the constant part that a wheel's motor keeps up."""
        momentum, energy = self._rigid_momentum(rates), dot(rates, self.inertia.momentum(rates)) / 2
        if not self.has_masses:
            return momentum, energy
        q, speeds = self.split(inner)
        points, (velocities, momenta) = self._pieces(q, speeds)[0], self._flows(q, rates, speeds)
        momentum += sum(cross(point.position, own) for point, own in zip(points, momenta, strict=False))
        energy += sum(map(dot, velocities, momenta)) / 2
        stored = sum(part.potential(own) for part, own in zip(self.parts, q, strict=True))
        return momentum + sum(momenta[len(points) :]), energy + stored

    def power(self, inner: Array) -> Array:
        """What the parts dissipate."""
        states = zip(self.parts, *self.split(inner), strict=True)
        return sum((jnp.sum(speeds * _friction(part, q, speeds)) for part, q, speeds in states), jnp.zeros(()))

    def respond(self, rates: Array, inner: Array, torque: Array) -> tuple[Array, Array]:
        """How the rates and the inner state change under a torque on the hub."""
        torque = cross(self._rigid_momentum(rates), rates) + torque
        if not self.has_masses:
            return self.inertia.rates(torque), inner
        q, speeds = self.split(inner)
        q_rates = [own[: part.coordinates] for part, own in zip(self.parts, speeds, strict=True)]
        ends = list(accumulate(map(len, speeds), initial=3))

        def flows(w: Array) -> tuple[Array, Array]:
            velocities, momenta = self._flows(q, w[:3], [w[start:stop] for start, stop in pairwise(ends)])
            return jnp.concatenate(velocities), jnp.concatenate(momenta)

        B, C = jax.vmap(flows, out_axes=1)(jnp.eye(ends[-1]))  # linear in w, so these are its Jacobians
        momenta, changes = jax.jvp(lambda q: self._flows(q, rates, speeds)[1], (q,), (q_rates,))
        inertial = jnp.concatenate([change + cross(rates, own) for own, change in zip(momenta, changes, strict=True)])
        forces = jnp.concatenate([torque, *map(_force, self.parts, q, speeds)])
        hub = jnp.pad(self.inertia.tensor, (0, ends[-1] - 3))
        system = jnp.column_stack([hub, forces]) + B.T @ jnp.column_stack([C, -inertial])
        change = _solved(system)
        blocks = zip(q_rates, pairwise(ends), strict=True)
        return change[:3], jnp.concatenate([one for own, (start, stop) in blocks for one in (own, change[start:stop])])


def _friction(part: Part, q: Array, speeds: Array) -> Array:
    return jax.grad(lambda speeds: jnp.asarray(part.dissipation(q, speeds), float))(speeds)


def _force(part: Part, q: Array, speeds: Array) -> Array:
    elastic = jax.grad(lambda q: jnp.asarray(part.potential(q), float))(q)
    return -_friction(part, q, speeds) - jnp.pad(elastic, (0, len(speeds) - len(q)))


def _solved(system: Array) -> Array:
    """x from the matrix [M | b] with M positive definite, by Gauss–Jordan steps. A library call costs far more."""
    for k, unit in enumerate(np.eye(len(system))):
        system = system[:, 1:] - (system[:, :1] - unit[:, None]) * (system[k : k + 1, 1:] / system[k, 0])
    return system[:, 0]


def natural_scales(part: Part, spin: Array) -> tuple[Array, Array]:
    """A part's own frequency on a still hub, roughly, and the typical size of each of its states at this spin."""
    state = jnp.asarray(part.initial_state(), float)
    q, count = state[: part.coordinates], len(state) - part.coordinates
    if not len(q):
        return jnp.asarray(part.frequency()), jnp.full(count, spin)

    def inertia(speeds: Array) -> Array | float:
        return sum(
            one.mass * dot(one.velocity, one.velocity)
            if isinstance(one, Point)
            else dot(one.rates, matvec(one.inertia, one.rates))
            for one in part.moving(q, speeds)
        )

    stiffness = jnp.abs(jnp.diagonal(jax.hessian(lambda q: jnp.asarray(part.potential(q), float))(q)))
    squared = stiffness / jnp.asarray(jax.vmap(inertia)(jnp.eye(count)))[: len(q)]
    frequency = jnp.maximum(safe_sqrt(squared.max()), part.frequency())
    # A spring yields to the centrifugal force by this share of the part's reach.
    reach = part.state_scale()[: len(q)] * spin**2 / (spin**2 + squared) + jnp.abs(q)
    return frequency, jnp.concatenate([reach, reach * (spin + frequency), jnp.full(count - len(q), spin)])
