"""Known histories that act on a body: a torque, a wheel's momentum and a force."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.base import Channels, Component, Naming
from rbfit.models.parameters import Value, parameter
from rbfit.models.torques.base import Balance, Motion, Torque
from rbfit.numerics import curves
from rbfit.numerics.smooth import cross
from rbfit.quantities import in_si


class InputTiming(Component):
    """A record brings its own inputs, so every body has this parameter as its own: `RigidBody(input_delay=...)`."""

    input_delay: Value = parameter("s", "how late the logged wheel, torque or force is", optional=True, start=0.0)

    def logged(self, t: Value) -> Value:
        return t if self.input_delay is None else t + self.input_delay

    def next_knot(self, tables: Iterable[Array], t: Array) -> Array:
        late = 0.0 if self.input_delay is None else self.input_delay
        logged = self.logged(t) + 1e-12 * jnp.abs(late)  # past the knot that t is, despite rounding
        return jnp.stack([curves.next_knot(table, logged) for table in tables]).min() - late


class TorqueScale(Component):
    """Likewise every body's own."""

    torque_scale: Value = parameter(
        "", "the true torque over the logged one, for each axis", size=3, positive=True, optional=True, start=np.ones(3)
    )


class KnownInputs(TorqueScale, InputTiming, Torque):
    """Known histories of a torque, a wheel's momentum and a force, all in body axes.

    I dω/dt = (Iω + h_w) × ω − dh_w/dt + M. A torque or a wheel fixes the scale of the inertia. The force acts through
    the centre of mass, so only `FreeFlight` feels it. A fit takes each from the record's channel of the same name.

    `time` counts from the initial state. A smooth curve joins the samples without overshoot, a repeated time makes a
    jump, and the end values hold outside the table. With `hold`, each torque and force holds until the next sample.
    Times and values may be traced, and have their derivatives. If the log is late by
    the body's `input_delay`, what acts at t is its entry at t + input_delay.

    >>> import rbfit
    >>> thrust = rbfit.KnownInputs([0.0, 1.0, 1.0], torque=[[0, 0, 6.0], [0, 0, 6.0], [0, 0, 0]])
    >>> body = rbfit.RigidBody(I1=2.0, I2=2.0, I3=3.0, w0=[0, 0, 0], torques=thrust)
    >>> round(float(rbfit.simulate(body, 5.0)["spin_rate"]), 6)
    2.0
    """

    name = "known-inputs"
    equation = "M = torque(t) + h_w × ω − dh_w/dt\nh_w is wheel_momentum(t)"
    units: ClassVar[Mapping[str, str]] = {"torque": "N m", "wheel_momentum": "N m s", "force": "N"}
    _may_jump = False  # a repeated time makes a steep ramp

    tables: dict[str, Any] = eqx.field(kw_only=True)

    def __init__(
        self, time: Any, *, torque: Any = None, wheel_momentum: Any = None, force: Any = None, hold: bool = False
    ) -> None:
        given = {"torque": torque, "wheel_momentum": wheel_momentum, "force": force}
        self.input_delay = self.torque_scale = self.context = None
        time = in_si(time, "s", "the time of known inputs")
        logs = {
            name: (time, in_si(values, self.units[name], name)) for name, values in given.items() if values is not None
        }
        self.tables = {name: curves.table(name, *log) for name, log in logs.items()}
        if hold:
            self.tables |= {
                name: curves.table(name, *curves.in_steps(*logs[name])) for name in logs.keys() - {"wheel_momentum"}
            }
        if not self.tables:
            raise InputError("KnownInputs needs a history: give torque=, wheel_momentum= or force=.")

    def naming(self, siblings: Sequence[Component], place: int) -> Naming:
        return str  # all logs have the body's delay

    @classmethod
    def of_record(cls, time: np.ndarray, channels: Channels) -> Self | None:
        """The inputs among a record's channels. A column of zeros is none: it could not fix the inertia's scale."""
        found = {name: channels[name] for name in cls.units if name in channels and np.nan_to_num(channels[name]).any()}
        return cls(time, **found, hold="torque" in found and curves.is_on_off(found["torque"])) if found else None

    @property
    def absolute(self) -> bool:
        return "torque" in self.tables or "wheel_momentum" in self.tables

    def _at(self, name: str, t: Array) -> tuple[Array, Array]:
        return curves.at(self.tables[name], self.logged(t)) if name in self.tables else (jnp.zeros(3), jnp.zeros(3))

    def _thrust(self, logged: Value) -> Value:
        return logged if self.torque_scale is None else self.torque_scale * logged

    def torque(self, t: Array, motion: Motion, state: Array) -> Array:
        wheel, wheel_rate = self._at("wheel_momentum", t)
        return self._thrust(self._at("torque", t)[0]) + cross(wheel, motion.rates) - wheel_rate

    def force(self, t: Array) -> Array:
        return self._at("force", t)[0]

    def stored_momentum(self, t: Array) -> Array:
        return self._at("wheel_momentum", t)[0]

    def next_break(self, t: Array) -> Array:
        return self.next_knot(self.tables.values(), t)

    def observe(self, t: Array, motion: Motion, state: Array) -> dict[str, Array]:
        return {name: self._at(name, t)[0] for name in self.tables}

    def sampled(self, name: str, time: np.ndarray) -> np.ndarray:
        return curves.sampled(self.tables[name], self.logged(time)) if name in self.tables else np.zeros((len(time), 3))

    def remedy(self, undetermined: Collection[str], naming: Naming) -> str:
        if "torque_scale" in undetermined:
            return "Weaker thrust looks like a larger inertia. Set one moment, or torque_scale with its error."
        return "A delay shows only where the logged input changes. Set input_delay, or use a record in which it does."

    def balance(self, time: np.ndarray, rates: np.ndarray) -> Balance | None:
        if not self.absolute:
            return None
        wheel = self.sampled("wheel_momentum", time)
        impulse = np.zeros((len(time), 3, 7))
        impulse[..., 6] = curves.integral(time, np.cross(wheel, rates)) - wheel
        if "torque" in self.tables:
            impulse[..., 6] += self._thrust(curves.impulse(self.tables["torque"], self.logged(time)))
        return lambda attitudes: impulse


def with_record_inputs(torques: tuple[Torque, ...], time: np.ndarray, channels: Channels) -> tuple[Torque, ...]:
    """A record's own inputs take the place of any of the same kind that the model carries."""
    kept = []
    for torque in torques:
        if isinstance(torque, KnownInputs):
            tables = {name: table for name, table in torque.tables.items() if name not in channels}
            kept += [torque.filled({"tables": tables})] * bool(tables)
        else:
            kept.append(torque.for_record(time, channels))  # type: ignore[arg-type]
    inputs = KnownInputs.of_record(time, channels)
    return tuple(kept) if inputs is None else (*kept, inputs)
