"""A slow model on raw readings as a figure: the history over the whole record, and one pass close up."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rbfit.display.figures import COLOURS, axis_label, dots, draw, largest, literal, new_figure, time_axis
from rbfit.results.findings import Findings
from rbfit.results.motion import Trajectory
from rbfit.results.nutation import pass_means
from rbfit.results.text import residual_unit
from rbfit.telemetry.grouping import pass_rows

_LEVEL = 0.95
_CLOSE_UP = 150  # samples
_FIT, _DATA = COLOURS[1], COLOURS[0]


def drift_figure(result: Findings) -> Figure:
    channels = list(result.residuals)
    figure, axes = new_figure(2 + 2 * len(channels), 2, width=11.0, height_ratios=[2, 1] * (1 + len(channels)))
    figure.set_figheight(1.0 + 3.7 * (1 + len(channels)))
    for record in range(len(result.data)):
        for column, name in enumerate(("nutation", "spin_rate")):
            draw_history(axes[0, column], axes[1, column], Trajectory(result, record), name)
    axes[0, 0].legend(frameon=False)
    record, rows = max(
        (
            (index, np.r_[rows])
            for index, record in enumerate(result.data)
            for rows in _middle_first(pass_rows(record.time))
        ),
        key=lambda found: min(len(found[1]), _CLOSE_UP),
    )
    grid = axes[0, 0].get_gridspec()
    for row, name in zip(range(2, len(axes), 2), channels, strict=True):
        for unused in axes[row : row + 2, 1]:
            unused.remove()
        top, bottom = axes[row : row + 2, 0]
        top.set_subplotspec(grid[row, :])
        bottom.set_subplotspec(grid[row + 1, :])
        _close_up(top, bottom, result, record, rows[:_CLOSE_UP], name)
    return figure


def _middle_first(passes: list[slice]) -> list[slice]:
    return passes[len(passes) // 2 :] + passes[: len(passes) // 2]


def draw_history(top: Axes, bottom: Axes, motion: Trajectory, name: str) -> None:
    """The band is mostly thinner than the line, so the lower panel shows it again about zero."""
    assert motion.result is not None
    record, first = motion.result.data[motion.record], motion.record == 0
    label, scale, offset = time_axis(motion.result.data[0], motion.result.data[-1].time[-1])
    times = motion.grid(float(np.ptp(record.time)))
    if (curve := motion.curves(times).get(name)) is None:
        return
    title, factor = axis_label(name, motion.model.unit_of(name))
    x, value = (record.time[0] + times - offset) / scale, curve.value / factor
    half = motion.half_width(*motion.error(curve.value, curve.gradient), _LEVEL) / factor
    top.plot(x, value, color=_FIT, linewidth=1.3, label="fit" if first else None)
    band = f"{_LEVEL:.0%} band" if first and np.isfinite(half).any() else None
    top.fill_between(x, value - half, value + half, color=_FIT, alpha=0.25, linewidth=0, label=band)
    bottom.fill_between(x, -half, half, color=_FIT, alpha=0.25, linewidth=0)
    bottom.axhline(0, color=_FIT, linewidth=0.8)
    if means := pass_means(motion, name):
        at, style = (record.time[0] + means.time - offset) / scale, dots(len(motion.result.history or means.time))
        style["color"] = _DATA
        top.plot(at, means.value / factor, label="measured" if first else None, **style)
        bottom.errorbar(at, (means.value - means.fitted) / factor, means.error / factor, elinewidth=0.7, **style)
    if first:
        bottom.sharex(top)
    top.tick_params(labelbottom=False)
    top.set_ylabel(title)
    top.ticklabel_format(axis="y", useOffset=False)
    bottom.set(xlabel=label, ylabel=axis_label("data − fit", motion.model.unit_of(name))[0])


def _close_up(top: Axes, bottom: Axes, result: Findings, index: int, rows: np.ndarray, name: str) -> None:
    record = result.data[index]
    if name not in record:
        return
    measured, miss = record[name][rows], result.residuals_of(index)[name][rows]
    fitted, elapsed = measured - miss, record.time[rows] - record.time[rows[0]]
    label, scale = axis_label("time", "s", elapsed[-1])
    title, factor = axis_label(name, residual_unit(result, name), largest(measured))
    # A line through the fitted values means something only where the samples resolve the wobble.
    steps = np.nan_to_num(np.diff(fitted, axis=0))
    resolved = np.sum(np.diff(steps, axis=0) ** 2) < np.sum(steps**2)
    draw(top, elapsed / scale, measured / factor, not resolved, alpha=0.6, **dots(len(rows)))
    marks = {"linewidth": 1.0} if resolved else {"linestyle": "", "marker": "o", "fillstyle": "none", "alpha": 0.5}
    draw(top, elapsed / scale, fitted / factor, bool(resolved), **marks)
    draw(bottom, elapsed / scale, miss / factor, **dots(len(rows)))
    bottom.axhline(0, color="0.3", linewidth=0.7)
    bottom.sharex(top)
    top.tick_params(labelbottom=False)
    start = record.source.clock.label(record.time[rows[0]])
    top.set_title(
        literal(f"From {start}: data as dots, the fit as {'lines' if resolved else 'rings'}"), fontsize=10, loc="left"
    )
    top.set_ylabel(title)
    bottom.set(xlabel=label, ylabel=f"data − fit{title[title.rfind(' [') :] if title.endswith(']') else ''}")
