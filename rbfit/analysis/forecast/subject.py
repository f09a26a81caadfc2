"""A result or a model as the analyses see it: scalar parameters, their uncertainty, and the motion's derivatives."""

from collections.abc import Collection, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.errors import InputError
from rbfit.models.base import Gauge, Model
from rbfit.models.catalog import unknown_name
from rbfit.models.guide import guide_for
from rbfit.models.integration.simulation import complete, states
from rbfit.models.integration.solve import Method, method_for, refuse_too_many_turns
from rbfit.models.parameters import Known, component_names
from rbfit.results.result import NOISE, Flag, Result
from rbfit.units import parse_unit

_TOLERANCE = 1e-10
_SIZES = (512, 4096, 65536)
MOST_TIMES = 1_000_000
# Flags of a fit that undermine whatever is computed from it.
_DOUBTS = ("not_converged", "poor_fit", "multiple_solutions", "unidentifiable", "no_redundancy", "at_bound")

Shapes = tuple[tuple[str, tuple[int, ...]], ...]


class Curve(NamedTuple):
    """An observable at some times. Vectors keep their axis after that of time."""

    value: np.ndarray
    gradient: np.ndarray  # a last axis for the scalar parameters
    slope: np.ndarray  # in time


class Subject:
    """One record's model, with each parameter that has a value split into scalars."""

    def __init__(self, given: Result | Model, record: int = 0) -> None:
        self.result = given if isinstance(given, Result) else None
        self.record = record
        if isinstance(given, Result):
            if not given.models:
                raise InputError(f"this fit failed, so there is nothing to analyse: {given.warnings[0].message}")
            if not 0 <= record < len(given.models):
                raise InputError(f"there is no such record: this fit has {len(given.models)}. Choose one of them.")
        self.given = given.models[record] if isinstance(given, Result) else given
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
        given, scale = self.result.setup.values(), self.gauge.fixed if self.gauge else {}
        fillers = np.array([given.get(name) is None and name not in scale for name in self.owners]) & ~picked.any(
            axis=1
        )
        return spread, np.column_stack([null, np.eye(len(null))[:, fillers]]), np.array(self.result.sources, str)

    def aliases(self, name: str) -> tuple[str, str]:
        """The names under which a result may list a quantity of this record."""
        return name, f"{name}[{self.record + 1}]"

    @cached_property
    def gauge(self) -> Gauge | None:
        if self.result is None:
            return None
        record = self.result.data[0]
        setup = guide_for(self.result.setup).for_record(record.time - record.time[0], record.channels)
        return guide_for(setup).gauge(list(self.result.residuals))

    def has_arbitrary_scale(self, name: str) -> bool:
        """Where the data leaves the size of the body open, so it does that of whatever has mass in its unit."""
        gauge, unit = self.gauge, parse_unit(self.model.unit_of(name))
        return gauge is not None and (name in gauge.hidden | gauge.relative or bool(unit and unit.dimension[1]))

    def doubts(self) -> list[Flag]:
        return [flag for flag in self.result.warnings if flag.code in _DOUBTS] if self.result else []

    def span(self) -> float:
        """The length of the fitted record."""
        if self.result is None:
            raise InputError("a model without data has no span of time; give the times (--duration).")
        return float(np.ptp(self.result.data[self.record].time))

    def grid(self, span: float, least: int = _SIZES[0]) -> np.ndarray:
        """Even times that resolve the fastest oscillation, as far as a fair number of them can."""
        wanted = max(2 * float(self.model.frequency()) * span, least)
        size = next((size for size in _SIZES if wanted <= size), _SIZES[-1])
        return np.linspace(0, span, size - (size - 1) % 10)  # with each tenth of the span, for a table's rows

    def times(self, given: Any) -> np.ndarray:
        if given is None:
            return self.grid(self.span())
        try:
            times = np.atleast_1d(np.asarray(given, float))
        except (TypeError, ValueError):
            times = np.zeros(0)
        if times.ndim > 1 or not 0 < times.size <= MOST_TIMES or not np.all(np.isfinite(times) & (times >= 0)):
            raise InputError(
                f"times must be a list of 1 to {MOST_TIMES:,} finite seconds since the initial state, none negative."
            )
        return times

    def curves(self, times: np.ndarray) -> dict[str, Curve]:
        method = method_for(self.model)
        if method != "closed form":
            refuse_too_many_turns(self.model, float(times.max()))
        # Few lengths, so that one compiled program serves every analysis of a model.
        size = next((size for size in _SIZES if len(times) <= size), len(times))
        padded = np.pad(times, (0, size - len(times)), "edge")
        slopes, values = _differentiate(self._template(), self.point, padded, self.shapes, method)
        curves = {}
        for name in values:
            value, slope = np.asarray(values[name])[: len(times)], np.asarray(slopes[name])[: len(times)]
            if not (finite := np.isfinite(value).reshape(len(times), -1).all(axis=1)).all():
                raise InputError(
                    f"{self.model.label} gives no finite {name} from t = {times[~finite].min():g} s on. "
                    "Check the values, or use a shorter span."
                )
            curves[name] = Curve(value, slope[..., :-1], slope[..., -1])
        return curves

    def derived(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The value and the gradient of each derived quantity."""
        gradients, values = _derive(self._template(), self.point, self.shapes)
        return {name: (np.asarray(values[name]), np.asarray(gradients[name])) for name in values}

    def _template(self) -> Model:
        return self.model.filled(dict.fromkeys(self.owners))

    def columns(self, chosen: Sequence[str] | str | None) -> list[int]:
        """The places of these parameters, each named whole (`w0`) or by component (`w0_x`)."""
        chosen = [chosen] if isinstance(chosen, str) else self.names if chosen is None else chosen
        for name in chosen:
            if name not in self.names and name not in self.owners:
                raise unknown_name(f"parameter of this {self.model.label}", name, list(dict.fromkeys(self.owners)))
        return [i for i, names in enumerate(zip(self.names, self.owners, strict=True)) if set(names) & set(chosen)]

    def main_observable(self, curves: Collection[str]) -> str:
        """The fitted channel; of a model alone, the one that it would most likely be fitted to."""
        usual = [name for name in ("rates", "nutation", "position") if name in curves]
        return next(iter(self.result.residuals if self.result else usual or curves))

    def error(self, value: Any, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The standard error, NaN where an undetermined direction moves the value; and the part due to the noise."""
        parts = gradient @ self.spread
        error = np.linalg.norm(parts, axis=-1)
        # A determined quantity still moves by what rounding leaves of the terms that cancel in it.
        rounding = 1e-5 * (np.abs(gradient) @ np.abs(self.null) + np.nan_to_num(error)[..., None])
        moves = np.abs(gradient @ self.null) > rounding + 1e-9 * np.max(np.abs(value))
        return np.where(moves.any(axis=-1), np.nan, error), np.linalg.norm(parts[..., self.sources == NOISE], axis=-1)

    def half_width(self, error: np.ndarray, from_noise: np.ndarray, level: float) -> np.ndarray:
        """By Student's t, with Welch and Satterthwaite's degrees of freedom."""
        from scipy.special import stdtrit

        freedom = self.result.statistics.freedom if self.result else np.inf
        share = np.nan_to_num(from_noise / np.where(error > 0, error, 1.0))
        return stdtrit(np.clip(freedom / np.maximum(share**4, 1e-12), 0.5, 1e12), (1 + level) / 2) * error

    def noise(self) -> dict[str, np.ndarray]:
        """The standard deviation of one more measurement of each fitted channel, by column of residuals."""
        if self.result is None:
            return {}
        from rbfit.fitting.correlation import unabsorbed

        result, statistics = self.result, self.result.statistics
        left = unabsorbed(statistics.points, statistics.rank, statistics.rho)
        found = {name: rms / np.sqrt(left) if left > 0 else rms * np.nan for name, rms in result.noise.items()}
        for name, sigma in result.data[self.record].sigma.items():
            if name in found and np.isinf(statistics.freedom):
                given = np.atleast_1d(np.sqrt(np.nanmean(sigma**2, axis=0)))
                found[name] = np.full(3, 2 * given.mean()) if name == "quaternion" else given
        return found


def per_component(name: str, sigma: Any) -> np.ndarray:
    """An attitude's noise is an angle, and moves the components of its quaternion by half as much."""
    return np.sqrt(np.mean(np.square(sigma))) / 2 if name == "quaternion" else np.squeeze(sigma)


def checked_level(level: float) -> float:
    if not 0 < level < 1:
        raise InputError(f"the confidence level must lie between 0 and 1, such as 0.95, not {level}.")
    return level


def locate(name: str, shapes: dict[str, tuple[int, ...]], label: str) -> tuple[str, int | None]:
    """An observable's name, and the index of its component if `name` is one such as `rates_x`."""
    if name in shapes:
        return name, None
    for owner, shape in shapes.items():
        if len(shape) == 1 and name in (components := component_names(owner, shape[0])):
            return owner, components.index(name)
    raise unknown_name(f"observable of {label}", name, list(shapes))


def pick(curves: dict[str, Curve], name: str, label: str) -> tuple[str, Curve]:
    """An observable or one of its components, and the name of the whole."""
    owner, index = locate(name, {key: curve.value.shape[1:] for key, curve in curves.items()}, label)
    return owner, curves[owner] if index is None else Curve(*(part[:, index] for part in curves[owner]))


def _filled(template: Model, point: Array, shapes: Shapes) -> Model:
    values, offset = {}, 0
    for name, shape in shapes:
        size = int(np.prod(shape))
        values[name] = point[offset : offset + size].reshape(shape)
        offset += size
    return template.filled(values)


@partial(jax.jit, static_argnums=(3, 4))
def _differentiate(template: Model, point: Array, times: Array, shapes: Shapes, method: Method) -> Any:
    def observed(point_and_shift: Array) -> tuple[Any, Any]:
        model, at = _filled(template, point_and_shift, shapes), times + point_and_shift[-1]
        found = jax.vmap(model.observe)(at, states(model, at, method, _TOLERANCE))
        return found, found

    return jax.jacfwd(observed, has_aux=True)(jnp.append(point, 0.0))


@partial(jax.jit, static_argnums=2)
def _derive(template: Model, point: Array, shapes: Shapes) -> Any:
    def derived(point: Array) -> tuple[Any, Any]:
        found = {name: jnp.asarray(value, float) for name, value in _filled(template, point, shapes).derived().items()}
        return found, found

    return jax.jacfwd(derived, has_aux=True)(point)
