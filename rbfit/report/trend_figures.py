"""How a drift has gone along its record, and its forecast from update to update."""

import numpy as np
from matplotlib.figure import Figure

from rbfit.analysis.forecast.milestones import last_milestone
from rbfit.analysis.forecast.subject import Subject
from rbfit.analysis.passes.trend import time_constants
from rbfit.display.figures import COLOURS, axis_label, dots, new_figure, time_axis
from rbfit.results.drift_figure import draw_history
from rbfit.results.motion import Trajectory
from rbfit.results.nutation import pass_means
from rbfit.results.result import Result
from rbfit.results.text import coast_spins

_OTHER_SPIN = 0.05  # as a share of the lowest


def trend_figure(result: Result) -> Figure | None:
    """The time constant, with each change. None where no drift shows."""
    points = []
    for index, record in enumerate(result.data):
        if (means := pass_means(Subject(result, index), "nutation")) is not None:
            points.append([record.time[0] + means.time, *time_constants(means.time, means.value, means.error)])
    if not points or np.isfinite((found := np.hstack(points))[1]).sum() < 3:
        return None
    (time, value, error), (figure, ((panel,),)) = found, new_figure(1, width=11.0)
    label, scale, offset = time_axis(result.data[0], result.data[-1].time[-1])
    title, factor = axis_label("time constant", "s", float(np.nanmedian(value)))
    panel.errorbar(
        (time - offset) / scale, value / factor, error / factor, color=COLOURS[0], elinewidth=0.7, **dots(len(time))
    )
    for change in result.changes:
        first, middle, last = (result.data[0].time[0] - offset + np.insert(change.interval, 1, change.time)) / scale
        panel.axvspan(first, last, color=COLOURS[1], alpha=0.2, linewidth=0)
        panel.annotate(
            f"{change.what}\nchanges", (middle, 1), xycoords=("data", "axes fraction"), ha="center", va="bottom"
        )
    panel.set(
        xlabel=label, ylabel=title, ylim=(0, min(1.15 * np.nanmax(value + error), 5 * np.nanmedian(value)) / factor)
    )
    return figure


def spin_figure(result: Result) -> Figure | None:
    """The time constant of each coast against its spin, alone and in the joint fit. None at a single spin."""
    if (spins := coast_spins(result)) is None or np.ptp(spins) < _OTHER_SPIN * spins.min():
        return None
    figure, ((panel,),) = new_figure(1, width=11.0)
    (label, scale), (title, factor) = (
        axis_label("spin", "rad/s", spins.max()),
        axis_label("time constant", "s", result.values["time_constant"]),
    )
    alone = np.array(
        [(one.values.get("time_constant"), one.errors.get("time_constant")) for one in result.windows], float
    )
    joint, order = (
        np.array([result.values.get(f"time_constant[{k + 1}]") for k in range(len(spins))], float),
        spins.argsort(),
    )
    panel.errorbar(spins / scale, *alone.T / factor, color=COLOURS[0], label="each coast alone", **dots(len(spins)))
    panel.plot(spins[order] / scale, joint[order] / factor, color=COLOURS[1], linewidth=1.3, label="joint fit")
    panel.set(xlabel=label, ylabel=title, ylim=(0, None))
    panel.legend(frameon=False)
    return figure


def momentum_figure(result: Result) -> Figure:
    figure, axes = new_figure(2, width=11.0, height_ratios=[2, 1], sharex=True)
    for record in range(len(result.data)):
        draw_history(axes[0, 0], axes[1, 0], Trajectory(result, record), "momentum")
    axes[0, 0].legend(frameon=False)
    return figure


def forecasts_figure(result: Result) -> Figure | None:
    """The date of the furthest round angle, as each fit gave it. None before the first update."""
    if not any(one.forecast for one in result.updates) or (now := last_milestone(result)) is None:
        return None
    alike = [one.forecast for one in result.updates if one.forecast and one.forecast.nutation == now.nutation]
    if not alike:
        return None
    label, scale, offset = time_axis(result.data[0], result.data[-1].time[-1])
    made, _, time, low, high = (np.array([*alike, now]).T - offset) / scale
    figure, ((panel,),) = new_figure(1, width=11.0)
    top = 1.1 * max(time.max(), min(high.max(), 3 * time.max()))
    panel.vlines(made, low, np.minimum(high, top), color=COLOURS[0], alpha=0.35, linewidth=5, label="95% over the laws")
    panel.plot(made, time, "o-", color=COLOURS[0], label="by the fitted law")
    unit = label[label.rindex("[") :]
    panel.set(
        xlabel=f"data up to this {label}",
        ylabel=f"{np.degrees(now.nutation):.3g} deg is reached at {unit}",
        ylim=(None, top),
    )
    panel.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    return figure
