"""A result's answer and tables as HTML, for a notebook and for the page."""

from rbfit.display.html import escaped, html_folded, html_list, html_paragraph, html_table
from rbfit.display.text import with_error
from rbfit.results.answer import answer, verdict
from rbfit.results.findings import Findings
from rbfit.results.quantities import INERTIA, Quantity, quantities
from rbfit.results.tensor import tensor_table
from rbfit.results.text import MOST_WINDOWS, budget_table, headline, windows_table

# Colours are translucent, so that the fragment also suits a notebook's dark theme.
STYLE = """
.rbfit table{border-collapse:collapse;margin:.6em 0;font-variant-numeric:tabular-nums}
.rbfit th,.rbfit td{padding:.22em .7em;text-align:left;border-bottom:1px solid #8884}
.rbfit .number{text-align:right;white-space:nowrap}
.rbfit .wide{overflow-x:auto}
.rbfit p,.rbfit li,.rbfit h1{overflow-wrap:anywhere}
.rbfit .answer{font-size:1.2em;line-height:1.45}
.rbfit summary{cursor:pointer}
.rbfit .verdict{padding:.5em 1em;border-left:.35em solid}
.rbfit .good{border-color:#009e73;background:#009e731a}
.rbfit .doubt{border-color:#e69f00;background:#e69f001f}
.rbfit .bad{border-color:#d55e00;background:#d55e001f}
.rbfit .matrix{font-size:.8em}
.rbfit .matrix th,.rbfit .matrix td{padding:.25em .45em}
"""


def fragment(result: Findings) -> str:
    """It computes no motion, so that it shows at once."""
    main, others = estimates(result)
    remarks = html_list(list(filter(None, (result.choice, *result.assumptions))))
    parts = [lead(result), warnings(result), html_paragraph(headline(result)), main, windows(result), remarks]
    parts.append(html_folded("The other estimates", others + budget(result)))
    # The two further classes keep a notebook from reading dollar signs in a name as mathematics.
    return f'<div class="rbfit tex2jax_ignore mathjax_ignore"><style>{STYLE}</style>{"".join(parts)}</div>'


def lead(result: Findings) -> str:
    """The answer and the verdict. One that undermines the answer comes before it."""
    (tone, words), said = verdict(result), answer(result)
    parts = [f'<p class="answer">{escaped(said)}</p>' * bool(said), f'<p class="verdict {tone}">{words}</p>']
    if tone != "bad" and (tensor := tensor_table(result)):
        parts[0] = html_table(*tensor, "<>>>") + parts[0]
    news = (
        result.update
        and f'<p class="verdict {"good" if result.update.agrees else "bad"}">{escaped(result.update.message)}</p>'
    )
    return (news or "") + "".join(parts[:: -1 if tone == "bad" else 1])


def warnings(result: Findings) -> str:
    items = "".join(f"<li><code>{escaped(code)}</code>: {escaped(message)}</li>" for code, message in result.warnings)
    return items and f"<ul>{items}</ul>"


def estimates(result: Findings) -> tuple[str, str]:
    """A table of what the fit was made for, and one of the rest."""
    found = quantities(result)
    main = [one for one in found if one.interest <= INERTIA] or found
    return _table(result, main), _table(result, found[len(main) :])


def _table(result: Findings, shown: list[Quantity]) -> str:
    def row(one: Quantity, name: str) -> tuple[str, ...]:
        error = result.errors[name]
        size = error and error / one.factor
        ends = " to ".join(with_error(end / one.factor, size)[0] for end in result.interval(name) or ())
        unit = one.unit if one.arbitrary else one.unit.replace(" ", "\N{NO-BREAK SPACE}")
        meaning = one.meaning if name == one.components[0] else ""
        return name, *with_error(result.values[name] / one.factor, size), ends or "-", unit, meaning

    rows = [row(one, name) for one in shown for name in one.components]
    header = ("quantity", "value", "± error", "95% interval", "unit", "meaning")
    filled = [index for index in range(len(header)) if any(row[index] for row in rows)]
    columns = [[row[index] for index in filled] for row in (header, *rows)]
    return html_table(columns[0], columns[1:], "".join("<>>><<"[index] for index in filled)) if rows else ""


def budget(result: Findings) -> str:
    if (found := budget_table(result)) is None:
        return ""
    header, rows = found
    return html_table(("share of the variance", *header[1:]), rows, "<" + ">" * (len(header) - 1))


def windows(result: Findings) -> str:
    def shown(all_windows: bool) -> str:
        header, rows = windows_table(result, all_windows)
        return html_table(header, rows, "<<" + ">" * (len(header) - 2))

    if len(result.windows) <= MOST_WINDOWS:
        return shown(True) if result.windows else ""
    note = html_paragraph("The first, the last, and those that differ most from the joint fit:")
    return note + shown(False) + html_folded(f"All {len(result.windows)} windows", shown(True))
