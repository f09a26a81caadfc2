"""A craft is a hub with parts inside, torques outside and sensors on it."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial, reduce
from itertools import accumulate, pairwise
from operator import or_
from typing import ClassVar, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.compiling.programs import run
from rbfit.errors import InputError
from rbfit.models.attachment import Attachment, Motion, tuple_of
from rbfit.models.base import Field, Model, Naming, named, superseded
from rbfit.models.bodies.hub import Hub
from rbfit.models.bodies.nutation import HubTorque, mode_about
from rbfit.models.hints import Converted
from rbfit.models.inertia import MOMENTS, RATIOS, Inertia
from rbfit.models.parameters import held, is_traced
from rbfit.models.parts.base import Part
from rbfit.models.parts.interior import Interior, natural_scales
from rbfit.models.sensors.base import Sensed, Sensor
from rbfit.models.sensors.gyro import Gyro, GyroErrors
from rbfit.models.sensors.magnetometer import LENT, Magnetometer
from rbfit.models.sensors.reduced import Attitude, ReducedAngles
from rbfit.models.torques.base import Torque
from rbfit.models.torques.inputs import InputTiming, TorqueScale
from rbfit.models.torques.wheels import Wheel
from rbfit.numerics import rotations
from rbfit.numerics.smooth import cross, safe_norm

A = TypeVar("A", bound=Attachment)

_OF_ALL_LOGS = {"input_delay", "torque_scale", "wheel_inertia"}
_ALWAYS = (ReducedAngles(), Attitude())


class Body(TorqueScale, InputTiming, GyroErrors, Hub, Model):
    """A craft that turns at its real spin rate.

    The state is the rates, the parts' states, the quaternion if anything needs it, and then the torques' and the
    sensors' states. A preset adds what its own fields describe through `implied`.
    """

    equation = "I dω/dt = Iω × ω + M − drag · Iω\nω are the body rates, I is the inertia and M the sum of any torques"
    holds = ("parts", "torques", "sensors")
    units: ClassVar[Mapping[str, str]] = {
        **Gyro.units,
        **ReducedAngles.units,
        "energy": "J",
        "momentum": "N m s",
        "power": "W",
        "rate": "1/s",
        "time_constant": "s",
    }

    parts: Converted[tuple[Part, ...], Part | Iterable[Part]] = eqx.field(
        default=(), kw_only=True, converter=partial(tuple_of, Part, "parts", "rbfit.Rotor()")
    )
    torques: Converted[tuple[Torque, ...], Torque | Iterable[Torque]] = eqx.field(
        default=(), kw_only=True, converter=partial(tuple_of, Torque, "torques", "rbfit.AirDrag()")
    )
    sensors: Converted[tuple[Sensor, ...], Sensor | Iterable[Sensor]] = eqx.field(
        default=(), kw_only=True, converter=partial(tuple_of, Sensor, "sensors", "rbfit.Gyro()")
    )

    # The composition

    def implied(self) -> tuple[Attachment, ...]:
        """What a preset's own fields describe. Their quantities keep their plain names."""
        return ()

    def hub_torque(self, inertia: Inertia) -> HubTorque | None:
        """A loss inside the hub, which a preset adds to Euler's equations."""
        return None

    def attached(self, kind: type[A]) -> list[tuple[A, Naming]]:
        """Every attachment of a kind, given or implied, with the craft's names for its quantities."""
        gyro = () if any(isinstance(sensor, Gyro) for sensor in self.sensors) else (Gyro.taken_from(self),)
        given = self.components()
        found = [(one, one.naming(given, place)) for place, one in enumerate(given)]
        found += [(one, str) for one in (*self.implied(), *gyro, *_ALWAYS)]
        return [(one, naming) for one, naming in found if isinstance(one, kind)]

    def all_of(self, kind: type[A]) -> list[A]:
        return [one for one, _ in self.attached(kind)]

    def has_context(self) -> bool:
        return any(one.reads for one in (*self.parts, *self.torques, *self.sensors))

    def at(self, t: Array | float) -> Self:
        """With what each attachment reads as it is at this time."""
        if not self.has_context():
            return self
        now = {field: tuple(one.at(t) for one in getattr(self, field)) for field in self.holds if field != "torques"}
        return self.filled(now | {"torques": tuple(one.at(t, self.lends()) for one in self.torques)})

    def lends(self) -> tuple[str, ...]:
        """What a magnetometer gives to a torque that has no orbit."""
        return LENT * any(isinstance(sensor, Magnetometer) for sensor in self.sensors)

    def interior(self) -> Interior:
        return Interior(self.inertia_operator(), self.at(0.0).all_of(Part), self.hub_mass)

    def has_attitude(self) -> bool:
        return self.attitude0 is not None or any(one.needs_attitude for one in self.all_of(Attachment))

    def dissipates(self) -> bool:
        lossy = any(type(part).dissipation is not Part.dissipation for part in self.all_of(Part))
        return lossy or type(self).hub_torque is not Body.hub_torque

    def validate(self) -> None:
        super().validate()
        for one in self.implied():
            one.validate()
        for part in self.parts:
            part.refuse_unknown_shares()
        outer = [*named(self.components()), *((one, str) for one in self.implied())][len(self.parts) :]
        names = [naming(name) for one, naming in outer for name in one.parameters()]
        if twice := sorted({name for name in names if names.count(name) > 1} - _OF_ALL_LOGS):
            raise InputError(f"two components of {self.label} both have {', '.join(twice)}; rename one of them.")
        if self.mentions(*RATIOS) and any(torque.absolute for torque in self.torques):
            raise InputError(
                "a known torque or wheel needs the inertia in kg m^2. Give I1, I2 and I3 in place of the ratios, or "
                "leave the inertia out of a fit."
            )

    def needs(self, channels: Collection[str]) -> list[str]:
        resolved = bool(set(channels) - ReducedAngles.channels)
        names = ["inertia"] if self.inertia is not None else list(RATIOS if self.mentions(*RATIOS) else MOMENTS)
        by_angle = self.mentions("nu0", "H") or (bool(channels) and not resolved and self.w0 is None)
        names += ["nu0", "H"] if by_angle else ["w0"]
        if resolved and self.inertia is None and self.estimates_axes():
            names.append("axes")
        in_orbit = any(one.needs_attitude and one.reads and not one.lacks() for one in self.torques)
        if "quaternion" in channels or (resolved and (in_orbit or any(one.needs_attitude for one in self.sensors))):
            names.append("attitude0")
        names += [name for name in super().needs(channels) if name not in Hub.__dataclass_fields__]
        seen = set(channels) - {"quaternion"}  # with attitudes alone, a preset's damper starts at rest
        return list(dict.fromkeys(names + [name for one in self.implied() for name in one.needs(seen)]))

    def unit_of(self, name: str) -> str:
        return reduce(lambda unit, sensor: sensor.shown_unit(unit), self.sensors, super().unit_of(name))

    def derived(self) -> dict[str, Array]:
        found = super().derived()
        if self.parts and self.dissipates():
            # At the steady spin about axis 3 that has the initial angular momentum.
            interior, axis = self.interior(), self.spin_axis()
            momentum = interior.momentum_and_energy(*self._initial_blocks()[:2])[0]
            along = jnp.where(momentum @ axis < 0, -1, 1) * safe_norm(momentum) - interior.stored @ axis
            spin = along / (axis @ interior.locked_inertia() @ axis)
            mode = mode_about(interior, self.hub_torque(interior.inertia), axis, spin)
            found = {"rate": mode.rate, "time_constant": mode.time_constant} | found
        if self.inertia is None and any(one.absolute or isinstance(one, Wheel) for one in self.torques):
            found["inertia"] = self.inertia_tensor()[np.array([0, 1, 2, 0, 0, 1]), np.array([0, 1, 2, 1, 2, 2])]
        for one, naming in self.attached(Attachment):
            found |= {naming(name): value for name, value in one.derived().items()}
        return found

    # The state

    def _outer(self) -> list[Torque | Sensor]:
        return [*self.all_of(Torque), *self.all_of(Sensor)]

    def _initial_blocks(self) -> list[Array]:
        inner = jnp.concatenate([jnp.zeros(0), *(jnp.asarray(part.initial_state()) for part in self.all_of(Part))])
        attitude = self.initial_attitude() if self.has_attitude() else jnp.zeros(0)
        return [self.initial_rates(), inner, attitude, *(jnp.asarray(one.initial_state()) for one in self._outer())]

    def initial_state(self) -> Array:
        return jnp.concatenate(self._initial_blocks())

    def split(self, y: Array) -> list[Array]:
        """The rates, the parts' states, the quaternion, and then the state of each torque and each sensor."""
        inner = sum(jnp.size(part.initial_state()) for part in self.all_of(Part))
        sizes = [3, inner, 4 * self.has_attitude(), *(jnp.size(one.initial_state()) for one in self._outer())]
        return [y[start:stop] for start, stop in pairwise(accumulate(sizes, initial=0))]

    def _spin(self) -> Array:
        return safe_norm(self.initial_rates()) + sum(one.frequency() for one in self._outer())

    def state_scale(self) -> Array:
        spin = jnp.where((spin := self._spin()) > 0, spin, 1e-3)
        inner = [natural_scales(part.at(0.0), spin)[1] for part in self.all_of(Part)]
        outer = [one.state_scale() for one in self._outer()]
        return jnp.concatenate([jnp.full(3, spin), *inner, jnp.ones(4 * self.has_attitude()), *outer])

    def frequency(self) -> Array:
        spin = self._spin()
        if not (parts := self.all_of(Part)):
            return spin
        interior = self.interior()
        gyroscopic = safe_norm(interior.inertia.rates(interior.stored))
        return spin + gyroscopic + reduce(jnp.maximum, (natural_scales(part.at(0.0), spin)[0] for part in parts))

    def is_stiff(self) -> bool | Array:
        spin = partial(run, _spin_of, None, held(self))
        answers = [part.is_stiff(spin) for part in self.all_of(Part)]
        return any(one for one in answers if not is_traced(one)) or reduce(or_, filter(is_traced, answers), False)

    def next_break(self, t: Array) -> Array | float:
        breaks = (one.next_break(t) for one in (*self.all_of(Torque), *self.sensors))
        return reduce(jnp.minimum, breaks, super().next_break(t))

    def slow_form(self) -> str:
        return "Use the averaged model (--model averaged, AveragedBody), whose cost does not depend on the spin rate."

    # The motion

    def equations(self) -> Field:
        """The vector field of the composition, with its constants computed once."""
        interior, torques, outer = self.interior(), self.all_of(Torque), self._outer()
        own = self.hub_torque(interior.inertia)

        def field(t: Array, y: Array) -> Array:
            rates, inner, attitude, *states = self.split(y)
            motion = _motion(interior.inertia, rates, attitude)
            total = jnp.zeros(3)
            for torque, state in zip(torques, states, strict=False):
                felt = motion
                if torque.lacks():
                    place, sensor = next((k, one) for k, one in enumerate(outer) if isinstance(one, Magnetometer))
                    turn, lent = sensor.lent(t, motion, states[place])
                    torque, felt = torque.filled({"context": torque.context | lent}), replace(motion, attitude=turn)
                total += jnp.asarray(torque.torque(t, felt, state))
            if self.drag is not None:
                total -= self.drag * motion.momentum
            if own is not None:
                total += own(rates, interior.momentum_and_energy(rates, inner)[0])
            turning = rotations.quaternion_rate(attitude, rates) if attitude.size else attitude
            others = (one.state_rate(t, motion, state) for one, state in zip(outer, states, strict=True) if state.size)
            return jnp.concatenate([*interior.respond(rates, inner, total), turning, *others])

        return field

    def vector_field(self, t: Array, y: Array) -> Array:
        return self.at(t).equations()(t, y)

    def dynamics(self) -> Field:
        varies = superseded(type(self), "dynamics", "vector_field") or self.has_context()
        return self.vector_field if varies else self.equations()

    def observe(self, t: Array, y: Array) -> dict[str, Array]:
        now, sensed = self.at(t), _sensed(self, t, y)
        interior = now.interior()
        outer: list[tuple[Torque | Sensor, Naming]] = [*now.attached(Torque), *now.attached(Sensor)]
        rates, inner, _, *states = self.split(y)
        observed: dict[str, Array] = {}
        for (one, naming), state in reversed(list(zip(outer, states, strict=True))):
            observed |= {naming(name): value for name, value in one.observe(t, sensed, state).items()}
        observed["energy"] = interior.momentum_and_energy(rates, inner)[1]
        observed["momentum"] = safe_norm(sensed.total_momentum)
        for (part, naming), block in zip(now.attached(Part), interior.blocks, strict=True):
            observed |= {naming(name): value for name, value in part.observe(inner[block]).items()}
        return observed | {"power": interior.power(inner)} if inner.size else observed


def _spin_of(_: None, body: Body) -> Array:
    return body._spin()


def _motion(inertia: Inertia, rates: Array, attitude: Array) -> Motion:
    unit = rotations.normalised(attitude) if attitude.size else None
    return Motion(rates, inertia.momentum(rates), inertia.tensor, unit)


def _sensed(body: Body, t: Array, y: Array) -> Sensed:
    interior = body.at(t).interior()
    rates, inner, attitude, *_ = body.split(y)

    def accelerations() -> tuple[Array, Array]:
        change = body.split(jnp.asarray(body.dynamics()(t, y)))
        velocity, acceleration = jax.jvp(interior.hub_velocity, (rates, inner), (change[0], change[1]))
        return change[0], acceleration + cross(rates, velocity)

    def after(span: Array) -> Sensed:
        field = body.dynamics()
        slopes = [field(t, y)]
        for share in (0.5, 0.5, 1.0):
            slopes.append(field(t + share * span, y + share * span * slopes[-1]))
        return _sensed(body, t + span, y + span / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3]))

    wheels = sum(torque.stored_momentum(t) for torque in body.all_of(Torque))
    return Sensed(
        **vars(_motion(interior.inertia, rates, attitude)),
        spin_axis=body.spin_axis(),
        total_momentum=interior.momentum_and_energy(rates, inner)[0] + wheels,
        accelerations=accelerations,
        after=after,
    )
