"""A result as HTML: one self-contained page, or a fragment for a notebook. Every text goes through `_text`."""

import base64
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

import numpy as np

from rbfit.display.files import PathLike, write_whole
from rbfit.display.text import display_unit, printable, quantity_text, with_error
from rbfit.errors import InputError
from rbfit.report.analysis_tables import sensitivity_table
from rbfit.report.tables import estimate_rows, headline, rms_text
from rbfit.results.result import NOISE, Result

_LEADING = 3  # quantities that the verdict and the table of windows name
_MOST_CORRELATED = 14
# The first of these that applies is the verdict.
_VERDICTS = (
    ({"failed"}, "bad", "The fit failed."),
    ({"not_converged"}, "bad", "Do not use these estimates: the fit did not converge."),
    ({"poor_fit"}, "bad", "The model does not describe the data, so the estimates are rough at best."),
    ({"unphysical"}, "bad", "The estimates describe no real body."),
    ({"no_redundancy"}, "doubt", "There are too few samples to test the model."),
    ({"unidentifiable"}, "doubt", "The model fits, but the data does not determine all of its quantities."),
    ({"multiple_solutions"}, "doubt", "The model fits, but another solution fits as well."),
)

# Colours are translucent, so that the fragment also suits a notebook's dark theme.
_STYLE = """
.rbfit table{border-collapse:collapse;margin:.6em 0;font-variant-numeric:tabular-nums}
.rbfit th,.rbfit td{padding:.22em .7em;text-align:left;border-bottom:1px solid #8884}
.rbfit .number{text-align:right;white-space:nowrap}
.rbfit .wide{overflow-x:auto}
.rbfit p,.rbfit li,.rbfit h1{overflow-wrap:anywhere}
.rbfit .verdict{padding:.7em 1em;border-left:.35em solid}
.rbfit .good{border-color:#009e73;background:#009e731a}
.rbfit .doubt{border-color:#e69f00;background:#e69f001f}
.rbfit .bad{border-color:#d55e00;background:#d55e001f}
.rbfit .matrix{font-size:.8em}
.rbfit .matrix th,.rbfit .matrix td{padding:.25em .45em}
"""
_PAGE_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1a1a1a;background:#fff;max-width:62em;margin:2em auto;padding:0 1em}
h1{font-size:1.5em}h2{font-size:1.15em;margin-top:1.8em}img{max-width:100%}
@media print{img,table{break-inside:avoid}h2{break-after:avoid}}
"""


def write_report(result: Result, path: PathLike) -> None:
    """Write a page that needs no other file, no network and no script."""
    sections = [("Estimates", _estimates(result)), ("Warnings", _warnings(result) or _paragraph("None."))]
    if result.values:
        from rbfit.report.plots import fit_figure

        fit = _image(fit_figure(result), "data, fit and residuals")
        sections += [
            ("Error budget", _budget(result)),
            ("Windows", _windows(result)),
            ("Fit and residuals", fit + _paragraph(_residual_summary(result))),
            ("Correlations", _correlations(result)),
            ("Sensitivities", "".join(_sensitivities(result))),
        ]
    sections.append(("Origin", _origin(result)))
    title = _text(headline(result))
    body = "\n".join(f"<h2>{name}</h2>\n{content}" for name, content in sections if content)
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    write_whole(
        path,
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title><style>{_PAGE_STYLE}{_STYLE}</style></head>\n"
        f'<body class="rbfit"><h1>{title}</h1>\n{_verdict(result)}\n{body}\n</body></html>\n',
    )


def result_fragment(result: Result) -> str:
    """The verdict and the tables. It computes nothing, so that it shows at once."""
    parts = [_verdict(result), _estimates(result), _budget(result), _windows(result), _warnings(result)]
    # The two further classes keep a notebook from reading dollar signs in a name as mathematics.
    return (
        f'<div class="rbfit tex2jax_ignore mathjax_ignore"><style>{_STYLE}</style>'
        f"<p><b>{_text(headline(result))}</b></p>{''.join(parts)}</div>"
    )


def _text(text: object) -> str:
    return escape(printable(text))


def _paragraph(text: str) -> str:
    return f"<p>{_text(text)}</p>"


def _table(header: Sequence[str], rows: Sequence[Sequence[object]], align: str = "") -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        styles = [' class="number"' * (side == ">") for side in align.ljust(len(cells))]
        return "".join(f"<{tag}{style}>{_text(cell)}</{tag}>" for cell, style in zip(cells, styles, strict=True))

    body = "".join(f"<tr>{line('td', row)}</tr>" for row in rows)
    return f'<div class="wide"><table><thead><tr>{line("th", header)}</tr></thead><tbody>{body}</tbody></table></div>'


def _image(figure: Any, description: str) -> str:
    from rbfit.report.plots import figure_bytes

    content = base64.b64encode(figure_bytes(figure)).decode()
    return f'<img alt="{_text(description)}" src="data:image/png;base64,{content}">'


def _names(result: Result) -> list[str]:
    """The quantities that all records share, those of the body first."""
    return [row[0] for row in estimate_rows(result) if "[" not in row[0]]


def _verdict(result: Result) -> str:
    tone, words = "good", "The model describes the data, and no check raised a doubt."
    if result.flags:
        tone, words = "doubt", "The model follows the data, with the reservations listed below."
    tone, words = next(((tone, words) for codes, tone, words in _VERDICTS if codes & result.flags), (tone, words))
    leading = [
        f"{name} = {quantity_text(result.values[name], result.units[name], result.errors[name])}"
        for name in _names(result)
        if result.errors[name] is not None
    ][:_LEADING]
    numbers = f" It gives {', '.join(leading)} (one standard error)." if leading and tone != "bad" else ""
    return f'<p class="verdict {tone}"><b>{words}</b>{_text(numbers)}</p>'


def _estimates(result: Result) -> str:
    rows = []
    for name, value, error, unit in estimate_rows(result):
        factor = display_unit(result.units[name], result.values[name])[1]
        size = (result.errors[name] or 0.0) / factor
        ends = [with_error(end / factor, size)[0] for end in result.interval(name) or ()]
        rows.append((name, value, error, " to ".join(ends) or "-", unit))
    return _table(("quantity", "value", "± error", "95% interval", "unit"), rows, "<>>>") if rows else ""


def _warnings(result: Result) -> str:
    items = "".join(f"<li><code>{_text(code)}</code>: {_text(message)}</li>" for code, message in result.warnings)
    return items and f"<ul>{items}</ul>"


def _budget(result: Result) -> str:
    sources = list(dict.fromkeys(result.sources))
    if not set(sources) - {NOISE}:
        return ""
    rows = [
        (name, *(f"{(result.budget(name)[source] / error) ** 2:.0%}" for source in sources))
        for name in _names(result)
        if (error := result.errors[name])
    ]
    return _table(("share of the variance", *sources), rows, "<" + ">" * len(sources))


def _windows(result: Result) -> str:
    names = _names(result)[:_LEADING]
    rows = [
        (
            number,
            f"{window.data[0].name} {window.data[0].span}",
            window.samples,
            *(
                quantity_text(window.values[n], window.units[n], window.errors[n]) if n in window.values else "-"
                for n in names
            ),
        )
        for number, window in enumerate(result.windows, 1)
    ]
    return _table(("window", "span", "samples", *names), rows, "<<>" + ">" * len(names)) if rows else ""


def _residual_summary(result: Result) -> str:
    return f"Residual rms: {rms_text(result)}. Correlation between neighbours: {result.statistics.lag_one:.2f}."


def _correlations(result: Result) -> str:
    correlations = result.correlations
    names = [name for name in _names(result) if name in correlations]
    # The components of a derived vector would crowd out the parameters.
    names = [name for name in names if name in result.linearisation.names or not name.endswith(("_x", "_y", "_z"))]
    names = names[:_MOST_CORRELATED]
    if len(names) < 2:
        return _paragraph("Fewer than two quantities have an error bar.")

    def cell(value: float) -> str:
        colour = f"rgba({'0,114,178' if value > 0 else '213,94,0'},{0.55 * abs(value):.2f})"
        return f'<td class="number" style="background:{colour}">{value:+z.2f}</td>'

    head = "".join(f'<th class="number">{_text(name)}</th>' for name in names)
    rows = "".join(f"<tr><th>{_text(a)}</th>{''.join(cell(correlations[a][b]) for b in names)}</tr>" for a in names)
    return f'<div class="wide"><table class="matrix"><tr><th></th>{head}</tr>{rows}</table></div>'


def _sensitivities(result: Result) -> Iterator[str]:
    from rbfit.analysis.forecast.sensitivity import assumed, of_estimates, sensitivity
    from rbfit.report.analysis_plots import sensitivity_figure

    try:
        for channel in result.residuals:
            found = sensitivity(result, of=channel)
            yield _image(sensitivity_figure(found), f"sensitivity of {channel} to each parameter")
            yield _table(*sensitivity_table(found), "<<>>")
            yield from (_paragraph(flag.message) for flag in found.warnings if flag not in result.warnings)
        names = [name for name in _names(result) if result.errors[name] is not None][: 2 * _LEADING]
        if names and any(np.any(value) for value in assumed(result).values()):
            moves = [one.elasticities for one in of_estimates(result, names)]
            columns = list(moves[0])
            rows = [(name, *(f"{one[key]:+z.3f}" for key in columns)) for name, one in zip(names, moves, strict=True)]
            yield _paragraph("The per cent by which each estimate moves if an assumed value is 1% larger:")
            yield _table(("estimate", *columns), rows, "<" + ">" * len(columns))
    except InputError as error:  # the rest of the page still stands
        yield _paragraph(f"Not available: {error}")


def _origin(result: Result) -> str:
    from rbfit.analysis.forecast.sensitivity import assumed
    from rbfit.results.saved import libraries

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
    return "<ul>" + "".join(f"<li>{_text(item)}</li>" for item in items) + "</ul>"
