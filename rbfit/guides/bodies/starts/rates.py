"""Starts for a full-rate body, from its rates, attitudes or nutation angle."""

from collections.abc import Iterator
from itertools import permutations, product

import numpy as np

from rbfit.errors import InputError
from rbfit.guides.drift.starts import first_angle
from rbfit.models.base import Channels, Start
from rbfit.models.bodies.body import Body
from rbfit.models.inertia import MOMENTS, tensor_of
from rbfit.models.parameters import Value
from rbfit.numerics import rotations
from rbfit.numerics.polhodes import free_rates

_BASIS = tensor_of(np.eye(6)).transpose(2, 0, 1)  # the tensor of each of the six entries
_GYROSCOPIC = np.einsum("iab,ebc->acie", np.cross(np.eye(3)[:, None], np.eye(3)[None]), _BASIS).reshape(9, 18)
_GYROSCOPIC_SLOPES = _GYROSCOPIC.reshape(3, 3, 3, 6) + _GYROSCOPIC.reshape(3, 3, 3, 6).swapaxes(0, 1)
_MOST_SAMPLES = 20_000
_RANDOM_BODIES = 6
_OFF_THE_SEPARATRIX = np.outer([-1, 1], np.geomspace(1e-8, 0.3, 60)).ravel()


def measured_rates(time: np.ndarray, channels: Channels) -> tuple[np.ndarray, np.ndarray]:
    """Complete rows of body rates, from the gyro or else from differences of attitude."""
    name = "rates" if "rates" in channels else "quaternion"
    values = channels[name]
    complete = np.isfinite(values).all(axis=1)
    if not complete.all():
        if complete.sum() >= 4:
            time, values = time[complete], values[complete]
        else:  # axes sampled in turn
            values = np.column_stack([_interpolated(time, column, name) for column in values.T])
    if name == "rates":
        return time, values
    steps = np.diff(time)
    if not np.any(steps > 0):
        raise InputError("attitudes at one instant show no motion; the record needs at least two times.")
    # Noise swamps the turn between close samples, so difference over about a third of a radian.
    lag = 1
    while 16 * lag < len(time):
        if np.median(np.linalg.norm(rotations.turns_between(values[:-lag], values[lag:]), axis=1)) > 0.2:
            break
        lag *= 2
    steps = time[lag:] - time[:-lag]
    usable = (steps > 0) & (steps <= 3 * np.median(steps[steps > 0]))
    turns = rotations.turns_between(values[:-lag][usable], values[lag:][usable])
    return (time[:-lag] + steps / 2)[usable], turns / steps[usable, None]


def _interpolated(time: np.ndarray, column: np.ndarray, name: str) -> np.ndarray:
    present = np.isfinite(column)
    if not present.any():
        raise InputError(f"one component of {name} has no value at all; a body needs all of them. Check --column.")
    return np.interp(time, time[present], column[present])


def swing_length(rates: np.ndarray) -> int:
    """The number of samples in which the wobble at the start turns by about a quarter of its period."""
    swing = _swing(rates)
    while 24 * swing < len(rates):
        rates = rates[: 16 * swing]
        swing = min(swing, _swing(rates))
    return swing


def _swing(rates: np.ndarray) -> int:
    """The lag at which differences stop growing. Unlike an autocorrelation, that sees a wobble on top of a trend."""

    def change(lag: int) -> float:
        stride = 1 + len(rates) // 4096
        difference = rates[lag::stride] - rates[:-lag:stride]
        return float(np.vdot(difference, difference)) / len(difference)

    lag = 2
    if len(rates) > 6:
        noise, whole = change(1), 2 * float(np.ascontiguousarray(rates.T).var(axis=1).sum())
        while 3 * lag < len(rates) and (now := change(lag)) - noise < 0.8 * (whole - noise):
            if now > 4 * noise and change(2 * lag) - noise < 2 * (now - noise):
                break
            lag += 1 + lag // 4
    return lag


def euler_terms(time: np.ndarray, rates: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows that, times the six entries of I, give I Δω + ∫ ω × Iω dt over `lag` samples; and which have no gap."""
    products = (rates[:, :, None] * rates[:, None, :]).reshape(-1, 9)
    steps = np.diff(time)
    integral = np.zeros_like(products)
    np.cumsum((products[1:] + products[:-1]) * (steps[:, None] / 2), axis=0, out=integral[1:])
    rows = (integral[lag:] - integral[:-lag]) @ _GYROSCOPIC
    rows += (rates[lag:] - rates[:-lag]) @ _BASIS.transpose(2, 1, 0).reshape(3, 18)
    gaps = np.concatenate([[0], np.cumsum(steps > 8 * np.median(steps))])
    whole = gaps[lag:] == gaps[:-lag]
    return rows.reshape(-1, 3, 6), whole if whole.any() else ~whole


def regressed_tensor(time: np.ndarray, rates: np.ndarray, lag: int) -> np.ndarray:
    """The tensor that best satisfies Euler's equations, which are linear in it."""
    rows, whole = euler_terms(time, rates, lag)
    rows = rows[whole].reshape(-1, 6)
    # Weigh each tensor by the noise that it lets into the rows; otherwise noise favours a sphere, which lets in least.
    products = np.einsum("bcie,cd,bdif->ef", _GYROSCOPIC_SLOPES, rates.T @ rates / len(rates), _GYROSCOPIC_SLOPES)
    noise = np.diag([2.0, 2.0, 2.0, 4.0, 4.0, 4.0]) + lag * np.median(np.diff(time)) ** 2 * products
    whiten = np.linalg.inv(np.linalg.cholesky(noise)).T
    entries = whiten @ np.linalg.eigh(whiten.T @ (rows.T @ rows) @ whiten)[1][:, 0]
    return tensor_of(entries * np.sign(entries[:3].sum()))


def wobble_tensors(time: np.ndarray, rates: np.ndarray) -> Iterator[np.ndarray]:
    """Tensors from the frequency and shape of a small wobble about a principal axis, for when noise is large."""
    mean = rates.mean(axis=0)
    spin = np.linalg.norm(mean)
    if spin**2 <= rates.var(axis=0).sum() or time[-1] == time[0]:
        return
    across = np.linalg.svd(mean[None])[2][1:]
    across[1] = np.cross(mean / spin, across[0])
    even = np.linspace(time[0], time[-1], len(time))
    wobble = np.column_stack([np.interp(even, time, column) for column in across @ rates.T])
    spectrum = np.fft.rfft(wobble, 8 * len(even), axis=0)
    peak = 1 + np.sum(np.abs(spectrum[1:]) ** 2, axis=1).argmax()
    turn = 2 * np.pi * peak / (8 * len(even) * (even[1] - even[0])) / spin
    ellipse = np.column_stack([spectrum[peak].real, -spectrum[peak].imag])
    directions, (long, short), _ = np.linalg.svd(ellipse)
    shape = max(short / long, 0.05) if long > 0 else 1.0
    turn *= np.sign(np.linalg.det(ellipse)) or 1.0
    # With I₃ = 1: (1 − I₂)/I₁ = turn/shape and (1 − I₁)/I₂ = turn·shape.
    if abs(1 - turn**2) > 1e-6:
        moments = np.array([1 - turn * shape, 1 - turn / shape, 1 - turn**2]) / (1 - turn**2)
        axes = np.column_stack([across.T @ directions, mean / spin])
        yield (axes * moments) @ axes.T


def rigid_starts(body: Body, time: np.ndarray, channels: Channels) -> Iterator[Start]:
    """Inertia from the data, by ever less likely routes, each with the first rates and attitude."""
    at, rates = measured_rates(time, channels)
    rates = body.corrected(at, rates) if "rates" in channels else rates
    swing = swing_length(rates)
    stride = max(1, swing // 100)
    at, rates, swing = at[::stride][:_MOST_SAMPLES], rates[::stride][:_MOST_SAMPLES], swing // stride
    common: dict[str, Value] = {"w0": _first_rates(at, rates, swing)}
    if "quaternion" in channels:
        attitudes = channels["quaternion"]
        common["attitude0"] = rotations.rotation_vectors(attitudes[np.isfinite(attitudes).all(axis=1).argmax()])

    def start(tensor: np.ndarray, swings: float) -> Start:
        horizon = at[min(max(int(swings * swing), 12), len(at) - 1)]
        values = hub_values(body, tensor, common["w0"]) | common
        return Start(values, horizon if horizon < at[-1] or len(at) == _MOST_SAMPLES else np.inf)

    if len(at) < 4:
        yield start(np.diag([2.0, 3.0, 4.0]), np.inf if len(at) < 1 else 4)
        return
    lag = max(1, min(swing // 2, len(at) // 6))
    early = slice(0, 24 * swing)  # before dissipation or a torque has changed the motion much
    first = regressed_tensor(at[early], rates[early], lag)
    yield start(first, 2)
    for tensor in wobble_tensors(at[: 400 * swing], rates[: 400 * swing]):
        yield start(tensor, 40)
    whole = regressed_tensor(at, rates, lag)
    yield start(whole, 1)
    yield start(whole, 4)
    yield start(whole, 16)
    for flipping in _through_a_flip(at[: 8 * swing], rates[: 8 * swing], whole):
        base = start(whole, 8)
        yield Start(base.values | {"w0": flipping}, base.horizon)
    # Next to the separatrix a small change decides whether the body flips, and each way has a minimum of its own.
    for (nudge, swings), axis, sign in product(((0.04, 2), (0.08, 16)), np.linalg.eigh(whole)[1].T[::2], (1, -1)):
        base, change = start(whole, swings), sign * nudge * np.linalg.norm(common["w0"]) * axis
        yield Start(base.values | {"w0": common["w0"] + change}, base.horizon)
    random = np.random.default_rng(0)
    for _ in range(_RANDOM_BODIES):
        arms = random.normal(size=(4, 3))
        yield start(np.sum(arms**2) * np.eye(3) - arms.T @ arms, 2)


def _first_rates(time: np.ndarray, rates: np.ndarray, swing: int) -> np.ndarray:
    """The rates at time zero, smoothed where the sampling is dense enough for that."""
    count = min(swing // 2, len(time))
    if count < 6 or time[count - 1] == time[0]:
        return rates[0]
    return np.linalg.lstsq(np.vander(time[:count] / time[count - 1], 3), rates[:count])[0][-1]


def _through_a_flip(time: np.ndarray, rates: np.ndarray, tensor: np.ndarray) -> Iterator[np.ndarray]:
    """The initial rates of a body that flips when the record does.

    Beside the middle axis, noise hides which way it will fall and when. So this goes back from the middle of a flip, on
    the polhode whose period suits the record best.
    """
    moments, axes = np.linalg.eigh(tensor)
    small, middle, large = moments = _physical(moments)
    if not small < middle < large:
        return
    axes *= np.linalg.det(axes)
    seen = rates @ axes
    flip = int(np.abs(seen[: 1 + len(seen) // 2, 1]).argmin())
    shape = np.array([np.sqrt(large * (large - middle)), 0.0, np.sqrt(small * (middle - small))])
    on_separatrix = np.sign(seen[flip]) * shape * (np.abs(seen[flip]) @ shape) / (shape @ shape) + [0, seen[flip, 1], 0]
    trials = on_separatrix * (1 + np.outer(_OFF_THE_SEPARATRIX, [1.0, 0.0, 0.0]))
    with np.errstate(all="ignore"):
        paths = free_rates(moments, trials, np.append(0.0, time)[None] - time[flip])
    if np.isfinite(misses := np.sum((paths[:, 1:] - seen) ** 2, axis=(1, 2))).any():
        yield axes @ paths[np.nanargmin(misses), 0]


def inertia_values(body: Body, tensor: np.ndarray) -> dict[str, Value]:
    """A tensor of any scale as values for each form of the inertia, agreeing with what is known of it."""
    known = np.array([np.nan if getattr(body, name) is None else getattr(body, name) for name in MOMENTS])
    if body.axes is not None or not body.estimates_axes():
        axes = np.asarray(body.principal_axes()) if body.axes is not None and np.any(body.axes) else np.eye(3)
        moments = _physical(np.diagonal(axes.T @ tensor @ axes))
    else:
        moments, axes = np.linalg.eigh(tensor)
        by_ratios = body.ratio_min is not None or body.ratio_mid is not None or "ratio_min" in body.needs(())
        moments = _physical(moments)
        order, axes = _labelling(moments, axes, known, by_ratios)
        moments = moments[order]
    given = np.isfinite(known)
    moments = moments * (np.exp(np.mean(np.log(known / moments)[given])) if given.any() else 1 / moments[2])
    moments = np.where(given, known, moments)
    ordered = np.sort(moments) / moments.max()
    tensor = (axes * moments) @ axes.T
    return dict(zip(MOMENTS, moments, strict=True)) | {
        "ratio_min": ordered[0],
        "ratio_mid": ordered[1],
        "axes": rotations.rotation_vector_of_matrix(axes),
        "inertia": tensor[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]],
    }


def _physical(moments: np.ndarray) -> np.ndarray:
    largest = np.abs(moments).max()
    return np.maximum(np.abs(moments) / largest, 0.02) if largest > 0 else np.array([0.6, 0.8, 1.0])


def _labelling(
    moments: np.ndarray, axes: np.ndarray, known: np.ndarray, ascending: bool
) -> tuple[list[int], np.ndarray]:
    """Number the principal axes to match the known moments, and then to lie nearest to the sensor's axes."""
    given = np.isfinite(known)

    def badness(order: tuple[int, ...]) -> float:
        mismatch = np.ptp(np.log(known / moments[list(order)])[given]) if given.sum() > 1 else 0.0
        return 30 * mismatch - sum(abs(axes[i, column]) for i, column in enumerate(order))

    order = [0, 1, 2] if ascending else list(min(permutations(range(3)), key=badness))
    axes = axes[:, order] * np.where(axes[[0, 1, 2], order] < 0, -1.0, 1.0)
    if np.linalg.det(axes) < 0:
        axes[:, axes.diagonal().argmin()] *= -1
    return order, axes


def hub_values(body: Body, tensor: np.ndarray, rates: np.ndarray) -> dict[str, Value]:
    """The inertia and the initial spin, in each of their forms."""
    values = inertia_values(body, tensor)
    momentum = tensor_of(values["inertia"]) @ rates
    size, angle = float(np.linalg.norm(momentum)), np.arctan2(np.hypot(*momentum[:2]), momentum[2])
    return values | {"w0": rates, "H": size or 1.0, "nu0": angle, "drag": 0.0, "attitude0": np.zeros(3)}


def nutation_start(body: Body, time: np.ndarray, channels: Channels) -> Start:
    """For an angle history, which shows neither the inertia nor the spin: those must be known."""
    if body.inertia is not None:
        moments = np.asarray(body.inertia[:3])
    elif body.ratio_min is not None and body.ratio_mid is not None:
        moments = np.array([body.ratio_min, body.ratio_mid, 1.0])
    else:
        moments = np.array([np.nan if getattr(body, name) is None else getattr(body, name) for name in MOMENTS])
    spun = body.H is not None or body.w0 is not None or "spin_rate" in channels
    if "nutation" not in channels or np.isnan(moments).any() or not spun:
        raise InputError(
            f"without body rates, {body.label} needs a nutation angle, the moments I1, I2 and I3, and the spin as H or "
            "w0. Set them (--set I1=...), or fit a drift law such as rimrott."
        )
    nu0 = first_angle(channels["nutation"])
    if body.w0 is not None:
        size = float(np.linalg.norm(moments * body.w0))
    elif body.H is not None:
        size = body.H
    else:
        spin = channels["spin_rate"][np.isfinite(channels["spin_rate"])][0]
        size = abs(spin * moments[2] / np.cos(nu0))
    w0 = size * np.array([np.sin(nu0), 0.0, np.cos(nu0)]) / moments
    values = {"nu0": nu0, "H": size, "w0": w0, "drag": 0.0, "axes": np.zeros(3), "attitude0": np.zeros(3)}
    return Start(dict(zip(MOMENTS, moments, strict=True)) | values)
