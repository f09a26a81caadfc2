"""A result as one self-contained page."""

import base64
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from rbfit.analysis.forecast.sensitivity import assumed, of_estimates, sensitivity, sensitivity_table
from rbfit.display.figures import figure_bytes
from rbfit.display.files import PathLike, write_whole
from rbfit.display.html import escaped, html_list, html_paragraph, html_table
from rbfit.display.text import quantity_text
from rbfit.errors import InputError
from rbfit.report.forecast_figures import sensitivity_figure
from rbfit.results.figure import fit_figure
from rbfit.results.fragment import (
    LEADING,
    STYLE,
    budget_table,
    estimates_table,
    shared_names,
    verdict,
    warnings_list,
    windows_table,
)
from rbfit.results.result import Result
from rbfit.results.saved.writing import libraries
from rbfit.results.text import headline, rms_text

_MOST_CORRELATED = 14
_PAGE_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1a1a1a;background:#fff;max-width:62em;margin:2em auto;padding:0 1em}
h1{font-size:1.5em}h2{font-size:1.15em;margin-top:1.8em}img{max-width:100%}
@media print{img,table{break-inside:avoid}h2{break-after:avoid}}
"""


def write_report(result: Result, path: PathLike) -> None:
    """Write a page that needs no other file, no network and no script."""
    sections = [("Estimates", estimates_table(result)), ("Warnings", warnings_list(result) or html_paragraph("None."))]
    sections += [
        ("Why this model", html_paragraph(result.choice) * bool(result.choice)),
        ("Assumptions", html_list(result.assumptions)),
    ]
    if result.values:
        fit = _image(fit_figure(result), "data, fit and residuals")
        sections += [
            ("Error budget", budget_table(result)),
            ("Windows", windows_table(result)),
            ("Fit and residuals", fit + html_paragraph(_residual_summary(result))),
            ("Correlations", _correlations(result)),
            ("Sensitivities", "".join(_sensitivities(result))),
        ]
    sections.append(("Origin", _origin(result)))
    title = escaped(headline(result))
    body = "\n".join(f"<h2>{name}</h2>\n{content}" for name, content in sections if content)
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    write_whole(
        path,
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title><style>{_PAGE_STYLE}{STYLE}</style></head>\n"
        f'<body class="rbfit"><h1>{title}</h1>\n{verdict(result)}\n{body}\n</body></html>\n',
    )


def _image(figure: Figure, description: str) -> str:
    content = base64.b64encode(figure_bytes(figure)).decode()
    return f'<img alt="{escaped(description)}" src="data:image/png;base64,{content}">'


def _residual_summary(result: Result) -> str:
    return f"Residual rms: {rms_text(result)}. Correlation between neighbours: {result.statistics.lag_one:.2f}."


def _correlations(result: Result) -> str:
    correlations = result.correlations
    names = [name for name in shared_names(result) if name in correlations]
    # The components of a derived vector would crowd out the parameters.
    names = [name for name in names if name in result.linearisation.names or not name.endswith(("_x", "_y", "_z"))]
    names = names[:_MOST_CORRELATED]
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
        for channel in result.residuals:
            found = sensitivity(result, of=channel)
            yield _image(sensitivity_figure(found), f"sensitivity of {channel} to each parameter")
            yield html_table(*sensitivity_table(found), "<<>>")
            yield from (html_paragraph(flag.message) for flag in found.warnings if flag not in result.warnings)
        names = [name for name in shared_names(result) if result.errors[name] is not None][: 2 * LEADING]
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
    given = result.setup.values()
    known = [
        f"{name} = {quantity_text(value, unit, None if error is None else float(error))}"
        if np.ndim(value) == 0
        else f"{name} = ({', '.join(f'{part:.6g}' for part in value)}) {unit}"
        for name, value in assumed(result).items()
        for unit, error in [(result.setup.unit_of(name), getattr(given[name], "error", None))]
    ]
    items += [f"Assumed: {', '.join(known)}"] * bool(known)
    items.append("Options: " + ", ".join(f"{key} {value}" for key, value in result.options.items()))
    items.append("Versions: " + ", ".join(f"{name} {number}" for name, number in libraries(result).items()))
    return html_list(items)
