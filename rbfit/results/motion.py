"""The motion of a fitted or a given model, with its derivatives by the parameters and its errors to first order."""

from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from rbfit.compiling.programs import run
from rbfit.errors import InputError
from rbfit.guides.guide import guide_for, with_orbit_of
from rbfit.models.base import Gauge, Model
from rbfit.models.drift.base import SlowModel
from rbfit.models.integration.simulation import complete, states
from rbfit.models.integration.solve import Method, method_for, refuse_too_many_turns
from rbfit.models.parameters import Known, component_names, held
from rbfit.models.surroundings import surrounded_until
from rbfit.results.findings import NOISE, Findings
from rbfit.results.quantities import gauge_of, has_arbitrary_scale
from rbfit.results.student import coverage_factor

TOLERANCE = 1e-10
_SIZES = (512, 4096, 65536)  # of a grid of times
# Times go through one program in blocks. A solver starts each block from time zero, so its blocks are longer.
# That of a slow model holds a grid and a little more, since there each time costs as much as a step.
_BLOCK, _SOLVED_BLOCK, _SLOW_BLOCK = 512, 8192, 520

Shapes = tuple[tuple[str, tuple[int, ...]], ...]
Arrays = dict[str, Array]


class Curve(NamedTuple):
    """An observable at some times. Vectors keep their axis after that of time."""

    value: np.ndarray
    gradient: np.ndarray  # a last axis for the scalar parameters
    slope: np.ndarray  # in time


class Static(NamedTuple):
    """What a program of a motion is compiled for."""

    shapes: Shapes
    method: Method = "closed form"
    varied: Shapes = ()  # the parameters by which the curves are differentiated

    @property
    def is_light(self) -> bool:
        return self.method == "closed form"


class _Constants(NamedTuple):
    """What takes no solver. One small program gives it all, where each operation by itself would be compiled."""

    frequency: Array
    observables: Arrays  # zeros
    body: tuple[Array, Array] | None


class Trajectory:
    """One record's model, with each parameter that has a value split into scalars."""

    def __init__(self, given: Findings | Model, record: int = 0) -> None:
        self.result = given if isinstance(given, Findings) else None
        self.record = record
        if isinstance(given, Findings):
            if not given.models:
                raise InputError(f"this fit failed, so there is nothing to analyse: {given.warnings[0].message}")
            if not 0 <= record < len(given.models):
                raise InputError(f"there is no such record: this fit has {len(given.models)}. Choose one of them.")
        self.given = given.models[record] if isinstance(given, Findings) else given
        self.model = complete(self.given)
        values = {name: value for name, value in self.model.values().items() if value is not None}
        self.shapes: Shapes = tuple((name, np.shape(value)) for name, value in values.items())
        self.owners = [name for name, value in values.items() for _ in range(np.size(value))]
        self.names = [scalar for name, value in values.items() for scalar in component_names(name, np.size(value))]
        self.point = np.concatenate([np.zeros(0), *map(np.ravel, values.values())])
        self.spread, self.null, self.sources = self._uncertainty()

    def _uncertainty(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From the fit; or, of a model alone, from its `Known` values."""
        if self.result is None:
            values = self.given.values()
            errors = np.concatenate(
                [
                    np.ravel(values[name].error if isinstance(values[name], Known) else np.zeros(shape))
                    for name, shape in self.shapes
                ]
            )
            return np.diag(errors)[:, errors > 0], np.zeros((len(errors), 0)), np.array(self.owners)[errors > 0]
        linear = self.result.linearisation
        picked = np.array([[other in self.aliases(name) for other in linear.names] for name in self.names])
        spread, null = (
            np.where(picked[..., None], part[None], 0.0).sum(axis=1) for part in (linear.spread, linear.null)
        )
        # A value that was neither given nor estimated only fills a gap, and nothing that depends on it is known.
        given = self.result.setup.values()
        settled = {*guide_for(self.model).settled, *(self.gauge.fixed if self.gauge else ())}
        fillers = np.array([given.get(name) is None and name not in settled for name in self.owners])
        fillers &= ~picked.any(axis=1)
        return spread, np.column_stack([null, np.eye(len(null))[:, fillers]]), np.array(self.result.sources, str)

    def aliases(self, name: str) -> tuple[str, str]:
        """The names under which a result may list a quantity of this record."""
        return name, f"{name}[{self.record + 1}]"

    @cached_property
    def gauge(self) -> Gauge | None:
        return gauge_of(self.result) if self.result else None

    def has_arbitrary_scale(self, name: str) -> bool:
        return has_arbitrary_scale(name, self.model.unit_of(name), self.gauge)

    @cached_property
    def _outline(self) -> _Constants:
        return run(_outline, Static(self.shapes), self.template, self.point)

    @property
    def frequency(self) -> float:
        """Of the fastest oscillation, in rad/s."""
        return float(self._outline.frequency)

    @property
    def observables(self) -> dict[str, tuple[int, ...]]:
        """The shape of each."""
        return {name: value.shape for name, value in self._outline.observables.items()}

    @property
    def body(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The inertia tensor and the axis to which nutation refers, in the sensor's frame; None if there are none."""
        return self._outline.body and (np.asarray(self._outline.body[0]), np.asarray(self._outline.body[1]))

    @cached_property
    def template(self) -> Model:
        """The model without the values that `point` holds."""
        return self.model.filled(dict.fromkeys(self.owners))

    def grid(self, span: float, least: int = _SIZES[0]) -> np.ndarray:
        """Even times that resolve the fastest oscillation, as far as a fair number of them can."""
        wanted = max(2 * self.frequency * span, least)
        size = next((size for size in _SIZES if wanted <= size), _SIZES[-1])
        return np.linspace(0, span, size - (size - 1) % 10)  # with each tenth of the span, for a table's rows

    @property
    def uncertain(self) -> set[str]:
        """The parameters on which the errors depend."""
        return {self.owners[row] for row in np.nonzero(np.column_stack([self.spread, self.null]))[0]}

    def curves(self, times: np.ndarray, by: Collection[str] | None = None) -> dict[str, Curve]:
        """`by` spares a solver the other parameters, whose entries in the gradients may then be zero."""
        method, size, varied = method_for(self.model), _BLOCK, self.shapes
        if self.result and times.max() > surrounded_until(self.model):
            self.model = with_orbit_of(self.result.data[self.record], self.model, times.max())
            vars(self).pop("template", None)
        if method != "closed form":
            refuse_too_many_turns(self.model, float(times.max()))
            size = _SOLVED_BLOCK if len(times) <= 2 * _SOLVED_BLOCK else _SIZES[-1]
            if (
                isinstance(self.model, SlowModel) and not self.frequency
            ):  # one program: it compiles slowly, and runs fast
                size, by = _SLOW_BLOCK, self.model.parameters().keys() - self.model.idle()
            varied = tuple(entry for entry in varied if by is None or entry[0] in by)
        blocks = [
            run(_differentiate, Static(self.shapes, method, varied), self.template, self.point, block)
            for block in np.pad(times, (0, -len(times) % size), "edge").reshape(-1, size)
        ]
        slopes, values = jax.tree.map(lambda *parts: np.concatenate(parts)[: len(times)], *blocks)
        for name, value in values.items():
            if not (finite := np.isfinite(value).reshape(len(times), -1).all(axis=1)).all():
                raise InputError(
                    f"{self.model.label} gives no finite {name} from t = {times[~finite].min():g} s on. "
                    "Check the values, or use a shorter span."
                )
        columns, curves = np.isin(self.owners, list(dict(varied))), {}
        for name, value in values.items():
            curves[name] = Curve(value, np.zeros((*value.shape, len(columns))), slopes[name][..., -1])
            curves[name].gradient[..., columns] = slopes[name][..., :-1]
        return curves

    def derived(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The value and the gradient of each derived quantity."""
        gradients, values = run(_derive, Static(self.shapes), self.template, self.point)
        return {name: (np.asarray(values[name]), np.asarray(gradients[name])) for name in values}

    def error(self, value: ArrayLike, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The standard error, NaN where an undetermined direction moves the value; and the part due to the noise."""
        parts = gradient @ self.spread
        error = np.linalg.norm(parts, axis=-1)
        # A determined quantity still moves by what rounding leaves of the terms that cancel in it.
        rounding = 1e-5 * (np.abs(gradient) @ np.abs(self.null) + np.nan_to_num(error)[..., None])
        moves = np.abs(gradient @ self.null) > rounding + 1e-9 * np.max(np.abs(value))
        return np.where(moves.any(axis=-1), np.nan, error), np.linalg.norm(parts[..., self.sources == NOISE], axis=-1)

    def half_width(self, error: np.ndarray, from_noise: np.ndarray, level: float) -> np.ndarray:
        share = np.nan_to_num(from_noise / np.where(error > 0, error, 1.0))
        return coverage_factor(level, self.result.statistics.freedom if self.result else np.inf, share) * error


def filled(template: Model, point: Array, shapes: Shapes) -> Model:
    values, offset = {}, 0
    for name, shape in shapes:
        size = int(np.prod(shape))
        values[name] = point[offset : offset + size].reshape(shape)
        offset += size
    return template.filled(values)


def _outline(static: Static, template: Model, point: Array) -> _Constants:
    model = filled(template, point, static.shapes)
    zeros = {name: jnp.zeros(shape) for name, shape in model.observables().items()}
    return _Constants(jnp.asarray(model.frequency(), float), zeros, _body(model) if "nutation" in zeros else None)


def _body(model: Model) -> tuple[Array, Array] | None:
    """A model takes part by having `moments`, and optionally `principal_axes` and `spin_axis`."""
    values = model.values()
    if not hasattr(model, "moments") or ("A" in values and (values["A"] is None or values["C"] is None)):
        return None
    axes = model.principal_axes() if hasattr(model, "principal_axes") else jnp.eye(3)
    return (axes * model.moments()) @ axes.T, model.spin_axis() if hasattr(model, "spin_axis") else axes[:, 2]


def _differentiate(static: Static, template: Model, point: Array, times: Array) -> tuple[Arrays, Arrays]:
    shapes, method, varied = static
    given, order = filled(template, point, shapes), jnp.argsort(times)

    def observed(point_and_shift: Array) -> tuple[Arrays, Arrays]:
        model, at = filled(given, point_and_shift, varied), times + point_and_shift[-1]
        if method == "closed form":
            solved = states(model, at, method)
        else:  # the slope in time is the field itself, which needs no derivatives
            solved = states(model, times[order], method, TOLERANCE, orders=0)[jnp.argsort(order)]
            field = given.dynamics()
            solved += point_and_shift[-1] * jax.vmap(lambda t, y: jnp.asarray(field(t, y)))(times, held(solved))
        found = jax.vmap(model.observe)(at, solved)
        return found, found

    own = [jnp.ravel(value) for name, value in given.values().items() if name in dict(varied)]
    return jax.jacfwd(observed, has_aux=True)(jnp.concatenate([*own, jnp.zeros(1)]))


def _derive(static: Static, template: Model, point: Array) -> tuple[Arrays, Arrays]:
    def derived(point: Array) -> tuple[Arrays, Arrays]:
        found = {
            name: jnp.asarray(value, float) for name, value in filled(template, point, static.shapes).derived().items()
        }
        return found, found

    return jax.jacfwd(derived, has_aux=True)(point)
