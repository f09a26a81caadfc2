"""Poinsot's construction as a picture."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rbfit.analysis.mechanics.rolling import Rolling
from rbfit.display.figures import COLOURS, ShownFigure

_CIRCLE = np.linspace(0, 2 * np.pi, 241)
_MOST_POINTS = 4000


def poinsot_figure(rolling: Rolling) -> Figure:
    figure = ShownFigure(figsize=(10.5, 5.2), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[1.35, 1])
    _ellipsoid(left, rolling)
    _plane(right, rolling)
    if rolling.warnings:
        figure.suptitle(f"warnings: {', '.join(flag.code for flag in rolling.warnings)}", fontsize=11)
    return figure


def _ellipsoid(panel: Axes, rolling: Rolling) -> None:
    """A parallel projection in principal axes, with what lies behind the ellipsoid drawn faintly."""
    half, polhode = rolling.semi_axes, rolling.polhode @ rolling.axes
    eye, screen = _view(half, polhode)

    def curve(points: np.ndarray, label: str | None = None, behind: float = 0.25, **style: Any) -> None:
        near = (points / half**2) @ eye >= 0
        panel.plot(*np.where(near[:, None], points @ screen.T, np.nan).T, label=label, **style)
        panel.plot(*np.where(near[:, None], np.nan, points @ screen.T).T, alpha=behind, **style)

    across = np.linalg.svd((eye / half)[None])[2][1:]
    ring = np.column_stack([np.cos(_CIRCLE), np.sin(_CIRCLE)])
    panel.fill(*(ring @ across * half @ screen.T).T, facecolor="0.96", edgecolor="0.45", linewidth=0.8)
    for points, separatrix in _polhodes(rolling.moments):
        curve(points * half, behind=0.0, color="0.35" if separatrix else "0.75", linewidth=0.7)
    curve(np.full((1, 3), np.nan), "separatrix", color="0.35", linewidth=0.7)

    reach = max(1.15 * np.linalg.norm(rolling.herpolhode, axis=1).max(), 0.3 * half.min())
    foot = rolling.distance * rolling.normal @ rolling.axes
    disc = (foot + reach * ring @ rolling.plane @ rolling.axes) @ screen.T
    panel.fill(*disc.T, color=COLOURS[2], alpha=0.1, linewidth=0, label="invariable plane at t = 0")
    if rolling.measured is not None:
        points = rolling.measured[:: 1 + len(rolling.measured) // _MOST_POINTS] @ rolling.axes
        size = 3.5 if len(points) < 500 else 2.0
        curve(points, "measured", color=COLOURS[1], linestyle="", marker="o", markersize=size, markeredgewidth=0)
    curve(polhode, "polhode", color=COLOURS[0], linewidth=1.4)
    panel.plot(*screen @ polhode[0], "o", color="black", markersize=4)
    for index, width in enumerate(half):
        direction = np.eye(3)[index] * np.copysign(1.0, eye[index])
        tip = (width + 0.2 * half.max()) * screen @ direction
        panel.plot(*np.column_stack([width * screen @ direction, tip]), color="black", linewidth=0.8)
        shift = 13 * tip / (np.linalg.norm(tip) or 1.0)
        name = f"$\\omega_{index + 1}$"
        panel.annotate(name, tip, xytext=shift, textcoords="offset points", ha="center", va="center")
    widths = ", ".join(f"{width:.3g}" for width in half)
    panel.set_title(f"Energy ellipsoid, semi-axes {widths} rad/s", fontsize=11, pad=16)
    panel.set_aspect("equal")
    panel.margins(0.06)
    panel.set_axis_off()
    panel.legend(loc="upper center", bbox_to_anchor=(0.5, 0.0), ncols=4, frameon=False, fontsize=9)


def _view(half: np.ndarray, polhode: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The direction to the eye, from the side that the polhode is on, and the screen's two axes."""
    long, middle, short = np.argsort(-half)
    eye = np.zeros(3)
    eye[[long, middle, short]] = 0.5, 0.68, 0.54
    eye *= np.where(polhode.mean(axis=0) + 0.2 * polhode[0] < 0, -1, 1)
    eye /= np.linalg.norm(eye)
    right = np.cross(np.eye(3)[short] * np.sign(eye[short]), eye)
    right /= np.linalg.norm(right)
    return eye, np.array([right, np.cross(eye, right)])


def _polhodes(moments: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
    """Polhodes on the unit sphere that the ellipsoid is a stretch of, and whether each is the separatrix.

    There H² / 2T = Σ Iᵢ uᵢ², and each polhode projects along its pole onto an ellipse.
    """
    small, middle, large = np.argsort(moments)
    for pole, opposite in ((small, large), (large, small)):
        near, far = moments[middle] - moments[pole], moments[opposite] - moments[pole]
        if abs(near) <= 1e-9 * moments.max():
            continue
        for size in (0.2, 0.4, 0.6, 0.8, 0.93, 1.0):
            points = np.zeros((len(_CIRCLE), 3))
            points[:, middle], points[:, opposite] = (
                size * np.cos(_CIRCLE),
                size * np.sqrt(near / far) * np.sin(_CIRCLE),
            )
            points[:, pole] = np.sqrt(np.maximum(1 - np.sum(points**2, axis=1), 0))
            yield from ((side * points, size == 1) for side in (1, -1))


def _plane(panel: Axes, rolling: Rolling) -> None:
    radii = np.linalg.norm(rolling.herpolhode, axis=1)
    for radius in (radii.min(), radii.max()):
        panel.plot(radius * np.cos(_CIRCLE), radius * np.sin(_CIRCLE), color="0.7", linewidth=0.7, linestyle="--")
    panel.plot(*rolling.herpolhode.T, color=COLOURS[2], linewidth=1.1)
    panel.plot(*rolling.herpolhode[0], "o", color="black", markersize=4)
    panel.plot(0, 0, "+", color="black")
    panel.set_title(f"Herpolhode, at 2T/H = {rolling.distance:.3g} rad/s", fontsize=11)
    panel.set(aspect="equal", xlabel="rad/s", ylabel="rad/s")
    panel.spines[["top", "right"]].set_visible(False)
