"""The stability of a steady spin about each principal axis."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rbfit.analysis.mechanics.free_body import free_body
from rbfit.display.text import paragraph, table, with_warnings
from rbfit.errors import InputError
from rbfit.models.base import Model
from rbfit.quantities import in_si
from rbfit.results.result import Flag, Result

_EQUAL = 1e-12  # the relative difference below which two moments are the same
_APART = 3.0  # standard errors


class Axis(NamedTuple):
    """A steady spin about one principal axis. The verdicts are "stable", "unstable" or "neutral".

    `lyapunov` holds the cⱼ of the conserved V = H² − 2 I T = Σ cⱼ ωⱼ², in principal axes. If those of the two other
    axes have one sign, V bounds every disturbance. "neutral" is a spin that stays steady, but not about a set axis.
    """

    moment: float
    direction: np.ndarray  # in the sensor's frame
    eigenvalues: np.ndarray  # of the linearised Euler equations, in 1/s
    frequency: float  # of a small wobble in rad/s, or zero
    growth_rate: float  # of a small disturbance in 1/s, or zero
    lyapunov: np.ndarray
    rigid: str
    dissipative: str


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """`axes` has an entry for each principal axis, in the order of the given moments."""

    axes: tuple[Axis, ...]
    spin: float
    absolute: bool  # False where the moments are known only in proportion
    notes: tuple[str, ...]
    warnings: tuple[Flag, ...] = ()  # those of the fit, if a result was given

    def to_dict(self) -> dict[str, Any]:
        axes = [
            axis._asdict()
            | {
                "direction": axis.direction.tolist(),
                "eigenvalues": [{"real": value.real, "imag": value.imag} for value in axis.eigenvalues.tolist()],
                "lyapunov": axis.lyapunov.tolist(),
            }
            for axis in self.axes
        ]
        remarks = {"notes": list(self.notes), "warnings": [flag._asdict() for flag in self.warnings]}
        return {"spin": self.spin, "absolute": self.absolute, "axes": axes, **remarks}

    def __repr__(self) -> str:
        return stability_text(self)


def stability(body: Any, spin: float | None = None) -> Stability:
    """How a steady spin about each principal axis answers a small disturbance, with and without energy loss.

    A disturbance of a spin ω about axis 1 obeys x'' + λ² x = 0, with λ² = ω² (I₁−I₂)(I₁−I₃) / (I₂I₃). The body is taken
    as free of torques.

    Args:
        body: three principal moments, a 3 × 3 tensor, a model of a body, or a fit's result.
        spin: in rad/s. By default the size of the body's initial rates, or else 1.

    >>> import rbfit
    >>> [(axis.rigid, axis.dissipative) for axis in rbfit.stability([2.0, 3.0, 4.0]).axes]
    [('stable', 'unstable'), ('unstable', 'unstable'), ('stable', 'stable')]
    """
    free = free_body(body)
    if (spin := in_si(spin, "rad/s", "spin")) is None:
        spin = 1.0 if free.rates is None else float(np.linalg.norm(free.rates)) or 1.0
    if not (np.ndim(spin) == 0 and np.isfinite(spin) and spin != 0):
        raise InputError(f"spin must be one finite rate that is not zero, not {spin}.")
    axes = tuple(_axis(free.moments, index, free.axes[:, index], abs(float(spin))) for index in range(3))
    notes = _doubts(body) if isinstance(body, Result) else ()
    model = body.model if isinstance(body, Result) else body
    if isinstance(model, Model) and model.components():
        notes += ("These verdicts are for the body alone. Its torques and wheels can change them.",)
    return Stability(axes, float(spin), free.absolute, notes, body.warnings if isinstance(body, Result) else ())


def _axis(moments: np.ndarray, index: int, direction: np.ndarray, spin: float) -> Axis:
    excess = np.where(np.abs(moments - moments[index]) <= _EQUAL * moments.max(), 0.0, moments - moments[index])
    others = np.arange(3) != index
    squared = spin**2 * np.prod(excess[others] / moments[others])
    frequency, growth = np.sqrt(max(0.0, squared)), np.sqrt(max(0.0, -squared))
    # Across a symmetric body the eigenvalues vanish, but a disturbance still walks the spin round the equator.
    rigid = "stable" if squared > 0 else "unstable" if excess.any() else "neutral"
    dissipative = "unstable" if (excess > 0).any() else "stable" if squared > 0 else "neutral"
    return Axis(
        float(moments[index]),
        direction * np.sign(direction[np.abs(direction).argmax()]) + 0.0,
        np.array([1, -1, 0]) * complex(growth, frequency) + 0.0,
        float(frequency),
        float(growth),
        moments * excess,
        rigid,
        dissipative,
    )


def _doubts(result: Result) -> tuple[str, ...]:
    """The verdicts rest on the order of the moments, which a fit may not have settled."""
    notes = []
    if flags := sorted(result.flags & {"not_converged", "poor_fit", "unidentifiable", "multiple_solutions"}):
        notes.append(f"The fit is flagged {', '.join(flags)}, so these moments are in doubt.")
    if {"ratio_min", "ratio_mid"} <= result.values.keys():
        low, middle = (result.values[name] for name in ("ratio_min", "ratio_mid"))
        low_error, middle_error = (result.errors[name] or 0.0 for name in ("ratio_min", "ratio_mid"))
        for pair, gap, error in (
            ("smaller", middle - low, low_error + middle_error),
            ("larger", 1 - middle, middle_error),
        ):
            if gap < _APART * error:
                notes.append(f"The two {pair} moments agree within their errors, so their verdicts may be exchanged.")
    return tuple(notes)


def stability_text(found: Stability) -> str:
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
    return with_warnings(
        [
            f"A steady spin of {found.spin:.5g} rad/s about each principal axis",
            table(("axis", moment, "direction", "rigid", "with dissipation"), rows, "<>"),
            table(("axis", "eigenvalues [1/s]", "a small disturbance", "conserved V = H^2 - 2 I T"), details),
            *(paragraph(note, "note: ") for note in found.notes),
        ],
        found.warnings,
    )


def _response(axis: Axis) -> tuple[str, str]:
    if axis.frequency:
        return f"0, ±{axis.frequency:.5g}i", f"wobbles at {axis.frequency:.5g} rad/s"
    if axis.growth_rate:
        return f"0, ±{axis.growth_rate:.5g}", f"grows by e in {1 / axis.growth_rate:.5g} s"
    return "0, 0, 0", "stays as it is" if axis.rigid == "neutral" else "grows in proportion to time"


def _lyapunov(axis: Axis, largest: float) -> str:
    terms = [f"{value / largest**2:.4g} w{number}^2" for number, value in enumerate(axis.lyapunov, 1) if value]
    return " + ".join(terms).replace("+ -", "- ") or "0"
