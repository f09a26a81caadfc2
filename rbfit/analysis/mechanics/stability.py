"""The stability of a steady spin about each principal axis."""

from dataclasses import dataclass
from itertools import permutations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jax import Array

from rbfit.analysis.mechanics.dual_spin import steady_spin
from rbfit.analysis.mechanics.free_body import FreeBody, free_body
from rbfit.analysis.mechanics.nutation import Damping, damping_of, unforced
from rbfit.compiling.programs import run
from rbfit.display.files import PathLike
from rbfit.display.text import paragraph, quantity_text, table, with_warnings
from rbfit.errors import InputError
from rbfit.models.base import Model
from rbfit.models.bodies.body import Body
from rbfit.models.drift.averaged import AveragedBody
from rbfit.models.drift.base import SlowModel
from rbfit.models.integration.simulation import complete
from rbfit.models.parts.rotor import Rotor
from rbfit.quantities import in_si
from rbfit.results.findings import plain
from rbfit.results.motion import Trajectory
from rbfit.results.result import Flag, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EQUAL = 1e-12  # the relative difference below which two moments are the same
_APART = 3.0  # standard errors


class Axis(NamedTuple):
    """A steady spin about one principal axis. The verdicts are "stable", "unstable" or "neutral".

    `lyapunov` holds the cⱼ of the conserved V = H² − 2 I T = Σ cⱼ ωⱼ², in principal axes. If those of the two other
    axes have one sign, V bounds every disturbance. "neutral" is a spin that stays steady, but not about a set axis.
    With a rotor, I is H/ω, the ωⱼ are disturbances, and the verdict is "none" where no steady spin lies near the axis.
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
    damping: tuple[Damping, ...] = ()  # for each axis about which a craft that loses energy can wobble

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
        damping = plain([one._asdict() for one in self.damping])
        remarks = {"notes": list(self.notes), "warnings": [flag._asdict() for flag in self.warnings]}
        return {"spin": self.spin, "absolute": self.absolute, "axes": axes, "damping": damping, **remarks}

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw each axis's eigenvalues under its verdicts, and save the figure if a path is given."""
        from rbfit.analysis.mechanics.figures import stability_figure  # Matplotlib is slow to import
        from rbfit.display.figures import saved

        return saved(stability_figure(self), path)

    def __repr__(self) -> str:
        return stability_text(self)


def stability(body: Any, spin: float | None = None) -> Stability:
    """How a steady spin about each principal axis answers a small disturbance, with and without energy loss.

    A disturbance of a spin ω about axis 1 obeys x'' + λ² x = 0, with λ² = ω² (I₁−I₂)(I₁−I₃) / (I₂I₃). The body is taken
    as free of torques. Its `parts` count as locked, and a rotor of momentum h along the axis puts I₁ + h/ω in the place
    of I₁. For a body that loses energy, `damping` has the time constant of the nutation, with its sensitivities.

    Args:
        body: three principal moments, a 3 × 3 tensor, a model of a body, or a fit's result.
        spin: in rad/s. By default the size of the body's initial rates, or else 1. With a rotor its sign counts, and
            it may be zero.

    >>> import rbfit
    >>> [(axis.rigid, axis.dissipative) for axis in rbfit.stability([2.0, 3.0, 4.0]).axes]
    [('stable', 'unstable'), ('unstable', 'unstable'), ('stable', 'stable')]
    """
    free, model = free_body(body), body.model if isinstance(body, Result) else body
    notes, wheel = _doubts(body) if isinstance(body, Result) else (), np.zeros(3)
    if isinstance(model, Body) and model.parts:
        tensor, wheel = map(np.asarray, run(_locked, None, complete(unforced(model))))
        free = _renewed(free, tensor)
        notes += ("The moments are those of the whole craft, with its parts locked at rest.",) * (
            len(model.parts) > sum(isinstance(part, Rotor) for part in model.parts)
        )
    if isinstance(model, Body) and model.torques:
        notes += ("These verdicts are for the body alone. Its torques and wheels can change them.",)
    if isinstance(model, SlowModel) and not isinstance(model, AveragedBody):
        notes += ("For a time constant at this spin, use --model averaged or dissipative.",)
    directions = free.axes * np.sign(free.axes[np.abs(free.axes).argmax(axis=0), range(3)])
    senses = np.ones(3)
    if (spin := in_si(spin, "rad/s", "spin")) is None:
        spin = 1.0 if free.rates is None else float(np.linalg.norm(free.rates)) or float(not wheel.any())
        senses = senses if free.rates is None else np.where(free.rates @ directions < 0, -1.0, 1.0)
    if not (np.ndim(spin) == 0 and np.isfinite(spin) and (spin != 0 or wheel.any())):
        raise InputError(f"spin must be one finite rate that is not zero, not {spin}.")
    if wheel.any():
        axes = [_axis_with_wheel(free.moments, directions, wheel, i, float(spin * senses[i])) for i in range(3)]
        notes += ("With a rotor the sense of the spin counts: see the direction. The loss is taken to be in the hub.",)
    else:
        axes = [_axis(free.moments, index, free.axes[:, index], abs(float(spin))) for index in range(3)]
    damping = []
    if about := _lossy(body, model):
        for index, axis in enumerate(axes):
            found = None if axis.rigid == "none" else damping_of(about, index + 1, axis.direction, abs(float(spin)))
            damping += [found] if found else []
            if axis.dissipative == "stable" and (found is None or found.rate > 0):  # the parts give way
                axes[index] = axis._replace(dissipative="unstable")
    warnings = body.warnings if isinstance(body, Result) else ()
    return Stability(tuple(axes), float(spin), free.absolute, notes, warnings, tuple(damping))


def _locked(_: None, body: Model) -> tuple[Array, Array]:
    assert isinstance(body, Body)
    interior = body.interior()
    return interior.locked_inertia(), interior.stored


def _renewed(hub: FreeBody, tensor: np.ndarray) -> FreeBody:
    """The whole craft's principal moments, numbered by the hub's axes that lie nearest."""
    moments, axes = np.linalg.eigh(own := hub.axes.T @ tensor @ hub.axes)
    if np.abs(own - np.diag(own.diagonal())).max() <= _EQUAL * moments.max():
        return hub._replace(moments=own.diagonal())
    order = list(max(permutations(range(3)), key=lambda order: np.abs(axes[range(3), order]).sum()))
    return hub._replace(moments=moments[order], axes=hub.axes @ axes[:, order])


def _lossy(given: object, model: object) -> Trajectory | None:
    """The craft, if it loses energy inside and has all the values that say how."""
    if not (isinstance(model, AveragedBody) or (isinstance(model, Body) and model.dissipates())):
        return None
    values = (still := unforced(model) if isinstance(model, Body) else model).numeric().values()
    if any(values[name] is None for name in still.needs(())):
        return None
    return Trajectory(given if isinstance(given, Result) else still)


def _axis_with_wheel(moments: np.ndarray, directions: np.ndarray, wheel: np.ndarray, index: int, spin: float) -> Axis:
    if (steady := steady_spin(moments, wheel @ directions, index, spin)) is None:
        zeros = np.zeros(3)
        return Axis(float(moments[index]), directions[:, index], zeros + 0j, 0.0, 0.0, zeros, "none", "none")
    squared, least = float(np.prod(steady.curvatures)), steady.curvatures.min()
    frequency, growth = np.sqrt(max(0.0, squared)), np.sqrt(max(0.0, -squared))
    return Axis(
        float(moments[index]),
        directions @ steady.direction + 0.0,
        np.array([1, -1, 0]) * complex(growth, frequency) + 0.0,
        float(frequency),
        float(growth),
        steady.lyapunov,
        "stable" if squared > 0 else "unstable" if steady.curvatures.any() else "neutral",
        "stable" if least > 0 else "unstable" if least < 0 else "neutral",
    )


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
            *_damping_tables(found.damping),
            *(paragraph(note, "note: ") for note in found.notes),
        ],
        found.warnings,
    )


def _damping_tables(damping: tuple[Damping, ...]) -> list[str]:
    if not damping:
        return []
    rows = [
        (
            one.axis,
            "decays" if one.rate < 0 else "grows" if one.rate else "is not damped",
            quantity_text(one.time_constant, "s", one.error) if one.rate else "-",
            f"{one.frequency:.5g}",
        )
        for one in damping
    ]
    blocks = [table(("axis", "a small nutation", "time constant", "frequency [rad/s]"), rows, "<<>>")]
    for one in damping:
        if one.robust_interval and np.ptp(one.robust_interval) > 2 * _APART * (one.error or 1e-9 * one.time_constant):
            low, high = (quantity_text(float(f"{end:.3g}"), "s") for end in one.robust_interval)
            said = f"About axis {one.axis} that holds for the fitted law. At this spin other laws give "
            blocks.append(paragraph(f"{said}{low} to {high} (95%)."))
    if names := list(dict.fromkeys(name for one in reversed(damping) for name in one.elasticities)):
        shares = [(name, *(f"{one.elasticities.get(name, 0.0):.3f}" for one in damping)) for name in names]
        header = ("% of time constant per % of", *(f"axis {one.axis}" for one in damping))
        blocks.append(table(header, [row for row in shares if any(map(float, row[1:]))], "<>>>"[: len(header)]))
    return blocks


def _response(axis: Axis) -> tuple[str, str]:
    if axis.rigid == "none":
        return "-", "no steady spin near this axis"
    if axis.frequency:
        return f"0, ±{axis.frequency:.5g}i", f"wobbles at {axis.frequency:.5g} rad/s"
    if axis.growth_rate:
        return f"0, ±{axis.growth_rate:.5g}", f"grows by e in {1 / axis.growth_rate:.5g} s"
    return "0, 0, 0", "stays as it is" if axis.rigid == "neutral" else "grows in proportion to time"


def _lyapunov(axis: Axis, largest: float) -> str:
    terms = [f"{value / largest**2:.4g} w{number}^2" for number, value in enumerate(axis.lyapunov, 1) if value]
    return " + ".join(terms).replace("+ -", "- ") or "0"
