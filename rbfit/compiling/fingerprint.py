"""A name for all that shapes a program, found without tracing it.

It is a digest of the code as this process holds it in memory: from the function and the classes of its arguments, on
through every global that their code names. So a patched method or constant gives another name, and so does old code
that still runs after its source was updated. Libraries count by their versions. Anybody else's code may read anything,
so a program that reaches some has no name.
"""

import dataclasses
import hashlib
import logging
import platform
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from enum import Enum
from functools import cache, partial
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType

import jax
import numpy as np
from jax.extend.backend import get_compile_options

from rbfit._runtime import IMPORTED_AT

_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "equinox", "diffrax", "optax", "optimistix", "lineax", "jaxtyping")
_TRUSTED = frozenset({*_LIBRARIES, *sys.stdlib_module_names, "wadler_lindig"})  # the last only prints
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...), np.dtype)
# Those that JAX defines later come with optional modules, and would make the name depend on the order of imports.
_SETTINGS = [name for name in sorted(jax.config.values) if "cache" not in name and "log" not in name]


class Classes:
    """The classes in a program's key, watched for a method that is replaced later."""

    def __init__(self, classes: list[type]) -> None:
        self._members = [(kind, _members(kind)) for kind in classes]
        self._namespaces = [vars(kind) for kind in classes]
        self._seen = [dict(namespace) for namespace in self._namespaces]

    def changed(self) -> bool:
        try:
            if self._namespaces == self._seen:
                return False
            if any(_members(kind) != members for kind, members in self._members):
                return True
        except ValueError:  # an array was replaced
            return True
        self._seen = [dict(namespace) for namespace in self._namespaces]  # only Python's own bookkeeping
        return False


def describe(function: Callable[..., object], key: object) -> tuple[str | None, Classes]:
    """The program's name, or None if it reaches foreign code; and the classes to watch."""
    walk = _Walk()
    walk.add(key)
    classes = Classes(walk.key_classes)
    walk.finish(function)
    if _source_was_updated():
        walk.foreign.append("source files that have changed since rbfit was imported")
    if walk.foreign:
        logging.getLogger("rbfit").debug("%s is not kept on disk, since it uses %s", function, walk.foreign[0])
        return None, classes
    settings = jax.config.values
    walk.add([settings[name] for name in _SETTINGS])
    walk.add(get_compile_options(1, 1).SerializeAsString())  # has the XLA flags in effect, whatever XLA_FLAGS says now
    walk.add(_installation())
    return walk.digest.hexdigest(), classes


class _Walk:
    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.foreign: list[str] = []
        self.key_classes: list[type] = []
        self._waiting: list[type | FunctionType] = []  # a queue, since chains of calls are deeper than Python's stack
        self._numbers: dict[int, tuple[int, object]] = {}

    def finish(self, function: Callable[..., object]) -> None:
        in_key = list(self.key_classes)
        self.add(function)
        for item in self._waiting:
            if isinstance(item, type):
                self.add((item.__bases__, _members(item)))
            else:
                self._add_body(item, in_key)

    def _write(self, *words: object) -> None:
        self.digest.update(repr(words).encode())

    def _is_new(self, value: object) -> bool:
        known = id(value) in self._numbers
        self._write(self._numbers.setdefault(id(value), (len(self._numbers), value))[0])
        return not known

    def add(self, value: object) -> None:
        if type(value) in _PLAIN:
            self.digest.update(f"{value!r},".encode())
        elif id(value) in self._numbers:
            self._is_new(value)
        elif isinstance(value, CodeType):
            self.digest.update(_read(value)[0])
        elif isinstance(value, FunctionType):
            self._is_new(value)
            self._add_object(value)
        elif isinstance(value, Enum):
            self.add((type(value), value.name))
        elif isinstance(value, _PLAIN):
            self._write(value)
        elif isinstance(value, tuple | list):
            self.add(type(value))
            self._write(len(value))
            for item in value:
                self.add(item)
        elif isinstance(value, set | frozenset):
            self.add(sorted(value, key=repr))
        elif isinstance(value, Mapping):
            self._write(len(value))
            for item in chain.from_iterable(value.items()):
                self.add(item)
        elif isinstance(value, np.ndarray | np.generic | jax.Array):
            self._write(value.shape, value.dtype, np.asarray(value).tobytes())
        elif isinstance(value, jax.tree_util.PyTreeDef):
            self.add((value.node_data(), value.children()))
        elif isinstance(value, ModuleType):
            self._add_name(value.__name__, "")
        elif self._is_new(value):
            self._add_object(value)

    def _add_name(self, module: str, name: str) -> None:
        self._write(module, name)
        if not _is_ours(module) and not _is_library(module):
            self.foreign.append(f"{module}.{name}")

    def _add_object(self, value: object) -> None:
        if isinstance(value, type):
            self._add_name(value.__module__, value.__qualname__)
            if not _is_library(value.__module__):
                self.key_classes.append(value)
                self.add(value.__bases__)
                self._waiting += [value] * _is_ours(value.__module__)
        elif name := _library_name(value):
            self._write(name)
        elif isinstance(value, FunctionType):
            module = value.__globals__.get("__name__", "")  # `__module__` is copied by `functools.wraps`
            self._add_name("collections" if module.startswith("namedtuple_") else module, value.__qualname__)
            self._waiting += [] if self.foreign or module.startswith(__package__) else [value]  # not the cache itself
        elif isinstance(value, BuiltinFunctionType):
            self.add((value.__qualname__, value.__self__))
        elif isinstance(value, MethodType):
            self.add((value.__func__, value.__self__))
        elif isinstance(value, partial):
            self.add((value.func, value.args, value.keywords))
        elif isinstance(value, property):
            self.add(value.fget)
        elif isinstance(value, dataclasses.Field):
            self.add((value.default, value.metadata))
        elif hasattr(value, "__wrapped__") and not isinstance(value, jax.custom_jvp | jax.custom_vjp):
            self.add((type(value), value.__wrapped__))
        elif type(value).__module__ in ("typing", "types", "collections.abc", "logging", "_thread"):
            self.add(type(value))
        elif hasattr(value, "__dict__"):
            self.add((type(value), {name: item for name, item in vars(value).items() if name != "__annotations__"}))
        elif isinstance(value, np.errstate):  # as a decorator; it changes no result
            self.add(type(value))
        elif _is_library(type(value).__module__) and (type(value) is object or " at 0x" not in repr(value)):
            self._write(None if type(value) is object else value)
        else:
            self.foreign.append(repr(type(value)))

    def _add_body(self, function: FunctionType, in_key: list[type]) -> None:
        if hasattr(function, "dispatch"):  # it chooses its code by the class of an argument
            self.add([function.dispatch(kind) for kind in (object, *in_key)])  # type: ignore[attr-defined]
            return
        cells = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):
                cells.append(cell.cell_contents)
        self.add((function.__code__, function.__defaults__, function.__kwdefaults__, cells))
        if _is_ours(function.__globals__.get("__name__", "")):
            self._add_named(function.__globals__, _read(function.__code__)[1])

    def _add_named(self, namespace: Mapping[str, object], names: tuple[str, ...]) -> None:
        for value in [namespace[name] for name in names if name in namespace and not name.startswith("__")]:
            self.add(value)
            if isinstance(value, ModuleType):
                members = {name: vars(value)[name] for name in names if name in vars(value)}
                if _is_ours(value.__name__):
                    self.add(members)
                else:  # a library's members come with its imports; only one that was replaced counts
                    functions = [member for member in members.values() if isinstance(member, FunctionType)]
                    self.foreign += [repr(f) for f in functions if not _is_library(f.__globals__.get("__name__", ""))]


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "rbfit"


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _TRUSTED


def _library_name(value: object) -> str | None:
    """Where a library keeps this very object."""
    module, name = getattr(value, "__module__", None), getattr(value, "__name__", None)
    if not (isinstance(module, str) and isinstance(name, str) and _is_library(module)):
        return None
    if isinstance(value, FunctionType) and not _is_library(value.__globals__.get("__name__", "")):
        return None
    return f"{module}.{name}" if getattr(sys.modules.get(module), name, None) is value else None


@cache
def _read(code: CodeType) -> tuple[bytes, tuple[str, ...]]:
    """A digest of the code, and the names in it, each with the code nested in it."""
    nested = [_read(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    constants = [
        sorted(constant, key=repr) if isinstance(constant, frozenset) else constant
        for constant in code.co_consts
        if not isinstance(constant, CodeType)
    ]
    own = code.co_code, code.co_names, code.co_varnames, code.co_argcount, code.co_exceptiontable
    names = chain(code.co_names, *(names for _, names in nested))
    return hashlib.sha256(repr((own, constants, nested)).encode()).digest(), tuple(dict.fromkeys(names))


def _members(kind: type) -> dict[str, object]:
    """Without what Python notes on a class, some of it only on first use."""
    return {
        name: member
        for name, member in vars(kind).items()
        if not name.startswith(("__", "_abc_")) or isinstance(member, FunctionType) or name == "__dataclass_fields__"
    }


@cache
def _sources() -> list[Path]:
    return sorted(Path(__file__).parents[1].rglob("*.py"))


def _source_was_updated() -> bool:
    try:
        return any(path.stat().st_ctime > IMPORTED_AT for path in _sources())
    except OSError:
        return True


@cache
def _installation() -> tuple[object, ...]:
    """The source counts too, for the modules that a function imports only when it runs."""
    source = hashlib.sha256()
    for path in _sources():
        source.update(path.read_bytes())
    versions = [getattr(sys.modules.get(name), "__version__", None) or version(name) for name in _LIBRARIES]
    return source.digest(), versions, sys.version, jax.local_devices()[0].device_kind, _processor()


def _processor() -> str:
    with suppress(OSError), open("/proc/cpuinfo") as info:
        for line in info:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.machine()} {platform.processor()} {platform.node()}"
