"""Which further slew would tell most of the inertia."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.analysis.forecast.subject import Subject
from rbfit.compiling.programs import run
from rbfit.models.base import Model
from rbfit.models.bodies.body import Body
from rbfit.models.torques.wheels import Wheel
from rbfit.results.findings import NOISE
from rbfit.results.motion import Shapes, filled

_AXES = np.array(
    [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, -1, 0], [1, 0, 1], [1, 0, -1], [0, 1, 1], [0, 1, -1.0]]
)


class SlewGain(NamedTuple):
    """One slew from rest to rest about a body axis, as fast as the record's fastest."""

    axis: tuple[float, ...]
    rate: float
    error: float  # the largest that an entry of the inertia tensor then has, over the mean moment
    before: float


def slew_gains(about: Subject, samples: int) -> tuple[SlewGain, ...]:
    """The best first. Half of the samples are taken to be at the full rate, and the others at rest."""
    body, result = about.model, about.result
    if result is None or not isinstance(body, Body) or not body.all_of(Wheel) or "rates" not in result.residuals:
        return ()
    rate = float(np.nanmax(np.linalg.norm(result.data[about.record].rates, axis=1)))
    axes = _AXES / np.linalg.norm(_AXES, axis=1, keepdims=True)
    rows, shape = map(np.asarray, run(_slopes, about.shapes, about.template, about.point, rate * axes))
    # What the record leaves open counts as far more uncertain than anything that it shows.
    spread = np.column_stack([about.spread[:, about.sources == NOISE], 1e3 * about.null])
    weight = np.sqrt(samples) / 2 / about.noise()["rates"][:, None]

    def worst(information: np.ndarray) -> float:
        root = np.linalg.qr(np.vstack([information, np.eye(spread.shape[1])]))[1]
        return float(min(np.linalg.norm(np.linalg.solve(root.T, (shape @ spread).T), axis=0).max(), 1.0))

    before = worst(np.zeros((0, spread.shape[1])))
    gains = [
        SlewGain(tuple(axis), rate, worst(weight * one @ spread), before)
        for axis, one in zip(_AXES.tolist(), rows, strict=True)
    ]
    return tuple(sorted(gains, key=lambda gain: gain.error))


def _slopes(shapes: Shapes, template: Model, point: Array, rates: Array) -> tuple[Array, Array]:
    """By the parameters: the rates that the wheel speeds of each slew would give, and the tensor's shape."""

    def parts(at: Array) -> tuple[Array, Array]:
        body = filled(template, at, shapes)
        assert isinstance(body, Body)
        return body.inertia_tensor(), jnp.column_stack(
            [wheel.inertia * wheel.direction() for wheel in body.all_of(Wheel)]
        )

    tensor, wheels = parts(point)
    speeds = jnp.linalg.pinv(wheels) @ tensor @ rates.T

    def outputs(at: Array) -> tuple[Array, Array]:
        tensor, wheels = parts(at)
        return jnp.linalg.solve(tensor, wheels @ speeds).T, 3 * tensor.ravel() / jnp.trace(tensor)

    return jax.jacfwd(outputs)(point)  # type: ignore[no-any-return]
