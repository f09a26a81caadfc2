"""A result as one self-contained page: the answer, what it rests on, and then the details."""

import base64
from collections.abc import Iterator
from pathlib import PurePath

import numpy as np
from matplotlib.figure import Figure

from rbfit.analysis.forecast.milestones import LEVEL, milestones
from rbfit.analysis.forecast.sensitivity import assumed, of_estimates, sensitivity, sensitivity_table
from rbfit.analysis.forecast.subject import Subject
from rbfit.analysis.forecast.threshold import crossing_sentences
from rbfit.display.figures import figure_bytes
from rbfit.display.files import PathLike, write_whole
from rbfit.display.html import escaped, html_folded, html_list, html_paragraph, html_table
from rbfit.display.text import quantity_text
from rbfit.errors import InputError
from rbfit.guides.guide import guide_for
from rbfit.models.drift.base import SlowModel
from rbfit.report.trend_figures import forecasts_figure, momentum_figure, spin_figure, trend_figure
from rbfit.results import fragment
from rbfit.results.answer import equations
from rbfit.results.figure import fit_figure
from rbfit.results.nutation import pass_means
from rbfit.results.passes import count_passes
from rbfit.results.quantities import STATE, gauge_of, leading, quantities
from rbfit.results.result import Result
from rbfit.results.saved.writing import libraries
from rbfit.results.text import headline, rms_text

_MOST_CORRELATED = 14
_MOST_MOVED = 6  # estimates in the table of what the assumed values do

_PAGE_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1a1a1a;background:#fff;max-width:62em;margin:2em auto;padding:0 1em}
h1{font-size:1em;font-weight:normal;color:#555}h2{font-size:1.15em;margin-top:1.8em}img{max-width:100%}
hr{margin-top:3em;border:0;border-top:1px solid #8886}
.equation{font:1.1em/1.6 Cambria,Georgia,serif;margin:.2em 0 .2em 1.5em}.symbols{margin:0 0 .6em 1.65em;color:#555}
@media print{img,table{break-inside:avoid}h2{break-after:avoid}::details-content{content-visibility:visible}}
"""


def write_report(result: Result, path: PathLike) -> None:
    """Write a page that needs no other file, no network and no script."""
    main, others = fragment.estimates(result)
    first, rest = {"Estimates": main}, {}
    if result.values:
        first = {"Forecast": _forecast(result), "Trend": _trend(result), **first}
        first["Fit and residuals"] = _image(fit_figure(result), "data, fit and residuals") + _residuals(result)
        first["Torques"] = _torques(result)
        first |= {"Windows": fragment.windows(result) + _against_the_spin(result), "The model": _model(result)}
        rest = {"Other estimates": others, "Error budget": fragment.budget(result)}
        rest |= {"Correlations": _correlations(result), "Sensitivities": "".join(_sensitivities(result))}
    rest["Origin"] = _origin(result)
    body = "<hr>\n".join(
        "".join(f"<h2>{name}</h2>\n{content}\n" for name, content in sections.items() if content)
        for sections in (first, rest)
    )
    title, lead = escaped(headline(result)), fragment.lead(result) + fragment.warnings(result)
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    write_whole(
        path,
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title><style>{_PAGE_STYLE}{fragment.STYLE}</style></head>\n"
        f'<body class="rbfit"><h1>{title}</h1>\n{lead}\n{body}</body></html>\n',
    )


def _image(figure: Figure, description: str) -> str:
    content = base64.b64encode(figure_bytes(figure)).decode()
    return f'<img alt="{escaped(description)}" src="data:image/png;base64,{content}">'


def _forecast(result: Result) -> str:
    """For a drift, when the next round angles are reached."""
    if not (items := ["The " + " ".join(crossing_sentences(one, LEVEL)) for one in milestones(result)][::-1]):
        return ""
    first = result.data[0 if result.changes else -1]
    moved = forecasts_figure(result)
    start = html_paragraph(f"Times count from the sample at {first.source.clock.label(first.time[0])}.")
    return html_list(items) + start + (_image(moved, "the forecast from update to update") if moved else "")


def _trend(result: Result) -> str:
    if (
        not isinstance(result.model, SlowModel)
        or "nutation" not in result.model.units
        or not (figure := trend_figure(result))
    ):
        return ""
    meaning = "The time in which the tangent of the nutation changes by a factor of e, from neighbouring passes alone. "
    meaning += "Under most laws it changes with the angle too, where the fit's estimate is for a small one."
    return _image(figure, "the time constant along the record") + html_paragraph(meaning)


def _against_the_spin(result: Result) -> str:
    figure = spin_figure(result)
    return _image(figure, "the time constant against the spin") if figure else ""


def _torques(result: Result) -> str:
    """For a craft in orbit: the momentum with its fit, and how large each torque is."""
    if "torque_rate" not in result.values or result.history is None:
        return ""
    picture = _image(momentum_figure(result), "the angular momentum, measured and fitted")
    if not result.torques:
        return picture + html_paragraph(
            "The momentum is for I3 = 1 kg m^2. Set a moment to get it, and the torques."
        ) * bool(gauge_of(result))
    effects = {"braking": "slows the spin, and moves the nutation"}
    rows = [
        (name, f"{size:.1e}", effects.get(name, "turns the momentum, and bends each pass's wobble"))
        for name, size in sorted(result.torques.items(), key=lambda item: -item[1])
    ]
    meaning = (
        "Each is the root mean square within the passes, by the fitted values; the braking is the mean over the record."
    )
    return html_table(("torque", "size [N m]", "what it does"), rows, "<><") + html_paragraph(meaning) + picture


def _residuals(result: Result) -> str:
    summary = f"Residual rms: {rms_text(result)}. Correlation between neighbours: {result.statistics.lag_one:z.2f}."
    rows = [
        (
            record.source.clock.label(round(record.time[0] + time)),
            samples,
            quantity_text(value, "rad", error),
            quantity_text(fitted, "rad"),
        )
        for index, record in enumerate(result.data if count_passes(result) > 1 else ())
        for time, samples, value, error, fitted in zip(
            *pass_means(Subject(result, index), "nutation") or (), strict=True
        )
    ]
    passes = html_table(("time", "samples", "nutation, measured", "fitted"), rows, "<>>>") if rows else ""
    return html_paragraph(summary) + html_folded("The nutation, pass by pass", passes)


def _model(result: Result) -> str:
    """Why it was chosen, its equations, and what the fit took for granted."""
    parts, stated = [html_paragraph(result.choice)] * bool(result.choice), equations(result.model)
    for label, equation in stated:
        parts += [html_paragraph(f"{label}:")] * (len(stated) > 1)
        for line in equation.splitlines():
            is_words = " is " in line or " are " in line
            parts.append(f'<p class="{"symbols" if is_words else "equation"}">{escaped(line)}</p>')
    given, declared = result.setup.values(), result.setup.parameters()
    rows = [
        (name, _given_text(value, declared[name].unit, getattr(given[name], "error", None)), declared[name].doc)
        for name, value in assumed(result).items()
    ]
    parts += [html_table(("given", "value", "meaning"), rows)] * bool(rows)
    sentences = list(result.assumptions)
    if gauge_of(result):
        sentences.append(
            "The record gives the inertia only up to scale, so nothing here is a measured moment, energy or momentum. "
            "Set one moment of inertia to get them."
        )
    return "".join(parts) + (html_paragraph("The estimates rest on this:") + html_list(sentences)) * bool(sentences)


def _given_text(value: float | np.ndarray, unit: str, error: np.ndarray | None) -> str:
    if isinstance(value, np.ndarray) and value.ndim:
        return f"({', '.join(f'{part:.6g}' for part in value)}) {unit}"
    return quantity_text(float(value), unit, None if error is None else float(error))


def _correlations(result: Result) -> str:
    # The components of a derived vector would crowd out the parameters.
    names = [
        name
        for quantity in quantities(result)
        for name in quantity.components
        if result.errors[name] and (quantity.interest < STATE or name in result.linearisation.names)
    ][:_MOST_CORRELATED]
    correlations = result.correlations_of(names)
    if len(names) < 2:
        return html_paragraph("Fewer than two quantities have an error bar.")

    def cell(value: float) -> str:
        colour = f"rgba({'0,114,178' if value > 0 else '213,94,0'},{0.55 * abs(value):.2f})"
        return f'<td class="number" style="background:{colour}">{value:+z.2f}</td>'

    head = "".join(f'<th class="number">{escaped(name)}</th>' for name in names)
    rows = "".join(f"<tr><th>{escaped(a)}</th>{''.join(cell(correlations[a][b]) for b in names)}</tr>" for a in names)
    return f'<div class="wide"><table class="matrix"><tr><th></th>{head}</tr>{rows}</table></div>'


def _sensitivities(result: Result) -> Iterator[str]:
    try:
        about = Subject(result)
        fitted = [name for name in result.residuals if name in about.observables]
        is_one_motion = not guide_for(result.setup).by_balance(result.data[0].channels)
        for name in (fitted or [about.main_observable(about.observables)]) * is_one_motion:
            found = sensitivity(result, of=name)
            yield _image(found.plot(), f"sensitivity of {found.quantity} to each parameter")
            yield html_table(*sensitivity_table(found), "<<>>")
        names = leading(result, _MOST_MOVED)
        if names and any(np.any(value) for value in assumed(result).values()):
            moves = [one.elasticities for one in of_estimates(result, names)]
            columns = list(moves[0])
            rows = [(name, *(f"{one[key]:+z.3f}" for key in columns)) for name, one in zip(names, moves, strict=True)]
            yield html_paragraph("The per cent by which each estimate moves if an assumed value is 1% larger:")
            yield html_table(("estimate", *columns), rows, "<" + ">" * len(columns))
    except InputError as error:  # the rest of the page still stands
        yield html_paragraph(f"Not available: {error}")


def _origin(result: Result) -> str:
    items = []
    for source in {record.source.path: record.source for record in result.data}.values():
        name = next(record.name for record in result.data if record.source.path == source.path)
        items.append(f"Data: {name}, SHA-256 {source.sha256}" if source.path else "Data: arrays in memory")
        if source.columns:
            items.append("Columns: " + "; ".join(f"{one.header} as {one.role}" for one in source.columns))
        items += [f"Note: {note}" for note in source.notes]
    for one in result.updates:
        files = (
            "; ".join(f"{PurePath(path).name}, SHA-256 {digest}" for path, digest in one.files) or "arrays in memory"
        )
        items += [f"Added: {one.added} rows of {files}. {one.message}"] * bool(one.added)
    items.append("Options: " + ", ".join(f"{key} {value}" for key, value in result.options.items()))
    items.append("Versions: " + ", ".join(f"{name} {number}" for name, number in libraries(result).items()))
    return html_list(items)
