"""A record as a figure. Drawing it needs no JAX."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from rbfit.display.figures import axis_label, dots, draw, largest, literal, new_figure, time_axis

if TYPE_CHECKING:
    from rbfit.telemetry.record import Telemetry

_MOST_BARS = 500


def record_figure(record: "Telemetry", windows: Sequence["Telemetry"] = ()) -> Figure:
    """Every channel of a record, with `windows` shaded."""
    figure, axes = new_figure(len(record.channels), sharex=True, width=11.0)
    label, scale, offset = time_axis(record)
    for panel, (name, values) in zip(axes[:, 0], record.channels.items(), strict=True):
        title, factor = axis_label(name, record.unit_of(name), largest(values))
        draw(panel, (record.time - offset) / scale, values / factor, True, **dots(len(record)))
        if name in record.sigma and values.ndim == 1 and len(record) <= _MOST_BARS:
            panel.errorbar((record.time - offset) / scale, values / factor, record.sigma[name] / factor, fmt="none")
        panel.set_ylabel(title)
        for window in windows:
            panel.axvspan(*(window.time[[0, -1]] - offset) / scale, color="0.85", zorder=0)
    axes[-1, 0].set_xlabel(label)
    figure.suptitle(literal(f"{record.name or 'record'}: {len(record)} samples"))
    return figure
