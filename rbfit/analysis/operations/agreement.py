"""Whether new data agree with what an earlier fit expected of them."""

from typing import NamedTuple

import numpy as np

from rbfit.analysis.forecast.other_laws import dissipates, other_times
from rbfit.analysis.forecast.subject import Subject
from rbfit.display.text import quantity_text
from rbfit.results.nutation import pass_means
from rbfit.results.quantities import leading
from rbfit.results.result import Result
from rbfit.results.student import coverage_factor
from rbfit.telemetry import Telemetry
from rbfit.telemetry.grouping import pass_rows

_FALSE_ALARM = 0.002  # for each update of a steady craft
_COMPARED = 3  # estimates


class Agreement(NamedTuple):
    agrees: bool
    message: str


class _Points(NamedTuple):
    time: np.ndarray  # on the record's axis
    value: np.ndarray
    error: np.ndarray


def of_a_drift(old: Result, later: Result, new: list[Telemetry]) -> Agreement:
    """The mean miss of the forecast, against the noise and the laws that the old record allowed; and any new change."""
    count = sum(len(pass_rows(one.time)) for one in new)
    they = f"The {count} new passes" if count > 1 else "The new samples"
    record = None if old.changes else len(old.data) - 1
    about = Subject(old, record)
    name = "nutation" if later.history or "nutation" in later.residuals else next(iter(later.residuals))
    points = _measured(old, later, new, name)
    agrees, said = True, ""
    if len(points.time) and name in about.observables:
        time = np.maximum(points.time - old.data[record or 0].time[0], 0.0)
        weights = points.error**-2 / np.sum(points.error**-2)
        middle, miss = float(weights @ time), weights @ (points.value - about.curves(time, ())[name].value)
        noise = np.sum(points.error**-2) ** -0.5 * _excess(about, name)
        expected, draws = _forecast(about, name, middle)
        draws = draws + noise * np.random.default_rng(0).standard_t(min(old.statistics.freedom + 1, 1e6), len(draws))
        low, high, least, most = np.quantile(draws, [0.025, 0.975, _FALSE_ALARM / 2, 1 - _FALSE_ALARM / 2])
        agrees, unit = bool(least <= miss <= most) or not np.isfinite(most), about.model.unit_of(name)
        forecast = quantity_text(expected + np.median(draws), unit, (high - low) / 4 if np.isfinite(most) else None)
        said = f": {name} is {quantity_text(expected + miss, unit, noise)}, where {forecast} was expected"
    if len(later.changes) > len(old.changes):
        origin, known = later.data[0].time[0], [old.data[0].time[0] + one.time for one in old.changes]
        change = max(
            later.changes, key=lambda one: min((abs(origin + one.time - at) for at in known), default=one.time)
        )
        when = later.data[0].source.clock.label(round(origin + change.time))
        changed = f"The {change.what} changed at about {when}."
        return Agreement(False, f"{they} do not agree with the forecast{said * (not agrees)}. {changed}")
    return Agreement(agrees, f"{they} {'agree' if agrees else 'do not agree'} with the forecast{said}.")


def _measured(old: Result, later: Result, new: list[Telemetry], name: str) -> _Points:
    if (history := later.history) is not None:
        own = np.any(
            [
                (one.time[rows][0] <= history.time) & (history.time <= one.time[rows][-1])
                for one in new
                for rows in pass_rows(one.time)
            ],
            axis=0,
        )
        upright = Subject(old).curves(np.zeros(1), ())[name].value[0] < np.pi / 2
        return _Points(
            history.time[own], history[name][own] if upright else np.pi - history[name][own], history.sigma[name][own]
        )
    if name not in new[0] or new[0][name].ndim > 1:
        return _Points(*np.zeros((3, 0)))
    time, value = (np.concatenate(parts) for parts in zip(*((one.time, one[name]) for one in new), strict=True))
    error = np.concatenate([one.sigma.get(name, np.full(len(one), Subject(old).noise()[name][0])) for one in new])
    # Correlated samples count as fewer.
    error = error * np.sqrt(min((1 + old.statistics.rho) / (1 - old.statistics.rho + 1e-9), len(time)))
    return _Points(*(part[np.isfinite(value + error) & (error > 0)] for part in (time, value, error)))


def _excess(about: Subject, name: str) -> float:
    """How much more than their errors the old passes scatter from one to the next."""
    means = pass_means(about.arcs[-1][0], name) if about.result and about.result.history else None
    if means is None or len(means.time) < 2:
        return 1.0
    steps = np.diff(means.value - means.fitted) / np.hypot(means.error[1:], means.error[:-1])
    return max(float(np.sqrt(np.mean(steps**2))), 1.0)


def _forecast(about: Subject, name: str, time: float) -> tuple[float, np.ndarray]:
    """The fitted law's value, and draws of how far the craft may be from it."""
    arc, origin = about.arc_at(time)
    curve = arc.curves(np.array([time - origin]))[name]
    error = np.nan_to_num(arc.error(curve.value, curve.gradient)[0][0], nan=np.inf)
    early = (
        time - origin - other_times(arc, time - origin).times if dissipates(arc) and time > origin else np.zeros(4000)
    )
    return float(curve.value[0]), curve.slope[0] * early + error * np.random.default_rng(1).normal(size=len(early))


def of_windows(old: Result, later: Result, count: int) -> Agreement:
    """The leading estimates of the last `count` windows, or of the whole if that is none, against the old ones."""
    names, worst = leading(old, _COMPARED), (0.0, "")
    for one in (fits := later.windows[-count:] if count else (later,)):
        for name in names:
            before, after = old.errors[name] or 0.0, one.errors.get(name)
            if after and (errors := abs(one.values[name] - old.values[name]) / np.hypot(before, after)) >= worst[0]:
                now, then = (quantity_text(fit.values[name], old.units[name], fit.errors[name]) for fit in (one, old))
                worst = errors, f": {name} is {now}, where {then} was expected"
    freedom = min(fit.statistics.freedom for fit in (old, *fits))
    limit = float(coverage_factor(1 - _FALSE_ALARM / (max(count, 1) * _COMPARED), freedom))
    agrees = bool(worst[0] < limit) and "poor_fit" not in later.flags - old.flags
    return Agreement(agrees, f"The new data {'agree' if agrees else 'do not agree'} with the earlier fit{worst[1]}.")
