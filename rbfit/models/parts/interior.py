"""The equations of a hub with parts inside, by d'Alembert's principle.

The speeds are w = (ω, the parts' speeds). Each mass has a velocity, and each inertia a rate of turn, that is linear in
them, V = B(q) w, and so the acceleration B dw/dt + b. The virtual work of the inertial forces gives one linear system,

    (hub + Σ Bᵀ m B) dw/dt = forces − Σ Bᵀ m b,

with accelerations taken relative to the common centre of mass. B and b come from automatic differentiation.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rbfit.models.inertia import Inertia
from rbfit.models.parameters import Value
from rbfit.models.parts.base import Part
from rbfit.models.parts.kinematics import Point, Turning, across, skew, times
from rbfit.numerics.smooth import cross, dot, safe_sqrt


class Interior:
    """A hub and its parts. The `inner` state holds each part's in turn."""

    def __init__(self, inertia: Inertia, parts: Sequence[Part], hub_mass: Value) -> None:
        self.inertia, self.parts, self.hub_mass = inertia, parts, hub_mass
        sizes = [jnp.size(part.initial_state()) for part in parts]
        self.blocks = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        self.stored = jnp.zeros(3) + sum(part.stored_momentum() for part in parts)
        self.kinematics = [part.kinematics() for part in parts]

    def split(self, inner: Array) -> tuple[list[Array], list[Array]]:
        """Each part's coordinates, and each part's speeds."""
        states = [(inner[block], part.coordinates) for part, block in zip(self.parts, self.blocks, strict=True)]
        return [state[:count] for state, count in states], [state[count:] for state, count in states]

    def _pieces(self, inner: Array) -> list[Point | Turning]:
        states = zip(self.kinematics, *self.split(inner), strict=True)
        return [piece for moving, q, speeds in states for piece in moving(q, speeds)]

    def _mean(self, masses: list[Array], values: list[Array]) -> Array | float:
        """What the common centre of mass has of a velocity or an acceleration, relative to the hub's centre."""
        if self.hub_mass is None or not masses:
            return 0.0
        return sum(mass * value for mass, value in zip(masses, values, strict=True)) / (self.hub_mass + sum(masses))

    def hub_velocity(self, rates: Array, inner: Array) -> Array:
        """That of the hub's centre, relative to the common centre of mass."""
        points = [piece for piece in self._pieces(inner) if isinstance(piece, Point)]
        velocities = [across(rates, point.position) + point.velocity for point in points]
        return jnp.zeros(3) - self._mean([point.mass for point in points], velocities)

    def _rigid_momentum(self, rates: Array) -> Array:
        momentum = self.inertia.momentum(rates)
        return momentum + self.stored if self.parts else momentum

    def momentum_and_energy(self, rates: Array, inner: Array) -> tuple[Array, Array]:
        """Those of the whole system. The energy leaves out the constant part that a wheel's motor keeps up."""
        momentum, energy = self._rigid_momentum(rates), dot(rates, self.inertia.momentum(rates)) / 2
        pieces = self._pieces(inner)
        recoil = self.hub_velocity(rates, inner) if pieces else 0.0
        for piece in pieces:
            if isinstance(piece, Point):
                velocity = across(rates, piece.position) + piece.velocity
                own = piece.mass * (velocity + recoil)
                momentum += across(piece.position, own)
            else:
                velocity = rates + piece.rates
                own = piece.axes @ (piece.inertia @ (velocity @ piece.axes))
                momentum += own
            energy += jnp.sum(velocity * own) / 2
        return momentum, energy + sum(
            part.potential(q) for part, q in zip(self.parts, self.split(inner)[0], strict=True)
        )

    def locked_inertia(self) -> Array:
        """The tensor of the whole craft about its centre of mass, with each part locked where its coordinates are 0."""
        still = jnp.zeros(self.blocks[-1].stop if self.blocks else 0)
        return jax.vmap(lambda rates: self.momentum_and_energy(rates, still)[0] - self.stored)(jnp.eye(3))

    def power(self, inner: Array) -> Array:
        """What the parts dissipate."""
        states = zip(self.parts, *self.split(inner), strict=True)
        return sum((jnp.sum(speeds * _friction(part, q, speeds)) for part, q, speeds in states), jnp.zeros(()))

    def respond(self, rates: Array, inner: Array, torque: Array) -> tuple[Array, Array]:
        """How the rates and the inner state change under a torque on the hub."""
        torque = cross(self._rigid_momentum(rates), rates) + torque
        if (system := self._system(rates, inner, torque)) is None:
            return self.inertia.rates(torque), inner
        change, (q, speeds) = _solved(system), self.split(inner)
        blocks = zip(q, speeds, pairwise(accumulate(map(len, speeds), initial=3)), strict=True)
        inner_change = [one for own_q, own, (start, stop) in blocks for one in (own[: len(own_q)], change[start:stop])]
        return change[:3], jnp.concatenate(inner_change)

    def imbalance(self, rates: Array, inner: Array, accelerations: Array) -> Array:
        """The further force that each of the parts' speeds would need for these accelerations, the hub's first."""
        system = self._system(rates, inner, jnp.zeros(3))
        assert system is not None
        return times(system[3:], jnp.append(accelerations, -1.0))

    def _system(self, rates: Array, inner: Array, torque: Array) -> Array | None:
        """The mass matrix, with the forces as a last column. None if no mass moves."""
        q, speeds = self.split(inner)
        ends = list(accumulate(map(len, speeds), initial=3))
        unit = np.eye(ends[-1], ends[-1] + 1)  # each matrix below has a last column for what does not go with dw/dt
        last, wider, turn = np.eye(ends[-1] + 1)[-1], ((0, 0), (0, ends[-1] - 2)), skew(rates)
        masses, accelerations, partials, loads = [], [], [], []
        for moving, own_q, own, (start, stop) in zip(self.kinematics, q, speeds, pairwise(ends), strict=True):
            pieces, changes = jax.jvp(lambda q, moving=moving, own=own: moving(q, own), (own_q,), (own[: len(own_q)],))
            slopes = jax.vmap(moving, (None, 1), -1)(
                own_q, jnp.asarray(unit[start:stop])
            )  # since it is linear in the speeds
            for piece, change, (*_, slope) in zip(pieces, changes, slopes, strict=True):
                if isinstance(piece, Point):
                    bias = change.velocity + times(turn, 2 * piece.velocity + times(turn, piece.position))
                    masses.append(piece.mass)
                    accelerations.append(slope - jnp.pad(skew(piece.position), wider) - bias[:, None] * last)
                else:  # Euler's equations, in its own axes
                    bias, spin = change.rates + times(turn, piece.rates), times(piece.axes.T, rates + piece.rates)
                    partials.append(times(piece.axes.T, slope + unit[:3] - bias[:, None] * last))
                    gyroscopic = times(skew(spin), times(piece.inertia, spin))
                    loads.append(times(piece.inertia, partials[-1]) - gyroscopic[:, None] * last)
        if not (masses or partials):
            return None
        mean = self._mean(masses, accelerations)
        loads += [mass * (acceleration - mean) for mass, acceleration in zip(masses, accelerations, strict=True)]
        forces = jnp.concatenate([torque, *map(_force, self.parts, q, speeds)])
        system = jnp.concatenate(partials + accelerations)[:, :-1].T @ jnp.concatenate(loads)
        return system + jnp.pad(self.inertia.tensor, ((0, ends[-1] - 3), (0, ends[-1] - 2))) + forces[:, None] * last


def _friction(part: Part, q: Array, speeds: Array) -> Array:
    return jax.grad(lambda speeds: jnp.asarray(part.dissipation(q, speeds), float))(speeds)


def _force(part: Part, q: Array, speeds: Array) -> Array:
    elastic = jax.grad(lambda q: jnp.asarray(part.potential(q), float))(q)
    return -_friction(part, q, speeds) - jnp.pad(elastic, (0, len(speeds) - len(q)))


def _solved(system: Array) -> Array:
    """x from [M | b] with M positive definite. One inverse, by Gauss–Jordan steps, serves every derivative too.

    A library call would take longer, and steps that are written out compile very slowly.
    """
    matrix, eye = system[:, :-1], jnp.eye(len(system))

    def eliminate(k: Array, both: Array) -> Array:
        return both - (both[:, k] - eye[k])[:, None] * (both[k] / both[k, k])

    inverse = lax.fori_loop(0, len(eye), eliminate, jnp.hstack([lax.stop_gradient(matrix), eye]))[:, len(eye) :]
    solved: Array = lax.custom_linear_solve(
        lambda x: times(matrix, x), system[:, -1], lambda _, b: times(inverse, b), symmetric=True
    )
    return solved


def natural_scales(part: Part, spin: Array) -> tuple[Array, Array]:
    """A part's own frequency on a still hub, roughly, and the typical size of each of its states at this spin."""
    state = jnp.asarray(part.initial_state(), float)
    q, count = state[: part.coordinates], len(state) - part.coordinates
    if not len(q):
        return jnp.asarray(part.frequency()), jnp.full(count, spin)

    def inertia(speeds: Array) -> Array | float:
        return sum(
            one.mass * jnp.sum(one.velocity**2)
            if isinstance(one, Point)
            else one.rates @ one.axes @ one.inertia @ one.axes.T @ one.rates
            for one in part.kinematics()(q, speeds)
        )

    stiffness = jnp.abs(jnp.diagonal(jax.hessian(lambda q: jnp.asarray(part.potential(q), float))(q)))
    squared = stiffness / jnp.asarray(jax.vmap(inertia)(jnp.eye(count)))[: len(q)]
    frequency = jnp.maximum(safe_sqrt(squared.max()), part.frequency())
    # A spring yields to the centrifugal force by this share of the part's reach.
    reach = part.state_scale()[: len(q)] * spin**2 / (spin**2 + squared) + jnp.abs(q)
    return frequency, jnp.concatenate([reach, reach * (spin + frequency), jnp.full(count - len(q), spin)])
