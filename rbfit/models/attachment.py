"""What parts, torques and sensors have in common: parameters, a context, and a share of the craft's state."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.base import Channels, Component, Naming
from rbfit.models.hints import Converted
from rbfit.models.parameters import Value, is_traced
from rbfit.numerics import curves
from rbfit.orbit.orbit import SURROUNDINGS

A = TypeVar("A", bound="Attachment")


@dataclass(frozen=True)
class Motion:
    """The hub at one time, in the body's (the sensor's) frame."""

    rates: Array
    momentum: Array  # the hub's own, inertia times rates
    inertia: Array  # 3 × 3
    attitude: Array | None  # a unit quaternion, if an attachment or the data needs one


def as_tables(context: Mapping[str, Any] | None) -> Any:
    def held(name: str, given: Any) -> Any:
        if not (isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) == 1):
            return given if is_traced(given) else np.asarray(given, float)
        time, values = given
        values = (values if is_traced(values) else np.asarray(values, float)).reshape(len(values), -1)
        return curves.table(name, time, values, values.shape[1])

    return context and {name: held(name, given) for name, given in context.items()}


class Attachment(Component):
    """Something that a hub carries. Every method has a default, which suits one without a state.

    It may name logged signals or the surroundings of an orbit in `reads`, and finds their present values in `context`.
    A fit takes them from the record's channels and its orbit, and `simulate` from its `orbit`. Otherwise give each as a
    constant or as `(times, values)`: `context={"temperature": 290.0}`.
    """

    needs_attitude: ClassVar[bool] = False
    reads: ClassVar[tuple[str, ...]] = ()

    context: Converted[Any, Mapping[str, Any] | None] = eqx.field(default=None, kw_only=True, converter=as_tables)

    def lacks(self) -> list[str]:
        return [name for name in self.reads if name not in (self.context or ())]

    def refuse_lacking(self, but: Collection[str] = ()) -> None:
        for name in (name for name in self.lacks() if name not in but):
            remedy = f"Fit a record with that channel (--column {name}=...)"
            if name in SURROUNDINGS:
                remedy = "Give the orbit (--orbit FILE)" + " or a record with a magnetometer" * name.startswith("field")
            raise InputError(
                f"{self.label} reads {name}. {remedy}, or give it: {type(self).__name__}(context={{{name!r}: ...}})."
            )

    def at(self, t: Array | float, but: Collection[str] = ()) -> Self:
        """With the values that its context has at this time. It may lack those in `but`."""
        if not self.reads:
            return self
        self.refuse_lacking(but)
        now = {
            name: curves.at(one, jnp.asarray(t))[0].squeeze() if np.ndim(one) == 2 else one
            for name, one in (self.context or {}).items()
        }
        return self.filled({"context": now})

    def with_context_of(self, time: np.ndarray, channels: Channels) -> Self:
        logged = {name: (time, channels[name]) for name in self.reads if name in channels}
        return self.filled({"context": (self.context or {}) | as_tables(logged)}) if logged else self

    def from_orbit(self) -> list[str]:
        """The surroundings that it would take: those that it reads, unless the user has given them."""
        context = self.context or ()
        return [n for n in self.reads if n in SURROUNDINGS and (n not in context or f"{n} until" in context)]

    def with_surroundings(self, tables: Mapping[str, np.ndarray], span: float) -> Self:
        """Beside each table, the context keeps the time at which that ends."""
        ends = {f"{name} until": np.float64(span) for name in tables}
        return self.filled({"context": (self.context or {}) | dict(tables) | ends})

    def naming(self, siblings: Sequence[Component], place: int) -> Naming:
        """The second of a kind has a 2 after each name, as in `eddy2` and `specific_force2`."""
        number = 1 + sum(type(other) is type(self) for other in siblings[:place])
        return str if number == 1 else lambda name: f"{name}{number}"

    @property
    def has_state(self) -> bool:
        return type(self).initial_state is not Attachment.initial_state

    def initial_state(self) -> Array:
        """Its own states at time zero, which are integrated with the hub's."""
        return jnp.zeros(0)

    def state_rate(self, t: Array, motion: Motion, state: Array) -> Array:
        return jnp.zeros(0)

    def state_scale(self) -> Array:
        """The typical size of each state, to which the solver's tolerance refers."""
        return jnp.ones_like(self.initial_state())

    def frequency(self) -> Array | float:
        """Its own fastest oscillation in rad/s, roughly."""
        return 0.0

    def next_break(self, t: Array) -> Array | float:
        """The first time after t at which an input changes its course."""
        return jnp.inf

    def for_record(self, time: np.ndarray, channels: Channels) -> Self:
        """Itself as it applies to one record: with a column of the record attached, for instance."""
        return self

    def start(self, time: np.ndarray, channels: Channels) -> dict[str, Value] | None:
        """Start values for its parameters, by default the declared ones. None: only the user's will do."""
        return {name: declared.start for name, declared in self.parameters().items() if declared.start is not None}

    def remedy(self, undetermined: Collection[str], naming: Naming) -> str | None:
        """What would determine these parameters of it. `naming` gives the craft's name for each."""
        return None


def tuple_of(kind: type[A], field: str, example: str, given: A | Iterable[A]) -> tuple[A, ...]:
    held = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(one, kind) for one in held):
        raise InputError(f"{field} takes {field[:-1]} objects such as {example}, not {given!r}.")
    return held
