"""Figures of how small disturbances grow or decay."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rbfit.display.figures import COLOURS, axis_label, new_figure
from rbfit.display.text import quantity_text

if TYPE_CHECKING:
    from rbfit.analysis.mechanics.linearization import Linearization
    from rbfit.analysis.mechanics.lyapunov import Lyapunov
    from rbfit.analysis.mechanics.stability import Stability


def _eigenvalues(panel: Axes, values: np.ndarray, reach: complex) -> None:
    """On the complex plane out to about `reach`, with the half in which disturbances grow shaded."""
    height = 1.25 * (reach.imag or reach.real or 1.0)
    width = 1.25 * reach.real if reach.real > 1e-9 * height else height
    panel.axvspan(0, width, color=COLOURS[1], alpha=0.08, linewidth=0)
    panel.plot(values.real, values.imag, "x", color=COLOURS[0], markersize=9, markeredgewidth=2)
    panel.set(xlim=(-width, width), ylim=(-height, height), xlabel="growth rate [1/s]")
    panel.locator_params(nbins=5)


def _reach(values: np.ndarray) -> complex:
    return complex(np.abs(values.real).max(initial=0.0), np.abs(values.imag).max(initial=0.0))


def linearization_figure(found: "Linearization") -> Figure:
    figure, axes = new_figure(1, width=6.0)
    _eigenvalues(axes[0, 0], found.eigenvalues, _reach(found.eigenvalues))
    axes[0, 0].set_ylabel("frequency [rad/s]")
    figure.suptitle("Eigenvalues of the linearised motion", fontsize=11)
    return figure


def stability_figure(found: "Stability") -> Figure:
    """The rigid body's eigenvalues for each axis, under its verdicts."""
    figure, axes = new_figure(1, len(found.axes), width=10.0, sharey=True)
    values = [axis.eigenvalues[np.isfinite(axis.eigenvalues)] for axis in found.axes]
    for number, (panel, axis) in enumerate(zip(axes[0], found.axes, strict=True), 1):
        _eigenvalues(panel, values[number - 1], _reach(np.concatenate(values)))
        loss = f"with energy loss: {axis.dissipative}"
        loss += "".join(f" ({quantity_text(one.time_constant, 's')})" for one in found.damping if one.axis == number)
        verdicts = "no steady spin" if axis.rigid == "none" else f"rigid: {axis.rigid}\n{loss}"
        panel.set_title(f"axis {number}\n{verdicts}", fontsize=10)
    axes[0, 0].set_ylabel("frequency [rad/s]")
    figure.suptitle(f"Eigenvalues of a rigid spin at {quantity_text(found.spin, 'rad/s')}", fontsize=11)
    return figure


def lyapunov_figure(found: "Lyapunov") -> Figure:
    figure, axes = new_figure(1, width=8.0)
    panel, (label, scale) = axes[0, 0], axis_label("time", "s", found.times[-1])
    trend = found.growth[-1] + found.exponent * (found.times - found.times[-1])
    panel.plot(found.times / scale, found.growth / np.log(10), color=COLOURS[0], label="disturbance")
    exponent = f"exponent {quantity_text(found.exponent, '1/s', found.error)}"
    panel.plot(found.times / scale, trend / np.log(10), "--", color=COLOURS[1], label=exponent)
    panel.set(xlabel=label, ylabel="growth [powers of ten]")
    panel.legend(frameon=False)
    figure.suptitle("The motion is chaotic" if found.chaotic else "The motion shows no chaos", fontsize=11)
    return figure
