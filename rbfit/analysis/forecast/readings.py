"""What planned samples would show of each parameter: their Jacobian, in units of their noise."""

from collections.abc import Mapping

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from rbfit.analysis.forecast.subject import Subject, locate, per_component
from rbfit.compiling.programs import run
from rbfit.errors import InputError
from rbfit.guides.drift.rates.passes import unbroken_runs
from rbfit.guides.guide import Stretch, guide_for
from rbfit.models.base import Model
from rbfit.models.drift.base import SlowModel
from rbfit.models.integration.simulation import states
from rbfit.models.integration.solve import method_for
from rbfit.results.motion import TOLERANCE, Static, filled

_BLOCK = 512


def measurable(about: Subject) -> dict[str, tuple[int, ...]]:
    """The observables' shapes. A slow model has rates too, up to the phase of the wobble."""
    has_rates = isinstance(about.model, SlowModel) and about.body is not None and "momentum" in about.observables
    return about.observables | ({"rates": (3,)} if has_rates else {})


def weighted_jacobian(about: Subject, times: np.ndarray, sigmas: Mapping[str, ArrayLike]) -> np.ndarray:
    """time × measured value × parameter. A sigma of NaN stands for an axis that the sensor lacks."""
    shapes = measurable(about)
    weights: dict[str, np.ndarray] = {}
    for name, sigma in sigmas.items():
        owner, index = locate(name, shapes, about.model.label)
        row = weights.setdefault(owner, np.zeros(shapes[owner] or 1))
        columns, each = slice(None) if index is None else [index], np.ravel(per_component(name, sigma))
        usable = np.isfinite(each) & (np.nanmin(np.append(sigma, np.inf)) > 0)
        if not (usable.any() and np.all(usable | np.isnan(each))) or len(each) not in (1, len(row[columns])):
            raise InputError(f"give the noise of {name} as a positive standard deviation (--noise {name}=SIGMA).")
        if about.has_arbitrary_scale(owner):
            raise InputError(f"this fit leaves the scale of {name} open. Plan another channel, or set a moment first.")
        row[columns] = np.hypot(row[columns], np.nan_to_num(1 / each))
    curves, blocks = about.curves(times), [np.zeros((len(times), 0, len(about.names)))]
    for name, row in weights.items():
        gradient = curves[name].gradient if name in curves else _of_slow_rates(about, times, row)
        blocks.append(gradient.reshape(len(times), len(row), -1)[:, row > 0] * row[row > 0, None])
        if not np.isfinite(blocks[-1]).all():
            raise InputError(f"{name} has no derivative at these values. Move them off the singular point.")
    return np.concatenate(blocks, axis=1)


def _of_slow_rates(about: Subject, times: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Less what the unknown phase of each pass takes up, as in a fit. The phases themselves are drawn at random."""
    assert about.body is not None
    order, (tensor, axis) = np.argsort(times), about.body
    times, spin = times[order], about.curves(times[:1])["momentum"].value[0] / (axis @ tensor @ axis)
    rates = spin * (axis + np.random.default_rng(0).normal(0, 1e-8, (len(times), 3)))
    first = np.isin(np.arange(len(times)), unbroken_runs(times, rates))
    padding = (0, _BLOCK * 2 ** int(np.ceil(np.log2(max(len(times) / _BLOCK, 1)))) - len(times))
    held = np.pad(times, padding, "edge"), np.pad(np.cumsum(first) - 1, padding, "edge")
    static, rates = Static(about.shapes, method_for(about.model)), np.pad(rates, (padding, (0, 0)))
    padded = np.pad(np.tile(weights, (len(times), 1)), (padding, (0, 0)))
    bias = about.model.values()["bias"]
    rates += 0.0 if bias is None else np.asarray(bias)
    for _ in range(2):  # the first round makes the readings, at which the second differentiates
        gradient, rates = run(_expected, static, about.template, about.point, *held, rates, padded)
    return np.asarray(gradient)[np.argsort(order)]


def _expected(
    static: Static,
    template: Model,
    point: Array,
    time: Array,
    passes: Array,
    rates: Array,
    weights: Array,
) -> tuple[Array, Array]:
    def expected(point: Array) -> tuple[Array, Array]:
        model = filled(template, point, static.shapes)
        stretch = Stretch(
            time, states(model, time, static.method, TOLERANCE), {"rates": rates}, {"rates": weights}, passes
        )
        found = guide_for(model).expected(stretch)["rates"]
        return found, found

    return jax.jacfwd(expected, has_aux=True)(point)
