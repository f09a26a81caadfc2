"""Starts for the drift laws. Time runs along the last axis, so one call can serve a stack of records."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rbfit.errors import InputError
from rbfit.models.base import Channels

_EDGE = 1e-4  # rad; keeps the start off 0° and 90°, where nothing drifts


def measured_angle(model: Any, channels: Channels) -> np.ndarray:
    """The nutation angle, or what the spin rate implies of it."""
    if "nutation" in channels:
        return channels["nutation"]
    if "spin_rate" not in channels:
        raise InputError(f"{model.label} needs a nutation angle or a spin rate; name the column with --column.")
    spin = channels["spin_rate"]
    known = model.H is not None and model.C is not None
    top = model.H / model.C if known else 1.02 * np.nanmax(np.abs(spin), axis=-1, keepdims=True)
    return np.arccos(np.clip(spin / top, -1, 1))


def acute_tangent(angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """|tan ν|, finite even where ν is missing, and whether the record lies beyond 90°."""
    mirrored = (angle > np.pi / 2).sum(axis=-1) > (angle <= np.pi / 2).sum(axis=-1)
    acute = np.where(mirrored[..., None], np.pi - angle, angle)
    return np.tan(np.fmin(np.fmax(acute, _EDGE), np.pi / 2 - _EDGE)), mirrored


def line_start(model: Any, time: np.ndarray, channels: Channels, cosine_power: int) -> Iterator[tuple[Any, Any]]:
    """(nu0, rate) for dν/dt = k sin ν cosⁿν, n = 1 or 3, whose integral is a straight line in time."""
    angle = measured_angle(model, channels)
    present = np.isfinite(angle)
    tangent, mirrored = acute_tangent(angle)
    squared = tangent * tangent
    line, slope = np.log(tangent), tangent / (1 + squared)
    if cosine_power == 3:
        line, slope = line + squared / 2, slope / (1 + squared)
    weight = slope * slope * present
    intercept, rate = weighted_line(time, line, weight)
    yield _angle_of(intercept, cosine_power, mirrored), rate
    # Outliers and noise around 0° or 90° mislead the line, so fall back on the two ends and a range of rates.
    count = 1 + angle.shape[-1] // 10
    first, last = (np.median(line[present][part]) for part in (slice(count), slice(-count, None)))
    overall = (last - first) / max(time[-1], 1e-300)
    for factor in (1, 10, 0.1):
        yield _angle_of(np.asarray(first), cosine_power, mirrored), factor * overall


def first_angle(angle: np.ndarray) -> float:
    """The initial angle, from the first few samples, and off the two poles."""
    angle = angle[np.isfinite(angle)]
    return float(np.clip(np.median(angle[: 1 + len(angle) // 60]), 1e-3, np.pi - 1e-3))


def weighted_line(x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    total = weight.sum(axis=-1)
    mean_x, mean_y = np.vecdot(weight, x) / total, np.vecdot(weight, y) / total
    offset = x - mean_x[..., None]
    lever = weight * offset
    slope = np.vecdot(lever, y) / np.maximum(np.vecdot(lever, offset), 1e-300)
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


def body_start(model: Any, time: np.ndarray, channels: Channels, nu0: Any, rate: Any) -> dict[str, Any]:
    """Values of A, C, H and beta that agree with the drift rate, the measured rates and whatever is known."""
    values = {"nu0": nu0, "rate": rate, "drag": 0.0}
    A, C, H, beta = model.A, model.C, model.H, getattr(model, "beta", None)
    if len(channels) == 1 and "nutation" in channels and A is C is H is beta is None:
        return values
    spin = precession = None  # H/C and H/A
    if "spin_rate" in channels:
        cosine = np.cos(measured_angle(model, channels))
        products = channels["spin_rate"] * cosine
        spin = np.abs(np.nansum(products, axis=-1) / np.sum(np.where(np.isnan(products), 0, cosine**2), axis=-1))
    if "precession_rate" in channels:
        precession = np.abs(np.nanmean(channels["precession_rate"], axis=-1))
    if H is None and spin is not None and C is not None:
        H = spin * C
    if H is None and precession is not None and A is not None:
        H = precession * A
    shape = np.where(rate > 0, 2.0, 0.75) if spin is None or precession is None else spin / precession  # A/C
    if C is None and H is not None and spin is not None:
        C = H / spin
    if A is None and H is not None and precession is not None:
        A = H / precession
    if C is None:
        C = 1.0 if A is None else A / shape
    if A is None:
        A = C * shape
    if H is None:
        per_h4 = (A - C) / (A * C) ** 3
        from_beta = beta is not None and beta > 0 and np.all(per_h4 * rate != 0)
        H = np.abs(rate / (beta * per_h4)) ** 0.25 if from_beta else C * (1.0 if spin is None else spin)
    per_beta = (A - C) * H**4 / (A * C) ** 3
    if model.A is not None and model.C is not None and model.A == model.C:
        raise InputError("with A = C the body is a sphere and cannot drift; check A and C.")
    return values | {"A": A, "C": C, "H": H, "beta": np.abs(rate / np.where(per_beta == 0, 1.0, per_beta))}
