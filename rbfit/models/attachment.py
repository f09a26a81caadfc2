"""What parts, torques and sensors have in common: parameters, and a share of the craft's state."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.models.base import Channels, Component, Naming
from rbfit.models.parameters import Value


@dataclass(frozen=True)
class Motion:
    """The hub at one time, in the body's (the sensor's) frame."""

    rates: Array
    momentum: Array  # the hub's own, inertia times rates
    inertia: Array  # 3 × 3
    attitude: Array | None  # a unit quaternion, if an attachment or the data needs one


class Attachment(Component):
    """Something that a hub carries. Every method has a default, which suits one without a state."""

    needs_attitude: ClassVar[bool] = False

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
