"""Starts for the slow models from a history of the nutation angle."""

from collections.abc import Iterator

import numpy as np

from rbfit.errors import InputError
from rbfit.models.base import Channels, Model
from rbfit.models.drift.laws import DriftLaw

_EDGE = 1e-4  # rad; keeps the start off 0° and 90°, where nothing drifts
# At least so many go into a line. A record of a batch is shorter, and so gets the same start as it does alone.
_LINE_SAMPLES = 4096


def measured_angle(model: Model, channels: Channels) -> np.ndarray:
    """The nutation angle, or what the spin rate implies of it."""
    if "nutation" in channels:
        return channels["nutation"]
    if "spin_rate" not in channels and "total_rate" in channels:
        return _by_total_rate(model, channels)[0]
    if "spin_rate" not in channels:
        raise InputError(f"{model.label} needs a nutation angle or a spin rate; name the column with --column.")
    spin, known = channels["spin_rate"], model.values()
    momentum, moment = known.get("H"), known.get("C", known.get("I3"))
    top = 1.02 * np.nanmax(np.abs(spin)) if momentum is None or moment is None else momentum / moment
    return np.arccos(np.clip(spin / top, -1, 1))


def angle_of_total_rate(total: np.ndarray, ratio: float) -> tuple[np.ndarray, float, float]:
    """The angle, H/C, and the `ratio` C/A, which is guessed if it is NaN. |ω|² = (H/C)² (cos²ν + ratio² sin²ν)."""
    low, high = np.nanquantile(total, [0.02, 0.98])
    ratio = ratio if np.isfinite(ratio) else float(np.clip(0.9 * low / high, 0.05, 0.7))
    spin = 1.003 * high if ratio < 1 else 0.997 * low
    return np.arcsin(np.sqrt(np.clip(((total / spin) ** 2 - 1) / ((ratio**2 - 1) or 1e-9), 0, 1))), float(spin), ratio


def _by_total_rate(model: Model, channels: Channels) -> tuple[np.ndarray, float, float]:
    known = model.values()
    return angle_of_total_rate(channels["total_rate"], (known.get("C") or np.nan) / (known.get("A") or np.nan))


def acute_tangent(angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """|tan ν|, finite even where ν is missing, and whether the record lies beyond 90°."""
    beyond = angle > np.pi / 2
    mirrored = np.zeros(angle.shape[:-1], bool)
    if beyond.any():
        mirrored = beyond.sum(axis=-1) > (angle <= np.pi / 2).sum(axis=-1)
        angle = np.where(mirrored[..., None], np.pi - angle, angle)
    return np.tan(np.fmin(np.fmax(angle, _EDGE), np.pi / 2 - _EDGE)), mirrored


def _line(angle: np.ndarray, cosine_power: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """∫ dν / (sin ν cosⁿν), its weight under even noise in ν, and whether the record lies beyond 90°."""
    tangent, mirrored = acute_tangent(angle)
    squared = tangent * tangent
    secant = 1 + squared
    line, slope = np.log(tangent), tangent / secant
    if cosine_power == 3:
        line += squared / 2
        slope /= secant
    return line, slope * slope * (angle == angle), mirrored


def straightened(time: np.ndarray, angle: np.ndarray, cosine_power: int) -> tuple[np.ndarray, np.ndarray]:
    """nu0 and rate of dν/dt = k sin ν cosⁿν, n = 1 or 3, from a straight line. Leading axes are separate records."""
    stride = max(1, time.shape[-1] // _LINE_SAMPLES)
    if stride > 1 and not np.isnan(thinned := angle[..., ::stride]).any():
        time, angle = time[..., ::stride], thinned
    line, weight, mirrored = _line(angle, cosine_power)
    intercept, rate = weighted_line(time, line, weight)
    return _angle_of(intercept, cosine_power, mirrored), rate


def line_start(model: Model, time: np.ndarray, channels: Channels, cosine_power: int) -> Iterator[tuple[float, float]]:
    """(nu0, rate) for dν/dt = k sin ν cosⁿν, best first."""
    angle = measured_angle(model, channels)
    nu0, rate = straightened(time, angle, cosine_power)
    yield float(nu0), float(rate)
    # Outliers and noise around 0° or 90° mislead the line, so fall back on the two ends and a range of rates.
    line, _, mirrored = _line(angle[np.isfinite(angle)], cosine_power)
    count = 1 + len(angle) // 10
    first, last = np.median(line[:count]), np.median(line[-count:])
    for factor in (1, 10, 0.1):
        yield float(_angle_of(first, cosine_power, mirrored)), factor * (last - first) / max(time[-1], 1e-300)


def first_angle(angle: np.ndarray) -> float:
    """The initial angle, from the first few samples, and off the two poles."""
    angle = angle[np.isfinite(angle)]
    return float(np.clip(np.median(angle[: 1 + len(angle) // 60]), 1e-3, np.pi - 1e-3))


def weighted_line(x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Intercept and slope along the last axis."""
    total = weight.sum(axis=-1)
    mean_x, mean_y = np.vecdot(weight, x) / total, np.vecdot(weight, y) / total
    offset = x - mean_x[..., None]
    lever = weight * offset
    slope = np.vecdot(lever, y) / (np.vecdot(lever, offset) + 1e-300)
    return mean_y - slope * mean_x, slope


def _angle_of(line: np.ndarray, cosine_power: int, mirrored: np.ndarray) -> np.ndarray:
    log_tangent = line
    if cosine_power == 3:
        log_tangent = np.minimum(line, np.log(np.maximum(2 * line, 1.0)) / 2)
        for _ in range(2):
            squared = np.exp(2 * log_tangent)
            log_tangent = log_tangent - (log_tangent + squared / 2 - line) / (1 + squared)
    angle = np.arctan(np.exp(np.minimum(np.maximum(log_tangent, -14.0), 14.0)))
    return np.where(mirrored, np.pi - angle, angle)


def body_start(model: DriftLaw, time: np.ndarray, channels: Channels, nu0: float, rate: float) -> dict[str, float]:
    """Values of A, C, H and beta that agree with the drift rate, the measured rates and whatever is known."""
    values = {"nu0": nu0, "rate": rate, "drag": 0.0}
    A, C, H, beta = model.A, model.C, model.H, getattr(model, "beta", None)
    spin: float | None = None  # H/C
    precession: float | None = None  # H/A
    if "spin_rate" in channels:
        cosine = np.cos(measured_angle(model, channels))
        products = channels["spin_rate"] * cosine
        spin = abs(np.nansum(products) / np.sum(cosine[~np.isnan(products)] ** 2))
    if "precession_rate" in channels:
        precession = float(abs(np.nanmean(channels["precession_rate"])))
    if "total_rate" in channels and spin is None:
        _, spin, ratio = _by_total_rate(model, channels)
        precession = spin * ratio
    if H is None and spin is not None and C is not None:
        H = spin * C
    if H is None and precession is not None and A is not None:
        H = precession * A
    shape = (2.0 if rate > 0 else 0.75) if spin is None or precession is None else spin / precession  # A/C
    if C is None and H is not None and spin is not None:
        C = H / spin
    if A is None and H is not None and precession is not None:
        A = H / precession
    if C is None:
        C = 1.0 if A is None else A / shape
    if A is None:
        A = C * shape
    per_h4 = (A - C) / (A * C) ** 3
    if H is None:
        H = C * (1.0 if spin is None else spin)
        if beta is not None and beta * per_h4 * rate != 0:
            H = abs(rate / (beta * per_h4)) ** 0.25
    return values | {"A": A, "C": C, "H": H, "beta": abs(rate / (per_h4 * H**4 or 1.0))}
