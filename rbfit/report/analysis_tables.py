"""Sensitivities, predictions, plans and intervals as text."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from rbfit.display.text import display_unit, paragraph, printable, quantity_text, table, with_error
from rbfit.models.parameters import component_names
from rbfit.results.result import Flag

if TYPE_CHECKING:
    from rbfit.analysis.forecast.planning import Plan
    from rbfit.analysis.forecast.prediction import Crossing, Prediction
    from rbfit.analysis.forecast.sensitivity import Sensitivity
    from rbfit.analysis.intervals.methods import Intervals

_MOST_ROWS = 11
_MOST_TIMES = 30

Table = tuple[tuple[str, ...], list[tuple[str, ...]]]


def _joined(blocks: Iterable[str], warnings: Iterable[Flag]) -> str:
    return "\n\n".join([*filter(None, blocks), *(paragraph(text, f"warning {code}: ") for code, text in warnings)])


def sensitivity_title(found: "Sensitivity") -> str:
    if found.threshold:
        name, goal, unit = found.threshold
        return f"Sensitivity of the time to {name} = {quantity_text(goal, unit)}: {quantity_text(found.value, 's')}"
    if found.times is None:
        return f"Sensitivity of {found.quantity} = {quantity_text(found.value, found.unit)}"
    ends = [quantity_text(time, "s") for time in dict.fromkeys([found.times.min(), found.times.max()])]
    return f"Sensitivity of {found.quantity} {'from' if len(ends) > 1 else 'at'} {' to '.join(ends)}"


def sensitivity_table(found: "Sensitivity") -> Table:
    """Over time, the elasticity is the root mean square and the derivative is the largest."""
    unit, factor = display_unit(found.unit, float(np.max(np.abs(found.value))))
    sizes = found.elasticities if found.times is None else found.ranking
    rows: list[tuple[str, ...]] = []
    for name, slopes in found.derivatives.items():
        value = found.parameters[name]
        own, own_factor = display_unit(found.units[name], value)
        slope = np.ravel(slopes)[np.abs(slopes).argmax()] * own_factor / factor
        size = f"{round(float(sizes[name]), 9) + 0.0:.4g}" if np.isfinite(sizes[name]) else "-"
        per = f"{unit} per {own}".strip() if own else unit
        rows.append((name, quantity_text(value, found.units[name]), size, f"{slope + 0.0:.4g}", per))
    middle = ("elasticity", "derivative") if found.times is None else ("rms elasticity", "largest derivative")
    return ("parameter", "value", *middle, "unit"), rows


def sensitivity_text(found: "Sensitivity") -> str:
    meaning = f"An elasticity of 2 means that 1% more of the parameter moves {found.quantity} by 2%."
    blocks = [printable(sensitivity_title(found)), table(*sensitivity_table(found), "<<>><"), paragraph(meaning)]
    return _joined(blocks, found.warnings)


def crossing_text(crossing: "Crossing", level: float) -> str:
    goal = quantity_text(crossing.value, crossing.unit)
    if crossing.time is None:
        text = f"{crossing.observable} does not reach {goal} within {quantity_text(crossing.horizon, 's')}"
    else:
        text = f"{crossing.observable} reaches {goal} after {quantity_text(crossing.time, 's', crossing.error)}"
    if crossing.interval is None:
        return text + "."
    unit, factor = display_unit("s", crossing.time or crossing.horizon)
    error = crossing.error and crossing.error / factor
    low, high = (None if end is None else with_error(end / factor, error)[0] for end in crossing.interval)
    return f"{text} ({100 * level:g}%: {f'{low} to {high} {unit}' if high else f'{low} {unit} or later, or never'})."


def prediction_text(found: "Prediction") -> str:
    """A few rows of each observable."""
    picked = np.unique(np.linspace(0, len(found.times) - 1, _MOST_ROWS).round().astype(int))
    picked = np.arange(len(found.times)) if len(found.times) <= _MOST_TIMES else picked
    time_unit, time_factor = display_unit("s", found.times.max())
    blocks = [paragraph(crossing_text(found.crossing, found.level)) if found.crossing else ""]
    for name in found.values:
        values = found.values[name].reshape(len(found.times), -1)
        unit, factor = display_unit(found.model.unit_of(name), float(np.abs(values).max()))
        header, columns = [f"time [{time_unit}]"], [[f"{time / time_factor:.5g}" for time in found.times[picked]]]
        bands = {"± curve": found.confidence[name], "± sample": found.prediction.get(name)}
        halves = {
            key: (band[1] - band[0]).reshape(values.shape)[picked] / 2 / factor for key, band in bands.items() if band
        }
        for index, component in enumerate(component_names(name, values.shape[1])):
            header += [component + (f" [{unit}]" if unit else ""), *halves]
            columns.append([f"{value:z.6g}" for value in values[picked, index] / factor])
            columns += [[f"{float(f'{size:.2g}'):g}" for size in half[:, index]] for half in halves.values()]
        blocks.append(table(header, list(zip(*columns, strict=True)), ">" * len(header)))
    if any(found.confidence.values()):
        sample = ", and ± sample a new measurement" if any(found.prediction.values()) else ""
        blocks.append(f"With {100 * found.level:g}% confidence, ± curve holds the true motion{sample}.")
    return _joined(blocks, found.warnings)


def plan_text(found: "Plan") -> str:
    unit, factor = display_unit("s", found.times.max())
    if len(found.times) <= _MOST_TIMES:
        when = "at " + ", ".join(f"{time / factor:.5g}" for time in found.times)
    else:
        when = f"from {found.times.min() / factor:.5g} to {found.times.max() / factor:.5g}"
    title = f"{len(found.times)} sample{'s' * (len(found.times) > 1)} of {', '.join(found.noise)} {when} {unit}"
    compared = any(error is not None for error in found.before.values())
    rows = []
    for name, value in found.values.items():
        shown, size = display_unit(found.units[name], value)
        errors = [found.before[name]] * compared + [found.errors[name]]
        cells = ["-" if error is None else f"{error / size:.3g}" for error in errors]
        rows.append((name, f"{value / size:.5g}", *cells, shown))
    header = ("quantity", "value", *["error now"] * compared, "error then", "unit")
    return _joined([paragraph(title), table(header, rows, "<>>" + ">" * compared)], found.warnings)


def intervals_text(found: "Intervals") -> str:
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
    return _joined([title + "\n" + table(header, rows, "<>>><>>"[: len(header)])], found.warnings)
