"""Open a saved result, of any version."""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rbfit._version import __version__
from rbfit.display.files import PathLike
from rbfit.errors import InputError
from rbfit.guides.guide import applied
from rbfit.models.base import Model
from rbfit.models.drift.base import SlowModel
from rbfit.orbit.elements import KEYS
from rbfit.orbit.orbit import Orbit
from rbfit.results.findings import Change, Chosen, Milestone, Update
from rbfit.results.result import ByName, Flag, Linearisation, Result, Statistics
from rbfit.results.saved.consistency import check_record, check_result, check_values
from rbfit.results.saved.values import Decoder, NeedsModel, Unsaved, decode_option, each, floats
from rbfit.results.saved.versions import COUNTS, FORMAT, MEASURES, VERSION, checksum, migrated
from rbfit.telemetry import Telemetry
from rbfit.telemetry.record import assemble
from rbfit.telemetry.source import Clock, Column, Source

_OPTIONS = {"optimizer", "loss", "widen", "start"}


def load(path: PathLike, *, model: object = None, loss: Callable[..., Any] | None = None) -> Result:
    """Open a result that `Result.save` or `rbfit fit --save` wrote. No code that the file names is imported or run.

    Args:
        model: for a model of your own, its class, or a list of classes if it has parts of your own too. Pass the
            model itself if it holds a function.
        loss: the function that the fit had as its loss, if it had one. Only what fits again needs it.
    """
    content = _verified(path)
    try:
        content = migrated(content)
        setup = (decode := Decoder(model))(content["model"])
        if not isinstance(setup, Model):
            raise TypeError("it holds no model")
        records = [_record(saved) for saved in content["records"]]
        options = {key: decode_option(key, saved) for key, saved in content["options"].items()}
        if not {"optimizer", "loss", "widen"} <= options.keys() <= _OPTIONS:
            raise ValueError("its options are not those of a fit")
        if loss is not None and isinstance(options["loss"], Unsaved):
            options["loss"] = loss
        windows = tuple(
            _result(saved, setup, [record], options | {"optimizer": "lm"}, decode)
            for saved, record in zip(content["windows"], records, strict=bool(content["windows"]))
        )
        provenance = {
            "version": content["version"],
            "libraries": dict(content["libraries"]),
            "inputs": {record.source.path: record.source.sha256 for record in records if record.source.path},
        }
        return _result(content["fit"], setup, records, options, decode, windows=windows, provenance=provenance)
    except NeedsModel as error:
        raise InputError(f"{path} {error}") from None
    except (LookupError, TypeError, ValueError, ArithmeticError, AttributeError, RecursionError) as error:
        raise _damaged(path, f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")) from None


def _damaged(path: PathLike, reason: str) -> InputError:
    return InputError(f"{path} is damaged: {reason}. Restore a copy, or fit again with --save.")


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
    if content.get("checksum") != checksum(text):
        raise _damaged(path, "its content does not match its checksum")
    return content


def _matrix(rows: Sequence[Mapping[str, Any]], key: str) -> np.ndarray:
    return floats([row[key] for row in rows]) if rows else np.zeros((0, 0))


def _result(
    saved: dict[str, Any], setup: Model, records: list[Telemetry], options: dict[str, Any], decode: Decoder, **more: Any
) -> Result:
    estimates, parameters = saved["estimates"], saved["parameters"]
    setups = [setup] * len(records) if saved["equipped"] is None else decode(saved["equipped"])
    models = tuple(
        _fitted(one, each(floats, values), record)
        for values, one, record in zip(saved["values"], setups, records, strict=bool(saved["values"]))
    )
    statistics: dict[str, Any] = {name: int(saved["statistics"][name]) for name in COUNTS}
    statistics |= {name: floats(saved["statistics"][name]) for name in MEASURES}
    changes = tuple(
        Change(float(one["time"]), (float(one["interval"][0]), float(one["interval"][1])), str(one["what"]))
        for one in saved["changes"]
    )
    result = Result(
        model=models[-1 if changes else 0] if models else setup,
        values=ByName((one["name"], floats(one["value"])) for one in estimates),
        errors=ByName((one["name"], None if one["error"] is None else float(one["error"])) for one in estimates),
        units={one["name"]: one["unit"] for one in estimates},
        converged=bool(saved["converged"]),
        samples=int(saved["samples"]),
        warnings=tuple(
            Flag(flag["code"], flag["message"]).with_figures(**each(floats, flag.get("figures", {})))
            for flag in saved["warnings"]
        ),
        changes=changes,
        process_noise=each(float, saved["process_noise"]),
        torques=each(float, saved["torques"]),
        history=None if saved["history"] is None else _record(saved["history"]),
        residuals=each(floats, saved["residuals"]),
        noise=each(floats, saved["noise"]),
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
        assumptions=tuple(map(str, saved["assumptions"])),
        choice=str(saved["choice"]),
        chosen=saved["chosen"] and Chosen(tuple(map(str, saved["chosen"]["given"])), floats(saved["chosen"]["margin"])),
        updates=tuple(map(_update, saved["updates"])),
        losses=tuple(floats(saved["losses"]).tolist()),
        **more,
    )
    check_result(result)
    return result


def _update(saved: dict[str, Any]) -> Update:
    files = tuple((str(path), str(digest)) for path, digest in saved["files"].items())
    forecast = saved["forecast"] and Milestone(*floats(saved["forecast"]).tolist())
    return Update(
        bool(saved["agrees"]), str(saved["message"]), int(saved["added"]), int(saved["ignored"]), files, forecast
    )


def _fitted(setup: Model, values: dict[str, Any], record: Telemetry) -> Model:
    """What a model takes from its record, such as a table of inputs, is attached anew rather than kept in the file."""
    check_values(setup, values)
    if getattr(setup, "about_momentum", False):
        return setup.filled(values)
    if isinstance(setup, SlowModel):  # it would search raw rates for values, which the file has
        setup = setup.filled(values)
        record = record.without(["rates"])
    model = applied(setup, record)
    return model.filled(dict.fromkeys(model.values()) | values)


def _orbit(saved: dict[str, Any]) -> Orbit:
    sets, positions = floats(saved["sets"]).reshape(-1, 1 + len(KEYS)), floats(saved["positions"]).reshape(-1, 4)
    return Orbit(str(saved["name"]), str(saved["craft"]), sets, positions)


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
        segments=tuple(map(dict, saved["segments"])),
        notes=tuple(saved["notes"]),
        derived=tuple(saved["derived"]),
        options=dict(saved["options"]),
        orbit=_orbit(saved["orbit"]) if saved.get("orbit") else None,
    )
    time, channels, sigma = floats(saved["time"]), each(floats, saved["channels"]), each(floats, saved["sigma"])
    record = assemble(time, channels, sigma, source)
    check_record(record)
    return record
