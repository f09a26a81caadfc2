"""A record's wheel speeds as a craft's wheels: which way they count, where their log drops out, and a start."""

from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np

from rbfit.errors import InputError
from rbfit.guides.bodies.starts.rates import euler_terms, inertia_values
from rbfit.models.base import Channels, Start
from rbfit.models.bodies.body import Body
from rbfit.models.inertia import MOMENTS, tensor_of
from rbfit.models.parameters import Free, number_of
from rbfit.models.torques.wheels import Wheel, speed_table
from rbfit.numerics.curves import integral
from rbfit.telemetry.cleaning.wheels import answer_to, covered, plain_rows, trusted

B = TypeVar("B", bound=Body)

DRAWN, UNDRAWN = float(np.radians(1.0)), 0.5  # how far a wheel's axis is from the drawing: as a rule, and if freed
_BIAS = 0.05  # of the fastest slew
_SCALE = 0.01
_LAGS = 100  # stretches of a record, over each of which the momentum is balanced for a start
_MOST_REVERSED = 6  # wheels whose senses are tried one by one


class Regression(NamedTuple):
    misfit: float
    tensor: np.ndarray  # with a mean moment of one
    rotor: float  # a wheel's inertia on that scale
    senses: np.ndarray


class WheelLog(NamedTuple):
    speeds: np.ndarray  # sample × wheel, with NaN for what is no speed
    delay: float  # roughly
    lost: np.ndarray  # the rows at which a log has dropped to zero or gone stale
    spikes: int
    regression: Regression


def has_wheels(channels: Channels) -> bool:
    return "wheel_speed" in channels and "rates" in channels and bool(np.nan_to_num(channels["wheel_speed"]).any())


def with_wheels(body: B, time: np.ndarray, channels: Channels) -> B:
    """With a wheel for each column, and the priors on what a drawing and a log leave open."""
    wheels, others = body.all_of(Wheel), [one for one in body.torques if not isinstance(one, Wheel)]
    if not has_wheels(channels):
        if any(wheel.speed is None for wheel in wheels):
            raise InputError(
                "the wheels need their speeds and the body rates, but the record has only "
                f"{', '.join(channels)}. Name the columns with --column wheel_speed=A,B,C (columns=)."
            )
        return body
    count = channels["wheel_speed"].size // len(time)
    wheels = wheels or ([Wheel(axis=axis) for axis in np.eye(3)] if count == 3 else [])
    if len(wheels) != count or any(number_of(wheel.axis) is None for wheel in wheels):
        raise InputError(
            f"the record has {count} wheel speed{'s' * (count > 1)}. Give the axis of each in their order, as in "
            "--wheel=0,0,1 (torques=[rbfit.Wheel(axis=...), ...]), or leave them out with --column wheel_speed=."
        )
    speeds, delay, _, _, found = wheel_log(wheels, time, channels)
    wheels = [
        wheel.filled(
            {
                "speed": speed_table((time, speed)),
                "tilt": wheel.tilt if wheel.tilt is not None else Free(prior=(np.zeros(3), DRAWN)),
            }
            | ({"sense": sense} if wheel.sense is None else {})
        )
        for wheel, speed, sense in zip(wheels, speeds.T, found.senses.tolist(), strict=True)
    ]
    step = float(np.median(np.diff(time[np.isfinite(speeds).any(axis=1)]))) if len(time) > 1 else 1.0
    fastest = np.abs(channels["rates"][plain_rows(channels["rates"])]).max()
    priors = {"bias": (np.zeros(3), _BIAS * fastest + 1e-12), "input_delay": (0.0, max(step, abs(delay)))}
    if "quaternion" in channels:  # a tracker shows the gyro's scale, which would otherwise go into the inertia
        priors["scale"] = np.ones(3), _SCALE
    unsaid = {name: Free(prior=prior) for name, prior in priors.items() if getattr(body, name) is None}
    return body.filled({"torques": (*others, *wheels)}).filled({"input_delay": body.input_delay} | unsaid)


def wheel_log(wheels: list[Wheel], time: np.ndarray, channels: Channels) -> WheelLog:
    """A stall of the log is believed only if the body answers its leaps: a wheel that does stop jolts the body."""
    logged, rates = channels["wheel_speed"].reshape(len(time), -1), channels["rates"]
    axes = np.array([number_of(wheel.axis) for wheel in wheels], float)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    (speeds, stalls, spikes), delay = trusted(logged), answer_to(time, rates, logged).delay
    found, lost = _regression(axes, time, rates, speeds, delay), np.zeros(len(time), bool)
    body = _filled(time, rates, time - delay) @ found.tensor
    stored = found.rotor * (_filled(time, logged, time) * found.senses) @ axes
    for column, own in enumerate(stalls):
        for rows, leaps in own:
            of_body, of_wheels = (np.diff(one[np.array(leaps)], axis=1)[:, 0] for one in (body, stored))
            if np.all(np.linalg.norm(of_body + of_wheels, axis=1) < np.linalg.norm(of_wheels, axis=1) / 2):
                speeds[rows, column] = logged[rows, column]
            else:
                lost[rows] = True
    return WheelLog(speeds, delay, np.flatnonzero(lost), spikes, found)


def _filled(time: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    known = [
        (time[rows], column[rows]) if (rows := np.isfinite(column)).any() else (time, 0 * time) for column in values.T
    ]
    return np.column_stack([np.interp(at, *one) for one in known])


def all_covered(time: np.ndarray, speeds: np.ndarray, at: np.ndarray) -> np.ndarray:
    return np.all([covered(time[np.isfinite(speed)], at) for speed in speeds.T], axis=0)


def _regression(axes: np.ndarray, time: np.ndarray, rates: np.ndarray, speeds: np.ndarray, delay: float) -> Regression:
    """I Δω + Δh_w + ∫ ω × (Iω + h_w) dt = 0 is linear in the inertia. Reversed wheels make that negative."""
    rows = plain_rows(rates)
    rows = rows[all_covered(time, speeds, time[rows] + delay)]
    if len(rows) < 12:
        raise InputError(
            f"only {len(rows)} samples have all three rates and every wheel's speed, and a fit needs 12. Check the "
            "columns and their times with `rbfit inspect`."
        )
    speeds = _filled(time, speeds, time[rows] + delay)
    time, rates, lag = time[rows], rates[rows], max(len(rows) // _LAGS, 2)
    inertial, whole = euler_terms(time, rates, lag)
    stored = speeds[:, None] * axes.T
    stored = stored + integral(time, np.cross(rates[..., None], stored, axis=1))
    inertial, stored = inertial[whole].reshape(-1, 6), (stored[lag:] - stored[:-lag])[whole].reshape(-1, len(axes))
    count, tried = len(axes), []
    for others in product((1.0, -1.0), repeat=count - 1) if count <= _MOST_REVERSED else [(1.0,) * (count - 1)]:
        senses, weights = np.array([1.0, *others]), np.ones(len(stored))
        for _ in range(3):
            entries = np.linalg.lstsq(inertial * weights[:, None], -(stored @ senses) * weights)[0]
            misses = np.abs(inertial @ entries + stored @ senses)
            weights = 1 / np.hypot(1, misses / (3 * np.median(misses) + 1e-300))
        mean = entries[:3].mean() or 1.0
        moments = np.linalg.eigvalsh(tensor := tensor_of(entries / mean))
        if moments[0] > 0:  # that some wheels count otherwise than the rest must be plain
            misfit = misses.mean() / (np.abs(stored @ senses).mean() + 1e-300) * (1 if min(senses) > 0 else 2)
            tried.append(Regression(misfit, tensor, 1 / abs(mean), senses * np.sign(mean)))
    even = np.ptp(rates, axis=0).max() / (np.ptp(speeds, axis=0).max() + np.abs(speeds).max() * 1e-3) + 1e-12
    return min(tried, key=lambda one: one.misfit, default=Regression(1.0, np.eye(3), float(even), np.ones(count)))


def wheel_start(body: Body, time: np.ndarray, channels: Channels) -> Start:
    wheels = body.all_of(Wheel)
    (_, delay, _, _, found), rates = wheel_log(wheels, time, channels), channels["rates"]
    values = inertia_values(body, found.tensor)
    if wheels[0].inertia is not None and not body.mentions(*MOMENTS, "inertia"):
        factor = wheels[0].inertia / found.rotor / np.mean([values[name] for name in MOMENTS])
        values |= {name: values[name] * factor for name in (*MOMENTS, "inertia")}
    mean = np.mean([values[name] for name in MOMENTS] if body.inertia is None else body.inertia[:3])
    own = {"wheel_inertia": mean * found.rotor, "w0": rates[plain_rows(rates)[0]], "input_delay": delay}
    return Start(values | own)
