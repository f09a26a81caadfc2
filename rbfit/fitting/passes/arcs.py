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
from rbfit.fitting.passes.loads import Context, sizes_in
from rbfit.fitting.passes.segments import BODY, LOADS, STATE, Segments, shape_of
from rbfit.fitting.problem.layout import Layout, Padding
from rbfit.fitting.problem.unknowns import Unknowns
from rbfit.guides.drift.rates.wobble import apparent_angle, energy_angle
from rbfit.models.attachment import Attachment
from rbfit.models.drift.base import SlowModel
from rbfit.models.integration.solve import integrate_with_slopes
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
_TOLERANCE, _MOST_STEPS = 1e-10, 2000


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
    drifting: tuple[int, ...]  # an arc's coordinates on which its course depends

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
        contexts = [segments.loads.contexts[record] for record in segments.record[edges[:-1]]]
        models = list(map(_reading, models, contexts, self.origins))
        roles = {role for one in breaks for role in CHANGING[one.what]}
        self.apart = {name for name, declared in models[0].parameters().items() if declared.role in roles}
        self.unknowns = Unknowns(models, [segments.records[0]] * len(models), self.apart)
        self.coordinates = self.unknowns.coordinates
        self.roles = self.unknowns.roles
        is_idle = np.isin(self.coordinates.owners, list(models[0].idle()))
        # What the segments show by themselves.
        self.of_the_body = is_idle | (self.roles == "inertia")
        self._last: tuple[object, Course | None] = None, None
        unknowns, slots = self.unknowns, tuple(slot._replace(shared=True) for slot in self.coordinates.slots)
        parts = unknowns.structure, unknowns.leaves, slots, unknowns.ties, (), unknowns.method
        drifting = np.flatnonzero(~is_idle[self.coordinates.indices[0]])
        self._program = _Program(
            Layout(*parts, "squared", False, Padding(1, 1, _BLOCK, _BLOCK)), tuple(drifting.tolist())
        )

    def values(self, point: np.ndarray) -> list[dict[str, Value]]:
        return [self.coordinates.values(point, arc) for arc in range(len(self.parts))]

    def model(self, values: Mapping[str, Value], arc: int = 0) -> SlowModel:
        model = self.unknowns.model(dict(values), arc)
        assert isinstance(model, SlowModel)
        return model

    def course(self, point: np.ndarray, noise: np.ndarray, linked: bool = True) -> Course:
        """`noise` is that of each segment's mean over a phase.

        Without links the states only centre a wide prior, so a model that needs a solver keeps the last ones.
        """
        key, (last_key, last) = (point.tobytes(), noise.tobytes()), self._last
        if last is not None and key == last_key:
            return last
        if linked or last is None or self.unknowns.method == "closed form":
            self._last = key, (found := self._course(point, noise, 1.0))
            return found
        found = self._course(point, noise, 0.0)
        found.places[:, STATE] = last.places[:, STATE]
        return found._replace(angles=last.angles, ends=last.ends)

    def _course(self, point: np.ndarray, noise: np.ndarray, pace: float) -> Course:
        segments, size = self.segments, len(point) + 1
        places, ends = [], np.zeros((len(self.parts), 3, 2, size))
        angles, scales, derived = np.zeros(len(segments)), np.zeros((len(self.parts), size)), []
        for arc, part in enumerate(self.parts):
            own, origin = np.append(self.coordinates.indices[arc], size - 1), self.origins[arc]
            nodes = segments.centre[part, None] + segments.half[part, None] * _NODES - origin
            is_joined = arc < len(self.breaks) and self.breaks[arc].what
            gap = origin - segments.centre[part.start - 1] if arc and self.breaks[arc - 1].what else 0.0
            times = np.append(nodes, [0.0, self.origins[arc + 1] - origin if is_joined else 0.0, gap])
            order = np.argsort(times, kind="stable")
            given = np.array([pace * times, np.pad(np.repeat(noise[part], 3), (0, 3))])[:, order]
            given = np.pad(given, ((0, 0), (0, -len(times) % _BLOCK)), "edge")
            blocks = [
                run(_follow, self._program, self.unknowns.constants[arc], point[own[:-1]], block)
                for block in np.split(given, given.shape[1] // _BLOCK, axis=1)
            ]
            _, of_the_body, quantities, upright = blocks[0]
            found, body = (
                np.concatenate([block[0] for block in blocks], axis=-1)[..., np.argsort(order)].T,
                np.asarray(of_the_body).T,
            )
            coefficients = np.einsum("tn,snkc->stkc", _TO_LEGENDRE, found[:-3, :2].reshape(-1, 3, 2, len(own)))
            places.append(place := np.zeros((len(nodes), len(body) + 5, size)))
            place[:, BODY, own], place[:, LOADS, own] = body[BODY], body[BODY.stop : -1]
            place[:, STATE, own] = coefficients.reshape(-1, 6, len(own))
            angles[part], ends[arc][..., own], scales[arc, own] = found[1:-3:3, 2, -1], found[-3:, ::2], body[-1]
            derived.append(np.column_stack(list(quantities.values())))
        sizes = tuple((name, one.shape[1]) for name, one in quantities.items())
        return Course(np.concatenate(places), angles, ends, scales, np.array(derived), sizes, bool(upright))


def _reading(model: SlowModel, context: Context, origin: float) -> SlowModel:
    """With what its parts and torques read between the passes, on the clock of an arc that begins at `origin`."""
    if not context:
        return model

    def given(one: Attachment) -> Attachment:
        for name in (name for name in one.reads if name in context and getattr(one, "secular", True)):
            one = one.with_context_of(context[name][0] - origin, {name: context[name][1]})
        return one

    return model.filled({field: tuple(map(given, getattr(model, field))) for field in model.holds})


def _follow(
    program: _Program, constants: Array, point: Array, given: Array
) -> tuple[Array, Array, dict[str, Array], Array]:
    """The times are sorted."""
    layout, (times, noise) = program.layout, given
    own = np.array(program.drifting)

    def model_at(at: Array) -> SlowModel:
        model = layout.model(constants, at)
        assert isinstance(model, SlowModel)
        return model

    def outputs(at: Array, *solved: Array) -> tuple[Array, Array, dict[str, Array]]:
        model = model_at(at)
        found = solved[0] + solved[1] @ (at - point)[own] if solved else jax.vmap(model.closed_form)(times)
        momentum, energy = jax.vmap(model.polhode, out_axes=(0, 1))(times, found)
        angle, moments = energy_angle(energy), (body := model.locked()).moments()
        state = jnp.array([jnp.log(momentum / moments[2]), apparent_angle(moments, momentum, angle, noise), angle])
        others = (jnp.zeros(3) if vector is None else jnp.asarray(vector) for vector in (body.axes, model.bias))
        derived = OrderedDict((name, jnp.ravel(value)) for name, value in model.derived().items())  # JAX sorts a dict
        return state, jnp.concatenate([shape_of(moments), *others, sizes_in(model), jnp.log(moments[2:])]), derived

    solved: tuple[Array, ...] = ()
    if not layout.closed_form:
        path = integrate_with_slopes(
            lambda at: model_at(point.at[own].set(at)),
            point[own],
            times,
            len(times),
            _TOLERANCE,
            layout.method,
            _MOST_STEPS,
        )
        solved = path.rows(jnp.zeros((), int), len(times))
    values, slopes = with_slopes(lambda at: outputs(at, *solved), point)
    state, body, derived = jax.tree.map(lambda slope, value: jnp.concatenate([slope, value[None]]), slopes, values)
    return state, body, derived, model_at(point).upright()
