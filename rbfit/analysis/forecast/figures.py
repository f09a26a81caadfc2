"""Figures of sensitivities, predictions and plans."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rbfit.analysis.forecast.subject import Subject
from rbfit.analysis.forecast.threshold import crossing_sentences
from rbfit.display.figures import COLOURS, axis_label, literal, new_figure
from rbfit.models.parameters import component_names
from rbfit.results.nutation import pass_means
from rbfit.results.passes import is_slow_on_raw

if TYPE_CHECKING:
    from rbfit.analysis.forecast.planning import Plan
    from rbfit.analysis.forecast.prediction import Prediction
    from rbfit.analysis.forecast.sensitivity import Sensitivity

_MOST_BARS = 14
_MOST_CURVES = 6
_MOST_POINTS = 20_000


def _bars(panel: Axes, sizes: dict[str, float], colours: Sequence[str], label: str) -> None:
    shown = dict([(name, size) for name, size in sizes.items() if size][:_MOST_BARS] or list(sizes.items())[:1])
    widths = np.nan_to_num(list(shown.values()))
    bars = panel.barh([literal(name) for name in shown], widths, color=list(colours)[: len(shown)], height=0.7)
    panel.bar_label(bars, [f"{round(width, 9) + 0.0:.3g}" for width in widths], padding=3, fontsize=9)
    panel.axvline(0, color="0.3", linewidth=0.7)
    panel.margins(x=0.2)
    panel.invert_yaxis()
    panel.grid(False, axis="y")
    panel.set_xlabel(label)


def sensitivity_figure(found: "Sensitivity", title: str) -> Figure:
    """The ranking; and over time, what one per cent more of each leading parameter does."""
    if found.times is None or len(found.times) == 1:
        figure, axes = new_figure(1, width=8.0)
        figure.set_figheight(1.6 + 0.32 * min(len(found.parameters), _MOST_BARS))
        sizes = found.elasticities if found.times is None else found.ranking
        _bars(
            axes[0, 0],
            sizes,
            [COLOURS[int(size < 0)] for size in sizes.values() if size] or COLOURS,
            "elasticity [% per %]",
        )
    else:
        figure = _over_time(found, found.times)
    figure.suptitle(literal(title), fontsize=11)
    return figure


def _over_time(found: "Sensitivity", times: np.ndarray) -> Figure:
    width, order = found.value[0].size, np.argsort(times)
    figure, axes = new_figure(width, 2, width=11.0, width_ratios=[5, 2], sharex="col")
    label, scale = axis_label("time", "s", times.max())
    for index, component in enumerate(component_names(found.quantity, width)):
        title, factor = axis_label(f"change of {component}", found.unit, float(np.abs(found.value).max()) / 100)
        moving = [name for name, size in found.ranking.items() if size] or list(found.derivatives)[:1]
        for name, colour in zip(moving, COLOURS[:_MOST_CURVES], strict=False):
            change = found.derivatives[name].reshape(len(times), -1)[order, index] * found.parameters[name] / 100
            axes[index, 0].plot(times[order] / scale, change / factor, color=colour, linewidth=1.2, label=literal(name))
        axes[index, 0].set_ylabel(title)
    axes[0, 0].legend(
        ncols=_MOST_CURVES, loc="lower left", bbox_to_anchor=(0, 1), frameon=False, title="for 1% more of", borderpad=0
    ).set_alignment("left")
    axes[-1, 0].set_xlabel(label)
    cells = axes[0, 1].get_gridspec()[:, 1]
    for panel in axes[:, 1]:
        panel.remove()
    ranking = figure.add_subplot(cells)
    ranking.spines[["top", "right"]].set_visible(False)
    _bars(ranking, found.ranking, [*COLOURS[:_MOST_CURVES], *["0.6"] * _MOST_BARS], "rms elasticity [% per %]")
    return figure


def prediction_figure(found: "Prediction", about: Subject) -> Figure:
    """Each observable with its bands and its data, and beneath it the half-widths, which are often too thin to see."""
    names, record = list(found.values), about.result.data[about.record] if about.result else None
    slow = about.result is not None and is_slow_on_raw(about.result)
    banded = [name for name in names if found.confidence[name]]
    ratios = [height for name in names for height in ([2, 1] if name in banded else [2])]
    figure, axes = new_figure(len(ratios), sharex=True, width=10.0, height_ratios=ratios)
    label, scale = axis_label("time since the first sample" if record else "time", "s", found.times.max())
    order, panels, crossing = np.argsort(found.times), iter(axes[:, 0]), found.crossing
    x, percent = found.times[order] / scale, f"{100 * found.level:g}%"
    for name in names:
        top, bottom = next(panels), next(panels) if name in banded else None
        title, factor = axis_label(name, found.model.unit_of(name), float(np.abs(found.values[name]).max()))
        values = found.values[name].reshape(len(x), -1)[order] / factor
        components = component_names(name, values.shape[1])
        bands = {"true motion": (found.confidence[name], "-"), "new sample": (found.prediction.get(name), "--")}
        for index, component in enumerate(components):
            colour = COLOURS[index % len(COLOURS)]
            top.plot(x, values[:, index], color=colour, linewidth=1.2, label=literal(component))
            for meaning, (band, dashes) in bands.items():
                if band and bottom:
                    low, high = (end.reshape(len(x), -1)[order, index] / factor for end in band)
                    top.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
                    text = None if index else meaning
                    bottom.plot(x, (high - low) / 2, dashes, color=colour, linewidth=1.2, label=text)
        if record is not None and name in record and name != "quaternion":
            elapsed = (record.time - record.time[0]) / scale
            rows = np.flatnonzero(elapsed <= x[-1])[:: 1 + len(record) // _MOST_POINTS]
            dots = top.plot(elapsed[rows], record[name][rows] / factor, ".", color="0.3", markersize=2.5, zorder=1)
            dots[0].set_label("data")
        elif slow and name in ("nutation", "spin_rate"):
            for arc, origin in about.arcs:
                if means := pass_means(arc, name):
                    at, text = (origin + means.time) / scale, None if origin else "measured"
                    top.plot(at[at <= x[-1]], means.value[at <= x[-1]] / factor, ".", color="0.3", label=text)
        if crossing and crossing.observable in components:
            top.axhline(crossing.value / factor, color="0.3", linewidth=0.8, linestyle=":")
            if crossing.time is not None:
                top.plot(crossing.time / scale, crossing.value / factor, "o", color="k", fillstyle="none")
            if crossing.interval and (start := crossing.interval[0]) is not None and start / scale < x[-1]:
                top.axvspan(start / scale, min((crossing.interval[1] or np.inf) / scale, x[-1]), color="0.8", zorder=0)
            if (robust := crossing.robust_interval) and robust != crossing.interval and robust[0] is not None:
                ends = [robust[0] / scale, min((robust[1] or np.inf) / scale, x[-1])]
                top.plot(ends, [crossing.value / factor] * 2, color=COLOURS[1], linewidth=3, label="over all laws")
                if ends[1] == x[-1]:  # it goes on beyond the plot
                    top.plot(ends[1], crossing.value / factor, ">", color=COLOURS[1], markersize=9)
        top.set_ylabel(title)
        top.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        if bottom:
            unit = title[title.rfind(" [") :] if title.endswith("]") else ""
            bottom.set(ylabel=f"± at {percent}{unit}", ylim=(0, None))
            bottom.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes[-1, 0].set_xlabel(label)
    heading = crossing_sentences(crossing, found.level) if crossing else [f"{found.model.label}, predicted"]
    flags = f"\nwarnings: {', '.join(flag.code for flag in found.warnings)}" if found.warnings else ""
    figure.suptitle("\n".join(map(literal, heading)) + flags, fontsize=11)
    return figure


def plan_figure(found: "Plan", motion: "Prediction") -> Figure:
    """The planned times on the motion of each measured observable."""
    sizes = {name: component_names(name, values[0].size) for name, values in motion.values.items()}
    names = [name for name, components in sizes.items() if {name, *components} & set(found.noise)]
    names = names or ["nutation" if "nutation" in sizes else next(iter(sizes))]  # a slow model draws no rates
    figure, axes = new_figure(len(names), sharex=True)
    label, scale = axis_label("time", "s", motion.times.max())
    for panel, name in zip(axes[:, 0], names, strict=True):
        title, factor = axis_label(name, motion.model.unit_of(name), float(np.abs(motion.values[name]).max()))
        for index, curve in enumerate(motion.values[name].reshape(len(motion.times), -1).T / factor):
            colour = COLOURS[index % len(COLOURS)]
            panel.plot(motion.times / scale, curve, color=colour, linewidth=1.2, label=literal(sizes[name][index]))
            marks = np.interp(found.times, motion.times, curve)
            panel.plot(found.times / scale, marks, "o", color="k", fillstyle="none", markersize=5)
        panel.set_ylabel(title)
        if len(sizes[name]) > 1:
            panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    axes[-1, 0].set_xlabel(label)
    figure.suptitle(f"{len(found.times)} planned samples", fontsize=11)
    return figure
