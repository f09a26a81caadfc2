"""A result as text: the answer, the estimates, and then what qualifies them."""

from collections import Counter
from pathlib import PurePath

import numpy as np

from rbfit.display.text import Table, display_unit, paragraph, printable, quantity_text, table, with_warnings
from rbfit.results.answer import answer, verdict
from rbfit.results.findings import NOISE, Findings
from rbfit.results.passes import count_passes
from rbfit.results.quantities import STATE, leading, quantities
from rbfit.results.tensor import tensor_table
from rbfit.telemetry.channels import CHANNELS

_STRONG = 0.9  # a correlation worth pointing out
_MOST_COLUMNS = 3
MOST_WINDOWS, _FEW_WINDOWS = 8, 6  # a table of more than the first has the second, unless all are asked for


def result_text(result: Findings, all_windows: bool = False) -> str:
    said = verdict(result)
    words = [said.words * (said.tone == "bad"), answer(result), said.words * (said.tone == "doubt")]
    blocks = [
        paragraph(result.update.message) if result.update else "",
        paragraph(" ".join(filter(None, words))),
        headline(result) + f"\n{paragraph(result.choice)}".rstrip(),
    ]
    if said.tone != "bad" and (tensor := tensor_table(result)):
        blocks.insert(1, table(*tensor, "<>>>"))
    if result.values:
        blocks += [
            *_estimates(result),
            f"{paragraph(f'Residual rms: {rms_text(result)}')}\n{_correlations(result)}".rstrip(),
        ]
    if budget := budget_table(result):
        blocks.append("Error budget, as shares of the variance\n" + table(*budget, "<".ljust(len(budget[0]), ">")))
    if result.windows:
        blocks.append(_windows(result, all_windows))
    blocks.append("\n".join(paragraph(sentence, "assumed: ") for sentence in result.assumptions))
    return with_warnings(blocks, result.warnings)


def headline(result: Findings) -> str:
    names = list(dict.fromkeys(record.name for record in result.data if record.name))
    names += dict.fromkeys(PurePath(path).name for one in result.updates if one.added for path, _ in one.files)
    names = list(dict.fromkeys(names))
    files = f" of {', '.join(names)}" if 0 < len(names) <= 3 else f" of {len(names)} files" * bool(names)
    passes = count_passes(result)
    windows = len(result.models) - len(result.changes)
    parts = f" in {windows} windows" if windows > 1 else f" in {passes} passes" * (passes > 1)
    labels = Counter(part.label for part in (result.model, *result.model.components()))
    label = " + ".join(
        f"{count} wheels" if name == "wheel" and count > 1 else " + ".join([name] * count)
        for name, count in labels.items()
    )
    samples = f"{result.samples} sample" + "s" * (result.samples != 1)
    return printable(f"{label} fitted to {samples}{parts}{files}{'' if result.converged else ', NOT CONVERGED'}")


def residual_unit(result: Findings, channel: str) -> str:
    """An attitude's residuals are angles, and a sensor may read in counts."""
    if channel == "quaternion":
        return "rad"
    unit = result.model.unit_of(channel)
    record = next((record for record in result.data if channel in record), None)
    return record.unit_of(channel) if record is not None and (channel in CHANNELS or not unit) else unit


def rms_text(result: Findings) -> str:
    return ", ".join(
        f"{name} {rms / factor:.3g} {unit}".strip()
        for name, rms in result.rms.items()
        for unit, factor in [display_unit(residual_unit(result, name), rms)]
    )


def budget_table(result: Findings) -> Table | None:
    """None where the noise is the only source of error."""
    sources = list(
        dict.fromkeys(one for one, column in zip(result.sources, result.spread.T, strict=True) if column.any())
    )
    rows = (
        [
            (name, *(f"{(result.budget(name)[source] / error) ** 2:.0%}" for source in sources))
            for quantity in quantities(result)
            for name in quantity.components
            if quantity.interest < STATE and (error := result.errors[name])
        ]
        if set(sources) - {NOISE}
        else []
    )
    return (("quantity", *sources), rows) if rows else None


def windows_table(result: Findings, all_windows: bool) -> Table:
    """Each window by itself. A short table has the first, the last, and those furthest from the joint fit."""
    names, windows = leading(result, _MOST_COLUMNS), result.windows

    def cells(one: Findings) -> list[str]:
        return [
            "-" if one.errors.get(name) is None else quantity_text(one.values[name], one.units[name], one.errors[name])
            for name in names
        ]

    def distance(index: int) -> float:
        one = windows[index]
        found = [abs(one.values[n] - result.values[n]) / error for n in names if (error := one.errors.get(n))]
        return np.inf if index in (0, len(windows) - 1) else max(found, default=0.0)

    shown = list(range(len(windows)))
    if len(shown) > MOST_WINDOWS and not all_windows:
        shown = sorted(sorted(shown, key=distance)[-_FEW_WINDOWS:])
    several_files = len({record.name for record in result.data}) > 1
    rows = [
        (str(index + 1), f"{record.name} " * several_files + record.span, str(len(record)), *cells(windows[index]))
        for index in shown
        for record in [result.data[index]]
    ]
    header, rows = ("window", "span", "samples", *names), [*rows, ("joint", "", str(result.samples), *cells(result))]
    if (spins := coast_spins(result)) is None:
        return header, rows
    shown_spins = [quantity_text(float(spins[index]), "rad/s") for index in (*shown, 0)]
    return (*header[:3], "spin", *header[3:]), [
        (*row[:3], spin, *row[3:]) for row, spin in zip(rows, shown_spins, strict=True)
    ]


def coast_spins(result: Findings) -> np.ndarray | None:
    """The spin at the start of each window, where a joint fit has a time constant. Its own is for the first."""
    if (
        not result.windows
        or "time_constant" not in result.values
        or any(one.values().get("w0") is None for one in result.models)
    ):
        return None
    return np.array([np.linalg.norm(one.values()["w0"]) for one in result.models])


def _estimates(result: Findings) -> list[str]:
    """A vector's row is wide, so the vectors have a table of their own."""
    scalars, vectors = (
        [
            (one.name, one.value, one.error, one.unit)
            for one in quantities(result)
            if (len(one.components) > 1) == wanted and not (one.name == "inertia" and tensor_table(result))
        ]
        for wanted in (False, True)
    )
    tables = [("quantity", scalars, "<>><"), ("vector", vectors, "")]
    return [table((title, "value", "± error", "unit"), rows, align) for title, rows, align in tables if rows]


def _correlations(result: Findings) -> str:
    names = [name for name in result.values if name in result.linearisation.names or name.startswith("ratio_")]
    correlations = result.correlations_of([name for name in names if "[" not in name])
    names = list(correlations)
    pairs = [(a, b) for i, a in enumerate(names) for b in names[:i] if abs(correlations[a][b]) > _STRONG]
    pairs.sort(key=lambda pair: -abs(correlations[pair[0]][pair[1]]))
    listed = ", ".join(f"{b} with {a} {correlations[a][b]:+.2f}" for a, b in pairs[:4])
    return paragraph(f"Strong correlations: {listed}") if pairs else ""


def _windows(result: Findings, all_windows: bool) -> str:
    header, rows = windows_table(result, all_windows)
    if len(rows) > len(result.windows):
        return table(header, rows, "<<>")
    note = f"Of {len(result.windows)} windows, these are the first, the last and those that differ most from the joint "
    return table(header, rows, "<<>") + "\n" + paragraph(note + "fit. --all-windows lists them all.")
