"""The stability of a body's axes as text."""

from typing import TYPE_CHECKING

from rbfit.display.text import paragraph, table

if TYPE_CHECKING:
    from rbfit.analysis.mechanics.stability import Axis, Stability


def stability_text(found: "Stability") -> str:
    largest = 1.0 if found.absolute else max(axis.moment for axis in found.axes)
    rows = [
        (
            number,
            f"{axis.moment / largest:.5g}",
            ", ".join(f"{round(part, 3) + 0.0:g}" for part in axis.direction),
            axis.rigid,
            axis.dissipative,
        )
        for number, axis in enumerate(found.axes, 1)
    ]
    details = [(number, *_response(axis), _lyapunov(axis, largest)) for number, axis in enumerate(found.axes, 1)]
    moment = "moment [kg m^2]" if found.absolute else "moment / largest"
    return "\n\n".join(
        [
            f"A steady spin of {found.spin:.5g} rad/s about each principal axis",
            table(("axis", moment, "direction", "rigid", "with dissipation"), rows, "<>"),
            table(("axis", "eigenvalues [1/s]", "a small disturbance", "conserved V = H^2 - 2 I T"), details),
            *(paragraph(note, "note: ") for note in found.notes),
        ]
    )


def _response(axis: "Axis") -> tuple[str, str]:
    if axis.frequency:
        return f"0, ±{axis.frequency:.5g}i", f"wobbles at {axis.frequency:.5g} rad/s"
    if axis.growth_rate:
        return f"0, ±{axis.growth_rate:.5g}", f"grows by e in {1 / axis.growth_rate:.5g} s"
    return "0, 0, 0", "stays as it is" if axis.rigid == "neutral" else "grows in proportion to time"


def _lyapunov(axis: "Axis", largest: float) -> str:
    terms = [f"{value / largest**2:.4g} w{number}^2" for number, value in enumerate(axis.lyapunov, 1) if value]
    return " + ".join(terms).replace("+ -", "- ") or "0"
