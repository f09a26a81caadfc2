"""The averaged craft with a rotor, whose polhodes have no handy closed form and are followed in time."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from rbfit.errors import InputError
from rbfit.models.base import Field
from rbfit.models.bodies.dissipative import DissipativeBody
from rbfit.models.bodies.nutation import HubTorque, mode_about
from rbfit.models.drift.averaged import AveragedBody
from rbfit.models.drift.craft import AveragedCraft
from rbfit.models.drift.polhode import Cycle
from rbfit.models.drift.response import PHASES
from rbfit.models.inertia import Inertia
from rbfit.models.parameters import held
from rbfit.numerics.devices import varying_with
from rbfit.numerics.smooth import cross, dot, safe_norm, safe_sqrt

_SUBSTEPS = 8  # of Runge and Kutta, from phase to phase
_SEARCH_STEP, _MOST_STEPS = 0.05, 20_000  # in radians of the fastest wobble that the craft can have
_LEAST_WOBBLE = 1e-6  # rad


class AveragedGyrostat(AveragedCraft):
    """What `rbfit.averaged` makes of a craft with a rotor.

    Its energy can have up to six equilibria, and does not say which polhode the craft is on. So the state begins with
    one point of the polhode, as a direction of the momentum, which moves straight across the polhodes.
    """

    def validate(self) -> None:
        super().validate()
        if (drag := self.concrete("drag")) != [0.0] and (drag or self.drag is not None):
            raise InputError(
                "a uniform drag has no average beside a rotor. Leave it out, or use a torque such as Eddy."
            )

    def first_momentum(self, body: AveragedBody) -> Array:
        """`H` and `nu0` leave the rotor out, as they do at the full rate."""
        return super().first_momentum(body) + self.interior().stored

    def initial_state(self) -> Array:
        # From a plane of symmetry the point would run into a saddle, so it starts a little further on.
        point = self._cycle(body := self.locked(), self.first_momentum(body)).momentum[2]
        return jnp.concatenate([point / safe_norm(point), *self._outer_blocks()])

    def polhode(self, t: Array, y: Array) -> tuple[Array, Array]:
        raise InputError(
            "raw passes are fitted with the wobble of a body without a rotor. Fit the nutation angle, or fit a few "
            "passes at the full rate (--model rigid --part rotor --window ...)."
        )

    def _cycle(self, body: AveragedBody, momentum: Array) -> Cycle:
        return _followed(Inertia.principal(body.moments(), body.principal_axes()), self.interior().stored, momentum)

    def _law(self, body: AveragedBody) -> HubTorque | None:
        inertia = Inertia.principal(body.moments(), body.principal_axes())
        return DissipativeBody.taken_from(body).hub_torque(inertia) if self.has_law() else None

    def _motion(self, body: AveragedBody, t: Array, y: Array, judged: bool = False) -> tuple[Array, dict[str, Array]]:
        size, direction = safe_norm(self.first_momentum(body)) * jnp.exp(y[3]), y[:3] / safe_norm(y[:3])
        cycle, law = self._cycle(body, size * direction), self._law(body)
        power, pushing, changes, error = self.effects(
            body, t, cycle, y[3:], [one.at(t) for one in self.acting()], judged
        )
        if law is not None:
            power -= jax.vmap(lambda rates, momentum: dot(rates, law(rates, momentum)))(
                cycle.rates, cycle.momentum
            ).mean()
        about = jnp.sum(cycle.rates * cycle.momentum, axis=1) / size
        # What the torques do to the energy, beyond what this point gets from the change of H alone.
        work = pushing + changes[0] * size * (about.mean() - about[0])
        slope = cycle.rates[0] - about[0] * cycle.momentum[0] / size
        point = (work - power) * slope / size / dot(slope, slope)
        across = jnp.mean(
            jnp.sum(jax.vmap(cross, (0, None))(cycle.momentum, axis := body.principal_axes()[:, 2]) ** 2, axis=1)
        )
        along, spins = cycle.momentum @ axis, cycle.rates @ axis
        wobble = safe_sqrt(jnp.var(cycle.momentum, axis=0).sum()) / size
        observed = {
            "nutation": jnp.arctan2(
                safe_sqrt(across), jnp.where(along.mean() < -1e-3 * size, -1, 1) * safe_sqrt(jnp.mean(along**2))
            ),
            "spin_rate": jnp.where(spins.mean() < -1e-3 * safe_norm(cycle.rates[0]), -1, 1)
            * safe_sqrt(jnp.mean(spins**2)),
            "total_rate": safe_sqrt(jnp.sum(cycle.rates**2) / PHASES),
            "energy": dot(cycle.rates[0], cycle.momentum[0] - self.interior().stored) / 2,
            "momentum": size,
            "power": power,
            "averaging_error": jnp.minimum(error + 2 * safe_norm(point) / wobble / cycle.frequency, 1.0),
        }
        # The cycle is never smaller than the least wobble, so the point itself comes to rest a little sooner.
        own = _slope(Inertia.principal(body.moments(), body.principal_axes()), self.interior().stored, size * direction)
        return jnp.append((work - power) * own / size / dot(slope, slope), changes), observed

    def dynamics(self) -> Field:
        body = self.locked()
        return lambda t, y: self._motion(body, t, y)[0]

    def observe(self, t: Array, y: Array) -> dict[str, Array]:
        observed = self._motion(self.locked(), t, y, judged=True)[1]
        return observed | ({"heading": y[4:7] / safe_norm(y[4:7])} if self.follows_heading() else {})

    def derived(self) -> dict[str, Array]:
        body, interior = self.locked(), self.interior()
        axis, momentum = body.principal_axes()[:, 2], self.first_momentum(body)
        along = jnp.where(momentum @ axis < 0, -1, 1) * safe_norm(momentum) - interior.stored @ axis
        mode = mode_about(interior, self._law(body), axis, along / body.I3)
        return {"rate": mode.rate, "time_constant": mode.time_constant}


def _slope(inertia: Inertia, stored: Array, momentum: Array) -> Array:
    """Of the energy, on the sphere of the momentum."""
    rates = inertia.rates(momentum - stored)
    return rates - dot(rates, momentum) * momentum / dot(momentum, momentum)


def _step(inertia: Inertia, stored: Array, length: Array, momentum: Array) -> Array:
    def stage(now: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], None]:
        at = momentum + row[0] * length * now[0]
        slope = cross(at, inertia.rates(at - stored))
        return (slope, now[1] + row[1] * slope), None

    rows = jnp.array([(0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)])
    return momentum + length * lax.scan(stage, varying_with((0 * momentum,) * 2, length, stored), rows)[0][1]


def _followed(inertia: Inertia, stored: Array, momentum: Array) -> Cycle:
    """The polhode through this momentum. Its period is found by stepping round it, and refined by Newton's method."""
    size, rates = safe_norm(momentum), inertia.rates(momentum - stored)
    slope = _slope(inertia, stored, momentum) + 1e-12 * safe_norm(rates) * cross(
        momentum / size, jnp.array([0.6, 0.5, 0.62])
    )
    steepness = safe_norm(slope) / safe_norm(rates)
    momentum += (
        size
        * _LEAST_WOBBLE
        * jnp.exp(-((steepness / _LEAST_WOBBLE) ** 2))
        * lax.stop_gradient(slope / safe_norm(slope))
    )
    momentum *= size / safe_norm(momentum)

    def flow(at: Array) -> Array:
        return cross(at, inertia.rates(at - stored))

    tensor, inverse, fixed, start, onward = held((*inertia[:2], stored, momentum, flow(momentum)))
    spread = jnp.linalg.norm(inverse - jnp.trace(inverse) / 3 * jnp.eye(3))
    length = _SEARCH_STEP / (safe_norm(start) * spread + safe_norm(inverse @ fixed))

    def search(now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        here, count, _ = now
        there = _step(Inertia(tensor, inverse, False), fixed, length, here)
        before, after = dot(here - start, onward), dot(there - start, onward)
        closes = (before < 0) & (after >= 0) & (safe_norm(there - start) < 2 * safe_norm(there - here))
        return there, count + 1, jnp.where(closes, length * (count + before / (before - after)), 0.0)

    first = varying_with((start, jnp.zeros(()), jnp.zeros(())), length)
    period = lax.while_loop(lambda now: (now[2] == 0) & (now[1] < _MOST_STEPS), search, first)[2]
    period = jnp.where(period > 0, period, _MOST_STEPS * length)

    def refine(period: Array, _: None) -> tuple[Array, Array]:
        step = partial(_step, inertia, stored, period / PHASES / _SUBSTEPS)
        end, points = lax.scan(lambda at, _: (step(at), at), varying_with(momentum, period), length=PHASES * _SUBSTEPS)
        late = dot(end - momentum, onward) / dot(flow(end), onward)
        return period - jnp.clip(late, -period / PHASES, period / PHASES), points[::_SUBSTEPS]

    period, points = lax.scan(refine, varying_with(period, momentum), length=3)
    every = jax.vmap(lambda at: (inertia.rates(at - stored), inertia.rates(flow(at))))(points[-1])
    return Cycle(points[-1], *every, 2 * jnp.pi / period)
