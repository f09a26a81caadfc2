"""Results as versioned JSON. Every key is spelled out here, so that the format outlives the classes behind it."""

import hashlib
import json
import platform
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from rbfit._version import __version__
from rbfit.display.files import PathLike, write_whole
from rbfit.errors import InputError
from rbfit.models.base import Model
from rbfit.models.guide import guide_for
from rbfit.results.result import ByName, Flag, Linearisation, Result, Statistics
from rbfit.results.saved_values import Decoder, NeedsModel, encode, floats, numbers
from rbfit.telemetry import Telemetry
from rbfit.telemetry.record import assemble
from rbfit.telemetry.source import Clock, Column, Source

FORMAT, VERSION = "rbfit result", 1
_LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "optax", "numpy", "scipy")
_COUNTS = ("points", "rank", "evaluations")
_MEASURES = ("freedom", "log_likelihood", "lag_one", "rho")


def save(result: Result, path: PathLike) -> None:
    """Write a result with its model and its data, for `rbfit.load`."""
    content = {
        "format": FORMAT,
        "version": VERSION,
        "libraries": libraries(result),
        "model": encode(result.setup),
        "options": {key: result.options[key] for key in ("optimizer", "loss", "widen")},
        "fit": _fit_content(result),
        "windows": [_fit_content(window) for window in result.windows],
        "records": [_record_content(record) for record in result.data],
    }
    lines = [f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in content.items()]
    checksum = _checksum("{" + ",".join(lines) + "}")
    write_whole(path, "{\n" + ",\n".join([*lines, f'"checksum": "{checksum}"']) + "\n}\n")


def load(path: PathLike, *, model: Any = None) -> Result:
    """Open a result that `Result.save` or `rbfit fit --save` wrote. No code that the file names is imported or run.

    Args:
        model: for a model of your own, its class, or a list of classes if it has parts of your own too. Pass the
            model itself if it holds a function.
    """
    content = _verified(path)
    try:
        setup = Decoder(model)(content["model"])
        if not isinstance(setup, Model):
            raise TypeError("it holds no model")
        records = [_record(saved) for saved in content["records"]]
        options = {key: content["options"][key] for key in ("optimizer", "loss", "widen")}
        windows = tuple(
            _result(saved, setup, [record], options | {"optimizer": "lm"})
            for saved, record in zip(content["windows"], records, strict=bool(content["windows"]))
        )
        provenance = {
            "version": content["version"],
            "libraries": dict(content["libraries"]),
            "inputs": {record.source.path: record.source.sha256 for record in records if record.source.path},
        }
        return _result(content["fit"], setup, records, options, windows=windows, provenance=provenance)
    except NeedsModel as error:
        raise InputError(f"{path} {error}") from None
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise _damaged(path, f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")) from None


def libraries(result: Result) -> dict[str, str]:
    """The versions that made a result: those of its file, if it was loaded."""
    running = {"rbfit": __version__, "python": platform.python_version()}
    return result.provenance.get("libraries") or running | {name: version(name) for name in _LIBRARIES}


def _damaged(path: PathLike, reason: str) -> InputError:
    return InputError(f"{path} is damaged: {reason}. Restore a copy, or fit again with --save.")


def _checksum(text: str) -> str:
    """Of the content alone, so that a tool may indent the file, sort its keys or write 1.0 as 1."""
    content = json.loads(text, parse_int=float)
    content.pop("checksum", None)
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _verified(path: PathLike) -> dict[str, Any]:
    try:
        text = Path(path).read_bytes().decode("utf-8-sig", "replace")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the name.") from None
    foreign = InputError(f"{path} is not a saved rbfit result. Make one with `rbfit fit FILE --save result.json`.")
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        raise (_damaged(path, "it is cut short or is no valid JSON") if FORMAT in text else foreign) from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise foreign
    if type(number := content.get("version")) is not int or number < 1:
        raise _damaged(path, "it has no valid version number")
    if number > VERSION:
        raise InputError(
            f"{path} has format version {number}, which is newer than rbfit {__version__} reads (up to {VERSION}). "
            "Upgrade rbfit."
        )
    if content.get("checksum") != _checksum(text):
        raise _damaged(path, "its content does not match its checksum")
    return content


def _each(convert: Callable[[Any], Any], arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name: convert(array) for name, array in arrays.items()}


def _fit_content(result: Result) -> dict[str, Any]:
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
        "warnings": [{"code": code, "message": message} for code, message in result.warnings],
        "alternatives": [_each(numbers, values) for values in result.alternatives],
        "statistics": {name: int(getattr(result.statistics, name)) for name in _COUNTS}
        | {name: numbers(getattr(result.statistics, name)) for name in _MEASURES},
        "noise": _each(numbers, result.noise),
        "residuals": _each(numbers, result.residuals),
    }


def _matrix(rows: Sequence[Mapping[str, Any]], key: str) -> np.ndarray:
    return floats([row[key] for row in rows]) if rows else np.zeros((0, 0))


def _result(
    saved: dict[str, Any], setup: Model, records: list[Telemetry], options: dict[str, Any], **more: Any
) -> Result:
    estimates, parameters = saved["estimates"], saved["parameters"]
    # What a model takes from its record, such as a table of inputs, is attached anew rather than kept in the file.
    models = tuple(
        guide_for(setup).for_record(record.time - record.time[0], record.channels).filled(_each(floats, values))
        for values, record in zip(saved["values"], records, strict=bool(saved["values"]))
    )
    statistics: dict[str, Any] = {name: int(saved["statistics"][name]) for name in _COUNTS}
    statistics |= {name: floats(saved["statistics"][name]) for name in _MEASURES}
    return Result(
        model=models[0] if models else setup,
        values=ByName((one["name"], floats(one["value"])) for one in estimates),
        errors=ByName((one["name"], None if one["error"] is None else float(one["error"])) for one in estimates),
        units={one["name"]: one["unit"] for one in estimates},
        converged=bool(saved["converged"]),
        samples=int(saved["samples"]),
        warnings=tuple(Flag(flag["code"], flag["message"]) for flag in saved["warnings"]),
        residuals=_each(floats, saved["residuals"]),
        noise=_each(floats, saved["noise"]),
        statistics=Statistics(**statistics),
        spread=_matrix(estimates, "spread"),
        sources=tuple(saved["sources"]),
        linearisation=Linearisation(
            tuple(one["name"] for one in parameters), _matrix(parameters, "spread"), _matrix(parameters, "null")
        ),
        setup=setup,
        models=models,
        data=tuple(records),
        options=options,
        alternatives=tuple(
            {one["name"]: floats(values[one["name"]]) for one in estimates} for values in saved["alternatives"]
        ),
        **more,
    )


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
        # Nanoseconds are text, since many readers of JSON keep only 53 bits of a number.
        "clock": {
            "unit": clock.unit,
            "scale": float(clock.scale),
            "origin": float(clock.origin),
            "epoch_ns": None if clock.epoch_ns is None else str(clock.epoch_ns),
            "leaps_ns": [str(leap) for leap in clock.leaps_ns],
            "system": clock.system,
        },
        "time": numbers(record.time),
        "channels": _each(numbers, record.channels),
        "sigma": _each(numbers, record.sigma),
    }


def _record(saved: dict[str, Any]) -> Telemetry:
    clock = saved["clock"]
    source = Source(
        path=saved["file"],
        sha256=saved["sha256"],
        format=saved["format"],
        columns=tuple(Column(one["header"], one["role"], one["unit"]) for one in saved["columns"]),
        ignored=tuple(saved["ignored"]),
        clock=Clock(
            unit=clock["unit"],
            scale=float(clock["scale"]),
            origin=float(clock["origin"]),
            epoch_ns=None if clock["epoch_ns"] is None else int(clock["epoch_ns"]),
            leaps_ns=tuple(map(int, clock["leaps_ns"])),
            system=clock["system"],
        ),
        dropped=dict(saved["dropped"]),
        clipped=int(saved["clipped"]),
        segments=tuple(saved["segments"]),
        notes=tuple(saved["notes"]),
    )
    time, channels, sigma = floats(saved["time"]), _each(floats, saved["channels"]), _each(floats, saved["sigma"])
    if any(len(values) != len(time) for values in (*channels.values(), *sigma.values())):
        raise ValueError("a channel and its times differ in length")
    return assemble(time, channels, sigma, source)
