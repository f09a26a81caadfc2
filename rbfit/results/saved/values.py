"""Numbers and models as JSON values. Reading builds only classes that rbfit lists or that the caller hands over."""

import dataclasses
import pkgutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib import import_module
from itertools import chain
from typing import Any, NoReturn

import jax
import numpy as np

import rbfit.models as models
from rbfit.errors import InputError
from rbfit.models import catalog
from rbfit.models.base import Component
from rbfit.models.parameters import Free, Known, Tied

_DTYPES = {"b": "bool", "i": "int", "u": "int", "f": "float"}


class NeedsModel(InputError):
    """The file is sound, but holds a model whose code only its user has."""


def numbers(value: Any) -> Any:
    """A number or an array in strict JSON: null stands for NaN, and "inf" and "-inf" for themselves."""
    array = np.asarray(value, float)
    if np.isfinite(array).all():
        return array.tolist()
    cells = array.astype(object)
    cells[np.isnan(array)], cells[array == np.inf], cells[array == -np.inf] = None, "inf", "-inf"
    return cells.tolist()


def floats(saved: Any) -> Any:
    """The reverse of `numbers`: a float or an array."""
    array = np.array(saved, float)
    return array if array.ndim else float(array)


def each(convert: Callable[[Any], Any], arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name: convert(array) for name, array in arrays.items()}


def _is_built_in(kind: type) -> bool:
    return kind.__module__.startswith(f"{models.__name__}.")


def _descendants(kind: type) -> Iterator[type]:
    children: list[type] = kind.__subclasses__()
    for child in children:
        yield child
        yield from _descendants(child)


def _modules_that_may_hold(name: str) -> Iterator[str]:
    """The likeliest first: importing every model takes longer than a prediction."""
    listed = [path.rpartition(".") for path in catalog.MODELS.values()]
    yield from (f"{models.__name__}.{module}" for module, _, held in listed if held == name)
    yield from (found.name for found in pkgutil.walk_packages(models.__path__, f"{models.__name__}."))


def _built_in(name: str) -> type | None:
    """A model, or a piece of one, by the name of its class, which outlasts any move between modules."""
    for module in chain([models.__name__], _modules_that_may_hold(name)):
        import_module(module)
        for kind in _descendants(Component):
            if kind.__name__ == name and _is_built_in(kind):
                return kind
    return None


def _field_names(thing: Any) -> list[str] | None:
    if dataclasses.is_dataclass(thing):
        return [field.name for field in dataclasses.fields(thing)]
    return list(thing._fields) if hasattr(thing, "_fields") else None


def _defaults(kind: type) -> dict[str, Any]:
    if not dataclasses.is_dataclass(kind):
        return dict(getattr(kind, "_field_defaults", {}))
    found = {}
    for field in dataclasses.fields(kind):
        if field.default is not dataclasses.MISSING:
            found[field.name] = field.default
        elif field.default_factory is not dataclasses.MISSING:
            found[field.name] = field.default_factory()
    return found


def _is_empty(value: object, kind: type = object) -> bool:
    return isinstance(value, kind) and (value is None or (isinstance(value, tuple) and not value))


def encode(value: Any) -> Any:
    """A model, or anything in one. Each JSON object says by its `kind` what it stands for."""
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return float(value) if np.isfinite(value) else {"kind": "number", "value": numbers(value)}
    if isinstance(value, np.ndarray | np.generic | jax.Array) and value.dtype.kind in _DTYPES:
        cells = numbers(value) if value.dtype.kind == "f" else value.tolist()
        return {"kind": "array", "type": _DTYPES[value.dtype.kind], "shape": list(value.shape), "values": cells}
    if isinstance(value, Known):
        return {"kind": "known", "value": numbers(value.value), "error": numbers(value.error)}
    if isinstance(value, Free):
        given = {key: numbers(one) for key in ("start", "lower", "upper") if (one := getattr(value, key)) is not None}
        given |= {"prior": [numbers(one) for one in value.prior]} if value.prior else {}
        return {"kind": "free", **given, **({"per_record": True} if value.per_record else {})}
    if isinstance(value, Tied):
        return {"kind": "tied", "name": value.name}
    if not isinstance(value, type) and (names := _field_names(value)) is not None:
        kind, defaults = type(value), _defaults(type(value))
        held = {name: getattr(value, name) for name in names}
        fields = {
            n: encode(v) for n, v in held.items() if not (_is_empty(v) and _is_empty(defaults.get(n, ...), type(v)))
        }
        listed = issubclass(kind, Component) and _is_built_in(kind)
        return {"kind": "built-in" if listed else "class", "name": kind.__name__, "fields": fields}
    if isinstance(value, tuple | list):
        return {"kind": "tuple" if isinstance(value, tuple) else "list", "items": [encode(item) for item in value]}
    if isinstance(value, Mapping):
        return {"kind": "dict", "items": [[encode(key), encode(item)] for key, item in value.items()]}
    return {"kind": "code"}


@dataclasses.dataclass(frozen=True)
class Unsaved:
    """Stands in for a function that a fit was given as an option. The result is whole, but cannot be fitted again."""

    option: str
    name: str

    def __call__(self, *_: object) -> NoReturn:
        raise InputError(
            f"this fit's {self.option} was the function {self.name}, which no file can hold. Pass it to go on from the "
            f"fit: rbfit.load(path, {self.option}={self.name})."
        )

    def __str__(self) -> str:
        return self.name


def encode_option(value: Any) -> Any:
    if not callable(value):
        return encode(value)
    named = getattr(value, "func", value)  # of a partial
    return {
        "kind": "code",
        "name": value.name if isinstance(value, Unsaved) else getattr(named, "__name__", "function"),
    }


def decode_option(option: str, saved: Any) -> Any:
    is_code = isinstance(saved, dict) and saved["kind"] == "code"
    return Unsaved(option, str(saved.get("name", "function"))) if is_code else Decoder(None)(saved)


def _objects_in(value: Any) -> Iterator[Any]:
    """The classes and instances with fields in what the caller gave, outermost first."""
    inner: Iterable[Any]
    if (names := _field_names(value)) is not None:
        yield value
        inner = _defaults(value).values() if isinstance(value, type) else [getattr(value, name) for name in names]
    else:
        inner = value.values() if isinstance(value, Mapping) else value if isinstance(value, tuple | list) else []
    for item in inner:
        yield from _objects_in(item)


class Decoder:
    """`own` holds the caller's classes, or instances of them, which also supply what no file can: functions."""

    def __init__(self, own: Any) -> None:
        self.own: dict[str, Any] = {}
        for thing in _objects_in(own):
            self.own.setdefault((thing if isinstance(thing, type) else type(thing)).__name__, thing)

    def __call__(self, saved: Any) -> Any:
        if not isinstance(saved, dict):
            return saved
        match saved["kind"]:
            case "number":
                return floats(saved["value"])
            case "array":
                dtype = {"bool": bool, "int": int, "float": float}[saved["type"]]
                return np.array(saved["values"], dtype).reshape(saved["shape"])
            case "known":
                return Known(floats(saved["value"]), floats(saved["error"]))
            case "free":
                given = {key: floats(saved[key]) for key in ("start", "lower", "upper") if key in saved}
                prior = (floats(saved["prior"][0]), floats(saved["prior"][1])) if "prior" in saved else None
                return Free(**given, prior=prior, per_record=bool(saved.get("per_record")))
            case "tied":
                return Tied(saved["name"])
            case "tuple":
                return tuple(map(self, saved["items"]))
            case "list":
                return list(map(self, saved["items"]))
            case "dict":
                return {self(key): self(item) for key, item in saved["items"]}
            case "built-in" | "class":
                return self._object(saved)
            case "code":
                raise NeedsModel("holds a function, which no file can. Pass the model itself: load(path, model=...).")
        raise ValueError(f"unknown kind {saved['kind']!r}")

    def _class(self, saved: dict[str, Any]) -> type:
        name = saved["name"]
        if saved["kind"] == "built-in":
            if (listed := _built_in(name)) is None:
                raise NeedsModel(f"holds the model {name!r}, which this rbfit lacks. Upgrade rbfit.")
            return listed
        if name not in self.own:
            raise NeedsModel(
                f"holds a model with the class {name}, which is not part of rbfit. Open it in Python and pass the "
                f"class: rbfit.load(path, model={name})."
            )
        return self.own[name] if isinstance(self.own[name], type) else type(self.own[name])

    def _object(self, saved: dict[str, Any]) -> Any:
        kind = self._class(saved)
        names, fields, given = _field_names(kind) or [], _defaults(kind), self.own.get(kind.__name__)
        for name, value in saved["fields"].items():
            if name not in names:
                raise NeedsModel(f"gives {name}, which {kind.__name__} does not have. Use the class that made it.")
            try:
                fields[name] = self(value)
            except NeedsModel:
                if given is None or isinstance(given, type):
                    raise
                fields[name] = getattr(given, name)
        if missing := [name for name in names if name not in fields]:
            raise NeedsModel(f"lacks {missing[0]}, which {kind.__name__} needs. Use the class that made it.")
        if not dataclasses.is_dataclass(kind):
            return kind(**fields)
        # The fields are what the constructor made of its arguments, so they must not pass through it again.
        built = object.__new__(kind)
        for name, value in fields.items():
            object.__setattr__(built, name, value)
        if isinstance(built, Component):
            built.__check_init__()
        return built
