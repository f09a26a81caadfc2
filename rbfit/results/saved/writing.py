"""Write a result."""

import json
import platform
from typing import Any

from rbfit._version import __version__
from rbfit.display.files import PathLike, write_whole
from rbfit.results.findings import Findings
from rbfit.results.saved.values import each, encode, encode_option, numbers
from rbfit.results.saved.versions import COUNTS, FORMAT, MEASURES, VERSION, checksum
from rbfit.telemetry import Telemetry

_LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "optax", "numpy", "scipy")


def save(result: Findings, path: PathLike) -> None:
    """Write a result with its model and its data, for `rbfit.load`."""
    content = {
        "format": FORMAT,
        "version": VERSION,
        "libraries": libraries(result),
        "model": encode(result.setup),
        "options": each(encode_option, result.options),
        "fit": _fit_content(result),
        "windows": [_fit_content(window) for window in result.windows],
        "records": [_record_content(record) for record in result.data],
    }
    lines = [f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in content.items()]
    digest = checksum("{" + ",".join(lines) + "}")
    write_whole(path, "{\n" + ",\n".join([*lines, f'"checksum": "{digest}"']) + "\n}\n")


def libraries(result: Findings) -> dict[str, str]:
    """The versions that made a result: those of its file, if it was loaded."""
    from importlib.metadata import version  # slow to import

    running = {"rbfit": __version__, "python": platform.python_version()}
    return result.provenance.get("libraries") or running | {name: version(name) for name in _LIBRARIES}


def _fit_content(result: Findings) -> dict[str, Any]:
    linear = result.linearisation
    return {
        "converged": bool(result.converged),
        "samples": int(result.samples),
        "estimates": [
            {
                "name": name,
                "value": numbers(value),
                "error": result.errors[name],
                "unit": result.units[name],
                "spread": numbers(row),
            }
            for (name, value), row in zip(result.values.items(), result.spread, strict=True)
        ],
        "covariance": numbers(result.covariance),
        "sources": list(result.sources),
        "parameters": [
            {"name": name, "spread": numbers(spread), "null": numbers(null)}
            for name, spread, null in zip(linear.names, linear.spread, linear.null, strict=True)
        ],
        "values": [{n: numbers(v) for n, v in model.values().items() if v is not None} for model in result.models],
        # What a fit of passes has added to the model follows from its course, and not from the record alone.
        "equipped": encode(result.models) if getattr(result.model, "about_momentum", False) else None,
        "torques": each(numbers, result.torques),
        "warnings": [flag._asdict() for flag in result.warnings],
        "changes": [{"time": time, "interval": list(ends), "what": what} for time, ends, what in result.changes],
        "process_noise": each(numbers, result.process_noise),
        "history": None if result.history is None else _record_content(result.history),
        "assumptions": list(result.assumptions),
        "choice": result.choice,
        "chosen": result.chosen and {"given": list(result.chosen.given), "margin": numbers(result.chosen.margin)},
        "updates": [one.to_dict() | {"forecast": one.forecast and numbers(one.forecast)} for one in result.updates],
        "losses": numbers(result.losses),
        "alternatives": [each(numbers, values) for values in result.alternatives],
        "statistics": {name: int(getattr(result.statistics, name)) for name in COUNTS}
        | {name: numbers(getattr(result.statistics, name)) for name in MEASURES},
        "noise": each(numbers, result.noise),
        "residuals": each(numbers, result.residuals),
    }


def _record_content(record: Telemetry) -> dict[str, Any]:
    source, clock = record.source, record.source.clock
    return {
        "file": source.path,
        "sha256": source.sha256,
        "format": source.format,
        "columns": [{"header": one.header, "role": one.role, "unit": one.unit} for one in source.columns],
        "ignored": list(source.ignored),
        "dropped": {reason: int(rows) for reason, rows in source.dropped.items()},
        "clipped": int(source.clipped),
        "segments": [dict(segment) for segment in source.segments],
        "notes": list(source.notes),
        "derived": list(source.derived),
        "options": dict(source.options),
        # Nanoseconds are text, since many readers of JSON keep only 53 bits of a number.
        "clock": {
            "unit": clock.unit,
            "scale": float(clock.scale),
            "origin": float(clock.origin),
            "epoch_ns": None if clock.epoch_ns is None else str(clock.epoch_ns),
            "leaps_ns": [str(leap) for leap in clock.leaps_ns],
            "system": clock.system,
        },
        "orbit": (orbit := source.orbit)
        and {
            "name": orbit.name,
            "craft": orbit.craft,
            "sets": numbers(orbit.sets),
            "positions": numbers(orbit.positions),
        },
        "time": numbers(record.time),
        "channels": each(numbers, record.channels),
        "sigma": each(numbers, record.sigma),
    }
