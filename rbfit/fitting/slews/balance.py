"""What the momentum says of the rates: Iω + h_w turns with the body as measured, and the torques add to it.

No equation of motion is solved. So a small unknown torque moves the momentum alone, and that is linear.
"""

from collections import OrderedDict
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.compiling.programs import run
from rbfit.fitting.descent.evaluation import with_slopes
from rbfit.fitting.problem.layout import Layout, Padding
from rbfit.fitting.problem.unknowns import Unknowns
from rbfit.fitting.slews.track import MeasuredTurn
from rbfit.models.attachment import Motion
from rbfit.models.bodies.body import Body
from rbfit.models.torques.wheels import Wheel
from rbfit.numerics import rotations

_FEWEST = 512  # samples for which a program is compiled; then four times as many, and so on


class Balance(NamedTuple):
    """A last axis of (the record's coordinates + 1) holds the gradient, and then the value."""

    misses: np.ndarray  # sample × axis: model minus data
    response: np.ndarray  # sample × axis × axis: of the rates, to a momentum of the mean moment times 1 rad/s
    drifts: np.ndarray  # sample × axis: the gyro's turn less the tracker's in the step before, in inertial axes
    by_wheels: np.ndarray  # sample × axis: the wheels' part of the model's rates
    gains: np.ndarray  # axis: the logarithm of the rate for a unit speed of each wheel, added in squares
    derived: np.ndarray  # (coordinate + 1) × quantity
    derived_sizes: tuple[tuple[str, int], ...]


class _BalanceLayout(NamedTuple):
    layout: Layout

    @property
    def is_light(self) -> bool:
        return False


def balance(unknowns: Unknowns, record: int, point: np.ndarray, track: MeasuredTurn) -> Balance:
    """`point` has the record's own coordinates."""
    count, slots = len(track.time), tuple(slot._replace(shared=True) for slot in unknowns.coordinates.slots)
    size = _FEWEST * 4 ** int(np.ceil(np.log(max(count / _FEWEST, 1.0)) / np.log(4)))
    parts = unknowns.structure, unknowns.leaves, slots, unknowns.ties, (), unknowns.method
    table = np.column_stack([track.time, track.steps, track.piece > 0, track.rates, track.turns, track.mismatch])
    static = _BalanceLayout(Layout(*parts, "squared", False, Padding(1, 1, size, size)))
    given = (
        unknowns.constants[record],
        point,
        np.median(np.diff(track.time)),
        np.pad(table, ((0, size - count), (0, 0)), "edge"),
    )
    (misses, drifts, gains, derived), plain = run(_balance, static, *given)
    misses, drifts = (np.moveaxis(np.asarray(one), 0, -1)[:count] for one in (misses, drifts))
    sizes = tuple((name, one.shape[1]) for name, one in derived.items())
    response, by_wheels = (np.asarray(one)[:count] for one in plain)
    return Balance(
        misses, response, drifts, by_wheels, np.asarray(gains).T, np.column_stack(list(derived.values())), sizes
    )


def _balance(
    static: _BalanceLayout, constants: Array, point: Array, step: Array, table: Array
) -> tuple[Any, tuple[Array, Array]]:
    time, (steps, tracked, measured, turns, mismatch) = table[:, 0], jnp.split(table[:, 1:], [1, 2, 5, 8], axis=1)

    def outputs(at: Array) -> tuple[Any, tuple[Array, Array]]:
        body = static.layout.model(constants, at)
        assert isinstance(body, Body)
        inertia, wheels = body.inertia_operator(), body.all_of(Wheel)
        gain = 1.0 if body.scale is None else body.scale
        offset = (0.0 if body.bias is None else body.bias) + (
            0.0 if body.bias_drift is None else time[:, None] * body.bias_drift
        )
        rates = (measured - offset) / gain
        middle = (rates + jnp.concatenate([rates[:1], rates[:-1]])) / 2
        drifts = tracked * ((turns - offset * steps) / gain - turns - mismatch)
        small = jax.vmap(lambda turn: rotations.to_matrix(rotations.from_rotation_vector(turn)))(
            (turns - offset * steps) / gain - drifts
        )
        attitude = jax.lax.scan(lambda before, turn: (before @ turn,) * 2, jnp.eye(3), small)[1]

        def logged(t: Array) -> Array:
            return sum((wheel.filled({"input_delay": None}).stored_momentum(t) for wheel in wheels), jnp.zeros(3))

        def stored(t: Array) -> Array:
            """By the slope. The log between its samples has less noise, which would draw the delay to half a step."""
            if body.input_delay is None:
                return logged(t)
            sides = jax.vmap(logged)(
                t + jnp.array([0.0, -1.0, 1.0]) * step + jnp.array([0.0, 0.5, 0.5]) * body.input_delay
            )
            return sides[0] + body.input_delay * (sides[2] - sides[1]) / (2 * step)

        def torque(t: Array, rates: Array) -> Array:
            motion = Motion(rates, inertia.momentum(rates), inertia.tensor, None)
            acting = [one.torque(t, motion, jnp.zeros(0)) for one in body.at(t).torques if not isinstance(one, Wheel)]
            return sum(acting, jnp.zeros(3) if body.drag is None else -body.drag * motion.momentum)

        halfway = attitude @ (jnp.eye(3) + small.mT) / 2
        impulses = jnp.einsum("sij,sj->si", halfway, jax.vmap(torque)(time - steps[:, 0] / 2, middle)) * steps
        momentum = inertia.momentum(body.initial_rates()) + stored(jnp.zeros(())) + jnp.cumsum(impulses, axis=0)
        by_wheels = -jax.vmap(inertia.rates)(jax.vmap(stored)(time))
        own = jax.vmap(inertia.rates)(jnp.einsum("sji,sj->si", attitude, momentum)) + by_wheels
        response = jax.vmap(jax.vmap(inertia.rates))(attitude).mT * jnp.trace(inertia.tensor) / 3
        gains = jnp.log(sum(inertia.rates(wheel.inertia * wheel.direction()) ** 2 for wheel in wheels) + 1e-300) / 2
        derived = OrderedDict((name, jnp.ravel(value)) for name, value in body.derived().items())  # JAX sorts a dict
        misses, drifts = gain * own + offset - measured, jnp.einsum("sij,sj->si", attitude, drifts)
        return (misses, drifts, gains, derived), (response, by_wheels)

    (values, plain), (slopes, _) = with_slopes(outputs, point)
    return jax.tree.map(lambda slope, value: jnp.concatenate([slope, value[None]]), slopes, values), plain
