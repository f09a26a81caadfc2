"""`describe`: how a record was understood, ready for JSON."""

from __future__ import annotations

from typing import Any

import numpy as np

from rbfit.telemetry.channels import CHANNELS
from rbfit.telemetry.record import Telemetry

_GAPS_LISTED = 20


def find_gaps(time: np.ndarray) -> np.ndarray:
    """The indices i where the step from time[i] is a gap: over five times the steps on either side of it.

    The comparison is local, so that a change of sample rate is not a run of gaps. It uses the upper quartile, since
    loggers that stamp samples in batches make most steps short. Irregular sampling raises the factor up to 15.
    """
    steps = np.diff(time)
    moving = np.flatnonzero(steps > 0)
    steps = steps[moving]
    if len(steps) < 3:
        return moving[:0]
    short, long = np.quantile(steps, [0.25, 0.75])
    ratio = 5 * min(long / short, 3)
    suspects = np.flatnonzero(steps > ratio * short)
    reach = 12
    padded = np.pad(steps, reach, constant_values=np.median(steps))
    sides = [padded[suspects[:, None] + offset + np.arange(reach)] for offset in (0, reach + 1)]
    usual = np.maximum(*(np.sort(side, axis=1)[:, 3 * reach // 4 - 1] for side in sides))
    return moving[suspects[steps[suspects] > ratio * usual]]


def describe(data: Telemetry) -> dict[str, Any]:
    """The record's columns, units, span, gaps, dropped rows and notes. Numbers are SI, and times lie on `data.time`."""
    source, time = data.source, data.time
    steps, gaps = np.diff(time), find_gaps(time)
    longest = np.sort(gaps[np.argsort(-steps[gaps], kind="stable")[:_GAPS_LISTED]])
    return {
        "file": source.path,
        "sha256": source.sha256,
        "format": source.format,
        "samples": len(data),
        "columns": [column._asdict() for column in source.columns],
        "ignored_columns": list(source.ignored),
        "channels": {name: _channel(data, name) for name in data.channels},
        "time_unit": source.time_unit,
        "epoch": source.epoch,
        "time_system": source.clock.system if source.epoch else None,
        "orbit": source.orbit and source.orbit.name,
        "span": _span(data, time[0], time[-1]),
        "median_step": float(np.median(steps[steps > 0])) if steps.any() else None,
        "gap_count": len(gaps),
        "gaps": [_span(data, time[i], time[i + 1]) for i in longest],
        "dropped": dict(source.dropped),
        "clipped": source.clipped,
        "segments": [_segment(part) for part in data.segments()] if source.segments else [],
        "notes": list(source.notes),
    }


def _span(data: Telemetry, start: float, stop: float) -> dict[str, Any]:
    text = f"{data.source.clock.label(start)} to {data.source.clock.label(stop)}"
    return {"start": float(start), "stop": float(stop), "duration": float(stop - start), "text": text}


def _channel(data: Telemetry, name: str) -> dict[str, Any]:
    present = data[name][~np.isnan(data[name])]
    return {
        "unit": data.unit_of(name) if name in CHANNELS else None,
        "components": data[name].size // len(data),
        "missing": data[name].size - present.size,
        "min": float(present.min()) if present.size else None,
        "max": float(present.max()) if present.size else None,
        "sigma": name in data.sigma,
    }


def _segment(part: Telemetry) -> dict[str, Any]:
    return {
        "samples": len(part),
        "span": _span(part, part.time[0], part.time[-1]),
        "channels": list(part.channels),
        "metadata": dict(part.source.segments[0]),
    }
