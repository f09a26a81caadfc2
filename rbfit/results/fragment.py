"""A result's verdict and tables as HTML, for a notebook and for the page."""

from rbfit.display.html import escaped, html_list, html_table
from rbfit.display.text import display_unit, quantity_text, with_error
from rbfit.results.findings import NOISE, Findings
from rbfit.results.text import estimate_rows, headline

LEADING = 3  # quantities that the verdict and the table of windows name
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
STYLE = """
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


def fragment(result: Findings) -> str:
    """The verdict and the tables. It computes nothing, so that it shows at once."""
    parts = [
        verdict(result),
        estimates_table(result),
        budget_table(result),
        windows_table(result),
        warnings_list(result),
    ]
    parts.append(html_list(list(filter(None, (result.choice, *result.assumptions)))))
    # The two further classes keep a notebook from reading dollar signs in a name as mathematics.
    return (
        f'<div class="rbfit tex2jax_ignore mathjax_ignore"><style>{STYLE}</style>'
        f"<p><b>{escaped(headline(result))}</b></p>{''.join(parts)}</div>"
    )


def shared_names(result: Findings) -> list[str]:
    """The quantities that all records share, those of the body first."""
    return [row[0] for row in estimate_rows(result) if "[" not in row[0]]


def verdict(result: Findings) -> str:
    tone, words = "good", "The model describes the data, and no check raised a doubt."
    if result.flags:
        tone, words = "doubt", "The model follows the data, with the reservations listed below."
    tone, words = next(((tone, words) for codes, tone, words in _VERDICTS if codes & result.flags), (tone, words))
    leading = [
        f"{name} = {quantity_text(result.values[name], result.units[name], result.errors[name])}"
        for name in shared_names(result)
        if result.errors[name] is not None
    ][:LEADING]
    numbers = f" It gives {', '.join(leading)} (one standard error)." if leading and tone != "bad" else ""
    return f'<p class="verdict {tone}"><b>{words}</b>{escaped(numbers)}</p>'


def estimates_table(result: Findings) -> str:
    rows = []
    for name, value, error, unit in estimate_rows(result):
        factor = display_unit(result.units[name], result.values[name])[1]
        size = (result.errors[name] or 0.0) / factor
        ends = [with_error(end / factor, size)[0] for end in result.interval(name) or ()]
        rows.append((name, value, error, " to ".join(ends) or "-", unit))
    return html_table(("quantity", "value", "± error", "95% interval", "unit"), rows, "<>>>") if rows else ""


def warnings_list(result: Findings) -> str:
    items = "".join(f"<li><code>{escaped(code)}</code>: {escaped(message)}</li>" for code, message in result.warnings)
    return items and f"<ul>{items}</ul>"


def budget_table(result: Findings) -> str:
    sources = list(dict.fromkeys(result.sources))
    if not set(sources) - {NOISE}:
        return ""
    rows = [
        (name, *(f"{(result.budget(name)[source] / error) ** 2:.0%}" for source in sources))
        for name in shared_names(result)
        if (error := result.errors[name])
    ]
    return html_table(("share of the variance", *sources), rows, "<" + ">" * len(sources))


def windows_table(result: Findings) -> str:
    names = shared_names(result)[:LEADING]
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
    return html_table(("window", "span", "samples", *names), rows, "<<>" + ">" * len(names)) if rows else ""
