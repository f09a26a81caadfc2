"""Any hub with parts and torques, averaged over its polhodes."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial, reduce
from itertools import accumulate, pairwise
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rbfit.errors import InputError
from rbfit.models.attachment import tuple_of
from rbfit.models.base import Field, named
from rbfit.models.dissipation import gamma_at, rate_per_gamma
from rbfit.models.drift.averaged import AveragedBody
from rbfit.models.drift.means import loss_in, push_of
from rbfit.models.drift.polhode import Cycle, cycle_on, place, shares
from rbfit.models.drift.response import PHASES
from rbfit.models.hints import Converted
from rbfit.models.inertia import MOMENTS, Inertia, nearest_principal
from rbfit.models.parameters import Value, parameter
from rbfit.models.parts.base import Part
from rbfit.models.parts.interior import Interior
from rbfit.models.torques.base import Eddy, Torque
from rbfit.numerics import curves, rotations
from rbfit.numerics.devices import varying_with
from rbfit.numerics.smooth import at_least, safe_norm

_TORQUE_PHASES = 8  # exact for a symmetric body, and a torque is a small part of any drift
_LEAST_WOBBLE = 1e-9  # in x: a smaller one has the pace of this, and would lose its digits
# In 1 − m. The pace has an infinite slope at the separatrix and may jump there, which would spoil its derivatives.
# With parts the band is wider, since their phases resolve no narrower one.
_BAND, _BAND_WITH_PARTS = 1e-5, 1e-3
_SLACK = 1e3  # on the solver's tolerance, since each step is dear and the average errs by far more
_STILL = 60.0  # e-folds of the momentum, after which its powers would underflow
_BANDS = 30.0  # beyond which the other side has no weight


class Effects(NamedTuple):
    power: Array  # that the parts lose
    across: Array  # as in `Push`
    changes: Array  # of the state from ln H on
    error: Array


class Paces(NamedTuple):
    """On one polhode. The first two are rates of change of ln(lost / left), for the shares of the range of energy."""

    inside: Array
    outside: Array
    power: Array  # lost inside
    changes: Array  # of the state from ln H on
    error: Array


class AveragedCraft(AveragedBody):
    """What `rbfit.averaged` makes of a craft with parts or torques.

    `I1`, `I2`, `I3` and `axes` are the hub's, as at the full rate. `H` and `nu0` are those of the whole craft with its
    parts locked, and `w0` is in the hub's principal axes.

    The state is the change of ln(lost / left) and that of ln H, then the direction of the momentum if a torque needs
    the attitude, and the torques' own states.
    """

    holds = ("parts", "torques")
    units: ClassVar[Mapping[str, str]] = {**AveragedBody.units, "drag": "1/s", "torque_rate": "1/s"}

    parts: Converted[tuple[Part, ...], Part | Iterable[Part]] = eqx.field(
        default=(), kw_only=True, converter=partial(tuple_of, Part, "parts", "rbfit.KaneDamper()")
    )
    torques: Converted[tuple[Torque, ...], Torque | Iterable[Torque]] = eqx.field(
        default=(), kw_only=True, converter=partial(tuple_of, Torque, "torques", "rbfit.Eddy()")
    )
    hub_mass: Value = parameter(
        "kg", "the hub's mass, against which parts move; infinite if left out", positive=True, optional=True
    )
    attitude0: Value = parameter(
        "rad", "initial attitude as a rotation vector", size=3, optional=True, initial=True, span=1.0
    )
    loss_factor: Value = parameter(
        "", "the parts' true loss over their averaged one", lower=0.0, optional=True, start=1.0
    )
    # The torques' context is a mean over the orbit, in axes whose z is the momentum. A fit of passes makes it so.
    about_momentum: bool = eqx.field(default=False, kw_only=True, static=True)
    # `drag` is that of eddy currents in a field from all directions, M = −drag · I3 · ω, and so moves the nutation too.
    drag_is_eddy: bool = eqx.field(default=False, kw_only=True, static=True)

    def validate(self) -> None:
        super().validate()
        for part in self.parts:
            part.refuse_unknown_shares()
        for torque in self.torques:
            if type(torque).stored_momentum is not Torque.stored_momentum:
                raise InputError(
                    f"{torque.label} follows a log, which has no average over the wobble. Use a full-rate body such as "
                    "rigid, or a Rotor for a wheel at a steady speed."
                )

    def has_law(self) -> bool:
        return self.gamma is not None or self.beta is not None

    def has_moving_parts(self) -> bool:
        return any(jnp.size(part.initial_state()) for part in self.parts)

    def needs(self, channels: Collection[str]) -> list[str]:
        idle = {"gamma"} if self.has_moving_parts() else set()
        idle |= {"drag"} if any(torque.brakes for torque in self.torques) else set()
        held = [naming(name) for one, naming in named(self.components()) for name in one.needs(())]
        return [name for name in super().needs(channels) if name not in idle] + held

    @property
    def equation(self) -> str:  # type: ignore[override]
        law = f"{super().equation.splitlines()[0]}, and beside that\n" * self.has_law()
        return (
            f"{law}dT/dt = ⟨ω · M⟩ − ⟨P⟩,  dh/dt = ⟨M⟩\n"
            "T is the energy, h the angular momentum, M the torque, P the power that any parts lose, and ⟨ ⟩ the mean "
            "over the wobble and the precession"
        )

    def interior(self, t: Array | float = 0.0) -> Interior:
        axes = None if self.axes is None else super().principal_axes()
        return Interior(Inertia.principal(super().moments(), axes), [part.at(t) for part in self.parts], self.hub_mass)

    def locked(self) -> AveragedBody:
        body = AveragedBody.taken_from(self)
        if not self.parts:
            return body
        hub = body.principal_axes()
        moments, turn = nearest_principal(hub.T @ self.interior().locked_inertia() @ hub)
        axes = (
            turn
            if self.axes is None
            else rotations.multiply(rotations.from_rotation_vector(jnp.asarray(self.axes)), turn)
        )
        rates = None if self.w0 is None else rotations.rotate(rotations.conjugate(turn), jnp.asarray(self.w0))
        return body.filled(
            dict(zip(MOMENTS, moments, strict=True)) | {"axes": rotations.to_rotation_vector(axes), "w0": rates}
        )

    def moments(self) -> Array:
        return self.locked().moments()

    def principal_axes(self) -> Array:
        return self.locked().principal_axes()

    # The state

    def follows_heading(self) -> bool:
        return not self.about_momentum and any(torque.needs_attitude for torque in self.torques)

    def acting(self) -> list[Torque]:
        """The others only turn the momentum, which then nothing reads."""
        eddy = [Eddy().filled({"eddy": self.drag * self.I3})] if self.drag_is_eddy and self.drag is not None else []
        return [torque for torque in self.torques if torque.secular or self.follows_heading()] + eddy

    def idle(self) -> set[str]:
        resting = [pair for pair in named(self.torques) if not (pair[0].secular or self.follows_heading())]
        return super().idle() | {naming(name) for torque, naming in resting for name in torque.parameters()}

    def first_momentum(self, body: AveragedBody) -> Array:
        """In the body's frame."""
        return body.principal_axes() @ (body.initial_momentum() * body.initial_direction())

    def _outer_blocks(self) -> list[Array]:
        heading = jnp.zeros(0)
        if self.follows_heading():
            heading = (momentum := self.first_momentum(self.locked())) / safe_norm(momentum)
            if self.attitude0 is not None:
                heading = rotations.rotate(rotations.from_rotation_vector(jnp.asarray(self.attitude0)), heading)
        return [jnp.zeros(1), heading, *(jnp.asarray(torque.initial_state()) for torque in self.acting())]

    def initial_state(self) -> Array:
        return jnp.concatenate([jnp.zeros(1), *self._outer_blocks()])

    def state_scale(self) -> Array:
        own = [torque.state_scale() for torque in self.acting()]
        rest = jnp.ones(len(self.initial_state()) - sum(map(len, own)))
        return jnp.concatenate([rest, *own]) * _SLACK

    def frequency(self) -> Array | float:
        return sum((torque.frequency() for torque in self.acting() if self.follows_heading()), jnp.zeros(()))

    def next_break(self, t: Array) -> Array | float:
        breaks = [torque.next_break(t) for torque in self.acting()]
        tables = [
            torque.context["field_reference"]
            for torque in self.acting()
            if self.about_momentum and torque.needs_attitude
        ]
        return reduce(
            jnp.minimum, [*breaks, *(curves.next_knot(table, t) for table in tables[:1])], super().next_break(t)
        )

    def polhode(self, t: Array, y: Array) -> tuple[Array, Array]:
        body, odds = self.locked(), y[0]
        if self.crossing_delay is not None:
            after = place(body.moments(), _energy(body, odds))[0]
            odds -= jnp.where(after, self.crossing_delay, 0.0) * self.vector_field(t, y)[0]
        return body.initial_momentum() * jnp.exp(y[1]), _energy(body, odds)

    # The motion

    def effects(
        self, body: AveragedBody, t: Array, cycle: Cycle, outer: Array, torques: Sequence[Torque], judged: bool
    ) -> Effects:
        """Of the parts and these torques on a cycle. The `outer` state begins with ln H."""
        power, error = loss_in(self.interior(t), cycle, judged) if self.has_moving_parts() else (jnp.zeros(()),) * 2
        power *= 1.0 if self.loss_factor is None else self.loss_factor
        if not torques:
            return Effects(power, jnp.zeros(()), jnp.zeros(1), error)
        sizes = [1, 3 * self.follows_heading(), *(jnp.size(torque.initial_state()) for torque in torques)]
        _, heading, *states = (outer[start:stop] for start, stop in pairwise(accumulate(sizes, initial=0)))
        heading = heading / safe_norm(heading) if heading.size else jnp.eye(3)[2]
        push = push_of(
            torques, states, t, cycle, Inertia.principal(body.moments(), body.principal_axes()).tensor, heading
        )
        of_the_momentum = jnp.append(push.along, (push.inertial - push.along * heading)[: sizes[1]]) / safe_norm(
            cycle.momentum[0]
        )
        return Effects(power, push.across, jnp.append(of_the_momentum, push.changes), error + push.error)

    def uniform_drag(self) -> Value:
        return 0.0 if self.drag is None or self.drag_is_eddy else self.drag

    def _drift(
        self, body: AveragedBody, t: Array, outer: Array, after: Array, x: Array, rest: Array, judged: bool = False
    ) -> Paces:
        moments, momentum = body.moments(), body.initial_momentum() * jnp.exp(jnp.maximum(outer[0], -_STILL))
        whole, before_share, after_share = shares(moments)
        own = at_least(jnp.where(after, after_share, before_share), 1e-30)
        way, mean = own * x, body.averages_on(after, x, rest)  # the share of the range of energy to the pole
        inside = body.pace(momentum, mean) / (1 - way) if self.has_law() else jnp.zeros(())
        outside, error, changes = jnp.zeros(()), jnp.zeros(()), jnp.zeros_like(outer).at[0].set(-self.uniform_drag())
        others = []
        for torque in (one.at(t) for one in self.acting()):
            if self.follows_heading() or (viscous := torque.as_viscous()) is None:
                others.append(torque)
                continue
            # Across the momentum it is the energy sink, with γ H² for its constant.
            outside += 2 * viscous.across * whole * mean.loss / (1 - way)
            about = 1 / moments.max() + whole * jnp.where(after, way, 1 - way)
            changes = changes.at[0].add(viscous.drive / momentum - viscous.along * about)
        energy = momentum**2 / 2 * whole * own * (1 - way)  # for each x, and a unit of ln(lost / left)
        if others or self.has_moving_parts() or judged:
            # The body keeps the sense of its first spin. About the other pole either is as likely.
            first = body.initial_direction()[body.order()[jnp.where(after, 2, 0)]]
            sense = jnp.where((after == place(moments, body.initial_state())[0]) & (first < 0), -1.0, 1.0)
            phases, wider = PHASES if self.has_moving_parts() else _TORQUE_PHASES, x + _LEAST_WOBBLE * rest
            cycle = cycle_on(
                moments, body.principal_axes(), sense * momentum, after, wider, rest * (1 - _LEAST_WOBBLE), phases
            )
            found = self.effects(body, t, cycle, outer, others, judged)
            inside, outside = inside + found.power / (energy * wider), outside - found.across / (energy * wider)
            changes += found.changes
            error = found.error + jnp.abs(inside + outside) / (cycle.frequency + 1e-300)
        return Paces(inside, outside, inside * energy * x, changes, jnp.minimum(error, 1.0))

    def drift_at(self, body: AveragedBody, momentum: Array, odds: Array, judged: bool = False) -> Paces:
        """At the start of time, on the polhode with this H and this ln(lost / left). `body` is the `locked` one."""
        outer = jnp.concatenate([jnp.log(momentum / body.initial_momentum())[None], *self._outer_blocks()[1:]])
        return self._drift(
            body, jnp.zeros(()), outer, *place(body.moments(), lax.logistic(jnp.array([odds, -odds]))), judged
        )

    def dynamics(self) -> Field:
        body, band = self.locked(), _BAND_WITH_PARTS if self.has_moving_parts() else _BAND
        sides = at_least(jnp.array(shares(body.moments())[1:]), 1e-12)

        def field(t: Array, y: Array) -> Array:
            energy = _energy(body, y[0])
            beyond = jnp.where(sides[0] < sides[1], energy[0] - sides[0], sides[1] - energy[1]) / sides.prod() / band

            def add(total: Array, after: Array) -> tuple[Array, None]:
                side = after.astype(int)
                inwards = jnp.where(after, beyond, -beyond)
                rest = at_least(band * sides[1 - side] * jnp.logaddexp(inwards, 0.0), 1e-25)
                x = jnp.where(rest > 0.5, energy[side] / sides[side], 1 - rest)

                def change() -> Array:
                    drift = self._drift(body, t, y[1:], after, x, rest)
                    return lax.logistic(inwards) * jnp.append(drift.inside + drift.outside, drift.changes)

                return total + lax.cond(inwards > -_BANDS, change, lambda: 0 * total), None

            return lax.scan(add, varying_with(0 * y, beyond, self), jnp.array([False, True]))[0]

        return field

    def vector_field(self, t: Array, y: Array) -> Array:
        return self.dynamics()(t, y)

    def observe(self, t: Array, y: Array) -> dict[str, Array]:
        body = self.locked()
        energy = _energy(body, y[0])
        drift = self._drift(body, t, y[1:], *place(body.moments(), energy), judged=True)
        observed = body.seen_on(body.initial_momentum() * jnp.exp(y[1]), energy)
        observed |= {"power": drift.power, "averaging_error": drift.error}
        return observed | ({"heading": y[2:5] / safe_norm(y[2:5])} if self.follows_heading() else {})

    def derived(self) -> dict[str, Array]:
        """Of a small nutation about axis 3, at the start."""
        sense = jnp.where((body := self.locked()).order()[2] == 2, -0.5, 0.5)
        drift = self.drift_at(body, body.initial_momentum(), -200 * sense)
        if self.has_moving_parts():
            rate = sense * drift.inside
        else:  # as the preset has it
            rate = gamma_at(body, body.moments(), body.initial_momentum()) * rate_per_gamma(
                body.moments(), body.initial_momentum()
            )
        found = body.at_rate(rate)
        if self.axes is None:
            found = {name: found[name] for name in ("rate", "time_constant", "asymmetry")}
        if any(torque.secular for torque in self.acting()):
            found |= {"torque_rate": sense * drift.outside} | ({"drag": -drift.changes[0]} if self.drag is None else {})
        return found


def _energy(body: AveragedBody, odds: Array) -> Array:
    """The shares of the range that are lost and left, once the logarithm of their ratio has grown by `odds`."""
    weighted = body.initial_state() * jnp.exp(jnp.clip(odds, -400.0, 400.0) * np.array([0.5, -0.5]))
    return weighted / weighted.sum()
