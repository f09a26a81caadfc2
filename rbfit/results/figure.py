"""A fit as a figure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rbfit.display.figures import COLOURS, axis_label, dots, draw, literal, new_figure, time_axis
from rbfit.errors import InputError
from rbfit.models.base import Model
from rbfit.models.integration.simulation import simulate
from rbfit.results.findings import Findings
from rbfit.results.text import headline
from rbfit.telemetry import Telemetry

_MOST_WINDOWS = 8


def fitted_curve(model: Model, record: Telemetry) -> tuple[np.ndarray, Mapping[str, Any]]:
    elapsed = np.linspace(0, record.time[-1] - record.time[0], 4000)
    return record.time[0] + elapsed, simulate(model, elapsed, tolerance=1e-8)


def _continuous(name: str, values: np.ndarray, guide: np.ndarray) -> np.ndarray:
    """q and −q are one attitude; show the sign that lies nearer to `guide`."""
    return (
        values * np.where(np.sum(values * guide, axis=1, keepdims=True) < 0, -1, 1) if name == "quaternion" else values
    )


def _residual_slices(result: Findings) -> list[slice]:
    ends = np.cumsum([0, *map(len, result.data)])
    return [slice(start, stop) for start, stop in zip(ends[:-1], ends[1:], strict=True)]


def fit_figure(result: Findings) -> Figure:
    """Data, fit and residuals: two rows for each channel, and a column for each window."""
    if not result.values:
        raise InputError(f"this fit failed, so there is nothing to draw: {result.warnings[0].message}")
    count, names = min(len(result.data), _MOST_WINDOWS), list(result.residuals)
    figure, axes = new_figure(
        2 * len(names),
        count,
        width=max(9.0, 2.6 * count),
        sharex="col",
        sharey="row",
        height_ratios=[2, 1] * len(names),
    )
    for column, (record, model, rows) in enumerate(
        list(zip(result.data, result.models, _residual_slices(result), strict=True))[:count]
    ):
        label, scale, offset = time_axis(record)
        x, (times, curves) = (record.time - offset) / scale, fitted_curve(model, record)
        for row, name in enumerate(names):
            if name not in record.channels:
                continue
            top, bottom = axes[2 * row, column], axes[2 * row + 1, column]
            title, factor = axis_label(
                name, model.unit_of(name), float(np.nanmax(np.abs(result.data[0].channels.get(name, 1.0))))
            )
            nearest = np.asarray(curves[name])[np.minimum(np.searchsorted(times, record.time), len(times) - 1)]
            draw(top, x, _continuous(name, record[name], nearest) / factor, alpha=0.6, **dots(len(record)))
            colour = {"color": COLOURS[1]} if record[name].ndim == 1 else {}
            draw(top, (times - offset) / scale, curves[name] / factor, column == count - 1, linewidth=1.1, **colour)
            miss = result.residuals[name][rows]
            miss_title, miss_factor = axis_label(
                "data − fit",
                "rad" if name == "quaternion" else model.unit_of(name),
                float(np.nanmax(np.abs(result.noise[name]))),
            )
            draw(bottom, x, miss / miss_factor, **dots(len(record)))
            bottom.axhline(0, color="0.3", linewidth=0.7)
            axes[2 * row, 0].set_ylabel(title)
            axes[2 * row + 1, 0].set_ylabel(miss_title)
        axes[-1, column].set_xlabel(label)
    hidden = f" (the first {count} shown)" if count < len(result.data) else ""
    flags = f"\nwarnings: {', '.join(sorted(result.flags))}" if result.flags else ""
    figure.suptitle(literal(headline(result) + hidden) + flags, fontsize=11)
    return figure
