"""The figure of a set of intervals."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from rbfit.display.figures import COLOURS, axis_label, literal, new_figure

if TYPE_CHECKING:
    from rbfit.analysis.intervals.methods import Intervals


def intervals_figure(found: "Intervals") -> Figure:
    """Each quantity with its interval, beside the one that its error bar gives, and any draws."""
    result, columns = found.result, min(len(found.bounds), 3) or 1
    figure, axes = new_figure(-(-len(found.bounds) // columns) or 1, columns, width=2.0 + 3.0 * columns)
    for panel, (name, ends) in zip(axes.flat, found.bounds.items(), strict=False):
        label, factor = axis_label(name, result.units[name], abs(result.values[name]))
        value, height = result.values[name] / factor, panel.get_xaxis_transform()
        draws = np.ravel(found.draws.get(name, ())) / factor
        if (draws := draws[np.isfinite(draws)]).size and np.ptp(draws) > 1e-12 * abs(value):
            panel.hist(draws, 30, color="0.8")
        panel.axvline(value, color="0.3", linewidth=0.8)
        linear = None if result.errors[name] is None else result.interval(name, found.level)
        for index, (kind, pair) in enumerate({found.method: ends, "from the error bar": linear}.items()):
            if pair is not None:
                places = [value if end is None else end / factor for end in pair]
                style = {"color": COLOURS[index], "transform": height}
                panel.plot(places, [0.6 - 0.2 * index] * 2, linewidth=2.5, label=kind, **style)  # type: ignore[arg-type]
        for side, end in enumerate(ends or ()):
            if end is None:
                place = {"x": 0.02 + 0.96 * side, "y": 0.7, "ha": ("left", "right")[side]}
                panel.text(s="no limit", color=COLOURS[0], transform=panel.transAxes, **place)  # type: ignore[arg-type]
        panel.set(xlabel=label, yticks=[])
        panel.locator_params(axis="x", nbins=4)
        panel.spines["left"].set_visible(False)
    for panel in axes.flat[len(found.bounds) :]:
        panel.set_visible(False)
    lines = {line.get_label(): line for panel in axes.flat for line in panel.get_legend_handles_labels()[0]}
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(literal(f"{100 * found.level:g}% intervals of {result.model.label}"), fontsize=11)
    return figure
