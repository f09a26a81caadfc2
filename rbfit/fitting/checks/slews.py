"""What a fit has made of its wheels, its star tracker and its logged torque."""

from collections.abc import Iterator

import numpy as np

from rbfit.fitting.checks.check import Check, Fit, listed
from rbfit.fitting.slews.problem import SlewProblem
from rbfit.fitting.slews.track import MeasuredTurn
from rbfit.guides.bodies.wheels import DRAWN
from rbfit.models.bodies.body import Body
from rbfit.models.torques.inputs import KnownInputs
from rbfit.models.torques.wheels import Wheel
from rbfit.results.result import Flag

_ASKEW = 5.0  # times what a drawing is good to


def _of_wheels(fit: Fit) -> Iterator[Flag | str]:
    problem, body = fit.problem, fit.problem.model_at(fit.found.point)
    assert isinstance(problem, SlewProblem) and isinstance(body, Body)
    wheels = dict(enumerate(body.attached(Wheel), 1))
    if turned := [str(number) for number, (wheel, _) in wheels.items() if wheel.sense < 0]:
        which = "every wheel" if len(turned) == len(wheels) else f"wheel {listed(turned)}"
        yield f"The speed of {which} is logged with the opposite sign to its axis, as the rates show. It is reversed."
    priors = {
        k: getattr(problem.coordinates.varied.get(naming("tilt")), "prior", None) for k, (_, naming) in wheels.items()
    }
    if drawn := [number for number, prior in priors.items() if prior is not None and np.all(prior[1] == DRAWN)]:
        yield "The wheels' axes are taken to be as drawn, to a degree; --free wheel_axes leaves them to the data."
        if askew := [str(number) for number in drawn if np.linalg.norm(wheels[number][0].tilt) > _ASKEW * DRAWN]:
            remedy = "Check the order of the columns and of --wheel, or use --free wheel_axes."
            yield Flag("check_input", f"The axis of wheel {listed(askew)} is far from the drawn one. {remedy}")
    exact = ", and the gyro's scale to be exact" * (body.scale is None)
    yield f"All wheels are taken to have one inertia{exact}."
    for axis in problem.idle_axes:
        named = ", ".join(f"{part:.2g}" for part in np.round(axis * np.sign(axis[np.abs(axis).argmax()]), 2) + 0.0)
        message = f"The craft hardly turns about ({named}), so its moment about that axis is open. Slew about it too."
        yield Flag("unidentifiable", message)
    yield from _of_the_logs(problem)
    if any(size for kind, size in problem.sizes.items() if kind != "timing"):
        yield "The momentum wanders, as under a small unknown torque. The estimates and their errors allow for that."
    if jitter := problem.sizes.get("timing", 0.0) * np.median(np.diff(problem.tracks[0].time)):
        yield f"The times of the gyro and the wheels scatter by {jitter:.2g} s, which the errors allow for."


def _of_the_logs(problem: SlewProblem) -> Iterator[Flag | str]:
    for record, rows, track in zip(problem.records, problem.dropouts, problem.tracks, strict=True):
        name = f" of {record.name}" * (len(problem.records) > 1)
        if len(rows):
            yield (
                f"In {len(rows)} rows{name}, the first at {record.source.clock.label(record.time[rows[0]])}, a wheel's "
                "log has dropped to zero or stands still, with a leap that the rates do not show. They are left out."
            )
        if "quaternion" in record:
            yield from _of_the_tracker(track, name)
    if count := problem.spikes + sum(int(np.count_nonzero(one.usable & ~one.kept)) for one in problem.slews):
        values = sum(int(one.usable.sum()) for one in problem.slews)
        message = f"{count} of {values} values lie too far from the fit to be noise, and are left out."
        yield Flag("outliers", message).with_figures(count=count, values=values)


def _of_the_tracker(track: MeasuredTurn, name: str) -> Iterator[str]:
    if (mounting := track.mounting) is not None and mounting.frame_rate:
        yield (
            f"The quaternions{name} refer to a frame that turns at {np.degrees(mounting.frame_rate):.2g} deg/s, as an "
            "orbit's does. They are left out."
        )
    elif mounting is None or not track.piece.any():
        yield f"The quaternions{name} are too few, or do not turn as the rates do, and are left out."
    else:
        cuts = f" Its quaternions are cut where they jump: {len(track.jumps)} times." * bool(len(track.jumps))
        yield f"The attitude{name} is the star tracker's, which also gives the gyro's bias and scale.{cuts}"
        if mounting.is_inverse:
            yield f"The quaternions{name} go from the reference to the body, as the rates show, and are inverted."
        if mounting.angle:
            yield (
                f"The tracker's axes{name} are turned by {np.degrees(mounting.angle):.2g} deg against the gyro's. "
                "The inertia is in the gyro's axes."
            )


def _has_logs(fit: Fit) -> bool:
    return any("torque" in record or "wheel_speed" in record for record in fit.problem.records)


def _of_the_inputs(fit: Fit) -> Iterator[str]:
    body = fit.problem.guide.model
    wheels, logs = (body.all_of(Wheel), body.all_of(KnownInputs)) if isinstance(body, Body) else ([], [])
    if not wheels and any("wheel_speed" in record for record in fit.problem.records):
        yield f"The wheel speeds are left out, since {body.label} has no wheels. Their momentum is taken to be zero."
    if any("torque" in one.tables and one.torque_scale is None for one in logs):
        yield (
            "The logged torque is taken as exact. If the thrust is 3% weaker, the true moments are 3% smaller, and the "
            "record cannot show it. To carry that into the errors, use --set torque_scale=1,1,1+-0.03."
        )


WHEELS = Check(lambda fit: isinstance(fit.problem, SlewProblem), _of_wheels)
LOGGED_INPUTS = Check(_has_logs, _of_the_inputs)
