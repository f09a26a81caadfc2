"""What a fit of passes has found in its record: changes, outliers, noise in the links, and passes that look wrong."""

from collections.abc import Iterator, Sequence

import numpy as np

from rbfit.display.text import quantity_text
from rbfit.fitting.checks.check import Check, Fit
from rbfit.fitting.passes.problem import PassProblem
from rbfit.fitting.passes.segments import ANGLE, LOG_SPIN, SHAPE, moments_of
from rbfit.fitting.passes.state import State
from rbfit.guides.drift.rates.harmonics import FEWEST
from rbfit.models.drift.base import ROUGH_AVERAGE
from rbfit.models.parameters import Known
from rbfit.results.result import Flag
from rbfit.results.student import coverage_factor
from rbfit.telemetry import Telemetry
from rbfit.telemetry.grouping import pass_rows

_NAMED = 3
_SURE = 0.998
_TAILS = 4  # degrees of freedom of the steps that real torques make
_NOISY = 0.2  # of the spin
_WANDERS = {
    "offset": "the gyro's bias differs from pass to pass by {:.2g}% of the spin",
    "drift": "the gyro's bias drifts by {:.2g}% of the spin over the record",
    "distortion": "the wobble of each pass is bent by {:.2g}%, as by a torque",
    "jitter": "the state scatters from pass to pass by {:.2g}% of the momentum",
    "kicks": "an unknown torque moves the momentum by {:.2g}% over the record",
    "braking": "the spin-down is uneven by {:.2g}% of the momentum",
    "pace": "the pace of the loss of energy wanders by {:.2g}%",
}


def _findings(fit: Fit) -> Iterator[Flag | str]:
    problem = fit.problem
    assert isinstance(problem, PassProblem) and fit.found.links is not None
    state, segments = problem.state, problem.state.segments
    yield from _changes(problem)
    if not segments.has_sigma and state.linear.noise.axes.min() > _NOISY * segments.spin:
        yield Flag("check_input", "These rates show no steady spin above their noise. Check the columns (--column).")
    for record in segments.records:
        yield from (Flag("check_input", message) for message in (*_short(record), *_repeated(record)))
    yield from _strays(state)
    yield from _averaging(fit)
    steps = -np.diff(_odds(state)[0])[np.diff(state.arcs.arc) == 0]
    if (fit.estimates.uncertain.active & (state.arcs.roles == "damping")).any() or _are_rises(steps):
        yield Flag(
            "check_input",
            "The energy rises, for its angular momentum, and no loss inside a body can do that. Check the order of "
            "the times, and for a reversed gyro axis (--column rates=wx,-wy,wz). If control, a wheel or a torque "
            "drives the motion, the damping means nothing.",
        ).with_figures(rise=float(steps.sum()))
    if count := state.linear.noise.outliers(segments):
        values = int(np.count_nonzero(segments.given))
        message = f"{count} of {values} values lie too far from the fit to be noise, and are left out."
        yield Flag("outliers", message).with_figures(count=count, values=values)
    if found := [_WANDERS[kind].format(100 * size) for kind, size in fit.found.links.sizes.items()]:
        shown = _listed(found, ", that ")
        yield f"The record shows that {shown}. The estimates and their errors take that to be random."


def _averaging(fit: Fit) -> Iterator[Flag | str]:
    """How far the average is off for the parts, and whether the torques leave the craft a spinner at all."""
    problem = fit.problem
    assert isinstance(problem, PassProblem)
    state, factor = problem.state, problem.coordinates.varied.get("loss_factor")
    if isinstance(factor, Known) and problem.given.values()["loss_factor"] is None:
        share = f"{float(f'{100 * factor.error:.1g}'):g}%"
        if factor.error > ROUGH_AVERAGE:
            yield Flag(
                "averaging",
                f"The average over the wobble may have the parts' loss wrong by {share}: they are heavy beside the "
                "hub, they do not settle, or the drift is fast. Fit a few passes at the full rate (--model rigid).",
            ).with_figures(error=float(factor.error))
        else:
            yield f"Averaging has the parts' loss right to about {share}, and the errors include that."
    course, sizes = state.trial.detail, state.segments.loads.torques.values()
    spin, moments = np.exp(course.places[-1, LOG_SPIN, -1]), moments_of(course.places[-1, SHAPE, -1])
    wobble = spin * np.sqrt(np.abs(np.prod(1 / moments[:2] - 1)))
    if (
        error := float(np.linalg.norm(list(sizes))) / (np.exp(course.scales[-1, -1]) * spin * wobble + 1e-300)
    ) > ROUGH_AVERAGE:
        yield Flag(
            "averaging",
            f"The torques change the momentum by {min(error, 1.0):.0%} in each radian of the wobble, so the craft is "
            "hardly a free spinner. Fit a pass at the full rate (--model rigid --window ...).",
        ).with_figures(error=error)


def _odds(state: State) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ln tan of the energy's angle, which any loss raises: each segment's, its error, and the course's."""
    own = (state.linear.places + state.solution.steps[..., -1])[:, ANGLE]
    angles = np.clip([own, state.trial.detail.places[:, ANGLE, -1]], 1e-9, np.pi / 2 - 1e-9)
    clearness = np.linalg.norm(state.likelihood.roots[..., ANGLE], axis=1) * np.sin(2 * angles[0]) / 2
    return np.log(np.tan(angles[0])), 1 / (clearness + 1e-100), np.log(np.tan(angles[1]))


def _strays(state: State) -> Iterator[Flag]:
    """Steps that the links have taken for noise, though they are far beyond the others."""
    (own, error, course), within = _odds(state), np.flatnonzero(np.diff(state.arcs.arc) == 0)
    sizes = np.abs(np.diff(own - course) / np.hypot(error[1:], error[:-1]))[within]
    if len(sizes) > _TAILS:
        limit = coverage_factor(1 - (1 - _SURE) / len(sizes), _TAILS) * max(float(np.median(sizes)) * 1.5, 1.0)
        if len(times := state.segments.time[state.segments.starts[within[sizes > limit] + 1]] - state.segments.time[0]):
            message = f"The energy is out of line before t = {_listed(list(map(_rounded, times)), ', ')}. "
            yield Flag("check_input", message + "Look there for a pass with the wrong date.").with_figures(
                time=times[0]
            )


def _are_rises(steps: np.ndarray) -> bool:
    """Whether the steps go upwards beyond what a random walk would, which the links might take them for."""
    freedom = len(steps) - 1
    return freedom > 1 and bool(steps.mean() > coverage_factor(_SURE, freedom) * steps.std() / np.sqrt(freedom))


def _changes(problem: PassProblem) -> Iterator[Flag]:
    if not problem.changes:
        return
    first = problem.records[0]

    def when(seconds: float) -> str:
        return first.source.clock.label(round(first.time[0] + seconds)) if first.source.epoch else _rounded(seconds)

    def between(interval: tuple[float, float]) -> str:
        return f"between {when(interval[0])} and {when(interval[1])}"

    told = _listed([f"the {change.what} changes {between(change.interval)}" for change in problem.changes])
    message = f"{told[0].upper()}{told[1:]}. The estimates and the forecast are those after "
    yield Flag("changed", message + ("that." if len(problem.changes) == 1 else "the last change.")).with_figures(
        count=len(problem.changes), time=problem.changes[-1].time
    )
    if jumps := [change for change in problem.changes if change.what == "momentum"]:
        yield Flag(
            "check_input",
            f"The momentum or the energy jumps {_listed([between(change.interval) for change in jumps])}, as at a "
            "manoeuvre. If nothing was fired, look there for a pass with the wrong date.",
        ).with_figures(time=jumps[-1].time)


def _named(record: Telemetry, passes: Sequence[slice], index: int) -> str:
    return f"pass {index + 1} (t = {_rounded(record.time[passes[index].start] - record.time[0])})"


def _rounded(seconds: float) -> str:
    return quantity_text(float(f"{seconds:.4g}"), "s")


def _short(record: Telemetry) -> Iterator[str]:
    passes = pass_rows(record.time)
    counts = np.add.reduceat(np.isfinite(record.rates).any(axis=1).astype(int), [rows.start for rows in passes])
    if 0 < 2 * len(short := np.flatnonzero(counts <= 3)) <= np.count_nonzero(counts >= FEWEST) + 1 and len(passes) > 1:
        sizes = ("no samples", "one sample", "two samples", "three samples")
        named = _listed([f"{_named(record, passes, index)} has {sizes[counts[index]]}" for index in short.tolist()])
        yield f"Some passes are too short to show a wobble: {named}. What is there is used; check the download."


def _repeated(record: Telemetry) -> Iterator[str]:
    first: dict[bytes, int] = {}
    passes, repeats = pass_rows(record.time), []
    for index, rows in enumerate(passes):
        opening = record.rates[rows][:FEWEST]
        # A steady spin may well repeat its few digits.
        varied = len(np.unique(opening[np.isfinite(opening)])) > 1.5 * FEWEST
        if varied and (earlier := first.setdefault(opening.tobytes(), index)) != index:
            repeats.append(f"{_named(record, passes, index)} repeats {_named(record, passes, earlier)}")
    if repeats:
        yield f"The same rates appear under two dates: {_listed(repeats)}. Remove the copy, or leave it out (--window)."


def _listed(items: Sequence[str], joint: str = "; ") -> str:
    return joint.join(items[:_NAMED]) + (f"; and {len(items) - _NAMED} more" if len(items) > _NAMED else "")


PASSES = Check(lambda fit: isinstance(fit.problem, PassProblem), _findings)
