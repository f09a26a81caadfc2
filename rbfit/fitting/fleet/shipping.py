"""Models and results as bytes for other processes, with the classes that a script or a notebook defines.

cloudpickle sends such a class as an empty shell and then fills it in. Equinox reads a class's fields when it is made,
so it would find none. Here the fields go with the shell, and each process makes a class only once: it is then the same
class in every task, which compiles once, and the same again in the results that come back.
"""

import dataclasses
import io
import pickle
import sys
import uuid
from functools import lru_cache
from types import FunctionType
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

import cloudpickle
import equinox as eqx

_tokens: WeakKeyDictionary[type, str] = WeakKeyDictionary()
_classes: WeakValueDictionary[str, type] = WeakValueDictionary()
_shells: set[type] = set()  # made here, and not yet filled in
_FIELD_OPTIONS = ("default", "default_factory", "init", "repr", "hash", "compare", "kw_only")


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        if not (isinstance(thing, type) and issubclass(thing, eqx.Module)) or _is_importable(thing):
            return super().reducer_override(thing)
        token = _tokens.setdefault(thing, uuid.uuid4().hex)
        _classes[token] = thing
        own = vars(thing).get("__annotations__", {})
        fields = {
            field.name: {
                name: value for name in _FIELD_OPTIONS if (value := getattr(field, name)) is not dataclasses.MISSING
            }
            | {"metadata": dict(field.metadata)}
            for field in dataclasses.fields(thing)
            if field.name in own
        }
        members = {name: value for name, value in vars(thing).items() if _is_users(name, value, fields)}
        arguments = token, thing.__name__, thing.__module__, thing.__bases__, fields
        return _shell, arguments, members, None, None, _fill


def packed(thing: object) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer).dump(thing)
    return buffer.getvalue()


def unpacked(content: bytes) -> Any:
    return pickle.loads(content)


@lru_cache(maxsize=8)
def unpacked_once(content: bytes) -> Any:
    """The same objects for each task, so that a function among them, such as an optimizer's, compiles only once."""
    return unpacked(content)


def _is_importable(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    is_script = kind.__module__ in ("__main__", "__mp_main__")
    return not is_script and kind not in _tokens and getattr(module, kind.__qualname__, None) is kind


def _is_users(name: str, value: object, fields: dict[str, dict[str, object]]) -> bool:
    """As against what Python, dataclasses or Equinox put into the class."""
    if not name.startswith("__"):
        return name not in fields and not name.startswith("_abc_")
    if not isinstance(value, FunctionType):
        return name == "__doc__"
    is_generated = value.__code__.co_filename == "<string>" and value.__code__.co_qualname.startswith("__create_fn__")
    return not is_generated and not value.__globals__.get("__name__", "").startswith(("equinox", "dataclasses"))


def _shell(token: str, name: str, module: str, bases: tuple[type, ...], fields: dict[str, dict[str, Any]]) -> type:
    if (kind := _classes.get(token)) is None:
        namespace = {name: dataclasses.field(**options) for name, options in fields.items()}
        kind = type(bases[0])(
            name, bases, namespace | {"__annotations__": dict.fromkeys(fields, object), "__module__": module}
        )
        _classes[token], _tokens[kind] = kind, token
        _shells.add(kind)
    return kind


def _fill(kind: type, members: dict[str, object]) -> None:
    if kind in _shells:
        _shells.remove(kind)
        for name, value in members.items():
            setattr(kind, name, value)
