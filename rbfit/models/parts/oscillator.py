"""What the parts on springs share."""

from collections.abc import Collection

import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.base import Component
from rbfit.models.parameters import Value

_FREQUENCIES = (0.15, 0.3, 0.5, 0.8, 1.3, 2.5, 5.0)  # over the spin rate
_DAMPING_RATIOS = (0.1, 0.6)


def initial(*values: Value, size: int = 1) -> Array:
    """A state from parameters of this size, with zeros for those left out."""
    return jnp.concatenate([jnp.zeros(size) if value is None else jnp.atleast_1d(value) for value in values])


def shows_motion(channels: Collection[str]) -> bool:
    """Whether these channels follow the rotation closely enough to show how a part started."""
    return bool(set(channels) - {"nutation", "spin_rate"})


def unit_vector(value: Value) -> Array:
    vector = jnp.asarray(value)
    return vector / jnp.sqrt(jnp.sum(vector**2))


def refuse_zero(part: Component, name: str, meaning: str) -> None:
    if (vector := part.concrete(name)) and not np.any(vector[0]):
        raise InputError(f"{name} must not be zero; give {meaning}.")


def tunings(inertia: float, spin: float, stiffness: float | None) -> list[dict[str, float]]:
    """Stiffness and damping for a range of natural frequencies about the spin rate."""
    return [
        {"stiffness": spring, "damping": 2 * zeta * np.sqrt(spring * inertia)}
        for spring in ([stiffness] if stiffness else [inertia * (share * spin) ** 2 for share in _FREQUENCIES])
        for zeta in _DAMPING_RATIOS
    ]
