"""Starts for the drift laws. The first one takes NumPy and JAX arrays alike, so that a fit can compile it."""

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
    xp = spin.__array_namespace__()
    known = model.H is not None and model.C is not None
    top = model.H / model.C if known else 1.02 * xp.nanmax(xp.abs(spin), axis=-1, keepdims=True)
    return xp.arccos(xp.clip(spin / top, -1, 1))


def acute_tangent(angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """|tan ν|, finite even where ν is missing, and whether the record lies beyond 90°."""
    xp = angle.__array_namespace__()
    mirrored = (angle > np.pi / 2).sum(axis=-1) > (angle <= np.pi / 2).sum(axis=-1)
    acute = xp.fmin(xp.fmax(xp.where(mirrored[..., None], np.pi - angle, angle), _EDGE), np.pi / 2 - _EDGE)
    # XLA would repeat a bare tangent for every use, but never repeats a division.
    return 1 / xp.tan(np.pi / 2 - acute), mirrored


def line_start(model: Any, time: np.ndarray, channels: Channels, cosine_power: int) -> Iterator[tuple[Any, Any]]:
    """(nu0, rate) for dν/dt = k sin ν cosⁿν, n = 1 or 3, whose integral is a straight line in time."""
    xp = time.__array_namespace__()
    angle = measured_angle(model, channels)
    present = xp.isfinite(angle)
    tangent, mirrored = acute_tangent(angle)
    squared = tangent * tangent
    line, slope = xp.log(tangent), tangent / (1 + squared)
    if cosine_power == 3:
        line, slope = line + squared / 2, slope / (1 + squared)
    weight = slope * slope * present
    intercept, rate = weighted_line(time, line, weight)
    yield _angle_of(intercept, cosine_power, mirrored), rate
    # Outliers and noise around 0° or 90° mislead the line, so fall back on the two ends and a range of rates.
    count = 1 + angle.shape[-1] // 10
    first, last = (xp.median(line[present][part]) for part in (slice(count), slice(-count, None)))
    overall = (last - first) / max(time[-1], 1e-300)
    for factor in (1, 10, 0.1):
        yield _angle_of(xp.asarray(first), cosine_power, mirrored), factor * overall


def first_angle(angle: np.ndarray) -> float:
    """The initial angle, from the first few samples, and off the two poles."""
    angle = angle[np.isfinite(angle)]
    return float(np.clip(np.median(angle[: 1 + len(angle) // 60]), 1e-3, np.pi - 1e-3))


def weighted_line(x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    xp = x.__array_namespace__()
    total = weight.sum(axis=-1)
    mean_x, mean_y = xp.vecdot(weight, x) / total, xp.vecdot(weight, y) / total
    offset = x - mean_x[..., None]
    lever = weight * offset
    slope = xp.vecdot(lever, y) / xp.maximum(xp.vecdot(lever, offset), 1e-300)
    return mean_y - slope * mean_x, slope


def _angle_of(line: np.ndarray, cosine_power: int, mirrored: np.ndarray) -> np.ndarray:
    xp = line.__array_namespace__()
    log_tangent = line
    if cosine_power == 3:
        log_tangent = xp.minimum(line, xp.log(xp.maximum(2 * line, 1.0)) / 2)
        for _ in range(2):
            squared = xp.exp(2 * log_tangent)
            log_tangent = log_tangent - (log_tangent + squared / 2 - line) / (1 + squared)
    angle = xp.arctan(xp.exp(xp.minimum(xp.maximum(log_tangent, -14.0), 14.0)))
    return xp.where(mirrored, np.pi - angle, angle)


def body_start(model: Any, time: np.ndarray, channels: Channels, nu0: Any, rate: Any) -> dict[str, Any]:
    """Values of A, C, H and beta that agree with the drift rate, the measured rates and whatever is known."""
    xp = time.__array_namespace__()
    values = {"nu0": nu0, "rate": rate, "drag": 0.0}
    A, C, H, beta = model.A, model.C, model.H, getattr(model, "beta", None)
    spin = precession = None  # H/C and H/A
    if "spin_rate" in channels:
        cosine = xp.cos(measured_angle(model, channels))
        products = channels["spin_rate"] * cosine
        spin = xp.abs(xp.nansum(products, axis=-1) / xp.sum(xp.where(xp.isnan(products), 0, cosine**2), axis=-1))
    if "precession_rate" in channels:
        precession = xp.abs(xp.nanmean(channels["precession_rate"], axis=-1))
    if H is None and spin is not None and C is not None:
        H = spin * C
    if H is None and precession is not None and A is not None:
        H = precession * A
    shape = xp.where(rate > 0, 2.0, 0.75) if spin is None or precession is None else spin / precession  # A/C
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
        if beta is not None:
            usable = beta * per_h4 * rate != 0
            H = xp.where(usable, xp.abs(rate / xp.where(usable, beta * per_h4, 1.0)) ** 0.25, H)
    per_beta = per_h4 * H**4
    return values | {"A": A, "C": C, "H": H, "beta": xp.abs(rate / xp.where(per_beta == 0, 1.0, per_beta))}
