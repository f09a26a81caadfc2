"""`compare`: fit several models to one record, and rank them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rbfit.analysis.choice.evidence import extent
from rbfit.analysis.choice.ranking import DECISIVE, lead, side_by_side
from rbfit.display.files import PathLike
from rbfit.display.text import paragraph, table
from rbfit.errors import InputError
from rbfit.fitting.fit import fit_with
from rbfit.fitting.options import Options
from rbfit.fitting.problem.problem import Progress, records_of
from rbfit.guides.guide import guide_for
from rbfit.models import catalog
from rbfit.models.base import Model
from rbfit.models.drift.averaged import AveragedBody
from rbfit.models.drift.averaging import carrying
from rbfit.models.parameters import Parameter, Value
from rbfit.results.result import Result, plain
from rbfit.results.text import rms_text
from rbfit.telemetry import Telemetry

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Evaluations of the record, after which a model that nobody named is given up if it still misses the data.
_PATIENCE, _FEW_SAMPLES = 500, 3000

Models = Sequence[Model | str] | Mapping[str, Model]


class Entry(NamedTuple):
    model: str
    result: Result
    bic: float  # infinite if the fit failed
    delta_bic: float
    aicc: float


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """`ranking` is best first. `tied` names the models that the data cannot tell from the best, itself included."""

    ranking: tuple[Entry, ...]
    tied: tuple[str, ...]
    verdict: str

    @property
    def best(self) -> Result:
        return self.ranking[0].result

    def to_dict(self) -> dict[str, Any]:
        rows = [
            entry.result.to_dict()
            | {
                "model": entry.model,
                "bic": entry.bic,
                "delta_bic": entry.delta_bic,
                "aicc": entry.aicc,
                "lag_one": entry.result.statistics.lag_one,
            }
            for entry in self.ranking
        ]
        warnings = [{"code": "indistinguishable", "message": self.verdict}] * (len(self.tied) > 1)
        return plain({"ranking": rows, "tied": self.tied, "verdict": self.verdict, "warnings": warnings})

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw every model over the record, with its residuals, and save the figure if a path is given."""
        from rbfit.analysis.comparison_figure import comparison_figure  # Matplotlib is slow to import
        from rbfit.display.figures import saved

        return saved(comparison_figure(self), path)

    def __repr__(self) -> str:
        return comparison_text(self)


def compare(
    data: Telemetry | Sequence[Telemetry],
    models: Models | None = None,
    *,
    known: Mapping[str, Value] | None = None,
    loss: str = "squared",
    progress: Progress | None = None,
) -> Comparison:
    """Fit each model and rank them by BIC. A model that fails is listed last, with the reason.

    Args:
        models: instances or names, or a mapping from label to instance. By default, every model that suits the
            channels and the known values.
        known: parameter values, given to each named model that has such a parameter.
    """
    records = records_of(data)
    contenders = _contenders(records, models, dict(known or {}))
    # Likelihoods compare only over the same measurements.
    records = _common_channels(records, [model for model in contenders.values() if isinstance(model, Model)])
    usable = {label: model for label, model in contenders.items() if isinstance(model, Model)}
    options = Options(loss=loss)
    if models is None and "rates" in records[0]:
        options = options._replace(most_work=_PATIENCE * max(sum(map(len, records)), _FEW_SAMPLES))
    # The costliest are listed last, and should start first.
    fitted = side_by_side(partial(_attempt, records, options), dict(reversed(usable.items())), progress)
    results = {
        label: fitted[label]
        if isinstance(one, Model)
        else Result.failure(one.model, records[0], one.reason, {"loss": loss})
        for label, one in contenders.items()
    }
    if not any(result.values for result in results.values()):
        raise InputError(
            "no model could be fitted. " + " ".join(f"{k}: {r.warnings[0].message}" for k, r in results.items())
        )
    scores = {label: result.statistics.bic if result.values else np.inf for label, result in results.items()}
    lowest = min(scores.values())
    ranking = tuple(
        Entry(label, result, scores[label], scores[label] - lowest, result.statistics.aicc if result.values else np.inf)
        for label, result in sorted(results.items(), key=lambda item: scores[item[0]])
    )
    return Comparison(ranking, *_verdict(ranking))


class _Refused(NamedTuple):
    """A model that the known values do not fit into."""

    model: Model
    reason: str


def _attempt(records: list[Telemetry], options: Options, model: Model) -> Result:
    try:
        return fit_with(model, records, options.checked())
    except Exception as error:  # a user's model may raise anything
        return Result.failure(model, records[0], str(error) or repr(error), {"loss": options.loss})


def _suitable(records: list[Telemetry], channels: set[str]) -> list[str]:
    """Slow and full-rate models count the wobble's phase differently, so rates get the one kind or the other."""
    if channels - {"total_rate"} == {"spin_rate"}:
        return ["spin-down"]
    names = [name for name in catalog.MODELS if name != "spin-down"]
    if "rates" not in channels:
        return names
    is_long = any(extent(record).is_long for record in records if "rates" in record)
    return [name for name in names if catalog.is_slow(name) == is_long]


def part_parameters() -> dict[str, dict[str, Parameter]]:
    """Those of each part that can lose energy, by the part's name and then by the names that they have in a craft."""
    parts = {name: catalog.part_class(name)() for name in catalog.PARTS if name != "rotor"}
    return {
        name: {part.naming([part], 0)(own): one for own, one in part.parameters().items()}
        for name, part in parts.items()
    }


def _with_parts(hub: AveragedBody, known: Mapping[str, Value]) -> dict[str, Model | _Refused]:
    """A craft for each part of which something is known; and if there are several, one with all of them."""
    named = {name: own.keys() & known.keys() for name, own in part_parameters().items() if own.keys() & known.keys()}
    found: dict[str, Model | _Refused] = {}
    for names in [[name] for name in named] + [list(named)] * (len(named) > 1):
        blank, label = (
            carrying(hub, [catalog.part_class(name)() for name in names], []),
            " + ".join([hub.label, *names]),
        )
        try:
            found[label] = blank.replace(**{name: value for name, value in known.items() if name in blank.parameters()})
        except InputError as error:
            found[label] = _Refused(blank, str(error))
    return found


def _contenders(
    records: list[Telemetry], models: Models | None, known: dict[str, Value]
) -> dict[str, Model | _Refused]:
    if isinstance(models, Mapping):
        return dict(models)
    models = [models] if isinstance(models, str | Model) else models
    channels = {name for record in records for name in record.channels if name not in record.source.derived}
    found: dict[str, Model | _Refused] = {}
    used: set[str] = set()
    for entry in _suitable(records, channels) if models is None else models:
        if not isinstance(entry, str):
            if not isinstance(entry, Model):
                raise InputError(f"models takes names or instances such as rbfit.Rimrott(), not {entry!r}.")
            twins = sum(label.partition(" #")[0] == entry.label for label in found)
            found[f"{entry.label} #{twins + 1}" if twins else entry.label] = entry
            continue
        blank = catalog.model_class(entry)()
        if models is None and not channels & (guide_for(blank).fits or set()):
            continue
        values = _translated(known, blank.parameters())
        used |= values.keys() | ({"A", "C"} if "I1" in values else set())
        try:
            model = blank.replace(**values)
        except InputError as error:
            found[entry] = _Refused(blank, str(error))
        else:
            found |= guide_for(model).contenders(channels) if models is None else {entry: model}
            if isinstance(model, AveragedBody):
                found |= (crafts := _with_parts(model, known))
                used |= {name for own in part_parameters().values() for name in own} | (
                    {"hub_mass"} if crafts else set()
                )
    if unused := sorted(known.keys() - used):
        raise InputError(f"none of the compared models has a parameter {unused[0]!r}; `rbfit models` lists them.")
    if not found:
        raise InputError(
            f"no built-in model suits the channels {', '.join(sorted(channels))}; name some with --models."
        )
    return found


def _translated(known: dict[str, Value], parameters: Mapping[str, Parameter]) -> dict[str, Value]:
    """A and C say of a three-axis model what stays true if the body is slightly asymmetric."""
    values = {name: value for name, value in known.items() if name in parameters}
    if "I1" in parameters and "A" not in parameters:
        return {moment: known[name] for name, moment in (("A", "I1"), ("C", "I3")) if name in known} | values
    return values


def _common_channels(records: list[Telemetry], models: list[Model]) -> list[Telemetry]:
    present = {name for record in records for name in record.channels if name not in record.source.derived}
    predicted = [
        shared for model in models if (shared := present & (guide_for(model).fitted_channels(present) or set()))
    ]
    if not predicted:
        return records
    contested = set.union(*predicted) - set.intersection(*predicted)
    if "rates" in present and records[0].orbit and len({"sensors" in model.holds for model in models}) > 1:
        contested |= present & {"magnetic_field"}  # only a full-rate body would fit it unasked
    if not contested:
        return records
    if not set.intersection(*predicted):
        raise InputError(
            f"these models describe different channels ({', '.join(sorted(contested))}), so they cannot be ranked. "
            "Choose some with --models."
        )
    return [record.without(contested) for record in records]


def _verdict(ranking: tuple[Entry, ...]) -> tuple[tuple[str, ...], str]:
    best = ranking[0]
    fitted = [entry for entry in ranking if entry.result.values]
    if "no_redundancy" in best.result.flags:
        tied = tuple(entry.model for entry in fitted)
        return tied, "There are no more data than parameters, so the data cannot tell the models apart."
    tied = tuple(entry.model for entry in fitted if lead(best.result, entry.result) < DECISIVE)
    if len(tied) > 1:
        verdict = f"The data cannot tell {', '.join(tied[:-1])} and {tied[-1]} apart."
        verdict += " The others fit worse, or no better for their further parameters." * (len(tied) < len(fitted))
    elif len(fitted) > 1:
        verdict = f"The data supports {best.model}, by {fitted[1].delta_bic:.1f} in BIC over {fitted[1].model}."
    else:
        verdict = f"Only {best.model} could be fitted."
    if "poor_fit" in best.result.flags:
        verdict += " Even the best model leaves structure in the residuals, so the true mechanism may be none of these."
    return tied, verdict


def comparison_text(comparison: Comparison) -> str:
    rows: list[tuple[object, ...]] = []
    failures = []
    for entry in comparison.ranking:
        result = entry.result
        if not result.values:
            rows.append((entry.model, *"-----", "failed"))
            failures.append(paragraph(result.warnings[0].message, f"{entry.model} failed: "))
            continue
        excess = entry.aicc - min(other.aicc for other in comparison.ranking)
        flags = ", ".join(sorted(result.flags - {"correlated_residuals"}))
        numbers = (f"{entry.delta_bic:.1f}", f"{excess:.1f}" if np.isfinite(excess) else "-")
        rows.append(
            (entry.model, result.statistics.rank, *numbers, rms_text(result), f"{result.statistics.lag_one:.2f}", flags)
        )
    header = ("model", "parameters", "ΔBIC", "ΔAICc", "residual rms", "lag one", "flags")
    return "\n\n".join([table(header, rows, "<>>><><"), paragraph(comparison.verdict), *failures])
