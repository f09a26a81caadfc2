"""What all figures share. Import this only to draw: Matplotlib is slow to load. pyplot is never used."""

import io
import warnings
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rbfit.display.files import PathLike, write_whole
from rbfit.display.text import display_unit, printable
from rbfit.errors import InputError

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MOST_POINTS = 20_000
FORMATS = ("png", "svg", "pdf")


def literal(text: object) -> str:
    """Text that Matplotlib shows as it is, not as mathematics."""
    return printable(text).replace("$", r"\$")


class ShownFigure(Figure):
    """A notebook shows a plain figure only once pyplot has drawn one."""

    def _repr_png_(self) -> bytes:
        return figure_bytes(self)


def new_figure(rows: int, columns: int = 1, *, width: float = 9.0, **options: Any) -> tuple[Figure, np.ndarray]:
    figure = ShownFigure(figsize=(width, 1.4 + 2.2 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for panel in axes.flat:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def figure_bytes(figure: Figure, kind: str = "png") -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(buffer, format=kind, dpi=120)
    return buffer.getvalue()


def save_figure(figure: Figure, path: PathLike) -> None:
    kind = Path(path).suffix.lower().lstrip(".") or "png"
    if kind not in FORMATS:
        raise InputError(f"cannot draw a plot as .{kind}; end its name in {', '.join('.' + f for f in FORMATS)}.")
    write_whole(path, figure_bytes(figure, kind))


def saved(figure: Figure, path: PathLike | None) -> Figure:
    """The figure, written to `path` first if there is one."""
    if path is not None:
        save_figure(figure, path)
    return figure


def axis_label(name: str, unit: str, size: float = 1.0) -> tuple[str, float]:
    """A label with the unit that people see, and that unit's value in SI."""
    shown, factor = display_unit(unit, size)
    return literal(name.replace("_", " ") + (f" [{shown}]" if shown else "")), factor


def draw(panel: Axes, x: np.ndarray, values: np.ndarray, labelled: bool = False, **style: Any) -> None:
    table = np.asarray(values).reshape(len(x), -1)
    rows = np.flatnonzero(~np.isnan(table).all(axis=1))  # the others are another sensor's
    rows = rows[:: 1 + len(rows) // _MOST_POINTS]
    columns = table[rows].T
    for index, column in enumerate(columns):
        if np.isnan(column).all():  # an axis that the sensor lacks
            continue
        label = "xyzw"[index] if labelled and 1 < len(columns) <= 4 else None
        own: dict[str, Any] = {"color": COLOURS[index % len(COLOURS)], "label": label}
        panel.plot(x[rows], column, **own | style)
    if labelled and 1 < len(columns) <= 4 and not np.isnan(columns).all():
        panel.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderpad=0, markerscale=2)


def largest(values: np.ndarray) -> float:
    """The size by which to choose a unit, whatever is missing."""
    return float(np.abs(np.nan_to_num(values)).max())


def dots(count: int) -> dict[str, Any]:
    return {
        "linestyle": "",
        "marker": "o",
        "markersize": 6 if count < 15 else 3 if count < 500 else 1.3,
        "markeredgewidth": 0,
    }


class Timed(Protocol):
    """A record, as far as its time axis goes."""

    @property
    def time(self) -> np.ndarray: ...

    @property
    def source(self) -> Any: ...


def time_axis(record: Timed, until: float | None = None) -> tuple[str, float, float]:
    """A label, and the scale and offset that turn the record's seconds, up to its end or `until`, into its numbers."""
    clock = record.source.clock
    unit, scale = display_unit("s", max(record.time[-1], until or -np.inf) - record.time[0])
    if clock.epoch_ns is None and clock.origin == 0 and record.source.path and (clock.scale > 1 or scale < 3600):
        return literal(f"time [{clock.unit}]"), clock.scale, 0.0
    if clock.epoch_ns is None:
        return f"time [{unit}]", scale, 0.0
    return f"time from {clock.label(record.time[0])} [{unit}]", scale, record.time[0]
