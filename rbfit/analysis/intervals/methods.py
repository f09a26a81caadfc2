"""Confidence intervals that need no symmetric error bar: by profile likelihood, bootstrap or posterior sampling."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from rbfit.display.files import PathLike
from rbfit.display.text import (
    display_unit,
    table,
    with_error,
    with_warnings,
)
from rbfit.errors import InputError
from rbfit.fitting.problem.problem import Progress
from rbfit.fitting.refit import Refit
from rbfit.models.catalog import unknown_name
from rbfit.results.result import NOISE, Flag, Result, plain
from rbfit.results.student import checked_level

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = ("profile", "bootstrap", "posterior")
_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 2000, 100, 1_000_000

Ends = tuple[float | None, float | None]


@dataclass(frozen=True, eq=False, repr=False)
class Intervals:
    """Intervals in SI units; `intervals["rate"]` is `bounds["rate"]`.

    Attributes:
        bounds: (lower, upper) by name, or None where there is none. A single end is None where the data sets no limit.
        draws: each quantity's bootstrap estimates, or its posterior draws as chain × draw.
        diagnostics: of a posterior, ArviZ's `r_hat` and effective sample size `ess` by name.
    """

    result: Result
    method: str
    level: float
    bounds: dict[str, Ends | None]
    warnings: tuple[Flag, ...]
    draws: dict[str, np.ndarray] = field(default_factory=dict)
    diagnostics: dict[str, dict[str, float]] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Ends | None:
        return self.bounds[name]

    def to_dict(self) -> dict[str, Any]:
        """What `rbfit fit --intervals METHOD --json` prints as "intervals"."""
        summary = {"method": self.method, "level": self.level, "bounds": self.bounds, "diagnostics": self.diagnostics}
        return plain(summary | {"warnings": [flag._asdict() for flag in self.warnings]})

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw each interval with any draws, and save the figure if a path is given."""
        from rbfit.analysis.intervals.figure import intervals_figure  # Matplotlib is slow to import
        from rbfit.display.figures import saved

        return saved(intervals_figure(self), path)

    def __repr__(self) -> str:
        return intervals_text(self)


def check_method(method: str, draws: int | None) -> None:
    """Refuse what cannot work, before a fit is spent on it."""
    if method not in METHODS:
        raise unknown_name("method", method, list(METHODS))
    if draws is not None and not _FEWEST_DRAWS <= draws <= _MOST_DRAWS:
        raise InputError(f"ask for {_FEWEST_DRAWS} to {_MOST_DRAWS:,} draws, not {draws}.")
    if method == "posterior" and not all(map(find_spec, ("blackjax", "arviz"))):
        raise InputError(
            "posterior sampling needs BlackJAX and ArviZ. In rbfit's folder, run: pip install '.[posterior]'."
        )


def intervals(
    result: Result,
    method: str = "profile",
    *,
    names: Sequence[str] | None = None,
    level: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Intervals:
    """Intervals for fitted and derived quantities, where `result.interval` is too crude: near a bound, or when wide.

    Args:
        method: "profile" follows the cost; "bootstrap" refits to resampled residuals, in blocks where they are
            correlated; "posterior" samples with NUTS, and needs the `posterior` extra.
        names: by default, all of `result.values`.
        draws, seed: of the last two methods; 2000 draws by default.

    >>> import rbfit
    >>> data = rbfit.Telemetry(time=[0.0, 1.0, 2.0, 3.0], nutation=[0.11, 0.15, 0.28, 0.42])
    >>> [round(end, 2) for end in rbfit.intervals(rbfit.fit(rbfit.EnergySink(), data))["rate"]]
    [0.34, 0.67]
    """
    check_method(method, draws)
    level, refit = checked_level(level), Refit(result, progress=progress)
    wanted = list(result.values) if names is None else [names] if isinstance(names, str) else list(names)
    for name in wanted:
        if name not in result.errors:
            raise unknown_name("quantity", name, list(result.values))
    if not result.converged:
        raise InputError("intervals need a fit that converged. Give start values, or fix a value.")
    if not np.isfinite(refit.uncertain.variance):
        raise InputError(
            "intervals need the size of the noise, which this fit cannot show. Add samples, or give sigmas."
        )
    bounds: dict[str, Ends | None] = dict.fromkeys(wanted)
    if method == "profile":
        from rbfit.analysis.intervals.profile import profile

        bounds |= {name: profile(refit, name, level) for name in wanted if not refit.has_arbitrary_scale(name)}
        return Intervals(result, method, level, bounds, (*result.warnings, *_missing(bounds)))

    usable = [name for name in wanted if result.errors[name] is not None or refit.is_held_by_bound(name)]
    if method == "bootstrap":
        from rbfit.analysis.intervals.bootstrap import bootstrap

        sampled, flags = bootstrap(refit, draws or _DRAWS, seed)
    else:
        from rbfit.analysis.intervals.posterior import posterior

        sampled, flags = posterior(refit, draws or _DRAWS, seed)
    found = {name: sampled[..., refit.place(name)] for name in usable}
    diagnostics: dict[str, dict[str, float]] = {}
    for name, values in found.items():
        widening = refit.scatter(name) * refit.hidden_noise(name)
        # Blocks and AR(1) forget too soon for flicker or a random walk, which the error bar allows for.
        if refit.uncertain.rho and (error := result.errors[name]) and (own := float(values.std())) > 0:
            widening = max(widening, error / own)
        # Residuals show the noise's size only roughly, which a bootstrap does not know and a posterior does.
        if method == "bootstrap" or widening > 1:
            widening *= _student_over_normal(result, name, level)
        ends, centre = np.quantile(values, [(1 - level) / 2, (1 + level) / 2]), np.median(values)
        low, high = np.clip(centre + widening * (ends - centre), *refit.domain(name))
        bounds[name] = (float(low), float(high))
    if method == "posterior":
        from rbfit.analysis.intervals.posterior import diagnose

        diagnostics, doubts = diagnose(found)
        flags += doubts
    return Intervals(result, method, level, bounds, (*result.warnings, *flags, *_missing(bounds)), found, diagnostics)


def _student_over_normal(result: Result, name: str, level: float) -> float:
    from scipy.special import ndtri, stdtrit

    error = result.errors[name]
    share = result.budget(name)[NOISE] / error if error and NOISE in result.sources else 1.0
    freedom = min(result.statistics.freedom / max(share**4, 1e-12), 1e12)
    return float(stdtrit(freedom, (1 + level) / 2) / ndtri((1 + level) / 2))


def _missing(bounds: dict[str, Ends | None]) -> list[Flag]:
    names = [name for name, ends in bounds.items() if ends is None or None in ends]
    return [Flag("unidentifiable", f"The data sets no limit, or only one, on {', '.join(names)}.")] * bool(names)


def intervals_text(found: Intervals) -> str:
    rows = []
    for name, ends in found.bounds.items():
        value = found.result.values[name]
        unit, factor = display_unit(found.result.units[name], value)
        low, high = ends or (None, None)
        width = min((abs(end - value) for end in (low, high) if end is not None and end != value), default=0.0)
        cells = [
            with_error(end / factor, width / 2 / factor if end else None)[0]
            if end is not None
            else "open"
            if ends
            else "-"
            for end in (value, low, high)
        ]
        checks = found.diagnostics.get(name)
        more = [f"{checks['r_hat']:.3f}", f"{checks['ess']:.0f}"] if checks else ["-", "-"] * bool(found.diagnostics)
        rows.append((name, *cells, unit, *more))
    header = ("quantity", "value", "from", "to", "unit", *("R-hat", "effective draws") * bool(found.diagnostics))
    title = f"{100 * found.level:g}% intervals by {found.method}"
    return with_warnings([title + "\n" + table(header, rows, "<>>><>>"[: len(header)])], found.warnings)
