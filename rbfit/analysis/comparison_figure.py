"""The figure of several models over one record."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from rbfit.display.figures import COLOURS, axis_label, dots, draw, largest, literal, new_figure, time_axis
from rbfit.results.figure import fitted_curve

if TYPE_CHECKING:
    from rbfit.analysis.comparison import Comparison

_DASHES = ("-", "--", "-.", ":")


def comparison_figure(comparison: "Comparison") -> Figure:
    """Every fitted model over the first record, and their residuals. Of a vector, the component that varies most."""
    best = comparison.best
    record, name = best.data[0], next(iter(best.residuals))
    measured = record[name].reshape(len(record), -1)
    component = int(np.ma.masked_invalid(measured[:, :3]).var(axis=0).argmax())
    figure, axes = new_figure(2, sharex=True, width=10.0, height_ratios=[3, 2])
    top, bottom = axes[:, 0]
    label, scale, offset = time_axis(record)
    shown = name if measured.shape[1] == 1 else f"{name} {'xyzw'[component]}"
    title, factor = axis_label(shown, record.unit_of(name) or best.model.unit_of(name), largest(measured))
    draw(
        top,
        (record.time - offset) / scale,
        measured[:, component] / factor,
        color="0.55",
        label="data",
        **dots(len(record)),
    )
    for rank, entry in enumerate(entry for entry in comparison.ranking if name in entry.result.residuals):
        style: dict[str, Any] = {
            "color": COLOURS[rank % len(COLOURS)],
            "linestyle": _DASHES[rank % len(_DASHES)],
            "linewidth": 1.3,
            "zorder": 20 - rank,
        }
        times, curves = fitted_curve(entry.result)[name]
        curve = curves.reshape(len(times), -1)[:, component]
        draw(
            top,
            (times - offset) / scale,
            curve / factor,
            label=literal(f"{entry.model} (ΔBIC {entry.delta_bic:.1f})"),
            **style,
        )
        miss = entry.result.residuals[name][: len(record)].reshape(len(record), -1)[:, component]
        draw(bottom, (record.time - offset) / scale, miss / factor, False, **style | {"linewidth": 0.8})
    top.set_ylabel(title)
    top.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    bottom.set(
        xlabel=label,
        ylabel=axis_label("data − fit", record.unit_of(name) or best.model.unit_of(name), largest(measured))[0],
    )
    figure.suptitle(literal(f"Models fitted to {record.name or 'the record'}"))
    return figure
