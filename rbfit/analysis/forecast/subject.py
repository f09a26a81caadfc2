"""A result or a model as the forecasts see it: its motion, its noise, and what a user may ask of it by name."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rbfit.errors import InputError
from rbfit.fitting.problem.noise.slow import unabsorbed
from rbfit.models.catalog import unknown_name
from rbfit.models.parameters import component_names
from rbfit.quantities import in_si
from rbfit.results.motion import Curve, Motion
from rbfit.results.result import Flag, Result

MOST_TIMES = 1_000_000


class Subject(Motion):
    result: Result | None

    def doubts(self) -> list[Flag]:
        """Whatever rests on a fit carries all of its warnings."""
        return list(self.result.warnings) if self.result else []

    def span(self) -> float:
        """The length of the fitted record."""
        if self.result is None:
            raise InputError("a model without data has no span of time; give the times (--duration).")
        return float(np.ptp(self.result.data[self.record].time))

    def times(self, given: ArrayLike | None) -> np.ndarray:
        if given is None:
            return self.grid(self.span())
        given = in_si(given, "s", "times")
        try:
            times = np.atleast_1d(np.asarray(given, float))
        except (TypeError, ValueError):
            times = np.zeros(0)
        if times.ndim > 1 or not 0 < times.size <= MOST_TIMES or not np.all(np.isfinite(times) & (times >= 0)):
            raise InputError(
                f"times must be a list of 1 to {MOST_TIMES:,} finite seconds since the initial state, none negative."
            )
        return times

    def columns(self, chosen: Sequence[str] | str | None) -> list[int]:
        """The places of these parameters, each named whole (`w0`) or by component (`w0_x`)."""
        chosen = [chosen] if isinstance(chosen, str) else self.names if chosen is None else chosen
        for name in chosen:
            if name not in self.names and name not in self.owners:
                raise unknown_name(f"parameter of this {self.model.label}", name, list(dict.fromkeys(self.owners)))
        return [i for i, names in enumerate(zip(self.names, self.owners, strict=True)) if set(names) & set(chosen)]

    def main_observable(self, curves: Collection[str]) -> str:
        """The fitted channel; or else the one that the model would most likely be fitted to."""
        fitted = self.result.residuals if self.result else ()
        return next(name for name in (*fitted, "rates", "nutation", "position", *curves) if name in curves)

    def noise(self) -> dict[str, np.ndarray]:
        """The standard deviation of one more measurement of each fitted channel, by column of residuals."""
        if self.result is None:
            return {}
        result, statistics = self.result, self.result.statistics
        left = unabsorbed(statistics.points, statistics.rank, statistics.rho)
        found = {name: rms / np.sqrt(left) if left > 0 else rms * np.nan for name, rms in result.measured_noise.items()}
        for name, sigma in result.data[self.record].sigma.items():
            if name in found and np.isinf(statistics.freedom):
                given = np.atleast_1d(
                    np.sqrt(np.ma.masked_invalid(sigma**2).mean(axis=0, keepdims=True).filled(np.nan)[0])
                )
                found[name] = np.full(3, 2 * given.mean()) if name == "quaternion" else given
        return found


def per_component(name: str, sigma: ArrayLike) -> np.ndarray:
    """An attitude's noise is an angle, and moves the components of its quaternion by half as much."""
    return np.sqrt(np.mean(np.square(sigma))) / 2 if name == "quaternion" else np.squeeze(sigma)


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
