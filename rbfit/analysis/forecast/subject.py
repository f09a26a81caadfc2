"""A result or a model as the forecasts see it: its motion, its noise, and what a user may ask of it by name."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rbfit.errors import InputError
from rbfit.fitting.problem.noise.slow import unabsorbed
from rbfit.models.base import Model
from rbfit.models.catalog import unknown_name
from rbfit.models.parameters import component_names
from rbfit.quantities import in_si
from rbfit.results.motion import Curve, Trajectory
from rbfit.results.result import Flag, Result

MOST_TIMES = 1_000_000


class Subject(Trajectory):
    """With no `record`, that is the first one; or, if the craft has changed, the arcs one after the other.

    The parameters are then those of the last arc, and time counts from the first sample. With `apart`, the gradients
    and the errors have further rows for the parameters of each earlier arc.
    """

    result: Result | None

    def __init__(self, given: Result | Model, record: int | None = None, apart: bool = False) -> None:
        arcs = len(given.models) if record is None and isinstance(given, Result) and given.changes else 1
        super().__init__(given, arcs - 1 if record is None else record)
        self.asked, self._apart, self.origin = record, apart, 0.0
        self._arcs: list[tuple[Subject, float]] = []
        if arcs > 1 and self.result:
            first = self.result.data[0].time[0]
            self._arcs = [(Subject(given, k), float(one.time[0] - first)) for k, one in enumerate(self.result.data)]
            self.origin = self._arcs[-1][1]
            if apart:
                self.spread = np.vstack([arc.spread for arc, _ in self._arcs[::-1]])
                self.null = np.vstack([arc.null for arc, _ in self._arcs[::-1]])

    @property
    def arcs(self) -> list[tuple["Subject", float]]:
        """Each with the time at which its own begins."""
        return self._arcs or [(self, 0.0)]

    def arc_at(self, time: float) -> tuple["Subject", float]:
        return next(arc for arc in self.arcs[::-1] if arc[1] <= time)

    @property
    def uncertain(self) -> set[str]:
        return self._arcs[-1][0].uncertain if self._arcs else super().uncertain

    def curves(self, times: np.ndarray, by: Collection[str] | None = None) -> dict[str, Curve]:
        if not self._arcs:
            return super().curves(times, by)
        owner = np.searchsorted([origin for _, origin in self._arcs], times, "right") - 1
        found: dict[str, Curve] = {}
        for index in np.unique(owner):
            (arc, origin), rows = self._arcs[index], owner == index
            first = (len(self._arcs) - 1 - index) * len(self.names) * self._apart
            for name, curve in arc.curves(times[rows] - origin, by).items():
                shape = (len(times), *curve.value.shape[1:])
                whole = found.setdefault(name, Curve(*map(np.zeros, (shape, (*shape, len(self.spread)), shape))))
                whole.value[rows], whole.slope[rows] = curve.value, curve.slope
                whole.gradient[rows, ..., first : first + len(self.names)] = curve.gradient
        return found

    def doubts(self) -> list[Flag]:
        """Whatever rests on a fit carries all of its warnings."""
        return list(self.result.warnings) if self.result else []

    def span(self) -> float:
        """The length of the fitted record."""
        if self.result is None:
            raise InputError("a model without data has no span of time; give the times (--duration).")
        return self.origin + float(np.ptp(self.result.data[self.record].time))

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
