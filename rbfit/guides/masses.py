"""What doubles with the mass of a craft, and what a user's code holds that does not."""

import jax.numpy as jnp
import numpy as np

from rbfit.models.attachment import Motion
from rbfit.models.base import Component
from rbfit.models.dimensions import dimensions
from rbfit.models.parameters import is_fixed, number_of
from rbfit.models.parts.base import Part
from rbfit.models.sensors.magnetometer import LENT
from rbfit.models.torques.base import Torque


def mass_power(unit: str) -> int:
    return dimensions(unit)[0]


def is_own(kind: type) -> bool:
    """Whether a class is the user's."""
    return kind.__module__.partition(".")[0] != "rbfit"


def brings_a_scale(one: Component) -> bool:
    """Whether a user's code holds a mass or a torque that is no parameter, and so does not double with the others."""
    if not is_own(type(one)):
        return False
    single, double = (_effects(one, factor) for factor in (1.0, 2.0))
    return not np.allclose(2 * single, double, rtol=1e-9, atol=0.0, equal_nan=True)


def _effects(one: Component, factor: float) -> np.ndarray:
    """Its torque, or its masses and energies, at some arbitrary state, with every mass times `factor`."""
    needed, trial = one.needs(()), {}
    for name, declared in one.parameters().items():
        if (given := getattr(one, name)) is not None or name in needed:
            known = number_of(given) if is_fixed(given) else np.full(declared.shape, 0.7)
            trial[name] = known * factor ** mass_power(declared.unit)
    one = one.filled(trial)
    if isinstance(one, Torque):
        rates, inertia = jnp.array([0.3, -0.5, 0.8]), factor * jnp.diag(jnp.array([2.0, 3.0, 4.0]))
        motion = Motion(rates, inertia @ rates, inertia, jnp.array([0.1, 0.7, -0.5, 0.5]))
        lent = dict(zip(LENT, 1e-5 * np.array([[1.0, -2.0, 3.0], [0.003, 0.002, -0.001]]), strict=True))
        one = one.filled({"context": lent | (one.context or {})})
        times = jnp.array([0.0, 0.7, 11.0, 130.0])
        return np.array([one.at(t).torque(t, motion, one.initial_state()) for t in times])
    assert isinstance(one, Part)
    one = one.at(0.0)
    state = 0.1 + jnp.asarray(one.initial_state())
    q, speeds = state[: one.coordinates], state[one.coordinates :]
    effects = [one.potential(q), one.dissipation(q, speeds), one.stored_momentum()]
    return np.concatenate(
        [np.ravel(effect) for effect in (*effects, *(piece[0] for piece in one.kinematics()(q, speeds)))]
    )
