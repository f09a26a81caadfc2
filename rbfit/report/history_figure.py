"""The figure of `rbfit history`."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from rbfit.display.figures import COLOURS, axis_label, dots, largest, literal, new_figure, time_axis
from rbfit.display.text import display_unit
from rbfit.telemetry import Telemetry


def history_figure(history: Telemetry, units: Mapping[str, str]) -> Figure:
    """A panel for each channel, with bars of one sigma."""
    count = len(history.channels)
    figure, panels = new_figure((count + 1) // 2, min(count, 2), width=11.0, sharex=True)
    label, scale, offset = time_axis(history)
    if history.source.epoch is None:  # weeks are hard to read in a file's seconds
        unit, scale = display_unit("s", history.time[-1] - history.time[0])
        label = f"time [{unit}]"
    for panel, (name, values) in zip(panels.flat, history.channels.items(), strict=False):
        text, factor = axis_label(name, units[name], largest(values) if units[name] == "s" else 1.0)
        time, sigma = (history.time - offset) / scale, history.sigma[name] / factor
        panel.errorbar(time, values / factor, sigma, color=COLOURS[0], elinewidth=0.7, **dots(len(time)))
        panel.set_ylabel(text)
        panel.ticklabel_format(axis="y", useOffset=False)
    for panel in panels.flat[count:]:
        panel.set_visible(False)
    for panel in panels.flat[max(count - 2, 0) : count]:
        panel.set_xlabel(label)
        panel.tick_params(labelbottom=True)
    figure.suptitle(literal(f"History of {history.name}"))
    return figure
