"""Figures of records, fits and comparisons. Matplotlib is imported here alone, and pyplot never."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from rbfit.display.files import PathLike, write_whole
from rbfit.display.text import display_unit, printable
from rbfit.errors import InputError
from rbfit.telemetry import Telemetry
from rbfit.telemetry.channels import CHANNELS

if TYPE_CHECKING:
    from rbfit.analysis.comparison import Comparison
    from rbfit.models.base import Model
    from rbfit.results.result import Result

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MOST_POINTS = 20_000
_MOST_WINDOWS = 8
FORMATS = ("png", "svg", "pdf")


def literal(text: object) -> str:
    """Text that Matplotlib shows as it is, not as mathematics."""
    return printable(text).replace("$", r"\$")


def new_figure(rows: int, columns: int = 1, *, width: float = 9.0, **options: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(width, 1.4 + 2.2 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for panel in axes.flat:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def figure_bytes(figure: Figure, kind: str = "png") -> bytes:
    import warnings

    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(buffer, format=kind, dpi=120)
    return buffer.getvalue()


def save_figure(figure: Figure, path: PathLike) -> None:
    kind = Path(path).suffix.lower().lstrip(".") or "png"
    if kind not in FORMATS:
        raise InputError(f"cannot draw a plot as .{kind}; end its name in {', '.join('.' + f for f in FORMATS)}.")
    write_whole(path, figure_bytes(figure, kind))


def axis_label(name: str, unit: str, size: float = 1.0) -> tuple[str, float]:
    """A label with the unit that people see, and that unit's value in SI."""
    shown, factor = display_unit(unit, size)
    return literal(name.replace("_", " ") + (f" [{shown}]" if shown else "")), factor


def time_axis(record: Telemetry) -> tuple[str, float, float]:
    """A label, and the scale and offset that turn the record's seconds into its numbers."""
    clock = record.source.clock
    if clock.epoch_ns is None and clock.origin == 0 and record.source.path:
        return literal(f"time [{clock.unit}]"), clock.scale, 0.0
    unit, scale = display_unit("s", record.time[-1] - record.time[0])
    if clock.epoch_ns is None:
        return f"time [{unit}]", scale, 0.0
    return f"time from {clock.label(record.time[0])} [{unit}]", scale, record.time[0]


def _draw(panel: Any, x: np.ndarray, values: np.ndarray, labelled: bool = False, **style: Any) -> None:
    stride = 1 + len(x) // _MOST_POINTS
    columns = np.asarray(values).reshape(len(x), -1)[::stride].T
    for index, column in enumerate(columns):
        label = "xyzw"[index] if labelled and 1 < len(columns) <= 4 else None
        panel.plot(x[::stride], column, **{"color": COLOURS[index % len(COLOURS)], "label": label} | style)
    if labelled and 1 < len(columns) <= 4:
        panel.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0, markerscale=2)


def _dots(count: int) -> dict[str, Any]:
    return {
        "linestyle": "",
        "marker": "o",
        "markersize": 6 if count < 15 else 3 if count < 500 else 1.3,
        "markeredgewidth": 0,
    }


def _curve(model: "Model", record: Telemetry) -> tuple[np.ndarray, Mapping[str, Any]]:
    from rbfit.models.integration.simulation import simulate

    elapsed = np.linspace(0, record.time[-1] - record.time[0], 4000)
    return record.time[0] + elapsed, simulate(model, elapsed, tolerance=1e-8)


def _continuous(name: str, values: np.ndarray, guide: np.ndarray) -> np.ndarray:
    """q and −q are one attitude; show the sign that lies nearer to `guide`."""
    return (
        values * np.where(np.sum(values * guide, axis=1, keepdims=True) < 0, -1, 1) if name == "quaternion" else values
    )


def record_figure(record: Telemetry, windows: Sequence[Telemetry] = ()) -> Figure:
    """Every channel of a record, with `windows` shaded."""
    figure, axes = new_figure(len(record.channels), sharex=True, width=11.0)
    label, scale, offset = time_axis(record)
    for panel, (name, values) in zip(axes[:, 0], record.channels.items(), strict=True):
        title, factor = axis_label(
            name, CHANNELS[name].unit if name in CHANNELS else "", float(np.nanmax(np.abs(values)))
        )
        _draw(panel, (record.time - offset) / scale, values / factor, True, **_dots(len(record)))
        panel.set_ylabel(title)
        for window in windows:
            panel.axvspan(*(window.time[[0, -1]] - offset) / scale, color="0.85", zorder=0)
    axes[-1, 0].set_xlabel(label)
    figure.suptitle(literal(f"{record.name or 'record'}: {len(record)} samples"))
    return figure


def trajectory_figure(model: "Model", times: np.ndarray, observed: Mapping[str, Any]) -> Figure:
    columns = 1 + (len(observed) > 3)
    figure, axes = new_figure(-(-len(observed) // columns), columns, sharex=True, width=5.0 + 3.5 * columns)
    label, scale = axis_label("time", "s", times[-1])
    for panel, (name, values) in zip(axes.flat, observed.items(), strict=False):
        title, factor = axis_label(name, model.unit_of(name), float(np.abs(values).max()))
        _draw(panel, times / scale, np.asarray(values) / factor, True, linewidth=1.2)
        panel.set_ylabel(title)
        if np.ptp(values) < 1e-7 * np.abs(values).max():  # constant but for the solver's rounding
            panel.set_ylim(sorted(np.mean(values) / factor * np.array([0.9, 1.1])))
    for panel in axes.flat[len(observed) :]:
        panel.set_visible(False)
    for panel in axes.flat[max(len(observed) - columns, 0) : len(observed)]:
        panel.set_xlabel(label)
        panel.tick_params(labelbottom=True)
    figure.suptitle(literal(f"{model.label}, simulated"))
    return figure


def _residual_slices(result: "Result") -> list[slice]:
    ends = np.cumsum([0, *map(len, result.data)])
    return [slice(start, stop) for start, stop in zip(ends[:-1], ends[1:], strict=True)]


def fit_figure(result: "Result") -> Figure:
    """Data, fit and residuals: two rows for each channel, and a column for each window."""
    from rbfit.report.tables import headline

    if not result.values:
        raise InputError(f"this fit failed, so there is nothing to draw: {result.warnings[0].message}")
    count, names = min(len(result.data), _MOST_WINDOWS), list(result.residuals)
    figure, axes = new_figure(
        2 * len(names),
        count,
        width=max(9.0, 2.6 * count),
        sharex="col",
        sharey="row",
        height_ratios=[2, 1] * len(names),
    )
    for column, (record, model, rows) in enumerate(
        list(zip(result.data, result.models, _residual_slices(result), strict=True))[:count]
    ):
        label, scale, offset = time_axis(record)
        x, (times, curves) = (record.time - offset) / scale, _curve(model, record)
        for row, name in enumerate(names):
            if name not in record.channels:
                continue
            top, bottom = axes[2 * row, column], axes[2 * row + 1, column]
            title, factor = axis_label(
                name, model.unit_of(name), float(np.nanmax(np.abs(result.data[0].channels.get(name, 1.0))))
            )
            nearest = np.asarray(curves[name])[np.minimum(np.searchsorted(times, record.time), len(times) - 1)]
            _draw(top, x, _continuous(name, record[name], nearest) / factor, alpha=0.6, **_dots(len(record)))
            colour = {"color": COLOURS[1]} if record[name].ndim == 1 else {}
            _draw(top, (times - offset) / scale, curves[name] / factor, column == count - 1, linewidth=1.1, **colour)
            miss = result.residuals[name][rows]
            miss_title, miss_factor = axis_label(
                "data − fit",
                "rad" if name == "quaternion" else model.unit_of(name),
                float(np.nanmax(np.abs(result.noise[name]))),
            )
            _draw(bottom, x, miss / miss_factor, **_dots(len(record)))
            bottom.axhline(0, color="0.3", linewidth=0.7)
            axes[2 * row, 0].set_ylabel(title)
            axes[2 * row + 1, 0].set_ylabel(miss_title)
        axes[-1, column].set_xlabel(label)
    hidden = f" (the first {count} shown)" if count < len(result.data) else ""
    flags = f"\nwarnings: {', '.join(sorted(result.flags))}" if result.flags else ""
    figure.suptitle(literal(headline(result) + hidden) + flags, fontsize=11)
    return figure


def comparison_figure(comparison: "Comparison") -> Figure:
    """Every fitted model over the first record, and their residuals. Of a vector, the component that varies most."""
    best = comparison.best
    record, name = best.data[0], next(iter(best.residuals))
    measured = record[name].reshape(len(record), -1)
    component = int(np.nanvar(measured[:, :3], axis=0).argmax())
    figure, axes = new_figure(2, sharex=True, width=10.0, height_ratios=[3, 2])
    top, bottom = axes[:, 0]
    label, scale, offset = time_axis(record)
    shown = name if measured.shape[1] == 1 else f"{name} {'xyzw'[component]}"
    title, factor = axis_label(shown, best.model.unit_of(name), float(np.nanmax(np.abs(measured))))
    _draw(
        top,
        (record.time - offset) / scale,
        measured[:, component] / factor,
        color="0.55",
        label="data",
        **_dots(len(record)),
    )
    for rank, entry in enumerate(entry for entry in comparison.ranking if name in entry.result.residuals):
        style: dict[str, Any] = {
            "color": COLOURS[rank % len(COLOURS)],
            "linestyle": _DASHES[rank % len(_DASHES)],
            "linewidth": 1.3,
            "zorder": 20 - rank,
        }
        times, curves = _curve(entry.result.model, record)
        curve = np.asarray(curves[name]).reshape(len(times), -1)[:, component]
        _draw(
            top,
            (times - offset) / scale,
            curve / factor,
            label=literal(f"{entry.model} (ΔBIC {entry.delta_bic:.1f})"),
            **style,
        )
        miss = entry.result.residuals[name][: len(record)].reshape(len(record), -1)[:, component]
        _draw(bottom, (record.time - offset) / scale, miss / factor, False, **style | {"linewidth": 0.8})
    top.set_ylabel(title)
    top.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    bottom.set(
        xlabel=label, ylabel=axis_label("data − fit", best.model.unit_of(name), float(np.nanmax(np.abs(measured))))[0]
    )
    figure.suptitle(literal(f"Models fitted to {record.name or 'the record'}"))
    return figure
