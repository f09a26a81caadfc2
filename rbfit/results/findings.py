"""What a fit found, as plain data. The text, the figure and the saved file are made from this."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np

from rbfit.models.base import Model
from rbfit.models.catalog import unknown_name
from rbfit.models.hints import FittedModel
from rbfit.models.parameters import COMPONENTS, component_names
from rbfit.results.student import checked_level, coverage_factor
from rbfit.telemetry import Telemetry

NOISE, LAW = "noise", "law"  # as sources of error


class _Pair(NamedTuple):
    code: str
    message: str


class Flag(_Pair):
    """One named doubt about a fit. The message says what it means and what to do; `figures` has its numbers, in SI."""

    figures: Mapping[str, float] = MappingProxyType({})  # beside the tuple, which programs unpack as a pair

    def with_figures(self, **figures: float) -> Self:
        self.figures = plain(figures)
        return self

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | ({"figures": dict(self.figures)} if self.figures else {})


class Change(NamedTuple):
    """Something that happened to the craft during the record. Times are seconds from the first sample."""

    time: float
    interval: tuple[float, float]  # within which it happened, by odds of 20 to 1
    what: str  # "momentum", "damping" or "inertia"


class Chosen(NamedTuple):
    """What it takes to make rbfit's choice of the model again."""

    given: tuple[str, ...]  # the parameters that the user has set or freed
    margin: float  # in BIC, over the next law


class Milestone(NamedTuple):
    """When a fit expected a round angle. Times are on the record's own axis, and infinite for "never"."""

    made: float  # the last sample that it had
    nutation: float
    time: float
    earliest: float
    latest: float


class Update(NamedTuple):
    """What `rbfit.update` found."""

    agrees: bool
    message: str
    added: int  # rows
    ignored: int
    files: tuple[tuple[str, str], ...]  # each path with its SHA-256
    forecast: Milestone | None  # of the fit before it

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"files": dict(self.files), "forecast": self.forecast and self.forecast._asdict()}


class ByName(dict[str, Any]):
    """Scalars by name. A vector's components, such as `w0_x`, can also be had together as `w0`."""

    __slots__ = ()

    def __missing__(self, name: str) -> Any:
        stem, bracket, record = name.partition("[")
        for size in sorted(COMPONENTS, reverse=True):
            names = [component + bracket + record for component in component_names(stem, size)]
            if all(component in self for component in names):
                found = [self[component] for component in names]
                return None if None in found else np.array(found)
        raise KeyError(f"the result has no {name!r}; it has {', '.join(self)}")


class Statistics(NamedTuple):
    points: int  # measured values
    rank: int  # parameters, or combinations of them, that the data determines
    freedom: float  # for Student's t; infinite where sigmas were given
    log_likelihood: float  # Gaussian, with independent samples
    lag_one: float  # the residuals' autocorrelation
    rho: float  # the noise's autocorrelation that the error bars allow for
    evaluations: int

    @property
    def bic(self) -> float:
        return self.rank * math.log(self.points) - 2 * self.log_likelihood

    @property
    def aicc(self) -> float:
        room = self.points - self.rank - 1
        return 2 * self.rank * self.points / room - 2 * self.log_likelihood if room > 0 else math.inf


class Linearisation(NamedTuple):
    """The uncertainty of the parameters themselves, reported or not, in SI units: what predictions need."""

    names: tuple[str, ...]  # scalars, as in `Result.values`; those given as `Known` included
    spread: np.ndarray  # name × direction; the covariance is spread spreadᵀ
    null: np.ndarray  # name × direction along which the fit is unchanged


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """The fields of a `Result`, which describes them, and the numbers that follow from them."""

    model: FittedModel
    values: dict[str, float]
    errors: dict[str, float | None]
    units: dict[str, str]
    converged: bool
    samples: int
    warnings: tuple[Flag, ...]
    residuals: dict[str, np.ndarray]
    noise: dict[str, np.ndarray]
    statistics: Statistics
    spread: np.ndarray  # quantity × direction; the covariance is spread spreadᵀ
    sources: tuple[str, ...]  # of each direction: the noise, or the name of an assumed value
    linearisation: Linearisation
    setup: Model  # the model as it was given
    models: tuple[FittedModel, ...]  # one for each record
    data: tuple[Telemetry, ...]
    options: dict[str, Any]
    windows: tuple["Findings", ...] = ()
    alternatives: tuple[dict[str, float], ...] = ()
    provenance: dict[str, Any] = field(default_factory=dict)  # what a saved file says of its origin
    assumptions: tuple[str, ...] = ()
    choice: str = ""
    losses: tuple[float, ...] = ()
    changes: tuple[Change, ...] = ()
    history: Telemetry | None = None
    process_noise: dict[str, float] = field(default_factory=dict)
    torques: dict[str, float] = field(default_factory=dict)
    chosen: Chosen | None = None
    updates: tuple[Update, ...] = ()

    @classmethod
    def failure(cls, model: Model, data: Any, message: str, options: dict[str, Any]) -> Self:
        """The result of a record that could not be fitted at all."""
        empty = np.zeros((0, 0))
        records = (data,) if isinstance(data, Telemetry) else ()
        return cls(
            model,
            ByName(),
            ByName(),
            {},
            False,
            sum(map(len, records)),
            (Flag("failed", message),),
            {},
            {},
            Statistics(0, 0, 0.0, -math.inf, 0.0, 0.0, 0),
            empty,
            (),
            Linearisation((), empty, empty),
            model,
            (),
            records,
            options,
        )

    @property
    def update(self) -> Update | None:
        return self.updates[-1] if self.updates else None

    @property
    def flags(self) -> frozenset[str]:
        return frozenset(flag.code for flag in self.warnings)

    @property
    def covariance(self) -> np.ndarray:
        """In the order of `values`, with NaN in the row and column of a quantity that has no error bar."""
        known = np.array([error is not None for error in self.errors.values()], bool)
        spread = np.where(known[:, None], self.spread, 0.0)
        return np.where(np.outer(known, known), spread @ spread.T, np.nan)

    @property
    def correlations(self) -> dict[str, dict[str, float]]:
        """`correlations[a][b]`, for the quantities that have an error bar."""
        return self.correlations_of(self.values)

    def correlations_of(self, names: Collection[str]) -> dict[str, dict[str, float]]:
        """The same for some quantities only: a joint fit of many records has thousands."""
        rows = {
            name: row for name, row in zip(self.values, self.spread, strict=True) if name in names and self.errors[name]
        }
        if not rows:
            return {}
        unit = np.array([row / np.linalg.norm(row) for row in rows.values()])
        matrix = np.clip(unit @ unit.T, -1, 1).tolist()
        return {name: dict(zip(rows, row, strict=True)) for name, row in zip(rows, matrix, strict=True)}

    @property
    def rms(self) -> dict[str, float]:
        """Of each channel's residuals, over the columns that have values."""
        measured = {name: rms[np.isfinite(rms)] for name, rms in self.measured_noise.items()}
        return {name: float(np.sqrt(np.mean(rms**2))) if rms.size else math.nan for name, rms in measured.items()}

    @property
    def measured_noise(self) -> dict[str, np.ndarray]:
        """`noise`, with NaN for an axis that the sensor lacks."""
        return {
            name: np.where(np.isnan(self.residuals[name]).all(axis=0), np.nan, rms) for name, rms in self.noise.items()
        }

    def budget(self, name: str) -> dict[str, float]:
        """The parts of an error bar by source: the noise, and each value given as `Known`. Their squares add up."""
        if self._error(name) is None:
            return {}
        row, sources = self.spread[list(self.values).index(name)], np.array(self.sources)
        return {source: float(np.linalg.norm(row[sources == source])) for source in dict.fromkeys(self.sources)}

    def interval(self, name: str, level: float = 0.95) -> tuple[float, float] | None:
        """The confidence interval from the standard error and Student's t, or None where there is no error bar."""
        checked_level(level)
        if (error := self._error(name)) is None:
            return None
        share = self.budget(name).get(NOISE, 0.0) / error if error else 1.0
        half = float(coverage_factor(level, self.statistics.freedom, share)) * error
        return self.values[name] - half, self.values[name] + half

    def residuals_of(self, record: int) -> dict[str, np.ndarray]:
        """The part of `residuals` that belongs to one record, counted from zero."""
        start = sum(map(len, self.data[:record]))
        return {name: rows[start : start + len(self.data[record])] for name, rows in self.residuals.items()}

    def _error(self, name: str) -> float | None:
        if name not in self.errors:
            raise unknown_name("quantity", name, list(self.errors))
        return self.errors[name]

    def to_dict(self) -> dict[str, Any]:
        """What `rbfit fit --json` prints: plain numbers in SI, with None for any that is not finite."""
        statistics = self.statistics._asdict()
        if self.values:
            statistics |= {"bic": self.statistics.bic, "aicc": self.statistics.aicc}
        summary = {
            "model": self.model.label,
            "converged": self.converged,
            "samples": self.samples,
            "estimates": {
                name: {"value": value, "error": self.errors[name], "unit": self.units[name]}
                for name, value in self.values.items()
            },
            "warnings": [flag._asdict() for flag in self.warnings],
            "changes": [change._asdict() for change in self.changes],
            "process_noise": self.process_noise,
            "torques": self.torques,
            "assumptions": self.assumptions,
            "choice": self.choice or None,
            "correlations": self.correlations,
            "rms": self.rms,
            "statistics": statistics,
            "alternatives": self.alternatives,
            "records": [
                {"file": record.name, "start": record.time[0], "stop": record.time[-1], "samples": len(record)}
                for record in self.data
            ],
            "windows": [window.to_dict() for window in self.windows],
        }
        if self.update:
            summary["update"] = self.update.to_dict()
        if set(self.sources) - {NOISE}:
            summary["budget"] = {name: self.budget(name) for name in self.values}
        return plain(summary)


def plain(value: Any) -> Any:
    """Nested containers and arrays as what strict JSON can hold."""
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
