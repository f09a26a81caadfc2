"""What parts, torques and sensors have in common: parameters, a context, and a share of the craft's state."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.base import Channels, Component, Naming
from rbfit.models.hints import Converted
from rbfit.models.parameters import Value, is_traced
from rbfit.numerics import curves


@dataclass(frozen=True)
class Motion:
    """The hub at one time, in the body's (the sensor's) frame."""

    rates: Array
    momentum: Array  # the hub's own, inertia times rates
    inertia: Array  # 3 × 3
    attitude: Array | None  # a unit quaternion, if an attachment or the data needs one


def _as_tables(context: Mapping[str, Any] | None) -> Any:
    def held(name: str, given: Any) -> Any:
        if not (isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) == 1):
            return given if is_traced(given) else np.asarray(given, float)
        time, values = given
        values = (values if is_traced(values) else np.asarray(values, float)).reshape(len(values), -1)
        return curves.table(name, time, values, values.shape[1])

    return context and {name: held(name, given) for name, given in context.items()}


class Attachment(Component):
    """Something that a hub carries. Every method has a default, which suits one without a state.

    It may name logged signals in `reads`, and finds their present values in `context`. A fit takes them from the
    record's channels. Otherwise give each as a constant or as `(times, values)`: `context={"temperature": 290.0}`.
    """

    needs_attitude: ClassVar[bool] = False
    reads: ClassVar[tuple[str, ...]] = ()

    context: Converted[Any, Mapping[str, Any] | None] = eqx.field(default=None, kw_only=True, converter=_as_tables)

    def at(self, t: Array | float) -> Self:
        """With the values that its context has at this time."""
        if not self.reads:
            return self
        if missing := [name for name in self.reads if name not in (self.context or ())]:
            raise InputError(
                f"{self.label} reads {missing[0]}. Fit a record with that channel (--column {missing[0]}=...), or give "
                f"it: {type(self).__name__}(context={{{missing[0]!r}: ...}})."
            )
        now = {
            name: curves.at(one, jnp.asarray(t))[0].squeeze() if np.ndim(one) == 2 else one
            for name, one in self.context.items()
        }
        return self.filled({"context": now})

    def with_context_of(self, time: np.ndarray, channels: Channels) -> Self:
        logged = {name: (time, channels[name]) for name in self.reads if name in channels}
        return self.filled({"context": (self.context or {}) | _as_tables(logged)}) if logged else self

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
