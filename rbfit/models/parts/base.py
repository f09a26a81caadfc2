"""Parts, which any full-rate body takes through `parts=(...)`."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.models.attachment import Attachment
from rbfit.models.base import Component, Naming
from rbfit.models.catalog import unknown_name
from rbfit.models.dimensions import dimensions
from rbfit.models.hints import Converted
from rbfit.models.parameters import Value
from rbfit.models.parts.kinematics import Moving, moving_masses

_SCATTER = 14  # candidates


def _as_names(given: str | Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


class Part(Attachment):
    """Something that moves inside the hub, described by its coordinates q. Its equations follow by differentiation.

    A subclass declares its parameters and defines `masses`, and usually `potential` and `dissipation`. Its state is q
    and then dq/dt, and is zero at the start unless it defines `initial_state`.

    In a craft its parameters carry its name: `stiffness` of a `Panel` is `panel_stiffness`, or `panel1_stiffness` and
    `panel2_stiffness` if there are two. Like parts have those that they list in `shared` in common, with no number.

    >>> import jax.numpy as jnp, rbfit
    >>> class Bead(rbfit.Part):
    ...     friction: float = rbfit.parameter("N m s", "viscous constant", positive=True)
    ...     def masses(self, q):  # 0.1 kg on a ring of 0.5 m, 0.4 m above the centre
    ...         return [(0.1, jnp.array([0.5 * jnp.cos(q[0]), 0.5 * jnp.sin(q[0]), 0.4]))]
    ...     def dissipation(self, q, speeds):
    ...         return self.friction * speeds[0] ** 2 / 2
    >>> list(rbfit.RigidBody(parts=[Bead(), Bead()]).parameters())[-2:]
    ['bead1_friction', 'bead2_friction']
    """

    # The number of coordinates.
    coordinates: ClassVar[int] = 1
    # What its quantities' names begin with; by default the name of the class.
    prefix: ClassVar[str] = ""

    shared: Converted[tuple[str, ...], str | Iterable[str]] = eqx.field(
        default=(), kw_only=True, static=True, converter=_as_names
    )

    def masses(self, q: Array) -> Sequence[tuple[Value, ...]]:
        """Where its masses are, from the hub's centre of mass and in the hub's axes.

        A particle is (mass, position). A rigid piece is (mass, position of its centre, inertia about that centre,
        rotation): three principal moments or a tensor in its own axes, and the matrix whose columns are those axes.
        """
        raise NotImplementedError(f"{self.label} must define masses(self, q)")

    def potential(self, q: Array) -> Array | float:
        """The energy in its springs."""
        return 0.0

    def dissipation(self, q: Array, speeds: Array) -> Array | float:
        """Rayleigh's function R, whose force is −∂R/∂speeds: c·speed²/2 for a dashpot."""
        return 0.0

    def initial_state(self) -> Array:
        return jnp.zeros(2 * self.coordinates)

    def observe(self, state: Array) -> dict[str, Array]:
        """What a simulation shows of it."""
        return {}

    # For a part that is no set of masses at coordinates, such as a wheel or a sphere:

    def stored_momentum(self) -> Array | float:
        """Angular momentum that it holds fixed in the hub."""
        return 0.0

    def kinematics(self) -> Moving:
        """Its masses in motion at (q, speeds), linear in the speeds. Constants may be computed once, outside that.

        The first speeds are dq/dt; further ones need no coordinate.
        """
        return moving_masses(self.masses, self.label)

    def is_stiff(self, spin: Callable[[], Array]) -> bool | Array:
        """Whether it calls for an implicit solver, in a craft that turns at `spin()`."""
        return False

    # For a fit:

    def starts(self, spin: float, moment: float) -> list[dict[str, Value]]:
        """Candidate values for its parameters, on a hub of about this spin and moment of inertia.

        By default the declared starts, and for the others a seeded scatter about what their units suggest for a part
        with a hundredth of that moment, a metre from the centre.
        """
        random, candidates = np.random.default_rng(0), []
        for number in range(_SCATTER):
            values = {}
            for name, declared in self.parameters().items():
                if declared.start is not None or declared.initial:
                    values[name] = np.broadcast_to(0.0 if declared.start is None else declared.start, declared.shape)
                    continue
                mass, seconds = dimensions(declared.unit)
                spread = 0.0 if number == 0 else 2.0 if mass or seconds else 0.5
                size = (0.01 * moment) ** mass * spin**-seconds * np.exp(random.normal(0, spread, declared.shape))
                values[name] = np.clip(size, declared.lower, declared.upper)
            candidates.append(values)
        return candidates

    def rivals(self, spin: float, moments: Array, free: Collection[str]) -> list[dict[str, Value]]:
        """Other values of its free parameters that give nearly the same motion."""
        return []

    def naming(self, siblings: Sequence[Component], place: int) -> Naming:
        prefix = _prefix(self)
        alike = [index for index, other in enumerate(siblings) if isinstance(other, Part) and _prefix(other) == prefix]
        numbered = f"{prefix}{alike.index(place) + 1}" if len(alike) > 1 else prefix
        return lambda name: f"{prefix if name in self.shared else numbered}_{name.removeprefix(prefix + '_')}"

    def refuse_unknown_shares(self) -> None:
        for name in self.shared:
            if name not in self.parameters():
                raise unknown_name(f"parameter of {self.label} to share,", name, list(self.parameters()))


def _prefix(part: Part) -> str:
    return part.prefix or re.sub(r"(?<=[a-z0-9])(?=[A-Z])|-", "_", part.label).lower()
