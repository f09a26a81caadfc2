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
    tensor: np.ndarray  # axis × axis
    derived: np.ndarray  # (coordinate + 1) × quantity
    derived_sizes: tuple[tuple[str, int], ...]


class _BalanceLayout(NamedTuple):
    layout: Layout

    @property
    def is_light(self) -> bool:
        return False


def balance(unknowns: Unknowns, record: int, point: np.ndarray, track: MeasuredTurn, read: np.ndarray) -> Balance:
    """`point` has the record's own coordinates, and `read` the time at which to read the wheels for each sample."""
    count, slots = len(track.time), tuple(slot._replace(shared=True) for slot in unknowns.coordinates.slots)
    size = _FEWEST * 4 ** int(np.ceil(np.log(max(count / _FEWEST, 1.0)) / np.log(4)))
    parts = unknowns.structure, unknowns.leaves, slots, unknowns.ties, (), unknowns.method
    vectors = track.rates, track.changes, track.turns, track.mismatch
    table = np.column_stack([track.time, read, track.steps, track.piece > 0, *vectors])
    static = _BalanceLayout(Layout(*parts, "squared", False, Padding(1, 1, size, size)))
    given = unknowns.constants[record], point, np.pad(table, ((0, size - count), (0, 0)), "edge")
    (misses, drifts, gains, tensor, derived), plain = run(_balance, static, *given)
    misses, drifts = (np.moveaxis(np.asarray(one), 0, -1)[:count] for one in (misses, drifts))
    sizes = tuple((name, one.shape[1]) for name, one in derived.items())
    response, by_wheels = (np.asarray(one)[:count] for one in plain)
    gains, tensor = (np.moveaxis(np.asarray(one), 0, -1) for one in (gains, tensor))
    return Balance(misses, response, drifts, by_wheels, gains, tensor, np.column_stack(list(derived.values())), sizes)


def _balance(static: _BalanceLayout, constants: Array, point: Array, table: Array) -> tuple[Any, tuple[Array, Array]]:
    time, read = table[:, 0], table[:, 1]
    steps, tracked, measured, changes, turns, mismatch = jnp.split(table[:, 2:], [1, 2, 5, 8, 11], axis=1)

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

        def torque(t: Array, rates: Array) -> Array:
            motion = Motion(rates, inertia.momentum(rates), inertia.tensor, None)
            acting = [one.torque(t, motion, jnp.zeros(0)) for one in body.at(t).torques if not isinstance(one, Wheel)]
            return sum(acting, jnp.zeros(3) if body.drag is None else -body.drag * motion.momentum)

        halfway = attitude @ (jnp.eye(3) + small.mT) / 2
        acting = jax.vmap(torque)(time - steps[:, 0] / 2, middle)
        impulses = jnp.einsum("sij,sj->si", halfway, acting) * steps
        # From the log's time to the sample's by Euler's equations, since the gyro may be read far more often.
        in_log = jax.vmap(logged)(read)
        change = jnp.cross(rates @ inertia.tensor + in_log, rates) + acting - (changes / gain) @ inertia.tensor
        stored = in_log + (time + (0.0 if body.input_delay is None else body.input_delay) - read)[:, None] * change
        momentum = inertia.momentum(body.initial_rates()) + stored[0] + jnp.cumsum(impulses, axis=0)
        by_wheels = -jax.vmap(inertia.rates)(in_log)
        own = jax.vmap(inertia.rates)(jnp.einsum("sji,sj->si", attitude, momentum) - stored)
        response = jax.vmap(jax.vmap(inertia.rates))(attitude).mT * jnp.trace(inertia.tensor) / 3
        gains = jnp.log(sum(inertia.rates(wheel.inertia * wheel.direction()) ** 2 for wheel in wheels) + 1e-300) / 2
        derived = OrderedDict((name, jnp.ravel(value)) for name, value in body.derived().items())  # JAX sorts a dict
        misses, drifts = gain * own + offset - measured, jnp.einsum("sij,sj->si", attitude, drifts)
        return (misses, drifts, gains, inertia.tensor, derived), (response, by_wheels)

    (values, plain), (slopes, _) = with_slopes(outputs, point)
    return jax.tree.map(lambda slope, value: jnp.concatenate([slope, value[None]]), slopes, values), plain
