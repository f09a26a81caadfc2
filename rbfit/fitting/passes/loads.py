"""What bends the rates of a pass away from a free motion: the gyro's temperature, and torques that average to nothing.

A torque's share is the difference between the craft and a free twin that starts the segment with it. Both are
integrated along the fitted motion, and the difference is taken as linear in the torques' parameters until it is found
anew. So a segment stays a free wobble, and its place gains one number for each of these parameters.
"""

from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rbfit.compiling.programs import run
from rbfit.fitting.descent.evaluation import with_slopes
from rbfit.models.attachment import Motion
from rbfit.models.drift.base import SlowModel
from rbfit.models.inertia import Inertia
from rbfit.models.torques.base import Torque
from rbfit.numerics import rotations
from rbfit.numerics.smooth import cross, safe_norm

BLOCK = 1024  # samples in one call
_TURN = 0.3  # rad, in one step of Runge and Kutta
_STAGES = np.array([(0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)])

Context = dict[str, tuple[np.ndarray, np.ndarray]]  # by name, times and values


class Loads(NamedTuple):
    """The rates gain `base` + Σ `basis` · size, for the sizes of `sizes_in`."""

    base: np.ndarray  # axis × sample
    basis: np.ndarray  # load × axis × sample
    scatters: np.ndarray  # of each size, from segment to segment
    contexts: Sequence[Context]  # of each record, for what acts between the passes
    torques: Mapping[str, float] = {}  # the root mean square of each torque within the passes

    def rates(self, sizes: np.ndarray) -> np.ndarray:
        """`sizes` is sample × load."""
        return self.base + np.einsum("las,sl->as", self.basis, sizes)


class Strides(NamedTuple):
    """From each sample to the next."""

    start: np.ndarray  # its time, from the first sample of the record
    length: np.ndarray  # zero where the motion is not followed, and the twin starts anew
    twin: np.ndarray  # the free motion's rates
    attitude: np.ndarray  # a quaternion
    usable: np.ndarray  # the torques act
    context: dict[str, np.ndarray]


class Response(NamedTuple):
    rates: np.ndarray  # sample × axis: the craft's, less the twin's
    slopes: np.ndarray  # sample × axis × size
    turns: np.ndarray  # the rotation vector of each step
    torques: np.ndarray  # sample × torque: the square of each


def bending(model: SlowModel) -> list[Torque]:
    return [torque for torque in getattr(model, "torques", ()) if not torque.secular]


def sizes_in(model: SlowModel) -> Array:
    """The thermal slope, and if torques bend the passes, their parameters and ln I₃."""
    thermal = jnp.zeros(0) if model.bias_thermal is None else jnp.asarray(model.bias_thermal)
    if not (torques := bending(model)):
        return thermal
    return jnp.concatenate(
        [thermal, *(jnp.ravel(value) for _, _, value in _values(torques)), jnp.log(model.values()["I3"])[None]]
    )


def _values(torques: Sequence[Torque]) -> list[tuple[int, str, Array]]:
    return [
        (k, name, value) for k, one in enumerate(torques) for name, value in one.values().items() if value is not None
    ]


def responses(blocks: Iterable[tuple[slice, Sequence[Torque], np.ndarray]], steps: Strides) -> Response:
    """Each block has its rows, the torques and the inertia tensor."""
    found = []
    for rows, torques, tensor in blocks:
        size = rows.stop - rows.start
        index = np.minimum(np.arange(rows.start, rows.start + BLOCK), rows.stop - 1)
        own = jax.tree.map(itemgetter(index), steps)
        own.length[size:] = 0.0
        bare = tuple(torque.filled({"context": None}) for torque in torques)
        found.append([np.asarray(part)[:size] for part in run(_respond, None, bare, tensor, own)])
    rates, slopes, turns, squares = map(np.concatenate, zip(*found, strict=True))
    return Response(np.nan_to_num(rates), np.nan_to_num(slopes), rotations.rotation_vectors(turns), squares)


def _respond(
    static: None, torques: tuple[Torque, ...], tensor: Array, steps: Strides
) -> tuple[Array, Array, Array, Array]:
    def departures(change: Array) -> tuple[Array, Array, Array]:
        moved, offset = list(torques), 0
        for k, name, value in _values(torques):
            moved[k] = moved[k].filled({name: value + change[offset : offset + value.size].reshape(value.shape)})
            offset += value.size
        inertia = Inertia.of_entries((tensor * jnp.exp(change[-1]))[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]])

        def each_torque(step: Strides, rates: Array, turn: Array) -> Array:
            attitude = rotations.multiply(jnp.asarray(step.attitude), rotations.normalised(turn))
            motion, now = Motion(rates, inertia.momentum(rates), inertia.tensor, attitude), jnp.asarray(step.start)
            acting = (one.filled({"context": step.context}).torque(now, motion, jnp.zeros(0)) for one in moved)
            return jnp.where(step.usable, jnp.array(list(acting)), 0.0)

        def follow(apart: Array, step: Strides) -> tuple[Array, tuple[Array, Array, Array]]:
            def field(y: Array) -> Array:
                twin, rates, turn = y[:3], y[3:6], y[6:]
                free, forced = (cross(inertia.momentum(one), one) for one in (twin, rates))
                forced += each_torque(step, rates, lax.stop_gradient(turn)).sum(axis=0)
                return jnp.concatenate(
                    [inertia.rates(free), inertia.rates(forced), rotations.quaternion_rate(turn, rates)]
                )

            def advance(_: Array, y: Array) -> Array:
                def stage(now: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], None]:
                    slope = field(y + row[0] * step.length / count * now[0])
                    return (slope, now[1] + row[1] * slope), None

                return y + step.length / count * lax.scan(stage, (0 * y, 0 * y), jnp.asarray(_STAGES))[0][1]

            count = jnp.ceil(step.length * safe_norm(jnp.asarray(step.twin)) / _TURN).astype(int)
            first = jnp.concatenate([step.twin, step.twin + apart, rotations.IDENTITY])
            y, squares = (
                lax.fori_loop(0, count, advance, first),
                jnp.sum(each_torque(step, first[3:6], first[6:]) ** 2, axis=1),
            )
            return jnp.where(step.length > 0, y[3:6] - y[:3], 0.0), (apart, y[6:], squares)

        return lax.scan(follow, jnp.zeros(3), steps)[1]

    (rates, turns, squares), (slopes, _, _) = with_slopes(
        departures, jnp.zeros(1 + sum(one.size for _, _, one in _values(torques)))
    )
    return rates, jnp.moveaxis(slopes, 0, -1), turns, squares
