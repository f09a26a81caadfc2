"""A fit as a figure."""

import numpy as np
from matplotlib.figure import Figure

from rbfit.display.figures import COLOURS, axis_label, dots, draw, largest, literal, new_figure, time_axis
from rbfit.errors import InputError
from rbfit.guides.guide import guide_for
from rbfit.models.integration.simulation import simulate
from rbfit.results.drift_figure import drift_figure
from rbfit.results.findings import Findings
from rbfit.results.passes import is_slow_on_raw
from rbfit.results.text import headline, residual_unit

_MOST_WINDOWS = 8
_MOST_SWINGS, _FEW_SWINGS = 30, 4  # a plot of more than the first gets a close-up of the second
_DWARFED = 4.0  # the range of all axes over the widest of one
_ALL = slice(None)


def fitted_curve(result: Findings, index: int = 0, rows: slice = _ALL) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The times and the fitted values of each channel of one record: dense, unless only the samples have a phase."""
    record, residuals = result.data[index], result.residuals_of(index)
    names, time = [name for name in residuals if name in record], record.time[rows]
    if is_slow_on_raw(result) or guide_for(result.setup).by_balance(record.channels):
        return {name: (time, (record[name] - residuals[name])[rows]) for name in names}
    times = np.linspace(time[0], time[-1], 4000)
    motion = simulate(result.models[index], times - record.time[0], tolerance=1e-8)
    return {name: (times, np.asarray(motion[name])) for name in names}


def _close_up(result: Findings) -> slice | None:
    """A few swings from the middle of a single record that has too many to tell apart."""
    if len(result.data) > 1:
        return None
    curves = [curve.reshape(len(times), -1) for times, curve in fitted_curve(result).values()]
    swings = max(np.sum(np.diff(curve > curve.mean(axis=0), axis=0), axis=0).max() for curve in curves) / 2
    count = len(result.data[0])
    half = max(int(_FEW_SWINGS * count / max(swings, 1) / 2), 6)
    return slice(count // 2 - half, count // 2 + half) if swings > _MOST_SWINGS and count > 4 * half else None


def _continuous(name: str, values: np.ndarray, guide: np.ndarray) -> np.ndarray:
    """q and −q are one attitude; show the sign that lies nearer to `guide`."""
    return (
        values * np.where(np.sum(values * guide, axis=1, keepdims=True) < 0, -1, 1) if name == "quaternion" else values
    )


def _steady_part(result: Findings, name: str, factor: float) -> np.ndarray:
    """In the plot's unit, the round offset of each axis, where that would dwarf the wobble. Otherwise zero."""
    values = np.ma.masked_invalid(np.concatenate([one[name] for one in result.data if name in one])) / factor
    swing = np.ma.ptp(values, axis=0).max()
    if values.ndim == 1 or name == "quaternion" or not 0 < _DWARFED * swing < np.ma.ptp(values):
        return np.zeros(())
    middle = np.ma.median(values, axis=0).filled(0.0)
    return np.where(np.abs(middle) > swing, middle.round(-int(np.floor(np.log10(swing)))), 0.0)


def fit_figure(result: Findings) -> Figure:
    if not result.values:
        raise InputError(f"this fit failed, so there is nothing to draw: {result.warnings[0].message}")
    slow = is_slow_on_raw(result)
    figure = drift_figure(result) if slow else _windows_figure(result)
    hidden = f" (the first {_MOST_WINDOWS} shown)" * (len(result.data) > _MOST_WINDOWS and not slow)
    flags = f"\nwarnings: {', '.join(sorted(result.flags))}" if result.flags else ""
    figure.suptitle(literal(headline(result) + hidden) + flags, fontsize=11)
    return figure


def _windows_figure(result: Findings) -> Figure:
    """Data, fit and residuals: two rows for each channel, and a column for each window."""
    columns, names = [(index, _ALL) for index in range(min(len(result.data), _MOST_WINDOWS))], list(result.residuals)
    if close_up := _close_up(result):
        columns.append((0, close_up))
    count, shared = len(columns), {"sharex": "col", "sharey": "row", "height_ratios": [2, 1] * len(names)}
    figure, axes = new_figure(2 * len(names), count, width=max(11.0 if close_up else 9.0, 2.6 * count), **shared)
    for column, (index, rows) in enumerate(columns):
        record = result.data[index]
        (label, scale, offset), time = time_axis(record), record.time[rows]
        x, marks = (time - offset) / scale, dots(len(time))
        for name, (times, curve) in fitted_curve(result, index, rows).items():
            top, bottom = axes[2 * names.index(name) :][:2]
            unit, size = residual_unit(result, name), max(largest(one[name]) for one in result.data if name in one)
            title, factor = axis_label(name, "" if name == "quaternion" else unit, size)
            if (steady := _steady_part(result, name, factor)).any():
                title += f"\nless ({', '.join(f'{part:g}' for part in steady)})"
            nearest = curve[np.minimum(np.searchsorted(times, time), len(times) - 1)]
            seen = _continuous(name, record[name][rows], nearest)
            draw(top[column], x, seen / factor - steady, alpha=0.6, **marks)
            colour = {"color": COLOURS[1]} if record[name].ndim == 1 else {}
            curve = np.where(
                np.isnan(record[name]).all(axis=0), np.nan, curve / factor - steady
            )  # only the measured axes
            width = 0.4 if close_up and not column else 1.1
            draw(top[column], (times - offset) / scale, curve, column == count - 1, linewidth=width, **colour)
            miss_title, miss_factor = axis_label("data − fit", unit, result.rms[name])
            draw(bottom[column], x, result.residuals_of(index)[name][rows] / miss_factor, **marks)
            bottom[column].axhline(0, color="0.3", linewidth=0.7)
            top[0].set_ylabel(title)
            bottom[0].set_ylabel(miss_title)
        axes[-1, column].set_xlabel(label if count < 4 else label.replace("time from ", "from\n"))
    if close_up:
        axes[0, 1].set_title("Close up", fontsize=10, loc="left")
    return figure
