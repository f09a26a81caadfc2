"""The figure of a simulated motion."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rbfit.display.figures import axis_label, draw, literal, new_figure
from rbfit.models.base import Model


def trajectory_figure(model: Model, times: np.ndarray, observed: Mapping[str, Any]) -> Figure:
    columns = 1 + (len(observed) > 3)
    figure, axes = new_figure(-(-len(observed) // columns), columns, sharex=True, width=5.0 + 3.5 * columns)
    label, scale = axis_label("time", "s", times[-1])
    for panel, (name, values) in zip(axes.flat, observed.items(), strict=False):
        title, factor = axis_label(name, model.unit_of(name), float(np.abs(values).max()))
        draw(panel, times / scale, np.asarray(values) / factor, True, linewidth=1.2)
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
