"""The figure of a requirement."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from rbfit.display.figures import COLOURS, axis_label, new_figure

if TYPE_CHECKING:
    from rbfit.analysis.operations.requirement import Requirement


def requirement_figure(found: "Requirement") -> Figure:
    figure, ((panel,),) = new_figure(1)
    draws = np.sort(found.draws)
    below, shown = np.linspace(0, 100, len(draws)), slice(len(draws) // 500, len(draws) - len(draws) // 500)
    label, factor = axis_label(f"limit on {found.quantity}", found.unit, abs(found.limit))
    panel.plot(draws[shown] / factor, (100 - below if found.above else below)[shown], color=COLOURS[0])
    panel.axhline(100 * found.level, color="0.3", linewidth=0.7, linestyle="--", label="level")
    panel.plot(found.limit / factor, 100 * found.probability, "o", color=COLOURS[1], label="required")
    panel.set(xlabel=label, ylabel="probability that it is met [%]", ylim=(-3, 103))
    panel.legend(frameon=False)
    return figure
