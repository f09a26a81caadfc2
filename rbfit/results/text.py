"""A result as text."""

import numpy as np

from rbfit.display.text import display_unit, paragraph, printable, quantity_text, table, with_error
from rbfit.results.findings import NOISE, Findings

_STRONG = 0.9  # a correlation worth pointing out
_MOST_COLUMNS = 3


def estimate_rows(result: Findings) -> list[tuple[str, str, str, str]]:
    """Name, value, error and unit, as people read them: the body first, then the initial state."""
    rows = []
    for name in sorted(result.values, key=lambda name: _is_detail(result, name)):
        value, error = result.values[name], result.errors[name]
        stem = name.rpartition("_")[0] if name[-2:] in ("_x", "_y", "_z") else None  # one unit for a whole vector
        size = max(abs(result.values.get(f"{stem}_{axis}", value)) for axis in "xyz")
        unit, factor = display_unit(result.units[name], size)
        rows.append((name, *with_error(value / factor, error and error / factor), unit))
    return rows


def _is_detail(result: Findings, name: str) -> bool:
    declared, stem = result.model.parameters(), name.partition("[")[0]
    owner = declared.get(stem) or declared.get(stem.rpartition("_")[0])
    return name.startswith("axis_") or bool(owner and owner.initial)


def headline(result: Findings) -> str:
    names = ", ".join(dict.fromkeys(record.name for record in result.data if record.name))
    parts = f" in {len(result.models)} windows" if len(result.models) > 1 else ""
    label = " + ".join(part.label for part in (result.model, *result.model.components()))
    samples = f"{result.samples} sample" + "s" * (result.samples != 1)
    state = "" if result.converged else ", NOT CONVERGED"
    return printable(f"{label} fitted to {samples}{parts}{f' of {names}' if names else ''}{state}")


def rms_text(result: Findings) -> str:
    return ", ".join(
        f"{name} {rms / factor:.3g} {unit}".strip()
        for name, columns in result.noise.items()
        for rms in [float(np.sqrt(np.mean(np.square(columns))))]
        for unit, factor in [display_unit("rad" if name == "quaternion" else result.model.unit_of(name), rms)]
    )


def result_text(result: Findings) -> str:
    blocks = [headline(result), *[paragraph(result.choice)] * bool(result.choice)]
    if result.values:
        rows = [row for row in estimate_rows(result) if "[" not in row[0]]
        blocks.append(table(("quantity", "value", "± error", "unit"), rows, "<>><"))
        blocks.append("\n".join(filter(None, [paragraph(f"Residual rms: {rms_text(result)}"), _correlations(result)])))
    if set(result.sources) - {NOISE}:
        blocks.append(_budget(result))
    if result.windows:
        blocks.append(_windows(result))
    blocks += [paragraph(sentence, "assumed: ") for sentence in result.assumptions]
    blocks += [paragraph(flag.message, f"warning {flag.code}: ") for flag in result.warnings]
    return "\n\n".join(blocks)


def _correlations(result: Findings) -> str:
    correlations = result.correlations
    names = [name for name in correlations if name in result.linearisation.names or name.startswith("ratio_")]
    names = [name for name in names if "[" not in name]
    pairs = [(a, b) for i, a in enumerate(names) for b in names[:i] if abs(correlations[a][b]) > _STRONG]
    pairs.sort(key=lambda pair: -abs(correlations[pair[0]][pair[1]]))
    listed = ", ".join(f"{b} with {a} {correlations[a][b]:+.2f}" for a, b in pairs[:4])
    return paragraph(f"Strong correlations: {listed}") if pairs else ""


def _budget(result: Findings) -> str:
    sources = list(dict.fromkeys(result.sources))
    rows = [
        (name, *(f"{(budget[source] / error) ** 2:.0%}" for source in sources))
        for name, error in result.errors.items()
        if error and not _is_detail(result, name)
        for budget in [result.budget(name)]
    ]
    return "Error budget, as shares of the variance\n" + table(("quantity", *sources), rows, "<" + ">" * len(sources))


def _windows(result: Findings) -> str:
    names = [name for name in result.values if not _is_detail(result, name) and "[" not in name][:_MOST_COLUMNS]

    def cells(one: Findings) -> list[str]:
        return [quantity_text(one.values[n], one.units[n], one.errors[n]) if n in one.values else "-" for n in names]

    several_files = len({record.name for record in result.data}) > 1
    rows: list[tuple[object, ...]] = [
        (number, f"{record.name} " * several_files + record.span, window.samples, *cells(window))
        for number, (record, window) in enumerate(zip(result.data, result.windows, strict=False), 1)
    ]
    return table(("window", "span", "samples", *names), [*rows, ("joint", "", result.samples, *cells(result))], "<<>")
