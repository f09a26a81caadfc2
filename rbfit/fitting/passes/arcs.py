"""A slow model's own course through the segments: one arc from each break to the next."""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.compiling.programs import run
from rbfit.fitting.descent.evaluation import with_slopes
from rbfit.fitting.passes.segments import BODY, PLACE, STATE, Segments, shape_of
from rbfit.fitting.problem.layout import Layout, Padding
from rbfit.fitting.problem.unknowns import Unknowns
from rbfit.guides.drift.rates.wobble import apparent_angle, energy_angle
from rbfit.models.drift.base import SlowModel
from rbfit.models.integration.simulation import states
from rbfit.models.parameters import Value

# The roles of the parameters that have a value of their own after each kind of break. "" is the start of a record.
CHANGING = {
    "": ("momentum",),
    "momentum": ("momentum",),
    "damping": ("momentum", "damping"),
    "inertia": ("momentum", "damping", "inertia"),
}
_NODES = np.polynomial.legendre.leggauss(3)[0]
_TO_LEGENDRE = np.linalg.inv(np.polynomial.legendre.legvander(_NODES, 2))
_BLOCK = 512  # times in one call
_TOLERANCE = 1e-10


class Break(NamedTuple):
    segment: int  # the first one after it
    what: str  # a key of CHANGING


class Course(NamedTuple):
    """What the model itself says. A last axis of (coordinate + 1) holds the gradient, and then the value."""

    places: np.ndarray  # segment × place × (coordinate + 1), with the angle as the noise makes it appear
    angles: np.ndarray  # the true one of each segment
    # arc × (its start, the next one's, a gap after its start) × (ln(H/I₃), angle) × (coordinate + 1)
    ends: np.ndarray
    scales: np.ndarray  # arc × (coordinate + 1): ln I₃
    derived: np.ndarray  # arc × (its coordinates + 1) × quantity
    derived_sizes: tuple[tuple[str, int], ...]
    upright: bool


class _Program(NamedTuple):
    layout: Layout

    @property
    def is_light(self) -> bool:
        return False


class Arcs:
    """`models` has one for each arc, with what is estimated left out or `Free`."""

    def __init__(self, models: Sequence[SlowModel], segments: Segments, breaks: Sequence[Break]) -> None:
        self.segments, self.breaks = segments, tuple(breaks)
        edges = [0, *(one.segment for one in breaks), len(segments)]
        self.parts = [slice(*ends) for ends in pairwise(edges)]
        self.arc = np.repeat(np.arange(len(self.parts)), np.diff(edges))
        self.origins = segments.time[segments.starts[edges[:-1]]]
        roles = {role for one in breaks for role in CHANGING[one.what]}
        self.apart = {name for name, declared in models[0].parameters().items() if declared.role in roles}
        self.unknowns = Unknowns(models, [segments.records[0]] * len(models), self.apart)
        self.coordinates = self.unknowns.coordinates
        self.roles = self.unknowns.roles
        unknowns, slots = self.unknowns, tuple(slot._replace(shared=True) for slot in self.coordinates.slots)
        parts = unknowns.structure, unknowns.leaves, slots, unknowns.ties, (), unknowns.method
        self._program = _Program(Layout(*parts, "squared", False, Padding(1, 1, _BLOCK, _BLOCK)))

    def values(self, point: np.ndarray) -> list[dict[str, Value]]:
        return [self.coordinates.values(point, arc) for arc in range(len(self.parts))]

    def model(self, values: Mapping[str, Value], arc: int = 0) -> SlowModel:
        model = self.unknowns.model(dict(values), arc)
        assert isinstance(model, SlowModel)
        return model

    def course(self, point: np.ndarray, noise: np.ndarray) -> Course:
        """`noise` is that of each segment's mean over a phase."""
        segments, size = self.segments, len(point) + 1
        places, ends = np.zeros((len(segments), PLACE, size)), np.zeros((len(self.parts), 3, 2, size))
        angles, scales, derived = np.zeros(len(segments)), np.zeros((len(self.parts), size)), []
        for arc, part in enumerate(self.parts):
            own, origin = np.append(self.coordinates.indices[arc], size - 1), self.origins[arc]
            nodes = segments.centre[part, None] + segments.half[part, None] * _NODES - origin
            is_joined = arc < len(self.breaks) and self.breaks[arc].what
            gap = origin - segments.centre[part.start - 1] if arc and self.breaks[arc - 1].what else 0.0
            times = np.append(nodes, [0.0, self.origins[arc + 1] - origin if is_joined else 0.0, gap])
            given = np.pad([times, np.pad(np.repeat(noise[part], 3), (0, 3))], ((0, 0), (0, -len(times) % _BLOCK)))
            blocks = [
                run(_course, self._program, self.unknowns.constants[arc], point[own[:-1]], block)
                for block in np.split(given, given.shape[1] // _BLOCK, axis=1)
            ]
            _, body, quantities, upright = blocks[0]
            found = np.concatenate([block[0] for block in blocks], axis=-1)[..., : len(times)].T
            coefficients = np.einsum("tn,snkc->stkc", _TO_LEGENDRE, found[:-3, :2].reshape(-1, 3, 2, len(own)))
            places[part, BODY, own], places[part, STATE, own] = (
                np.asarray(body).T[:-1],
                coefficients.reshape(-1, 6, len(own)),
            )
            angles[part], ends[arc][..., own] = found[1:-3:3, 2, -1], found[-3:, ::2]
            scales[arc, own] = np.asarray(body)[:, -1]
            derived.append(np.column_stack(list(quantities.values())))
        sizes = tuple((name, one.shape[1]) for name, one in quantities.items())
        return Course(places, angles, ends, scales, np.array(derived), sizes, bool(upright))


def _course(
    program: _Program, constants: Array, point: Array, given: Array
) -> tuple[Array, Array, dict[str, Array], Array]:
    layout, (times, noise) = program.layout, given

    def model_at(at: Array) -> SlowModel:
        model = layout.model(constants, at)
        assert isinstance(model, SlowModel)
        return model

    def outputs(at: Array) -> tuple[Array, Array, dict[str, Array]]:
        model = model_at(at)
        momentum, energy = jax.vmap(model.polhode, out_axes=(0, 1))(
            times, states(model, times, layout.method, _TOLERANCE)
        )
        angle, moments = energy_angle(energy), model.moments()
        state = jnp.array([jnp.log(momentum / moments[2]), apparent_angle(moments, momentum, angle, noise), angle])
        others = (jnp.zeros(3) if vector is None else jnp.asarray(vector) for vector in (model.axes, model.bias))
        derived = OrderedDict((name, jnp.ravel(value)) for name, value in model.derived().items())  # JAX sorts a dict
        return state, jnp.concatenate([shape_of(moments), *others, jnp.log(moments[2:])]), derived

    values, slopes = with_slopes(outputs, point)
    state, body, derived = jax.tree.map(lambda slope, value: jnp.concatenate([slope, value[None]]), slopes, values)
    return state, body, derived, model_at(point).upright()
